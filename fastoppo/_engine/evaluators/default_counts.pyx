"""`CountOPPO`'s default evaluator: the mean next value, with the bonus of `bonuses/counts.pxd`.

A backup reads only the row's own successors, so it can be done for one state at a time.
"""

import numpy as np

from libc.math cimport INFINITY, log, pow, rint
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from fastoppo._engine.evaluators.counts cimport (
    Counts,
    Slice,
    block_at,
    bounds_of,
    fetch_ahead,
)
from fastoppo._engine.evaluators.evaluator cimport ALL, Chunk
from fastoppo._engine.bonuses.counts cimport count_bonus
from fastoppo._engine.bonuses.stats cimport BonusParams, BonusStats
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport (
    Table,
    after,
    ceiling_ahead,
    choices_at,
    hedges,
    row_at,
    size,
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

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Nested, Number

cdef enum:  # a row's summary: N and ln(N/A), then ln n for each action
    _VISITS, _LOG_EVEN_SHARE, _LOG_TRIES
    _LONG_LIST = 4  # successors, after which a row is worth an unpredictable branch


cdef class DefaultCounts(Counts):
    cdef readonly BonusStats stats
    cdef public double payments  # the most positive rewards that one episode has had
    cdef double temperature_scale

    stored_fields = {"stats": Nested(), "payments": Number()}

    def __init__(self, Table table, double lam):
        Counts.__init__(self, table, lam, table.layers, _LOG_TRIES + table.n_actions)
        self.stats, self.default_bonus = BonusStats(table, lam, table._bounds[1]), True
        self.temperature_scale = defaults.TEMPERATURE_SCALE

    def expect_rewards(self, table):
        """Until the reward changes, optimism goes by what it offers, however wide the range."""
        self.table.tighten(np.broadcast_to(table.max(axis=(1, 2)), self.table.depth))

    cdef double untried(self, Py_ssize_t h) noexcept nogil:
        return min(self.stats.initial_value[after(h)], ceiling_ahead(self.table, h))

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
        cdef double edges = self.edges, leverage = Counts.fit(self, episode, t, scratch)
        if leverage:
            self.stats.count(rint(1 / leverage - self.lam) + 1, self.edges > edges)
        return leverage

    cdef double end_episode(self, Episode episode) noexcept nogil:
        """Note the return from each step on. One that was cut short goes on as is typical, and
        might have paid at every step. Without a horizon, it goes on as it has gone."""
        cdef Py_ssize_t t, h = step_at(self.table, episode.length)
        cdef double payments = 0, earned = 0, never = -INFINITY
        if episode.terminated:
            for t in range(episode.length, self.table.depth):
                self.stats.remember(t, 0, 0)
        elif not self.table.infinite_horizon:
            earned, payments = self.stats.typical[h], self.table.depth - h
        for t in range(episode.length - 1, -1, -1):
            h = step_at(self.table, t)
            earned = self.table.pay[h] * episode.rewards[t] + self.table.carry * earned
            payments += episode.rewards[t] > 0
            if not self.table.infinite_horizon:
                self.stats.remember(h, earned, never if self.table.varied else earned)
        self.payments = max(self.payments, payments)
        if self.table.infinite_horizon:
            earned /= 1 if episode.terminated else 1 - pow(self.table.carry, episode.length)
            self.stats.remember(after(0), earned, earned)
            if not self.table.episodes:  # values that start at the ceiling would take long to fall
                self.begin_sweep()
                for t in range(size(self.table, 0)):
                    row_at(self.table.values, 0, t)[0] = self.untried(0)
        # Once rewards change, the best return was that of a good table, and not of a good move.
        if self.table.varied and (self.table.infinite_horizon or not hedges(self.table)):
            memcpy(self.stats.best, self.stats.typical, self.stats.n_levels * sizeof(double))
        return 1

    cdef void begin_sweep(self) noexcept nogil:
        """An untried pair's value allows for up to one more positive reward than t does."""
        cdef Py_ssize_t h
        cdef double more = self.stats.optimism_weight() + self.stats.extra_payments()
        for h in range(self.table.depth + 1):
            self.stats.top[h] = _ceiling(self, h, more)
        if self.table.layers == 1:  # or else a step lacks the states that only others have met
            for h in range(self.table.depth):
                _cap_best(self, h)
        self.stats.begin_sweep()

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        """Where V follows each new reward, an unseen successor may be the best state under it."""
        cdef const double* ahead = values_ahead(self.table, h)
        cdef Py_ssize_t slot
        if hedges(self.table) and after(h) < self.table.depth:
            self.stats.best[after(h)] = ahead[0]
            for slot in range(size(self.table, after(h))):
                self.stats.best[after(h)] = max(self.stats.best[after(h)], ahead[slot])

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        _estimate(self, chunk)
        if self.table.infinite_horizon:
            _without_horizon(self, chunk)


cdef void _cap_best(DefaultCounts self, Py_ssize_t h) noexcept nogil:
    """A return above every state's value was luck: no hidden successor would bring it."""
    cdef const double* values = tile_at(self.table.values, h, 0)
    cdef Py_ssize_t slot, level = after(h) if self.table.infinite_horizon else h
    cdef double most = self.stats.typical[level]
    for slot in range(size(self.table, h)):
        most = max(most, values[slot])
    self.stats.best[level] = min(self.stats.best[level], most)


cdef inline double _ceiling(DefaultCounts self, Py_ssize_t h, double more) noexcept nogil:
    """The greatest return with as many positive rewards as any episode has had, and `more`. So a
    goal that ends the task does not promise its reward at every step."""
    cdef double payments = self.payments + more
    if not self.table.infinite_horizon:
        payments = min(payments, self.table.depth - h)
    cdef double most = self.table.pay[h] * self.table.peak * payments
    return min(self.table.ceilings[h], most) if self.payments else self.table.ceilings[h]


cdef vectorised _estimate(DefaultCounts self, const Chunk* chunk) noexcept nogil:
    if chunk.lane == ALL:
        _estimate_lanes(self, chunk, ALL)
    else:
        _estimate_lanes(self, chunk, <size_t>chunk.lane % <size_t>LANES)


cdef vectorised _without_horizon(DefaultCounts self, Chunk* chunk) noexcept nogil:
    """With no step to say what is typical at a state, an untried action there is taken to lead as
    far as the best tried one, if that is further.

    And a policy that serves all steps would circle through one untried pair for a whole episode. So
    at a state with few visits, the optimism that a step's delay costs is insignificant.
    """
    cdef double initial_value = self.untried(0)
    cdef double optimism = initial_value - min(self.stats.typical[after(0)], initial_value)
    cdef double slack = self.temperature_scale * (1 - self.table.carry) * optimism
    cdef Py_ssize_t i, j, n = self.table.n_actions
    cdef Lanes best, mean, visits
    for i in range(chunk.stop - chunk.first):
        best = splat(initial_value)
        for j in range(i * n, (i + 1) * n):
            best = maximum(load(chunk.mean + j * LANES) + load(chunk.bonus + j * LANES), best)
        for j in range(i * n, (i + 1) * n):
            mean = load(chunk.mean + j * LANES)
            mean = if_above(load(chunk.spare + j * LANES), splat(0), mean, best)
            store(chunk.mean + j * LANES, mean)
        visits = load(tile_at(self.summary, 0, chunk.first + i) + _VISITS * LANES)
        store(chunk.spare + i * LANES, splat(slack) / (visits + 1.0))
    chunk.slack = chunk.spare


cdef inline Lanes _next(const double* ahead, const Slice* edges, Py_ssize_t lane) noexcept nogil:
    return gather(ahead, edges.successors) if lane == ALL else splat(ahead[edges.successors[lane]])


cdef inline void _estimate_lanes(
    DefaultCounts self, const Chunk* chunk, Py_ssize_t lane
) noexcept nogil:
    """Values are taken relative to a pair's first successor, so that no offset costs precision.

    It leaves each pair's n in the chunk's spare numbers.
    """
    cdef Py_ssize_t h = chunk.h, n_actions = self.table.n_actions, tile, a, i, at = 0
    cdef const double* ahead = values_ahead(self.table, h)
    cdef BonusParams params = self.stats.params
    cdef Lanes zero = splat(0), initial_value = splat(self.untried(h))
    cdef double limit = min(self.stats.top[after(h)], ceiling_ahead(self.table, h))
    cdef Lanes top = splat(min(_ceiling(self, after(h), params.extra_payments), limit))
    cdef Lanes likely = minimum(splat(self.stats.best[after(h)]), initial_value)
    cdef Lanes origin, n, count, step, total, squares, share, mean, log_visit_ratio, bonus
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
            mean, bonus, n = initial_value, zero, zero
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
                mean = if_above(n, zero, origin + step, initial_value)
                log_visit_ratio = positive(
                    maximum(load(summary + _LOG_EVEN_SHARE * LANES), splat(params.log_even_share))
                    - load(summary + (_LOG_TRIES + a) * LANES)
                )
                bonus = count_bonus(
                    &params, n, positive(squares * share - step * step), log_visit_ratio,
                    likely - mean,
                    top - mean,
                )
                bonus = if_above(n, zero, positive(minimum(bonus, top - mean)), zero)
            store(chunk.mean + at, mean)
            store(chunk.bonus + at, bonus)
            store(chunk.spare + at, n)
            at += LANES
