"""The update of Λ⁻¹ (line 12), by the Sherman-Morrison formula, with weights and forgetting.

Sample i takes ±uᵢuᵢᵀ from Λ⁻¹, where uᵢ is Λ⁻¹xᵢ, scaled, under the samples before it. All the u
are found before anything is written, so an update that is refused changes nothing.
"""
from cython cimport floating
from libc.float cimport DBL_EPSILON, DBL_MAX, FLT_EPSILON, FLT_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite, log, log1p, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from fastoppo._native.lanes cimport widest
from fastoppo.kernels._forms cimport dot, is_asymmetric, rounding_scale, subtract_four
from fastoppo.kernels._status cimport (
    BAD_DECAY,
    DONE,
    IMPRECISE,
    NOT_FINITE,
    NOT_POSITIVE,
    NOT_REMOVABLE,
    NOT_SYMMETRIC,
    TOO_LARGE,
)

cdef enum:
    _LONG_ROW = 256  # from here on, four rows at once get in each other's way in the cache

# An update leaves an error of about ε·Σ xᵢ²Λ⁻¹ᵢᵢ in the quadratic form of x, which is below 1.
# The errors of later updates add to it, and a width has half the form's relative error. So this
# limit on one update keeps the widths within about 1%.
cdef double _TOLERATED = 5e-3
TOLERATED = _TOLERATED


cdef double rank_k_update(
    double* inverse, const double* rows, const double* weights, double decay, double* work,
    Py_ssize_t k, Py_ssize_t d,
) noexcept nogil:
    cdef Update update = Update(inverse, rows, weights, decay, work, k, d, False, 0, 0, False)
    if prepare(&update) != DONE:
        return NAN
    apply(&update)
    return update.gain


cdef Status prepare(Update* update) noexcept nogil:
    cdef Status status
    if update.single:
        _prepare(update, <float*>update.inverse, <float*>update.rows, <float*>update.work, &status)
    else:
        _prepare(
            update, <double*>update.inverse, <double*>update.rows, <double*>update.work, &status
        )
    return status


cdef void apply(const Update* update) noexcept nogil:
    if update.single:
        _apply(update, <float*>update.inverse, <float*>update.work)
    else:
        _apply(update, <double*>update.inverse, <double*>update.work)


cdef double multiply(
    const double* inverse, const double* x, double* image, Py_ssize_t d
) noexcept nogil:
    """image ← Λ⁻¹x; returns xᵀΛ⁻¹x."""
    cdef double square
    _multiply_alone(inverse, x, image, d, &square)
    return square


cdef void subtract_outer(double* inverse, double* u, double scale, Py_ssize_t d) noexcept nogil:
    """u ← scale·u, and Λ⁻¹ ← Λ⁻¹ − uuᵀ."""
    _subtract_alone(inverse, u, scale, d)


cdef widest _multiply_alone(
    const double* inverse, const double* x, double* image, Py_ssize_t d, double* square
) noexcept nogil:
    _multiply(<double*>inverse, <double*>x, image, 1, d)
    square[0] = dot(<double*>x, image, d)


