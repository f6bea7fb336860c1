"""The episode in hand, and a quick way in for one that is plainly valid."""

import numpy as np

from fastoppo._native.arrays cimport (
    FLOAT64,
    INT64,
    axes,
    doubles,
    flags,
    integers,
    is_plain,
    length,
)

cdef object _ndarray = np.ndarray, _integer = np.integer


cdef class Episode:
    def __init__(self, spec):
        self.spec, self.available = spec, flags(spec.available)
        self.n_states, self.n_actions, self.horizon = spec.n_states, spec.n_actions, spec.horizon
        self.low, self.high = spec.reward_range
        self._integers = np.zeros((3, self.horizon + 1), np.int64)
        self._floats = np.zeros((2, self.horizon))
        self.states, self.rewards = integers(self._integers), doubles(self._floats)
        self.actions = self.states + self.horizon + 1
        self.slots, self.leverage = self.actions + self.horizon + 1, self.rewards + self.horizon

    cpdef bint load(self, states, actions, rewards, terminated) except -1:
        """Take one episode. `rewards` is None if the whole reward function is shown.

        Returns False if it is wrong or in an unusual form. `episodes.py` then tells which.
        """
        cdef Py_ssize_t h, n = _read(actions, self.actions, self.horizon, self.n_actions)
        if n < 1 or _read(states, self.states, n + 1, self.n_states) != n + 1:
            return False
        for h in range(n if self.available else 0):
            if not self.available[self.states[h] * self.n_actions + self.actions[h]]:
                return False
        self.length, self.terminated = n, n < self.horizon
        if rewards is None:
            return n == self.horizon
        if terminated is True or terminated is False:
            self.terminated = terminated
        elif terminated is not None:
            return False
        if self.terminated and not self.low <= 0 <= self.high:
            return False
        return _read_rewards(rewards, self.rewards, n, self.low, self.high)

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
    cdef Py_ssize_t i, n
    if type(values) is _ndarray and axes(values) == 1 and is_plain(values, INT64):
        n = length(values, 0)
        for i in range(n if n <= most else 0):
            out[i] = integers(values)[i]
            if not 0 <= out[i] < count:
                return -1
    elif type(values) is list or type(values) is tuple:
        n = len(values)
        for i in range(n if n <= most else 0):
            item = values[i]
            if not (type(item) is int or isinstance(item, _integer)) or not 0 <= item < count:
                return -1
            out[i] = item
    else:
        return -1
    return n if n <= most else -1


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
        if not low <= out[i] <= high:
            return False
    return True
