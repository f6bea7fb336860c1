"""Inside other people's programs: their threads, process pools, control groups and files."""

import copy
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from samples import python

import fastoppo as fo
from fastoppo._support import cgroups, files


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda obj: pickle.loads(pickle.dumps(obj))])
def test_a_copy_taken_while_another_thread_learns_is_of_one_moment(clone):
    mdp, stop = fo.envs.random_sparse(3000), threading.Event()
    run = fo.Run(fo.CountOPPO(mdp.spec), mdp, regret=False, seed=0)

    def learn():
        while not stop.wait(1e-4):
            run.play(20)

    with ThreadPoolExecutor(1) as other:
        other.submit(learn)
        try:
            copies = [clone((run, run.agent)) for _ in range(8)]
        finally:
            stop.set()
    goal = run.episodes + 50
    expected = run.play(50).returns
    for twin, agent in copies:
        assert twin.agent is agent
        np.testing.assert_array_equal(twin.play(goal - twin.episodes).returns, expected)


def test_two_threads_take_turns_on_a_run_and_on_a_continuous_agent():
    mdp, nodes = fo.envs.river_swim(), np.linspace(0, 1, 5)
    run = fo.Run(fo.CountOPPO(mdp.spec), mdp, seed=0)
    features = fo.features.Quadrature(lambda x, a, y: np.c_[y, y * a], nodes, np.full(5, 0.2))
    agent = fo.ContinuousOPPO(features, 2, 2, alpha=0.5, beta=0.1)

    def reward(h, x):
        return [x, 1 - x]

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(run.play, [30_000] * 2))
        list(threads.map(lambda _: agent.update([0.1, 0.2, 0.3], [0, 1], reward), range(200)))
    assert (run.episodes, agent.episodes) == (60_000, 200)


def test_an_interruption_crosses_processes():
    error = pickle.loads(pickle.dumps(fo.Interrupted(fo.Result(np.ones(3)))))
    assert (str(error), repr(error.result)) == (
        "stopped after 3 episodes",
        "<Result of 3 episodes, last return 1>",
    )


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        (
            "0::/jobs/one",
            {"jobs/memory.max": "5000", "jobs/one/memory.max": "max", "jobs/one/cpu.max": "50 100"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "5000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "50",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100",
            },
        ),
    ],
)
def test_the_limits_of_the_processs_own_control_group_count(own, limits, tmp_path, monkeypatch):
    for name, text in {"own": own, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "_OWN", tmp_path / "own")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "cores", cgroups.cores.__wrapped__)
    monkeypatch.delenv("FASTOPPO_THREADS", raising=False)
    assert (cgroups.memory(), cgroups.cores(), fo.get_threads()) == (5000, 0.5, 1)


@pytest.mark.skipif(os.name != "posix", reason="file modes")
def test_a_private_file_with_a_long_name_stays_private_while_it_is_written(tmp_path):
    path = tmp_path / ("実" * 84)
    path.touch(0o640)
    with files.atomic(path) as file:
        assert os.fstat(file.fileno()).st_mode & 0o077 == 0
    assert path.stat().st_mode & 0o777 == 0o640


@pytest.mark.skipif(os.name != "posix", reason="a shell")
@pytest.mark.parametrize(("model", "status"), [("riverswim", 0), ("nothing", 1)])
def test_the_command_line_needs_no_standard_error(model, status):
    command = f"'{sys.executable}' -m fastoppo run {model} --episodes 10 2>&-"
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert (done.returncode, "error" in done.stdout) == (status, False)


def test_free_memory_counts_what_the_container_uses_but_not_its_cache(tmp_path, monkeypatch):
    files = {"max": 9 * 10**8, "current": 8 * 10**8, "stat": "inactive_file 50000000"}
    for name, content in files.items():
        (tmp_path / f"memory.{name}").write_text(f"{content}\n")
    monkeypatch.setattr(cgroups, "_OWN", tmp_path / "none")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    with pytest.raises(MemoryError, match="150 MB is free"):
        fo.solve(fo.envs.random_sparse(10_000, horizon=3000))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_free_memory_counts_the_limit_on_the_address_space():
    code = (
        "import resource, fastoppo as fo; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
        "try: fo.solve(fo.envs.random_sparse(10_000, horizon=20_000))\n"
        "except MemoryError as error: print(error)"
    )
    assert "is free" in python(code)
