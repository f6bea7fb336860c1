# The empirical Bernstein form, which every bonus on counts, rewards and events has. For outcomes
# with the mean μ and the variance σ², none of which could have been above t:
#
#     Γ = sqrt(2σ²·ε₁) + (t − μ)·ε₂.
#
# With ε₁ = ε₂ = ε, μ + Γ bounds the mean of every distribution p with KL(empirical ‖ p) ≤ ε.
# docs/guarantees.md has the proof. The default bonus takes smaller radii.
from fastoppo._native.lanes cimport Lanes, lane_of, positive, root, splat


cdef inline Lanes bernstein_bonus(
    Lanes variance, Lanes to_top, Lanes variance_radius, Lanes range_radius
) noexcept nogil:
    return root(2.0 * variance * variance_radius) + positive(to_top) * range_radius


cdef inline double scalar_bernstein_bonus(
    double variance, double to_top, double radius
) noexcept nogil:
    return lane_of(bernstein_bonus(splat(variance), splat(to_top), splat(radius), splat(radius)), 0)
