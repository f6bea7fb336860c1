"""Algorithm 1's evaluator for canonical features, whose Λ has one S×S block for each pair.

A pair's feature is V itself, in the pair's own block. A block is held in one of two forms:

- Dual, while it has fewer than S samples. Each sample left a Sherman-Morrison vector u and a
  coefficient c, with Λ⁻¹ = I/λ − Σ uuᵀ and w = Σ c·u. This is the kernel form with its Cholesky
  factor folded into the samples. An untried block has no vectors and takes no memory.
- Primal, from then on: Λ⁻¹ and w themselves.

Vectors are padded with zeros to whole lanes.
"""

import numpy as np

from libc.math cimport log, log1p, sqrt
from libc.stdint cimport int64_t

from fastoppo._engine.evaluators.evaluator cimport Chunk
from fastoppo._engine.evaluators.regression cimport Regression
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table
from fastoppo._native.arrays cimport data, doubles, layer
from fastoppo._native.lanes cimport LANES, Lanes, lane_of, load, splat, store, vectorised
from fastoppo.kernels._ridge cimport regress

from fastoppo._engine import defaults
from fastoppo._support import memory, stored

cdef double _READ_COST = defaults.READ_COST


cdef struct PairSamples:
    int64_t samples  # counted up to S
    int64_t head  # the latest vector, where 0 means none; or the primal block


