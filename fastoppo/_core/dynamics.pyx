"""An MDP's dynamics, as compiled code reads them."""

import numpy as np
import scipy.sparse as sp

from libc.math cimport INFINITY

from fastoppo._native.arrays cimport data, doubles, flags, integers

from fastoppo._core.spec import check_available
from fastoppo._support import checks

cdef object _Generator = np.random.Generator


cdef Moves moves_of(transitions):
    cdef Moves moves = Moves(NULL, NULL, 0, <int32_t*>data(transitions.successors), NULL, NULL)
    if transitions.probabilities is not None:
        moves.probabilities = doubles(transitions.probabilities)
    if transitions.rewards is not None:
        moves.rewards = doubles(transitions.rewards)
    if hasattr(transitions, "pairs"):
        moves.pairs, moves.n_events = <Pair*>data(transitions.pairs), transitions.rewards.shape[1]
    else:
        moves.starts = integers(transitions.starts)
    return moves


cdef inline Py_ssize_t _index(str name, value, double count) except -1:
    if type(value) is int and 0 <= value < count:
        return value
    return checks.integer(name, value, 0, count if count == INFINITY else int(count) - 1)


cdef double _uniform(rng) except -1:
    if not isinstance(rng, _Generator):
        checks.instance("rng", rng, _Generator, "a NumPy Generator")
    return rng.random()


cdef class Dynamics:
    """It takes checked `Transitions` for the start, and those or `Patterns` for the moves."""

    def __init__(self, spec, transitions, start, double discount, terminal_reward):
        self.spec, self.transitions, self.start = spec, transitions, start
        self.n_states, self.n_actions, self.depth = spec.n_states, spec.n_actions, spec._depth
        self.layers, self.moves = transitions.layers, moves_of(transitions)
        self.beginnings, self.available = outcomes(moves_of(start), 0), flags(spec.available)
        self.discount, self.terminal_reward = discount, terminal_reward
        if terminal_reward is not None:
            self.terminal = doubles(terminal_reward)

    def sample_start(self, rng):
        return self.beginnings.successors[draw(self.beginnings, _uniform(rng))]

    def sample_step(self, h, state, action, rng):
        """Check a user's step. Returns the next state, and what it paid if outcomes differ so."""
        cdef Py_ssize_t step = _index("h", h, self.spec.horizon)
        cdef Py_ssize_t pair = _index("state", state, self.n_states) * self.n_actions
        pair += _index("action", action, self.n_actions)
        if self.available and not self.available[pair]:
            check_available(self.spec, "action", h, state, action)
        cdef Row row = outcomes(moves_at(self, step), pair)
        cdef Py_ssize_t outcome = draw(row, _uniform(rng))
        reward = self.paid(step, row, outcome) if self.moves.rewards else None
        return row.base + row.successors[outcome], reward

    def rows(self, pairs):
        """The first step's rows of some pairs, as a sparse (pairs, S) matrix."""
        pairs = np.ascontiguousarray(pairs, np.int64)
        cdef Py_ssize_t i, j, at = 0, n = len(pairs)
        cdef const int64_t* chosen = integers(pairs)
        cdef Row row
        for i in range(n):
            at += outcomes(self.moves, chosen[i]).n
        parts = np.empty(at), np.empty(at, np.int32), np.zeros(n + 1, np.int64)
        cdef double* probabilities = doubles(parts[0])
        cdef int32_t* successors = <int32_t*>data(parts[1])
        cdef int64_t* starts = integers(parts[2])
        for i in range(n):
            row, at = outcomes(self.moves, chosen[i]), starts[i]
            for j in range(row.n):
                probabilities[at] = row.probabilities[j]
                successors[at] = <int32_t>(row.base + row.successors[j])
                at += row.probabilities[j] > 0
            starts[i + 1] = at
        narrow = parts[2].astype(np.int32 if starts[n] < 2**31 else np.int64)
        return sp.csr_array(
            (parts[0][: starts[n]], parts[1][: starts[n]], narrow), (n, self.n_states)
        )

    def listing(self, Py_ssize_t pair):
        """A pair's (probability, next state, reward or None) at the first step."""
        cdef Row row = outcomes(self.moves, pair)
        return [
            (
                row.probabilities[i], row.base + row.successors[i],
                row.rewards[i] if self.moves.rewards else None,
            )
            for i in range(row.n)
        ]

    cdef double paid(self, Py_ssize_t h, Row row, Py_ssize_t outcome) noexcept nogil:
        """What an outcome pays, in the units of its own step. The moves have rewards."""
        cdef double reward = row.rewards[outcome]
        if self.terminal and h == self.depth - 1:
            reward += self.discount * self.terminal[row.base + row.successors[outcome]]
        return reward
