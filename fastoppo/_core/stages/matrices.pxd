from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    if_above,
    load,
    maximum,
    minimum,
    root,
    splat,
    store,
)


cdef struct Matrix:
    int64_t* starts  # (rows + 1,)
    double* paid  # (rows,) the mean payoffs
    int32_t* offsets
    double* probabilities
    # NULL, or the length of each run: of rows that differ only in `paid`, and in offsets that rise
    # by 1. It is negative if the offsets stay the same. All arrays but `paid` then go by run.
    int32_t* runs
    int64_t* first_runs  # of each group of rows that are lanes together
    # NULL without a bonus. For each entry: the weight of its squared deviation, its mean payoff
    # less the row's, and its probability's slopes in a family's `rank` parameters.
    double* variance_weights
    double* deviations
    double* slopes
    double* radii  # (rows,) the weight of the distance to the best outcome
    Py_ssize_t rank
    double side  # 1 if the bonus is added, and −1 if that of the negated values is subtracted


cdef class StageMatrix:
    cdef object _arrays
    cdef Matrix own
    cdef bint is_plain  # each row has one successor, and no bonus


cdef inline void add_bonus(
    const Matrix* matrix, Py_ssize_t row, const int32_t* offsets, const double* source,
    double* means, Py_ssize_t n,
) noexcept nogil:
    """Γ = sqrt(Σ w·(φ − μ)² + ‖Σ slopes·(φ − μ)‖²) + ε·(t − μ), but at most t − μ, in n lanes.

    φ is an outcome's payoff plus its value, μ their mean and t the greatest.
    """
    cdef Py_ssize_t first = matrix.starts[row], length = matrix.starts[row + 1] - first
    cdef const double* deviations = matrix.deviations + first
    cdef Py_ssize_t k, d, j = 0
    cdef Lanes mean, excess, squares, top, slope
    while j < n:
        mean, squares, top = load(means + j), splat(0), splat(0)
        for k in range(length):
            excess = matrix.side * (load(source + offsets[k] + j) + deviations[k] - mean)
            squares = squares + matrix.variance_weights[first + k] * excess * excess
            top = maximum(excess, top)
        for d in range(matrix.rank):
            slope = splat(0)
            for k in range(length):
                excess = load(source + offsets[k] + j) + deviations[k] - mean
                slope = slope + matrix.slopes[(first + k) * matrix.rank + d] * excess
            squares = squares + slope * slope
        top = minimum(root(squares) + matrix.radii[row] * top, top)
        store(means + j, if_above(mean, splat(-INFINITY), mean + matrix.side * top, mean))
        j += LANES
