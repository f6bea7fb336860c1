# The innermost loops of the sweeps. See runs.h.

from libc.stdint cimport int32_t

cdef extern from "runs.h" nogil:
    ctypedef void sweeping "FO_SWEEPING"
    bint has_wide_vectors "fo_has_wide_vectors"() noexcept
    void run "fo_run"(
        bint wide, const double* probabilities, const int32_t* successors, Py_ssize_t n,
        const double* values, Py_ssize_t count, double* out,
    ) noexcept
    double dense_dot "fo_dense_dot"(
        bint wide, const double* probabilities, const double* values, Py_ssize_t n
    ) noexcept
