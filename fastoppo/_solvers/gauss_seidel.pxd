from libc.math cimport NAN

from fastoppo._core.dynamics cimport Row


cdef inline double settled(
    Row row, Py_ssize_t state, double reward, double discount, const double* v
) noexcept nogil:
    """The V(x) that solves V(x) = reward + γ·Σ P(x')·V(x'), with the other states' V as it is.

    A successor whose V is NaN counts as x itself. If there is no solution, the result is NaN.
    """
    cdef double total = 0, stays = 0, value
    cdef Py_ssize_t i
    for i in range(row.n):
        value = v[row.base + row.successors[i]]
        if row.base + row.successors[i] == state or value != value:
            stays += row.probabilities[i]
        else:
            total += row.probabilities[i] * value
    total = reward + discount * total
    if not stays:
        return total
    return total / (1 - discount * stays) if discount * stays < 1 - 1e-15 else NAN
