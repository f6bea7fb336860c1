"""The paper's ideal setting: the transitions are known, so P·V is exact and needs no bonus."""

from fastoppo._engine.evaluators.evaluator cimport Chunk, BaseEvaluator
from fastoppo._engine.tables.table cimport Table, values_ahead
from fastoppo._core.dynamics cimport Moves, Dynamics, expect, moves_at, outcomes
from fastoppo._native.lanes cimport LANES


cdef class Known(BaseEvaluator):
    cdef Dynamics dynamics
    cdef double entries  # in all steps

    has_kernel = True

    def __init__(self, Table table, Dynamics dynamics):
        BaseEvaluator.__init__(self, table, 1, 1 if table.spec.stationary else table.depth)
        self.dynamics = dynamics
        self.entries = dynamics.transitions.size * table.depth / dynamics.layers

    def kernel(self, Py_ssize_t h):
        matrix = self.dynamics.transitions.matrix(h, self.table.n_states)
        return type(matrix)(
            (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], matrix.shape[1] + 1)
        )

    cdef double cost(self) noexcept nogil:
        return 2 * self.entries

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t tile, a, lane, state, at = 0, n_actions = self.table.n_actions
        cdef const double* ahead = values_ahead(self.table, chunk.h)
        cdef Moves moves = moves_at(self.dynamics, chunk.h)
        for tile in range(chunk.first, chunk.stop):
            for a in range(n_actions):
                for lane in range(LANES):
                    state = min(tile * LANES + lane, self.table.n_states - 1)
                    chunk.mean[at] = expect(outcomes(moves, state * n_actions + a), ahead)
                    chunk.bonus[at] = 0
                    at += 1
