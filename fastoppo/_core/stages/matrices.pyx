"""A stage under given probabilities, as a sparse matrix in which equal successors are merged."""

from collections import namedtuple

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport labs
from libc.string cimport memcmp, memset

from fastoppo._native.arrays cimport data, doubles, integers

from fastoppo._support import memory

# The default bonus. Entry e of the (laws, E − 1) `border_weights` is β²/n, for the n steps that
# distinguished the events e and e + 1. `slopes` are (laws, rank, E), or None.
DefaultBonus = namedtuple("DefaultBonus", "border_weights slopes")
# A confidence set for each law, given by its radius ε, and the side of the bound.
ProvedBonus = namedtuple("ProvedBonus", "radii side")


cdef struct Source:  # one row of a stage's tables, and its law
    Py_ssize_t n_events
    const int32_t* offsets
    const double* payoffs  # or NULL
    const double* probabilities
    const double* border_weights  # or NULL
    const double* slopes
    double radius


cdef class StageMatrix:
    """`theta` has the (laws, E) probabilities, and `laws` the law of each of the stage's rows.
    `payoffs` and `bonus` may be None."""

    def __init__(self, successors, payoffs, addresses, theta, laws, bonus=None):
        cdef Py_ssize_t n_rows = len(successors), n_events = successors.shape[1]
        cdef Py_ssize_t i, row, e, n_lanes = 1
        cdef bint is_proved = isinstance(bonus, ProvedBonus)
        slopes = None if bonus is None or is_proved else bonus.slopes
        self._allocate(
            n_rows, successors.size, bonus is not None, 0 if slopes is None else slopes.shape[1]
        )
        self.own.side = bonus.side if is_proved else 1
        distinct, merged = np.unique(addresses.columns, return_inverse=True)
        tables = [np.ascontiguousarray(x, np.int32) for x in (successors, merged, laws)]
        given = theta, payoffs, bonus and bonus[0], slopes
        numbers = [np.ascontiguousarray(x, np.float64) for x in given]
        places = np.full(len(distinct), -1, np.int64), np.ascontiguousarray(distinct, np.int64)
        order = [np.ascontiguousarray(x, np.int64) for x in addresses[2:] if x is not None]
        work = np.empty((2, n_events), np.int32)
        cdef const int32_t* written = <int32_t*>data(tables[0])
        cdef const int32_t* merged_numbers = <int32_t*>data(tables[1])
        cdef const int32_t* law = <int32_t*>data(tables[2])
        cdef const double* all_probabilities = doubles(numbers[0])
        cdef const double* all_payoffs = NULL if payoffs is None else doubles(numbers[1])
        cdef const double* widths = NULL if bonus is None else doubles(numbers[2])
        cdef const double* all_slopes = doubles(numbers[3])
        cdef int64_t* latest = integers(places[0])
        cdef const int64_t* columns = integers(places[1])
        cdef const int64_t* rows = integers(order[0]) if order else NULL
        cdef const int64_t* shifts = integers(order[1]) if order else NULL
        cdef int32_t* targets = <int32_t*>data(work)
        cdef Source source = Source(n_events, targets, NULL, NULL, NULL, NULL, 0)
        n_lanes = len(order[1]) if order else 1
        with nogil:
            for i in range(n_rows):
                row = rows[i] if rows else i
                for e in range(n_events):
                    targets[e] = merged_numbers[written[row * n_events + e]]
                source.probabilities = all_probabilities + law[row] * n_events
                source.payoffs = all_payoffs + row * n_events if all_payoffs else NULL
                if is_proved:
                    source.radius = widths[law[row]]
                elif widths:
                    source.border_weights = widths + law[row] * (n_events - 1)
                    source.slopes = all_slopes + law[row] * self.own.rank * n_events
                _merge(&self.own, i, &source, latest, targets + n_events)
                for e in range(self.own.starts[i], self.own.starts[i + 1]):
                    self.own.offsets[e] = <int32_t>(
                        columns[self.own.offsets[e]] + (shifts[i % n_lanes] if shifts else 0)
                    )
        self.is_plain = bonus is None and n_events == 1
        if order:
            runs, first_runs = np.ones(n_rows, np.int32), np.empty(n_rows // n_lanes, np.int64)
            self._arrays += [runs, first_runs]
            self.own.runs, self.own.first_runs = <int32_t*>data(runs), integers(first_runs)
            _find_runs(&self.own, n_rows, n_lanes)
            _keep_first_rows(&self.own, n_rows, n_lanes)

    def _allocate(self, Py_ssize_t n_rows, Py_ssize_t size, bint has_bonus, Py_ssize_t rank):
        memory.require(size * (1.5 + (2 + rank) * has_bonus), "A stage's matrix")
        starts, paid = np.zeros(n_rows + 1, np.int64), np.zeros(n_rows)
        offsets, probabilities = np.empty(size, np.int32), np.empty(size)
        self._arrays = [starts, paid, offsets, probabilities]
        self.own.starts, self.own.paid = integers(starts), doubles(paid)
        self.own.offsets, self.own.probabilities = <int32_t*>data(offsets), doubles(probabilities)
        if has_bonus:
            weights, deviations = np.empty(size), np.empty(size)
            slopes, radii = np.empty(size * rank), np.zeros(n_rows)
            self._arrays += [weights, deviations, slopes, radii]
            self.own.variance_weights, self.own.deviations = doubles(weights), doubles(deviations)
            self.own.slopes, self.own.radii, self.own.rank = doubles(slopes), doubles(radii), rank


cdef void _merge(
    Matrix* own, Py_ssize_t row, const Source* source, int64_t* latest, int32_t* entries
) noexcept nogil:
    """Add a row. `latest` has each successor's last entry, and `entries` gets each event's.

    A bound must know each outcome's own payoff, so there only events that pay the same are merged.
    """
    cdef Py_ssize_t e, k, first = own.starts[row], stop = first
    cdef double payoff, probability
    for e in range(source.n_events):
        probability, payoff = source.probabilities[e], source.payoffs[e] if source.payoffs else 0
        if not probability and not own.variance_weights:
            continue
        k = latest[source.offsets[e]]
        if k < first or (source.radius and own.deviations[k] != payoff):
            k = latest[source.offsets[e]] = stop
            own.offsets[k], own.probabilities[k], stop = source.offsets[e], 0, stop + 1
            if source.radius:
                own.deviations[k] = payoff
        own.probabilities[k] += probability
        own.paid[row] += payoff if payoff == -INFINITY else probability * payoff
        entries[e] = <int32_t>(k - first)
    own.starts[row + 1] = stop
    if source.radius:
        own.radii[row] = source.radius
        for k in range(first, stop):
            own.variance_weights[k] = 2 * source.radius * own.probabilities[k]
            own.deviations[k] -= own.paid[row]
    elif own.variance_weights:
        _weigh(own, row, source, entries)
    if own.variance_weights and own.paid[row] == -INFINITY:
        memset(own.deviations + first, 0, (stop - first) * sizeof(double))


cdef void _weigh(
    Matrix* own, Py_ssize_t row, const Source* source, const int32_t* entries
) noexcept nogil:
    """The default bonus. A successor takes the largest weight among its borders. Payoffs that vary
    within one successor get a bonus of their own."""
    cdef Py_ssize_t e, k, d, first = own.starts[row], length = own.starts[row + 1] - first
    cdef double* weights = own.variance_weights + first
    cdef double* means = own.deviations + first
    cdef double* slopes = own.slopes + first * own.rank
    cdef double payoff, inner_weight = 0, variance = 0, top = 0
    memset(weights, 0, length * sizeof(double))
    memset(means, 0, length * sizeof(double))
    memset(slopes, 0, length * own.rank * sizeof(double))
    for e in range(source.n_events):
        k = entries[e]
        means[k] += source.probabilities[e] * source.payoffs[e] if source.payoffs else 0
        for d in range(own.rank):
            slopes[k * own.rank + d] += source.slopes[d * source.n_events + e]
        if e and k != entries[e - 1]:
            weights[k] = max(weights[k], source.border_weights[e - 1])
            weights[entries[e - 1]] = max(weights[entries[e - 1]], source.border_weights[e - 1])
        elif e and source.payoffs and source.payoffs[e] != source.payoffs[e - 1]:
            inner_weight = max(inner_weight, source.border_weights[e - 1])
    for k in range(length):
        means[k] /= max(own.probabilities[first + k], 1e-300)
        weights[k] *= own.probabilities[first + k]
    for e in range(source.n_events if inner_weight and own.paid[row] > -INFINITY else 0):
        payoff = source.payoffs[e] - means[entries[e]]
        variance, top = variance + source.probabilities[e] * payoff * payoff, max(top, payoff)
    for k in range(length):
        means[k] -= own.paid[row]
    own.paid[row] += min(sqrt(inner_weight * variance), top)


cdef void _find_runs(Matrix* own, Py_ssize_t n_rows, Py_ssize_t n_lanes) noexcept nogil:
    """A run ends with its lanes."""
    cdef Py_ssize_t row
    for row in range(n_rows - 2, -1, -1):
        if (row + 1) % n_lanes == 0:
            continue
        if own.runs[row + 1] > 0 and _is_repeated(own, row, 1):
            own.runs[row] = own.runs[row + 1] + 1
        elif own.runs[row + 1] <= 1 and _is_repeated(own, row, 0):
            own.runs[row] = min(own.runs[row + 1], -1) - 1


cdef void _keep_first_rows(Matrix* own, Py_ssize_t n_rows, Py_ssize_t n_lanes) noexcept nogil:
    """Move each run's first row to the front, so that a sweep reads the runs in a stream."""
    cdef Py_ssize_t k, first, n, row = 0, run = 0, size = 0
    while row < n_rows:
        if row % n_lanes == 0:
            own.first_runs[row // n_lanes] = run
        first, n = own.starts[row], own.starts[row + 1] - own.starts[row]
        own.starts[run], own.runs[run] = size, own.runs[row]
        for k in range(n):
            own.offsets[size + k] = own.offsets[first + k]
            own.probabilities[size + k] = own.probabilities[first + k]
        if own.variance_weights:
            own.radii[run] = own.radii[row]
            for k in range(n):
                own.variance_weights[size + k] = own.variance_weights[first + k]
                own.deviations[size + k] = own.deviations[first + k]
            for k in range(n * own.rank):
                own.slopes[size * own.rank + k] = own.slopes[first * own.rank + k]
        row, run, size = row + labs(own.runs[run]), run + 1, size + n
    own.starts[run] = size


cdef bint _is_repeated(const Matrix* own, Py_ssize_t row, int32_t shift) noexcept nogil:
    """Whether the next row is this one with its offsets shifted."""
    cdef Py_ssize_t k, first = own.starts[row], n = own.starts[row + 1] - first
    if own.starts[row + 2] - own.starts[row + 1] != n or _differ(own.probabilities + first, n):
        return False
    for k in range(first, first + n):
        if own.offsets[k + n] != own.offsets[k] + shift:
            return False
    if not own.variance_weights:
        return True
    if _differ(own.variance_weights + first, n) or _differ(own.deviations + first, n):
        return False
    return not (_differ(own.radii + row, 1) or _differ(own.slopes + first * own.rank, n * own.rank))


cdef inline bint _differ(const double* numbers, Py_ssize_t n) noexcept nogil:
    """Whether n numbers differ from the n that follow."""
    return memcmp(numbers, numbers + n, n * sizeof(double)) != 0
