"""The paper's ideal setting: the transitions are known, so P·V is exact and needs no bonus."""

from fastoppo._agents.evaluators.evaluator cimport Chunk, Evaluator
from fastoppo._agents.table cimport Table, tile_at
from fastoppo._models.world cimport Sparse, World, expect, moves_at
from fastoppo._native.lanes cimport LANES


cdef class Known(Evaluator):
    cdef World world
    cdef double entries  # in all steps

    def __init__(self, Table table, World world):
        Evaluator.__init__(self, table, 1, 1 if table.spec.stationary else table.horizon)
        self.world = world
        self.entries = len(world.transitions.successors) * table.horizon / world.layers

    cdef double cost(self) noexcept nogil:
        return 2 * self.entries

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t tile, a, lane, state, at = 0, n_actions = self.table.n_actions
        cdef const double* ahead = tile_at(self.table.values, chunk.h + 1, 0)
        cdef Sparse moves = moves_at(self.world, chunk.h)
        for tile in range(chunk.first, chunk.stop):
            for a in range(n_actions):
                for lane in range(LANES):
                    state = min(tile * LANES + lane, self.table.n_states - 1)
                    chunk.mean[at] = expect(moves, state * n_actions + a, ahead, 0)
                    chunk.bonus[at] = 0
                    at += 1
