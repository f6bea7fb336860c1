"""The memory and the threads that `Algorithm` runs on, and the other ways to apply its backup: to
one row, in place, or until V has settled. Each worker has `scratch_size` numbers."""

import numpy as np

from cpython.exc cimport PyErr_SetInterrupt
from libc.math cimport INFINITY
from libc.string cimport memcpy

from fastoppo._engine.algorithm cimport back_up
from fastoppo._engine.evaluators.evaluator cimport ALL, BaseEvaluator, Chunk
from fastoppo._engine.rewards.rewards cimport Rewards
from fastoppo._engine.rules.rule cimport NOTES, Rule, spare_size, spare_tile, tiles_at
from fastoppo._engine.tables.table cimport Table, hedges, row_at, size, tile_at, tiles
from fastoppo._native.arrays cimport doubles
from fastoppo._native.lanes cimport LANES
from fastoppo._native.pool cimport WORTH_SHARING, parallel, workers_for

from fastoppo._engine import defaults
from fastoppo._support import memory

cdef extern from "Python.h":
    bint PyOS_InterruptOccurred()

cdef enum:
    _WORTH_STOPPING = 100_000_000  # nanoseconds of a sweep
    _STAGGER = 88  # numbers that keep a chunk's arrays from lying whole pages apart
    _ARRAYS = 5  # of a chunk: its mean, bonus and slack, and Q and the policy if the table has none

cdef double _SETTLED = defaults.SETTLED, _PAIR_COST = defaults.PAIR_COST
cdef Py_ssize_t _MOST_PASSES = defaults.MOST_PASSES


cdef struct StepJob:
    void* backups
    Py_ssize_t h
    double weight


