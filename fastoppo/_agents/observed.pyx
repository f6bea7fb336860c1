"""Optimistic estimates of mean rewards, for when only the rewards received are seen.

This is outside the paper, which assumes that the whole reward function is shown.
"""

import numpy as np

from libc.math cimport log, sqrt
from libc.stdint cimport int64_t

from fastoppo._agents.optimism cimport Evidence, Search, doubt, search_for, optimism, weigh_neglect
from fastoppo._agents.table cimport row_at
from fastoppo._native.lanes cimport LANES, Lanes, lane_of, splat, vectorised

from fastoppo._support import checks


cdef class Tally:
    """`hopeful` chooses the default bonus. Otherwise the bound has Bernstein's plain form."""

    def __init__(self, Table table, bint hopeful, double lam):
        self.table, self.hopeful, self.lam, self.best = table, hopeful, lam, table.low

    def begin(self, Py_ssize_t models):
        """Shared steps pool their rewards, unless the spec says that those differ."""
        spec, table = self.table.spec, self.table
        layers = spec.horizon if spec.step_rewards else models
        table.deepen(table.rewards, layers)
        table.deepen(table.tallies, layers)
        if table.complete:
            table.rewards.array[:, 1:] = table.high  # what a pair is taken to pay until it is tried

    def state(self):
        return {"best": self.best}

    def restore(self, state):
        self.best = checks.real("best", state["best"])
        self.pairs = np.count_nonzero(self.table.tallies.array[:, :, : self.table.n_actions])

    cdef void add(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, double reward
    ) noexcept nogil:
        """Record a reward, and renew the bounds at its state. They grow as an action falls behind
        the others in visits, so bad luck cannot rule it out for good."""
        cdef Py_ssize_t a, n_actions = self.table.n_actions, part = n_actions * LANES
        cdef double* tallies = row_at(self.table.tallies, h, slot)
        cdef double* bounds = row_at(self.table.rewards, h, slot)
        cdef double* mine = tallies + action * LANES
        cdef double error = reward - mine[MEAN * part], visits = 0
        self.best = max(self.best, reward)
        self.pairs += mine[TRIES * part] == 0
        mine[TRIES * part] += 1
        mine[MEAN * part] += error / mine[TRIES * part]
        mine[SCATTER * part] += max(error * (reward - mine[MEAN * part]), 0)
        for a in range(n_actions):
            visits += tallies[a * LANES]
        # The other actions' bounds follow ln N, so renewing them 32 times a doubling will do.
        cdef int64_t stride = 1
        while self.hopeful and 64 * stride <= visits:
            stride *= 2
        for a in range(n_actions):
            mine = tallies + a * LANES
            if mine[TRIES * part] and (a == action or not <int64_t>visits & (stride - 1)):
                _bound(
                    self, mine[TRIES * part], mine[MEAN * part], mine[SCATTER * part], visits,
                    bounds + a * LANES,
                )


cdef vectorised _bound(
    Tally self, double n, double mean, double scatter, double visits, double* bound
) noexcept nogil:
    cdef Evidence evidence
    cdef Lanes room = splat(self.table.high - mean)
    cdef double level
    cdef Search search
    if self.hopeful:
        evidence.share, evidence.doubt = splat(1 / (n + self.lam)), splat(doubt(n))
        evidence.variance = splat(scatter / n)
        weigh_neglect(&evidence, splat(log(n)), splat(log(visits)), log(self.table.n_actions))
        search = search_for(self.table, self.pairs, self.table.tallies.layers)
        mean += lane_of(
            optimism(evidence, self.lam, search, splat(0), splat(self.best - mean), room), 0
        )
    else:
        level = (1 + log(visits / n)) / (2 * n)
        mean += sqrt(2 * scatter / n * level) + level * (self.table.high - self.table.low)
    bound[0] = min(mean, self.table.high)
