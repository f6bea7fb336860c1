"""`CountOPPO`'s default evaluator: the mean next value, with the bonus of `optimism.pxd`.

A backup reads only the row's own successors, so it can be done for one state at a time.
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport int32_t, int64_t

from fastoppo._agents.episode cimport Episode
from fastoppo._agents.evaluators.counts cimport Counts, Slice, block_at, bounds_of, fetch_ahead
from fastoppo._agents.evaluators.evaluator cimport ALL, Chunk
from fastoppo._agents.optimism cimport (
    Evidence,
    Search,
    doubt,
    maturity,
    optimism,
    search_for,
    weigh_neglect,
)
from fastoppo._agents.table cimport ENDED, Table, row_at, size, tile_at
from fastoppo._native.arrays cimport integers
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    gather,
    if_above,
    load,
    maximum,
    minimum,
    positive,
    splat,
    store,
    vectorised,
)

from fastoppo._support import checks, stored

cdef enum:  # a row's summary: N and ln N, then ln n and 0.7ⁿ for each action
    _VISITS, _LOG_VISITS, _LOG_TRIES, _DOUBT


cdef class Bernstein(Counts):
    cdef object _leaders
    cdef int64_t* leaders  # (H,) the slot of the best state that each step has led to, or ENDED
    cdef Search search
    cdef double log_actions, growth

    def __init__(self, Table table, double lam, double growth):
        Counts.__init__(self, table, lam, table.layers, 2 + 2 * table.n_actions)
        self.hopeful, self.log_actions, self.growth = True, log(table.n_actions), growth
        self._leaders = np.full(table.horizon, ENDED, np.int64)
        self.leaders = integers(self._leaders)

    cdef double untried(self, Py_ssize_t h) noexcept nogil:
        return self.table.ceilings[h + 1]

    cdef void summarise(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, double tries, double added
    ) noexcept nogil:
        cdef double* summary = row_at(self.summary, h, slot)
        summary[_VISITS * LANES] += added
        summary[_LOG_VISITS * LANES] = log(summary[_VISITS * LANES])
        summary[(2 * action + _LOG_TRIES) * LANES] = log(tries)
        summary[(2 * action + _DOUBT) * LANES] = doubt(tries)

    cdef double fit(self, Episode episode, Py_ssize_t h, double* scratch) noexcept nogil:
        cdef const double* ahead = tile_at(self.table.values, h + 1, 0)
        cdef double leverage = Counts.fit(self, episode, h, scratch)
        if self.leaders[h] == ENDED or ahead[episode.slots[h + 1]] > ahead[self.leaders[h]]:
            self.leaders[h] = episode.slots[h + 1]
        if h == episode.length - 1:
            self.search = search_for(self.table, self.pairs, self.layers)
            self.search.luck *= self.growth
            self.maturity = maturity(self.table, self.pairs)
        return leverage

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        _estimate(self, chunk)

    def state(self):
        return {**Counts.state(self), "leaders": self._leaders}

    def restore(self, state):
        Counts.restore(self, state)
        self._leaders[:] = stored.integers(state, "leaders", self.table.horizon, low=ENDED)
        for h in range(self.table.horizon):
            checks.integer("leaders", self.leaders[h], ENDED, size(self.table, h + 1) - 1)


cdef vectorised _estimate(Bernstein self, const Chunk* chunk) noexcept nogil:
    if chunk.lane == ALL:
        _estimate_lanes(self, chunk, ALL)
    else:
        _estimate_lanes(self, chunk, <size_t>chunk.lane % <size_t>LANES)


cdef inline Lanes _next(const double* ahead, const Slice* edges, Py_ssize_t lane) noexcept nogil:
    return gather(ahead, edges.successors) if lane == ALL else splat(ahead[edges.successors[lane]])


cdef inline void _estimate_lanes(
    Bernstein self, const Chunk* chunk, Py_ssize_t lane
) noexcept nogil:
    """Values are taken relative to a pair's first successor, so that no offset costs precision."""
    cdef Py_ssize_t h = chunk.h, n_actions = self.table.n_actions, tile, a, i, at = 0
    cdef const double* ahead = tile_at(self.table.values, h + 1, 0)
    cdef double lam = self.lam
    cdef Search search = self.search
    cdef double log_actions = self.log_actions
    cdef Lanes zero = splat(0), ceiling = splat(self.table.ceilings[h + 1])
    cdef Lanes top = splat(ahead[self.leaders[h]])
    cdef Lanes origin, n, count, step, total, squares, best, inverse, mean, room, bonus
    cdef Evidence evidence
    cdef const double* summary
    cdef const int32_t* bounds
    cdef const Slice* slices
    for tile in range(chunk.first, chunk.stop):
        if lane == ALL:
            fetch_ahead(self, h, tile)
        bounds = bounds_of(block_at(self, h, tile))
        slices = self.slices + block_at(self, h, tile).start
        summary = tile_at(self.summary, h, tile)
        for a in range(n_actions):
            mean, bonus = ceiling, zero
            if bounds[a] < bounds[a + 1]:
                origin, n = _next(ahead, slices + bounds[a], lane), load(slices[bounds[a]].counts)
                total = squares = best = zero
                for i in range(bounds[a] + 1, bounds[a + 1]):
                    count = load(slices[i].counts)
                    if lane != ALL and i > bounds[a] + 4 and not slices[i].counts[lane]:
                        break  # only in a long list is that worth a branch that is hard to guess
                    step = if_above(count, zero, _next(ahead, slices + i, lane) - origin, zero)
                    n, total = n + count, total + count * step
                    squares = squares + count * step * step
                    best = maximum(step, best)
                count = maximum(n, splat(1))
                inverse = splat(1) / (count * (count + lam))
                evidence.share, inverse = inverse * count, inverse * (count + lam)
                step = total * inverse
                evidence.variance = positive(squares * inverse - step * step)
                evidence.doubt = load(summary + (2 * a + _DOUBT) * LANES)
                weigh_neglect(
                    &evidence, load(summary + (2 * a + _LOG_TRIES) * LANES),
                    load(summary + _LOG_VISITS * LANES), log_actions,
                )
                mean = if_above(n, zero, origin + step, ceiling)
                room = positive(ceiling - mean)
                bonus = optimism(evidence, lam, search, best - step, positive(top - mean), room)
                bonus = minimum(bonus, room)
            store(chunk.mean + at, mean)
            store(chunk.bonus + at, positive(bonus))
            at += LANES
