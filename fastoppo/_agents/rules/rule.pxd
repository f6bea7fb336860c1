from libc.stdint cimport int64_t

from fastoppo._native.lanes cimport LANES, Lanes, load, splat

cdef enum:
    NOTES = 5  # vectors to work in, for each tile


cdef struct Tiles:  # some neighbouring tiles of one step
    Py_ssize_t count, n_actions
    const double* q  # (count, A, LANES), like the next three
    double* policy
    const double* bonus  # Γ, or NULL
    double* scores  # if the rule keeps them: −inf at an unavailable action
    double* gaps  # (count, LANES), if the rule keeps them
    double* values  # (count, LANES): V, which the rule writes
    const double* barred  # −inf at an unavailable action, and 0 elsewhere
    Py_ssize_t barred_stride
    double weight  # how many episodes Q stands for
    double fade, maturity  # the table's and the evaluator's
    double ceiling  # of Q, if the maturity is above 0
    double* notes


cdef struct Errors:  # an episode's rewards less their means so far, averaged over its steps
    double played  # along its own trajectory
    double square  # likewise, their squares
    double probe  # along the first trajectory of all, which does not react to them


cdef class Rule:
    cdef readonly bint keeps_scores, keeps_gaps
    cdef readonly bint averages  # whether Q is to be that of the mean of all rewards so far
    cdef readonly double hint  # with `averages`: the weight that the latest reward has besides
    cdef readonly bint plans_ahead  # whether V is the new policy's, with the latest data in it

    # Take π^k to π^(k+1) (line 6), and write V (line 18). Threads call it together.
    cdef void improve(self, Tiles* tiles) noexcept nogil
    # With scores only: bring one tile to where `rounds` improvements on one Q take it.
    cdef void repeat(self, Tiles* tile, int64_t rounds) noexcept nogil
    # With `averages` only: take note of an episode, the last of so many.
    cdef void notice(self, Errors errors, double episodes) noexcept nogil


cdef inline Lanes mean(const double* policy, const double* q, Py_ssize_t n_actions) noexcept nogil:
    """Line 18: V = ⟨Q, π⟩."""
    cdef Lanes value = splat(0)
    cdef Py_ssize_t a
    for a in range(n_actions):
        value = value + load(policy + a * LANES) * load(q + a * LANES)
    return value
