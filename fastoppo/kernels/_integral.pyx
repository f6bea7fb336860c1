"""The feature integral φ(x, a) = Σ ψ(x, a, x')·V(x') of line 14, for a sparse ψ."""

from fastoppo._native.lanes cimport LANES, Lanes, load, prefetch_onward, splat, store, vectorised


cdef struct Integral:
    const int64_t* indptr
    const int32_t* indices
    const double* psi
    const double* v
    double* out
    Py_ssize_t n, d, stride


cdef void feature_integral(
    const int64_t* indptr, const int32_t* indices, const double* psi, const double* v,
    double* out, Py_ssize_t n, Py_ssize_t d, Py_ssize_t stride,
) noexcept nogil:
    _integrate(Integral(indptr, indices, psi, v, out, n, d, stride))


cdef vectorised _integrate(Integral job) noexcept nogil:
    """The features four vectors at a time, and what is left by two, by one and singly."""
    cdef Py_ssize_t done = _in_vectors(job, 0, 4)
    done = _in_vectors(job, done, 2)
    done = _in_vectors(job, done, 1)
    if job.d == 1:  # as a constant, which makes this a sparse product
        _singly(job, done, 1)
    elif done < job.d:
        _singly(job, done, job.d)


cdef inline void _singly(Integral job, Py_ssize_t start, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(job.n):
        for k in range(start, d):
            total = 0
            for j in range(job.indptr[i], job.indptr[i + 1]):
                total += job.psi[j * d + k] * job.v[job.indices[j]]
            job.out[i * job.stride + k] = total


cdef inline Py_ssize_t _in_vectors(Integral job, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    """From feature `start` on, with `count` vectors of sums in registers. Returns where it ends."""
    cdef Py_ssize_t i, j, k, first, stop = job.d - (job.d - start) % (count * LANES)
    cdef Lanes sums[4]
    cdef const double* row
    if start == stop:
        return stop
    for i in range(job.n):
        first = start
        while first < stop:
            for k in range(count):
                sums[k] = splat(0)
            for j in range(job.indptr[i], job.indptr[i + 1]):
                row = job.psi + j * job.d + first
                for k in range(count // 2):
                    prefetch_onward(row + 8 * k)
                for k in range(count):
                    sums[k] = sums[k] + load(row + k * LANES) * job.v[job.indices[j]]
            for k in range(count):
                store(job.out + i * job.stride + first + k * LANES, sums[k])
            first += count * LANES
    return stop
