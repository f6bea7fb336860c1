from fastoppo._engine.algorithm cimport Algorithm
from fastoppo._engine.rules.rule cimport Tiles


cdef class Backups(Algorithm):
    cdef bint may_stop  # whether Ctrl-C is heeded now
    cdef bint unfinished  # Ctrl-C has stopped `settle`, and `finish` must come before all else
    cdef Py_ssize_t chunk_tiles, chunk_size, scratch_size
    cdef object _scratch, _zeros
    cdef const double* zeros  # a chunk's rewards, where the table has none

    cpdef use_threads(self, bint surely)
    cdef double cost(self) noexcept nogil
    cdef void sweep_in_place(self, double weight) noexcept nogil
    cdef void settle(self, double weight) noexcept nogil
    cpdef void finish(self) noexcept
    cdef void one_row(self, Py_ssize_t h, Py_ssize_t slot, double weight) noexcept nogil
    # A tile's Q, V and next policy, in `scratch_size` numbers. The table stays as it is.
    cdef Tiles work_out(
        self, Py_ssize_t h, Py_ssize_t tile, Py_ssize_t lane, double weight, double* scratch
    ) noexcept nogil
    # What `work_out` has left there.
    cdef Tiles worked_out(self, double* scratch) noexcept nogil
