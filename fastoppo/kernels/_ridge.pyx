# cython: boundscheck=False, wraparound=False, cdivision=True
"""The ridge algebra: the rank-one update of Λ⁻¹ (line 12) and its quadratic form (line 15)."""

from libc.math cimport fabs, isfinite, sqrt

cdef extern from "_simd.h":
    ctypedef void cloned "FASTOPPO_CLONED"
    void prefetch "fastoppo_prefetch"(size_t address) noexcept nogil
    void transpose_four "fastoppo_transpose_four"(
        const double* source, Py_ssize_t source_step, double* target, Py_ssize_t target_step
    ) noexcept nogil


cdef double leverage(
    const double* inverse, const double* x, double* image, Py_ssize_t d
) noexcept nogil:
    """image ← Λ⁻¹x; returns xᵀΛ⁻¹x."""
    cdef double total = 0
    cdef Py_ssize_t i
    _multiply(inverse, x, image, d)
    for i in range(d):
        total += x[i] * image[i]
    return _not_negative(total)


cdef double rank_one_update(
    double* inverse, const double* x, double* work, Py_ssize_t d
) noexcept nogil:
    """Sherman-Morrison, as Λ⁻¹ -= uuᵀ with u = Λ⁻¹x / sqrt(1 + xᵀΛ⁻¹x), which is left in `work`.

    Subtracting uuᵀ keeps Λ⁻¹ symmetric to the last bit, and that keeps long runs stable.
    If xᵀΛ⁻¹x is not finite, Λ⁻¹ is left alone.
    """
    cdef double square = leverage(inverse, x, work, d)
    if isfinite(square):
        _subtract_outer(inverse, work, 1 / sqrt(1 + square), d)
    return square


cdef void panel_widths(
    const double* inverse, const double* panel, double* out, Py_ssize_t d
) noexcept nogil:
    """out ← sqrt(φᵀΛ⁻¹φ) for each column φ of a (d, PANEL) matrix."""
    _widths(inverse, panel, out, d, 0)


cdef void bonus(
    const double* inverse, const double* phi, double* out, double* work,
    Py_ssize_t n, Py_ssize_t d, double beta,
) noexcept nogil:
    cdef double widths[PANEL]
    cdef Py_ssize_t first = 0, rows, i
    cdef size_t upcoming
    while first < n:
        rows = min(<Py_ssize_t>PANEL, n - first)
        _transpose(phi + first * d, work, rows, d)
        upcoming = <size_t>phi + (first + 3 * PANEL) * d * sizeof(double)
        _widths(inverse, work, widths, d, upcoming)
        for i in range(rows):
            out[first + i] = beta * widths[i]
        first += PANEL


cdef inline double _not_negative(double square) noexcept nogil:
    """Rounding can take a tiny quadratic form below zero. NaN passes, for callers to find."""
    return 0 if square < 0 and isfinite(square) else square


cdef cloned _multiply(
    const double* matrix, const double* x, double* image, Py_ssize_t d
) noexcept nogil:
    """By symmetry Mx is a sum of scaled rows, which vectorises without reordering any sum."""
    cdef const double* row = matrix
    cdef double a, b, c, e
    cdef Py_ssize_t i = 0, j
    for j in range(d):
        image[j] = 0
    while i + 4 <= d:
        a, b, c, e = x[i], x[i + 1], x[i + 2], x[i + 3]
        for j in range(d):
            image[j] += (a * row[j] + b * row[d + j]) + (c * row[2 * d + j] + e * row[3 * d + j])
        row += 4 * d
        i += 4
    while i < d:
        a = x[i]
        for j in range(d):
            image[j] += a * row[j]
        row += d
        i += 1


cdef cloned _subtract_outer(double* matrix, double* u, double scale, Py_ssize_t d) noexcept nogil:
    cdef double factor
    cdef Py_ssize_t i, j
    for j in range(d):
        u[j] *= scale
    for i in range(d):
        factor = u[i]
        for j in range(d):
            matrix[i * d + j] -= factor * u[j]


cdef cloned _transpose(
    const double* rows, double* panel, Py_ssize_t n, Py_ssize_t d
) noexcept nogil:
    """Rows become columns; columns past the n-th repeat the last row."""
    cdef Py_ssize_t whole = n // 4 * 4 if d >= 4 else 0, first, start, i, j
    for i in range(0, d, 4):
        start = min(i, d - 4)
        for first in range(0, whole, 4):
            transpose_four(rows + first * d + start, d, panel + start * PANEL + first, PANEL)
    for j in range(whole, PANEL):
        for i in range(d):
            panel[i * PANEL + j] = rows[min(j, n - 1) * d + i]


cdef cloned _widths(
    const double* inverse, const double* panel, double* out, Py_ssize_t d, size_t upcoming
) noexcept nogil:
    """φᵀMφ = 2 Σᵢ φᵢ (Mᵢᵢφᵢ/2 + Σ_{j<i} Mᵢⱼφⱼ), so half of the products suffice.

    Two rows of M go through the panel together, and their sums stay in registers. Meanwhile a
    panel's worth of memory at the address `upcoming`, unless that is 0, is brought into the cache.
    """
    cdef double total[PANEL]
    cdef double upper[PANEL]
    cdef double lower[PANEL]
    cdef const double* row
    cdef const double* phi
    cdef double a, b, c
    cdef Py_ssize_t i = d % 2, j, k
    a = inverse[0] / 2 if i else 0
    for k in range(PANEL):
        total[k] = a * panel[k] * panel[k]
    while i < d:
        if upcoming:
            for k in range(0, 2 * PANEL, 8):
                prefetch(upcoming + (i * PANEL + k) * sizeof(double))
        row, phi = inverse + i * d, panel + i * PANEL
        a, b, c = row[i] / 2, row[d + i], row[d + i + 1] / 2
        for k in range(PANEL):
            upper[k] = a * phi[k]
            lower[k] = b * phi[k] + c * phi[PANEL + k]
        for j in range(i):
            a, b = row[j], row[d + j]
            for k in range(PANEL):
                upper[k] += a * panel[j * PANEL + k]
                lower[k] += b * panel[j * PANEL + k]
        for k in range(PANEL):
            total[k] += upper[k] * phi[k] + lower[k] * phi[PANEL + k]
        i += 2
    for k in range(PANEL):
        out[k] = sqrt(total[k] + fabs(total[k]))  # twice the total, or 0 if it rounded below 0
