"""The feature integral φ(x, a) = Σ ψ(x, a, x')·V(x') of line 14, for a sparse ψ."""

from fastoppo._native.lanes cimport LANES, Lanes, load, prefetch, splat, store, vectorised

cdef enum:
    _LOOK_AHEAD = 256  # numbers to fetch early: the CPU's own prefetching stops at each page's end


cdef void feature_integral(
    const int64_t* indptr, const int32_t* indices, const double* psi, const double* v,
    double* out, Py_ssize_t n, Py_ssize_t d, Py_ssize_t stride,
) noexcept nogil:
    cdef Py_ssize_t wide = d // (4 * LANES) * (4 * LANES), whole = d // LANES * LANES
    if wide:
        _by_fours(indptr, indices, psi, v, out, n, d, stride, wide)
    if wide < d:
        _rest(indptr, indices, psi, v, out, n, d, stride, wide, whole)


cdef vectorised _by_fours(
    const int64_t* indptr, const int32_t* indices, const double* psi, const double* v,
    double* out, Py_ssize_t n, Py_ssize_t d, Py_ssize_t stride, Py_ssize_t stop,
) noexcept nogil:
    """The features before `stop`, four vectors at a time, with the sums in registers."""
    cdef Lanes sums[4]
    cdef const double* row
    cdef Py_ssize_t i, j, k, first
    for i in range(n):
        first = 0
        while first < stop:
            for k in range(4):
                sums[k] = splat(0)
            for j in range(indptr[i], indptr[i + 1]):
                row = psi + j * d + first
                prefetch(row + _LOOK_AHEAD)
                prefetch(row + _LOOK_AHEAD + 8)
                for k in range(4):
                    sums[k] = sums[k] + load(row + k * LANES) * v[indices[j]]
            for k in range(4):
                store(out + i * stride + first + k * LANES, sums[k])
            first += 4 * LANES


cdef vectorised _rest(
    const int64_t* indptr, const int32_t* indices, const double* psi, const double* v,
    double* out, Py_ssize_t n, Py_ssize_t d, Py_ssize_t stride, Py_ssize_t start, Py_ssize_t whole,
) noexcept nogil:
    """The features from `start` on: a vector at a time up to `whole`, and then one by one."""
    cdef Lanes sums
    cdef double total
    cdef Py_ssize_t i, j, k
    for i in range(n):
        for k in range(start // LANES, whole // LANES):
            sums = splat(0)
            for j in range(indptr[i], indptr[i + 1]):
                sums = sums + load(psi + j * d + k * LANES) * v[indices[j]]
            store(out + i * stride + k * LANES, sums)
        for k in range(whole, d):
            total = 0
            for j in range(indptr[i], indptr[i + 1]):
                total += psi[j * d + k] * v[indices[j]]
            out[i * stride + k] = total
