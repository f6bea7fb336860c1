# The bonus of an observed reward, for agents without the default one. It has the empirical
# Bernstein form (Audibert, Munos and Szepesvári, 2009):
#
#     Γ = sqrt(2σ²·ℓ) + ℓ·(high − low),   ℓ = (1 + ln(N/n)) / 2n,
#
# where the action has n of the state's N visits. It grows as the action falls behind the others,
# so bad luck cannot rule the action out for good.

from libc.math cimport log, sqrt


cdef inline double bernstein_bonus(
    double n, double visits, double variance, double span
) noexcept nogil:
    cdef double level = (1 + log(visits / n)) / (2 * n)
    return sqrt(2 * variance * level) + level * span
