# Algorithm 1's default bonus, our own heuristic. The paper's (line 15) is β·w, with the width
# w = sqrt(φᵀΛ⁻¹φ). This one has the form of `counts.pxd`, with w² in the place of 1/(n + λ):
#
#     Γ = w·σ·sqrt(c + 2L) + WIDTH·s·min(w, w²) + (c + √ρ)/2·w²·L·(t − μ),   at most t − μ.
#
# c is VARIANCE_WEIGHT, s the span of V, t its top, μ the estimate, ρ the mean squared residual,
# L = ln⁺(k·w²/A) and σ² = min((t − μ)(μ − min V), ρs²).

from libc.math cimport sqrt

from fastoppo._native.lanes cimport Lanes, logarithm, maximum, minimum, positive, root, splat


cdef struct Frame:  # the regression of a step runs on (V − centre)/scale
    double centre, scale
    double least, top  # of V
    double even_share  # k/A
    double noise  # ρ, in the frame, with more weight on recent residuals


cdef inline Lanes regression_bonus(
    Frame frame, double c, double width_weight, Lanes mean, Lanes width
) noexcept nogil:
    cdef Lanes square = width * width, room = frame.top - mean
    cdef Lanes log_visit_ratio = logarithm(maximum(frame.even_share * square, splat(1)))
    cdef Lanes variance = minimum(
        room * positive(mean - frame.least), splat(frame.noise * frame.scale * frame.scale)
    )
    cdef Lanes bonus = width * root(variance * (c + 2.0 * log_visit_ratio))
    bonus = bonus + width_weight * frame.scale * minimum(square, width)
    return minimum(bonus + (c + sqrt(frame.noise)) / 2 * square * log_visit_ratio * room, room)
