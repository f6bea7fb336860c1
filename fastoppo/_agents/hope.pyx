"""What the default bonus knows beyond one pair: the effort spent, and what is typical."""

import numpy as np

from fastoppo._native.arrays cimport doubles

from fastoppo._agents import defaults
from fastoppo._support import checks, stored


cdef class Hope:
    """It has a level for each kind of outcome: the return from a step on, or one reward."""

    def __init__(self, Table table, double lam, tops):
        self.table, self.mood.lam, self._levels = table, lam, np.array([tops] * 3, float)
        self.patience, self.recent = defaults.PATIENCE, defaults.RECENT
        self.caution, self.retry = defaults.CAUTION, defaults.RETRY
        self.mood.x = defaults.X
        self.typical = doubles(self._levels)
        self.worth, self.top = self.typical + len(tops), self.typical + 2 * len(tops)

    cdef void count(self, double n, bint new) noexcept nogil:
        self.pairs += n == 1
        if n == 2 or n == 3:
            self.retries += 1
            self.surprises += new

    cdef void remember(self, Py_ssize_t level, double outcome) noexcept nogil:
        self.typical[level] += (outcome - self.typical[level]) / min(
            self.table.episodes + 1, self.recent
        )

    cdef void renew(self) noexcept nogil:
        cdef Py_ssize_t level
        self.mood.effort = min((self.table.episodes + 1) / (self.patience * self.pairs + 1), 1)
        self.mood.surprise = self.mood.x[2] * (self.surprises + 1) / (self.retries + 2)
        _weigh(self)
        for level in range(self.worth - self.typical):
            self.worth[level] = self.top[level] - (1 - self.mood.effort) * max(
                self.top[level] - self.typical[level], 0
            )

    def state(self):
        counts = {"pairs": self.pairs, "retries": self.retries, "surprises": self.surprises}
        mood = {"effort": self.mood.effort, "surprise": self.mood.surprise}
        return {"levels": self._levels, **counts, **mood}

    def restore(self, state):
        self.pairs, self.retries, self.surprises, self.mood.effort, self.mood.surprise = [
            checks.real(key, state[key], 0)
            for key in ("pairs", "retries", "surprises", "effort", "surprise")
        ]
        self._levels[...] = stored.floats(state, "levels", *self._levels.shape)
        _weigh(self)


cdef inline void _weigh(Hope self) noexcept nogil:
    self.mood.noise = self.mood.x[0] + self.mood.x[5] * self.mood.effort
    self.mood.search = self.mood.x[1] + self.caution * self.mood.effort
    self.mood.retry = self.retry * self.mood.effort * (self.mood.effort if self.mood.x[6] else 1)
