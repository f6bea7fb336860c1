"""Inside other people's programs: their threads, process pools, control groups and files."""

import copy
import os
import pickle
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from samples import python

import fastoppo as fo
from fastoppo._cli import main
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
    command = f"'{sys.executable}' -P -m fastoppo run {model} --episodes 10 2>&-"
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


def test_a_file_that_is_open_elsewhere_does_not_stop_the_others(tmp_path, monkeypatch, capsys):
    """Windows refuses to replace such a file."""
    replace, refusals = os.replace, [1, 2]

    def like_windows(source, target):
        if Path(target).name == "run.fo" or (refusals and refusals.pop()):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", like_windows)
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))
    monkeypatch.chdir(tmp_path)
    flags = "--checkpoint run.fo --checkpoint-every 0 --policy policy.csv --episodes 500"
    assert main(f"run riverswim {flags}".split()) == 1
    output = capsys.readouterr()
    assert "in 500 episodes" in output.out
    assert "run.fo cannot be replaced" in output.err
    assert [path.name for path in tmp_path.iterdir()] == ["policy.csv"]


def test_output_in_a_narrow_encoding(tmp_path):
    (tmp_path / "łódź.csv").write_text("state,action,next_state,probability,reward\n0,0,0,1,1\n")
    command = [sys.executable, "-m", "fastoppo", "solve", "łódź.csv", "--horizon", "3"]
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert b"\\u0142" in subprocess.check_output(command, cwd=tmp_path, env=narrow)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="it has a GIL")
def test_a_free_threaded_python_stays_so():
    assert not sys._is_gil_enabled()


def test_two_agents_on_two_threads_learn_as_they_would_alone():
    mdp = fo.envs.random_sparse(2000, 4)

    def learn(seed):
        result = fo.run(fo.CountOPPO(mdp.spec), mdp, 3000, regret_every=500, seed=seed)
        return result.values[-1], fo.solve(mdp).value

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(learn, range(4))) == list(map(learn, range(4)))
