"""How far the mean of the rewards so far foretells the next, judged at a few watched states.

The default step takes three things from that: how much of the past to forget, a temperature, and
a weight for the latest reward. docs/defaults.md has the formulas.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from fastoppo._native.arrays cimport doubles

from fastoppo._agents import defaults
from fastoppo._support import checks, stored


cdef class Forecast:
    def __init__(self, Py_ssize_t n_actions):
        self.recent, self.harm = defaults.RECENT, defaults.HARM
        self.leeway, self.boldness = defaults.LEEWAY, defaults.HINT
        self.size = WATCHED * n_actions
        self.sample, self._losses = np.zeros((2, self.size)), np.zeros(1 + MEMORIES)
        self._history = np.zeros((1 + MEMORIES, self.size))
        self.latest, self.history = doubles(self.sample), doubles(self._history)
        self.means, self.losses = self.latest + self.size, doubles(self._losses)

    cdef bint is_due(self) noexcept nogil:
        """Whether to watch the states of this episode from now on: each time the count doubles.
        So they follow the policy, but too slowly to react to an episode's reward."""
        cdef int64_t number = <int64_t>self.record.seen + 1
        return not number & (number - 1)

    cdef double notice(
        self, Py_ssize_t n, double played, double square, double episodes
    ) noexcept nogil:
        """Take n watched pairs, and the mean and mean square of the errors along the trajectory.

        `episodes` are in the mean so far. Returns the share of them that should go on counting.
        """
        cdef Record* record = &self.record
        cdef Py_ssize_t i
        cdef double error, scale, kept = _compare_memories(self, n)
        record.seen += 1
        record.episodes = kept * episodes + 1
        record.squares = kept * record.squares + min(square, kept * record.largest)
        record.largest = max(square, kept * record.largest)
        record.harm = kept * record.harm - played
        record.lagged, record.spread = kept * record.lagged, kept * record.spread
        for i in range(n):
            error = self.latest[i] - self.means[i]
            record.harm += error / n
            record.lagged += error * self.history[i]
            record.spread += error * error
            self.history[i] = error
        scale = sqrt(record.squares)
        record.temperature = min(max(self.harm * record.harm, scale / self.leeway), scale * self.leeway)
        record.temperature /= record.episodes
        record.hint = self.boldness * record.lagged / (record.spread + 1e-300) / record.episodes
        record.hint = min(max(record.hint, -1), 1)
        return kept

    def state(self):
        return {"record": self.record, "history": self._history, "losses": self._losses}

    def restore(self, state):
        self.record = {key: checks.real(key, state["record"][key]) for key in dict(self.record)}
        checks.real("temperature", self.record.temperature, 0)
        if self.record.seen:
            self._history[...] = stored.floats(state, "history", *self._history.shape)
            self._losses[...] = stored.floats(state, "losses", 1 + MEMORIES, low=0)


cdef double _compare_memories(Forecast self, Py_ssize_t n) noexcept nogil:
    """If a short memory has of late foretold the rewards clearly better, forget at its rate."""
    cdef Py_ssize_t i, memory
    cdef double error, best, rate = 0.5, kept = 1, fading = 1 - 1 / self.recent
    cdef double* means
    cdef bint afresh = self.is_due()
    self.losses[0] *= fading
    for i in range(n):
        self.losses[0] += (self.latest[i] - self.means[i]) * (self.latest[i] - self.means[i])
        self.history[i] *= not afresh
    best = fading * self.losses[0]
    for memory in range(1, 1 + MEMORIES):
        means = self.history + memory * self.size
        self.losses[memory] *= fading
        for i in range(n):
            means[i] = self.means[i] if afresh else means[i]
            error = self.latest[i] - means[i]
            self.losses[memory] += error * error
            means[i] += rate * error
        if self.losses[memory] < best:
            best, kept = self.losses[memory], 1 - rate
        rate /= 4
    return kept
