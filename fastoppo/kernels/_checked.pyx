"""The kernels with the checks on their numbers, shared among threads. Python and Numba call these.

The checks are here because NumPy takes longer to make them than a small kernel takes to run, and
because a caller's fast-math would optimise them away. Each returns 0, or the number of a complaint.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.stdlib cimport free, malloc

from fastoppo._native.arrays cimport FLOAT64, axes, doubles, is_plain, is_writable, length
from fastoppo._native.lanes cimport LANES, Lanes, lane_of, load, splat, vectorised
from fastoppo._native.pool cimport parallel, workers_for
from fastoppo.kernels cimport _integral, _ridge, _weights

cpdef enum Complaint:
    NONE, NOT_FINITE, TOO_LARGE, NOT_SYMMETRIC, BAD_INDEX, NO_MEMORY

cdef enum:
    _CHUNK = 1 << 15  # numbers read
    _STRIP = 8  # rows that go together, so that each cache line of the other triangle is read once

cdef double _ROUNDED = 0.05  # the most asymmetry that computing an inverse can leave

cdef object _ndarray = np.ndarray

cdef struct Job:
    Py_ssize_t n, d, rows  # `rows` of the n go in a chunk
    double factor  # α or β
    double* first
    const double* second
    double* out
    double* work
    const int64_t* indptr
    const int32_t* indices
    Py_ssize_t entries, n_states
    int complaint


cdef int _share(
    void (*task)(void*, Py_ssize_t, int) noexcept nogil, Job* job, double reads, int workers
) noexcept nogil:
    """Run a job that reads so many numbers in all. Each worker gets 32·d numbers to work in."""
    cdef void* memory = malloc(workers * 32 * job.d * sizeof(double) + 64)
    if memory == NULL:
        return NO_MEMORY
    job.work, job.complaint = <double*>((<size_t>memory + 63) & ~<size_t>63), NONE
    job.rows = (1 + <Py_ssize_t>(_CHUNK * job.n / (reads + 1)) // 32) * 32
    parallel(task, job, (job.n + job.rows - 1) // job.rows, workers, reads / 2)
    free(memory)
    return job.complaint


cdef int _rank_one_update(double* inverse, const double* x, Py_ssize_t d) noexcept nogil:
    cdef double* work = <double*>malloc(d * sizeof(double))
    if work == NULL:
        return NO_MEMORY
    cdef double square = _ridge.rank_one_update(inverse, x, work, d)
    free(work)
    if isfinite(square):
        return NONE
    return TOO_LARGE if _are_finite(x, d) and _are_finite(inverse, d * d) else NOT_FINITE


cdef int _bonus(
    double* inverse, const double* phi, double* out, Py_ssize_t n, Py_ssize_t d, double beta,
    int workers,
) noexcept nogil:
    cdef Job job
    job.first, job.second, job.out, job.n, job.d, job.factor = inverse, phi, out, n, d, beta
    if not 0 <= beta < INFINITY:
        return NOT_FINITE
    cdef double asymmetry = _asymmetry(inverse, d)
    if not asymmetry <= _ROUNDED:
        return NOT_SYMMETRIC if _are_finite(inverse, d * d) else NOT_FINITE
    if asymmetry > _STRIP * d * DBL_EPSILON:  # more than the quadratic form's own rounding hides
        job.first = _symmetric_part(inverse, d)
        if job.first == NULL:
            return NO_MEMORY
    cdef bint whole = _ridge.uses_blas(n, d)  # BLAS has its own threads
    cdef int complaint = _share(_bonus_chunk, &job, 0 if whole else n * d * (1 + d / 16.0), workers)
    if job.first != inverse:
        free(job.first)
    return NOT_FINITE if complaint == TOO_LARGE and not _are_finite(phi, n * d) else complaint


cdef void _bonus_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t row = chunk * job.rows, n = min(job.rows, job.n - row), d = job.d
    cdef double* work = job.work + worker * 32 * d
    _ridge.bonus(job.first, job.second + row * d, job.out + row, work, n, d, job.factor)
    if not _are_finite(job.out + row, n):
        job.complaint = TOO_LARGE


cdef int _exp_weights(
    double* logits, const double* q, double alpha, double* out, Py_ssize_t n, Py_ssize_t d,
    int workers,
) noexcept nogil:
    cdef Job job
    job.first, job.second, job.out, job.n, job.d, job.factor = logits, q, out, n, d, alpha
    return _share(_check_chunk, &job, 2.0 * n * d, workers) or _share(
        _weights_chunk, &job, 4.0 * n * d, workers
    )


cdef void _check_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    """logits + α·q must be finite, but for logits that are −inf already, and not a whole row."""
    cdef Job* job = <Job*>context
    cdef Py_ssize_t row = chunk * job.rows, n = min(job.rows, job.n - row), i, a, left
    cdef const double* logits = job.first + row * job.d
    cdef const double* q = job.second + row * job.d
    cdef double poison
    _zero_times(logits, q, job.factor, n * job.d, &poison)
    if poison == 0:
        return
    for i in range(n):
        left = job.d
        for a in range(i * job.d, (i + 1) * job.d):
            left -= logits[a] == -INFINITY
            if not isfinite((0 if logits[a] == -INFINITY else logits[a]) + job.factor * q[a]):
                job.complaint = NOT_FINITE
        if not left:
            job.complaint = NOT_FINITE


cdef void _weights_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t row = chunk * job.rows, at = row * job.d
    _weights.exp_weights(
        job.first + at, job.second + at, job.factor, job.out + at, job.work + worker * 32 * job.d,
        min(job.rows, job.n - row), job.d,
    )


cdef int _feature_integral(
    const int64_t* indptr, const int32_t* indices, double* psi, const double* v, double* out,
    Py_ssize_t n, Py_ssize_t d, Py_ssize_t entries, Py_ssize_t n_states, int workers,
) noexcept nogil:
    cdef Job job
    if not _are_finite(v, n_states):
        return NOT_FINITE
    job.indptr, job.indices, job.first, job.second, job.out = indptr, indices, psi, v, out
    job.n, job.d, job.entries, job.n_states = n, d, entries, n_states
    return _share(_integral_chunk, &job, <double>(entries + n) * d, workers)


cdef void _integral_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t row = chunk * job.rows, n = min(job.rows, job.n - row), d = job.d
    cdef double* out = job.out + row * d
    if not _are_in_range(job, job.indptr + row, n):
        job.complaint = BAD_INDEX
        return
    _integral.feature_integral(job.indptr + row, job.indices, job.first, job.second, out, n, d, d)
    if not _are_finite(out, n * d):
        job.complaint = NOT_FINITE


cdef bint _are_in_range(const Job* job, const int64_t* starts, Py_ssize_t n) noexcept nogil:
    cdef bint wrong = starts[0] < 0 or starts[n] > job.entries
    cdef uint32_t count = <uint32_t>min(job.n_states, <Py_ssize_t>0x7FFFFFFF)
    cdef Py_ssize_t i
    for i in range(n):
        wrong |= starts[i] > starts[i + 1]
    if wrong:
        return False
    for i in range(starts[0], starts[n]):
        wrong |= <uint32_t>job.indices[i] >= count
    return not wrong


cdef double _asymmetry(const double* matrix, Py_ssize_t d) noexcept nogil:
    """Roughly the largest |Mᵢⱼ − Mⱼᵢ| / √|MᵢᵢMⱼⱼ|, or inf if an entry is not finite."""
    cdef double scales[_STRIP]
    cdef double largest = 0, poison = 0, gap
    cdef Py_ssize_t strip, first, rows, i, j
    for strip in range((d + _STRIP - 1) // _STRIP):
        first = strip * _STRIP
        rows = min(<Py_ssize_t>_STRIP, d - first)
        for i in range(rows):
            scales[i] = 1 / (sqrt(fabs(matrix[(first + i) * (d + 1)])) + 1e-150)
        for j in range(first + rows):
            gap = 0
            for i in range(first, first + rows):
                gap += fabs(matrix[i * d + j] - matrix[j * d + i]) * scales[i - first]
            poison += 0 * gap
            largest = max(gap / (sqrt(fabs(matrix[j * (d + 1)])) + 1e-150), largest)
    return largest if poison == 0 else INFINITY


cdef double* _symmetric_part(const double* matrix, Py_ssize_t d) noexcept nogil:
    """It has the same quadratic form. Only the lower triangle is read. NULL if no memory."""
    cdef double* part = <double*>malloc(d * d * sizeof(double))
    cdef Py_ssize_t strip, stop, i, j
    if part == NULL:
        return NULL
    for strip in range((d + _STRIP - 1) // _STRIP):
        stop = min((strip + 1) * _STRIP, d)
        for j in range(stop):
            for i in range(strip * _STRIP, stop):
                part[i * d + j] = (matrix[i * d + j] + matrix[j * d + i]) / 2
    return part


cdef bint _are_finite(const double* numbers, Py_ssize_t n) noexcept nogil:
    cdef double poison
    _zero_times(numbers, numbers, 0, n, &poison)
    return poison == 0


cdef vectorised _zero_times(
    const double* x, const double* y, double factor, Py_ssize_t n, double* poison
) noexcept nogil:
    """Σ 0·(x + factor·y), which is NaN unless each term is finite."""
    cdef Lanes even = splat(0), odd = splat(0)
    cdef double total = 0
    cdef Py_ssize_t i = 0
    while i + 2 * LANES <= n:
        even = even + 0.0 * (load(x + i) + factor * load(y + i))
        odd = odd + 0.0 * (load(x + i + LANES) + factor * load(y + i + LANES))
        i += 2 * LANES
    for i in range(i, n):
        total += 0.0 * (x[i] + factor * y[i])
    for i in range(LANES):
        total += lane_of(even + odd, i)
    poison[0] = total


ADDRESSES = {
    "rank_one_update": <size_t>_rank_one_update,
    "bonus": <size_t>_bonus,
    "exp_weights": <size_t>_exp_weights,
    "feature_integral": <size_t>_feature_integral,
}


cdef bint _is_floats(array, int ndim) noexcept:
    return type(array) is _ndarray and axes(array) == ndim and is_plain(array, FLOAT64)


def rank_one_update(inverse, x):
    """It takes any objects, and returns None unless they are plain arrays that fit together."""
    if not (_is_floats(x, 1) and _is_floats(inverse, 2) and is_writable(inverse)):
        return None
    if not 0 < length(x, 0) == length(inverse, 0) == length(inverse, 1):
        return None
    return _rank_one_update(doubles(inverse), doubles(x), length(x, 0))


def bonus(inverse, phi, double beta, out):
    """This and the next two take plain arrays, with shapes that fit."""
    cdef Py_ssize_t n = length(phi, 0), d = length(phi, 1)
    cdef double* arrays[3]
    arrays[:] = [doubles(inverse), doubles(phi), doubles(out)]
    cdef int complaint, workers = workers_for(n * d * (1 + d / 16.0) / 2)
    with nogil:
        complaint = _bonus(arrays[0], arrays[1], arrays[2], n, d, beta, workers)
    return complaint


def exp_weights(logits, q, double alpha, out):
    cdef Py_ssize_t n = length(q, 0), d = length(q, 1)
    cdef double* arrays[3]
    arrays[:] = [doubles(logits), doubles(q), doubles(out)]
    cdef int complaint, workers = workers_for(n * d)
    with nogil:
        complaint = _exp_weights(arrays[0], arrays[1], alpha, arrays[2], n, d, workers)
    return complaint


def feature_integral(indptr, indices, psi, v, out):
    cdef Py_ssize_t n = length(out, 0), d = length(out, 1), entries = length(psi, 0)
    cdef Py_ssize_t n_states = length(v, 0)
    cdef double* arrays[5]
    arrays[:] = [doubles(indptr), doubles(indices), doubles(psi), doubles(v), doubles(out)]
    cdef int complaint, workers = workers_for(entries * d)
    with nogil:
        complaint = _feature_integral(
            <int64_t*>arrays[0], <int32_t*>arrays[1], arrays[2], arrays[3], arrays[4],
            n, d, entries, n_states, workers,
        )
    return complaint
