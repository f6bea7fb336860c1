from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.part cimport Part
from fastoppo._engine.tables.table cimport Table


cdef class Listener:
    # The reward of a range of states is about to change.
    cdef void settle(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil


cdef class Rewards(Part):
    cdef readonly Table table
    cdef double untried  # the reward of a pair that has −inf in the table, or has no row

    # Take the rewards of an episode whose states have rows. It leaves the episode's own rewards
    # in the units of their step.
    cdef void take(self, Episode episode) noexcept nogil
    # The learner has finished with that episode, and keeps it.
    cdef void confirm(self) noexcept nogil
    # Write a state's rewards, LANES apart. Returns False, and writes nothing, if it takes a row to
    # tell them.
    cdef bint read(self, Py_ssize_t h, Py_ssize_t state, double* out) noexcept nogil
    # A tile's mean rewards with no optimism, wherever the table's rewards are not −inf.
    cdef const double* means(self, Py_ssize_t h, Py_ssize_t tile) noexcept nogil
    # Bring the table's rewards up to date: of a new row, of one that is to be backed up, of all.
    cdef void start_row(self, Py_ssize_t h, Py_ssize_t slot) noexcept nogil
    cdef void refresh_row(self, Py_ssize_t h, Py_ssize_t slot) noexcept nogil
    cdef void begin_sweep(self) noexcept nogil
    # Whether they have changed enough since the last sweep to be worth another.
    cdef bint needs_sweep(self) noexcept nogil
    # A sweep has used them.
    cdef void end_sweep(self) noexcept nogil
