from fastoppo.kernels._status cimport Status


# Λ ← decay·Λ + Σ weights[i]·xᵢxᵢᵀ for k rows, in place on the symmetric (d, d) Λ⁻¹. Returns the
# rise of ln det Λ. `weights` may be NULL, and `work` holds k·(d + 1) numbers. If the update is
# refused, the result is not finite and Λ⁻¹ is left alone.
cdef double rank_k_update(
    double* inverse, const double* rows, const double* weights, double decay, double* work,
    Py_ssize_t k, Py_ssize_t d,
) noexcept nogil


# The rest is private.
cdef struct Update:  # the same on doubles, or on floats if `single`
    void* inverse
    const void* rows
    const double* weights
    double decay
    void* work
    Py_ssize_t k, d
    bint single
    int only  # 1 or −1 to skip the samples whose weight has the other sign, or 0
    double gain  # what `prepare` finds: the rise of ln det Λ, and whether Λ⁻¹ is asymmetric
    bint asymmetric

# Fill the work, and change nothing else. After DONE, `apply` does the update.
cdef Status prepare(Update* update) noexcept nogil
cdef void apply(const Update* update) noexcept nogil
cdef double multiply(
    const double* inverse, const double* x, double* image, Py_ssize_t d
) noexcept nogil
cdef void subtract_outer(double* inverse, double* u, double scale, Py_ssize_t d) noexcept nogil
