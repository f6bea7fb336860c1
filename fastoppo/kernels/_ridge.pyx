"""The ridge algebra: recursive least squares (lines 12 and 13), and the quadratic form (line
15)."""

import re

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cython cimport floating
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from fastoppo._native.lanes cimport prefetch, transpose_four, widest
from fastoppo.kernels._forms cimport quadratic_form, rounding_scale
from fastoppo.kernels._update cimport multiply, subtract_outer

# An update leaves errors of about 2⁻⁵³·Σ xᵢ²Λ⁻¹ᵢᵢ in the quadratic form of x, which is below 1.
cdef double _MOST_CANCELLATION = 1e13

cdef enum:
    _BLAS_DIMENSION = 256  # from here on, Λ⁻¹ outgrows the cache
    _BLAS_ROWS = 1024

ctypedef void (*Trmm)(
    const char*, const char*, const char*, const char*, int*, int*,
    double*, const double*, int*, double*, int*,
) noexcept nogil

cdef Trmm _trmm = NULL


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
    elif not (uses_blas(n, d) and _bonus_by_blas(inverse, phi, out, n, d, beta)):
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


cdef bint uses_blas(Py_ssize_t n, Py_ssize_t d) noexcept nogil:
    return d >= _BLAS_DIMENSION and n >= FEW_ROWS


cdef bint _bonus_by_blas(
    const double* inverse, const double* phi, double* out, Py_ssize_t n, Py_ssize_t d, double beta
) noexcept nogil:
    """φᵀMφ = 2·φᵀTφ − Σ Mᵢᵢφᵢ², where T is a triangle of M. False without memory or BLAS."""
    cdef int rows, size = <int>d
    cdef double one = 1, square
    cdef Py_ssize_t first = 0, i
    if _trmm == NULL:
        _load_blas()
    cdef double* diagonal = <double*>malloc(
        (1 + min(n, <Py_ssize_t>_BLAS_ROWS)) * d * sizeof(double)
    )
    if _trmm == NULL or diagonal == NULL:
        free(diagonal)
        return False
    cdef double* images = diagonal + d
    for i in range(d):
        diagonal[i] = inverse[i * (d + 1)]
    while first < n:
        rows = <int>min(n - first, <Py_ssize_t>_BLAS_ROWS)
        memcpy(images, phi + first * d, rows * d * sizeof(double))
        _trmm("L", "U", "N", "N", &size, &rows, &one, inverse, &size, images, &size)
        for i in range(rows):
            _from_triangle(phi + (first + i) * d, images + i * d, diagonal, d, &square)
            out[first + i] = beta * sqrt(_not_negative(square))
        first += rows
    free(diagonal)
    return True


cdef void _load_blas() noexcept with gil:
    """At first need, since importing it takes longer than most programs spend in this module."""
    global _trmm
    from scipy.linalg import cython_blas

    capsule = cython_blas.__pyx_capi__["dtrmm"]
    if is_usual_trmm(PyCapsule_GetName(capsule)):
        _trmm = <Trmm>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


def is_usual_trmm(bytes signature):
    """SciPy with 64-bit BLAS integers has another. The package's own kernel then runs."""
    usual = rb"void \((char \*, ){4}(int \*, ){2}(\w+_d \*, ){2}int \*, \w+_d \*, int \*\)"
    return re.fullmatch(usual, signature) is not None


cdef widest _from_triangle(
    const double* x, const double* image, const double* diagonal, Py_ssize_t d, double* square
) noexcept nogil:
    cdef double sums[32]
    cdef Py_ssize_t first, k
    for k in range(32):
        sums[k] = 0
    for first in range(0, d, 32):
        for k in range(min(32, d - first)):
            sums[k] += x[first + k] * (2 * image[first + k] - diagonal[first + k] * x[first + k])
    square[0] = 0
    for k in range(32):
        square[0] += sums[k]


cdef inline double _not_negative(double square) noexcept nogil:
    """Rounding can take a tiny quadratic form below zero. NaN passes, for callers to find."""
    return 0 if square < 0 and isfinite(square) else square


cdef widest _transpose(
    floating* rows, floating* panel, Py_ssize_t n, Py_ssize_t d
) noexcept nogil:
    """Rows become columns; columns past the n-th repeat the last row."""
    cdef Py_ssize_t whole = n // 4 * 4 if d >= 4 else 0, first, start, i, j
    cdef Py_ssize_t row, column, width = _panel_width(panel)
    for i in range(0, d, 4):
        start = min(i, d - 4)
        for first in range(0, whole, 4):
            if floating is double:
                transpose_four(rows + first * d + start, d, panel + start * width + first, width)
            else:
                for j in range(16):
                    row, column = first + j % 4, start + j // 4
                    panel[column * width + row] = rows[row * d + column]
    for j in range(whole, width):
        for i in range(d):
            panel[i * width + j] = rows[min(j, n - 1) * d + i]


cdef widest _widths(
    floating* inverse, floating* panel, floating* out, Py_ssize_t d, Upcoming upcoming
) noexcept nogil:
    """φᵀMφ = 2 Σᵢ φᵢ (Mᵢᵢφᵢ/2 + Σ_{j<i} Mᵢⱼφⱼ), so half of the products suffice.

    Two rows of M go through the panel together, and their sums stay in registers. Meanwhile the
    upcoming rows are brought into the cache.
    """
    cdef floating total[2 * PANEL]
    cdef floating upper[2 * PANEL]
    cdef floating lower[2 * PANEL]
    cdef floating* row
    cdef floating* phi
    cdef floating a, b, c, half = 0.5
    cdef Py_ssize_t i = d % 2, j, k, width = _panel_width(panel)
    a = inverse[0] * half if i else 0
    for k in range(width):
        total[k] = a * panel[k] * panel[k]
    while i < d:
        for k in range(0, 2 * upcoming.rows, 8):
            prefetch(<void*>(upcoming.address + (i * upcoming.rows + k) * sizeof(double)))
        row, phi = inverse + i * d, panel + i * width
        a, b, c = row[i] * half, row[d + i], row[d + i + 1] * half
        for k in range(width):
            upper[k] = a * phi[k]
            lower[k] = b * phi[k] + c * phi[width + k]
        for j in range(i):
            a, b = row[j], row[d + j]
            for k in range(width):
                upper[k] += a * panel[j * width + k]
                lower[k] += b * panel[j * width + k]
        for k in range(width):
            total[k] += upper[k] * phi[k] + lower[k] * phi[width + k]
        i += 2
    for k in range(width):
        out[k] = sqrt(total[k] + fabs(total[k]))  # twice the total, or 0 if it rounded below 0
