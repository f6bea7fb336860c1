# The default bonus: one formula, for next values and for rewards. docs/defaults.md explains it.

from fastoppo._agents.tables.table cimport Table
from fastoppo._native.lanes cimport Lanes, positive, root, splat


cdef struct Mood:  # how the learner stands toward all pairs alike. The first five are 0 to 1.
    double effort  # the episodes spent for each pair tried
    double ripeness  # the same for each pair again: a second search is due once all have had a turn
    double per_pair  # 1 over the pairs tried: any one of them may hide the prize
    double per_step  # 1 over an episode's noisy steps, whose bonuses add up
    double doubt  # whether a pair has an outcome that it has not shown
    double caution, lam


cdef class Hope:
    cdef Table table
    cdef Mood mood
    cdef double patience, freshness
    cdef double pairs  # that have been tried
    cdef double retries, surprises  # second and third tries, and those that showed a new outcome
    cdef double noisy  # steps at pairs that had shown more than one outcome by then
    cdef double payments  # of returns: the most steps of one episode that have paid more than 0
    cdef Py_ssize_t n_levels
    cdef object _levels
    # One for each level:
    cdef double* typical  # the mean of recent outcomes
    cdef double* best  # the best outcome
    cdef double* top  # the most that can be hoped for
    cdef double* worth  # the outcome that an untried pair is taken to have

    # Count a pair's n-th try, whether its outcome was new to the pair, and whether it has several.
    cdef void count(self, double n, bint new, bint noisy) noexcept nogil
    # Take an episode's mean and best outcome at a level.
    cdef void remember(self, Py_ssize_t level, double mean, double best) noexcept nogil
    cdef double effort(self) noexcept nogil
    cdef double noisy_steps(self) noexcept nogil
    # Settle `mood`, and `worth` from `typical` and `top`.
    cdef void renew(self) noexcept nogil


cdef inline Lanes optimism(
    const Mood* mood, Lanes n, Lanes variance, Lanes neglect, Lanes to_likely, Lanes to_top
) noexcept nogil:
    """What to add to the mean of a pair's n outcomes. `neglect` is ln⁺(N / (A·n)) at a state with
    N visits. The last two are how far above that mean lie min(`best`, `worth`) and `top`.
    """
    cdef Lanes share = splat(1) / (n + mood.lam)
    cdef Lanes gain = positive(to_likely + mood.effort * mood.per_pair * (to_top - to_likely))
    cdef Lanes unseen = mood.lam * mood.doubt * share * gain
    cdef Lanes caution = mood.caution * (1.0 + neglect), search = mood.ripeness * neglect
    cdef Lanes luck = variance * (caution + 2 * mood.per_step * search)
    cdef Lanes retry = mood.per_pair * search * share * positive(to_top)
    luck = luck + unseen * gain * (caution + 2.0 * search)
    return unseen + root(luck * share) + retry
