from fastoppo._engine.tables.part cimport Part
from fastoppo._engine.tables.table cimport Table


cdef struct BonusParams:  # what the bonus of every pair shares, after k episodes with p pairs tried
    double optimism_weight  # e = min(k/(5p), 1), of an untried pair's value
    double revisit_weight  # m = min(k/(5p²), 1), of the variance term
    double retry_weight  # b = min(RETRY_WEIGHT·k/p³, 1), of the range term
    double extra_payments  # k/p², positive rewards that t allows for beyond those seen
    double missing_mass  # u = 2ν(1 − ν), where a share ν of the retries showed a new outcome
    double log_even_share  # ln(k/p)
    double variance_weight, lam


cdef class BonusStats(Part):
    cdef readonly Table table
    cdef BonusParams params
    cdef double episodes_per_pair, return_window, retry_scale
    cdef public double pairs  # that have been tried
    # Second and third tries, and those that showed a new outcome.
    cdef public double retries, surprises
    cdef Py_ssize_t n_levels
    cdef readonly object _levels
    # One for each level:
    cdef double* typical  # the mean of recent outcomes
    cdef double* best  # the best outcome
    cdef double* top  # the greatest outcome that is thought possible
    cdef double* initial_value  # the optimistic value of an untried pair

    # Count a pair's n-th try, and whether its outcome was new to the pair.
    cdef void count(self, double n, bint new) noexcept nogil
    # Take an episode's mean and best outcome at a level.
    cdef void remember(self, Py_ssize_t level, double mean, double best) noexcept nogil
    cdef double optimism_weight(self) noexcept nogil
    cdef double extra_payments(self) noexcept nogil
    # Settle `params`, and `initial_value` from `typical` and `top`.
    cdef void begin_sweep(self) noexcept nogil
