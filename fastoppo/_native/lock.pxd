from libc.stdint cimport int64_t


cdef class Lock:
    cdef int64_t owner  # a thread's identifier, or 0
    cdef Py_ssize_t depth

    # With or without the GIL. Returns False if another thread has held the lock for some time.
    cdef bint try_acquire(self) noexcept nogil
    cdef void release(self) noexcept nogil
