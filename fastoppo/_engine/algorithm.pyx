"""Algorithm 1 (Cai, Yang, Jin and Wang, 2020) from top to bottom, with the paper's line numbers.

Every agent on a flat model runs this loop. Algorithm 2 differs only in its evaluator. The default
schedules call the same steps in another order: they fit first, and sweep less often.
"""

from libc.math cimport INFINITY

from fastoppo._engine.evaluators.evaluator cimport ALL
from fastoppo._engine.tables.table cimport tile_at
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    if_above,
    load,
    maximum,
    minimum,
    splat,
    store,
    vectorised,
)


cdef class Algorithm:
    cdef void learn(self, Episode episode) noexcept nogil:
        """π^k has played episode k, and r^k is known (lines 7 to 9). This leaves π^(k+1)."""
        self.sweep(1)  # on the data from before episode k
        if not self.evaluator.failed:
            self.fit(episode)

    cdef void sweep(self, double weight) noexcept nogil:
        self.begin_sweep()
        self.backward_pass(weight)
        self.end_sweep()

    cdef void backward_pass(self, double weight) noexcept nogil:
        """Line 10's V_(H+1) = 0 is the table's last layer. Without a horizon that is V so far."""
        cdef Py_ssize_t h
        self.table.read_from_a_copy(True)
        # Line 11: for h = H, …, 1.
        for h in range(self.table.depth - 1, -1, -1):
            if self.must_stop():
                break
            self.evaluator.prepare(h)
            # Lines 14 to 18: `back_up`, below, on each chunk of states.
            self.back_up_step(h, weight)
        self.table.read_from_a_copy(False)

    cdef void fit(self, Episode episode) noexcept nogil:
        cdef Py_ssize_t t
        for t in range(episode.length):
            episode.leverage[t] = 0
            if self.evaluator.can_fit(episode, t):
                # Lines 12 and 13: one more term in Λ_h = Σ φφᵀ + λI and w_h = Λ_h⁻¹ Σ φ·V_(h+1).
                episode.leverage[t] = self.evaluator.fit(episode, t, self.scratch)
        self.rule.distrust(self.evaluator.end_episode(episode))

    cdef bint begin_update(self) noexcept nogil:
        """A user's α and β are asked before anything changes. Other code of theirs runs amid the
        sweep, which must then be ready to be undone. Returns False on an error."""
        if self.evaluator.may_fail:
            self.table.remember()
        self.rule.begin_episode(self.evaluator)
        self.evaluator.begin_episode()
        return not self.evaluator.failed

    cdef void begin_sweep(self) noexcept nogil:
        self.rewards.begin_sweep()
        self.evaluator.begin_sweep()

    cdef void end_sweep(self) noexcept nogil:
        self.rewards.end_sweep()
        self.rule.end_sweep()

    cdef void back_up_step(self, Py_ssize_t h, double weight) noexcept nogil:
        pass

    cdef bint must_stop(self) noexcept nogil:
        return False


cdef void back_up(Algorithm self, Chunk* chunk, Tiles* rows) noexcept nogil:
    """The body of the loop, on some states, while they are in the cache."""
    cdef Py_ssize_t n = (chunk.stop - chunk.first) * self.table.n_actions
    # Line 14: φ(x, a) = Σ ψ(x, a, x')·V_(h+1)(x'), and the estimate φᵀw_h of P·V.
    # Line 15: Γ(x, a) = β·sqrt(φᵀΛ_h⁻¹φ).
    self.evaluator.estimate(chunk)
    # Line 16: Q̄ = r + φᵀw_h + Γ. Line 17: Q = min(Q̄, H − h + 1)⁺.
    _optimistic_q(
        self.table, chunk.h, chunk.rewards, self.rewards.untried, chunk.mean, chunk.bonus, rows.q, n
    )
    _pass_on(self.table, chunk, rows)
    # Line 18: V_h(x) = ⟨Q(x, ·), π^k(· | x)⟩. Line 6 of episode k + 1: π^(k+1) ∝ π^k·exp(α·Q).
    self.rule.improve(rows)


cdef inline void _pass_on(Table table, const Chunk* chunk, Tiles* rows) noexcept nogil:
    """Give the rule the evaluator's slack, and record the bonus if diagnostics need it."""
    cdef Py_ssize_t i
    rows.slack = chunk.slack
    if table.bonus.layers:
        for i in range((chunk.stop - chunk.first) * table.n_actions * LANES):
            if chunk.lane == ALL or chunk.lane == i % LANES:
                tile_at(table.bonus, chunk.h, chunk.first)[i] = chunk.bonus[i]


cdef void optimistic_q(
    Table table, Py_ssize_t h, const double* rewards, double untried, const double* mean,
    const double* bonus, double* q, Py_ssize_t n,
) noexcept nogil:
    _optimistic_q(table, h, rewards, untried, mean, bonus, q, n)


cdef vectorised _optimistic_q(
    Table table, Py_ssize_t h, const double* rewards, double untried, const double* mean,
    const double* bonus, double* q, Py_ssize_t n,
) noexcept nogil:
    """Lines 16 and 17, on n vectors: Q = r + P̂V + Γ, clipped to the returns that are possible."""
    cdef double pay = table.pay[h], carry = table.carry
    cdef Lanes value, floor = splat(table.floors[h]), ceiling = splat(table.ceilings[h])
    cdef Py_ssize_t i
    for i in range(n):
        value = load(rewards + i * LANES)
        value = pay * if_above(value, splat(-INFINITY), value, splat(untried))
        value = value + carry * load(mean + i * LANES) + carry * load(bonus + i * LANES)
        store(q + i * LANES, maximum(minimum(value, ceiling), floor))
