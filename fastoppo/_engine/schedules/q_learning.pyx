"""Q-learning with a Hoeffding bonus (Jin, Allen-Zhu, Bubeck and Jordan, 2018). It keeps no model.

At its t-th try a pair's estimate moves to r + V(x') + β/√t by the share (H + 1)/(H + t). Q is the
estimate, cut off at the greatest possible return.
"""

from libc.math cimport sqrt

from fastoppo._engine.backups cimport Backups
from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator
from fastoppo._engine.rules.rule cimport Tiles, tiles_at
from fastoppo._engine.schedules.schedule cimport Schedule
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Column, Table, row_at, tile_at, values_ahead
from fastoppo._native.lanes cimport LANES, prefetch, prefetch_all

from fastoppo._engine.rules.greedy import Greedy
from fastoppo._engine.tables.part import TableColumn


cdef class ModelFree(BaseEvaluator):
    """It keeps no estimate of the transitions, or of the rewards."""

    def includes_rewards(self, bint as_modelled):
        return True


cdef class QUpdates(Schedule):
    cdef readonly Table table
    cdef readonly Column pairs  # t, then the estimate, for each action
    cdef double beta

    stored_fields = {"pairs": TableColumn()}

    def __init__(self, Table table, double beta):
        self.table, self.beta, self.plans_ahead = table, beta, True
        table.keep_policy()
        self.pairs = table.column(table.depth, 2 * table.n_actions)

    def check(self, evaluator, rule):
        if type(rule) is not Greedy or self.table.infinite_horizon:
            raise ValueError("horizon: Q-learning needs a finite one, and a greedy rule")

    cdef bint learn(self, Backups backups, Episode episode) noexcept nogil:
        cdef Py_ssize_t h, slot, horizon = self.table.depth
        cdef Py_ssize_t tile_bytes = self.table.q.tile_stride * sizeof(double)
        cdef double target
        cdef double* pair
        cdef Tiles tile
        for h in range(episode.length):
            slot = episode.slots[h]
            prefetch(row_at(self.pairs, h, slot) + 2 * episode.actions[h] * LANES)
            prefetch_all(tile_at(self.table.q, h, slot // LANES), tile_bytes)
            prefetch(row_at(self.table.values, h, slot))
        for h in range(episode.length):
            slot = episode.slots[h]
            pair = row_at(self.pairs, h, slot) + 2 * episode.actions[h] * LANES
            pair[0] += 1
            target = self.table.pay[h] * episode.rewards[h]
            target += values_ahead(self.table, h)[episode.slots[h + 1]]
            target += self.beta / sqrt(pair[0])
            pair[LANES] += (horizon + 1) / (horizon + pair[0]) * (target - pair[LANES])
            row_at(self.table.q, h, slot)[episode.actions[h] * LANES] = min(
                pair[LANES], self.table.ceilings[h]
            )
            tile = tiles_at(self.table, h, slot // LANES, 1, 1, NULL)
            backups.rule.improve(&tile)
        backups.rewards.end_sweep()
        return True

    cdef double cost(self, Backups backups) noexcept nogil:
        return self.row_cost * self.table.depth
