"""How far the mean of the rewards so far foretells the next, judged at a few watched states.

The default step takes three things from that: how much of the past to forget, a temperature, and
a weight for the latest reward. docs/defaults.md has the formulas.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from fastoppo._native.arrays cimport doubles

from fastoppo._engine import defaults
from fastoppo._support import checks, stored


cdef class Forecast:
    def __init__(self, Py_ssize_t n_actions):
        self.recent, self.leeway, self.boldness = defaults.RECENT, defaults.LEEWAY, defaults.HINT
        self.size = WATCHED * n_actions
        self.sample, self._history = np.zeros((2, self.size)), np.zeros((3, self.size))
        self.latest, self.errors = doubles(self.sample), doubles(self._history)
        self.means, self.recents = self.latest + self.size, self.errors + self.size
        self.leads = self.recents + self.size

    cdef void hold(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.leads[i] = self.recents[i] - self.means[i]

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
        cdef double error, scale
        cdef double kept = min((self.recent - 1) / episodes, 1) if _drifts(self, n) else 1
        record.seen += 1
        record.episodes = kept * episodes + 1
        record.squares = kept * record.squares + min(square, record.largest)
        record.largest = max(square, record.largest)
        record.harm = kept * record.harm - played
        record.lagged, record.spread = kept * record.lagged, kept * record.spread
        for i in range(n):
            error = self.latest[i] - self.means[i]
            record.harm += error / n
            record.lagged += error * self.errors[i]
            record.spread += error * error
            self.errors[i] = error
            self.means[i] += error / record.episodes
        scale = sqrt(record.squares)
        record.temperature = max(self.leeway * min(record.harm, scale), scale / self.leeway)
        record.temperature /= record.episodes
        record.hint = self.boldness * record.lagged / (record.spread + 1e-300) / record.episodes
        record.hint = min(max(record.hint, -1), 1)
        return kept

    def state(self):
        return {"record": self.record, "history": self._history}

    def restore(self, state):
        self.record = {key: checks.real(key, state["record"][key]) for key in dict(self.record)}
        checks.real("temperature", self.record.temperature, 0)
        if self.record.seen:
            self._history[...] = stored.floats(state, "history", *self._history.shape)


cdef bint _drifts(Forecast self, Py_ssize_t n) noexcept nogil:
    """Whether the recent mean has of late foretold the rewards better, by more than chance would.

    It is judged as it stood at the last sweep. An adversary that answers the policy changes only as
    fast as the sweeps come, and would seem to drift to a forecast that is fresher than the policy.
    """
    cdef Py_ssize_t i
    cdef double edge = 0, fading = 1 - 1 / self.recent
    cdef bint afresh = self.is_due()
    for i in range(n):
        if afresh:
            self.errors[i], self.recents[i], self.leads[i] = 0, self.means[i], 0
        edge += self.leads[i] * (2 * (self.latest[i] - self.means[i]) - self.leads[i])
        self.recents[i] += (self.latest[i] - self.recents[i]) / self.recent
    self.record.edge = fading * self.record.edge + edge
    self.record.edge_squares = fading * fading * self.record.edge_squares + edge * edge
    return self.record.edge > self.leeway * sqrt(self.record.edge_squares)
