# The default bonus: one formula, for next values and for rewards. docs/defaults.md explains it.

from fastoppo._agents.tables.episode cimport Episode
from fastoppo._agents.tables.table cimport Table
from fastoppo._native.lanes cimport Lanes, positive, root, splat


cdef struct Mood:  # how the learner stands toward all pairs alike
    double effort  # from 0 to 1: how many episodes have been spent for each pair tried
    double surprise  # the share of second and third tries that showed a new outcome
    double noise, search, retry, lam
    double x[12]


cdef class Hope:
    cdef Table table
    cdef Mood mood
    cdef double patience, recent, caution, retry
    cdef double pairs, retries, surprises
    cdef object _levels
    cdef double* typical  # (depth + 1,) the recent outcomes from each step on
    cdef double* worth  # likewise: what an untried pair is taken to lead to
    cdef double* top  # likewise: the most that can be hoped for

    # Count a pair's n-th try, and whether its outcome was one that the pair had not shown.
    cdef void count(self, double n, bint new) noexcept nogil
    cdef void remember(self, Py_ssize_t level, double outcome) noexcept nogil
    # Settle `mood`, and `worth` from `typical` and `top`.
    cdef void renew(self) noexcept nogil


cdef inline Lanes optimism(
    const Mood* mood, Lanes n, Lanes variance, Lanes neglect, Lanes to_worth, Lanes to_top
) noexcept nogil:
    """What to add to the mean of a pair's n outcomes. `neglect` is ln⁺(N / (A·n)) at a state with N
    visits. The last two are how far `worth` and `top` lie above that mean."""
    cdef Lanes share = splat(1) / (n + mood.lam)
    cdef Lanes unseen = mood.lam * mood.surprise * positive(to_worth)
    cdef Lanes neglected = mood.retry * neglect * positive(to_top)
    return root(variance * share * (mood.noise + mood.search * neglect)) + share * (
        unseen + neglected
    )
