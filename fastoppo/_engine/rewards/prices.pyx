"""Limits under changing rewards, by the primal-dual method of Ding et al. (2021).

The step gets the Lagrangian reward r − Σ y·metric, and each multiplier y takes a projected gradient
step after each episode. Its size is that of AdaGrad (Duchi, Hazan and Singer, 2011), in units of
the reward's range over the metric's. A limit that is never exceeded keeps y = 0.
"""
import numpy as np

from libc.math cimport sqrt

from fastoppo._engine.tables.table cimport step_at
from fastoppo._native.arrays cimport doubles, layer

from fastoppo._support import stored

_FIELDS = "metrics", "bounds", "multipliers", "squares"


cdef class Prices:
    def __init__(self, Table table, metrics, bounds, multipliers, squares):
        self.table, (self.n_limits, self.layers) = table, metrics.shape[:2]
        self.metrics, self.bounds, self.multipliers, self.squares = [
            np.array(x, float, order="C") for x in (metrics, bounds, multipliers, squares)
        ]
        self._extremes = np.array([metrics.min(axis=(1, 2, 3)), np.ptp(metrics, axis=(1, 2, 3))])
        self.data, self.bound = doubles(self.metrics), doubles(self.bounds)
        self.least, self.multiplier = doubles(self._extremes), doubles(self.multipliers)
        self.square = doubles(self.squares)

    cdef double charge(self, Py_ssize_t h, Py_ssize_t state, Py_ssize_t action) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.n_limits):
            total += self.multiplier[i] * (_metric(self, i, h, state, action) - self.least[i])
        return total

    cdef void learn(self, Episode episode) noexcept nogil:
        cdef Py_ssize_t i, t, h
        cdef double excess, extent, most = 0, span = self.table.high - self.table.low
        for i in range(self.n_limits):
            excess, extent = 0, self.least[self.n_limits + i]
            for t in range(episode.length - 1, -1, -1):
                h = step_at(self.table, t)
                excess = self.table.carry * excess + self.table.pay[h] * _metric(
                    self, i, h, episode.states[t], episode.actions[t]
                )
            excess -= self.bound[i]
            self.square[i] += excess * excess
            if extent and self.square[i]:
                self.multiplier[i] += span / extent * excess / sqrt(self.square[i])
                self.multiplier[i] = max(self.multiplier[i], 0)
            most += self.multiplier[i] * extent
        self.table.lower_floors(most)

    def state(self):
        return {name: getattr(self, name) for name in _FIELDS}

    @staticmethod
    def restore(state, Table table):
        sizes = table.depth, table.n_states, table.n_actions
        metrics = stored.reward_tables(state, "metrics", *sizes)
        others = [stored.floats(state, name, len(metrics)) for name in _FIELDS[1:]]
        cdef Prices prices = Prices(table, metrics, *others)
        if table.varied:
            table.lower_floors(sum((prices.multipliers * prices._extremes[1]).tolist()))
        return prices


cdef inline double _metric(
    Prices self, Py_ssize_t i, Py_ssize_t h, Py_ssize_t state, Py_ssize_t action
) noexcept nogil:
    cdef Py_ssize_t row = (i * self.layers + layer(self.layers, h)) * self.table.n_states + state
    return self.data[row * self.table.n_actions + action]
