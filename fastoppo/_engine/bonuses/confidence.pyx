"""The confidence sets of `kl.pxd` on whole arrays of data: counts, rewards and censored events."""
import math

import numpy as np

cimport cython
from libc.math cimport INFINITY
from fastoppo._engine.bonuses.bernstein cimport bernstein_bonus
from fastoppo._engine.bonuses.kl cimport kl_bonus, kl_radius, reward_bonus
from fastoppo._native.arrays cimport data, doubles, integers
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    if_above,
    load,
    maximum,
    positive,
    splat,
    store,
    widest,
)
from fastoppo.kernels._ridge cimport PANEL

from fastoppo._support import checks

_SOURCES = 3  # of error, which share the failure probability: transitions, rewards and first states


def level_of(confidence):
    """ln(1/δ), where δ is the failure probability that each source of error is allowed."""
    if not 0 < checks.real("confidence", confidence) < 1:
        raise ValueError(
            f"confidence: expected a probability above 0 and below 1, such as 0.95, "
            f"got {confidence:g}"
        )
    return math.log(_SOURCES / (1 - confidence))


cdef class CountSets:
    """A set for each row of a sparse matrix of counts. Together they have the given level."""

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] outcomes
    cdef const double[::1] counts
    cdef double[::1] radii, gathered

    def __init__(self, matrix, double level):
        cdef Py_ssize_t row, first, size
        cdef double n_outcomes = matrix.shape[1]
        self.starts, self.outcomes = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
        self.counts, self.radii = matrix.data.astype(float), np.zeros(matrix.shape[0])
        self.gathered = np.empty(np.diff(matrix.indptr).max() + 1)
        level += math.log(matrix.shape[0] + 1)
        for row in range(len(self.radii)):
            first, size = self.starts[row], self.starts[row + 1] - self.starts[row]
            if size:
                self.radii[row] = kl_radius(&self.counts[first], size, n_outcomes, level)

    @cython.boundscheck(False)
    def upper(self, const double[::1] values, double top):
        """For each row, an upper bound on the mean of the values, none of which is above `top`."""
        result = np.full(len(self.radii), top)
        cdef double* out = doubles(result)
        cdef double* gathered = &self.gathered[0]
        cdef Py_ssize_t row, i, first, size, n_rows = len(self.radii)
        cdef const int64_t* starts = &self.starts[0]
        cdef double mean, bonus
        with nogil:
            for row in range(n_rows):
                first, size = starts[row], starts[row + 1] - starts[row]
                if size:
                    for i in range(size):
                        gathered[i] = values[self.outcomes[first + i]]
                    bonus = kl_bonus(
                        &self.counts[first], gathered, size, self.radii[row], top, &mean
                    )
                    out[row] = mean + bonus
        return result


def upper_rewards(tries, means, scatter, double top, double level):
    """Upper bounds on mean rewards, from plain arrays of n, the mean and Σ (r − mean)²."""
    result = np.full(tries.shape, top)
    cdef double n, mean
    cdef Py_ssize_t i
    for i in range(<Py_ssize_t>tries.size):
        n, mean = doubles(tries)[i], doubles(means)[i]
        if n:
            doubles(result)[i] = mean + reward_bonus(n, doubles(scatter)[i] / n, top - mean, level)
    return result


def radii_of(counts, n_cells, double level):
    """Of each row of a plain array of counts, none of which is empty."""
    cdef Py_ssize_t i, width = counts.shape[1]
    radii = np.empty(len(counts))
    for i in range(len(counts)):
        radii[i] = kl_radius(doubles(counts) + i * width, width, n_cells[i], level)
    return radii


