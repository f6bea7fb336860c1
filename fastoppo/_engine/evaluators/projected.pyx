"""Algorithm 1's evaluator for pairs that have far fewer successors than there are features.

A pair with B successors has φ = Ψᵀv, where Ψ is its (B, d) block of ψ, and v has their values. So

    φᵀΛ⁻¹φ = vᵀGv with G = ΨΛ⁻¹Ψᵀ,   and   φᵀw = vᵀm with m = Ψw.

A sample takes uuᵀ from Λ⁻¹ and adds y·u to w. With z = Ψu it takes zzᵀ from G and adds y·z to m.
That costs B·d products a pair in the place of d²/2, and reads ψ once an episode, not once a step.
It pays only if every episode has a sweep, as in the paper.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from fastoppo._engine.evaluators.evaluator cimport Chunk
from fastoppo._engine.evaluators.ridge cimport SparseRidge
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table
from fastoppo._native.arrays cimport data, doubles, layer
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    gather,
    load,
    positive,
    prefetch_all,
    root,
    splat,
    store,
    widest,
)
from fastoppo._native.pool cimport parallel

from fastoppo._engine import defaults
from fastoppo._support import memory, stored

cdef enum:
    _MOST_SUCCESSORS = 16
    _SAMPLES = 12  # whose z are summed together, in registers
    _TASK = 64  # vectors of pairs that a thread takes at once

_MOST_NUMBERS = 2**25  # in all G and m, unless ψ itself has more
_LARGEST_FORM = 1e6  # of the first φᵀΛ⁻¹φ, since the rounding errors of the first G stay in it
cdef double _READ_COST = defaults.READ_COST


cdef struct Rows:  # one successor of each of LANES pairs
    const double* psi
    int32_t offsets[LANES]  # of its row of ψ
    double present[LANES]  # 0 where a pair has run out of successors


def repays_projection(features, Py_ssize_t horizon, Py_ssize_t layers, double lam):
    if len(features._groups) > 1 or features.steps > 1:
        return False
    (starts,), _, psi = features._groups[0]
    longest, pairs = int(np.diff(starts).max()), len(starts) - 1
    is_narrow = 0 < longest <= min(features.dimension // 2, _MOST_SUCCESSORS)
    is_even = longest * pairs <= 2 * len(psi)
    fits = layers * pairs * _entries(longest) <= max(_MOST_NUMBERS, psi.size)
    is_accurate = features._largest_square() * horizon**2 <= _LARGEST_FORM * lam
    return is_narrow and is_even and fits and is_accurate


cdef class ProjectedRidge(SparseRidge):
    """The pairs of a tile's action make a vector. Row j of its block has mⱼ, then Gⱼᵢ for i ≤ j."""

    cdef Py_ssize_t longest, n_vectors, n_samples
    cdef object _blocks, _successors, _samples
    cdef double* blocks  # (layers, vectors, entries, LANES); or NULL, to evaluate without them
    cdef int32_t* successors  # (vectors, B, LANES)
    cdef double* samples  # (groups of steps, d + 1, _SAMPLES): u and y, of the episode in hand

    def __init__(self, Table table, double lam, beta, layers, features):
        SparseRidge.__init__(self, table, lam, beta, layers, features)
        self.longest = np.diff(features._groups[0].starts).max()
        self.n_vectors = (table.n_states + LANES - 1) // LANES * table.n_actions
        shape = layers, self.n_vectors, _entries(self.longest), LANES
        memory.require(np.prod(shape, dtype=float), "The quadratic form of each pair")
        self._blocks = memory.zeros(shape)
        self._successors = np.zeros((self.n_vectors, self.longest, LANES), np.int32)
        self._samples = np.zeros((table.depth // _SAMPLES + 1, self.dimension + 1, _SAMPLES))
        self.blocks, self.samples = doubles(self._blocks), doubles(self._samples)
        self.successors = <int32_t*>data(self._successors)
        _start(self)
        self._blocks[1:] = self._blocks[0]

    cdef double cost(self) noexcept nogil:
        cdef double numbers = <double>self.n_vectors * LANES * _entries(self.longest)
        if not self.blocks:
            return SparseRidge.cost(self)
        return self.table.depth * (2 * numbers + self.reads / 4) * _READ_COST

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t n = (chunk.stop - chunk.first) * self.table.n_actions
        if self.blocks:
            _estimate(self, chunk, n)
            self.conclude(self.frame + chunk.h, chunk.mean, chunk.bonus, n)
        else:
            SparseRidge.estimate(self, chunk)

    cdef double fit(self, Episode episode, Py_ssize_t h, double* scratch) noexcept nogil:
        cdef double square = SparseRidge.fit(self, episode, h, scratch)
        cdef Py_ssize_t k
        for k in range(self.dimension):
            _sample(self, h)[k * _SAMPLES] = scratch[self.width + k]
        self.n_samples = h + 1
        return square

    cdef void note(self, Py_ssize_t h, double residual, double leverage) noexcept nogil:
        SparseRidge.note(self, h, residual, leverage)
        _sample(self, h)[self.dimension * _SAMPLES] = residual

    cdef double end_episode(self, Episode episode) noexcept nogil:
        cdef Py_ssize_t tasks = (self.n_vectors + _TASK - 1) // _TASK
        if self.blocks:
            parallel(_update, <void*>self, tasks, self.workers, self.cost() / 2)
        self.n_samples = 0
        return 1

    def _by_tile(self):
        """A view of the blocks as (layers, tiles, A·entries, LANES)."""
        return self._blocks.reshape(self.layers, self.n_vectors // self.table.n_actions, -1, LANES)

    def state(self):
        blocks = None
        if self.blocks:
            blocks = stored.by_state(self._by_tile(), self.table.n_states)
        return {**SparseRidge.state(self), "blocks": blocks}

    def restore(self, state):
        SparseRidge.restore(self, state)
        if state["blocks"] is None:
            self._blocks, self.blocks = None, NULL
            return
        tiles = self._by_tile()
        shape = self.layers, self.table.n_states, tiles.shape[2]
        stored.into_tiles(tiles, stored.floats(state, "blocks", *shape))


cdef inline Py_ssize_t _entries(Py_ssize_t longest) noexcept nogil:
    return longest * (longest + 3) // 2


cdef inline double* _sample(ProjectedRidge self, Py_ssize_t h) noexcept nogil:
    """Its numbers lie _SAMPLES apart."""
    return self.samples + h // _SAMPLES * _SAMPLES * self.dimension + h


cdef inline double* _block(ProjectedRidge self, Py_ssize_t h, Py_ssize_t vector) noexcept nogil:
    vector += layer(self.layers, h) * self.n_vectors
    return self.blocks + vector * _entries(self.longest) * LANES


cdef inline void _find_rows(ProjectedRidge self, Py_ssize_t vector, Rows* rows) noexcept nogil:
    cdef Py_ssize_t lane, j, state, n_actions = self.table.n_actions
    cdef const int64_t* starts
    cdef int64_t first = self.groups.starts[vector // n_actions * n_actions * LANES]
    first = min(first, self.groups.starts[self.table.n_states * n_actions] - 1)
    for lane in range(LANES):
        state = min(vector // n_actions * LANES + lane, self.table.n_states - 1)
        starts = self.groups.starts + state * n_actions + vector % n_actions
        for j in range(self.longest):
            rows[j].psi = self.groups.weights + first * self.dimension
            rows[j].present[lane] = starts[0] + j < starts[1]
            rows[j].offsets[lane] = 0
            if rows[j].present[lane]:
                rows[j].offsets[lane] = <int32_t>((starts[0] + j - first) * self.dimension)


cdef widest _start(ProjectedRidge self) noexcept nogil:
    """The successors, and G = ΨΨᵀ/λ in the first layer."""
    cdef Rows rows[_MOST_SUCCESSORS]
    cdef Py_ssize_t vector, i, j, k, lane, entry
    cdef double* block = self.blocks
    cdef Lanes total
    for vector in range(self.n_vectors):
        _find_rows(self, vector, rows)
        for j in range(self.longest):
            for lane in range(LANES):
                entry = (rows[j].psi + rows[j].offsets[lane] - self.groups.weights) // self.width
                self.successors[(vector * self.longest + j) * LANES + lane] = (
                    self.groups.successors[entry]
                )
            for i in range(j + 1):
                total = splat(0)
                for k in range(self.dimension):
                    total = total + _feature(rows + i, k) * _feature(rows + j, k)
                total = total * load(rows[i].present) * load(rows[j].present)
                store(block + (1 + i) * LANES, total * (1 / self.lam))
            block += (j + 2) * LANES


cdef inline Lanes _feature(const Rows* rows, Py_ssize_t k) noexcept nogil:
    return gather(rows.psi + k, rows.offsets)


cdef widest _estimate(ProjectedRidge self, const Chunk* chunk, Py_ssize_t n) noexcept nogil:
    """Lines 14 and 15: vᵀm, and sqrt(vᵀGv)."""
    cdef Py_ssize_t at, i, j, longest = self.longest, first = chunk.first * self.table.n_actions
    cdef const double* values = self.summaries + chunk.h * self.summary_size
    cdef const double* block = _block(self, chunk.h, first)
    cdef const int32_t* successors = self.successors + first * longest * LANES
    cdef Lanes v[_MOST_SUCCESSORS]
    cdef Lanes mean, half, row
    for at in range(n):
        mean = half = splat(0)
        for j in range(longest):
            v[j] = gather(values, successors + (at * longest + j) * LANES)
            mean = mean + load(block) * v[j]
            row = load(block + (1 + j) * LANES) * v[j] * 0.5
            for i in range(j):
                row = row + load(block + (1 + i) * LANES) * v[i]
            half = half + row * v[j]
            block += (j + 2) * LANES
        store(chunk.mean + at * LANES, mean)
        store(chunk.bonus + at * LANES, root(positive(half + half)))


cdef void _update(void* context, Py_ssize_t task, int worker) noexcept nogil:
    _update_vectors(<ProjectedRidge>context, task * _TASK)


cdef widest _update_vectors(ProjectedRidge self, Py_ssize_t first) noexcept nogil:
    """Lines 12 and 13, for all samples of the episode."""
    cdef Rows rows[_MOST_SUCCESSORS]
    cdef Lanes z[_SAMPLES][_MOST_SUCCESSORS]
    cdef Py_ssize_t vector, done, count, t, j
    for vector in range(first, min(first + _TASK, self.n_vectors)):
        _find_rows(self, vector, rows)
        done = 0
        while done < self.n_samples:
            count = min(self.n_samples - done, <Py_ssize_t>_SAMPLES)
            for j in range(self.longest):
                if count > _SAMPLES // 2:
                    _project(self, rows + j, done, _SAMPLES, &z[0][j])
                else:
                    _project(self, rows + j, done, _SAMPLES // 2, &z[0][j])
            for t in range(count):
                _take_sample(self, done + t, vector, z[t])
            done += count


cdef inline void _project(
    ProjectedRidge self, const Rows* rows, Py_ssize_t first, Py_ssize_t count, Lanes* z
) noexcept nogil:
    """One entry of z = Ψu, for each of `count` samples."""
    cdef Lanes sums[_SAMPLES]
    cdef const double* u = _sample(self, first)
    cdef Lanes feature
    cdef Py_ssize_t t, k
    for t in range(count):
        sums[t] = splat(0)
    for k in range(self.dimension):
        feature = _feature(rows, k)
        for t in range(count):
            sums[t] = sums[t] + feature * u[k * _SAMPLES + t]
    for t in range(count):
        z[t * _MOST_SUCCESSORS] = sums[t] * load(rows.present)


cdef inline void _take_sample(
    ProjectedRidge self, Py_ssize_t h, Py_ssize_t vector, const Lanes* z
) noexcept nogil:
    cdef double* block = _block(self, h, vector)
    cdef Py_ssize_t i, j, size = _entries(self.longest) * LANES
    cdef double y = _sample(self, h)[self.dimension * _SAMPLES]
    cdef Lanes own
    prefetch_all(block + size, size * sizeof(double))
    for j in range(self.longest):
        own = z[j]
        store(block, load(block) + y * own)
        for i in range(j + 1):
            store(block + (1 + i) * LANES, load(block + (1 + i) * LANES) - z[i] * own)
        block += (j + 2) * LANES
