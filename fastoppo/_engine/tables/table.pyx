"""The rows of numbers that an agent keeps for each step and state, in the user's units.

Algorithm 1 gives every state a row, and Algorithm 2 only those that it has visited. States take
slots in the order of their arrival. Slot s is lane s % LANES of tile s // LANES.

With a horizon, each step has a layer of rows, which reads the V of the next. Without one there is
a single layer, which reads its own.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from fastoppo._native.arrays cimport data, doubles, flags, integers, length

from fastoppo._core import units
from fastoppo._core.spec import clean_mask
from fastoppo._support import checks, memory, stored

_ADVICE = "CountOPPO holds only the states visited; with share_steps=False, those of each step."
_STORED = {"q": None, "policy": 0, "values": None, "scores": -INFINITY, "gaps": 0, "starts": 0}

_GOLDEN_RATIO = 0x1E3779B97F4A7C15  # the low bits of its fraction
cdef double _LEAST_CARRY = 1e-30  # so that it can be divided by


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
            self.size = (self.layers * length(array, 1) - 1) * self.tile_stride

    def read(self, Py_ssize_t h, Py_ssize_t first, Py_ssize_t stop):
        """A layer's (slots, width) numbers. `first` starts a tile."""
        part = self.array[h, 1 + first // LANES : 1 + (stop + LANES - 1) // LANES]
        return part.swapaxes(1, 2).reshape(-1, self.width)[: stop - first]

    def write(self, Py_ssize_t h, Py_ssize_t first, rows):
        """From a plain (slots, width) array."""
        cdef const double* source = doubles(rows)
        cdef Py_ssize_t slot, i
        for slot in range(length(rows, 0)):
            for i in range(self.width):
                row_at(self, h, first + slot)[i * LANES] = source[slot * self.width + i]


cdef class Table:
    """Without `keeps_policy` it holds only V, and Q and the policy are worked out when needed."""

    def __init__(self, spec, Py_ssize_t layers, bint complete, bint keeps_policy=True):
        spec._check_learnable()
        self.spec, self.layers, self.complete = spec, layers, complete
        self.n_states, self.n_actions = spec.n_states, spec.n_actions
        self.depth, self.length = spec._depth, spec._length
        self.infinite_horizon = spec._infinite_horizon
        (self.low, self.high), self.step_rewards = spec.reward_range, spec.step_rewards
        first = spec.n_states if complete else min(spec.n_states, 2 * (self.depth + 1) // layers)
        width = 3 * spec.n_actions * keeps_policy + 2
        what = f"The policy and Q at {first:,} states and {self.depth:,} steps"
        memory.require(float(first + 8) * self.depth * width, what, _ADVICE)
        self._bounds = np.zeros((3, self.depth + 1))
        self.floors = doubles(self._bounds)
        self.ceilings, self.pay = self.floors + self.depth + 1, self.floors + 2 * (self.depth + 1)
        self.lag = not self.infinite_horizon
        self.count_discount(not spec.prediscounted)
        self.largest = self.rows = self.n_states if complete else 0
        self._sizes = np.full(layers, self.largest, np.int64)
        self.sizes, self.columns = integers(self._sizes), []
        self.reserve(first)
        self.values = self.column(self.depth + 1, 1)
        self.starts = self.column(1, 1)  # how many episodes began at a state
        # These get their layers from whoever needs them.
        self.q, self.policy = self.column(0, self.n_actions), self.column(0, self.n_actions)
        self.rewards = self.column(0, self.n_actions)  # −inf at a pair that has paid nothing yet
        self.scores, self.gaps = self.column(0, self.n_actions), self.column(0, 1)
        self.log_mask = self.column(0, self.n_actions)  # −inf at an unavailable action
        self.experts = self.column(0, 1)
        self.planned_actions = self.column(0, 1)  # plus 1, so that a new row has none
        self.bonus = self.column(0, self.n_actions)  # Γ, for diagnostics
        if keeps_policy:
            self.keep_policy()
        if spec.available is not None:
            self._forbid(~spec.available)

    def keep_policy(self):
        self.deepen(self.q, self.depth)
        self.deepen(self.policy, self.depth)

    def chunk_size(self):
        """The pairs that are backed up together: few enough for the first-level cache, and enough
        to be worth handing to a thread."""
        return 32 * min(max(16 // self.n_actions, 1), 4) * self.n_actions

    def step(self, h):
        """Check a user's step, and return the one whose rows serve it."""
        return min(checks.integer("h", h, 0, self.spec.horizon - 1), self.depth - 1)

    def count_discount(self, bint discounts):
        discount = self.spec.discount if discounts else 1
        self.discounts = discounts
        self.carry = max(discount, _LEAST_CARRY) if self.infinite_horizon else 1
        self._bounds[2] = 1 if self.infinite_horizon else units.weights(discount, self.depth + 1)
        self._bounds[0], self._bounds[1] = self._returns(self.low), self._returns(self.high)
        self.peak = self.high

    def _returns(self, rewards):
        """From each step on, of one reward or of one for each step."""
        if self.infinite_horizon:
            return np.max(rewards) / (1 - self.carry)
        if not np.ndim(rewards):
            return rewards * self._returns(np.ones(self.depth))
        return np.append((rewards * self._bounds[2, :-1])[::-1].cumsum()[::-1], 0)

    def tighten(self, peaks):
        """Let the ceilings follow each step's greatest reward."""
        self._bounds[1], self.peak, self.tight = self._returns(peaks), peaks.max(), True

    cdef void raise_ceilings(self, const double* peaks, Py_ssize_t layers) noexcept nogil:
        """Make tight ceilings cover one more reward, given its greatest at 1 or H steps.

        A ceiling is the sum of each later step's own greatest reward so far. The greatest of the
        rewards' sums would be lower, and could cut Q off below r + P·V.
        """
        cdef Py_ssize_t h
        cdef double own, most, later = 0, rise = 0
        if not self.tight:
            return
        for h in range(self.depth - 1, -1, -1):
            own, later = self.ceilings[h] - later, self.ceilings[h]
            rise += max(self.pay[h] * peaks[layer(layers, h)] - own, 0)
            self.ceilings[h] += rise
            self.peak = max(self.peak, peaks[layer(layers, h)])
        if self.infinite_horizon:
            most = max(self.ceilings[0], self.peak / (1 - self.carry))
            self.ceilings[0] = self.ceilings[1] = most

    cdef void lower_floors(self, double charge) noexcept nogil:
        """Make the floors allow for a charge of at most this much on each reward."""
        cdef Py_ssize_t h
        cdef double steps = 0
        for h in range(self.depth - 1, -1, -1):
            steps += self.pay[h]
            self.floors[h] = (self.low - charge) * steps
        if self.infinite_horizon:
            self.floors[0] = self.floors[1] = (self.low - charge) / (1 - self.carry)

    cdef void read_from_a_copy(self, bint wanted) noexcept nogil:
        """While wanted, a layer without a horizon reads V as it is now, whatever is written."""
        if self.infinite_horizon:
            self.lag = wanted
            if wanted:
                memcpy(
                    tile_at(self.values, 1, 0), tile_at(self.values, 0, 0),
                    tiles(self, 0) * LANES * sizeof(double),
                )

    def swap_ahead(self, Py_ssize_t h, v):
        """Put other values in the place of those that step h reads, and return those."""
        own = self.values.read(h + self.lag, 0, self.n_states).copy()
        self.values.write(h + self.lag, 0, np.ascontiguousarray(v, float))
        return own

    cpdef Column column(self, Py_ssize_t layers, Py_ssize_t width):
        """A new column of zeros, which grows with the table."""
        cdef Column column = Column(width)
        self.deepen(column, layers)
        self.columns.append(column)
        column.following, self.latest = self.latest, column
        return column

    cdef int make_spares(self) except -1 nogil:
        return _make_spares(self.latest)

    cdef void remember(self) noexcept nogil:
        self.had_ended = self.has_ended
        _copy_columns(self, self.latest, False)

    cdef void undo(self) noexcept nogil:
        self.has_ended = self.had_ended
        _copy_columns(self, self.latest, True)

    def deepen(self, Column column, Py_ssize_t layers):
        """Give a column at least this many layers. A single one is repeated."""
        if layers > column.layers:
            memory.require(float(layers) * self.capacity * column.width, "A table", _ADVICE)
            array = memory.zeros((layers, 1 + self.capacity // LANES, column.width, LANES))
            if column.layers:
                array[...] = column.array
            column.hold(array)

    def _forbid(self, forbidden):
        """Take an (S, A) mask, or False."""
        cdef Py_ssize_t h, slot
        if self._forbidden is None:
            memory.require(float(self.n_states) * self.n_actions / 8, "The mask of the actions")
            mask = np.zeros((self.n_states, self.n_actions), bool)
            self.deepen(self.log_mask, self.layers)
            self._forbidden, self.forbidden = mask, flags(mask)
        elif forbidden is False:
            self._forbidden[...] = False
        if forbidden is not False:
            self._forbidden[...] = forbidden
        for h in range(self.layers):
            for slot in range(size(self, h)):
                self.write_mask(state_in(self, h, slot), row_at(self.log_mask, h, slot))

    def allowed(self, Py_ssize_t state):
        return np.ones(self.n_actions, bool) if self._forbidden is None else ~self._forbidden[state]

    def restrict(self, Py_ssize_t state, allowed):
        """Set a state's actions. Returns whether they have changed."""
        if allowed.all() if self._forbidden is None else (allowed != self._forbidden[state]).all():
            return False
        if self._forbidden is None:
            self._forbid(False)
        self._forbidden[state] = ~allowed
        return True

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
        n_buckets = 1 << int(min(2 * indexed, self.n_states) - 1).bit_length()
        buckets = np.zeros((self.layers, n_buckets, 2), np.int32)
        for column in self.columns:
            array = larger.pop(0)
            if column.layers:
                array[:, :used] = column.array[:, :used]
                column.hold(array)
        if self.capacity and indexed:
            states[:, : self.capacity] = self._states
        self._states, self._buckets, self.capacity = states, buckets, capacity
        self.states, self.buckets = <int32_t*>data(states), <Bucket*>data(buckets)
        self.mask = n_buckets - 1
        self.multiplier = 1 << HASH_SHIFT if n_buckets >= self.n_states else _GOLDEN_RATIO
        if indexed:
            for h in range(self.layers):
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

    cdef void write_mask(self, Py_ssize_t state, double* out) noexcept nogil:
        """Write a state's row of `log_mask`."""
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
            for h in range(min(layers, self.depth))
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
        """The inverse of `dump`, with checks. It holds only a piece at a time."""
        cdef Py_ssize_t h = 0, slot = 0, n
        if not column.layers:
            return
        rows = sum([size(self, step) for step in range(min(column.layers, self.depth))])
        for piece in stored.pieces(state, key, rows, column.width, low=low):
            if column is self.policy:
                stored.check_sums(key, piece @ np.ones(column.width), piece)
            while len(piece):
                n = min(len(piece), size(self, h) - slot)
                column.write(h, slot, piece[:n])
                piece, slot = piece[n:], slot + n
                if slot == size(self, h):
                    h, slot = h + 1, 0

    def states_at(self, Py_ssize_t h):
        """The states that have a row, in the order of their slots."""
        if self.complete:
            return np.arange(self.n_states)
        return self._states[layer(self.layers, h), : size(self, h)]

    def share_at_ceiling(self):
        """The share of the rows' available Q values that stand at their ceiling."""
        at_ceiling = total = 0
        for h, first, stop in self.spans(self.q.layers):
            q = self.q.read(h, first, stop)
            if self.forbidden:
                q = q[~self._forbidden[self.states_at(h)[first:stop]]]
            at_ceiling, total = at_ceiling + (q >= self.ceilings[h]).sum(), total + q.size
        return at_ceiling / max(total, 1)

    def state(self):
        masked = self.forbidden != NULL and not np.array_equal(
            ~self._forbidden, self.spec.available
        )
        visited = None
        if not self.complete:
            states = np.concatenate([self.states_at(h) for h in range(self.layers)])
            visited = {"sizes": self._sizes, "states": states}
        return {
            "episodes": self.episodes,
            "visited": visited,
            "available": ~self._forbidden if masked else None,
            "ceilings": self._bounds[1] if self.tight else None,
            "peak": self.peak,
            "has_ended": self.has_ended,
            **{name: self.dump(getattr(self, name)) for name in _STORED},
        }

    def restore(self, state):
        """The inverse of `state`, on a new table."""
        self.episodes = checks.integer("episodes", state["episodes"], 0, 2**62)
        self.has_ended = checks.flag("has_ended", state["has_ended"])
        if state["ceilings"] is not None:
            self._bounds[1] = stored.floats(state, "ceilings", self.depth + 1)
            self.peak, self.tight = checks.real("peak", state["peak"]), True
        if not self.complete:
            self._revisit(state["visited"])
        if state["available"] is not None:
            mask = clean_mask(state["available"], self.n_states, self.n_actions)
            self._forbid(False if mask is None else ~mask)
        elif self.forbidden:
            self._forbid(self._forbidden)
        for name, low in _STORED.items():
            self.fill(getattr(self, name), state, name, low)

    def _revisit(self, visited):
        sizes = stored.integers(visited, "sizes", self.layers, high=self.n_states)
        states = stored.integers(visited, "states", sizes.sum(), high=self.n_states - 1)
        self.reserve(sizes.max())
        for h, part in enumerate(np.split(states, np.cumsum(sizes)[:-1])):
            for state in part.tolist():
                if find(self, h, state) != ABSENT:
                    raise ValueError(f"states: {state} is listed twice")
                self.add(h, state)


cdef int _make_spares(Column column) except -1 nogil:
    if column.spare_size != column.size and not column.is_data:
        with gil:
            memory.require(column.size, "A spare table", _ADVICE)
            column._spare = np.empty(column.size)
            column.spare, column.spare_size = doubles(column._spare), column.size
    return 0 if column.following is None else _make_spares(column.following)


cdef void _copy_columns(Table table, Column column, bint back) noexcept nogil:
    """Only the tiles that are in use."""
    cdef Py_ssize_t h, rows
    cdef double* own
    cdef double* spare
    for h in range(column.layers if column.spare_size else 0):
        rows = table.sizes[min(h, table.layers - 1)] if column.layers > 1 else table.largest
        own, spare = tile_at(column, h, 0), column.spare + h * column.layer_stride
        memcpy(
            own if back else spare, spare if back else own,
            (rows + LANES - 1) // LANES * column.tile_stride * sizeof(double),
        )
    if column.following is not None:
        _copy_columns(table, column.following, back)


cdef inline void _enter(
    Table table, Py_ssize_t h, Py_ssize_t state, Py_ssize_t slot
) noexcept nogil:
    bucket_of(table, h, state)[0] = Bucket(<int32_t>(state + 1), <int32_t>slot)
