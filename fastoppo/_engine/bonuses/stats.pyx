"""What the bonus of `counts.pxd` knows beyond one pair: how much was tried, and what is typical."""

import numpy as np

from libc.math cimport log, sqrt

from fastoppo._native.arrays cimport doubles

from fastoppo._engine import defaults
from fastoppo._support import checks, stored

_COUNTS = ("pairs", "retries", "surprises", "noisy", "exposure", "extras")
_PARAMS = (
    "optimism_weight", "revisit_weight", "retry_weight", "per_pair", "per_step", "missing_mass",
    "noisy_missing_mass"
)


cdef class BonusStats:
    """It has a level for each kind of outcome: the return from a step on, or one reward."""

    def __init__(self, Table table, double lam, tops):
        self.table = table
        self.params.variance_weight, self.params.lam = defaults.VARIANCE_WEIGHT, lam
        self.episodes_per_pair = defaults.EPISODES_PER_PAIR
        self.return_window = defaults.RETURN_WINDOW
        self.n_levels, self._levels = len(tops), np.array([tops] * 4, float)
        self.typical = doubles(self._levels)
        self.best, self.top = self.typical + self.n_levels, self.typical + 2 * self.n_levels
        self.initial_value = self.top + self.n_levels

    cdef void count(self, double n, bint new, Py_ssize_t shown) noexcept nogil:
        self.pairs += n == 1
        self.noisy += shown + new > 1
        if shown > 1:
            self.exposure, self.extras = self.exposure + 1 / n, self.extras + new
        if n == 2 or n == 3:
            self.retries += 1
            self.surprises += new

    cdef void remember(self, Py_ssize_t level, double mean, double best) noexcept nogil:
        cdef double episodes = self.table.episodes
        self.best[level] = max(self.best[level], best) if episodes else best
        self.typical[level] += (mean - self.typical[level]) / (1 + episodes / self.return_window)

    cdef double optimism_weight(self) noexcept nogil:
        return _spent(self, self.pairs)

    cdef double noisy_steps(self) noexcept nogil:
        return max(self.noisy / (self.table.episodes + 1), 1)

    cdef void begin_sweep(self) noexcept nogil:
        """No mass is missing if retries never show anything new. Nor is any if they always do,
        since the variance then tells what there is to tell."""
        cdef Py_ssize_t level
        cdef double squared = self.pairs * self.pairs / self.table.layers
        cdef double room, new = (self.surprises + 1) / (self.retries + 2)
        self.params.optimism_weight = self.optimism_weight()
        self.params.revisit_weight = _spent(self, squared)
        self.params.per_pair = 1 / max(self.pairs, 1)
        self.params.log_even_share = max(log((self.table.episodes + 1) * self.params.per_pair), 0)
        self.params.per_step = 1 / sqrt(self.noisy_steps())
        self.params.retry_weight = min(
            self.params.per_pair * _ratio(self, squared), 1 / self.noisy_steps()
        )
        self.params.missing_mass = 2 * new * (1 - new)
        self.params.noisy_missing_mass = min(
            self.params.missing_mass, (self.extras + 1) / (self.exposure + 1)
        )
        for level in range(self.n_levels):
            room = max(self.top[level] - self.typical[level], 0)
            self.initial_value[level] = self.top[level] - (1 - self.params.optimism_weight) * room

    def state(self):
        counts = self.pairs, self.retries, self.surprises, self.noisy, self.exposure, self.extras
        params = {key: dict(self.params)[key] for key in (*_PARAMS, "log_even_share")}
        return {"levels": self._levels, **dict(zip(_COUNTS, counts)), **params}

    def restore(self, state):
        counts = [checks.real(key, state[key], 0) for key in _COUNTS]
        self.pairs, self.retries, self.surprises, self.noisy, self.exposure, self.extras = counts
        params = {key: checks.real(key, state[key], 0, 1) for key in _PARAMS}
        params["log_even_share"] = checks.real("log_even_share", state["log_even_share"], 0)
        self.params = dict(self.params) | params
        checks.real("surprises", self.surprises, 0, self.retries)
        self._levels[...] = stored.floats(state, "levels", *self._levels.shape)


cdef inline double _spent(BonusStats self, double cost) noexcept nogil:
    return min(_ratio(self, cost), 1)


cdef inline double _ratio(BonusStats self, double cost) noexcept nogil:
    return (self.table.episodes + 1) / (self.episodes_per_pair * cost + 1)
