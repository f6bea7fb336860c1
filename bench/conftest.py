"""Times each job beside its baseline, and prints throughput and ratio at the end."""

import timeit

import pytest
import threadpoolctl

_LINES = []


class Report:
    def __init__(self, benchmark, name):
        self._benchmark, self._name = benchmark, name.removeprefix("test_")

    def time(self, job, rounds=3, warm=True, setup=None):
        """The least seconds of a few rounds, as pytest-benchmark records them."""
        self._benchmark.pedantic(job, setup=setup, rounds=rounds, warmup_rounds=int(warm))
        if self._benchmark.disabled:
            pytest.skip("timing is disabled")
        return self._benchmark.stats.stats.min

    def say(self, text, **figures):
        self._benchmark.extra_info.update(figures)
        _LINES.append((self._name, text))

    def race(self, job, count, unit, baseline, baseline_count=None, rival="NumPy", rounds=3):
        """`job` does `count` units of work, and `baseline` does `baseline_count` of the same.

        They take turns, so that a slow spell of the machine falls on both.
        """
        times = []
        ours = self.time(job, rounds, setup=lambda: times.append(timeit.timeit(baseline, number=1)))
        self.against(count / ours, unit, (baseline_count or count) / min(times[1:]), rival)

    def against(self, ours, unit, theirs, rival):
        text = f"{ours:>14,.0f} {unit + '/s':<11} {ours / theirs:>8.1f}x {rival} ({theirs:,.1f}/s)"
        self.say(text, per_second=ours, baseline_per_second=theirs, ratio=ours / theirs)


def best_of(job, rounds):
    job()
    return min(timeit.repeat(job, number=1, repeat=rounds))


@pytest.fixture
def report(benchmark, request):
    benchmark.group = request.node.path.stem.removeprefix("test_")
    return Report(benchmark, request.node.name)


@pytest.fixture(scope="session")
def timer():
    return best_of


def blas_kernels():
    """OPENBLAS_CORETYPE can hold the rivals to an older CPU's kernels, which would flatter us."""
    loaded = [x for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"]
    names = {
        f"{x['internal_api']} for {x.get('architecture')} on {x['num_threads']} threads"
        for x in loaded
    }
    return ", ".join(sorted(names))


def pytest_terminal_summary(terminalreporter):
    if _LINES:
        terminalreporter.section("throughput and ratios")
        terminalreporter.write_line(f"The rivals' BLAS: {blas_kernels()}")
        width = max(len(name) for name, _ in _LINES)
        for name, text in _LINES:
            terminalreporter.write_line(f"{name:<{width}} {text}")
