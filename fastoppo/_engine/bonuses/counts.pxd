# The default bonus on counts, for next values and for observed rewards. It is our own heuristic:
# the bonus of `bernstein.pxd` with smaller radii, and a term for the missing mass.
#
#     Γ = sqrt(σ²·(c + m)·(1 + L)/(n + λ)) + b·(1 + L)·(t − μ)/(n + λ)
#         + u·(1 + mL)·(y − μ)⁺·λ/(n + λ)
#
# c is VARIANCE_WEIGHT. docs/defaults.md gives the purpose of each term.
from fastoppo._engine.bonuses.bernstein cimport bernstein_bonus
from fastoppo._engine.bonuses.stats cimport BonusParams
from fastoppo._native.lanes cimport Lanes, positive, splat


cdef inline Lanes count_bonus(
    const BonusParams* params, Lanes n, Lanes variance, Lanes log_visit_ratio, Lanes to_best,
    Lanes to_top,
) noexcept nogil:
    """`to_best` is y − μ, for the best outcome y that was seen, and `to_top` is t − μ."""
    cdef Lanes share = splat(1) / (n + params.lam), radius = (1.0 + log_visit_ratio) * share
    cdef double variance_factor = (params.variance_weight + params.revisit_weight) / 2
    cdef Lanes unseen = params.missing_mass * params.lam * share * positive(to_best)
    return unseen * (1.0 + params.revisit_weight * log_visit_ratio) + bernstein_bonus(
        variance, to_top, variance_factor * radius, params.retry_weight * radius
    )
