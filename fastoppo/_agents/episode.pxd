from libc.stdint cimport int64_t, uint8_t


cdef class Episode:
    cdef readonly Py_ssize_t length  # n ≤ H
    cdef readonly bint terminated  # whether the last transition ended the task
    cdef int64_t* states  # (n + 1,)
    cdef int64_t* actions  # (n,)
    cdef double* rewards  # (n,) as received
    cdef int64_t* slots  # (n + 1,) the states' rows; learning fills this in
    cdef double* leverage  # (n,) φᵀΛ⁻¹φ of each sample as it entered the model; likewise
    cdef object spec, _integers, _floats
    cdef Py_ssize_t n_states, n_actions, horizon
    cdef double low, high
    cdef const uint8_t* available

    cpdef bint load(self, states, actions, rewards, terminated) except -1
