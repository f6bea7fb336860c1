"""The mean of all rewards shown so far, which forgets while they drift."""

import numpy as np

from libc.stdint cimport int64_t

from fastoppo._engine.rewards.rewards cimport Listener
from fastoppo._engine.rewards.forecast cimport WATCHED, Forecast
from fastoppo._engine.rewards.full_information cimport FullInformation
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table, step_at
from fastoppo._core.sequence cimport reward_at
from fastoppo._native.arrays cimport doubles, integers

from fastoppo._support import stored


cdef class RunningMean(FullInformation):
    cdef Forecast forecast
    cdef object _watched, _row
    cdef int64_t* watched  # (n_watched, 2): a step and a state
    cdef Py_ssize_t n_watched
    cdef double* row

    def __init__(self, Table table, Listener listener, Forecast forecast):
        FullInformation.__init__(self, table, listener, True)
        self.forecast, self.n_watched = forecast, min(table.length, WATCHED)
        self._watched = np.zeros((self.n_watched, 2), np.int64)
        self._row = np.zeros(table.n_actions)
        self.watched, self.row = integers(self._watched), doubles(self._row)

    cdef double weigh_past(self, Episode episode) noexcept nogil:
        cdef Py_ssize_t t, i, a, h, state, n = self.table.n_actions
        cdef double error, played = 0, square = 0, share = 1 / max(self.sequence.episodes, 1)
        if not (self.varied and self.sequence.episodes):
            return 1
        if self.forecast.is_due():
            for i in range(self.n_watched):
                t = i * episode.length // self.n_watched
                self.watched[2 * i] = step_at(self.table, t)
                self.watched[2 * i + 1] = episode.states[t]
        for i in range(self.n_watched):
            h, state = self.watched[2 * i], self.watched[2 * i + 1]
            self.sequence.read_sum(h, state, share, self.forecast.means + i * n, 1)
            for a in range(n):
                self.forecast.latest[i * n + a] = reward_at(self.sequence, h, state, a)
        for t in range(episode.length):
            self.sequence.read_sum(t, episode.states[t], share, self.row, 1)
            error = episode.rewards[t] - self.row[episode.actions[t]]
            played += error / episode.length
            square += error * error / episode.length
        return self.forecast.notice(self.n_watched * n, played, square, self.sequence.episodes)

    cdef void begin_sweep(self) noexcept nogil:
        FullInformation.begin_sweep(self)
        self.forecast.hold()

    cdef double hint(self) noexcept nogil:
        return self.forecast.record.hint

    cdef void end_sweep(self) noexcept nogil:
        pass

    def state(self):
        return {**FullInformation.state(self), "watched": self._watched}

    def restore(self, state):
        FullInformation.restore(self, state)
        if self.forecast.record.seen:
            watched = stored.integers(state, "watched", self.n_watched, 2)
            if (watched >= (self.table.depth, self.table.n_states)).any():
                raise ValueError("watched: it has an index that is out of range")
            self._watched[...] = watched
