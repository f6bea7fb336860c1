from libc.stdint cimport int32_t, int64_t


# out[i] ← Σ psi[j]·v[indices[j]] over j in indptr[i]:indptr[i + 1], for n rows. A row of `psi` has
# d numbers, and the rows of `out` lie `stride` numbers apart. Nothing is checked.
cdef void feature_integral(
    const int64_t* indptr, const int32_t* indices, const double* psi, const double* v,
    double* out, Py_ssize_t n, Py_ssize_t d, Py_ssize_t stride,
) noexcept nogil