cdef class Blocks(Regression):
    cdef object _pairs, _links, _vectors, _primals
    cdef PairSamples* pairs  # (layers, padded S, A)
    cdef int64_t* links  # for each vector, the one before it
    cdef double* vectors  # u, padded, and then lanes of which the first is c
    cdef double* primals  # (blocks, padded S + 1, padded S): Λ⁻¹, then w
    cdef Py_ssize_t n_vectors, n_primals  # there is room for
    cdef Py_ssize_t issued, live, spare, made  # vectors handed out, in use, first free; primals

    def __init__(self, Table table, double lam, beta, layers):
        Regression.__init__(self, table, lam, beta, layers, table.n_states)
        memory.require(2.0 * layers * self.summary_size * table.n_actions, "The blocks of Λ")
        self._pairs = np.zeros((layers, self.summary_size, table.n_actions, 2), np.int64)
        self.pairs, self._links = <PairSamples*>data(self._pairs), np.zeros(0, np.int64)
        self._vectors = np.zeros((0, self.summary_size + LANES))
        self._primals = np.zeros((0, self.summary_size + 1, self.summary_size))
        self.scratch_size = self.summary_size

    cdef double cost(self) noexcept nogil:
        cdef double rows = self.live + <double>self.made * self.summary_size
        return rows * self.summary_size * self.table.depth / self.layers * _READ_COST

    cdef double complexity(self, Py_ssize_t h) noexcept nogil:
        """Each pair is a regression of its own, with ‖θ‖ ≤ 1. The elliptical potential lemma bounds
        its ln det, since no entry of φ is larger than the targets' span or than the values."""
        cdef double n_states = self.table.n_states, span = self.table.high - self.table.low
        cdef double entry = self.target_span() * max(
            max(self.table.high, -self.table.low) / span, 1
        )
        cdef double samples = <double>self.table.episodes * self.table.depth / self.layers
        cdef double one = n_states * log1p(samples * entry * entry / self.lam)
        return one + 2 * log(self.layers * n_states * self.table.n_actions)

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil:
        return self.live + self.table.depth >= self.n_vectors or _due(self) > self.n_primals

    def grow(self, Py_ssize_t steps):
        horizon = self.table.depth
        vectors = (
            self.n_vectors if self.live + horizon < self.n_vectors else 2 * self.live + 8 * horizon
        )
        self._resize(
            vectors, self.n_primals if _due(self) <= self.n_primals else _due(self) + self.made
        )

    def _resize(self, Py_ssize_t vectors, Py_ssize_t primals):
        advice = "CountOPPO learns a tabular model without them."
        size = float(self.summary_size)
        if vectors > self.n_vectors:
            memory.require(vectors * size, "The blocks of Λ", advice)
            links, larger = [memory.enlarged(a, 0, vectors) for a in (self._links, self._vectors)]
            self._links, self._vectors, self.n_vectors = links, larger, vectors
            self.links, self.vectors = <int64_t*>data(links), doubles(larger)
        if primals > self.n_primals:
            memory.require(primals * size * size, "The blocks of Λ", advice)
            self._primals = memory.enlarged(self._primals, 0, primals)
            self.primals, self.n_primals = doubles(self._primals), primals

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        _estimate(self, chunk)
        cdef Py_ssize_t n = (chunk.stop - chunk.first) * self.table.n_actions
        self.conclude(self.frame + chunk.h, chunk.mean, chunk.bonus, n)

    cdef double fit(self, Episode episode, Py_ssize_t h, double* scratch) noexcept nogil:
        cdef PairSamples* pair = _pair(self, h, episode.states[h], episode.actions[h])
        cdef Py_ssize_t n = self.summary_size
        cdef double square, y = self.target(episode, h)
        cdef double* block
        if pair.samples == self.table.n_states:
            block = _primal(self, pair.head)
            square = regress(block, block + n * n, self.summaries + h * n, &y, scratch, n)
        else:
            _add_vector(self, pair, self.summaries + h * n, y, &square)
            y = _vector(self, pair.head)[n]
            if pair.samples == self.table.n_states:
                _make_primal(self, pair)
        self.note(h, y, square)
        return square

    def regression(self, Py_ssize_t h):
        """The blocks, written out."""
        cdef Py_ssize_t number, head, n = self.table.n_states, n_pairs = n * self.table.n_actions
        cdef PairSamples* pair = _pair(self, h, 0, 0)
        memory.require((float(n) * n_pairs) ** 2, f"A dense Λ⁻¹ at d = {n * n_pairs:,}")
        weights, inverse = np.zeros((n_pairs, n)), np.zeros((n_pairs, n, n_pairs, n))
        for number in range(n_pairs):
            block, head = inverse[number, :, number], pair[number].head
            if pair[number].samples == n:
                block[:], weights[number] = self._primals[head, :n, :n], self._primals[head, -1, :n]
                continue
            block[:] = np.eye(n) / self.lam
            while head:
                vector = self._vectors[head, :n]
                block -= np.outer(vector, vector)
                weights[number] += self._vectors[head, self.summary_size] * vector
                head = self.links[head]
        return weights.ravel(), inverse.reshape(weights.size, -1)

    def state(self):
        """Each dual pair's vectors, oldest first, and the primal pairs' blocks."""
        n_states = self.table.n_states
        samples, heads = self._pairs[:, :n_states].reshape(-1, 2).T
        order = []
        for head in heads[(samples > 0) & (samples < n_states)].tolist()[::-1]:
            while head:
                order.append(head)
                head = self.links[head]
        order, primal = np.array(order[::-1], np.int64), heads[samples == n_states]

        def pieces(array, rows, *index):
            shape = len(rows), *array[(slice(0), *index)].shape[1:]
            return stored.Pieces(
                shape, np.float64, lambda: (array[(i, *index)][None] for i in rows)
            )

        return {
            **Regression.state(self),
            "samples": samples.reshape(self.layers, n_states, -1),
            "vectors": pieces(self._vectors, order, slice(n_states)),
            "coefficients": self._vectors[order, self.summary_size],
            "inverses": pieces(self._primals, primal, slice(n_states), slice(n_states)),
            "weights": self._primals[primal, self.summary_size, :n_states],
        }

    def restore(self, state):
        n_states, size = self.table.n_states, self.summary_size
        shape = self.layers, n_states, self.table.n_actions
        samples = stored.integers(state, "samples", *shape, high=n_states)
        dual, primal = np.where(samples < n_states, samples, 0), samples == n_states
        live, made, ends = int(dual.sum()), int(primal.sum()), dual.cumsum().reshape(shape)
        vectors = stored.floats(state, "vectors", live, n_states)
        inverses = stored.floats(state, "inverses", made, n_states, n_states)
        self._resize(live + 1, made)
        self._vectors[1:, :n_states], self._primals[:, :n_states, :n_states] = vectors, inverses
        self._vectors[1:, size] = stored.floats(state, "coefficients", live)
        self._primals[:, size, :n_states] = stored.floats(state, "weights", made, n_states)
        self._links[1:] = np.arange(live)
        self._links[(ends - dual + 1)[dual > 0]] = 0
        heads = np.where(primal, primal.cumsum().reshape(shape) - 1, np.where(dual, ends, 0))
        self._pairs[:, :n_states] = np.stack([samples, heads], axis=-1)
        self.issued, self.live, self.made = live, live, made
        Regression.restore(self, state)


