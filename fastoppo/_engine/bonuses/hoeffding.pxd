# Algorithm 2's bonus (line 12 in Cai, Yang, Jin and Wang, 2020):
#
#     Γ = β / √(n + λ) + λ/(n + λ)·g.
#
# P̂ leaves out the mass λ/(n + λ). The paper sends it to the least value, so that g = 0. The
# optimistic prior, our own heuristic, sends it to a value that lies g above that.

from fastoppo._native.lanes cimport Lanes


cdef inline Lanes hoeffding_bonus(double beta, double lam, Lanes width, Lanes g) noexcept nogil:
    """`width` is 1/√(n + λ)."""
    return beta * width + lam * (width * width) * g
