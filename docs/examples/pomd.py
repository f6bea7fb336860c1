"""POMD (Shani, Efroni, Rosenberg and Mannor, 2020), as an agent of its own in Numba.

It is for an adversary whose rewards, in [0, 1], are seen only where they are received. Each loss is
divided by an upper bound on the probability of meeting it, plus γ. The paper gives the orders of γ
and of the step, and we take their constants to be 1. One model serves all steps, and the start is
one fixed state. `scale` multiplies the width of the confidence sets: the paper's is 1.
"""

import math

import numba
import numpy as np


class POMD:
    def __init__(self, spec, episodes, delta=0.05, scale=1.0, seed=None):
        shape = horizon, n_states, n_actions = spec.horizon, spec.n_states, spec.n_actions
        self.table, self.counts = np.full(shape, 1 / n_actions), np.zeros((*shape[1:], n_states))
        self.level = math.log(n_states * n_actions * horizon * episodes / (4 * delta))
        self.gamma, self.scale = n_actions**-0.5 * episodes ** (-1 / 3), scale
        self.step = episodes ** (-2 / 3) / horizon

    def policy(self):
        return self.table

    def observe(self, states, actions, rewards):
        bounds = _confidence_sets(self.counts, self.level, self.scale)
        _improve(self.table, bounds, states, actions, 1 - rewards, self.gamma, self.step)
        np.add.at(self.counts, (states[:-1], actions, states[1:]), 1)


@numba.njit
def _confidence_sets(counts, level, scale):
    """The least and the greatest probability of each transition, by Bernstein's inequality."""
    tries = counts.sum(axis=2)[:, :, None]
    p, n = counts / np.maximum(tries, 1), np.maximum(tries - 1, 1)
    width = scale * (2 * np.sqrt(p * (1 - p) * level / n) + 14 * level / (3 * n)) + (tries == 0)
    return np.maximum(p - width, 0), np.minimum(p + width, 1)


@numba.njit
def _greatest_means(bounds, v):
    """Of v after each pair: the free mass goes to the best states first."""
    (low, high), order = bounds, np.argsort(-v)
    means = np.zeros(low.shape[:2])
    for x, a in np.ndindex(means.shape):
        free = 1 - low[x, a].sum()
        for y in order:
            extra = min(free, high[x, a, y] - low[x, a, y])
            means[x, a] += (low[x, a, y] + extra) * v[y]
            free -= extra
    return means


@numba.njit
def _improve(policy, bounds, states, actions, losses, gamma, step):
    v = np.zeros(policy.shape[1])
    for h in range(len(policy) - 1, -1, -1):
        reach = (np.arange(len(v)) == states[h]) * 1.0
        for before in range(h - 1, -1, -1):
            reach = (policy[before] * _greatest_means(bounds, reach)).sum(axis=1)
        chance = reach[states[0]] * policy[h, states[h], actions[h]]
        q = -_greatest_means(bounds, -v)
        q[states[h], actions[h]] += losses[h] / (chance + gamma)
        v = (policy[h] * q).sum(axis=1)
        policy[h] *= np.exp(-step * q)
        policy[h] /= policy[h].sum(axis=1)[:, None]
