"""What the default bonus knows beyond one pair: the effort spent, and what is typical."""

import numpy as np

from fastoppo._native.arrays cimport doubles

from fastoppo._agents import defaults
from fastoppo._support import checks, stored

_COUNTS = ("pairs", "retries", "surprises", "noisy")
_MOOD = ("effort", "ripeness", "per_pair", "per_step", "doubt")


cdef class Hope:
    """It has a level for each kind of outcome: the return from a step on, or one reward."""

    def __init__(self, Table table, double lam, tops):
        self.table, self.mood = table, Mood(0, 0, 0, 0, 0, defaults.CAUTION, lam)
        self.patience, self.freshness = defaults.PATIENCE, defaults.FRESHNESS
        self.n_levels, self._levels = len(tops), np.array([tops] * 4, float)
        self.typical = doubles(self._levels)
        self.best, self.top = self.typical + self.n_levels, self.typical + 2 * self.n_levels
        self.worth = self.top + self.n_levels

    cdef void count(self, double n, bint new, bint noisy) noexcept nogil:
        self.pairs += n == 1
        self.noisy += noisy
        if n == 2 or n == 3:
            self.retries += 1
            self.surprises += new

    cdef void remember(self, Py_ssize_t level, double mean, double best) noexcept nogil:
        cdef double episodes = self.table.episodes
        self.best[level] = max(self.best[level], best) if episodes else best
        self.typical[level] += (mean - self.typical[level]) / (1 + episodes / self.freshness)

    cdef double effort(self) noexcept nogil:
        return _spent(self, self.pairs)

    cdef double noisy_steps(self) noexcept nogil:
        return max(self.noisy / (self.table.episodes + 1), 1)

    cdef void renew(self) noexcept nogil:
        """There is no doubt if retries never show anything new. Nor is there if they always do,
        since the variance then tells what there is to tell."""
        cdef Py_ssize_t level
        cdef double new = (self.surprises + 1) / (self.retries + 2)
        self.mood.effort, self.mood.ripeness = self.effort(), _spent(self, self.pairs * self.pairs)
        self.mood.per_pair = 1 / max(self.pairs, 1)
        self.mood.per_step = 1 / self.noisy_steps()
        self.mood.doubt = 2 * new * (1 - new)
        for level in range(self.n_levels):
            self.worth[level] = self.top[level] - (1 - self.mood.effort) * max(
                self.top[level] - self.typical[level], 0
            )

    def state(self):
        counts = dict(zip(_COUNTS, (self.pairs, self.retries, self.surprises, self.noisy)))
        return {"levels": self._levels, **counts, **{key: dict(self.mood)[key] for key in _MOOD}}

    def restore(self, state):
        counts = [checks.real(key, state[key], 0) for key in _COUNTS]
        self.pairs, self.retries, self.surprises, self.noisy = counts
        self.mood = dict(self.mood) | {key: checks.real(key, state[key], 0, 1) for key in _MOOD}
        checks.real("surprises", self.surprises, 0, self.retries)
        self._levels[...] = stored.floats(state, "levels", *self._levels.shape)


cdef inline double _spent(Hope self, double cost) noexcept nogil:
    return min((self.table.episodes + 1) / (self.patience * cost + 1), 1)
