from libc.math cimport INFINITY

from fastoppo._engine.rules.rule cimport Rule
from fastoppo._native.lanes cimport LANES, Lanes, if_above, load, maximum, splat, store
from fastoppo.kernels._softmax cimport normalise


cdef class Softmax(Rule):
    pass


cdef inline Lanes rounding(Lanes value) noexcept nogil:
    """Q values that differ by less are tied."""
    return 1e-13 * maximum(value, 0.0 - value)


cdef inline Lanes best_of(const double* q, const double* log_mask, Py_ssize_t n) noexcept nogil:
    cdef Lanes top = splat(-INFINITY)
    cdef Py_ssize_t a
    for a in range(n):
        top = maximum(load(q + a * LANES) + load(log_mask + a * LANES), top)
    return top


cdef inline void share_among(
    Lanes top, const double* q, const double* log_mask, double* policy, Py_ssize_t n
) noexcept nogil:
    """The actions whose Q is the top share the probability."""
    cdef Lanes weight, least = top - rounding(top), mass = splat(0)
    cdef Py_ssize_t a
    for a in range(n):
        weight = load(q + a * LANES) + load(log_mask + a * LANES)
        weight = if_above(least, weight, splat(0), splat(1))
        store(policy + a * LANES, weight)
        mass = mass + weight
    normalise(policy, mass, n)
