"""Whole episodes. Each round starts a new agent, so its set-up and growth are included."""

import runpy
from pathlib import Path

import numpy as np
import plain
import plain_numba
import pytest
import workloads
from workloads import ALPHA, BETA, PAPER, episodes

import fastoppo as fo

TABULAR = {
    "RiverSwim": (fo.envs.river_swim, 50_000, 100),
    "S=1e3": (lambda: fo.envs.random_sparse(1000), 5000, 30),
    "S=1e5": (lambda: fo.envs.random_sparse(100_000), 2000, 2),
    "FrozenLake": (lambda: fo.MDP.from_gymnasium("FrozenLake-v1"), 10_000, 30),
    "Taxi": (lambda: fo.MDP.from_gymnasium("Taxi-v4"), 500, 5),
}


def race(report, make, mdp, count, evaluator, baseline_count):
    baseline = plain.Agent(mdp, evaluator, ALPHA)
    job = episodes(make, mdp, count)
    report.race(
        job, count, "episodes", lambda: baseline.play(baseline_count), baseline_count, rounds=4
    )


def race_numba(report, make, mdp, count, psi=None):
    """Both have one thread."""
    job, rival = episodes(make, mdp, count), plain_numba.job(mdp, count, ALPHA, BETA, psi)
    fo.set_threads(1)
    try:
        report.race(job, count, "episodes", rival, rival="Numba")
    finally:
        fo.set_threads(None)


def race_counts(report, make, name):
    build, count, baseline_count = TABULAR[name]
    mdp = build()
    race(report, make, mdp, count, plain.Counting(mdp, BETA), baseline_count)


@pytest.mark.parametrize("name", ["RiverSwim", "S=1e3", "S=1e5"])
def test_algorithm_2(report, name):
    race_counts(report, workloads.paper_counts, name)


@pytest.mark.parametrize(
    ("states", "actions", "branching", "count"),
    [(6, 2, 3, 50_000), (50, 4, 3, 5000), (50, 4, 50, 3000), (1000, 4, 3, 1000)],
)
def test_algorithm_2_against_numba(report, states, actions, branching, count):
    mdp = fo.envs.random_sparse(states, actions, branching=branching)
    race_numba(report, workloads.paper_counts, mdp, count)


@pytest.mark.parametrize(
    ("states", "d", "branching", "count"),
    [
        (20, 8, 4, 5000),
        (10_000, 16, 4, 10),
        (1000, 64, 4, 20),
        (100, 256, 4, 20),
        (1000, 4, 4, 200),  # these two have too many successors for a form of each pair
        (200, 32, 32, 50),
    ],
)
def test_algorithm_1_against_numba(report, states, d, branching, count):
    mdp, kernels = workloads.mixture(states, d, branching=branching)
    features, psi = fo.features.Mixture(kernels), np.column_stack([x.data for x in kernels])
    race_numba(report, lambda spec: fo.OPPO(spec, features, **PAPER), mdp, count, psi)


@pytest.mark.parametrize(("states", "count"), [(6, 50_000), (50, 5000), (1000, 2000)])
def test_a_bonus_of_ones_own(report, states, count):
    def bonus(n, variance, steps_left, k):
        return np.sqrt((1 + variance) / (n + 1))

    mdp, settings = fo.envs.random_sparse(states), PAPER | {"beta": None, "bonus": bonus}
    own = episodes(lambda spec: fo.CountOPPO(spec, optimistic_prior=False, **settings), mdp, count)
    built_in = episodes(workloads.paper_counts, mdp, count)
    report.race(own, count, "episodes", built_in, rival="a number for beta")


@pytest.mark.parametrize("name", TABULAR)
def test_defaults(report, name):
    """The baseline has the paper's settings, and so sweeps everything in every episode."""
    race_counts(report, fo.CountOPPO, name)


@pytest.mark.parametrize(
    ("states", "d", "count", "baseline_count"),
    [(20, 8, 5000, 100), (10_000, 16, 30, 3), (10_000, 64, 10, 2)],
    ids=["S=20,d=8", "S=1e4,d=16", "S=1e4,d=64"],
)
def test_algorithm_1(report, states, d, count, baseline_count):
    mdp, kernels = workloads.mixture(states, d)
    features, evaluator = fo.features.Mixture(kernels), plain.Regression(mdp, kernels, BETA)
    race(
        report, lambda spec: fo.OPPO(spec, features, **PAPER), mdp, count, evaluator, baseline_count
    )


def test_algorithm_1_canonical(report):
    mdp, features = fo.envs.river_swim(5), fo.features.Canonical(5, 2)
    evaluator = plain.Regression(mdp, np.eye(50).reshape(50, 10, 5), BETA)
    race(report, lambda spec: fo.OPPO(spec, features, **PAPER), mdp, 10_000, evaluator, 50)


def test_solve(report):
    mdp = fo.envs.random_sparse(100_000)
    arguments = mdp.transitions, mdp.rewards, 20
    report.race(lambda: fo.solve(mdp), 1, "solves", lambda: plain.solve(*arguments), rounds=5)
    np.testing.assert_allclose(fo.solve(mdp).v[0], plain.solve(*arguments))


@pytest.mark.parametrize("name", ["RiverSwim", "FrozenLake"])
def test_exact_regret(report, name):
    mdp = TABULAR[name][0]()
    jobs = [episodes(fo.CountOPPO, mdp, 5000, regret) for regret in (True, False)]
    report.race(jobs[0], 5000, "episodes", jobs[1], rival="regret=False", rounds=7)


@pytest.mark.parametrize("name", ["ucrl_vtr", "ucbvi", "powers", "POMD"])
def test_an_example(report, name):
    make = runpy.run_path(str(Path(__file__).parents[1] / f"docs/examples/{name.lower()}.py"))[name]
    mdp, count = fo.envs.river_swim(3, 12), 5000
    kernel = mdp.transitions.toarray().reshape(3, 2, 3)
    given = ([kernel, kernel[:, ::-1]], count) if name == "powers" else (count,)
    feedback = "observed" if name == "POMD" else "full"
    job = episodes(lambda spec: make(spec, *given), mdp, count, feedback=feedback)
    speed = count / report.time(job)
    report.say(f"{speed:>14,.0f} episodes/s", per_second=speed)
