from libc.stdint cimport int32_t, int64_t, uint8_t

from fastoppo._native.arrays cimport layer
from fastoppo._native.lanes cimport prefetch


cdef struct Sparse:  # compressed rows of distributions
    const int64_t* starts
    const int32_t* successors
    const double* probabilities


cdef class World:
    cdef readonly object spec, transitions, start, terminal_reward
    cdef readonly double discount
    cdef Py_ssize_t n_states, n_actions, horizon, layers
    cdef Sparse moves, beginnings
    cdef const uint8_t* available  # or NULL, like the next two
    cdef const double* payoffs
    cdef const double* terminal

    cpdef Py_ssize_t outcome(self, h, state, action, rng) except -1
    cdef double paid(self, Py_ssize_t h, Py_ssize_t entry) noexcept nogil


cdef inline Sparse moves_at(World world, Py_ssize_t h) noexcept nogil:
    """The row of a pair is x·A + a."""
    cdef Sparse moves = world.moves
    moves.starts += layer(world.layers, h) * (world.n_states * world.n_actions + 1)
    return moves


cdef inline double expect(
    Sparse rows, Py_ssize_t row, const double* values, Py_ssize_t lead
) noexcept nogil:
    """Σ P(x' | row)·values[x']. It fetches the values of the entries `lead` further on, if any."""
    cdef double mean = 0
    cdef Py_ssize_t entry
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        if lead:
            prefetch(values + rows.successors[entry + lead])
        mean += rows.probabilities[entry] * values[rows.successors[entry]]
    return mean


cdef inline Py_ssize_t draw(Sparse rows, Py_ssize_t row, double uniform) noexcept nogil:
    """The entry at quantile `uniform` of a row. An empty row gives a neighbour's."""
    cdef Py_ssize_t entry, chosen = rows.starts[row], last = rows.starts[row + 1] - 1
    if last - chosen < 8:  # with no branch to guess
        for entry in range(chosen, last):
            uniform -= rows.probabilities[entry]
            chosen += uniform >= 0
        return max(min(chosen, last), 0)
    for entry in range(chosen, last):
        uniform -= rows.probabilities[entry]
        if uniform < 0:
            return entry
    return last
