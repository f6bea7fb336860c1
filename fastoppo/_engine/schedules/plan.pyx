"""The best policy on the counts and the mean rewards, with no optimism, at the visited states.

As in `recommend`, it plays only tried actions, and a state without any pays as the worst known one.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memset

from fastoppo._engine.evaluators.counts cimport Slice, block_at, bounds_of
from fastoppo._engine.tables.table cimport size, tile_at, tiles
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    gather,
    if_above,
    lane_of,
    load,
    maximum,
    splat,
    store,
    vectorised,
)

from fastoppo._engine.tables.part import TableColumn

# A later value counts by this share less, so that a tie goes to the sooner reward.
cdef double _IMPATIENCE = 1e-9


cdef class Plan(Part):
    stored_fields = {"actions": TableColumn("table.planned_actions", low=0)}

    def __init__(self, Counts counts):
        self.table, self.counts = counts.table, counts
        self.values = self.table.column(2, 1)
        self.table.deepen(self.table.planned_actions, self.table.depth)

    cdef double renew(self, Rewards rewards) noexcept nogil:
        cdef Py_ssize_t h, slot, depth = self.table.depth
        cdef double worst = _worst_reward(self, rewards), unknown = 0, total = 0, episodes = 0
        memset(tile_at(self.values, depth % 2, 0), 0, self.table.capacity * sizeof(double))
        for h in range(depth - 1, -1, -1):
            unknown += self.table.pay[h] * worst
            _back_up(self, rewards, h, unknown)
        for slot in range(size(self.table, 0)):
            episodes += tile_at(self.table.starts, 0, 0)[slot]
            total += tile_at(self.table.starts, 0, 0)[slot] * tile_at(self.values, 0, 0)[slot]
        return total / max(episodes, 1)

    def restore(self, state):
        Part.restore(self, state)
        actions = self.table.planned_actions.array
        if actions.max() > self.table.n_actions:
            raise ValueError("actions: the plan has one that is out of range")


cdef inline Lanes _reward(
    Plan self, Rewards rewards, Py_ssize_t h, Py_ssize_t tile, Py_ssize_t a
) noexcept nogil:
    """The mean, or −inf if the action is unavailable or its reward unknown."""
    cdef Lanes bound = load(tile_at(self.table.rewards, h, tile) + a * LANES)
    cdef Lanes mean = load(rewards.means(h, tile) + a * LANES)
    mean = mean + load(tile_at(self.table.log_mask, h, tile) + a * LANES)
    return if_above(bound, splat(-INFINITY), mean, bound)


cdef double _worst_reward(Plan self, Rewards rewards) noexcept nogil:
    """The least that any state with a known reward offers at its best."""
    cdef double worst = 0 if self.table.has_ended else self.table.high
    cdef Py_ssize_t h, tile, a, lane
    cdef Lanes best
    for h in range(self.table.rewards.layers):
        for tile in range(tiles(self.table, h)):
            best = splat(-INFINITY)
            for a in range(self.table.n_actions):
                best = maximum(_reward(self, rewards, h, tile, a), best)
            for lane in range(min(<Py_ssize_t>LANES, size(self.table, h) - tile * LANES)):
                if lane_of(best, lane) > -INFINITY:
                    worst = min(worst, lane_of(best, lane))
    return worst


cdef vectorised _back_up(Plan self, Rewards rewards, Py_ssize_t h, double unknown) noexcept nogil:
    """`unknown` is the value of a state without data."""
    cdef const double* ahead = tile_at(self.values, (h + 1) % 2, 0)
    cdef double pay = max(self.table.pay[h], 1e-300), carry = 1 - _IMPATIENCE
    cdef Py_ssize_t tile, a, i
    cdef Lanes zero = splat(0), best, chosen, n, total, q
    cdef const int32_t* bounds
    cdef const Slice* slices
    for tile in range(tiles(self.table, h)):
        bounds = bounds_of(block_at(self.counts, h, tile))
        slices = self.counts.slices + block_at(self.counts, h, tile).start
        best, chosen = splat(-INFINITY), zero
        for a in range(self.table.n_actions):
            n = total = zero
            for i in range(bounds[a], bounds[a + 1]):
                n = n + load(slices[i].counts)
                total = total + load(slices[i].counts) * gather(ahead, slices[i].successors)
            q = pay * _reward(self, rewards, h, tile, a) + carry * total / maximum(n, splat(1))
            q = if_above(n, zero, q, splat(-INFINITY))
            best, chosen = maximum(q, best), if_above(q, best, splat(a + 1), chosen)
        store(tile_at(self.values, h % 2, tile), if_above(chosen, zero, best, splat(unknown)))
        store(tile_at(self.table.planned_actions, h, tile), chosen)
