"""Algorithm 2's evaluator (line 12): P̂ = n(x, a, x')/(n + λ) and Γ = β/√(n + λ).

P̂ leaves out the mass λ/(n + λ), which the paper in effect sends to a state of the least value. The
optimistic prior, our own heuristic, sends it to top + 0.7ⁿ·(ceiling − top), where top is the best
value among the next step's visited states. An untried pair gets the ceiling. Early Q are then
inflated, so an episode that takes some of that optimism away fades AdaHedge's past.

A user's `bonus` takes the place of β/√(n + λ).
"""

from libc.math cimport INFINITY, exp, log, sqrt
from libc.stdint cimport int32_t, int64_t

from fastoppo._engine.bonuses.hoeffding cimport hoeffding_bonus
from fastoppo._engine.evaluators.counts cimport Counts, Slice, block_at, bounds_of
from fastoppo._engine.evaluators.evaluator cimport Chunk
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport (
    ENDED,
    Table,
    after,
    ceiling_ahead,
    floor_ahead,
    row_at,
    size,
    step_at,
    tile_at,
    values_ahead,
)
from fastoppo._engine.user_function cimport UserFunction
from fastoppo._native.arrays cimport doubles, integers, layer
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    gather,
    if_above,
    load,
    maximum,
    positive,
    splat,
    store,
    vectorised,
)

import numpy as np

from fastoppo._engine import defaults
from fastoppo._support import stored

cdef double _STRONGEST_FADE = defaults.STRONGEST_FADE, _PRIOR_DECAY = defaults.PRIOR_DECAY


cdef class Hoeffding(Counts):
    """Its summary of a pair is 1/√(n + λ), or 0 if it is untried; with the prior, then 0.7ⁿ."""

    cdef double beta, top
    cdef bint prior
    cdef object known  # (2, layers): the rows that there were at the last fit; whether any ended
    cdef int64_t* seen  # its data

    def __init__(self, Table table, double lam, double beta, bint prior):
        Counts.__init__(self, table, lam, table.layers, (1 + prior) * table.n_actions)
        self.beta, self.prior, self.lift = beta, prior, INFINITY if prior else beta / sqrt(lam)
        self.needs_all_states = prior
        self.known = np.zeros((2, table.layers), np.int64)
        self.seen = integers(self.known)

    cdef void summarise(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, double tries, double added
    ) noexcept nogil:
        cdef double* summary = row_at(self.summary, h, slot) + action * LANES
        summary[0] = 1 / sqrt(tries + self.lam)
        if self.prior:
            summary[self.table.n_actions * LANES] = _decay(tries)

    cdef double end_episode(self, Episode episode) noexcept nogil:
        cdef Py_ssize_t t, h, at
        cdef double prior_value, kept = 1, span = self.table.high - self.table.low
        if not self.prior:
            return 1
        for t in range(episode.length):
            h = step_at(self.table, t)
            at = layer(self.layers, h)
            prior_value = ceiling_ahead(self.table, h) - floor_ahead(self.table, h)
            prior_value *= _decay(1 / episode.leverage[t] - self.lam) / span
            kept = min(kept, max(1 - prior_value * self.lam * episode.leverage[t], _STRONGEST_FADE))
            self.seen[at] = size(self.table, h)
            self.seen[self.layers + at] |= episode.terminated and episode.slots[t + 1] == ENDED
        return kept

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        cdef const double* ahead = values_ahead(self.table, h)
        cdef Py_ssize_t slot
        if self.prior:
            self.top = (
                0 if self.seen[self.layers + layer(self.layers, h)] else floor_ahead(self.table, h)
            )
            for slot in range(self.seen[layer(self.layers, after(h))]):
                self.top = max(self.top, ahead[slot])

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        _estimate(self, chunk)

    def state(self):
        return {**Counts.state(self), "known": self.known[0], "ended": self.known[1]}

    def restore(self, state):
        Counts.restore(self, state)
        known = stored.integers(state, "known", self.layers)
        self.known[0] = np.minimum(known, self.table._sizes)
        self.known[1] = stored.integers(state, "ended", self.layers, high=1)


