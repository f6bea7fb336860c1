from libc.stdint cimport int64_t

from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator
from fastoppo._engine.tables.part cimport Part
from fastoppo._engine.tables.table cimport Table, tile_at
from fastoppo._native.lanes cimport LANES, Lanes, load, splat

cdef enum:
    NOTES = 5  # vectors to work in, for each tile
    FORECASTS = 3  # that the default step weighs beside the actions


cdef struct Tiles:  # some neighbouring tiles of one step
    Py_ssize_t count, n_actions
    double* q  # (count, A, LANES), like the next two
    double* policy
    double* scores  # if the rule has asked the table for them: −inf at an unavailable action
    double* gaps  # (count, LANES), likewise
    double* experts  # (count, `experts_width`, LANES), likewise
    double* values  # (count, LANES): V, which the rule writes
    double* log_mask  # −inf at an unavailable action, and 0 elsewhere
    Py_ssize_t mask_stride
    double weight  # how many episodes Q stands for
    double* notes
    const double* slack  # NULL, or (count, LANES) differences in Q that are insignificant


cdef class Rule(Part):
    cdef readonly Table table

    # Before anything changes. An error of a user's code is left with the evaluator.
    cdef void begin_episode(self, BaseEvaluator evaluator) noexcept nogil
    # Take π^k to π^(k+1) (line 6), and write V (line 18). Threads call it together.
    cdef void improve(self, Tiles* tiles) noexcept nogil
    # Bring one tile to where `rounds` improvements on one Q take it.
    cdef void repeat(self, Tiles* tile, int64_t rounds) noexcept nogil
    # The evaluator has found past Q to be too high, and trusts only this share of them.
    cdef void distrust(self, double kept) noexcept nogil
    # A sweep has ended.
    cdef void end_sweep(self) noexcept nogil


cdef inline Tiles tiles_at(
    Table table, Py_ssize_t h, Py_ssize_t first, Py_ssize_t count, double weight, double* notes
) noexcept nogil:
    """The table's own tiles."""
    return Tiles(
        count, table.n_actions, tile_at(table.q, h, first), tile_at(table.policy, h, first),
        tile_at(table.scores, h, first), tile_at(table.gaps, h, first),
        tile_at(table.experts, h, first),
        tile_at(table.values, h, first), tile_at(table.log_mask, h, first),
        table.log_mask.tile_stride,
        weight, notes, NULL,
    )


cdef inline Py_ssize_t experts_width(Py_ssize_t n_actions) noexcept nogil:
    """A count of rounds and Δ, each expert's weight and score, and each forecast's average Q."""
    return 2 + 2 * (n_actions + FORECASTS) + FORECASTS * n_actions


cdef inline Py_ssize_t spare_size(Py_ssize_t n_actions) noexcept nogil:
    """Its notes also have room for the experts' gains, and for one forecast's policy."""
    cdef Py_ssize_t notes = NOTES + 2 * n_actions + FORECASTS
    return (4 * n_actions + 2 + experts_width(n_actions) + notes) * LANES


cdef inline Tiles spare_tile(double* scratch, Py_ssize_t n_actions) noexcept nogil:
    """One tile in `spare_size` numbers. It starts with the scores, and then their gaps."""
    cdef Py_ssize_t size = n_actions * LANES
    cdef double* policy = scratch + size + LANES
    cdef double* experts = policy + 3 * size + LANES
    return Tiles(
        1, n_actions, policy + size, policy, scratch, scratch + size, experts, policy + 3 * size,
        policy + 2 * size, 0, 1, experts + experts_width(n_actions) * LANES, NULL,
    )


cdef inline Lanes mean(const double* policy, const double* q, Py_ssize_t n_actions) noexcept nogil:
    """Line 18: V = ⟨Q, π⟩."""
    cdef Lanes value = splat(0)
    cdef Py_ssize_t a
    for a in range(n_actions):
        value = value + load(policy + a * LANES) * load(q + a * LANES)
    return value
