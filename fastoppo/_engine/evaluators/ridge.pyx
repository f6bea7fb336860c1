"""Algorithm 1's evaluator: ridge regression of V(x') on φ(x, a), with one dense Λ⁻¹."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from fastoppo._engine.evaluators.evaluator cimport Chunk
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table, values_ahead
from fastoppo._native.arrays cimport data, dot, doubles, integers, layer
from fastoppo._native.lanes cimport LANES, Lanes, load, load_every, splat, store, vectorised
from fastoppo.kernels._integral cimport feature_integral
from fastoppo.kernels._ridge cimport PANEL, Upcoming, panel_widths, regress, to_panel

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Array
from fastoppo._support import memory

cdef enum:
    _MOST_FETCHED = 2  # rows of ψ for each pair: more would only wait for the memory

cdef double _LEAST_SPAN = 1e-3  # of a sample that is scaled up, so that rounding stays small
cdef double _READ_COST = defaults.READ_COST, _FORM_COST = defaults.FORM_COST


cdef class Ridge(Regression):
    stored_fields = {"inverses": Array(), "weights": Array(), "residuals": Array()}

    def __init__(self, Table table, double lam, beta, layers, d, width, summary_size):
        Regression.__init__(self, table, lam, beta, layers, summary_size)
        memory.require(
            (layers + 1) * d * d,
            f"A dense Λ at d = {d:,}",
            "features.Canonical holds a tabular model in blocks, and CountOPPO needs no Λ.",
        )
        self.dimension, self.width = d, width
        self.inverses, self.weights = memory.zeros((layers, d, d)), memory.zeros((layers, d))
        self.inverses[:, range(d), range(d)] = 1 / lam
        self.inverse, self.weight = doubles(self.inverses), doubles(self.weights)
        self.residuals = memory.zeros((table.n_states * table.n_actions, 3))
        self.residual = doubles(self.residuals)
        self.scratch_size = 2 * PANEL * (width + table.n_actions) + 2 * d

    cdef double cost(self) noexcept nogil:
        cdef double pairs = <double>self.table.n_states * self.table.n_actions
        cdef double forms = pairs * self.width * self.width
        return self.table.depth * (self.reads * _READ_COST + forms * _FORM_COST)

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        Regression.prepare(self, h)
        self.form = self.inverse + layer(self.layers, h) * self.dimension * self.dimension
        self.slope = self.weight + layer(self.layers, h) * self.dimension

    cdef const double* rows(
        self, Py_ssize_t h, Py_ssize_t pair, Py_ssize_t n, double* buffer
    ) noexcept nogil:
        return NULL

    cdef const double* feature(
        self, Py_ssize_t h, const double* row, double* buffer
    ) noexcept nogil:
        return row

    cdef Upcoming upcoming(self, Py_ssize_t h, Py_ssize_t pair, Py_ssize_t n) noexcept nogil:
        return Upcoming(0, 0)

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        """PANEL states at a time: their pairs fill A panels, and the results become tiles."""
        cdef Py_ssize_t n_actions = self.table.n_actions, d = self.width
        cdef Py_ssize_t state = chunk.first * LANES, done, pairs, n, at
        cdef Py_ssize_t stop = min(self.table.n_states, chunk.stop * LANES)
        cdef double* panel = chunk.scratch + PANEL * d
        cdef double* fitted = panel + PANEL * d
        cdef double* widths = fitted + PANEL * n_actions
        cdef const double* rows
        while state < chunk.stop * LANES:
            pairs, done = min(<Py_ssize_t>PANEL, stop - state) * n_actions, 0
            if pairs < PANEL * n_actions:
                memset(fitted, 0, 2 * PANEL * n_actions * sizeof(double))
            while done < pairs:
                n = min(<Py_ssize_t>PANEL, pairs - done)
                rows = self.rows(chunk.h, state * n_actions + done, n, chunk.scratch)
                predict(
                    self.form, self.slope, rows, n, d, fitted + done, widths + done, panel,
                    self.upcoming(chunk.h, state * n_actions + done + n, PANEL),
                )
                done += n
            at = (state - chunk.first * LANES) * n_actions
            n = min(<Py_ssize_t>PANEL, chunk.stop * LANES - state) // LANES
            _to_tiles(fitted, chunk.mean + at, n, n_actions)
            _to_tiles(widths, chunk.bonus + at, n, n_actions)
            state += PANEL
        n = (chunk.stop - chunk.first) * n_actions
        self.conclude(self.frame + chunk.h, chunk.mean, chunk.bonus, n)

    cdef double fit(self, Episode episode, Py_ssize_t h, double* scratch) noexcept nogil:
        cdef Py_ssize_t pair = episode.states[h] * self.table.n_actions + episode.actions[h]
        cdef double* work = scratch + self.width
        cdef const double* phi = self.feature(
            h, self.rows(h, pair, 1, scratch), work + self.dimension
        )
        cdef double* scaled = work + self.dimension
        cdef double factor, square, y = self.target(episode, h)
        cdef Py_ssize_t i
        if self.level:
            # The confidence set allows every sample a span of 1, so one that varies less is scaled.
            factor = 1 / max(self.pair_span(h, pair), _LEAST_SPAN)
            for i in range(self.dimension):
                scaled[i] = factor * phi[i]
            phi, y = scaled, factor * y
        square = _add(self, h, phi, &y, work)
        self.residual[3 * pair] += 1
        self.residual[3 * pair + 1] += y
        self.residual[3 * pair + 2] += sqrt(square / (1 + square))
        return square

    def regression(self, Py_ssize_t h):
        at = layer(self.layers, h)
        return self.weights[at].copy(), self.inverses[at].copy()

    def theta(self):
        return self.weights.mean(axis=0)

    def misfit(self, double level, double theta_norm):
        """Why no θ within this norm fits the data, or None. A true model fails each of the two
        tests with a probability of at most exp(−level)."""
        noise = np.array([self.noise_radius(h, level) for h in range(self.layers)])
        for w, inverse, radius in zip(self.weights, self.inverses, noise):
            # The noise is Λw − (Λ − λ)θ. This is the least that it can be along w.
            moment = np.linalg.solve(inverse, w)
            least = w @ moment - theta_norm * np.linalg.norm(moment - self.lam * w)
            if least > radius * np.sqrt(max(w @ moment, 0)):
                return f"the data need ‖θ‖ near {np.linalg.norm(w):.3g}"
        # Azuma's inequality, for each pair and number of samples.
        n, residuals, widths = self.residuals.T
        logs = level + np.log(2 * len(n) * (n + 1) ** 2)
        allowed = self.target_span() * np.sqrt(n * logs / 2)
        allowed += (noise.max() + sqrt(self.lam) * theta_norm) * widths
        if (wrong := np.abs(residuals) > allowed).any():
            state, action = divmod(int(wrong.argmax()), self.table.n_actions)
            return f"they keep missing the outcomes of state {state}, action {action}"
        return None

    cdef double pair_span(self, Py_ssize_t h, Py_ssize_t pair) noexcept nogil:
        return 1

    def add(self, Py_ssize_t h, phi, double value):
        """Fit V(x') = `value` at a state that has no row. `phi` is a plain array of d numbers."""
        work = np.empty(self.dimension)
        value = (value - self.frame[h].centre) / self.frame[h].scale
        _add(self, h, doubles(phi), &value, doubles(work))

    def snapshot(self, Py_ssize_t h):
        """All that it takes to evaluate step h, as one vector: frame, w, Λ⁻¹ and summary."""
        frame = self.frames[h].copy()
        self.prepare(h)
        cdef Py_ssize_t i, d = self.width
        model = np.empty(d + d * d)
        for i in range(d + d * d):
            doubles(model)[i] = self.slope[i] if i < d else self.form[i - d]
        return np.concatenate([frame, model, self._summaries[h]])


cdef inline double _add(
    Ridge self, Py_ssize_t h, const double* phi, double* y, double* work
) noexcept nogil:
    """As `regress`, at step h."""
    cdef Py_ssize_t at = layer(self.layers, h), d = self.dimension
    cdef double square = regress(self.inverse + at * d * d, self.weight + at * d, phi, y, work, d)
    self.note(h, y[0], square)
    return square


cdef void predict(
    const double* inverse, const double* weights, const double* rows, Py_ssize_t n, Py_ssize_t d,
    double* fitted, double* widths, double* panel, Upcoming upcoming,
) noexcept nogil:
    to_panel(rows, panel, n, d)
    panel_widths(inverse, panel, widths, d, upcoming)
    _combine(weights, panel, fitted, d)


cdef vectorised _combine(
    const double* weights, const double* panel, double* out, Py_ssize_t d
) noexcept nogil:
    cdef Lanes sums[PANEL]
    cdef Py_ssize_t i, k
    for k in range(PANEL // LANES):
        sums[k] = splat(0)
    for i in range(d):
        for k in range(PANEL // LANES):
            sums[k] = sums[k] + weights[i] * load(panel + i * PANEL + k * LANES)
    for k in range(PANEL // LANES):
        store(out + k * LANES, sums[k])


cdef vectorised _to_tiles(
    const double* rows, double* tiles, Py_ssize_t count, Py_ssize_t n_actions
) noexcept nogil:
    cdef Py_ssize_t i, a, size = n_actions * LANES
    for i in range(count):
        for a in range(n_actions):
            store(tiles + i * size + a * LANES, load_every(rows + i * size + a, n_actions))


cdef class SparseRidge(Ridge):
    """ψ as groups of sparse features, whose integrals are line 14."""

    def __init__(self, Table table, double lam, beta, layers, features):
        d = features.dimension
        Ridge.__init__(self, table, lam, beta, layers, d, d, table.n_states)
        self.features, self.n_groups = features, len(features._groups)
        self._groups = np.zeros(self.n_groups * sizeof(GroupView), np.uint8)
        self.groups = <GroupView*>data(self._groups)
        for i, (starts, successors, weights) in enumerate(features._groups):
            self.groups[i] = GroupView(
                integers(starts), <int32_t*>data(successors), doubles(weights), weights.shape[1]
            )
            self.steps = len(starts)
            self.reads += weights.size / len(starts)

    cdef const double* rows(
        self, Py_ssize_t h, Py_ssize_t pair, Py_ssize_t n, double* buffer
    ) noexcept nogil:
        cdef Py_ssize_t i, first = 0
        cdef GroupView* group
        pair += layer(self.steps, h) * (self.table.n_states * self.table.n_actions + 1)
        for i in range(self.n_groups):
            group = self.groups + i
            feature_integral(
                group.starts + pair, group.successors, group.weights,
                self.summaries + h * self.summary_size, buffer + first, n, group.width, self.width,
            )
            first += group.width
        return buffer

    cdef double pair_span(self, Py_ssize_t h, Py_ssize_t pair) noexcept nogil:
        cdef const double* values = self.summaries + h * self.summary_size
        cdef double least = INFINITY, most = -INFINITY
        cdef Py_ssize_t i, j
        if self.table.may_end:
            least = most = 0
        pair += layer(self.steps, h) * (self.table.n_states * self.table.n_actions + 1)
        for i in range(self.n_groups):
            for j in range(self.groups[i].starts[pair], self.groups[i].starts[pair + 1]):
                least = min(values[self.groups[i].successors[j]], least)
                most = max(values[self.groups[i].successors[j]], most)
        return most - least

    cdef Upcoming upcoming(self, Py_ssize_t h, Py_ssize_t pair, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t pairs = self.table.n_states * self.table.n_actions
        cdef const int64_t* starts = self.groups.starts + layer(self.steps, h) * (pairs + 1) + pair
        if self.n_groups > 1 or pair + n > pairs:
            return Upcoming(0, 0)
        return Upcoming(
            <size_t>(self.groups.weights + starts[0] * self.width),
            min(starts[n] - starts[0], _MOST_FETCHED * PANEL),
        )


cdef class BilinearRidge(Ridge):
    """ψ = f ⊗ g, so φ = f ⊗ m with the summary m = Σ g(x')·V(x'). The rows are f.

    With E = I ⊗ m, φᵀΛ⁻¹φ = fᵀ(EᵀΛ⁻¹E)f and φᵀw = fᵀ(Eᵀw): d₁², not d², a pair.
    """

    cdef object features, _reduced
    cdef const double* f
    cdef const double* g
    cdef double* reduced
    cdef Py_ssize_t depth  # d₂

    def __init__(self, Table table, double lam, beta, layers, features):
        width, self.depth = features._f.shape[2], features._g.shape[1]
        Ridge.__init__(self, table, lam, beta, layers, features.dimension, width, self.depth)
        self.features, self.f, self.g = features, doubles(features._f), doubles(features._g)
        self._reduced, self.reads = memory.zeros((width + 1, width)), features._f.size
        self.reduced = doubles(self._reduced)

    cdef void summarise(self, Py_ssize_t h) noexcept nogil:
        cdef const double* values = values_ahead(self.table, h)
        cdef double* v = self.summaries + h * self.summary_size
        cdef double value
        cdef Py_ssize_t state, j
        memset(v, 0, self.depth * sizeof(double))
        for state in range(self.table.n_states):
            value = (values[state] - self.frame[h].centre) / self.frame[h].scale
            for j in range(self.depth):
                v[j] += self.g[state * self.depth + j] * value

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        Ridge.prepare(self, h)
        cdef const double* v = self.summaries + h * self.summary_size
        cdef Py_ssize_t i, j, k, width = self.width, depth = self.depth
        cdef double total
        for i in range(width):
            self.reduced[width * width + i] = dot(self.slope + i * depth, v, depth)
            for k in range(i + 1):
                total = 0
                for j in range(depth):
                    total += v[j] * dot(
                        self.form + (i * depth + j) * self.dimension + k * depth, v, depth
                    )
                self.reduced[i * width + k] = self.reduced[k * width + i] = total
        self.form, self.slope = self.reduced, self.reduced + width * width

    cdef const double* rows(
        self, Py_ssize_t h, Py_ssize_t pair, Py_ssize_t n, double* buffer
    ) noexcept nogil:
        return self.f + pair * self.width

    cdef const double* feature(
        self, Py_ssize_t h, const double* row, double* buffer
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(self.width):
            for j in range(self.depth):
                buffer[i * self.depth + j] = row[i] * self.summaries[h * self.summary_size + j]
        return buffer
