# Algorithm 1's default bonus on `Events` is the paper's Γ = β·sqrt(φᵀΛ⁻¹φ), with a β for each law:
#
#     β² = WIDTH² + ln⁺(n̄ / (n + 1)),
#
# where the law has n observations, and the laws have n̄ on average. The logarithm is that of MOSS
# (Audibert and Bubeck, 2009). Its use here is our own heuristic.

from libc.math cimport log, sqrt


cdef inline double event_beta(double width, double n, double mean_n) noexcept nogil:
    return sqrt(width * width + max(log(mean_n / (n + 1)), 0))
