from fastoppo._engine.tables.table cimport Table


cdef struct BonusParams:  # what the bonus of every pair shares. The first seven are 0 to 1.
    double optimism_weight  # e: it grows with the episodes for each pair tried
    double revisit_weight  # m: the same, for each pair again
    double retry_weight  # b: m/p, but it goes on growing to 1/z, so that bad luck cannot lock in
    double per_pair  # 1/p, for p pairs tried
    double per_step  # 1/√z, for z noisy steps in an episode, whose errors add up
    double missing_mass  # of a pair's outcomes that it has not shown, times (n + λ)/λ
    double noisy_missing_mass  # the same, for a pair that has shown several
    double log_even_share  # ln(k/p), where k episodes are shared out among the pairs
    double variance_weight, lam


cdef class BonusStats:
    cdef Table table
    cdef BonusParams params
    cdef double episodes_per_pair, return_window
    cdef double pairs  # that have been tried
    cdef double retries, surprises  # second and third tries, and those that showed a new outcome
    cdef double noisy  # steps at pairs that had shown more than one outcome by then
    cdef double exposure, extras  # Σ 1/n over the later tries of such pairs, and their new outcomes
    cdef double payments  # of returns: the most steps of one episode that have paid more than 0
    cdef Py_ssize_t n_levels
    cdef object _levels
    # One for each level:
    cdef double* typical  # the mean of recent outcomes
    cdef double* best  # the best outcome
    cdef double* top  # the greatest outcome that is thought possible
    cdef double* initial_value  # the optimistic value of an untried pair

    # Count a pair's n-th try, whether its outcome was new to the pair, and how many it had before.
    cdef void count(self, double n, bint new, Py_ssize_t shown) noexcept nogil
    # Take an episode's mean and best outcome at a level.
    cdef void remember(self, Py_ssize_t level, double mean, double best) noexcept nogil
    cdef double optimism_weight(self) noexcept nogil
    cdef double noisy_steps(self) noexcept nogil
    # Settle `params`, and `initial_value` from `typical` and `top`.
    cdef void begin_sweep(self) noexcept nogil
