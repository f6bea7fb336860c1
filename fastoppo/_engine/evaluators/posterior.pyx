"""Posterior sampling (Osband, Russo and Van Roy, 2013): each sweep plans in a model drawn afresh.

A pair's successors have the posterior Dirichlet(λ/S + n(x, a, ·)). A draw gives each observed
successor a Gamma(n) weight, and breaks a Gamma(λ) weight among random states like a stick, which
costs O(λ) and not O(S). The last piece takes the rest of the stick, on average below 2⁻⁸ of it.
A mean reward has a normal posterior, from a prior at the range's middle that is worth one try.
"""

import numpy as np

from libc.math cimport pow, sqrt
from libc.stdint cimport int32_t

from fastoppo._engine.evaluators.counts cimport Counts, Slice, block_at, bounds_of
from fastoppo._engine.evaluators.evaluator cimport Chunk
from fastoppo._engine.rewards.bandit cimport MEAN, SCATTER, TRIES, BanditFeedback
from fastoppo._engine.tables.table cimport Table, row_at, tile_at, values_ahead
from fastoppo._native.arrays cimport doubles
from fastoppo._native.lanes cimport LANES
from fastoppo._native.random cimport Stream, gamma, normal, stream_of, uniform

from fastoppo._support import seeds, stored


cdef class Posterior(Counts):
    """Its summary of a pair is the stick's pieces: a state and a probability for each."""

    cdef object rng, _probabilities
    cdef Stream* stream
    cdef double* probabilities  # the drawn probability of each edge, laid out like the slices
    cdef Py_ssize_t pieces
    cdef BanditFeedback estimated  # the rewards, unless they are shown

    def __init__(self, Table table, double lam, Py_ssize_t layers):
        self.pieces = 1 + int(np.ceil(8 / np.log2(1 + 1 / lam)))
        Counts.__init__(self, table, lam, layers, 2 * self.pieces * table.n_actions)
        self.needs_all_states = True

    def adopt_rewards(self, rewards):
        if isinstance(rewards, BanditFeedback):
            self.estimated = rewards

    def adopt_seed(self, seed):
        self.rng = seeds.generator(seed, seeds.Purpose.POSTERIOR)
        self.stream = stream_of(self.rng)

    cdef double cost(self) noexcept nogil:
        cdef double pairs = <double>self.table.n_states * self.table.n_actions
        return Counts.cost(self) + pairs * self.pieces * self.table.depth

    def grow(self, Py_ssize_t steps):
        probabilities = np.zeros(LANES * self.next_capacity(steps))
        Counts.grow(self, steps)
        self._probabilities, self.probabilities = probabilities, doubles(probabilities)

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        cdef Py_ssize_t state, a, last = self.table.depth - 1
        cdef bint moves = self.layers > 1 or h == last
        cdef bint rewards = self.estimated is not None and (
            self.estimated.tallies.layers > 1 or h == last
        )
        if not (moves or rewards):
            return
        for state in range(self.table.n_states):
            for a in range(self.table.n_actions):
                if moves:
                    _draw_successors(self, h, state, a)
                if rewards:
                    _draw_reward(self, h, state, a)

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        cdef const double* ahead = values_ahead(self.table, chunk.h)
        cdef Py_ssize_t tile, a, lane, i, start, at = 0
        cdef const int32_t* bounds
        cdef const double* piece
        cdef double mean
        for tile in range(chunk.first, chunk.stop):
            start = block_at(self, chunk.h, tile).start
            bounds = bounds_of(block_at(self, chunk.h, tile))
            for a in range(self.table.n_actions):
                for lane in range(LANES):
                    mean = 0
                    for i in range(start + bounds[a], start + bounds[a + 1]):
                        mean += (
                            self.probabilities[i * LANES + lane] * ahead[
                                self.slices[i].successors[lane]
                            ]
                        )
                    for i in range(a * self.pieces, (a + 1) * self.pieces):
                        piece = tile_at(self.summary, chunk.h, tile) + 2 * i * LANES + lane
                        mean += piece[LANES] * ahead[<Py_ssize_t>piece[0]]
                    chunk.mean[at], chunk.bonus[at] = mean, 0
                    at += 1

    def state(self):
        return {**Counts.state(self), "generator": self.rng}

    def restore(self, state):
        Counts.restore(self, state)
        self.rng = stored.generator(state, "generator")
        self.stream = stream_of(self.rng)


cdef void _draw_successors(
    Posterior self, Py_ssize_t h, Py_ssize_t state, Py_ssize_t a
) noexcept nogil:
    cdef Py_ssize_t i, lane = state % LANES, start = block_at(self, h, state // LANES).start
    cdef const int32_t* bounds = bounds_of(block_at(self, h, state // LANES))
    cdef const Slice* slices = self.slices
    cdef double stick = max(gamma(self.stream, self.lam), 1e-300), total = stick, kept
    cdef double* piece = row_at(self.summary, h, state) + 2 * a * self.pieces * LANES
    for i in range(start + bounds[a], start + bounds[a + 1]):
        kept = gamma(self.stream, slices[i].counts[lane]) if slices[i].counts[lane] else 0
        self.probabilities[i * LANES + lane], total = kept, total + kept
    for i in range(start + bounds[a], start + bounds[a + 1]):
        self.probabilities[i * LANES + lane] /= total
    for i in range(self.pieces):
        kept = pow(uniform(self.stream), 1 / self.lam) if i < self.pieces - 1 else 0
        piece[2 * i * LANES] = <Py_ssize_t>(uniform(self.stream) * self.table.n_states)
        piece[(2 * i + 1) * LANES], stick = stick * (1 - kept) / total, stick * kept


cdef void _draw_reward(Posterior self, Py_ssize_t h, Py_ssize_t state, Py_ssize_t a) noexcept nogil:
    cdef Py_ssize_t part = self.table.n_actions * LANES
    cdef const double* tally = row_at(self.estimated.tallies, h, state) + a * LANES
    cdef double n = tally[TRIES * part], half = (self.table.high - self.table.low) / 2
    cdef double mean = (n * tally[MEAN * part] + self.table.low + half) / (n + 1)
    cdef double deviation = sqrt(tally[SCATTER * part] + half * half) / (n + 1)
    row_at(self.table.rewards, h, state)[a * LANES] = mean + deviation * normal(self.stream)
