"""The ridge algebra: recursive least squares (lines 12 and 13), and the quadratic form (line
15)."""

from cython cimport floating
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from fastoppo._native.lanes cimport transpose_doubles, transpose_floats, widest
from fastoppo._native.panel cimport half_forms
from fastoppo._native.runs cimport has_wide_vectors
from fastoppo.kernels._forms cimport quadratic_form, rounding_scale
from fastoppo.kernels._update cimport multiply, subtract_outer

# An update leaves errors of about 2⁻⁵³·Σ xᵢ²Λ⁻¹ᵢᵢ in the quadratic form of x, which is below 1.
cdef double _MOST_CANCELLATION = 1e13

cdef bint _WIDE = has_wide_vectors()


cdef double rank_one_update(
    double* inverse, const double* x, double* work, Py_ssize_t d
) noexcept nogil:
    if rounding_scale(inverse, <double*>x, d) > _MOST_CANCELLATION:
        return INFINITY
    return _sherman_morrison(inverse, x, work, d)


cdef double _sherman_morrison(
    double* inverse, const double* x, double* work, Py_ssize_t d
) noexcept nogil:
    """Λ⁻¹ -= uuᵀ with u = Λ⁻¹x / sqrt(1 + xᵀΛ⁻¹x), which is left in `work`.

    Subtracting uuᵀ keeps Λ⁻¹ symmetric to the last bit, and that keeps long runs stable.
    """
    cdef double square = leverage(inverse, x, work, d)
    if isfinite(square):
        subtract_outer(inverse, work, 1 / sqrt(1 + square), d)
    return square


cdef double regress(
    double* inverse, double* weights, const double* phi, double* y, double* work, Py_ssize_t d
) noexcept nogil:
    """Lines 12 and 13 as recursive least squares: one more sample in Λ⁻¹ and in w = Λ⁻¹Σφy.

    Returns φᵀΛ⁻¹φ from before the sample. `y` becomes its residual over sqrt(1 + φᵀΛ⁻¹φ).
    """
    cdef double square = _sherman_morrison(inverse, phi, work, d)
    cdef Py_ssize_t i
    for i in range(d):
        y[0] -= weights[i] * phi[i]
    y[0] /= sqrt(1 + square)
    for i in range(d):
        weights[i] += y[0] * work[i]
    return square


cdef double leverage(
    const double* inverse, const double* x, double* image, Py_ssize_t d
) noexcept nogil:
    """image ← Λ⁻¹x; returns xᵀΛ⁻¹x."""
    return _not_negative(multiply(inverse, x, image, d))


cdef void bonus(
    const double* inverse, const double* phi, double* out, double* work,
    Py_ssize_t n, Py_ssize_t d, double beta,
) noexcept nogil:
    if n < FEW_ROWS:
        _row_by_row(<double*>inverse, <double*>phi, out, n, d, beta)
    else:
        _by_panels(<double*>inverse, <double*>phi, out, work, n, d, beta)


cdef void float_bonus(
    const float* inverse, const float* phi, double* out, double* work,
    Py_ssize_t n, Py_ssize_t d, double beta,
) noexcept nogil:
    if n < FEW_ROWS:
        _row_by_row(<float*>inverse, <float*>phi, out, n, d, beta)
    else:
        _by_panels(<float*>inverse, <float*>phi, out, <float*>work, n, d, beta)


cdef widest _row_by_row(
    floating* inverse, floating* phi, double* out, Py_ssize_t n, Py_ssize_t d, double beta
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = beta * sqrt(_not_negative(quadratic_form(inverse, phi + i * d, d)))


cdef void _by_panels(
    floating* inverse, floating* phi, double* out, floating* panel, Py_ssize_t n, Py_ssize_t d,
    double beta,
) noexcept nogil:
    cdef floating widths[2 * PANEL]
    cdef Upcoming upcoming
    cdef Py_ssize_t first = 0, rows, i, size = _panel_width(panel)
    while first < n:
        rows = min(size, n - first)
        _transpose(phi + first * d, panel, rows, d)
        upcoming = Upcoming(<size_t>phi + (first + 3 * size) * d * sizeof(floating), PANEL)
        _widths(inverse, panel, widths, d, upcoming)
        for i in range(rows):
            out[first + i] = beta * widths[i]
        first += size


cdef inline Py_ssize_t _panel_width(floating* panel) noexcept nogil:
    """A panel of floats has twice the columns, in the same bytes."""
    return PANEL * sizeof(double) // sizeof(floating)


cdef void to_panel(const double* rows, double* panel, Py_ssize_t n, Py_ssize_t d) noexcept nogil:
    """Up to PANEL rows of d numbers become the columns of a (d, PANEL) matrix."""
    _transpose(<double*>rows, panel, n, d)


cdef void panel_widths(
    const double* inverse, const double* panel, double* out, Py_ssize_t d, Upcoming upcoming
) noexcept nogil:
    """out ← sqrt(φᵀΛ⁻¹φ) for each column φ of a (d, PANEL) matrix."""
    _widths(<double*>inverse, <double*>panel, out, d, upcoming)


cdef inline double _not_negative(double square) noexcept nogil:
    """Rounding can take a tiny quadratic form below zero. NaN passes, for callers to find."""
    return 0 if square < 0 and isfinite(square) else square


cdef widest _transpose(
    floating* rows, floating* panel, Py_ssize_t n, Py_ssize_t d
) noexcept nogil:
    """Rows become columns; columns past the n-th repeat the last row."""
    cdef Py_ssize_t whole = n // 4 * 4 if d >= 4 else 0, first, start, i, j
    cdef Py_ssize_t width = _panel_width(panel)
    for i in range(0, d, 4):
        start = min(i, d - 4)
        for first in range(0, whole, 4):
            if floating is double:
                transpose_doubles(rows + first * d + start, d, panel + start * width + first, width)
            else:
                transpose_floats(rows + first * d + start, d, panel + start * width + first, width)
    for j in range(whole, width):
        for i in range(d):
            panel[i * width + j] = rows[min(j, n - 1) * d + i]


cdef widest _widths(
    floating* inverse, floating* panel, floating* out, Py_ssize_t d, Upcoming upcoming
) noexcept nogil:
    cdef floating halves[2 * PANEL]
    cdef Py_ssize_t k
    half_forms(_WIDE, floating is float, inverse, panel, halves, d, upcoming.address, upcoming.rows)
    for k in range(_panel_width(panel)):
        out[k] = sqrt(halves[k] + fabs(halves[k]))  # or 0 if the form has rounded below 0