cdef class Backups(Algorithm):
    def __init__(self, BaseEvaluator evaluator, Rule rule, Rewards rewards):
        self.table, self.evaluator = evaluator.table, evaluator
        self.rule, self.rewards = rule, rewards
        self.chunk_tiles = self.table.chunk_size() // (self.table.n_actions * LANES)
        self.chunk_size = self.table.chunk_size() + _STAGGER
        own = max(self.chunk_tiles * NOTES * LANES, spare_size(self.table.n_actions))
        needed = _spare_offset(self) + own
        self.scratch_size = (needed + 7) // 8 * 8
        self._zeros = memory.zeros((self.chunk_size,))
        self.zeros = doubles(self._zeros)
        self.use_threads(False)

    cpdef use_threads(self, bint surely):
        """Settle how many threads sweeps may use: if they are large now, or `surely` may get so."""
        cdef int workers = workers_for(
            2 * WORTH_SHARING if surely else self.cost() / self.table.depth
        )
        if self._scratch is None or workers > len(self._scratch):
            self._scratch = memory.zeros((workers, self.scratch_size))
            self.scratch = doubles(self._scratch)
        self.evaluator.workers = workers

    cdef double cost(self) noexcept nogil:
        """Roughly the nanoseconds of a sweep."""
        return _PAIR_COST * _rows(self.table) * self.table.n_actions + self.evaluator.cost()

    cdef void back_up_step(self, Py_ssize_t h, double weight) noexcept nogil:
        """No chunk reads what another writes, so threads can share them."""
        cdef StepJob job = StepJob(<void*>self, h, weight)
        if tiles(self.table, h) <= self.chunk_tiles:
            _back_up_numbered(self, h, 0, 0, weight)
            return
        cdef double cost = self.cost() / max(_rows(self.table), 1) * size(self.table, h)
        parallel(_back_up_task, &job, _chunks(self, h), self.evaluator.workers, cost)

    cdef bint must_stop(self) noexcept nogil:
        if self.may_stop and _is_interrupted():
            self.unfinished = True
        return self.unfinished or self.evaluator.failed

    cdef void sweep_in_place(self, double weight) noexcept nogil:
        """Without a horizon, each chunk reads what those before it wrote, so a value travels far
        in one pass. That takes one thread. The direction alternates with the episodes."""
        cdef Py_ssize_t i, n = _chunks(self, 0)
        if not self.table.infinite_horizon:
            self.sweep(weight)
            return
        self.begin_sweep()
        for i in range(n):
            _back_up_numbered(self, 0, i if self.table.episodes % 2 else n - 1 - i, 0, weight)
        self.end_sweep()

    cdef void settle(self, double weight) noexcept nogil:
        """Sweep until V is settled, which with a horizon is once. Ctrl-C stops a long sweep, if the
        rule keeps no sums that a second one would add to."""
        cdef bint sums = self.table.scores.layers or hedges(self.table)
        self.begin_sweep()
        _settle(self, weight, not sums and self.cost() > _WORTH_STOPPING)

    cpdef void finish(self) noexcept:
        if self.unfinished:
            self.unfinished = False
            with nogil:
                _settle(self, 1, False)

    cdef void one_row(self, Py_ssize_t h, Py_ssize_t slot, double weight) noexcept nogil:
        """The scores stay as they are: this Q counts only until the next backup of the row."""
        cdef Py_ssize_t a, lane = <size_t>slot % <size_t>LANES
        self.rewards.refresh_row(h, slot)
        cdef Py_ssize_t number = <size_t>slot // <size_t>LANES
        cdef Tiles tile = _work_out(self, h, number, lane, weight, self.scratch)
        cdef double* q = row_at(self.table.q, h, slot)
        cdef double* policy = row_at(self.table.policy, h, slot)
        if self.table.q.layers:
            for a in range(self.table.n_actions):
                q[a * LANES] = tile.q[a * LANES + lane]
                policy[a * LANES] = tile.policy[a * LANES + lane]
        row_at(self.table.values, h, slot)[0] = tile.values[lane]

    cdef Tiles work_out(
        self, Py_ssize_t h, Py_ssize_t tile, Py_ssize_t lane, double weight, double* scratch
    ) noexcept nogil:
        return _work_out(self, h, tile, lane, weight, scratch)

    cdef Tiles worked_out(self, double* scratch) noexcept nogil:
        return spare_tile(scratch + _spare_offset(self), self.table.n_actions)

    def expected(self, Py_ssize_t h, v, double side=0):
        """The evaluator's (S, A) mean of some other V ahead of step h, on a complete table.

        With a `side` of 1 its bonus is added, and with −1 subtracted.
        """
        cdef Table table = self.table
        cdef Py_ssize_t number, i, n = table.n_actions * LANES
        cdef Chunk chunk
        means = np.empty((tiles(table, h), table.n_actions, LANES))
        cdef double* out = doubles(means)
        own = table.swap_ahead(h, v)
        with nogil:
            self.evaluator.side = side or 1
            self.evaluator.prepare(h)
            for number in range(_chunks(self, h)):
                chunk = _numbered_chunk(self, h, number, 0)
                self.evaluator.estimate(&chunk)
                for i in range((chunk.stop - chunk.first) * n):
                    out[chunk.first * n + i] = chunk.mean[i] + side * chunk.bonus[i]
            self.evaluator.side = 1
        table.swap_ahead(h, own)
        if table.episodes:
            self.evaluator.prepare(h)
        return means.swapaxes(1, 2).reshape(-1, table.n_actions)[: table.n_states]


cdef inline Py_ssize_t _spare_offset(Backups self) noexcept nogil:
    """Where a worker's spare tile starts: after the chunk's arrays and the evaluator's own."""
    return _ARRAYS * self.chunk_size + (self.evaluator.scratch_size + 7) // 8 * 8


cdef inline double _rows(Table table) noexcept nogil:
    """How many a sweep backs up."""
    return <double>table.rows * table.depth / table.layers


cdef inline Py_ssize_t _chunks(Backups self, Py_ssize_t h) noexcept nogil:
    return (tiles(self.table, h) + self.chunk_tiles - 1) // self.chunk_tiles


cdef void _settle(Backups self, double weight, bint may_stop) noexcept nogil:
    cdef Py_ssize_t _
    self.may_stop = may_stop
    if self.table.infinite_horizon:
        for _ in range(_MOST_PASSES * self.table.length):
            self.backward_pass(0)
            if self.unfinished or _has_settled(self.table):
                break
    if not self.unfinished:
        self.backward_pass(weight)
    if not self.unfinished:
        self.end_sweep()
    self.may_stop = False


