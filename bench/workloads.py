"""The models and settings that the benchmarks share."""

import time

import numpy as np
import scipy.sparse as sp

import fastoppo as fo
from fastoppo._experiments.appraisal import appraise

ALPHA, BETA = 0.1, 1.0
PAPER = {"alpha": ALPHA, "beta": BETA, "share_steps": False}


def paper_counts(spec):
    return fo.CountOPPO(spec, optimistic_prior=False, **PAPER)


def mixture(n_states, d, horizon=10):
    """A model with four actions and four successors a pair, and its d kernels."""
    rng, pattern = (
        np.random.default_rng(0),
        fo.envs.random_sparse(n_states, branching=4).transitions,
    )
    chances = rng.dirichlet(np.ones(4), (d, pattern.shape[0])).reshape(d, -1)
    kernels = [
        sp.csr_array((part, pattern.indices, pattern.indptr), pattern.shape) for part in chances
    ]
    mixed = sp.csr_array((chances.mean(axis=0), pattern.indices, pattern.indptr), pattern.shape)
    return fo.MDP(mixed, rng.random((n_states, 4)), horizon), kernels


def episodes(make, mdp, count, regret=False):
    """A job that makes a new agent and lets it learn."""
    return lambda: fo.run(make(mdp.spec), mdp, count, regret=regret, seed=0)


def learning_curve(mdp, goal=0.05, seed=0):
    """Yield the default agent's episodes, seconds of learning and gap, until the gap is `goal`.

    The gap to the optimum is a share of the uniform policy's. Measuring it takes no time here.
    """
    best, agent = fo.solve(mdp).value, fo.CountOPPO(mdp.spec, seed=seed)

    def shortfall():
        return best - appraise(agent, mdp)[0]

    run, uniform, gap, spent = fo.Run(agent, mdp, regret=False, seed=seed), shortfall(), 1.0, 0.0
    while gap > goal:
        started = time.perf_counter()
        run.play(max(mdp.spec.n_states // mdp.spec.horizon, 100, run.episodes // 12))
        spent += time.perf_counter() - started
        gap = shortfall() / uniform
        yield run.episodes, spent, gap