cdef widest _subtract_alone(double* inverse, double* u, double scale, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(d):
        u[i] *= scale
    for i in range(d):
        _subtract(inverse + i * d, u[i], u, d)


cdef widest _prepare(
    Update* update, floating* inverse, floating* rows, floating* work, Status* status
) noexcept nogil:
    """The work gets k rows u, and then the sign of each. Samples are added before any is
    removed."""
    cdef Py_ssize_t i, j, turn, k = update.k, d = update.d
    cdef double epsilon = FLT_EPSILON if floating is float else DBL_EPSILON
    cdef double ceiling = FLT_MAX if floating is float else DBL_MAX
    cdef double weight, square = 0, error, rise, largest = 0
    cdef floating* signs = work + k * d
    cdef floating* u
    cdef floating scale
    status[0], update.gain = DONE, 0
    if update.decay != 1:
        for i in range(d):
            largest = max(inverse[i * (d + 1)], largest)
        if not 0 < update.decay < INFINITY:
            status[0] = BAD_DECAY
        elif largest / update.decay > ceiling:
            status[0] = TOO_LARGE
        update.gain = d * log(update.decay)
    _multiply(inverse, rows, work, k, d)
    for i in range(k):
        signs[i] = 0
    for turn in range(2 * k):
        i, u = turn % k, work + turn % k * d
        weight = (update.weights[i] if update.weights else 1) / update.decay
        if (weight < 0) != (turn >= k) or weight * update.only < 0 or status[0] != DONE:
            continue
        for j in range(k):
            if signs[j]:
                _subtract(u, signs[j] * dot(work + j * d, rows + i * d, d), work + j * d, d)
        square, error = dot(rows + i * d, u, d), epsilon * rounding_scale(inverse, rows + i * d, d)
        rise = 1 + weight * max(square, 0)
        if not isfinite(square + weight):
            status[0] = TOO_LARGE if isfinite(weight + _sum(rows + i * d, d)) else NOT_FINITE
        elif square < -16 * d * error:
            status[0] = NOT_POSITIVE
        elif weight < 0 and rise <= 4 * fabs(weight) * error:
            status[0] = NOT_REMOVABLE
        elif weight and error > _TOLERATED * square * min(rise, 1 / rise):
            status[0] = IMPRECISE
        update.gain += log1p(weight * max(square, 0))
        scale, signs[i] = <floating>sqrt(fabs(weight) / rise), -1 if weight < 0 else 1
        for j in range(d):
            u[j] *= scale
    update.asymmetric = _differs_from_transpose(
        inverse, _scrambled(square + largest) % <size_t>d, d
    )
    if update.asymmetric and status[0] == DONE and is_asymmetric(inverse, d):
        status[0] = NOT_SYMMETRIC


cdef widest _apply(const Update* update, floating* inverse, floating* work) noexcept nogil:
    """Entries (i, j) and (j, i) go through the same operations, so symmetry is kept to the last
    bit."""
    cdef Py_ssize_t i, j, n, k = update.k, d = update.d
    cdef floating growth = <floating>(1 / update.decay)
    cdef floating* row
    if update.asymmetric:
        for i in range(d):
            for j in range(i):
                inverse[i * d + j] = inverse[j * d + i] = (
                    inverse[i * d + j] + inverse[j * d + i]
                ) / 2
    i = 0
    while i < d:
        row, n = inverse + i * d, 4 if i + 4 <= d < _LONG_ROW else 1
        for j in range(k):
            if n == 4:
                subtract_four(row, work[k * d + j], work + j * d + i, work + j * d, d)
            else:
                _subtract(row, work[k * d + j] * work[j * d + i], work + j * d, d)
        if growth != 1:
            for j in range(n * d):
                row[j] *= growth
        i += n


cdef inline bint _differs_from_transpose(
    floating* matrix, Py_ssize_t i, Py_ssize_t d
) noexcept nogil:
    """In one row. Forgetting enlarges any asymmetry, but so slowly that it is enough to look at a
    different row in each update."""
    cdef bint differs = False
    cdef Py_ssize_t j
    for j in range(d):
        differs |= matrix[i * d + j] != matrix[j * d + i]
    return differs


cdef inline double _sum(floating* x, Py_ssize_t d) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(d):
        total += x[j]
    return total


cdef inline size_t _scrambled(double number) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &number, sizeof(bits))
    return <size_t>((bits ^ bits >> 32) * 0x1E3779B97F4A7C15ULL >> 40)


cdef inline void _subtract(
    floating* row, floating factor, floating* u, Py_ssize_t d
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(d):
        row[j] -= factor * u[j]


cdef inline void _multiply(
    floating* matrix, floating* rows, floating* images, Py_ssize_t k, Py_ssize_t d
) noexcept nogil:
    """By symmetry Mx is a sum of scaled rows, which vectorises without reordering any sum. Four
    rows of M serve all k vectors while they are in the cache."""
    cdef floating* row = matrix
    cdef floating* image
    cdef floating* x
    cdef floating a, b, c, e
    cdef Py_ssize_t i = 0, j, sample
    for j in range(k * d):
        images[j] = 0
    while i + 4 <= d:
        for sample in range(k):
            x, image = rows + sample * d + i, images + sample * d
            a, b, c, e = x[0], x[1], x[2], x[3]
            for j in range(d):
                image[j] += (a * row[j] + b * row[d + j]) + (
                    c * row[2 * d + j] + e * row[3 * d + j]
                )
        row, i = row + 4 * d, i + 4
    while i < d:
        for sample in range(k):
            _subtract(images + sample * d, -rows[sample * d + i], row, d)
        row, i = row + d, i + 1