cdef bint _is_interrupted() noexcept with gil:
    """Whether Ctrl-C was pressed. No handler runs here: Python still gets the signal later."""
    if not PyOS_InterruptOccurred():
        return False
    PyErr_SetInterrupt()
    return True


cdef bint _has_settled(Table table) noexcept nogil:
    """By MacQueen's bounds on a pass's change. If so, V moves to their middle."""
    cdef double* new = tile_at(table.values, 0, 0)
    cdef const double* old = tile_at(table.values, 1, 0)
    cdef double least = INFINITY, most = -INFINITY, bottom = INFINITY, top = -INFINITY
    cdef double reach = table.carry / (1 - table.carry)
    cdef Py_ssize_t slot
    for slot in range(size(table, 0)):
        least, most = min(least, new[slot] - old[slot]), max(most, new[slot] - old[slot])
        bottom, top = min(bottom, new[slot]), max(top, new[slot])
    if reach * (most - least) > _SETTLED * (top - bottom):
        return False
    for slot in range(size(table, 0)):
        new[slot] += reach * (least + most) / 2
    return True


cdef inline Chunk _chunk(
    Backups self, Py_ssize_t h, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t lane, double* scratch
) noexcept nogil:
    cdef const double* rewards = self.zeros
    if self.table.rewards.layers:
        rewards = tile_at(self.table.rewards, h, first)
    return Chunk(
        h, first, stop, lane, rewards, scratch, scratch + self.chunk_size,
        scratch + _ARRAYS * self.chunk_size, NULL, scratch + (_ARRAYS - 1) * self.chunk_size,
    )


cdef inline Chunk _numbered_chunk(
    Backups self, Py_ssize_t h, Py_ssize_t number, int worker
) noexcept nogil:
    cdef Py_ssize_t first = number * self.chunk_tiles
    cdef Py_ssize_t stop = min(first + self.chunk_tiles, tiles(self.table, h))
    return _chunk(self, h, first, stop, ALL, self.scratch + worker * self.scratch_size)


cdef void _back_up_task(void* context, Py_ssize_t number, int worker) noexcept nogil:
    cdef StepJob* job = <StepJob*>context
    _back_up_numbered(<Backups>job.backups, job.h, number, worker, job.weight)


cdef inline void _back_up_numbered(
    Backups self, Py_ssize_t h, Py_ssize_t number, int worker, double weight
) noexcept nogil:
    cdef Chunk chunk = _numbered_chunk(self, h, number, worker)
    cdef Tiles rows = tiles_at(
        self.table, h, chunk.first, chunk.stop - chunk.first, weight, chunk.scratch
    )
    if not self.table.q.layers:
        rows.q, rows.policy = chunk.bonus + self.chunk_size, chunk.bonus + 2 * self.chunk_size
    back_up(self, &chunk, &rows)


cdef inline Tiles _work_out(
    Backups self, Py_ssize_t h, Py_ssize_t number, Py_ssize_t lane, double weight, double* scratch
) noexcept nogil:
    cdef Py_ssize_t n_bytes = self.table.n_actions * LANES * sizeof(double)
    cdef Chunk chunk = _chunk(self, h, number, number + 1, lane, scratch)
    cdef Tiles tile = spare_tile(scratch + _spare_offset(self), self.table.n_actions)
    tile.weight, tile.log_mask = weight, tile_at(self.table.log_mask, h, number)
    if self.table.scores.layers:
        memcpy(tile.scores, tile_at(self.table.scores, h, number), n_bytes)
    if hedges(self.table):
        memcpy(
            tile.experts, tile_at(self.table.experts, h, number),
            self.table.experts.tile_stride * sizeof(double),
        )
    if self.table.policy.layers:
        memcpy(tile.policy, tile_at(self.table.policy, h, number), n_bytes)
    back_up(self, &chunk, &tile)
    return tile