cdef class UserBonus(Hoeffding):
    """The closed form at unvisited states holds while an untried pair's bonus stays as it was in
    the first episode. Once that changes with k, every state needs a row."""

    cdef UserFunction function
    cdef Py_ssize_t room  # of a chunk's n, of its variances, and of its results
    cdef object _lifts
    cdef double* lifts  # (H,) those first bonuses

    def __init__(self, Table table, double lam, function, bint prior):
        Hoeffding.__init__(self, table, lam, 0, prior)
        self.function, self.room = UserFunction("bonus", function), table.chunk_size() + 24
        self.scratch_size, self.needs_all_states, self.may_fail = 3 * self.room, True, True
        self._lifts = np.zeros(table.depth)
        self.lifts = doubles(self._lifts)
        cdef double zero = 0
        cdef Py_ssize_t h
        for h in range(table.depth):
            self.function.each(self, &zero, &zero, table.depth - h, self.lifts + h, 1)
        self.raise_error()

    def untried_bonuses(self):
        return Hoeffding.untried_bonuses(self) + (0 if self.prior else self._lifts)

    cdef double untried(self, Py_ssize_t h) noexcept nogil:
        return INFINITY if self.prior else floor_ahead(self.table, h) + self.lifts[h]

    cdef bint needs_all_rows(self) noexcept nogil:
        cdef double lift, zero = 0
        cdef Py_ssize_t h, horizon = self.table.depth
        for h in range(0 if self.prior else horizon):
            self.function.loop(&zero, &zero, horizon - h, self.table.episodes + 1, &lift, 1)
            if lift != self.lifts[h]:
                return True
        return False

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t n = (chunk.stop - chunk.first) * self.table.n_actions * LANES
        cdef double* variances = chunk.scratch + self.room
        cdef double* results = variances + self.room
        _estimate_with_moments(self, chunk, variances)
        self.function.each(self, chunk.scratch, variances, self.table.depth - chunk.h, results, n)
        _add(chunk.bonus, results, chunk.scratch, self.prior, n)


cdef inline double _decay(double n) noexcept nogil:
    return exp(log(_PRIOR_DECAY) * n) if n < 256 else 0  # which keeps subnormal numbers out


cdef vectorised _add(
    double* bonuses, const double* terms, const double* tries, bint prior, Py_ssize_t n
) noexcept nogil:
    """The prior has put an untried pair at the ceiling already."""
    cdef Lanes term, fewest = splat(0 if prior else -1)
    cdef Py_ssize_t i
    for i in range(n // LANES):
        term = if_above(load(tries + i * LANES), fewest, load(terms + i * LANES), splat(0))
        store(bonuses + i * LANES, load(bonuses + i * LANES) + term)


cdef vectorised _estimate(Hoeffding self, const Chunk* chunk) noexcept nogil:
    _fill(self, chunk, NULL, False)


cdef vectorised _estimate_with_moments(
    Hoeffding self, const Chunk* chunk, double* variances
) noexcept nogil:
    _fill(self, chunk, variances, True)


cdef inline void _fill(
    Hoeffding self, const Chunk* chunk, double* variances, bint with_moments
) noexcept nogil:
    """With the moments, the chunk's scratch gets each pair's n."""
    cdef Py_ssize_t h = chunk.h, n_actions = self.table.n_actions, tile, a, i, at = 0
    cdef const double* ahead = values_ahead(self.table, h)
    cdef double floor = floor_ahead(self.table, h), ceiling = ceiling_ahead(self.table, h)
    cdef double beta = self.beta, untried = self.lift
    cdef bint prior = self.prior
    cdef Lanes total, width, share, bonus, prior_value, n, squares, value, weighted
    cdef const double* summary
    cdef const int32_t* bounds
    cdef const Slice* slices
    if prior:
        untried = self.table.ceilings[h] - self.table.floors[h]
    for tile in range(chunk.first, chunk.stop):
        bounds = bounds_of(block_at(self, h, tile))
        slices = self.slices + block_at(self, h, tile).start
        summary = tile_at(self.summary, h, tile)
        for a in range(n_actions):
            total = n = squares = splat(0)
            for i in range(bounds[a], bounds[a + 1]):
                value = gather(ahead, slices[i].successors) - floor
                weighted = load(slices[i].counts) * value
                total, squares = total + weighted, squares + weighted * value
                n = n + load(slices[i].counts)
            if with_moments:
                share = splat(1) / maximum(n, splat(1))
                store(chunk.scratch + at, n)
                store(variances + at, positive(squares - total * total * share) * share)
            width = load(summary + a * LANES)
            share, prior_value = width * width, splat(floor)
            if prior:
                prior_value = load(summary + (n_actions + a) * LANES) * (ceiling - self.top)
                prior_value = self.top + prior_value
            bonus = hoeffding_bonus(beta, self.lam, width, prior_value - floor)
            store(chunk.mean + at, floor + total * share)
            store(chunk.bonus + at, if_above(width, splat(0), bonus, splat(untried)))
            at += LANES
