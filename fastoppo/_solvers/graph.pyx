"""Searches backward along a stationary model's transitions."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

from fastoppo._core.dynamics cimport Dynamics, Row, outcomes
from fastoppo._native.arrays cimport data, flags, integers

from fastoppo._support import checks, memory


cdef class Predecessors:
    """For each state, the pairs that can lead to it."""

    cdef object _starts, _pairs
    cdef int64_t* starts
    cdef int32_t* pairs
    cdef Py_ssize_t n_states, n_actions

    def __init__(self, Dynamics dynamics):
        self.n_states, self.n_actions = dynamics.n_states, dynamics.n_actions
        cdef Py_ssize_t pair, i, state, n_pairs = self.n_states * self.n_actions
        cdef Row row
        checks.integer("pairs", n_pairs, high=2**31 - 1)
        memory.require(dynamics.transitions.size / 2 + self.n_states, "The reversed transitions")
        self._starts = np.zeros(self.n_states + 1, np.int64)
        self.starts = integers(self._starts)
        for pair in range(n_pairs):
            row = outcomes(dynamics.moves, pair)
            for i in range(row.n):
                self.starts[row.base + row.successors[i]] += row.probabilities[i] > 0
        self._pairs = np.empty(self._starts.cumsum(out=self._starts)[-1], np.int32)
        self.pairs = <int32_t*>data(self._pairs)
        for pair in range(n_pairs - 1, -1, -1):
            row = outcomes(dynamics.moves, pair)
            for i in range(row.n):
                if row.probabilities[i] > 0:
                    state = row.base + row.successors[i]
                    self.starts[state] -= 1
                    self.pairs[self.starts[state]] = <int32_t>pair

    def search(self, seeds, allowed=None, bint singly=False):
        """Breadth-first from the seeds, all at once or `singly`, through the (S, A) allowed pairs.

        Returns the states in the order found, and for each state an action that can bring it
        nearer to a seed. That is −1 at a seed, and at a state that was not found.
        """
        seeds = np.ascontiguousarray(seeds, np.int64)
        allowed = None if allowed is None else np.ascontiguousarray(allowed, bool)
        arrays = np.empty(self.n_states, np.int32), np.full(self.n_states, -1, np.int32)
        marks = np.zeros(self.n_states, bool)
        cdef int32_t* order = <int32_t*>data(arrays[0])
        cdef int32_t* actions = <int32_t*>data(arrays[1])
        cdef const uint8_t* usable = flags(allowed)
        cdef uint8_t* found = flags(marks)
        cdef Py_ssize_t number, i, state, done = 0, n = 0, n_seeds = len(seeds)
        cdef int32_t pair, n_actions = <int32_t>self.n_actions
        for number in range(n_seeds):
            state = integers(seeds)[number]
            if not found[state]:
                order[n], found[state], n = <int32_t>state, True, n + 1
            while done < n and (singly or number == n_seeds - 1):
                for i in range(self.starts[order[done]], self.starts[order[done] + 1]):
                    pair = self.pairs[i]
                    state = pair // n_actions
                    if not found[state] and (not usable or usable[pair]):
                        order[n], found[state], n = <int32_t>state, True, n + 1
                        actions[state] = pair % n_actions
                done += 1
        return arrays[0][:n], arrays[1]

    def confine(self, allowed):
        """Those of the (S, A) allowed pairs that never lead to a state which has none of them."""
        kept = np.array(allowed, bool, order="C")
        counts = kept @ np.ones(self.n_actions, np.int64)
        lost = np.flatnonzero(counts == 0)
        stack = np.resize(lost.astype(np.int64), self.n_states)
        cdef int64_t* left = integers(counts)
        cdef int64_t* pending = integers(stack)
        cdef uint8_t* usable = flags(kept)
        cdef Py_ssize_t i, state, source, n = len(lost)
        while n:
            n -= 1
            state = pending[n]
            for i in range(self.starts[state], self.starts[state + 1]):
                if usable[self.pairs[i]]:
                    usable[self.pairs[i]], source = False, self.pairs[i] // self.n_actions
                    left[source] -= 1
                    if not left[source]:
                        pending[n], n = source, n + 1
        return kept
