"""The episode in hand, and a quick way in for one that is plainly valid."""

import numpy as np

from libc.math cimport INFINITY

from fastoppo._native.arrays cimport (
    FLOAT64,
    INT64,
    axes,
    doubles,
    flags,
    integers,
    is_plain,
)

from fastoppo._support import memory

cdef object _ndarray = np.ndarray, _integer = np.integer


cdef class Episode:
    def __init__(self, spec):
        self._available, self.available = spec.available, flags(spec.available)
        self.n_states, self.n_actions, self.horizon = spec.n_states, spec.n_actions, spec.horizon
        self.reserve(spec._depth)

    cpdef reserve(self, Py_ssize_t steps):
        """Make room for an episode of so many steps. The one in hand may be lost."""
        if steps > self.room:
            steps = max(steps, 2 * self.room)
            memory.require(6.0 * steps, f"An episode of {steps:,} steps")
            arrays = np.full((4, steps + 1), UNKNOWN, np.int64), np.zeros((2, steps))
            (self._integers, self._floats), self.room, self.length = arrays, steps, 0
            self.states, self.rewards = integers(self._integers), doubles(self._floats)
            self.actions, self.leverage = self.states + steps + 1, self.rewards + steps
            self.events, self.slots = self.actions + steps + 1, self.actions + 2 * (steps + 1)

    cdef void forget_evidence(self) noexcept nogil:
        cdef Py_ssize_t t = 0
        self.metrics, self.open_end, self.is_start = NULL, False, True
        while self.events[t] != UNKNOWN:
            self.events[t] = UNKNOWN
            t += 1

    cdef bint copy(
        self, const int64_t* states, const int64_t* actions, Py_ssize_t n
    ) noexcept nogil:
        cdef Py_ssize_t t
        if not 0 < n <= min(self.room, self.horizon) or not 0 <= states[n] < self.n_states:
            return False
        for t in range(n):
            if not (0 <= states[t] < self.n_states and 0 <= actions[t] < self.n_actions):
                return False
            if self.available and not self.available[states[t] * self.n_actions + actions[t]]:
                return False
            self.states[t], self.actions[t] = states[t], actions[t]
        self.states[n], self.length, self.terminated = states[n], n, n < self.horizon < INFINITY
        self.forget_evidence()
        return True

    cdef bint load(
        self, states, actions, rewards, terminated, events, double low, double high
    ) except -1:
        """Take one episode. `rewards` is None if the whole reward function is shown.

        Returns False if it is wrong or in an unusual form. `episodes.py` then tells which, and it
        alone checks the `events`.
        """
        if self.horizon == INFINITY and (type(actions) in (list, tuple) or np.ndim(actions)):
            self.reserve(len(actions))
        cdef Py_ssize_t n = _read(actions, self.actions, self.room, self.n_actions)
        if n < 1 or _read(states, self.states, n + 1, self.n_states) != n + 1:
            return False
        if not self.copy(self.states, self.actions, n):
            return False
        if events is not None:
            self._integers[2, :n] = events
        if rewards is None:
            return not self.terminated
        if terminated is True or terminated is False:
            self.terminated = terminated
        elif terminated is not None:
            return False
        if self.terminated and not low <= 0 <= high:
            return False
        return _read_rewards(rewards, self.rewards, n, low, high)

    def add_metrics(self, metrics):
        """To the episode in hand, as a plain (n, M) array."""
        self._metrics, self.metrics = metrics, doubles(metrics)

    def arrays(self):
        """Copies of the states, the actions and the leverages."""
        n = self.length
        return (
            self._integers[0, : n + 1].copy(),
            self._integers[1, :n].copy(),
            self._floats[1, :n].copy(),
        )


cdef Py_ssize_t _read(values, int64_t* out, Py_ssize_t most, int64_t count) except -2:
    """Copy at most `most` indices below `count`. Returns how many, or −1."""
    cdef bint plain = type(values) is _ndarray and axes(values) == 1 and is_plain(values, INT64)
    if not (plain or type(values) is list or type(values) is tuple) or len(values) > most:
        return -1
    cdef Py_ssize_t i, n = len(values)
    for i in range(n):
        if plain:
            out[i] = integers(values)[i]
            if not 0 <= out[i] < count:
                return -1
        else:
            item = values[i]
            if not (type(item) is int or isinstance(item, _integer)) or not 0 <= item < count:
                return -1
            out[i] = item
    return n


cdef bint _read_rewards(values, double* out, Py_ssize_t n, double low, double high) except -1:
    cdef bint plain = type(values) is _ndarray and axes(values) == 1 and is_plain(values, FLOAT64)
    cdef Py_ssize_t i
    if not (plain or type(values) is list or type(values) is tuple) or len(values) != n:
        return False
    for i in range(n):
        if plain:
            out[i] = doubles(values)[i]
        elif isinstance(values[i], float) or (type(values[i]) is int and low <= values[i] <= high):
            out[i] = values[i]
        else:
            return False
        if not (low <= out[i] <= high or high == INFINITY):
            return False
    return True
