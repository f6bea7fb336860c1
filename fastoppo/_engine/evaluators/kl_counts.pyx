"""`CountOPPO`'s evaluator with `confidence=`: the greatest P·V within each pair's KL ball."""
import numpy as np

from libc.math cimport INFINITY, log, log1p
from libc.stdint cimport int32_t, int64_t

from fastoppo._engine.bonuses.kl cimport kl_bonus, kl_radius
from fastoppo._engine.evaluators.counts cimport Counts, Slice, block_at, bounds_of
from fastoppo._engine.evaluators.evaluator cimport Chunk
from fastoppo._engine.rewards.rewards cimport Rewards
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport ABSENT, Table, after, find, row_at, size, values_ahead
from fastoppo._native.arrays cimport doubles, integers
from fastoppo._native.lanes cimport LANES

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Array, Number

cdef double _LOGARITHM_COST = defaults.LOGARITHM_COST
cdef double _OUT_OF_DATE = -1  # in the place of a radius


cdef class KLCounts(Counts):
    """Its summary of a pair is the radius ε, or 0 if the pair is untried."""

    cdef public double gain  # the growth of Σ ln(n + λ) since the last sweep
    cdef Rewards rewards
    cdef readonly object _tops, _richest, _row
    cdef int64_t* richest  # (H,) the state without a row that has the greatest reward, or ABSENT
    cdef double* row  # of rewards
    cdef double* tops  # (H + 1,) the greatest V of each step, states without a row included

    stored_fields = {"gain": Number(), "tops": Array("_tops")}

    def __init__(self, Table table, double lam, double level):
        Counts.__init__(self, table, lam, table.layers, table.n_actions)
        self.level, self.needs_all_states = level, True
        self.scratch_size = 2 * (table.n_states + 1)
        self._tops = table._bounds[1].copy()
        self._richest = np.full(table.depth, ABSENT, np.int64)
        self._row = np.zeros(table.n_actions * LANES)
        self.tops, self.row = doubles(self._tops), doubles(self._row)
        self.richest = integers(self._richest)

    def adopt_rewards(self, rewards):
        self.rewards = rewards

    def expect_rewards(self, table):
        self.table.tighten(np.broadcast_to(table.max(axis=(1, 2)), self.table.depth))

    cdef double cost(self) noexcept nogil:
        return _LOGARITHM_COST * Counts.cost(self)

    cdef double untried(self, Py_ssize_t h) noexcept nogil:
        return INFINITY if _ties_unvisited(self.table) else self.tops[after(h)]

    cdef void summarise(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, double tries, double added
    ) noexcept nogil:
        row_at(self.summary, h, slot)[action * LANES] = _OUT_OF_DATE

    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil:
        cdef double leverage = Counts.fit(self, episode, t, scratch)
        self.gain += log1p(leverage)
        return leverage

    cdef bint needs_sweep(self) noexcept nogil:
        return self.gain >= 1

    cdef void begin_sweep(self) noexcept nogil:
        self.gain = 0

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        cdef const double* ahead = values_ahead(self.table, h)
        cdef Py_ssize_t slot, following = after(h)
        cdef double top = -INFINITY
        if following == self.table.depth:
            self.tops[following] = 0
            return
        if self.table.may_end and self.table.low <= 0 <= self.table.high:
            top = 0
        for slot in range(size(self.table, following)):
            top = max(ahead[slot], top)
        if size(self.table, following) < self.table.n_states:
            top = max(_unvisited_value(self, following), top)
        self.tops[following] = top

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t tile, a, lane, at = 0
        for tile in range(chunk.first, chunk.stop):
            for a in range(self.table.n_actions):
                for lane in range(LANES):
                    _estimate_pair(self, chunk, tile * LANES + lane, a, at)
                    at += 1


cdef inline bint _ties_unvisited(Table table) noexcept nogil:
    """A state without a row has no exponential weights. So once the step needs them, all actions
    there get the ceiling as their Q, and no policy can have regret there."""
    return table.varied or table.scores.layers > 0


cdef double _unvisited_value(KLCounts self, Py_ssize_t h) noexcept nogil:
    """The greatest V among the states without a row. There is one."""
    cdef double reward = self.rewards.untried, best = -INFINITY
    cdef Py_ssize_t state = self.richest[h]
    if _ties_unvisited(self.table):
        return self.table.ceilings[h]
    if self.rewards.read(h, 0, self.row):  # they were shown
        if state == ABSENT or find(self.table, h, state) != ABSENT:
            for state in range(self.table.n_states):
                reward = _best_reward(self, h, state)
                if reward > best and find(self.table, h, state) == ABSENT:
                    best, self.richest[h] = reward, state
        reward = _best_reward(self, h, self.richest[h])
    return min(self.table.pay[h] * reward + self.tops[after(h)], self.table.ceilings[h])


cdef inline double _best_reward(KLCounts self, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
    cdef double best = -INFINITY
    cdef Py_ssize_t a
    self.rewards.read(h, state, self.row)
    for a in range(self.table.n_actions):
        best = max(self.row[a * LANES], best)
    return best


cdef inline void _estimate_pair(
    KLCounts self, Chunk* chunk, Py_ssize_t slot, Py_ssize_t a, Py_ssize_t at
) noexcept nogil:
    """It renews the pair's own radius, which no other chunk reads."""
    cdef Py_ssize_t i, n = 0, h = chunk.h, lane = slot % LANES
    cdef const double* ahead = values_ahead(self.table, h)
    cdef const int32_t* bounds = bounds_of(block_at(self, h, slot // LANES))
    cdef const Slice* slices = self.slices + block_at(self, h, slot // LANES).start
    cdef double* radius = row_at(self.summary, h, slot) + a * LANES
    cdef double* counts = chunk.scratch
    cdef double* values = counts + self.table.n_states + 1
    cdef double top = self.tops[after(h)], n_sets
    chunk.mean[at], chunk.bonus[at] = top, 0
    for i in range(bounds[a], bounds[a + 1]):
        if slices[i].counts[lane]:
            counts[n], values[n] = slices[i].counts[lane], ahead[slices[i].successors[lane]]
            n += 1
    if not n:
        return
    if radius[0] == _OUT_OF_DATE:
        n_sets = <double>self.layers * self.table.n_states * self.table.n_actions + 1
        radius[0] = kl_radius(counts, n, self.table.n_states + 1, self.level + log(n_sets))
    chunk.bonus[at] = kl_bonus(counts, values, n, radius[0], top, chunk.mean + at)
