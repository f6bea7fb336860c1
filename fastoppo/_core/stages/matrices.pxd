from libc.stdint cimport int32_t, int64_t


cdef class StageMatrix:
    cdef object _arrays
    cdef int64_t* starts  # (rows + 1,)
    cdef double* paid  # (rows,) the mean payoffs
    cdef int32_t* offsets
    cdef double* probabilities
    # NULL unless it is optimistic. For each successor: β² times its probability over its count; and
    # its mean reward less the row's.
    cdef double* weights
    cdef double* shifts
