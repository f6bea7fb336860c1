# `Lanes` is LANES doubles in one vector register. Tables keep that many states side by side, so a
# formula is written once and is vectorised by construction. Cython takes the type for a double and
# passes + − * / on to C, so declare each variable, and `splat` a number to assign or divide it.

from libc.stdint cimport int32_t

cdef extern from "lanes.h" nogil:
    enum: LANES "FO_LANES"
    ctypedef double Lanes "fo_lanes"
    ctypedef void vectorised "FO_VECTORISED"  # the return type of a hot function on Lanes
    ctypedef void widest "FO_WIDEST"  # likewise, for plain loops that the compiler vectorises

    Lanes load "fo_load"(const double* at) noexcept
    void store "fo_store"(double* at, Lanes x) noexcept
    Lanes splat "fo_splat"(double x) noexcept
    double lane_of "fo_lane"(Lanes x, Py_ssize_t lane) noexcept
    Lanes gather "fo_gather"(const double* source, const int32_t* at) noexcept
    Lanes load_every "fo_load_every"(const double* at, Py_ssize_t step) noexcept
    void store_every "fo_store_every"(double* at, Py_ssize_t step, Lanes x) noexcept

    # A comparison with NaN is false.
    Lanes if_above "fo_if_above"(Lanes a, Lanes b, Lanes then, Lanes otherwise) noexcept
    bint any_above "fo_any_above"(Lanes a, Lanes b) noexcept
    Lanes maximum "fo_maximum"(Lanes a, Lanes b) noexcept
    Lanes minimum "fo_minimum"(Lanes a, Lanes b) noexcept
    Lanes root "fo_sqrt"(Lanes x) noexcept

    Lanes to_exponent "fo_to_exponent"(Lanes x) noexcept  # the low bits of x as an exponent field
    Lanes exponent "fo_exponent"(Lanes x) noexcept  # 1023 + floor(log₂ x), for positive x

    void prefetch "fo_prefetch"(const void* address) noexcept
    void transpose_doubles "fo_transpose_doubles"(
        const double* source, Py_ssize_t source_step, double* target, Py_ssize_t target_step
    ) noexcept
    void transpose_floats "fo_transpose_floats"(
        const float* source, Py_ssize_t source_step, float* target, Py_ssize_t target_step
    ) noexcept

cdef enum:
    _LOOK_AHEAD = 2048  # bytes


cdef inline Lanes positive(Lanes x) noexcept nogil:
    return maximum(x, splat(0))


cdef inline void prefetch_all(const void* start, Py_ssize_t size) noexcept nogil:
    """Start to bring `size` bytes into the cache. Any address is safe."""
    cdef size_t line = <size_t>start & ~<size_t>63
    while line < <size_t>start + size:
        prefetch(<void*>line)
        line += 64


cdef inline void prefetch_onward(const void* address) noexcept nogil:
    """For an array that is read in order. The CPU's own prefetching stops at each page's end."""
    prefetch(<const char*>address + _LOOK_AHEAD)


cdef inline Lanes exponential(Lanes x) noexcept nogil:
    """For x ≤ 0, to a few units in the last place: 2ⁿ·exp(r) with |r| ≤ ln(2)/2.

    Below −690 it is 0, which keeps slow subnormal numbers out of the policy; so is exp(NaN).
    """
    # Adding 1.5·2⁵² + 1023 rounds to an integer n, and leaves the exponent of 2ⁿ in the low bits.
    cdef Lanes rounded = x * 1.4426950408889634 + 6755399441056767.0
    cdef Lanes n = rounded - 6755399441056767.0
    # ln 2 in two parts, the first so short that its product with n is exact.
    cdef Lanes r = (x - n * 0.6931471803691238) - n * 1.9082149292705877e-10
    cdef Lanes r2 = r * r, r4 = r2 * r2
    # The Taylor series, cut down to degree 10 in the Chebyshev basis, by Estrin's scheme.
    cdef Lanes low = (1.0 + 1.0000000000000067 * r) + r2 * (
        0.5000000000000019 + 0.16666666666554303 * r
    )
    cdef Lanes middle = (0.04166666666648794 + 0.008333333385702748 * r) + r2 * (
        0.0013888888952356135 + 0.00019841170226646184 * r
    )
    cdef Lanes high = (
        2.480148543844738e-05 + 2.7640198843428347e-06 * r
    ) + r2 * 2.7632655759332015e-07
    cdef Lanes series = low + r4 * (middle + r4 * high)
    return if_above(x, splat(-690), series * to_exponent(rounded), splat(0))


cdef inline Lanes logarithm(Lanes x) noexcept nogil:
    """For normal x > 0: n·ln 2 + 2·atanh((m − 1)/(m + 1)) with m = x/2ⁿ within √2 of 1."""
    cdef Lanes n = exponent(x * 1.4142135623730951) - 1023.0
    cdef Lanes mantissa = x * to_exponent(6755399441056767.0 - n)
    cdef Lanes ratio = (mantissa - 1.0) / (mantissa + 1.0)
    cdef Lanes r2 = ratio * ratio, r4 = r2 * r2, even = splat(0), odd = splat(0)
    cdef int i
    for i in range(4, -1, -1):
        even = even * r4 + 2.0 / (4 * i + 1)
        odd = odd * r4 + 2.0 / (4 * i + 3)
    return n * 0.6931471805599453 + ratio * (even + r2 * odd)
