"""The policy at a state that has no row, worked out from the history of the regressions.

π^(k+1)(x) depends on Q¹(x), …, Q^k(x), and each of those on its own episode's Λ⁻¹, w and reward.
So a new state replays them all, through the same code as the sweep.
"""

import numpy as np

from fastoppo._engine.algorithm cimport optimistic_q
from fastoppo._engine.learner cimport Learner
from fastoppo._engine.player cimport FULL, pick
from fastoppo._engine.bonuses.regression cimport Frame
from fastoppo._engine.evaluators.ridge cimport Ridge, predict
from fastoppo._engine.rewards.full_information cimport FullInformation
from fastoppo._engine.rules.rule cimport Tiles, spare_size, spare_tile
from fastoppo._native.arrays cimport doubles, length
from fastoppo._native.lanes cimport LANES
from fastoppo.kernels._ridge cimport PANEL, Upcoming


def replay(Learner learner, Py_ssize_t h, snapshots, phi, rewards):
    """The next policy, and the latest Q and V, at one state. It takes plain arrays.

    Each of k evaluations has a row of `snapshots`, (A, width) `phi` and (A,) `rewards`.
    """
    cdef Ridge ridge = learner.evaluator
    cdef Py_ssize_t k, a, first, count, n = learner.table.n_actions, d = ridge.width
    work = np.zeros(spare_size(n) + 3 * n * LANES + PANEL * (d + 2))
    cdef Tiles tile = spare_tile(doubles(work), n)
    cdef double* reward = doubles(work) + spare_size(n)
    cdef double* mean = reward + n * LANES
    cdef double* bonus = mean + n * LANES
    cdef double* fitted = bonus + n * LANES
    cdef const double* frame
    cdef const double* weights
    for a in range(n * LANES):
        tile.policy[a], tile.q[a] = 1.0 / n, learner.table.floors[h]
    tile.values[0] = learner.table.floors[h]
    for k in range(len(rewards)):
        frame = doubles(snapshots) + k * length(snapshots, 1)
        weights = frame + sizeof(Frame) // sizeof(double)
        for first in range(0, n, PANEL):
            count = min(<Py_ssize_t>PANEL, n - first)
            predict(
                weights + d, weights, doubles(phi) + (k * n + first) * d, count, d,
                fitted, fitted + PANEL, fitted + 2 * PANEL, Upcoming(0, 0),
            )
            for a in range(first, first + count):
                mean[a * LANES], bonus[a * LANES] = fitted[a - first], fitted[PANEL + a - first]
                reward[a * LANES] = doubles(rewards)[k * n + a]
        ridge.conclude(<Frame*>frame, mean, bonus, n)
        optimistic_q(learner.table, h, reward, 0, mean, bonus, tile.q, n)
        learner.rule.improve(&tile)
    policy, q = [tile.policy[a * LANES] for a in range(n)], [tile.q[a * LANES] for a in range(n)]
    return np.array(policy), np.array(q), tile.values[0]


def sweep(Learner learner, tables):
    """Evaluate and improve at the nodes, under new tables unless they are None."""
    learner.begin(FULL)
    cdef FullInformation shown = learner.rewards
    if tables is not None:
        shown.show(tables)
    shown.enter()
    shown.confirm()
    learner.backups.sweep(1)
    learner.table.episodes += 1


def draw(policy, double uniform):
    return pick(doubles(policy), 1, len(policy), uniform)
