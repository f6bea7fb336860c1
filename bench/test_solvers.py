"""`solve` beside other solvers, where they are installed. All have one thread."""

import math
import time
from functools import cache

import numpy as np
import peers
import pytest

import fastoppo as fo

MODELS = {  # each with its discount
    "random": (lambda: fo.envs.random_sparse(100_000), 0.99),
    "grid": (lambda: fo.envs.grid_world(150, 150), 0.999),
    "queues": (lambda: fo.envs.queues(3, 30)[0], 0.99),
    "inventory": (lambda: fo.envs.lost_sales(4)[0], 0.99),
}
RACES = [
    *((peer, "H=100", name) for peer in ("quantecon", "storm") for name in MODELS),
    *((peer, "discounted", x) for peer in ("quantecon", "mdpsolver", "storm") for x in MODELS),
    ("storm", "average", "queues"),
    ("storm", "average", "inventory"),
    ("storm", "total", "grid"),
]


@cache
def model(name, order, task):
    make, discount = MODELS[name]
    given = make()
    transitions, rewards = given.transitions, given.rewards
    if order == "shuffled":
        rng, (n_states, n_actions) = np.random.default_rng(0), rewards.shape
        states, actions = rng.permutation(n_states), np.roll(np.arange(n_actions), 1)
        transitions = transitions[(states[:, None] * n_actions + actions).ravel()][:, states]
        transitions, rewards = transitions.sorted_indices(), rewards[states][:, actions]
    if task == "H=100":
        return fo.MDP(transitions, rewards, 100)
    if task == "discounted":
        return fo.MDP(transitions, rewards, math.inf, discount=discount)
    return fo.MDP(transitions, rewards - (task == "total"), math.inf, criterion=task)


@pytest.fixture
def one_thread():
    fo.set_threads(1)
    yield
    fo.set_threads(None)


def timed(job):
    start = time.perf_counter()
    values = job()
    return getattr(values, "seconds", time.perf_counter() - start), values


@pytest.mark.filterwarnings("ignore:infinite horizon")
@pytest.mark.parametrize("order", ["natural", "shuffled"])
@pytest.mark.parametrize(("peer", "task", "name"), RACES)
def test_solve(report, one_thread, peer, task, name, order):
    mdp = model(name, order, task)
    jobs, best = getattr(peers, peer)(mdp), fo.solve(mdp)
    (seconds, values), job = min(((timed(job), job) for job in jobs), key=lambda x: x[0][0])
    wanted = best.v[0] if task == "H=100" else best.value if task == "average" else best.v
    np.testing.assert_allclose(values, wanted, atol=2e-3 * np.abs(wanted).max())
    times = [seconds]

    def their_turn():
        if sum(times) < 3:
            times.append(timed(job)[0])

    ours = report.time(lambda: fo.solve(mdp), 5, setup=their_turn)
    report.against(1 / ours, "solves", 1 / min(times), peer)


@pytest.mark.parametrize("name", MODELS)
def test_threads(report, name):
    """Our own solve with a horizon, on all threads and on one."""
    mdp = model(name, "natural", "H=100")

    def alone():
        fo.set_threads(1)
        fo.solve(mdp)
        fo.set_threads(None)

    report.race(lambda: fo.solve(mdp), 1, "solves", alone, rival="one thread", rounds=7)
