"""The rows of numbers that an agent keeps for each step and state, in the user's units.

Algorithm 1 gives every state a row, and Algorithm 2 only those that it has visited. States take
slots in the order of their arrival. Slot s is lane s % LANES of tile s // LANES.
"""

import numpy as np

from libc.math cimport INFINITY

from fastoppo._native.arrays cimport data, doubles, flags, integers, length

from fastoppo._support import memory, stored

_ADVICE = "CountOPPO holds only the states visited; with share_steps=False, those of each step."


cdef class Column:
    """`width` numbers for each slot, in a layer for each step or one for all.

    A tile of zeros comes before the first. A column with no layers reads as that tile everywhere.
    """

    def __init__(self, Py_ssize_t width):
        self.width = width
        self.hold(memory.zeros((1, 1, width, LANES)))

    cdef void hold(self, array) noexcept:
        self.array, self.data = array, doubles(array)
        if length(array, 1) > 1:
            self.layers, self.tile_stride = length(array, 0), self.width * LANES
            self.layer_stride = length(array, 1) * self.tile_stride if self.layers > 1 else 0
            self.data += self.tile_stride

    def read(self, Py_ssize_t h, Py_ssize_t first, Py_ssize_t stop):
        """A layer's (slots, width) numbers. `first` starts a tile."""
        part = self.array[h, 1 + first // LANES : 1 + (stop + LANES - 1) // LANES]
        return part.swapaxes(1, 2).reshape(-1, self.width)[: stop - first]

    def write(self, Py_ssize_t h, rows):
        for lane in range(LANES):
            part = rows[lane::LANES]
            self.array[h, 1 : 1 + len(part), :, lane] = part


cdef class Table:
    def __init__(self, spec, Py_ssize_t layers, bint complete):
        self.spec, self.layers, self.complete, self.fade = spec, layers, complete, 1
        self.n_states, self.n_actions, self.horizon = spec.n_states, spec.n_actions, spec.horizon
        self.low, self.high = spec.reward_range
        first = spec.n_states if complete else min(spec.n_states, 2 * (spec.horizon + 1) // layers)
        what = f"The policy and Q at {first:,} states and {spec.horizon:,} steps"
        memory.require((first + 8) * spec.horizon * (3 * spec.n_actions + 2), what, _ADVICE)
        self._bounds = np.outer(spec.reward_range, np.arange(spec.horizon, -1, -1))
        self.floors = doubles(self._bounds)
        self.ceilings = self.floors + self.horizon + 1
        self.largest = self.rows = self.n_states if complete else 0
        self._sizes = np.full(layers, self.largest, np.int64)
        self.sizes, self.columns = integers(self._sizes), []
        self.reserve(first)
        self.q = self.column(self.horizon, self.n_actions)
        self.policy = self.column(self.horizon, self.n_actions)
        self.values = self.column(self.horizon + 1, 1)
        self.rewards = self.column(layers, self.n_actions)
        # These get their layers from whoever needs them.
        self.scores, self.gaps = self.column(0, self.n_actions), self.column(0, 1)
        self.barred = self.column(0, self.n_actions)  # −inf at an unavailable action
        self.tallies = self.column(0, 3 * self.n_actions)  # of the rewards received
        self.bonus = self.column(0, self.n_actions)  # Γ, for diagnostics
        if spec.available is not None:
            self.allow_masks()
            self._forbidden[...] = ~spec.available

    cpdef Column column(self, Py_ssize_t layers, Py_ssize_t width):
        """A new column of zeros, which grows with the table."""
        cdef Column column = Column(width)
        self.deepen(column, layers)
        self.columns.append(column)
        return column

    def deepen(self, Column column, Py_ssize_t layers):
        """Give a column at least this many layers. A single one is repeated."""
        if layers > column.layers:
            memory.require(float(layers) * self.capacity * column.width, "A table", _ADVICE)
            array = memory.zeros((layers, 1 + self.capacity // LANES, column.width, LANES))
            if column.layers:
                array[...] = column.array
            column.hold(array)

    def allow_masks(self):
        if self._forbidden is None:
            memory.require(float(self.n_states) * self.n_actions / 8, "The mask of the actions")
            forbidden = np.zeros((self.n_states, self.n_actions), bool)
            self.deepen(self.barred, self.layers)
            self._forbidden, self.forbidden = forbidden, flags(forbidden)

    cpdef reserve(self, Py_ssize_t slots):
        """Grow to at least this many slots a layer. If that fails, nothing has changed."""
        cdef Column column
        cdef Py_ssize_t h, slot, used = 1 + (self.largest + LANES - 1) // LANES
        cdef Py_ssize_t capacity = max(slots, 2 * self.capacity, 64)
        if min(slots, self.n_states) <= self.capacity and self.capacity:
            return
        # Near the end, go all the way: copying an almost full table would double the peak.
        capacity = self.n_states if 3 * capacity > 2 * self.n_states else capacity
        capacity = (capacity + LANES - 1) // LANES * LANES
        sizes = [float(column.layers * column.width) for column in self.columns] or [0]
        needed = sum(sizes) * (capacity - self.capacity) + max(sizes) * self.capacity
        memory.require(needed, f"Rows for {capacity:,} visited states", _ADVICE)
        larger = [
            memory.zeros((column.layers, 1 + capacity // LANES, column.width, LANES))
            for column in self.columns
        ]
        indexed = 0 if self.complete else capacity
        states = np.zeros((self.layers, indexed), np.int32)
        buckets = np.zeros((self.layers, 1 << int(2 * indexed - 1).bit_length(), 2), np.int32)
        for column in self.columns:
            array = larger.pop(0)
            if column.layers:
                array[:, :used] = column.array[:, :used]
                column.hold(array)
        if self.capacity and indexed:
            states[:, : self.capacity] = self._states
        self._states, self._buckets, self.capacity = states, buckets, capacity
        self.states, self.buckets = <int32_t*>data(states), <Bucket*>data(buckets)
        self.mask = length(buckets, 1) - 1
        for h in range(self.layers if indexed else 0):
            for slot in range(self.sizes[h]):
                _enter(self, h, state_in(self, h, slot), slot)

    cdef Py_ssize_t add(self, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
        """Give an absent state the next slot."""
        cdef Py_ssize_t at = layer(self.layers, h), slot = self.sizes[at]
        self.states[at * self.capacity + slot] = <int32_t>state
        _enter(self, at, state, slot)
        self.sizes[at], self.largest = slot + 1, max(self.largest, slot + 1)
        self.rows = self.rows + 1
        return slot

    def tighten(self, ceilings):
        self._bounds[1], self.tight = ceilings, True

    cdef void loosen(self) noexcept nogil:
        cdef Py_ssize_t h
        for h in range(self.horizon if self.tight else 0):
            self.ceilings[h] = self.high * (self.horizon - h)
        self.tight = False

    cdef void bar(self, Py_ssize_t state, double* out) noexcept nogil:
        """Write a state's row of `barred`."""
        cdef Py_ssize_t a
        for a in range(self.n_actions):
            out[a * LANES] = (
                -INFINITY if self.forbidden and self.forbidden[state * self.n_actions + a] else 0
            )

    def spans(self, Py_ssize_t layers):
        """The first layers of a column in pieces of (layer, first slot, stop)."""
        step = LANES * max(1, (1 << 16) // self.n_actions)
        return [
            (h, first, min(first + step, size(self, h)))
            for h in range(min(layers, self.horizon))
            for first in range(0, size(self, h), step)
        ]

    def dump(self, Column column):
        """A column as a (rows, width) array: the rows of the first layer, then of the next."""
        if not column.layers:
            return None
        spans = self.spans(column.layers)
        shape = sum([stop - first for _, first, stop in spans]), column.width
        return stored.Pieces(shape, np.float64, lambda: (column.read(*span) for span in spans))

    def fill(self, Column column, state, key, low=None):
        """The inverse of `dump`, with checks."""
        sizes = [size(self, h) for h in range(min(column.layers, self.horizon))]
        if sizes:
            rows = stored.floats(state, key, sum(sizes), column.width, low=low)
            for h, part in enumerate(np.split(rows, np.cumsum(sizes)[:-1])):
                column.write(h, part)

    def visited(self):
        """The states that have a row, in the order of their arrival."""
        if self.complete:
            return None
        states = [self._states[h, : self.sizes[h]] for h in range(self.layers)]
        return {"sizes": self._sizes, "states": np.concatenate(states)}

    def revisit(self, visited):
        """The inverse of `visited`, on a new table."""
        if self.complete:
            return
        sizes = stored.integers(visited, "sizes", self.layers, high=self.n_states)
        states = stored.integers(visited, "states", sizes.sum(), high=self.n_states - 1)
        self.reserve(sizes.max())
        for h, part in enumerate(np.split(states, np.cumsum(sizes)[:-1])):
            for state in part.tolist():
                if find(self, h, state) != ABSENT:
                    raise ValueError(f"states: {state} is listed twice")
                self.add(h, state)


cdef inline void _enter(
    Table table, Py_ssize_t h, Py_ssize_t state, Py_ssize_t slot
) noexcept nogil:
    bucket_of(table, h, state)[0] = Bucket(<int32_t>(state + 1), <int32_t>slot)
