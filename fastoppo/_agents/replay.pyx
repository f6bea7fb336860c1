"""The policy at a state that has no row, worked out from the history of the regressions.

π^(k+1)(x) depends on Q¹(x), …, Q^k(x), and each of those on its own episode's Λ⁻¹, w and reward.
So a new state replays them all, through the same code as the sweep.
"""

import numpy as np

from fastoppo._agents.backup cimport optimistic_q
from fastoppo._agents.evaluators.regression cimport Frame
from fastoppo._agents.evaluators.ridge cimport Ridge, predict
from fastoppo._agents.learner cimport FULL, Learner, pick
from fastoppo._agents.rules.rule cimport Errors, Tiles
from fastoppo._agents.unvisited cimport tile_in
from fastoppo._native.arrays cimport doubles, length
from fastoppo._native.lanes cimport LANES
from fastoppo.kernels._ridge cimport PANEL


def replay(Learner learner, Py_ssize_t h, snapshots, phi, rewards):
    """The next policy, and the latest Q and V, at one state. It takes plain arrays.

    Each of k evaluations has a row of `snapshots`, (A, width) `phi` and (A,) `rewards`.
    """
    cdef Ridge ridge = learner.evaluator
    cdef Py_ssize_t k, a, first, n = learner.table.n_actions, d = ridge.width
    work = np.zeros(learner.scratch_size + 3 * n * LANES + PANEL * (d + 2))
    cdef Tiles tile = tile_in(doubles(work), n)
    cdef double* reward = doubles(work) + learner.scratch_size
    cdef double* mean = reward + n * LANES
    cdef double* bonus = mean + n * LANES
    cdef double* fitted = bonus + n * LANES
    cdef const double* frame
    cdef const double* weights
    cdef double floor = learner.table.floors[h], ceiling = learner.table.ceilings[h]
    for a in range(n * LANES):
        tile.policy[a] = 1.0 / n
        (<double*>tile.q)[a] = floor
    tile.bonus, tile.maturity, tile.ceiling = bonus, ridge.maturity, ceiling
    tile.values[0] = floor
    for k in range(len(rewards)):
        frame = doubles(snapshots) + k * length(snapshots, 1)
        weights = frame + sizeof(Frame) // sizeof(double)
        for first in range(0, n, 32):
            predict(
                weights + d, weights,
                doubles(phi) + (k * n + first) * d, min(32, n - first), d,
                fitted, fitted + PANEL, fitted + 2 * PANEL,
            )
            for a in range(first, min(first + 32, n)):
                mean[a * LANES], bonus[a * LANES] = fitted[a - first], fitted[PANEL + a - first]
                reward[a * LANES] = doubles(rewards)[k * n + a]
        ridge.conclude(<Frame*>frame, mean, bonus, n)
        optimistic_q(reward, mean, bonus, floor, ceiling, <double*>tile.q, n)
        learner.rule.improve(&tile)
    policy, q = [tile.policy[a * LANES] for a in range(n)], [tile.q[a * LANES] for a in range(n)]
    return np.array(policy), np.array(q), tile.values[0]


def sweep(Learner learner, tables, Errors errors):
    """Evaluate and improve at the nodes, under new tables unless they are None."""
    if tables is not None:
        learner.show(tables)
    learner.feedback = FULL
    learner.rewards.count()
    learner.rule.notice(errors, learner.rewards.episodes)
    learner.rewards.hint = learner.rule.hint
    learner.backups.stale |= learner.rewards.summed
    learner.backups.sweep(1)
    learner.table.episodes += 1


def draw(policy, double uniform):
    return pick(doubles(policy), 1, len(policy), uniform)
