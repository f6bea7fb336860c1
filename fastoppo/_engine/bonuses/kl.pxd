# Confidence sets that hold at all times, and the greatest mean within one. docs/guarantees.md has
# the proofs. Each set fails with a probability of at most exp(−level).
from libc.math cimport INFINITY, expm1, lgamma, log, sqrt

from fastoppo._engine.bonuses.bernstein cimport scalar_bernstein_bonus


cdef inline double kl_radius(
    const double* counts, Py_ssize_t size, double n_outcomes, double level
) noexcept nogil:
    """The ε with KL(empirical ‖ p) ≤ ε, by Ville's inequality. Some count is not 0.

    n·ε = Σ c·ln(c/n) − ln q + level, where q is the probability of the sequence of outcomes under
    a Dirichlet prior of mass 1.
    """
    cdef double n = 0, total = level, prior = 1 / n_outcomes, log_prior = lgamma(prior)
    cdef Py_ssize_t i
    for i in range(size):
        if counts[i]:
            n += counts[i]
            total += counts[i] * log(counts[i]) - lgamma(counts[i] + prior) + log_prior
    return (total - n * log(n) + lgamma(n + 1)) / n


cdef inline double kl_bonus(
    const double* counts, const double* values, Py_ssize_t size, double radius, double top,
    double* mean,
) noexcept nogil:
    """How far the mean of the values can rise within the radius, if no value is above `top`.

    The empirical mean goes to `mean`. Every ν ≥ top gives the bound ν − exp(E ln(ν − V) − ε). This
    ν is the one behind the Bernstein form, but measured from the best value that was seen.
    """
    cdef double n = 0, total = 0, variance = 0, best = -INFINITY, logs = 0, reach
    cdef Py_ssize_t i
    for i in range(size):
        n, total = n + counts[i], total + counts[i] * (values[i] - values[0])
        best = max(values[i], best)
    mean[0] = values[0] + total / n
    for i in range(size):
        variance += counts[i] / n * (values[i] - mean[0]) * (values[i] - mean[0])
    cdef double to_top = max(top - mean[0], 0)
    reach = max(best - mean[0] + sqrt(variance / (2 * radius)), to_top)  # ν − μ
    if variance:
        for i in range(size):
            logs += counts[i] / n * log(max(1 - (values[i] - mean[0]) / reach, 0))
    return min(
        -reach * expm1(logs - radius), scalar_bernstein_bonus(variance, to_top, radius), to_top
    )


cdef inline double reward_bonus(
    double n, double variance, double to_top, double level
) noexcept nogil:
    """For n rewards of any distribution within the range (Orabona and Jun, 2023)."""
    cdef double radius = (log(n + 1) / 2 + log(2) + level) / n
    return min(scalar_bernstein_bonus(variance, to_top, radius), max(to_top, 0))