cdef inline Py_ssize_t _due(Blocks self) noexcept nogil:
    """Bounds the primal blocks after one more episode: each new one uses up S vectors."""
    cdef Py_ssize_t horizon = self.table.depth, n_states = self.table.n_states
    cdef Py_ssize_t most = self.layers * n_states * self.table.n_actions
    return min(self.made + min((self.live + horizon) // n_states, horizon), most)


cdef inline PairSamples* _pair(
    Blocks self, Py_ssize_t h, Py_ssize_t state, Py_ssize_t a
) noexcept nogil:
    cdef Py_ssize_t row = layer(self.layers, h) * self.summary_size + state
    return self.pairs + row * self.table.n_actions + a


cdef inline double* _vector(Blocks self, Py_ssize_t number) noexcept nogil:
    return self.vectors + number * (self.summary_size + LANES)


cdef inline double* _primal(Blocks self, Py_ssize_t number) noexcept nogil:
    return self.primals + number * (self.summary_size + 1) * self.summary_size


cdef inline double _sum(Lanes x) noexcept nogil:
    cdef double total = lane_of(x, 0)
    cdef Py_ssize_t i
    for i in range(1, LANES):
        total += lane_of(x, i)
    return total


cdef inline Lanes _products(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef Lanes even = splat(0), odd = splat(0)
    cdef Py_ssize_t i = 0
    while i + 2 * LANES <= n:
        even = even + load(x + i) * load(y + i)
        odd = odd + load(x + i + LANES) * load(y + i + LANES)
        i += 2 * LANES
    return even + odd + load(x + i) * load(y + i) if i < n else even + odd


cdef inline void _add_multiple(
    double* x, double factor, const double* y, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n // LANES):
        store(x + i * LANES, load(x + i * LANES) + factor * load(y + i * LANES))


cdef vectorised _estimate(Blocks self, const Chunk* chunk) noexcept nogil:
    cdef Py_ssize_t n = self.summary_size, tile, a, lane, i, head, at = 0
    cdef const double* v = self.summaries + chunk.h * n
    cdef double mean, square, overlap, untried = _sum(_products(v, v, n)) / self.lam
    cdef const double* block
    cdef Lanes form
    cdef PairSamples* pair
    for tile in range(chunk.first, chunk.stop):
        for a in range(self.table.n_actions):
            for lane in range(LANES):
                pair, mean, square = _pair(self, chunk.h, tile * LANES + lane, a), 0, untried
                head = pair.head
                if pair.samples == self.table.n_states:
                    block, form, head = _primal(self, head), splat(0), 0
                    for i in range(self.table.n_states):
                        form = form + v[i] * _products(block + i * n, v, n)
                    mean, square = _sum(_products(block + n * n, v, n)), _sum(form)
                while head:
                    overlap = _sum(_products(_vector(self, head), v, n))
                    mean = mean + _vector(self, head)[n] * overlap
                    square = square - overlap * overlap
                    head = self.links[head]
                chunk.mean[at], chunk.bonus[at] = mean, sqrt(max(square, 0))
                at += 1


cdef vectorised _add_vector(
    Blocks self, PairSamples* pair, const double* phi, double y, double* square
) noexcept nogil:
    """`regress` in the dual form. `square` gets φᵀΛ⁻¹φ from before the sample."""
    cdef Py_ssize_t n = self.summary_size, i, head = pair.head, new = self.spare
    cdef double overlap, scale
    if new:
        self.spare = self.links[new]
    else:
        new = self.issued = self.issued + 1
    cdef double* image = _vector(self, new)
    self.links[new], pair.head, pair.samples, self.live = head, new, pair.samples + 1, self.live + 1
    for i in range(n):
        image[i] = phi[i] / self.lam
    while head:
        overlap = _sum(_products(_vector(self, head), phi, n))
        y -= _vector(self, head)[n] * overlap
        _add_multiple(image, -overlap, _vector(self, head), n)
        head = self.links[head]
    square[0] = max(_sum(_products(image, phi, n)), 0)
    image[n], scale = y, 1 / sqrt(1 + square[0])
    for i in range(n + 1):
        image[i] *= scale


cdef vectorised _make_primal(Blocks self, PairSamples* pair) noexcept nogil:
    """Sum a chain of vectors into a new primal block, and free them."""
    cdef Py_ssize_t n = self.summary_size, i, earlier, head = pair.head
    cdef double* block = _primal(self, self.made)
    cdef double* vector
    pair.head, self.made = self.made, self.made + 1
    for i in range(self.table.n_states):
        block[i * (n + 1)] = 1 / self.lam
    while head:
        vector, earlier = _vector(self, head), self.links[head]
        for i in range(n):
            _add_multiple(block + i * n, -vector[i], vector, n)
        _add_multiple(block + n * n, vector[n], vector, n)
        self.links[head], self.spare, self.live = self.spare, head, self.live - 1
        head = earlier
