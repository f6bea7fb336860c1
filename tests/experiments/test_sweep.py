import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import fastoppo as fo
from fastoppo._edges.cli import main

MDP = fo.envs.random_sparse(30, horizon=5)
AGENTS = {"oppo": fo.CountOPPO, "no bonus": fo.baselines.NoBonus}


def table(executor=None):
    settings = {"alpha": [0.1, "adaptive", -1]}
    rows = fo.sweep(AGENTS, MDP, 50, settings=settings, seeds=[3, 4], points=2, executor=executor)
    return pd.DataFrame(rows).drop(columns="seconds")


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **options
        ) as cluster,
        Client(cluster) as client,
    ):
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
