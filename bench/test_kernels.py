"""Each kernel beside the fastest of NumPy, BLAS and Numba. Set OPENBLAS_NUM_THREADS=1."""

import timeit
from functools import partial

import numpy as np
import plain
import pytest
import rivals
import scipy.sparse as sp

import fastoppo as fo
from fastoppo.kernels import bonus, exp_weights, feature_integral, rank_k_update, rank_one_update


def random(*shape):
    return np.random.default_rng(0).random(shape)


@pytest.fixture
def against_best(report):
    """All have one thread. A round repeats the call for about 20 ms."""

    def race(ours, **others):
        seconds = {x: min(timeit.repeat(job, number=3, repeat=4)) / 3 for x, job in others.items()}
        best = min(seconds, key=seconds.get)
        calls = 1 + int(0.02 / seconds[best])
        job, baseline = (partial(timeit.timeit, own, number=calls) for own in (ours, others[best]))
        report.race(job, calls, "calls", baseline, rival=best, rounds=9)

    fo.set_threads(1)
    yield race
    fo.set_threads(None)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("d", [8, 64, 512])
def test_rank_one_update(against_best, d, dtype):
    x, (ours, *theirs) = (random(d) / 1000).astype(dtype), np.array([np.eye(d)] * 4, dtype)
    against_best(
        partial(rank_one_update, ours, x),
        NumPy=partial(plain.sherman_morrison, theirs[0], x),
        BLAS=rivals.update_by_blas(theirs[1], x),
        Numba=partial(rivals.update_by_numba, theirs[2], x),
    )
    np.testing.assert_array_equal(ours, ours.T)


@pytest.mark.parametrize(("k", "d"), [(4, 8), (8, 256), (2000, 32)])
def test_rank_k_update(against_best, k, d):
    rows, ours, theirs = (random(k, d) - 0.5) / 1000, np.eye(d), np.eye(d)
    rank_k_update(ours, rows), rivals.woodbury(theirs, rows)
    np.testing.assert_allclose(ours, theirs, atol=1e-12)
    against_best(partial(rank_k_update, ours, rows), NumPy=partial(rivals.woodbury, theirs, rows))


@pytest.mark.parametrize(
    ("arms", "n", "d"),
    [
        (1, 1, 8),
        (1, 100, 32),
        (1, 1, 512),
        (1, 10_000, 64),
        (1, 2000, 512),
        (80, 1, 20),
        (200, 300, 64),
    ],
)
def test_bonus(against_best, arms, n, d):
    inverses, phi = np.array([np.eye(d) + 0.1] * arms), random(n, d)
    ours = partial(bonus, inverses[0], phi) if arms == 1 else partial(bonus, inverses[:, None], phi)
    if arms > 1 == n:
        ours = partial(bonus, inverses, phi[0])
    by_numpy = partial(rivals.widths_by_numpy, inverses, phi)
    against_best(ours, NumPy=by_numpy, Numba=partial(rivals.widths_by_numba, inverses, phi))
    np.testing.assert_allclose(ours().ravel(), by_numpy().ravel())


@pytest.mark.parametrize(("n", "actions"), [(1, 4), (100_000, 4), (1000, 256), (1, 100_000)])
def test_exp_weights(against_best, n, actions):
    logits, q, out = random(3, n, actions)
    against_best(
        partial(exp_weights, logits, q, 1e-6, out),
        NumPy=partial(rivals.weights_by_numpy, logits, q, 1e-6),
        Numba=partial(rivals.weights_by_numba, logits, q, 1e-6, out),
    )
    np.testing.assert_allclose(exp_weights(logits, q, 0.1), plain.softmax(logits))


@pytest.mark.parametrize(("n", "d"), [(80, 8), (200_000, 1), (200_000, 16)])
def test_feature_integral(against_best, n, d):
    indices = np.random.default_rng(0).integers(n // 4, size=3 * n, dtype=np.int32)
    given = np.arange(0, 3 * n + 1, 3), indices, random(3 * n, d), random(n // 4)
    out = np.empty((n, d))
    kernels = [sp.csr_array((x, *given[1::-1]), (n, n // 4)) for x in given[2].T]
    matrix = plain.stacked(kernels)
    against_best(
        partial(feature_integral, *given, out),
        SciPy=partial(matrix.dot, given[3]),
        Numba=partial(rivals.integral_by_numba, *given, out),
    )
    np.testing.assert_allclose(feature_integral(*given).ravel(), matrix @ given[3])


def test_lin_ucb_loop(report):
    contexts, theta = random(500, 100, 32) - 0.5, random(32)

    def loop(widths, update):
        inverse, moment = np.eye(32), np.zeros(32)
        for arms in contexts:
            x = arms[np.argmax(arms @ (inverse @ moment) + widths(inverse, arms))]
            update(inverse, x)
            moment += (x @ theta) * x
        return moment

    ours, theirs = (bonus, rank_one_update), (plain.widths, plain.sherman_morrison)
    report.race(lambda: loop(*ours), len(contexts), "rounds", lambda: loop(*theirs), rounds=9)
    np.testing.assert_allclose(loop(*ours), loop(*theirs))
