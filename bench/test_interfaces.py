"""Reading models and logs, and other calls, each beside the least that it could take."""

import numpy as np
import pandas as pd
import pytest

import fastoppo as fo
from fastoppo import kernels


def test_a_dense_model(report):
    kernel = np.random.default_rng(0).dirichlet(np.ones(1000), (1000, 4))
    jobs = lambda: fo.MDP(kernel, np.zeros((1000, 4)), 20), lambda: kernel.copy().sum(axis=2)
    report.race(jobs[0], kernel.size, "entries", jobs[1], rival="a copy and its sums")


def test_a_model_from_a_file(report, tmp_path):
    listed, path = fo.envs.random_sparse(20_000).transitions.tocoo(), tmp_path / "model.csv"
    pairs = {"state": listed.row // 4, "action": listed.row % 4, "next_state": listed.col}
    pd.DataFrame({**pairs, "probability": listed.data, "reward": 1}).to_csv(path, index=False)
    jobs = lambda: fo.MDP.from_csv(path, 20), lambda: pd.read_csv(path)
    report.race(jobs[0], listed.nnz, "rows", jobs[1], rival="read_csv")


def test_a_log_from_a_file(report, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "log.csv"
    sizes = {"state": 100, "action": 4, "reward": 2, "next_state": 100}
    log = pd.DataFrame({name: rng.integers(size, size=200_000) for name, size in sizes.items()})
    log.to_csv(path, index=False)
    counts = lambda: pd.read_csv(path).groupby(list(sizes)).size()  # noqa: E731
    report.race(lambda: fo.MDP.from_log(path, 20), len(log), "rows", counts, rival="pandas")


@pytest.mark.parametrize("name", ["random", "grid"])
def test_evaluating_a_solution(report, name):
    mdp = fo.envs.random_sparse(100_000) if name == "random" else fo.envs.grid_world(150, 150, 100)
    best = fo.solve(mdp)
    report.race(lambda: fo.evaluate(mdp, best), 1, "calls", lambda: fo.solve(mdp), rival="solve")


def test_evaluating_a_list_of_actions(report):
    mdp = fo.envs.random_sparse(100_000)
    actions = np.random.default_rng(0).integers(4, size=100_000)
    pairs = 4 * np.arange(len(actions)) + actions

    def on_its_chain():
        chain, rewards, v = mdp.transitions[pairs], mdp.rewards.ravel()[pairs], np.zeros(len(pairs))
        for _ in range(mdp.spec.horizon):
            v = rewards + chain @ v
        return mdp.initial @ v

    report.race(lambda: fo.evaluate(mdp, actions), 1, "calls", on_its_chain, rival="SciPy")
    assert fo.evaluate(mdp, actions) == pytest.approx(on_its_chain())


def test_a_bonus_of_a_strided_row_with_an_integer_beta(report):
    inverse, x, calls = np.eye(16), np.ones((16, 2))[:, 0], range(10_000)
    ours = lambda: [kernels.bonus(inverse, x, 2) for _ in calls]  # noqa: E731
    report.race(ours, len(calls), "calls", lambda: [2 * np.sqrt(x @ inverse @ x) for _ in calls])
