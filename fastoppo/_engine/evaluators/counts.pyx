"""The counts n(x, a, x') of Algorithm 2, at the visited states. A subclass adds the bonus.

Each observed transition is an *edge*. A tile's edges lie together in a block of a pool. A full
block moves to the pool's end, and when the pool is full the blocks are packed in the order in which
a sweep reads them. So a new edge costs O(1), amortised.
"""

import numpy as np
import scipy.sparse as sp

from libc.string cimport memcpy, memmove, memset

from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport (
    ABSENT,
    ENDED,
    Table,
    after,
    find,
    state_in,
    step_at,
    tile_at,
    tiles,
    values_ahead,
)
from fastoppo._native.arrays cimport data, doubles, integers
from fastoppo._native.lanes cimport prefetch, prefetch_all

from fastoppo._support import checks, memory, stored


cdef class Counts(BaseEvaluator):
    has_kernel = True

    def __init__(self, Table table, double lam, Py_ssize_t layers, Py_ssize_t summary_width):
        BaseEvaluator.__init__(self, table, lam, layers)
        cdef Py_ssize_t header = sizeof(int64_t) + (table.n_actions + 2) * sizeof(int32_t)
        self.blocks = table.column(layers, (header - 1) // (LANES * sizeof(double)) + 1)
        self.summary = table.column(layers, summary_width)
        self.blocks.is_data = self.summary.is_data = True

    cdef double cost(self) noexcept nogil:
        return self.edges * self.table.depth / self.layers

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil:
        return self.used + _most_needed(self, steps) > self.capacity

    def next_capacity(self, Py_ssize_t steps):
        return 2 * self.live + 2 * _most_needed(self, steps)

    def grow(self, Py_ssize_t steps):
        cdef Py_ssize_t h, tile, used = 0, capacity = self.next_capacity(steps)
        cdef Block* block
        memory.require(capacity * (sizeof(Slice) / 8.0), f"{self.edges:,.0f} observed transitions")
        array = memory.zeros((capacity * sizeof(Slice),), np.uint8)
        cdef Slice* slices = <Slice*>data(array)
        for h in range(self.layers):
            for tile in range(tiles(self.table, h)):
                block = block_at(self, h, tile)
                if block.capacity:
                    memcpy(slices + used, self.slices + block.start, block.capacity * sizeof(Slice))
                block.start, used = used, used + block.capacity
        self._slices, self.slices, self.capacity, self.used = array, slices, capacity, used

    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil:
        if _may_be_time_limit(self, episode, t):
            return 0
        cdef double tries = self.add(
            step_at(self.table, t), episode.slots[t], episode.actions[t], episode.slots[t + 1], 1
        )
        return 1 / (tries - 1 + self.lam)

    cdef void summarise(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, double tries, double added
    ) noexcept nogil:
        pass

    cdef double add(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, Py_ssize_t successor, double count
    ) noexcept nogil:
        """n(x, a, x') += count. Returns n(x, a)."""
        cdef Block* block = block_at(self, h, <size_t>slot // <size_t>LANES)
        cdef int32_t* bounds = bounds_of(block)
        cdef Slice* slices = self.slices + block.start
        cdef Py_ssize_t lane = <size_t>slot % <size_t>LANES, i, at = bounds[action + 1]
        cdef double tries = count
        for i in range(bounds[action + 1] - 1, bounds[action] - 1, -1):
            tries += slices[i].counts[lane]
            at += (i - at) * (
                (slices[i].successors[lane] == successor) | (slices[i].counts[lane] == 0)
            )
        if at == bounds[action + 1]:
            slices = _insert_slice(self, block, action)
        self.edges += slices[at].counts[lane] == 0
        slices[at].counts[lane] += count
        slices[at].successors[lane] = <int32_t>successor
        self.summarise(h, slot, action, tries, count)
        return tries

    cdef void anticipate(self, Episode episode) noexcept nogil:
        """Each loop fetches what the last one's results point to, for all steps at once."""
        cdef Py_ssize_t h, i, tile
        cdef Block* block
        if self.live < CACHED:
            return
        for h in range(episode.length):
            tile = episode.slots[h] // LANES
            prefetch_all(block_at(self, h, tile), self.blocks.tile_stride * sizeof(double))
        for h in range(episode.length):
            tile = episode.slots[h] // LANES
            block = block_at(self, h, tile)
            prefetch_all(self.slices + block.start, early(self, block) * sizeof(Slice))
            prefetch_all(tile_at(self.summary, h, tile), self.summary.tile_stride * sizeof(double))
        for h in range(episode.length):
            block = block_at(self, h, episode.slots[h] // LANES)
            for i in range(block.start, block.start + early(self, block)):
                prefetch(
                    values_ahead(self.table, h)
                    + self.slices[i].successors[episode.slots[h] % LANES]
                )

    def _listing(self, Py_ssize_t h, Py_ssize_t first, Py_ssize_t stop):
        """How many successors each pair of these slots has, those states, and their counts."""
        cdef Py_ssize_t slot, a, i, n = 0, n_actions = self.table.n_actions
        cdef Block* block
        cdef Slice* slices
        for slot in range(first, stop):
            n += bounds_of(block_at(self, h, slot // LANES))[n_actions]
        arrays = np.zeros((stop - first, n_actions), np.int64), np.empty(n, np.int64), np.empty(n)
        cdef int64_t* lengths = integers(arrays[0])
        cdef int64_t* successors = integers(arrays[1])
        cdef double* counts = doubles(arrays[2])
        n = 0
        for slot in range(first, stop):
            block = block_at(self, h, slot // LANES)
            slices = self.slices + block.start
            for a in range(n_actions):
                for i in range(bounds_of(block)[a], bounds_of(block)[a + 1]):
                    if slices[i].counts[slot % LANES]:
                        lengths[(slot - first) * n_actions + a] += 1
                        successors[n] = state_in(
                            self.table, after(h), slices[i].successors[slot % LANES]
                        )
                        counts[n] = slices[i].counts[slot % LANES]
                        n += 1
        return arrays[0], arrays[1][:n], arrays[2][:n]

    def kernel(self, Py_ssize_t h):
        cdef Table table = self.table
        h, n_actions, states = min(h, self.layers - 1), table.n_actions, table.states_at(h)
        lengths, successors, counts = self._listing(h, 0, len(states))
        pairs = states.astype(np.int64)[:, None] * n_actions + np.arange(n_actions)
        rows = np.repeat(pairs.ravel(), lengths.ravel())
        width = table.n_states + 1
        entries = counts, (rows, successors % width)
        return sp.csr_array(entries, shape=(table.n_states * n_actions, width))

    def state(self):
        spans = self.table.spans(self.layers)

        def pieces(part, dtype, *shape):
            return stored.Pieces(shape, dtype, lambda: (self._listing(*s)[part] for s in spans))

        rows = sum([stop - first for _, first, stop in spans])
        return BaseEvaluator.state(self) | {
            "counts_last_step": self.counts_last_step,
            "lengths": pieces(0, np.int32, rows, self.table.n_actions),
            "successors": pieces(1, np.int32, int(self.edges)),
            "counts": pieces(2, np.float64, int(self.edges)),
        }

    def restore(self, state):
        cdef Table table = self.table
        cdef Py_ssize_t h, first, stop, slot, a, _, successor, pair = 0, edge = 0
        self.counts_last_step = checks.flag("counts_last_step", state["counts_last_step"])
        spans = table.spans(self.layers)
        rows = sum([stop - first for _, first, stop in spans])
        arrays = [stored.integers(state, "lengths", rows, table.n_actions, high=table.n_states + 1)]
        n = arrays[0].sum()
        arrays.append(stored.integers(state, "successors", n, low=ENDED, high=table.n_states - 1))
        arrays = [np.require(array, np.int32, "CA") for array in arrays]
        arrays.append(stored.floats(state, "counts", n, low=1))
        cdef int32_t* lengths = <int32_t*>data(arrays[0])
        cdef int32_t* successors = <int32_t*>data(arrays[1])
        cdef double* counts = doubles(arrays[2])
        for h, first, stop in spans:
            for slot in range(first, stop):
                for a in range(table.n_actions):
                    for _ in range(lengths[pair]):
                        successor = successors[edge]
                        if successor != ENDED:
                            successor = find(table, after(h), successor)
                        if successor == ABSENT:
                            raise ValueError(f"successors: state {successors[edge]} has no row")
                        if self.is_short(1):
                            self.grow(1)
                        self.add(h, slot, a, successor, counts[edge])
                        edge += 1
                    pair += 1
        BaseEvaluator.restore(self, state)


cdef inline bint _may_be_time_limit(Counts self, Episode episode, Py_ssize_t t) noexcept nogil:
    """Many tasks report their time limit as a termination, which says nothing of the pair at other
    steps. So last steps are left out until one has not terminated, and all count from then on."""
    if self.layers > 1 or not 0 < t == self.table.depth - 1:
        return False
    self.counts_last_step |= not episode.terminated
    return not self.counts_last_step


cdef inline Py_ssize_t _larger(Py_ssize_t capacity) noexcept nogil:
    return capacity + max(4, capacity // 4)


cdef inline Py_ssize_t _most_needed(Counts self, Py_ssize_t steps) noexcept nogil:
    """Bounds the slices that so many steps can take from the pool."""
    return min(steps * _larger(self.widest), 2 * self.live) + 16 * steps + 8 * self.widest


cdef Slice* _insert_slice(Counts self, Block* block, Py_ssize_t action) noexcept nogil:
    """Give an action one more slice, after its last. Returns where the block's slices now are."""
    cdef int32_t* bounds = bounds_of(block)
    cdef Py_ssize_t a, at = bounds[action + 1], n = bounds[self.table.n_actions]
    if n == block.capacity:
        memcpy(self.slices + self.used, self.slices + block.start, n * sizeof(Slice))
        block.start, block.capacity = self.used, <int32_t>_larger(n)
        self.used += block.capacity
        self.live += block.capacity - n
        self.widest = max(self.widest, block.capacity)
    cdef Slice* slices = self.slices + block.start
    memmove(slices + at + 1, slices + at, (n - at) * sizeof(Slice))
    memset(slices + at, 0, sizeof(Slice))
    for a in range(action + 1, self.table.n_actions + 1):
        bounds[a] += 1
    return slices
