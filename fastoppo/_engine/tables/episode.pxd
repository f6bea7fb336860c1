from libc.stdint cimport int64_t, uint8_t

cdef enum:
    UNKNOWN = -1  # an event


cdef class Episode:
    cdef readonly Py_ssize_t length  # n ≤ H
    cdef readonly bint terminated  # whether the last transition ended the task
    cdef bint is_start  # whether the first state is known to be a sample of the start
    cdef int64_t* states  # (n + 1,)
    cdef int64_t* actions  # (n,)
    cdef int64_t* events  # (n,) where a log has them
    cdef double* rewards  # (n,) as received. On `Events`, NaN is one that was not recorded.
    cdef bint open_end  # whether the last state was not recorded, and a stand-in has its place
    cdef object _metrics
    cdef const double* metrics  # (n, M) as seen, or NaN; or NULL if none was
    cdef int64_t* slots  # (n + 1,) the states' rows; learning fills this in
    cdef double* leverage  # (n,) φᵀΛ⁻¹φ of each sample as it entered the model; likewise
    cdef object _integers, _floats
    cdef Py_ssize_t n_states, n_actions, room
    cdef double horizon
    cdef object _available
    cdef const uint8_t* available

    cpdef reserve(self, Py_ssize_t steps)
    cdef void forget_evidence(self) noexcept nogil
    # Take n actions and n + 1 states. Returns False if they are not plainly valid, or do not fit.
    cdef bint copy(self, const int64_t* states, const int64_t* actions, Py_ssize_t n) noexcept nogil
    cdef bint load(
        self, states, actions, rewards, terminated, events, double low, double high
    ) except -1
