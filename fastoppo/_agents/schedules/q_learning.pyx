"""Q-learning with a Hoeffding bonus (Jin, Allen-Zhu, Bubeck and Jordan, 2018). It keeps no model.

At its t-th try a pair's estimate moves to r + V(x') + β/√t by the share (H + 1)/(H + t). Q is the
estimate, cut off at the greatest possible return.
"""

from libc.math cimport sqrt

from fastoppo._agents.backup cimport Backups
from fastoppo._agents.episode cimport Episode
from fastoppo._agents.rules.rule cimport Tiles
from fastoppo._agents.schedules.schedule cimport Schedule
from fastoppo._agents.table cimport Column, Table, row_at, tile_at
from fastoppo._native.lanes cimport LANES


cdef class QUpdates(Schedule):
    cdef Table table
    cdef Column pairs  # t, then the estimate, for each action
    cdef double beta

    def __init__(self, Table table, double beta):
        self.table, self.beta = table, beta
        self.pairs = table.column(table.horizon, 2 * table.n_actions)

    cdef void learn(self, Backups backups, Episode episode) noexcept nogil:
        cdef Py_ssize_t h, slot, horizon = self.table.horizon
        cdef double target
        cdef double* pair
        cdef Tiles tile
        tile.count, tile.n_actions = 1, self.table.n_actions
        tile.barred_stride, tile.maturity = 0, 0
        for h in range(episode.length):
            slot = episode.slots[h]
            pair = row_at(self.pairs, h, slot) + 2 * episode.actions[h] * LANES
            pair[0] += 1
            target = episode.rewards[h] + tile_at(self.table.values, h + 1, 0)[episode.slots[h + 1]]
            target += self.beta / sqrt(pair[0])
            pair[LANES] += (horizon + 1) / (horizon + pair[0]) * (target - pair[LANES])
            row_at(self.table.q, h, slot)[episode.actions[h] * LANES] = min(
                pair[LANES], self.table.ceilings[h]
            )
            tile.q = tile_at(self.table.q, h, slot // LANES)
            tile.policy = tile_at(self.table.policy, h, slot // LANES)
            tile.values = tile_at(self.table.values, h, slot // LANES)
            tile.barred = tile_at(self.table.barred, h, slot // LANES)
            backups.rule.improve(&tile)

    cdef double cost(self, Backups backups) noexcept nogil:
        return 200 * self.table.horizon

    def state(self):
        return {"pairs": self.table.dump(self.pairs)}

    def restore(self, state):
        self.table.fill(self.pairs, state, "pairs")
