"""What the bonus of `counts.pxd` knows beyond one pair: how much was tried, and what is typical."""

import numpy as np

from libc.math cimport log

from fastoppo._native.arrays cimport doubles

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Array, Number
from fastoppo._support import checks

_PARAMS = (
    "optimism_weight", "revisit_weight", "retry_weight", "extra_payments", "missing_mass",
    "log_even_share",
)


cdef class BonusStats(Part):
    """It has a level for each kind of outcome: the return from a step on, or one reward."""

    stored_fields = {
        "levels": Array("_levels"), "pairs": Number(), "retries": Number(), "surprises": Number()
    }

    def __init__(self, Table table, double lam, tops):
        self.table = table
        self.params.variance_weight, self.params.lam = defaults.VARIANCE_WEIGHT, lam
        self.episodes_per_pair = defaults.EPISODES_PER_PAIR
        self.return_window, self.retry_scale = defaults.RETURN_WINDOW, defaults.RETRY_WEIGHT
        self.n_levels, self._levels = len(tops), np.array([tops] * 4, float)
        self.typical = doubles(self._levels)
        self.best, self.top = self.typical + self.n_levels, self.typical + 2 * self.n_levels
        self.initial_value = self.top + self.n_levels

    cdef void count(self, double n, bint new) noexcept nogil:
        self.pairs += n == 1
        if n == 2 or n == 3:
            self.retries += 1
            self.surprises += new

    cdef void remember(self, Py_ssize_t level, double mean, double best) noexcept nogil:
        cdef double episodes = self.table.episodes
        self.best[level] = max(self.best[level], best) if episodes else best
        self.typical[level] += (mean - self.typical[level]) / (1 + episodes / self.return_window)

    cdef double optimism_weight(self) noexcept nogil:
        return _spent(self, self.pairs)

    cdef double extra_payments(self) noexcept nogil:
        return (self.table.episodes + 1) / (_squared_pairs(self) + 1)

    cdef void begin_sweep(self) noexcept nogil:
        """No mass is missing if retries never show anything new. Nor is any if they always do,
        since the variance then tells what there is to tell."""
        cdef Py_ssize_t level
        cdef double room, new = (self.surprises + 1) / (self.retries + 2)
        cdef double pairs = max(self.pairs, 1)
        self.params.optimism_weight = self.optimism_weight()
        self.params.revisit_weight = _spent(self, _squared_pairs(self))
        self.params.extra_payments = self.extra_payments()
        self.params.retry_weight = min(self.retry_scale * self.extra_payments() / pairs, 1)
        self.params.log_even_share = max(log((self.table.episodes + 1) / pairs), 0)
        self.params.missing_mass = 2 * new * (1 - new)
        for level in range(self.n_levels):
            room = max(self.top[level] - self.typical[level], 0)
            self.initial_value[level] = self.top[level] - (1 - self.params.optimism_weight) * room

    def state(self):
        return Part.state(self) | {key: dict(self.params)[key] for key in _PARAMS}

    def restore(self, state):
        Part.restore(self, state)
        checks.real("surprises", self.surprises, 0, self.retries)
        self.params = dict(self.params) | {key: checks.real(key, state[key], 0) for key in _PARAMS}


cdef inline double _squared_pairs(BonusStats self) noexcept nogil:
    """p², or p²/H if each step has its own model."""
    return self.pairs * self.pairs / self.table.layers


cdef inline double _spent(BonusStats self, double cost) noexcept nogil:
    return min((self.table.episodes + 1) / (self.episodes_per_pair * cost + 1), 1)
