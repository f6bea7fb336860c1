from libc.stdint cimport int32_t, uint32_t, uint64_t


cdef class RowIndex:
    cdef readonly Py_ssize_t size, capacity
    cdef Py_ssize_t words  # of 32 bits in a row
    cdef object _rows, _buckets
    cdef uint32_t* data
    cdef int32_t* buckets  # a row's number + 1, or 0; at most half full
    cdef uint64_t mask

    cpdef reserve(self, Py_ssize_t more)
    # The row's number, which is the next one if it is new. There is room.
    cdef Py_ssize_t enter(self, const void* row) noexcept nogil
