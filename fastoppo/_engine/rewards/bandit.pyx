"""Optimistic estimates of mean rewards, for when only the rewards received are seen.

This is outside the paper, which assumes that the whole reward function is shown.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport int64_t

from fastoppo._engine.bonuses.bernstein cimport scalar_bernstein_bonus
from fastoppo._engine.bonuses.counts cimport count_bonus
from fastoppo._engine.bonuses.kl cimport reward_bonus
from fastoppo._engine.bonuses.stats cimport BonusStats
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table, choices_at, row_at, step_at, tile_at
from fastoppo._native.lanes cimport LANES, lane_of, splat, vectorised

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Nested, Number, TableColumn

cdef int64_t _RENEWALS = defaults.RENEWALS
cdef double _ROUNDING = 1e-12  # rewards that differ by less, relatively, are the same


cdef class BanditFeedback(Rewards):
    """A pair's reward is its mean so far, plus the bonus of `bonuses/bernstein.pxd` on the whole
    range. Its radius is (1 + ln(N/n))/2n, where the action has n of the state's N visits."""

    stored_fields = {
        "tallies": TableColumn(),
        "bounds": TableColumn("table.rewards", low=-INFINITY),
        "gain": Number(),
    }

    def __init__(self, Table table, Py_ssize_t layers):
        Rewards.__init__(self, table)
        table.deepen(table.rewards, layers)
        self.tallies = table.column(layers, 3 * table.n_actions)
        if table.complete:
            table.rewards.array[:, 1:] = -INFINITY

    cdef void take(self, Episode episode) noexcept nogil:
        cdef Py_ssize_t t, h, part = self.table.n_actions * LANES
        cdef double error, reward
        cdef double* mine
        for t in range(episode.length):
            h, reward = step_at(self.table, t), episode.rewards[t]
            mine = row_at(self.tallies, h, episode.slots[t]) + episode.actions[t] * LANES
            if not self.table.pay[h]:  # γʰ has underflowed, and has left nothing to learn from
                continue
            error = reward - mine[MEAN * part]
            mine[TRIES * part] += 1
            mine[MEAN * part] += error / mine[TRIES * part]
            mine[SCATTER * part] += max(error * (reward - mine[MEAN * part]), 0)
            self.gain += 1 / mine[TRIES * part]
            self.note(mine[TRIES * part], error, reward)
            self.bound(h, episode.slots[t], episode.actions[t])

    cdef void note(self, double n, double error, double reward) noexcept nogil:
        pass

    cdef void bound(self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action) noexcept nogil:
        cdef Py_ssize_t a, part = self.table.n_actions * LANES
        cdef const double* mine
        cdef double span = self.table.high - self.table.low
        cdef double n, radius, bonus, visits = _visits(self, h, slot)
        for a in range(self.table.n_actions):
            mine = row_at(self.tallies, h, slot) + a * LANES
            n = mine[TRIES * part]
            if n:
                radius = (1 + log(visits / n)) / (2 * n)
                bonus = scalar_bernstein_bonus(mine[SCATTER * part] / n, span, radius)
                row_at(self.table.rewards, h, slot)[a * LANES] = min(
                    mine[MEAN * part] + bonus, self.table.high
                )

    cdef const double* means(self, Py_ssize_t h, Py_ssize_t tile) noexcept nogil:
        return tile_at(self.tallies, h, tile) + MEAN * self.table.n_actions * LANES

    cdef void start_row(self, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
        cdef Py_ssize_t a
        for a in range(self.table.n_actions):
            if not row_at(self.tallies, h, slot)[a * LANES]:
                row_at(self.table.rewards, h, slot)[a * LANES] = -INFINITY

    cdef bint needs_sweep(self) noexcept nogil:
        return self.gain >= self.tallies.layers

    cdef void end_sweep(self) noexcept nogil:
        self.gain = 0

    def moments(self, states):
        """Each pair's tries, mean and Σ (r − mean)², in three (1 or H, states, A) arrays."""
        found = np.zeros((3, self.tallies.layers, len(states), self.table.n_actions))
        for h in range(self.tallies.layers):
            places = np.searchsorted(states, self.table.states_at(h))
            found[:, h, places] = np.split(self.tallies.read(h, 0, len(places)), 3, axis=1)
        return found

    def estimates(self, states):
        tries, means, _ = self.moments(states)
        return np.where(tries > 0, means, np.nan)


cdef class ConfidentRewards(BanditFeedback):
    """With `confidence=`: each bound holds at all times, and together they have the given level."""

    cdef double level

    def __init__(self, Table table, Py_ssize_t layers, double level):
        BanditFeedback.__init__(self, table, layers)
        self.level = level + log(<double>layers * table.n_states * table.n_actions)

    cdef void bound(self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action) noexcept nogil:
        cdef Py_ssize_t part = self.table.n_actions * LANES
        cdef const double* mine = row_at(self.tallies, h, slot) + action * LANES
        cdef double n = mine[TRIES * part], mean = mine[MEAN * part]
        row_at(self.table.rewards, h, slot)[action * LANES] = mean + reward_bonus(
            n, mine[SCATTER * part] / n, self.table.high - mean, self.level
        )

    cdef bint needs_sweep(self) noexcept nogil:
        return self.gain >= 1


cdef class OptimisticRewards(BanditFeedback):
    """The bound is the default bonus, with rewards as the outcomes."""

    cdef readonly BonusStats stats
    cdef double total, most  # of the episode in hand

    stored_fields = {"stats": Nested()}

    def __init__(self, Table table, Py_ssize_t layers, double lam):
        BanditFeedback.__init__(self, table, layers)
        self.stats = BonusStats(table, lam, [table.high])

    cdef void take(self, Episode episode) noexcept nogil:
        self.total, self.most = 0, self.table.low
        BanditFeedback.take(self, episode)
        self.stats.remember(0, self.total / episode.length, self.most)

    cdef void note(self, double n, double error, double reward) noexcept nogil:
        cdef bint new = fabs(error) > _ROUNDING * fabs(reward)
        self.stats.count(n, new)
        self.total += reward
        self.most = max(self.most, reward)

    cdef void bound(self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action) noexcept nogil:
        _bound_by_default(self, h, slot, action)

    cdef void begin_sweep(self) noexcept nogil:
        self.stats.begin_sweep()
        self.untried = self.stats.initial_value[0]

    def restore(self, state):
        BanditFeedback.restore(self, state)
        self.untried = self.stats.initial_value[0]


cdef inline double _visits(BanditFeedback self, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
    cdef double visits = 0
    cdef Py_ssize_t a
    for a in range(self.table.n_actions):
        visits += row_at(self.tallies, h, slot)[a * LANES]
    return visits


cdef vectorised _bound_by_default(
    OptimisticRewards self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action
) noexcept nogil:
    cdef Py_ssize_t a, part = self.table.n_actions * LANES
    cdef double n, mean, visits = _visits(self, h, slot)
    cdef double even = visits / choices_at(self.table, h, slot)
    cdef const double* mine
    cdef int64_t stride = 1
    while 2 * _RENEWALS * stride <= visits:
        stride *= 2
    for a in range(self.table.n_actions):
        mine = row_at(self.tallies, h, slot) + a * LANES
        n, mean = mine[TRIES * part], mine[MEAN * part]
        if n and (a == action or not <int64_t>visits & (stride - 1)):
            mean += lane_of(
                count_bonus(
                    &self.stats.params, splat(n), splat(mine[SCATTER * part] / n),
                    splat(log(even / n) if even > n else 0),
                    splat(min(self.stats.best[0], self.untried) - mean),
                    splat(self.table.high - mean),
                ),
                0,
            )
            row_at(self.table.rewards, h, slot)[a * LANES] = min(mean, self.table.high)
