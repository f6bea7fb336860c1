"""An MDP's dynamics, as compiled code reads them."""

import numpy as np

from libc.math cimport pow

from fastoppo._native.arrays cimport data, doubles, flags

from fastoppo._models.spec import check_available
from fastoppo._support import checks

cdef object _Generator = np.random.Generator


cdef Sparse _sparse(rows):
    return Sparse(
        <int64_t*>data(rows.starts), <int32_t*>data(rows.successors), doubles(rows.probabilities)
    )


cdef inline Py_ssize_t _index(str name, value, Py_ssize_t count) except -1:
    if type(value) is int and 0 <= value < count:
        return value
    return checks.integer(name, value, 0, count - 1)


cdef double _uniform(rng) except -1:
    if not isinstance(rng, _Generator):
        checks.instance("rng", rng, _Generator, "a NumPy Generator")
    return rng.random()


cdef class World:
    """It takes checked `Transitions`, for the moves and for the start."""

    def __init__(self, spec, transitions, start, double discount, terminal_reward):
        self.spec, self.transitions, self.start = spec, transitions, start
        self.n_states, self.n_actions, self.horizon = spec.n_states, spec.n_actions, spec.horizon
        self.layers = len(transitions.starts)
        self.moves, self.beginnings = _sparse(transitions), _sparse(start)
        self.available = flags(spec.available)
        self.discount, self.terminal_reward = discount, terminal_reward
        if transitions.rewards is not None:
            self.payoffs = doubles(transitions.rewards)
        if terminal_reward is not None:
            self.terminal = doubles(terminal_reward)

    def sample_start(self, rng):
        return self.beginnings.successors[draw(self.beginnings, 0, _uniform(rng))]

    def sample_next(self, h, state, action, rng):
        return self.moves.successors[self.outcome(h, state, action, rng)]

    cpdef Py_ssize_t outcome(self, h, state, action, rng) except -1:
        """Check a user's step, and draw its entry among the transitions."""
        cdef Py_ssize_t step = _index("h", h, self.horizon)
        cdef Py_ssize_t pair = _index("state", state, self.n_states) * self.n_actions
        pair += _index("action", action, self.n_actions)
        if self.available and not self.available[pair]:
            check_available(self.spec, "action", h, state, action)
        return draw(moves_at(self, step), pair, _uniform(rng))

    cdef double paid(self, Py_ssize_t h, Py_ssize_t entry) noexcept nogil:
        """What a transition pays, as of step 0. The model has `payoffs`."""
        cdef double reward = self.payoffs[entry]
        if self.terminal and h == self.horizon - 1:
            reward += self.discount * self.terminal[self.moves.successors[entry]]
        return reward if self.discount == 1 else pow(self.discount, h) * reward

    def reward_of(self, Py_ssize_t h, Py_ssize_t entry):
        return self.paid(h, entry)
