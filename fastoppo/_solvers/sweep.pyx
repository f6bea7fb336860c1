"""P·V at all pairs: the loop under every solver.

In a *run* of pairs, each has the probabilities of the one before, and successors that are one
higher. Grids and queues have runs along their states, and inventories along their actions. A run
needs only its first row, and reads V by whole vectors.

The model stays as it is. An index cuts each chunk of states into runs, if that is cheaper than its
plain rows, and keeps their first rows side by side. Plain rows of one short length share a loop
that is unrolled for that length. Long rows that are equal, as after one post-decision state, are
read from one place, which stays in the cache. Their first successors are read by vectors if they
are consecutive, as in a dense model.

Short rows of uneven lengths are *sliced* (SELL-C; Kreutzer et al., 2014): those of one action at
eight states lie side by side, padded to the longest. That is a copy, so it is made only of a model
that is small enough, and is swept often enough.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from fastoppo._core.dynamics cimport Moves, Row, expect, is_shifted, moves_at, outcomes
from fastoppo._native.arrays cimport data, doubles, integers, layer
from fastoppo._native.lanes cimport LANES, Lanes, gather, load, prefetch, splat, store, vectorised
from fastoppo._native.runs cimport dense_dot, has_wide_vectors, run, sweeping

cdef bint _WIDE = has_wide_vectors()

cdef enum:  # the kinds of chunk
    _PLAIN, _ALONG_STATES, _ALONG_ACTIONS, _SLICED

cdef enum:
    _SHORT_ROW = 8
    _RAGGED = -1  # in the place of the one length of a plain segment's rows
    _LONG_ROW = 32  # It is a segment alone, whose `count` is of its first consecutive successors.
    _DENSE_BLOCK = 16  # which that count is a multiple of
    _REMEMBERED = 1 << 14  # long rows, at most, among which an equal one is looked for
    _CHUNK_PAIRS = 2048  # so that a chunk's results stay in the first-level cache
    _CHUNK_OUTCOMES = 65536  # so that long rows still give each thread some chunks
    _SEGMENT_COST = 6  # in scalar products
    _ROW_COST = 5  # likewise, of finding the row of a state's own action
    _CACHED = 40_000  # states whose values stay in the second-level cache
    _MOST_SLICED = 1 << 23  # outcomes
    _FEWEST_SWEEPS = 8  # that repay slicing
    _LEAD = 48  # outcomes by which the values of a larger model are fetched early


cdef struct Part:  # a chunk of one step
    Moves moves
    const uint8_t* available
    Py_ssize_t first, n_states, n_actions, stride


# Where to write segments and copies of rows. With NULL, it only counts them.
cdef struct SegmentWriter:
    Segment* segments
    int32_t* successors
    double* probabilities
    Py_ssize_t n_segments, n_copied
    double cost
    Row* long_rows  # by their hash


cpdef Sweep sweep_of(Dynamics dynamics):
    """It is built at first need, and kept with the model."""
    if dynamics.sweep is None:
        dynamics.sweep = Sweep(dynamics)
    return dynamics.sweep


cdef class Sweep:
    def __init__(self, Dynamics dynamics):
        cdef double size = dynamics.transitions.size / <double>dynamics.layers
        cdef double states = _CHUNK_PAIRS / <double>dynamics.n_actions
        states = min(states, _CHUNK_OUTCOMES / size * dynamics.n_states, dynamics.n_states + VECTOR)
        self.chunk = max(<Py_ssize_t>states // VECTOR, 1) * VECTOR
        self.chunks = (dynamics.n_states - 1) // self.chunk + 1
        self.room = (self.chunk + VECTOR) * dynamics.n_actions
        cdef Py_ssize_t i, n = dynamics.layers * self.chunks
        arrays = [np.zeros(n, np.uint8), np.zeros(n + 1, np.int64)]
        cdef uint8_t* kinds = <uint8_t*>data(arrays[0])
        cdef int64_t* firsts = integers(arrays[1])
        cdef SegmentWriter best, index = SegmentWriter(NULL, NULL, NULL, 0, 0, 0, NULL)
        cdef bint is_reused = dynamics.depth >= _FEWEST_SWEEPS or dynamics.spec._infinite_horizon
        cdef bint may_slice = is_reused and dynamics.layers == 1 and size <= _MOST_SLICED
        cdef uint8_t last = _SLICED if may_slice and not dynamics.moves.pairs else _ALONG_ACTIONS
        with nogil:
            for i in range(n):
                kinds[i] = _cheapest(
                    _part(self, dynamics, i // self.chunks, i % self.chunks), last, &best
                )
                firsts[i + 1] = firsts[i] + best.n_segments
                index.n_copied += best.n_copied
        arrays.append(np.empty((firsts[n], sizeof(Segment)), np.uint8))
        arrays += [np.empty(index.n_copied, np.int32), np.empty(index.n_copied)]
        index = SegmentWriter(
            <Segment*>data(arrays[2]), <int32_t*>data(arrays[3]), doubles(arrays[4]), 0, 0, 0,
            NULL,
        )
        if size >= _REMEMBERED:  # a smaller model is in the cache anyway
            long_rows = np.zeros((<Py_ssize_t>_REMEMBERED, sizeof(Row)), np.uint8)
            index.long_rows = <Row*>data(long_rows)
        with nogil:
            for i in range(n):
                _cut(
                    _part(self, dynamics, i // self.chunks, i % self.chunks), kinds[i], &index,
                    INFINITY
                )
        self._arrays, self.segments, self.firsts, self.kinds = arrays, index.segments, firsts, kinds
        self.cost = index.cost / dynamics.layers
        self.regular = self.cost < 0.7 * size
        cdef double one_action = size / dynamics.n_actions + _ROW_COST * dynamics.n_states
        self.beats_one_action = self.cost < one_action

    cdef Strides apply(
        self, Dynamics dynamics, Py_ssize_t h, Py_ssize_t chunk, const double* values, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i = layer(dynamics.layers, h) * self.chunks + chunk
        cdef const Segment* segments = self.segments + self.firsts[i]
        cdef Py_ssize_t n = self.firsts[i + 1] - self.firsts[i]
        cdef Part part = _part(self, dynamics, h, chunk)
        if self.kinds[i] == _SLICED:
            _slices(segments, n, values, out)
            _rule_out(&part, out)
        elif self.kinds[i] != _PLAIN:
            _runs(segments, n, values, out)
        else:
            _plain(part, segments, n, values, out, dynamics.n_states > _CACHED)
        if self.kinds[i] == _ALONG_STATES or self.kinds[i] == _SLICED:
            return Strides(1, part.stride)
        return Strides(part.n_actions, 1)


cdef inline Part _part(
    Sweep self, Dynamics dynamics, Py_ssize_t h, Py_ssize_t chunk
) noexcept nogil:
    cdef Py_ssize_t first = chunk * self.chunk
    return Part(
        moves_at(dynamics, h), dynamics.available, first,
        min(self.chunk, dynamics.n_states - first), dynamics.n_actions, self.chunk + VECTOR,
    )


cdef inline Row _row(const Part* part, Py_ssize_t pair) noexcept nogil:
    """`pair` counts from the chunk's first."""
    pair += part.first * part.n_actions
    cdef Row row = outcomes(part.moves, pair)
    if part.available and not part.available[pair]:
        row.n = 0
    return row


