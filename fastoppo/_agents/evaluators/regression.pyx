"""What Algorithm 1's evaluators share: the frame of the regression, and the bonus (line 15).

P·V = centre + scale·P((V − centre)/scale), so any frame is unbiased. The paper's puts the rewards
in [0, 1]. Our default, a heuristic, centres V on its mean and scales by its span: the estimate then
shrinks toward the mean, and the bonus follows how much there is to gain. It also stops optimism at
the top of V, which P·V cannot exceed; else the span would feed on its own bonus from step to step.
"""

import numpy as np

from libc.math cimport fabs

from fastoppo._agents.table cimport Table, tile_at
from fastoppo._native.arrays cimport doubles
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    lane_of,
    load,
    logarithm,
    maximum,
    minimum,
    positive,
    root,
    splat,
    store,
    vectorised,
)

from fastoppo._support import checks, memory, stored

# Less spread than this share of V is rounding, which must not be scaled up into data.
cdef double _LEAST_SPREAD = 1e-9


cdef class Regression(Evaluator):
    def __init__(self, Table table, double lam, beta, Py_ssize_t layers, Py_ssize_t probe_size):
        Evaluator.__init__(self, table, lam, layers)
        self.hopeful, self.beta = beta is None, beta or 0
        self.frames = np.tile([0, table.high - table.low, 0, 0, 0, 0], (table.horizon, 1))
        self.frames[:, 0] = table._bounds[0, 1:]
        self.probe_size = (probe_size + LANES - 1) // LANES * LANES
        self.probes = memory.zeros((table.horizon, self.probe_size))
        self.frame, self.probe = <Frame*>doubles(self.frames), doubles(self.probes)

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        """Under `observe` the centre is 0, the value of having ended. No feature describes that
        outcome, and only if its target is zero does the linear model stay true."""
        cdef Frame* frame = self.frame + h
        frame.centre = self.table.floors[h + 1]
        frame.even_share = <double>self.table.episodes / self.table.n_actions
        if self.hopeful:
            _summarise(tile_at(self.table.values, h + 1, 0), self.table.n_states, frame)
        if self.table.tallies.layers:
            frame.centre, frame.least, frame.top = 0, min(frame.least, 0), max(frame.top, 0)
        if self.hopeful:
            frame.scale = max(frame.top - frame.least, _LEAST_SPREAD * fabs(frame.top), 1e-100)
        self.make_probe(h)

    cdef void make_probe(self, Py_ssize_t h) noexcept nogil:
        """V itself, in the frame."""
        cdef double* probe = self.probe + h * self.probe_size
        _standardise(
            tile_at(self.table.values, h + 1, 0), self.table.n_states, self.frame[h], probe
        )

    cdef double target(self, Episode episode, Py_ssize_t h) noexcept nogil:
        """V at the next state, in the frame."""
        cdef double value = tile_at(self.table.values, h + 1, 0)[episode.slots[h + 1]]
        return (value - self.frame[h].centre) / self.frame[h].scale

    cdef void note_residual(self, Py_ssize_t h, double residual) noexcept nogil:
        """Luck needs a second look only as far as outcomes are noisy."""
        cdef Frame* frame = self.frame + h
        frame.noise += (min(residual * residual, 1) - frame.noise) * 2 / (self.table.episodes + 2)
        if h == 0:
            _mature(self)

    cdef void conclude(
        self, const Frame* frame, double* fitted, double* widths, Py_ssize_t n
    ) noexcept nogil:
        """In place, from n vectors of φᵀw and sqrt(φᵀΛ⁻¹φ) to the mean and Γ."""
        _conclude(self, frame[0], fitted, widths, n)

    def state(self):
        return {"noise": self.frames[:, -1], "maturity": self.maturity}

    def restore(self, state):
        self.frames[:, -1] = stored.floats(state, "noise", self.table.horizon, low=0)
        self.maturity = checks.real("maturity", state["maturity"], 0, 1)
        for h in range(self.table.horizon if self.table.episodes else 0):
            self.prepare(h)


cdef inline void _mature(Regression self) noexcept nogil:
    cdef Py_ssize_t h
    self.maturity = 0
    for h in range(self.table.horizon):
        self.maturity = max(self.maturity, min(10 * self.frame[h].noise, 1))


cdef vectorised _summarise(const double* values, Py_ssize_t n, Frame* frame) noexcept nogil:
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
    """The default is that of `optimism.pxd`, with the squared width in place of 1/(n + λ)."""
    cdef double noise = 4 * frame.noise * frame.scale * frame.scale
    cdef double search = 0.02 + 0.13 * min(10 * frame.noise, 1)
    cdef Lanes mean, width, bonus, square, neglect, room, variance
    cdef Py_ssize_t i
    for i in range(n):
        mean = frame.centre + frame.scale * load(fitted + i * LANES)
        width = load(widths + i * LANES)
        bonus = self.beta * width
        if self.hopeful:
            mean, square = minimum(mean, splat(frame.top)), width * width
            room = frame.top - mean
            neglect = logarithm(maximum(frame.even_share * square, splat(1)))
            variance = minimum(room * positive(mean - frame.least), splat(noise))
            bonus = width * root(0.01 * frame.scale * frame.scale + 1.5 * variance * neglect)
            bonus = (
                bonus
                + 0.6 * frame.scale * minimum(square, width)
                + search * square * neglect * room
            )
            bonus = minimum(bonus, room)
        store(fitted + i * LANES, mean)
        store(widths + i * LANES, bonus)
