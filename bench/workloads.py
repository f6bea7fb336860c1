"""The models and settings that the benchmarks share."""

import runpy
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import mdptoolbox.example
import numpy as np
import scipy.sparse as sp

import fastoppo as fo
from fastoppo._experiments.policy_value import value_of
from fastoppo._solvers.policies import uniform_policy

ALPHA, BETA = 0.1, 1.0
PAPER = {"alpha": ALPHA, "beta": BETA, "share_steps": False}


def paper_counts(spec):
    return fo.CountOPPO(spec, optimistic_prior=False, **PAPER)


def mixture(n_states, d, horizon=10, branching=4):
    """A model with four actions, and its d kernels."""
    rng = np.random.default_rng(0)
    pattern = fo.envs.random_sparse(n_states, branching=branching).transitions
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    weights = rng.exponential(size=(d, pattern.nnz))
    weights /= np.add.reduceat(weights, pattern.indptr[:-1], axis=1)[:, rows]
    kernels = [
        sp.csr_array((part, pattern.indices, pattern.indptr), pattern.shape) for part in weights
    ]
    mixed = sp.csr_array((weights.mean(axis=0), pattern.indices, pattern.indptr), pattern.shape)
    return fo.MDP(mixed, rng.random((n_states, 4)), horizon), kernels


def episodes(make, mdp, count, regret=False, seed=0, **options):
    """A job that makes a new agent and lets it learn."""
    return lambda: fo.run(make(mdp.spec), mdp, count, regret=regret, seed=seed, **options)


class Gap:
    """From an agent or a policy to its gap to the optimum, as a share of the uniform policy's."""

    def __init__(self, mdp):
        self.mdp, self.best = mdp, fo.solve(mdp).value
        self.span = self.best - fo.evaluate(mdp, uniform_policy(mdp.spec))

    def __call__(self, policy):
        value = value_of if isinstance(policy, fo.Agent) else fo.evaluate
        return (self.best - value(self.mdp, policy)) / self.span


class Problem(NamedTuple):
    mdp: fo.MDP
    episodes: int
    options: dict


@cache
def varied():
    """Problems of many kinds, whose rewards are only observed."""
    observed = {"feedback": "observed"}
    forest = fo.MDP.from_mdptoolbox(*mdptoolbox.example.forest(12, r1=6), horizon=30, discount=1)
    return {
        "RiverSwim": Problem(fo.envs.river_swim(), 5000, observed),
        "Deep Sea 10": Problem(fo.envs.deep_sea(10), 2000, observed),
        "grid 8×8": Problem(fo.envs.grid_world(8, 8), 2000, observed),
        "FrozenLake": Problem(fo.MDP.from_gymnasium("FrozenLake-v1"), 3000, observed),
        "CliffWalking": Problem(fo.MDP.from_gymnasium("CliffWalking-v1", 50), 1000, observed),
        "random, noisy rewards": Problem(
            fo.envs.random_sparse(100, 4, 10), 5000, observed | {"noise": 1}
        ),
        "lost sales": Problem(fo.envs.lost_sales(2, 20)[0], 3000, observed),
        "two queues": Problem(fo.envs.queues(2, 8, 40)[0], 3000, observed),
        "pricing": Problem(fo.envs.pricing()[0], 5000, observed),
        "forest": Problem(forest, 2000, observed),
    }


@cache
def held_out():
    """Others, on which no constant of the defaults was measured."""
    observed, rng = {"feedback": "observed"}, np.random.default_rng(7)
    dense = fo.MDP(rng.dirichlet(np.full(30, 0.2), (30, 5)), rng.random((30, 5)) ** 4, 15)
    clinic = runpy.run_path(str(Path(__file__).parents[1] / "docs/examples/clinic.py"))["model"][0]
    prices = [3 + 2 * np.sin(np.arange(12) * np.pi / 6 - 2)]
    return {
        "lock": Problem(fo.envs.combination_lock(8, 3), 1000, observed),
        "clinic": Problem(clinic, 2000, observed),
        "battery": Problem(fo.envs.battery(prices, 5)[0], 2000, observed),
        "dense, noisy rewards": Problem(dense, 4000, observed | {"noise": 1}),
    }


def regret_share(make, problem, seeds):
    """The mean regret, as a share of the uniform policy's."""
    mdp, count, options = problem
    play = partial(fo.run, mdp=mdp, episodes=count, **options)
    regrets = [play(make(mdp.spec), seed=seed).regret[-1] for seed in seeds]
    return np.mean(regrets) / (count * abs(Gap(mdp).span))
