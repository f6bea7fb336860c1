import json
import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import fastoppo as fo
from fastoppo._cli import main

MDP = fo.envs.random_sparse(30, horizon=5)
AGENTS = {"oppo": fo.CountOPPO, "no bonus": fo.baselines.NoBonus}


def table(executor=None):
    settings = {"alpha": [0.1, "adaptive", -1]}
    rows = fo.sweep(AGENTS, MDP, 50, settings=settings, seeds=[3, 4], points=2, executor=executor)
    return pd.DataFrame(rows).drop(columns="seconds")


def cluster_of(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    )


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as cluster, Client(cluster) as client:
        yield client


def test_each_row_is_the_run_it_names_and_a_failure_costs_only_its_own():
    rows = table()
    failed = rows[rows.error.notna()]
    assert (len(rows), len(failed)) == (2 * 2 * 2 * 2 + 4, 4)
    assert failed.error.str.contains("ValueError: alpha").all()
    row = rows.query("agent == 'oppo' and alpha == 0.1 and seed == 4 and episode == 25").iloc[0]
    result = fo.run(fo.CountOPPO(MDP.spec, alpha=0.1, seed=4), MDP, 25, seed=4)
    assert (row.regret, row.value) == (result.regret[-1], result.values[-1])
    assert row.total_return == pytest.approx(result.returns.sum())


def test_results_do_not_depend_on_the_executor(client):
    expected = table()
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(5) as threads, ProcessPoolExecutor(2, spawn) as processes:
        for executor in threads, processes, client, client.get_executor():
            pd.testing.assert_frame_equal(table(executor), expected)


def test_a_large_model_reaches_each_worker_once(client, tmp_path):
    class Logged(fo.MDP):
        def __setstate__(self, state):
            with open(tmp_path / "arrivals", "a") as log:
                print(os.getpid(), file=log)
            super().__setstate__(state)

    large = fo.envs.random_sparse(100_000)
    mdp = Logged(large.transitions, large.rewards, 5)
    rows = fo.sweep(AGENTS, mdp, 20, seeds=8, regret=False, executor=client.get_executor())
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert [row["error"] for row in rows] == [None] * 16
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2


def test_compare_takes_a_schedulers_address(client, capsys):
    outputs = []
    for extra in [], ["--scheduler", client.scheduler.address]:
        assert main(["compare", "lock", "--episodes", "50", "--seeds", "2", "--json", *extra]) == 0
        outputs.append(json.loads(capsys.readouterr().out))
    assert outputs[0] == outputs[1]


def test_an_agent_that_needs_the_model_gets_it():
    (row,) = fo.sweep({"ideal": fo.baselines.PolicyIteration}, MDP, 10)
    assert np.isclose(row["value"], fo.solve(MDP).value)


def test_wrong_arguments_fail_at_once():
    with pytest.raises(TypeError, match="regert"):
        fo.sweep(AGENTS, MDP, 5, regert=False)
    with pytest.raises(TypeError, match="list of values for 'alpha'"):
        fo.sweep(AGENTS, MDP, 5, settings={"alpha": 0.1})


def test_a_sweep_waits_for_a_first_worker_and_survives_its_replacement(tmp_path):
    def slow(spec, seed):
        (tmp_path / f"started-{seed}").touch()
        time.sleep(0.2)
        return fo.CountOPPO(spec, seed=seed)

    with (
        cluster_of(0) as cluster,
        Client(cluster, timeout=2) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        job = thread.submit(fo.sweep, {"oppo": slow}, MDP, 20, seeds=8, executor=client)
        time.sleep(3)
        cluster.scale(1)
        while len(list(tmp_path.glob("started-*"))) < 2 and not job.done():
            time.sleep(0.02)
        (worker,) = client.run(os.getpid).values()
        os.kill(worker, signal.SIGTERM)  # its nanny starts another
        rows = job.result(timeout=120)
    expected = fo.sweep({"oppo": fo.CountOPPO}, MDP, 20, seeds=8)
    assert [row["regret"] for row in rows] == [row["regret"] for row in expected]


def test_each_job_gets_its_own_copy_of_an_adversary_with_a_memory():
    table = np.ones((1, 1))

    def wearing(k, last):
        table[...] /= 2
        return table

    mdp = fo.MDP([[[1]]], [[1]], 1)
    rows = fo.sweep({"oppo": fo.CountOPPO}, mdp, 3, seeds=3, adversary=wearing)
    assert [row["total_return"] for row in rows] == [0.875] * 3
