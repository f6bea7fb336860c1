# The default bonus on counts, for next values and for observed rewards. It is our own heuristic,
# built from the variance term of UCBVI (Azar et al., 2017) and the logarithm of MOSS:
#
#     Γ = uD + sqrt(W/(n + λ)) + b·L·(t − μ)/(n + λ),
#     W = σ²·(C + 2mL/√z) + uD²·(C + 2mL),   C = (1 + L)·VARIANCE_WEIGHT.
#
# docs/defaults.md gives the purpose of each term.

from fastoppo._engine.bonuses.stats cimport BonusParams
from fastoppo._native.lanes cimport Lanes, if_above, positive, root, splat


cdef inline Lanes count_bonus(
    const BonusParams* params, Lanes n, Lanes variance, Lanes log_visit_ratio, Lanes to_likely,
    Lanes to_top,
) noexcept nogil:
    """The last two are how far above the mean μ lie a likely unseen outcome, and the top t."""
    cdef Lanes share = splat(1) / (n + params.lam)
    cdef Lanes distance = positive(
        to_likely + params.optimism_weight * params.per_pair * (to_top - to_likely)
    )
    cdef Lanes missing_mass = if_above(
        variance, splat(0), splat(params.noisy_missing_mass), splat(params.missing_mass)
    )
    cdef Lanes unseen = params.lam * share * distance * missing_mass
    cdef Lanes weight = params.variance_weight * (1.0 + log_visit_ratio)
    cdef Lanes revisit = params.revisit_weight * log_visit_ratio
    cdef Lanes spread = variance * (weight + 2 * params.per_step * revisit)
    cdef Lanes retry = params.retry_weight * log_visit_ratio * share * positive(to_top)
    spread = spread + unseen * distance * (weight + 2.0 * revisit)
    return unseen + root(spread * share) + retry
