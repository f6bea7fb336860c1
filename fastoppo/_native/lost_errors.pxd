# Whether Python has no thread here, as in a worker of `prange`. Call it before taking the GIL.
cdef bint is_foreign_thread() noexcept nogil
cdef void raise_in_main_thread(object error) noexcept
cdef void hold_errors() noexcept
cdef void release_errors() noexcept
