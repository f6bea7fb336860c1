"""What Algorithm 1's evaluators share: the frame of the regression, and the bonus (line 15).

P·V = centre + scale·P((V − centre)/scale), so any frame is unbiased. The paper's puts the rewards
in [0, 1]. Our default, a heuristic, centres V on its mean and scales by its span: the estimate then
shrinks toward the mean, and the bonus follows how much there is to gain. It also stops optimism at
the top of V, which P·V cannot exceed; else the span would feed on its own bonus from step to step.
"""

import numpy as np

from libc.math cimport fabs, log, log1p, sqrt

from fastoppo._engine.bonuses.regression cimport regression_bonus
from fastoppo._engine.tables.table cimport Table, floor_ahead, values_ahead
from fastoppo._native.arrays cimport doubles, layer
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    lane_of,
    load,
    maximum,
    minimum,
    splat,
    store,
    vectorised,
)

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Array, Number
from fastoppo._support import memory

# Less spread than this share of V is rounding, which must not be scaled up into data.
cdef double _LEAST_SPREAD = 1e-9


cdef class Regression(BaseEvaluator):
    stored_fields = {
        "noise": Array(low=0), "gain": Number(), "swept": Number(), "log_dets": Array(low=0)
    }

    def __init__(self, Table table, double lam, beta, Py_ssize_t layers, Py_ssize_t summary_size):
        BaseEvaluator.__init__(self, table, lam, layers, True)
        self.default_bonus = beta is None
        if callable(beta):
            self.beta_function, beta = UserFunction("beta", beta), 0
        self._betas = np.full(table.depth, beta or 0, float)
        self.betas, self.beta = doubles(self._betas), beta or 0
        self.width_weight, self.variance_weight = defaults.WIDTH, defaults.VARIANCE_WEIGHT
        self.growth = defaults.GROWTH
        self.frames = np.tile([0, table.high - table.low, 0, 0, 0, 0], (table.depth, 1))
        self.frames[:, 0] = table._bounds[0, 1:]
        self.summary_size = (summary_size + LANES - 1) // LANES * LANES
        self._summaries = memory.zeros((table.depth, self.summary_size))
        self.frame, self.summaries = <Frame*>doubles(self.frames), doubles(self._summaries)
        self.log_dets, self.noise = np.zeros(layers), self.frames[:, -1]
        self.log_det = doubles(self.log_dets)

    def confidence_sets(self, double level, features):
        """The ellipsoids follow from Λ, so their level is all that `swap_sets` needs."""
        self.theta_norm = features._theta_norm
        return level

    def swap_sets(self, level):
        """Take the bonus from these confidence sets, and return the former ones."""
        level, self.level = self.level, level
        return level

    cdef double target_span(self) noexcept nogil:
        """The length of an interval that holds all targets of one step, in the frame."""
        return 1 if self.default_bonus else self.table.depth

    cdef double complexity(self, Py_ssize_t h) noexcept nogil:
        """ln det(Λ/λ), and twice the logarithm of the number of regressions."""
        return self.log_det[layer(self.layers, h)] + 2 * log(self.layers)

    cdef double noise_radius(self, Py_ssize_t h, double level) noexcept nogil:
        """Theorem 1 of Abbasi-Yadkori, Pál and Szepesvári (2011). A target that lies in an interval
        has noise that is sub-Gaussian with half that interval's length."""
        return self.target_span() / 2 * sqrt(self.complexity(h) + 2 * level)

    cdef bint needs_sweep(self) noexcept nogil:
        """det Λ has grown e-fold, or the episodes enough for a seldom tried action to show."""
        cdef double limit = 1 if self.level else self.layers
        return self.gain >= limit or self.table.episodes >= self.growth * self.swept

    cdef void begin_episode(self) noexcept nogil:
        cdef Py_ssize_t h, horizon = self.table.depth
        for h in range(0 if self.beta_function is None else horizon):
            self.betas[h] = self.beta_function.scalar(
                self, self.log_det[layer(self.layers, h)], horizon - h, self.table.episodes + 1
            )

    cdef void begin_sweep(self) noexcept nogil:
        self.gain, self.swept = 0, self.table.episodes

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        """Under `observe` the centre is 0, the value of having ended. No feature describes that
        outcome, and only if its target is zero does the linear model stay true."""
        cdef Frame* frame = self.frame + h
        self.beta, frame.centre = self.betas[h], floor_ahead(self.table, h)
        frame.even_share = self.swept / self.table.n_actions
        if self.default_bonus:
            _measure(values_ahead(self.table, h), self.table.n_states, frame)
        if self.table.may_end:
            frame.centre, frame.least, frame.top = 0, min(frame.least, 0), max(frame.top, 0)
        if self.default_bonus:
            frame.scale = max(frame.top - frame.least, _LEAST_SPREAD * fabs(frame.top), 1e-100)
        if self.level:
            self.radius = self.noise_radius(h, self.level) + sqrt(self.lam) * self.theta_norm
        self.summarise(h)

    cdef void summarise(self, Py_ssize_t h) noexcept nogil:
        """V itself, in the frame."""
        cdef double* v = self.summaries + h * self.summary_size
        _standardise(
            values_ahead(self.table, h), self.table.n_states, self.frame[h], v
        )

    cdef double target(self, Episode episode, Py_ssize_t h) noexcept nogil:
        """V at the next state, in the frame."""
        cdef double value = values_ahead(self.table, h)[episode.slots[h + 1]]
        return (value - self.frame[h].centre) / self.frame[h].scale

    cdef void note(self, Py_ssize_t h, double residual, double leverage) noexcept nogil:
        cdef Frame* frame = self.frame + h
        frame.noise += (min(residual * residual, 1) - frame.noise) * 2 / (self.table.episodes + 2)
        cdef double rise = log1p(leverage)
        self.gain += rise
        self.log_det[layer(self.layers, h)] += rise

    cdef void conclude(
        self, const Frame* frame, double* fitted, double* widths, Py_ssize_t n
    ) noexcept nogil:
        """In place, from n vectors of φᵀw and sqrt(φᵀΛ⁻¹φ) to the mean and Γ."""
        _conclude(self, frame[0], fitted, widths, n)

    def restore(self, state):
        BaseEvaluator.restore(self, state)
        if self.table.episodes:
            for h in range(self.table.depth):
                self.prepare(h)


