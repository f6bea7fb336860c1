"""A stage under given probabilities, as a sparse matrix in which equal successors are merged."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t

from fastoppo._native.arrays cimport data, doubles

from fastoppo._support import memory


cdef class StageMatrix:
    """`columns` has the offset of each successor, `theta` the (laws, E) probabilities, and `laws`
    each row's law. `payoffs` may be None.

    With (laws, E − 1) `doubts`, it is optimistic. Entry e of those is β²/n, for the n steps that
    told the events e and e + 1 apart. A successor takes the largest among its borders.
    """

    def __init__(self, successors, payoffs, columns, theta, laws, doubts=None):
        cdef Py_ssize_t n_rows = successors.shape[0], n_events = successors.shape[1], row, e, k
        cdef Py_ssize_t first, stop = 0, earlier = 0
        distinct, merged = np.unique(columns, return_inverse=True)
        memory.require(successors.size * (1.5 if doubts is None else 3.5), "A stage's matrix")
        arrays = [
            np.zeros(n_rows + 1, np.int64), np.zeros(n_rows), np.empty(successors.size, np.int32),
            *np.empty((1 if doubts is None else 3, successors.size)),
        ]
        self.starts, self.paid = <int64_t*>data(arrays[0]), doubles(arrays[1])
        self.offsets, self.probabilities = <int32_t*>data(arrays[2]), doubles(arrays[3])
        if doubts is not None:
            self.weights, self.shifts = doubles(arrays[4]), doubles(arrays[5])
        self._arrays = arrays
        given = [
            np.ascontiguousarray(x, np.int32) for x in (successors, merged, distinct, laws)
        ] + [np.ascontiguousarray(x, np.float64) for x in (theta, payoffs, doubts)]
        latest = np.full(len(distinct), -1, np.int64)
        cdef const int32_t* written = <int32_t*>data(given[0])
        cdef const int32_t* numbers = <int32_t*>data(given[1])
        cdef const int32_t* offsets = <int32_t*>data(given[2])
        cdef const int32_t* law = <int32_t*>data(given[3])
        cdef const double* all_p = doubles(given[4])
        cdef const double* paid = NULL if payoffs is None else doubles(given[5])
        cdef const double* all_doubts = doubles(given[6])
        cdef int64_t* places = <int64_t*>data(latest)  # of each successor, in the latest row
        cdef const double* p
        cdef const double* doubt
        cdef double payoff, previous = 0, within, top, inner_doubt
        with nogil:
            for row in range(n_rows):
                first, p = stop, all_p + law[row] * n_events
                doubt, inner_doubt = all_doubts + law[row] * (n_events - 1), 0
                for e in range(n_events):
                    if not p[e] and not self.weights:
                        continue
                    k, payoff = places[numbers[written[e]]], paid[e] if paid else 0
                    if k < first:
                        k = places[numbers[written[e]]] = stop
                        self.offsets[k], self.probabilities[k] = offsets[numbers[written[e]]], 0
                        stop += 1
                        if self.weights:
                            self.weights[k] = self.shifts[k] = 0
                    self.probabilities[k] += p[e]
                    self.paid[row] += p[e] * payoff
                    if not self.weights:
                        continue
                    self.shifts[k] += p[e] * payoff
                    if e and k != earlier:
                        self.weights[k] = max(self.weights[k], doubt[e - 1])
                        self.weights[earlier] = max(self.weights[earlier], doubt[e - 1])
                    elif e and payoff != previous:
                        inner_doubt = max(inner_doubt, doubt[e - 1])
                    earlier, previous = k, payoff
                if self.weights:
                    for k in range(first, stop):
                        self.shifts[k] /= max(self.probabilities[k], 1e-300)
                        self.weights[k] *= self.probabilities[k]
                    within = top = 0  # of the rewards that go with one successor
                    for e in range(n_events if inner_doubt else 0):
                        payoff = paid[e] - self.shifts[places[numbers[written[e]]]]
                        within, top = within + p[e] * payoff * payoff, max(top, payoff)
                    for k in range(first, stop):
                        self.shifts[k] -= self.paid[row]
                    self.paid[row] += min(sqrt(inner_doubt * within), top)
                self.starts[row + 1] = stop
                written += n_events
                if paid:
                    paid += n_events
