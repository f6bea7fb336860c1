from libc.math cimport NAN
from libc.stdint cimport int32_t

from fastoppo._core.dynamics cimport Moves, Row
from fastoppo._native.lanes cimport prefetch, prefetch_all

cdef enum:
    LEAD = 6  # states by which rows are fetched early, since a sweep's order jumps through memory


cdef inline void prefetch_rows(
    Moves moves, Py_ssize_t first, Py_ssize_t n, Py_ssize_t later
) noexcept nogil:
    """Fetch the rows of `n` pairs from `first` on, and where the row of a `later` pair starts."""
    if moves.pairs:
        return
    cdef Py_ssize_t start = moves.starts[first], size = moves.starts[first + n] - start
    prefetch(moves.starts + later)
    prefetch_all(moves.successors + start, size * sizeof(int32_t))
    prefetch_all(moves.probabilities + start, size * sizeof(double))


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
