"""LSVI-UCB (Jin, Yang, Wang and Jordan, 2020): Q = φᵀw + β·sqrt(φᵀΛ⁻¹φ) for fixed φ(x, a).

w regresses r + V(x') on φ over all past samples, with today's V. The counts stand in for that
history. Returns count from the least possible. One-hot features make Λ diagonal.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int32_t

from fastoppo._engine.evaluators.counts cimport Counts, Slice, block_at, bounds_of
from fastoppo._engine.evaluators.evaluator cimport Chunk
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table, floor_ahead, row_at, values_ahead
from fastoppo._native.arrays cimport doubles, layer
from fastoppo._native.lanes cimport LANES
from fastoppo.kernels._ridge cimport leverage, rank_one_update

from fastoppo._engine.tables.part import Array, TableColumn
from fastoppo._support import memory


cdef class LeastSquares(Counts):
    """Its summary of a pair is n, and Σ (r − low). `features` is (S, A, d), or None for one-hot."""

    cdef readonly object features, inverses, _vectors
    cdef const double* phi
    cdef double* inverse
    cdef double* moment  # Σ φ·(r + V(x')), and after it w
    cdef Py_ssize_t d
    cdef double beta

    has_kernel = False

    stored_fields = {"sums": TableColumn("summary"), "inverses": Array()}

    def __init__(self, Table table, double lam, double beta, Py_ssize_t layers, features):
        Counts.__init__(self, table, lam, layers, 2 * table.n_actions)
        self.beta, self.features, self.needs_all_states = beta, features, True
        if features is not None:
            self.phi, self.d = doubles(features), features.shape[2]
        memory.require(float(layers) * self.d * self.d, f"A dense Λ at d = {self.d:,}")
        self.inverses = np.tile(np.eye(self.d) / lam, (layers, 1, 1))
        self._vectors = np.zeros(2 * self.d)
        self.inverse, self.moment = doubles(self.inverses), doubles(self._vectors)
        self.scratch_size = self.d

    def includes_rewards(self, bint as_modelled):
        return True

    cdef double cost(self) noexcept nogil:
        cdef double pairs = <double>self.table.n_states * self.table.n_actions
        return Counts.cost(self) + pairs * self.d * self.d * self.table.depth / 4

    cdef double fit(self, Episode episode, Py_ssize_t h, double* scratch) noexcept nogil:
        cdef Py_ssize_t state = episode.states[h], a = episode.actions[h]
        cdef double* summary = row_at(self.summary, h, state) + 2 * a * LANES
        cdef double square = Counts.fit(self, episode, h, scratch)
        summary[0] += 1
        summary[LANES] += episode.rewards[h] - self.table.low
        if self.d:
            square = rank_one_update(_inverse(self, h), _phi(self, state, a), scratch, self.d)
        return square

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        cdef Py_ssize_t state, a, i
        cdef double total
        for i in range(self.d):
            self.moment[i] = 0
        if not self.d:
            return
        for state in range(self.table.n_states):
            for a in range(self.table.n_actions):
                total = _targets(self, h, state, a)
                for i in range(self.d):
                    self.moment[i] += total * _phi(self, state, a)[i]
        leverage(_inverse(self, h), self.moment, self.moment + self.d, self.d)

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        """The backup adds the table's reward, which is in the regression already."""
        cdef Py_ssize_t h = chunk.h, tile, a, lane, state, i, at = 0
        cdef double fitted, square
        for tile in range(chunk.first, chunk.stop):
            for a in range(self.table.n_actions):
                for lane in range(LANES):
                    state, fitted = min(tile * LANES + lane, self.table.n_states - 1), 0
                    if self.d:
                        square = leverage(
                            _inverse(self, h), _phi(self, state, a), chunk.scratch, self.d
                        )
                        for i in range(self.d):
                            fitted += self.moment[self.d + i] * _phi(self, state, a)[i]
                    else:
                        square = 1 / (row_at(self.summary, h, state)[2 * a * LANES] + self.lam)
                        fitted = square * _targets(self, h, state, a)
                    chunk.mean[at] = self.table.floors[h] + fitted
                    chunk.mean[at] -= self.table.pay[h] * chunk.rewards[at]
                    chunk.bonus[at] = self.beta * sqrt(square)
                    at += 1


cdef inline const double* _phi(LeastSquares self, Py_ssize_t state, Py_ssize_t a) noexcept nogil:
    return self.phi + (state * self.table.n_actions + a) * self.d


cdef inline double* _inverse(LeastSquares self, Py_ssize_t h) noexcept nogil:
    return self.inverse + layer(self.layers, h) * self.d * self.d


cdef double _targets(
    LeastSquares self, Py_ssize_t h, Py_ssize_t state, Py_ssize_t a
) noexcept nogil:
    """Σ (r + V(x')) over a pair's samples."""
    cdef const double* ahead = values_ahead(self.table, h)
    cdef const int32_t* bounds = bounds_of(block_at(self, h, state // LANES))
    cdef const Slice* slices = self.slices + block_at(self, h, state // LANES).start
    cdef double total = self.table.pay[h] * row_at(self.summary, h, state)[(2 * a + 1) * LANES]
    cdef Py_ssize_t i, lane = state % LANES
    for i in range(bounds[a], bounds[a + 1]):
        total += slices[i].counts[lane] * (
            ahead[slices[i].successors[lane]] - floor_ahead(self.table, h)
        )
    return total
