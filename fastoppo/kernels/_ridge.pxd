# Matrices are C-contiguous, and `inverse` is the symmetric (d, d) matrix Λ⁻¹. Nothing is checked.

cdef enum:
    PANEL = 24  # feature vectors that are taken at once: two rows' sums fit in AVX2's registers
    FEW_ROWS = 16  # fewer are taken one by one, which needs no symmetry

# Λ⁻¹ ← (Λ + xxᵀ)⁻¹. Returns the old xᵀΛ⁻¹x. `work` holds d numbers. If x is not finite, or so
# large that rounding would ruin Λ⁻¹, the result is not finite and Λ⁻¹ is left alone.
cdef double rank_one_update(
    double* inverse, const double* x, double* work, Py_ssize_t d
) noexcept nogil

# out[i] ← β·sqrt(φᵢᵀΛ⁻¹φᵢ) for the n rows of `phi`. `work` holds 32·d numbers.
cdef void bonus(
    const double* inverse, const double* phi, double* out, double* work,
    Py_ssize_t n, Py_ssize_t d, double beta,
) noexcept nogil

# The rest is private.
cdef double leverage(
    const double* inverse, const double* x, double* image, Py_ssize_t d
) noexcept nogil

cdef struct Upcoming:  # rows of d numbers, to fetch from memory while the arithmetic goes on
    size_t address
    Py_ssize_t rows

cdef void panel_widths(
    const double* inverse, const double* panel, double* out, Py_ssize_t d, Upcoming upcoming
) noexcept nogil

cdef void to_panel(const double* rows, double* panel, Py_ssize_t n, Py_ssize_t d) noexcept nogil

cdef double regress(
    double* inverse, double* weights, const double* phi, double* y, double* work, Py_ssize_t d
) noexcept nogil

cdef void float_bonus(
    const float* inverse, const float* phi, double* out, double* work,
    Py_ssize_t n, Py_ssize_t d, double beta,
) noexcept nogil
