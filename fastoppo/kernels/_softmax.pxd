# Exponential weights (line 6) on a tile: LANES states side by side, in arrays of shape (A, LANES).
# The weights stay in the log domain, so an action whose probability underflows can come back.

from libc.math cimport INFINITY

from fastoppo._native.lanes cimport LANES, Lanes, exponential, load, maximum, splat, store


cdef inline Lanes accumulate(
    double* logits, const double* q, double step, Lanes baseline, Py_ssize_t n_actions
) noexcept nogil:
    """logits += step·(q − baseline); returns the largest. A baseline leaves the policy alone."""
    cdef Lanes logit, top = splat(-INFINITY)
    cdef Py_ssize_t a
    for a in range(n_actions):
        logit = load(logits + a * LANES) + step * (load(q + a * LANES) - baseline)
        store(logits + a * LANES, logit)
        top = maximum(logit, top)
    return top


cdef inline Lanes weigh(
    const double* logits, Lanes top, Lanes rate, double* weights, Py_ssize_t n_actions
) noexcept nogil:
    """weights ← exp(rate·(logits − top)); returns their sum. `top` is the largest logit."""
    cdef Lanes weight, mass = splat(0)
    cdef Py_ssize_t a
    for a in range(n_actions):
        weight = exponential(rate * (load(logits + a * LANES) - top))
        store(weights + a * LANES, weight)
        mass = mass + weight
    return mass


cdef inline void normalise(double* weights, Lanes mass, Py_ssize_t n_actions) noexcept nogil:
    cdef Lanes share = splat(1) / mass
    cdef Py_ssize_t a
    for a in range(n_actions):
        store(weights + a * LANES, load(weights + a * LANES) * share)


cdef inline void softmax(
    const double* logits, Lanes top, Lanes rate, double* policy, Py_ssize_t n_actions
) noexcept nogil:
    """policy ∝ exp(rate·logits)."""
    normalise(policy, weigh(logits, top, rate, policy, n_actions), n_actions)


cdef inline Lanes highest(const double* tile, Py_ssize_t n_actions) noexcept nogil:
    cdef Lanes top = load(tile)
    cdef Py_ssize_t a
    for a in range(1, n_actions):
        top = maximum(load(tile + a * LANES), top)
    return top
