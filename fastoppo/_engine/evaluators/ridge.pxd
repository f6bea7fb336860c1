from libc.stdint cimport int32_t, int64_t

from fastoppo._engine.evaluators.regression cimport Regression
from fastoppo.kernels._ridge cimport Upcoming


cdef class Ridge(Regression):
    cdef readonly Py_ssize_t dimension
    cdef readonly Py_ssize_t width  # of the rows that the bonus is taken on
    cdef readonly object inverses, weights  # (layers, d, d) Λ⁻¹ and (layers, d) w
    # (S·A, 3), for each pair: its samples, and the sums of their residuals and of their widths
    cdef readonly object residuals
    cdef double* residual
    cdef double* inverse
    cdef double* weight
    cdef double reads  # the numbers that the features of one step take
    # Λ⁻¹ and w of the step in hand, in the coordinates of those rows
    cdef const double* form
    cdef const double* slope

    # The rows of n pairs at step h. They are written to `buffer`, or lie elsewhere already.
    cdef const double* rows(
        self, Py_ssize_t h, Py_ssize_t pair, Py_ssize_t n, double* buffer
    ) noexcept nogil
    # The memory that `rows` would read for these pairs, if that is worth fetching early.
    cdef Upcoming upcoming(self, Py_ssize_t h, Py_ssize_t pair, Py_ssize_t n) noexcept nogil
    # The length of an interval that holds all targets that the pair can have, in the frame.
    cdef double pair_span(self, Py_ssize_t h, Py_ssize_t pair) noexcept nogil

    # φ of the pair with this row.
    cdef const double* feature(self, Py_ssize_t h, const double* row, double* buffer) noexcept nogil


cdef struct GroupView:
    const int64_t* starts
    const int32_t* successors
    const double* weights
    Py_ssize_t width


cdef class SparseRidge(Ridge):
    cdef readonly object features
    cdef object _groups
    cdef GroupView* groups
    cdef Py_ssize_t n_groups, steps


# φᵀw and sqrt(φᵀΛ⁻¹φ) for n ≤ PANEL rows. All PANEL entries of each are written.
cdef void predict(
    const double* inverse, const double* weights, const double* rows, Py_ssize_t n, Py_ssize_t d,
    double* fitted, double* widths, double* panel, Upcoming upcoming,
) noexcept nogil
