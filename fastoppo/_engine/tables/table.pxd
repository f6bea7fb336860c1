from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from fastoppo._native.arrays cimport layer
from fastoppo._native.lanes cimport LANES

cdef enum:
    ENDED = -1  # the slot that follows a terminal transition. Its value is 0.
    ABSENT = -2
    NO_PLAN = -1  # in the place of a planned action
    HASH_SHIFT = 29


cdef class Column:
    cdef readonly object array
    cdef readonly Py_ssize_t layers, width
    cdef double* data
    cdef Py_ssize_t layer_stride, tile_stride
    cdef bint is_data  # whether only `fit` changes it
    cdef object _spare
    cdef double* spare  # for `undo`
    cdef Py_ssize_t size, spare_size  # numbers, from `data` on
    cdef Column following  # in its table

    cdef void hold(self, array) noexcept


cdef struct Bucket:
    int32_t key  # the state + 1, or 0 if the bucket is free
    int32_t slot


cdef class Table:
    cdef readonly object spec
    cdef readonly Py_ssize_t n_states, n_actions
    cdef readonly Py_ssize_t depth  # how many steps have rows of their own: H, or 1
    cdef readonly Py_ssize_t length  # of a usual episode
    cdef readonly bint infinite_horizon  # whether there is no horizon
    cdef readonly Py_ssize_t layers  # of the index: 1 if a state has one slot for all steps, or H
    cdef readonly bint complete  # whether every state has a row, at the slot of its own number
    cdef readonly int64_t episodes

    # Q at step h is pay[h]·r + carry·P·V. With a horizon, values are as of step 0, so `pay` is γʰ
    # and `carry` 1. Without one, `pay` is 1 and `carry` γ.
    cdef readonly double carry
    cdef double* pay
    cdef readonly bint discounts  # False if the rewards have the discount in them already
    cdef readonly double low, high  # the reward range
    cdef double peak  # the greatest reward on offer; once rewards change, since the last sweep
    cdef double* floors  # (depth + 1,) the least and
    cdef double* ceilings  # the greatest return from each step on
    cdef bint tight  # whether the ceilings follow a reward table, and not the stated range
    cdef bint step_rewards  # whether mean rewards differ between steps
    cdef readonly bint varied  # whether the reward function has ever changed
    cdef bint may_end  # whether episodes may terminate early, with a value of 0
    cdef readonly bint has_ended  # whether one has terminated

    cdef Py_ssize_t lag  # from a step's layer of `values` to the one that it reads
    cdef Py_ssize_t capacity, largest, rows  # slots a layer has, the most in use, and all in use
    cdef readonly Column q, policy, values, rewards, scores, gaps, log_mask, bonus, starts
    cdef readonly Column experts, planned_actions
    cdef bint follows_plan  # whether the next episode plays those, where there are any
    cdef list columns
    cdef Column latest  # the head of a linked list of them
    cdef bint had_ended
    cdef readonly object _sizes, _states, _buckets, _bounds, _forbidden
    cdef int64_t* sizes
    cdef int32_t* states  # (layers, capacity): the state in each slot
    cdef Bucket* buckets  # (layers, mask + 1): at most half full, or one for each state
    cdef uint64_t mask, multiplier
    cdef uint8_t* forbidden  # (S, A), or NULL if every action is available

    cpdef Column column(self, Py_ssize_t layers, Py_ssize_t width)
    cpdef reserve(self, Py_ssize_t slots)
    cdef Py_ssize_t add(self, Py_ssize_t h, Py_ssize_t state) noexcept nogil
    cdef void raise_ceilings(self, const double* peaks, Py_ssize_t layers) noexcept nogil
    cdef void lower_floors(self, double charge) noexcept nogil
    cdef void write_mask(self, Py_ssize_t state, double* out) noexcept nogil
    cdef void read_from_a_copy(self, bint wanted) noexcept nogil
    # Make room for a copy of what a sweep changes, take it, and go back to it.
    cdef int make_spares(self) except -1 nogil
    cdef void remember(self) noexcept nogil
    cdef void undo(self) noexcept nogil


cdef inline double* tile_at(Column column, Py_ssize_t h, Py_ssize_t tile) noexcept nogil:
    """A (width, LANES) array. The tiles of a step follow one another."""
    return column.data + h * column.layer_stride + tile * column.tile_stride


cdef inline double* row_at(Column column, Py_ssize_t h, size_t slot) noexcept nogil:
    """One state's numbers, which lie LANES apart."""
    return tile_at(column, h, slot // <size_t>LANES) + slot % <size_t>LANES


cdef inline Py_ssize_t step_at(Table table, Py_ssize_t t) noexcept nogil:
    """The step h whose rows serve at an episode's time t."""
    return 0 if table.infinite_horizon else t


cdef inline Py_ssize_t after(Py_ssize_t h) noexcept nogil:
    """Where the step after h is, in the index and in arrays of depth + 1 levels. Without a horizon
    there is a single index, and two levels that are equal."""
    return h + 1


cdef inline const double* values_ahead(Table table, Py_ssize_t h) noexcept nogil:
    """The V that step h reads, by slot."""
    return tile_at(table.values, h + table.lag, 0)


cdef inline double floor_ahead(Table table, Py_ssize_t h) noexcept nogil:
    return table.floors[after(h)]


cdef inline double ceiling_ahead(Table table, Py_ssize_t h) noexcept nogil:
    return table.ceilings[after(h)]


cdef inline Py_ssize_t size(Table table, Py_ssize_t h) noexcept nogil:
    return table.sizes[layer(table.layers, h)]


cdef inline Py_ssize_t tiles(Table table, Py_ssize_t h) noexcept nogil:
    return (size(table, h) + LANES - 1) // LANES


cdef inline Py_ssize_t state_in(Table table, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
    if table.complete or slot == ENDED:
        return slot
    return table.states[layer(table.layers, h) * table.capacity + slot]


cdef inline Bucket* bucket_of(Table table, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
    """Where the state is, or would go. Fibonacci hashing, then linear probing."""
    cdef Bucket* buckets = table.buckets + layer(table.layers, h) * (table.mask + 1)
    cdef uint64_t at = (<uint64_t>state * table.multiplier >> HASH_SHIFT) & table.mask
    while buckets[at].key != state + 1 and buckets[at].key:
        at = (at + 1) & table.mask
    return buckets + at


cdef inline Py_ssize_t find(Table table, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
    """The state's slot at step h, or ABSENT."""
    if table.complete:
        return state
    cdef Bucket* bucket = bucket_of(table, h, state)
    return bucket.slot if bucket.key else ABSENT


cdef inline Py_ssize_t slots_needed(Table table, Py_ssize_t steps) noexcept nogil:
    """In the fullest layer, after one more episode of so many steps."""
    return min(table.largest + (steps + 1 if table.layers == 1 else 1), table.n_states)


cdef inline Py_ssize_t choices_at(Table table, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
    """How many actions are available."""
    cdef Py_ssize_t a, count = table.n_actions
    if table.forbidden:
        for a in range(table.n_actions):
            count -= row_at(table.log_mask, h, slot)[a * LANES] != 0
    return count


cdef inline Py_ssize_t planned_action(Table table, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
    return <Py_ssize_t>row_at(table.planned_actions, h, slot)[0] - 1


cdef inline bint hedges(Table table) noexcept nogil:
    """Whether the default step has begun to weigh its experts."""
    return table.varied and table.experts.layers > 0