cdef vectorised _measure(const double* values, Py_ssize_t n, Frame* frame) noexcept nogil:
    cdef Lanes bottom = splat(values[0]), top = bottom, sums = splat(0)
    cdef double least = values[0], most = least, total = 0
    cdef Py_ssize_t i
    for i in range(n // LANES):
        bottom = minimum(load(values + i * LANES), bottom)
        top = maximum(load(values + i * LANES), top)
        sums = sums + load(values + i * LANES)
    for i in range(LANES):
        least, most = min(least, lane_of(bottom, i)), max(most, lane_of(top, i))
        total += lane_of(sums, i)
    for i in range(n // LANES * LANES, n):
        least, most, total = min(least, values[i]), max(most, values[i]), total + values[i]
    frame.centre, frame.least, frame.top = min(max(total / n, least), most), least, most


cdef vectorised _standardise(
    const double* values, Py_ssize_t n, Frame frame, double* out
) noexcept nogil:
    cdef double factor = 1 / frame.scale
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = (values[i] - frame.centre) * factor


cdef vectorised _conclude(
    Regression self, Frame frame, double* fitted, double* widths, Py_ssize_t n
) noexcept nogil:
    cdef Lanes mean, width, bonus
    cdef Py_ssize_t i
    for i in range(n):
        mean = frame.centre + frame.scale * load(fitted + i * LANES)
        width = load(widths + i * LANES)
        bonus = self.beta * width
        if self.level:
            bonus = self.radius * frame.scale * width
            if self.default_bonus and self.side > 0:
                bonus = minimum(bonus, frame.top - mean)
        elif self.default_bonus:
            mean = minimum(mean, splat(frame.top))
            bonus = regression_bonus(frame, self.variance_weight, self.width_weight, mean, width)
        store(fitted + i * LANES, mean)
        store(widths + i * LANES, bonus)