# Building the index


cdef uint8_t _cheapest(Part part, uint8_t last_kind, SegmentWriter* best) noexcept nogil:
    cdef uint8_t kind, chosen = _PLAIN
    cdef SegmentWriter trial
    best.cost = INFINITY
    for kind in range(last_kind + 1):
        trial = SegmentWriter(NULL, NULL, NULL, 0, 0, 0, NULL)
        _cut(part, kind, &trial, best.cost)
        if trial.cost < best.cost:
            best[0], chosen = trial, kind
    return chosen


cdef void _cut(Part part, uint8_t kind, SegmentWriter* index, double cost_limit) noexcept nogil:
    cdef Py_ssize_t a
    if kind == _PLAIN:
        _cut_plain(&part, index)
    elif kind == _SLICED:
        _cut_slices(&part, index, cost_limit)
    elif kind == _ALONG_ACTIONS:
        _cut_runs(&part, 0, 1, part.n_states * part.n_actions, 0, index, cost_limit)
    else:
        for a in range(part.n_actions):
            _cut_runs(&part, a, part.n_actions, part.n_states, a * part.stride, index, cost_limit)


cdef void _cut_runs(
    const Part* part, Py_ssize_t pair, Py_ssize_t step, Py_ssize_t n_pairs, Py_ssize_t place,
    SegmentWriter* index, double cost_limit,
) noexcept nogil:
    """Pairs that lie `step` apart, whose results go side by side from `place` on."""
    cdef Py_ssize_t count, stop = place + n_pairs
    cdef Row row
    while place < stop and index.cost < cost_limit:
        row, count = _row(part, pair), 1
        while place + count < stop and is_shifted(row, _row(part, pair + count * step), count):
            count += 1
        if not part.moves.pairs:  # patterns are few, and stay in the cache without a copy
            if index.segments:
                row.successors = <int32_t*>memcpy(
                    index.successors + index.n_copied, row.successors, row.n * sizeof(int32_t)
                )
                row.probabilities = <double*>memcpy(
                    index.probabilities + index.n_copied, row.probabilities, row.n * sizeof(double)
                )
            index.n_copied += row.n
        _add(index, place, count, row)
        index.cost += 2 * row.n * ((count - 1) // VECTOR + 1)
        pair, place = pair + count * step, place + count


cdef void _cut_slices(const Part* part, SegmentWriter* index, double cost_limit) noexcept nogil:
    cdef Row rows[VECTOR]
    cdef Row slice_ = Row(0, 0, NULL, NULL, NULL)
    cdef Py_ssize_t a, lane, first = 0
    while first < part.n_states and index.cost < cost_limit:
        for a in range(part.n_actions):
            slice_.n = 0
            for lane in range(VECTOR):
                rows[lane] = _row(part, min(first + lane, part.n_states - 1) * part.n_actions + a)
                slice_.n = max(rows[lane].n, slice_.n)
            if index.segments:
                slice_.successors = index.successors + index.n_copied
                slice_.probabilities = index.probabilities + index.n_copied
                for lane in range(VECTOR):
                    _pad(rows[lane], slice_.n, index, index.n_copied + lane)
            _add(index, a * part.stride + first, VECTOR, slice_)
            index.n_copied += slice_.n * VECTOR
            index.cost += slice_.n * VECTOR - _SEGMENT_COST + 2
            if slice_.n >= _LONG_ROW:
                index.cost = INFINITY
        first += VECTOR


cdef inline void _pad(Row row, Py_ssize_t n, SegmentWriter* index, Py_ssize_t at) noexcept nogil:
    """The last outcome is halved again and again, since a probability of 0 would turn an infinite
    value into NaN."""
    cdef Py_ssize_t i
    cdef int32_t successor = 0
    cdef double probability = 0
    for i in range(n):
        if i < row.n:
            successor, probability = row.successors[i], row.probabilities[i]
        if row.n - 1 <= i < n - 1:
            probability /= 2
        index.successors[at + i * VECTOR] = successor
        index.probabilities[at + i * VECTOR] = probability


cdef void _cut_plain(const Part* part, SegmentWriter* index) noexcept nogil:
    """Rows of one short length are a segment, if they are enough. All others are ragged ones."""
    cdef Py_ssize_t count, ragged = 0, pair = 0, stop = part.n_states * part.n_actions
    cdef Row row, none = Row(_RAGGED, 0, NULL, NULL, NULL)
    while pair < stop:
        row, count = _row(part, pair), 1
        while row.n <= _SHORT_ROW and pair + count < stop and _row(part, pair + count).n == row.n:
            count += 1
        if not part.moves.pairs and (row.n >= _LONG_ROW or row.n and count >= _SHORT_ROW):
            if ragged < pair:
                _add(index, ragged, pair - ragged, none)
            if row.n >= _LONG_ROW and index.segments:
                _add(index, pair, _consecutive(row), _first_equal(index.long_rows, row))
            else:
                _add(index, pair, count, row)
            ragged = pair + count
        else:
            index.cost += 2 * count
        pair, index.cost = pair + count, index.cost + count * row.n
    if ragged < stop:
        _add(index, ragged, stop - ragged, none)


cdef inline Py_ssize_t _consecutive(Row row) noexcept nogil:
    cdef int32_t i, n = 0, differs = 0
    while n + _DENSE_BLOCK <= row.n:
        for i in range(_DENSE_BLOCK):
            differs |= row.successors[n + i] - i - n - row.successors[0]
        if differs:
            break
        n += _DENSE_BLOCK
    return n


cdef inline Row _first_equal(Row* rows, Row row) noexcept nogil:
    """An earlier row with the same outcomes, if it is still remembered; or else this one."""
    cdef uint64_t bits, key = row.successors[0]
    cdef Py_ssize_t i
    if not rows:
        return row
    for i in range(4):
        memcpy(&bits, row.probabilities + i * (row.n - 1) // 3, sizeof(double))
        key = (key ^ key >> 32 ^ bits) * 0x9E3779B97F4A7C15ULL
    rows += (key >> 40) % _REMEMBERED
    if (
        rows.n != row.n
        or memcmp(rows.successors, row.successors, row.n * sizeof(int32_t))
        or memcmp(rows.probabilities, row.probabilities, row.n * sizeof(double))
    ):
        rows[0] = row
    return rows[0]


cdef inline void _add(
    SegmentWriter* index, Py_ssize_t place, Py_ssize_t count, Row row
) noexcept nogil:
    if index.segments:
        index.segments[index.n_segments] = Segment(
            <int32_t>place, <int32_t>count, <int32_t>row.n, <int32_t>row.base, row.successors,
            row.probabilities,
        )
    index.n_segments += 1
    index.cost += _SEGMENT_COST


# Sweeping


cdef sweeping _runs(
    const Segment* segments, Py_ssize_t n, const double* values, double* out
) noexcept nogil:
    """Each run overwrites what the one before has written past its end."""
    cdef Py_ssize_t i, k
    cdef Segment segment
    for i in range(n):
        segment = segments[i]
        if segment.n:
            run(
                _WIDE, segment.probabilities, segment.successors, segment.n, values + segment.base,
                segment.count, out + segment.place,
            )
        else:
            for k in range(segment.count):
                out[segment.place + k] = -INFINITY


cdef vectorised _slices(
    const Segment* segments, Py_ssize_t n, const double* values, double* out
) noexcept nogil:
    cdef Lanes ahead
    cdef Lanes sums[VECTOR]
    cdef Py_ssize_t i, j, k, at
    cdef Segment segment
    for i in range(n):
        segment = segments[i]
        for k in range(VECTOR // LANES):
            sums[k] = splat(0)
        for j in range(segment.n):
            for k in range(VECTOR // LANES):
                at = j * VECTOR + k * LANES
                ahead = gather(values, segment.successors + at)
                sums[k] = sums[k] + load(segment.probabilities + at) * ahead
        for k in range(VECTOR // LANES):
            store(out + segment.place + k * LANES, sums[k])


cdef inline void _rule_out(const Part* part, double* out) noexcept nogil:
    cdef Py_ssize_t state, a
    for state in range(part.n_states if part.available else 0):
        for a in range(part.n_actions):
            if not part.available[(part.first + state) * part.n_actions + a]:
                out[a * part.stride + state] = -INFINITY


cdef sweeping _plain(
    Part part, const Segment* segments, Py_ssize_t n, const double* values, double* out, bint large
) noexcept nogil:
    cdef Py_ssize_t i, pair
    cdef Segment segment
    cdef Row row
    for i in range(n):
        segment = segments[i]
        if segment.n == _RAGGED:
            for pair in range(segment.place, segment.place + segment.count):
                row = _row(&part, pair)
                out[pair] = expect(row, values) if row.n else -INFINITY
        elif segment.n >= _LONG_ROW:
            out[segment.place] = _long(segment, values)
        elif segment.n == 1:  # each of these gets a loop of its own, with the length as a constant
            _even(segment, 1, values, out, large)
        elif segment.n == 2:
            _even(segment, 2, values, out, large)
        elif segment.n == 3:
            _even(segment, 3, values, out, large)
        elif segment.n == 4:
            _even(segment, 4, values, out, large)
        else:
            _even(segment, segment.n, values, out, large)


cdef inline double _long(Segment row, const double* values) noexcept nogil:
    cdef Py_ssize_t n = row.count
    cdef Row rest = Row(row.n - n, 0, row.successors + n, row.probabilities + n, NULL)
    return expect(rest, values) + (
        dense_dot(_WIDE, row.probabilities, values + row.successors[0], n) if n else 0
    )


cdef inline void _even(
    Segment segment, Py_ssize_t length, const double* values, double* out, bint large
) noexcept nogil:
    cdef Py_ssize_t pair, i, leading = segment.count - _LEAD // length - 1 if large else 0
    cdef const double* probabilities = segment.probabilities
    cdef const int32_t* successors = segment.successors
    cdef double total
    for pair in range(segment.count):
        if pair < leading:
            for i in range(length):
                prefetch(values + successors[_LEAD + i])
        total = probabilities[0] * values[successors[0]]
        for i in range(1, length):
            total += probabilities[i] * values[successors[i]]
        out[segment.place + pair] = total
        probabilities, successors = probabilities + length, successors + length
