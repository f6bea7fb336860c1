from libc.stdint cimport int32_t, int64_t, uint8_t

from fastoppo._native.arrays cimport layer

cdef enum:
    NO_LAW = -1  # of an unavailable pair
    _SHORT_ROW = 8  # outcomes
    _LONG_ROW = 16


cdef struct Pair:  # a row of `Patterns.pairs`
    int32_t base, offsets, payoffs, law


cdef struct Moves:  # the outcomes of each pair x·A + a, as compressed rows or as patterns
    const int64_t* starts  # for compressed rows
    const Pair* pairs  # for patterns, or else NULL
    Py_ssize_t n_events
    const int32_t* successors  # of each entry; or the (patterns, E) offsets
    const double* probabilities  # of each entry; or (laws, E)
    const double* rewards  # of each entry, or NULL; or (patterns, E)


cdef struct Row:  # outcome i leads to base + successors[i]
    Py_ssize_t n, base
    const int32_t* successors
    const double* probabilities
    const double* rewards  # only if the moves have them


cdef class Dynamics:
    cdef readonly object spec, transitions, start, terminal_reward
    cdef readonly double discount
    cdef object sweep  # the solvers' index of the moves, once it is built
    cdef Py_ssize_t n_states, n_actions, depth, layers
    cdef Moves moves
    cdef Row beginnings
    cdef const uint8_t* available  # or NULL, like the next
    cdef const double* terminal

    cdef double paid(self, Py_ssize_t h, Row row, Py_ssize_t outcome) noexcept nogil


# The moves of `Transitions` or `Patterns`, which must outlive them.
cdef Moves moves_of(transitions)


cdef inline Moves moves_at(Dynamics dynamics, Py_ssize_t h) noexcept nogil:
    cdef Moves moves = dynamics.moves
    moves.starts += layer(dynamics.layers, h) * (dynamics.n_states * dynamics.n_actions + 1)
    return moves


cdef inline Row outcomes(Moves moves, Py_ssize_t index) noexcept nogil:
    cdef Py_ssize_t first, n = moves.n_events
    cdef Pair pair
    if moves.pairs == NULL:
        first = moves.starts[index]
        return Row(
            moves.starts[index + 1] - first, 0, moves.successors + first,
            moves.probabilities + first, moves.rewards + first,
        )
    pair = moves.pairs[index]
    return Row(
        0 if pair.law == NO_LAW else n, pair.base, moves.successors + pair.offsets * n,
        moves.probabilities + pair.law * n, moves.rewards + pair.payoffs * n,
    )


cdef inline double expect(Row row, const double* values) noexcept nogil:
    """Σ P(x')·values[x']."""
    cdef double mean = 0, second = 0, third = 0, fourth = 0
    cdef Py_ssize_t i, done = 0
    values += row.base
    if row.n >= _LONG_ROW:  # in four sums, to hide the latency of addition
        for i in range(0, row.n - 3, 4):
            mean += row.probabilities[i] * values[row.successors[i]]
            second += row.probabilities[i + 1] * values[row.successors[i + 1]]
            third += row.probabilities[i + 2] * values[row.successors[i + 2]]
            fourth += row.probabilities[i + 3] * values[row.successors[i + 3]]
        mean, done = (mean + second) + (third + fourth), row.n // 4 * 4
    for i in range(done, row.n):
        mean += row.probabilities[i] * values[row.successors[i]]
    return mean


cdef inline Py_ssize_t draw(Row row, double uniform) noexcept nogil:
    """The outcome at a quantile, in a row that is not empty."""
    cdef Py_ssize_t i, chosen = 0
    if row.n <= _SHORT_ROW:  # without branches
        for i in range(row.n - 1):
            uniform -= row.probabilities[i]
            chosen += uniform >= 0
        return chosen
    for i in range(row.n - 1):
        uniform -= row.probabilities[i]
        if uniform < 0:
            return i
    return row.n - 1


cdef inline bint is_shifted(Row one, Row other, Py_ssize_t shift) noexcept nogil:
    """Whether the other row has the same probabilities, and successors that are so much higher."""
    cdef Py_ssize_t i
    shift += one.base - other.base
    if one.n != other.n or not one.n:
        return one.n == other.n
    if one.successors == other.successors and one.probabilities == other.probabilities:
        return not shift
    for i in range(one.n):
        if one.successors[i] + shift != other.successors[i]:
            return False
        if one.probabilities[i] != other.probabilities[i]:
            return False
    return True