cdef class PartitionSets:
    """A set for each partition of a law's events into cells that some step could tell apart.

    Every step with a finer partition is a sample for it too. Any partition gives a valid bound, if
    each cell is taken at its best outcome, so the least of those bounds is used.
    """

    def __init__(self, partitions, tallies, Py_ssize_t n_laws, double level):
        """A row of `partitions` has a law, and then the first event of each event's cell."""
        cdef Py_ssize_t i
        self.tallies, self.n_events = tallies, tallies.shape[1]
        order = np.argsort(partitions[:, 0], kind="stable")
        cells, seen = np.ascontiguousarray(partitions[order, 1:]), tallies[order]
        starts = np.searchsorted(partitions[order, 0], np.arange(n_laws + 1)).astype(np.int64)
        samples = np.zeros(seen.shape)
        for i, law in enumerate(partitions[order, 0].tolist()):
            same_law = cells[starts[law] : starts[law + 1]]
            coarser = starts[law] + np.flatnonzero((same_law[:, cells[i]] == same_law).all(axis=1))
            np.add.at(samples, (coarser[:, None], cells[coarser]), seen[i])
        radii = radii_of(samples, (cells == np.arange(self.n_events)).sum(axis=1), level)
        samples /= samples.sum(axis=1, keepdims=True)
        events, cells = np.argsort(cells, axis=1, kind="stable").astype(np.int32), np.sort(cells)
        weights = np.take_along_axis(samples, cells, axis=1)
        weights[:, :-1][cells[:, :-1] == cells[:, 1:]] = -1
        self._arrays = starts, events, weights, radii
        self.starts, self.events = integers(starts), <int32_t*>data(events)
        self.weights, self.radii = doubles(weights), doubles(radii)

    cdef void bound(
        self, Py_ssize_t law, double* panel, double* means, double* bonuses
    ) noexcept nogil:
        _bound(self, law, panel, means, bonuses)


cdef widest _bound(
    PartitionSets self, Py_ssize_t law, double* panel, double* means, double* bonuses
) noexcept nogil:
    """The innermost loops go along the panel, so that no step waits for the one before."""
    cdef Py_ssize_t k, i, event, n = self.n_events
    cdef double top[PANEL]
    for k in range(PANEL):
        top[k] = panel[k]
    for event in range(n):
        for k in range(PANEL):
            top[k] = max(panel[event * PANEL + k], top[k])
    for event in range(n):
        for k in range(PANEL):
            panel[event * PANEL + k] -= top[k]
    for k in range(PANEL):
        means[k] = bonuses[k] = 0  # until the end, the estimate and the least bound, less `top`
    for i in range(self.starts[law], self.starts[law + 1]):
        _try_partition(self, i, panel, means, bonuses)
    for k in range(PANEL):
        means[k], bonuses[k] = top[k] + means[k], bonuses[k] - means[k]


cdef inline void _try_partition(
    PartitionSets self, Py_ssize_t number, const double* panel, double* estimates, double* bounds
) noexcept nogil:
    """Find the two moments of the cells' best outcomes."""
    cdef Lanes best[PANEL]
    cdef Lanes first[PANEL]
    cdef Lanes second[PANEL]
    cdef Lanes weighted
    cdef Py_ssize_t i, k
    for k in range(PANEL // LANES):
        best[k], first[k], second[k] = splat(-INFINITY), splat(0), splat(0)
    for i in range(number * self.n_events, (number + 1) * self.n_events):
        for k in range(PANEL // LANES):
            best[k] = maximum(load(panel + self.events[i] * PANEL + k * LANES), best[k])
        if self.weights[i] >= 0:
            for k in range(PANEL // LANES):
                weighted = self.weights[i] * best[k]
                first[k], second[k] = first[k] + weighted, second[k] + weighted * best[k]
                best[k] = splat(-INFINITY)
    for k in range(PANEL // LANES):
        _tighten(first[k], second[k], self.radii[number], estimates, bounds, k * LANES)


cdef inline void _tighten(
    Lanes mean, Lanes second, double radius, double* estimates, double* bounds, Py_ssize_t k
) noexcept nogil:
    """Take one partition's bound where it is the least so far."""
    cdef Lanes least = load(bounds + k), variance = positive(second - mean * mean)
    cdef Lanes upper = mean + bernstein_bonus(variance, 0.0 - mean, splat(radius), splat(radius))
    store(estimates + k, if_above(least, upper, mean, load(estimates + k)))
    store(bounds + k, if_above(least, upper, upper, least))
