from libc.stdint cimport int64_t

from fastoppo._native.arrays cimport layer


cdef class RewardSequence:
    cdef readonly object tables  # (T, 1 or H, S, A), or None before the first reward
    cdef readonly Py_ssize_t first, second  # the latest reward is a blend of these two tables
    cdef readonly double weight  # of the second
    cdef readonly bint summed  # whether the sum is kept
    cdef readonly double episodes  # in the sum
    cdef object spec, _counts, _counted, _total, _spare
    cdef Py_ssize_t n_tables, n_counted, layers, total_layers, n_actions, size
    cdef const double* data
    cdef double* counts  # (T,) how often each table is in the sum, besides
    cdef double* total  # (0, 1 or H, S, A): the rest of the sum
    cdef int64_t* counted  # the tables whose count is not 0, in order

    cpdef prepare(self, tables)
    cpdef replace(self, tables)
    cdef void _point(self, tables) noexcept
    cdef void choose(self, Py_ssize_t first, Py_ssize_t second, double weight) noexcept nogil
    cdef void count(self) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void tidy(self) noexcept nogil
    cdef void _fold(self) noexcept nogil
    cdef void read_sum(
        self, Py_ssize_t h, Py_ssize_t state, double factor, double* out, Py_ssize_t stride
    ) noexcept nogil


cdef inline const double* row_of(
    RewardSequence rewards, Py_ssize_t table, Py_ssize_t h, Py_ssize_t state
) noexcept nogil:
    cdef Py_ssize_t at = table * rewards.layers + layer(rewards.layers, h)
    return rewards.data + at * rewards.size + state * rewards.n_actions


cdef inline double reward_at(
    RewardSequence rewards, Py_ssize_t h, Py_ssize_t state, Py_ssize_t action
) noexcept nogil:
    """The latest reward. Blending on reading lets rewards drift with no pass over the states."""
    cdef double value = row_of(rewards, rewards.first, h, state)[action]
    if rewards.weight:
        value += rewards.weight * (row_of(rewards, rewards.second, h, state)[action] - value)
    return value
