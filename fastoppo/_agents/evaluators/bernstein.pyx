"""`CountOPPO`'s default evaluator: the mean next value, with the bonus of `hope.pxd`.

A backup reads only the row's own successors, so it can be done for one state at a time.
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport int32_t

from fastoppo._agents.evaluators.counts cimport Counts, Slice, block_at, bounds_of, fetch_ahead
from fastoppo._agents.evaluators.evaluator cimport ALL, Chunk
from fastoppo._agents.hope cimport Hope, Mood, optimism
from fastoppo._agents.tables.episode cimport Episode
from fastoppo._agents.tables.table cimport (
    Table,
    after,
    ceiling_ahead,
    choices_at,
    row_at,
    step_at,
    tile_at,
    values_ahead,
)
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

from fastoppo._agents.rewards.estimated import Hopeful
from fastoppo._support import checks

cdef enum:  # a row's summary: N and ln(N/A), then ln n for each action
    _VISITS, _LOG_EVEN_SHARE, _LOG_TRIES
    _LONG_LIST = 4  # successors, after which a row is worth a branch that is hard to guess


cdef class Bernstein(Counts):
    cdef Hope hope
    cdef double payments  # the most steps of one episode that have paid more than 0

    def __init__(self, Table table, double lam):
        Counts.__init__(self, table, lam, table.layers, _LOG_TRIES + table.n_actions)
        self.hope = Hope(table, lam, table._bounds[1])

    def estimator(self, Py_ssize_t layers, bint as_modelled):
        return Hopeful(self.table, layers, self.lam)

    def expect_rewards(self, table):
        """Until the reward changes, hope goes by what it has to offer, however wide the range."""
        self.table.tighten(np.broadcast_to(table.max(axis=(1, 2)), self.table.depth))

    cdef double untried(self, Py_ssize_t h) noexcept nogil:
        return min(self.hope.worth[after(h)], ceiling_ahead(self.table, h))

    cdef void summarise(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, double tries, double added
    ) noexcept nogil:
        cdef double* summary = row_at(self.summary, h, slot)
        summary[_VISITS * LANES] += added
        summary[_LOG_EVEN_SHARE * LANES] = log(
            summary[_VISITS * LANES] / choices_at(self.table, h, slot)
        )
        summary[(_LOG_TRIES + action) * LANES] = log(tries)

    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil:
        cdef double edges = self.edges, tries = self.add(
            step_at(self.table, t), episode.slots[t], episode.actions[t], episode.slots[t + 1], 1
        )
        self.hope.count(tries, self.edges > edges)
        return 1 / (tries - 1 + self.lam)

    cdef double digest(self, Episode episode) noexcept nogil:
        """Note the return from each step on. One that was cut short goes on as is typical."""
        cdef Py_ssize_t t, h = step_at(self.table, episode.length)
        cdef double payments = 0, earned = 0 if episode.terminated else self.hope.typical[h]
        if episode.terminated:
            for t in range(episode.length, self.table.depth):
                self.hope.remember(t, 0)
        for t in range(episode.length - 1, -1, -1):
            h = step_at(self.table, t)
            earned = self.table.pay[h] * episode.rewards[t] + self.table.carry * earned
            payments += episode.rewards[t] > 0
            if t == h:
                self.hope.remember(h, earned)
        if self.table.endless:
            self.hope.typical[after(0)] = self.hope.typical[0]
        self.payments = max(self.payments, payments)
        return 1

    cdef void renew(self) noexcept nogil:
        """A task is taken to pay no more often than it has yet, and with effort once more."""
        cdef Py_ssize_t h
        cdef double most = self.table.peak * (self.payments + self.hope.mood.x[3] * self.hope.mood.effort)
        for h in range(self.table.depth + 1):
            self.hope.top[h] = self.table.ceilings[h]
            if self.payments:
                self.hope.top[h] = min(self.hope.top[h], self.table.pay[h] * most)
        self.hope.renew()

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        _estimate(self, chunk)

    def state(self):
        return {**Counts.state(self), "hope": self.hope.state(), "payments": self.payments}

    def restore(self, state):
        Counts.restore(self, state)
        self.hope.restore(state["hope"])
        self.payments = checks.real("payments", state["payments"], 0)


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
    cdef const double* ahead = values_ahead(self.table, h)
    cdef Mood mood = self.hope.mood
    cdef Lanes zero = splat(0), ceiling = splat(ceiling_ahead(self.table, h))
    cdef Lanes worth = splat(self.untried(h)), top = splat(self.hope.top[after(h)])
    cdef Lanes origin, n, count, step, total, squares, share, mean, neglect, bonus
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
            mean, bonus = worth, zero
            if bounds[a] < bounds[a + 1]:
                origin, n = _next(ahead, slices + bounds[a], lane), load(slices[bounds[a]].counts)
                total = squares = zero
                for i in range(bounds[a] + 1, bounds[a + 1]):
                    count = load(slices[i].counts)
                    if lane != ALL and i > bounds[a] + _LONG_LIST and not slices[i].counts[lane]:
                        break
                    step = if_above(count, zero, _next(ahead, slices + i, lane) - origin, zero)
                    n, total = n + count, total + count * step
                    squares = squares + count * step * step
                share = splat(1) / maximum(n, splat(1))
                step = total * share
                mean = if_above(n, zero, origin + step, worth)
                neglect = positive(
                    load(summary + _LOG_EVEN_SHARE * LANES)
                    - load(summary + (_LOG_TRIES + a) * LANES)
                )
                bonus = optimism(
                    &mood, n, positive(squares * share - step * step), neglect, worth - mean,
                    top - mean,
                )
                bonus = if_above(n, zero, positive(minimum(bonus, ceiling - mean)), zero)
                mean = mean - mood.x[7] * mood.surprise * positive(mean - worth) / (n + 1.0)
            store(chunk.mean + at, mean)
            store(chunk.bonus + at, bonus)
            at += LANES
