"""What the steps so far have shown of the events.

A step splits the events into *cells* that it can tell apart, and shows which cell came true. A cell
of several events is a censored observation: when stock sells out, demand was at least the stock.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memset

from fastoppo._core.dynamics cimport Row, outcomes
from fastoppo._native.arrays cimport data, doubles

from fastoppo._engine.bonuses.confidence import PartitionSets
from fastoppo._engine.estimation.cells import Cells
from fastoppo._support import memory, stored


cdef class Observations:
    def __init__(self, Matching matching):
        self.matching, self.steps = matching, np.zeros(len(matching.features.laws))
        self.n_laws = len(self.steps)
        self.cells = RowIndex(1 + (matching.n_events + 31) // 32, np.uint32)
        self._work = np.zeros((2 + self.cells.words) * matching.n_events + 1, np.uint32)
        self.firsts, self.law_steps = <int32_t*>data(self._work), doubles(self.steps)
        self.rows, self._counts = <uint32_t*>self.firsts + matching.n_events, np.zeros((0, 2))
        self.partition = <int32_t*>self.rows + self.cells.words * matching.n_events
        self.partitions = RowIndex(1 + matching.n_events, np.int32)
        self._tallies = np.zeros((0, matching.n_events))

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil:
        cdef Py_ssize_t needed = self.cells.size + _most_new(self, steps)
        if not self.counts or needed > self.cells.capacity:
            return True
        return self.partitions.size + steps > self.partitions.capacity

    def grow(self, Py_ssize_t steps):
        self._reserve_partitions(steps)
        self._reserve(_most_new(self, steps))

    def _reserve_partitions(self, Py_ssize_t more):
        room = 2 * max(self.partitions.capacity, self.partitions.size + more)
        memory.require(room * self.matching.n_events, "The partitions of the events")
        tallies = memory.enlarged(self._tallies[: self.partitions.size], 0, room)
        self._tallies, self.tallies = tallies, doubles(tallies)
        self.partitions.reserve(more)

    def _reserve(self, Py_ssize_t more):
        counts = memory.enlarged(
            self._counts[: self.cells.size], 0, 2 * max(self.cells.capacity, self.cells.size + more)
        )
        self._counts, self.counts = counts, doubles(counts)
        self.cells.reserve(more)

    cdef double add(self, Episode episode, Py_ssize_t t, bint paid) noexcept nogil:
        cdef Py_ssize_t pair = episode.states[t] * self.matching.n_actions + episode.actions[t]
        cdef Py_ssize_t law = self.matching.moves.pairs[pair].law, number, cell
        cdef Row row = outcomes(self.matching.moves, pair)
        cdef Py_ssize_t n = _divide(self, episode, t, paid, row, law)
        if not n:
            return 0
        for cell in range(n):
            number = self.cells.enter(self.rows + cell * self.cells.words)
            self.counts[2 * number] += self.matching.fits[self.firsts[cell]]
            self.counts[2 * number + 1] += 1
        if self.matching.blanks:  # a blank may depend on the outcome, which the sets do not allow
            self.matching.hidden = self.matching.blanks
            n, self.matching.hidden = _divide(self, episode, t, paid, row, law), 0
        _tally(self, n)
        self.law_steps[law] += 1
        return self.law_steps[law]

    cdef void fade(self, double kept) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(2 * self.cells.size):
            self.counts[i] *= kept
        for i in range(self.n_laws):
            self.law_steps[i] *= kept

    def collect(self):
        shape = len(self.steps), self.matching.n_events
        return Cells.of(self.cells.rows, self._counts[: self.cells.size], shape)

    def confidence_sets(self, double level, tallies=None):
        """From all observations, or from the `tallies` of an earlier call.

        A step's partition depends on its pair and on what was recorded of it, and the failure
        probability is shared among all those.
        """
        if tallies is None:
            tallies = self._tallies[: self.partitions.size].copy()
        level += np.log(self.matching.features._available.size * 2.0**(3 + self.matching.n_metrics))
        return PartitionSets(self.partitions.rows[: len(tallies)], tallies, self.n_laws, level)

    def state(self):
        counts = self._counts[: self.cells.size]
        tallies = self._tallies[: self.partitions.size]
        partitions = {"partitions": self.partitions.rows, "tallies": tallies}
        return {"cells": self.cells.rows, "counts": counts, "steps": self.steps, **partitions}

    def restore(self, state):
        rows = stored.integers(state, "cells", None, self.cells.words, high=2**32 - 1)
        if (rows[:, 0] >= len(self.steps)).any() or not rows[:, 1:].any(axis=1).all():
            raise ValueError("cells: one has no event, or a law that is out of range")
        self._reserve(len(rows))
        self._counts[self.cells.numbers(rows)] = stored.floats(state, "counts", len(rows), 2, low=0)
        self.steps[:] = stored.floats(state, "steps", len(self.steps), low=0)
        n = self.matching.n_events
        rows = stored.integers(state, "partitions", None, 1 + n)
        tallies = stored.floats(state, "tallies", len(rows), n, low=0)
        valid = (rows[:, 0] < self.n_laws).all() and (rows[:, 1:] <= np.arange(n)).all()
        if not (valid and tallies.any(axis=1).all()):
            raise ValueError("partitions: one has no observation, or an index that is out of range")
        self._reserve_partitions(len(rows))
        self._tallies[self.partitions.numbers(rows)] = tallies


cdef Py_ssize_t _divide(
    Observations self, Episode episode, Py_ssize_t t, bint paid, Row row, Py_ssize_t law
) noexcept nogil:
    """Find the step's cells. Returns how many there are, or 0 if it tells nothing."""
    if self.matching.match(episode, t, paid) == row.n:
        return 0
    cdef Py_ssize_t event, cell, words = self.cells.words
    cdef Py_ssize_t n = self.matching.divide(episode, t, paid, self.partition + 1, self.firsts)
    memset(self.rows, 0, n * words * sizeof(uint32_t))
    self.partition[0] = <int32_t>law
    for event in range(row.n):
        cell = self.partition[1 + event]
        self.rows[cell * words] = <uint32_t>law
        self.rows[cell * words + 1 + event // 32] |= <uint32_t>1 << event % 32
        self.partition[1 + event] = self.firsts[cell]
    return n


cdef void _tally(Observations self, Py_ssize_t n_cells) noexcept nogil:
    """Count the step in hand for its partition."""
    cdef Py_ssize_t cell
    self.partition_steps = 0 if n_cells else INFINITY
    if not n_cells:
        return
    cdef Py_ssize_t number = self.partitions.enter(self.partition)
    cdef double* tally = self.tallies + number * self.matching.n_events
    for cell in range(n_cells):
        tally[self.firsts[cell]] += self.matching.fits[self.firsts[cell]]
        self.partition_steps += tally[self.firsts[cell]]


cdef inline Py_ssize_t _most_new(Observations self, Py_ssize_t steps) noexcept nogil:
    """A law has E cells of one event, and a step at most E/2 cells of several."""
    cdef Py_ssize_t n = self.matching.n_events
    return min(steps, self.n_laws) * n + steps * (n // 2)
