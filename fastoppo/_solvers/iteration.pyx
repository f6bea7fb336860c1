"""Values without a horizon: the fixed point of a policy's backup, or of the greedy one.

Each round backs up all states, which bounds the error: if that changes V by between `least` and
`most`, the fixed point lies between γ/(1 − γ) times each above the result (MacQueen's bounds). The
round then evaluates its policy roughly, as modified policy iteration does.

- While the chain mixes fast, by sweeps that threads share. In a regular model, these are greedy,
  and slow rounds are extrapolated.
- Once those stall, as in a maze, by BiCGSTAB on Gauss-Seidel sweeps in both directions. Such a
  sweep carries a value along a whole path, and solves a state that stays where it is in one step.
  The order of its states comes from the transitions, so their numbering plays no part in it.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from fastoppo._solvers.induction cimport (
    Induction,
    Policy,
    Step,
    Workspace,
    back_up,
    fresh,
    rewards_at,
)
from fastoppo._core.sequence cimport RewardSequence
from fastoppo._core.dynamics cimport Dynamics, Moves, Row, expect, outcomes
from fastoppo._native.arrays cimport data, dot, doubles
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    lane_of,
    load,
    maximum,
    minimum,
    splat,
    vectorised,
)
from fastoppo._native.pool cimport Task, parallel
from fastoppo._solvers.gauss_seidel cimport LEAD, prefetch_rows, settled

from fastoppo._solvers.value_iteration import Anderson
from fastoppo._solvers.graph import Predecessors
from fastoppo._support import memory, stored

cdef enum:
    _SWEEPS = 40  # of a round, at most
    _KRYLOV_ROUNDS = 200  # after these, only steps that are sure to converge
    _KRYLOV_VECTORS = 7
    _LONG_RUN = 200  # steps of BiCGSTAB, for each round so far
    _SHORT_RUN = 10  # likewise, while the policy changes
    _FIRST_ROUNDS = 2  # in which the policy changes too much to tell a stall
    _VECTOR_ROUNDS = 16  # of greedy sweeps by runs, which cost about as much as BiCGSTAB would
    # Nanoseconds of a sweep, from which on a round repays a call to NumPy.
    _NUMPY_CALL_COST = 10_000
    _MERGED = 8  # successors of a state that its actions are looked through for

cdef double _ROUGHLY = 0.1  # what a round's sweeps leave of the change that it starts with
cdef double _FINELY = 0.003  # likewise, for BiCGSTAB
cdef double _CLOSELY = 1e-6  # likewise, for a policy that is given
cdef double _STALLED = 0.3  # a round that leaves more than this has stalled
cdef double _GREEDY_STALLED = 0.9  # likewise, while the policy changes and little precision pays
cdef double _FEW_CHANGES = 0.003  # of action in a round, as a share of the states
cdef double _ROUNDING = 64 * DBL_EPSILON  # a change in V that may be no more than that


cdef struct Link:  # a state's row in the chain of a policy
    Py_ssize_t first, stop
    double reward


cdef struct LinkedRows:
    Link* links
    int32_t* successors
    double* weights  # γ times the probabilities


cdef struct Change:
    double least, most, size  # of the change in V; and the largest |V|


cdef class Iteration(Induction):
    """Each call starts from the values of the last, of a policy or of the optimum."""

    cdef double tolerance
    cdef bint holds_all_actions  # whether the chains have room for a random policy
    cdef readonly double error  # the bound on the latest values' error
    cdef readonly object estimate  # (S,) those values
    cdef object _arrays, _chains, _outward, _anderson, _earlier_actions
    cdef const int32_t* outward  # the states, breadth-first from the best; NULL until it is needed
    cdef int32_t* order  # (2, S): each state after its likeliest successor in the chain; and marks
    cdef LinkedRows chain, ordered  # the second is a copy, renumbered by `order`
    cdef Py_ssize_t* firsts  # where each chunk's part of the chain starts
    cdef double* work  # (1 + _KRYLOV_VECTORS, S), of which the first is `estimate`
    cdef Change* changes  # of each chunk

    def __init__(self, Dynamics dynamics, double tolerance):
        Induction.__init__(self, dynamics, True, dynamics.discount)
        n, chunks = dynamics.n_states, (dynamics.n_states - 1) // self.sweep.chunk + 1
        memory.require(9 * n, "Policy iteration")
        work, order = np.empty((1 + _KRYLOV_VECTORS, n)), np.empty((2, n), np.int32)
        self._arrays = [work, order, changes := np.empty((chunks, 3))]
        self.work, self.changes = doubles(work), <Change*>data(changes)
        self.order, self.estimate, self.tolerance = <int32_t*>data(order), work[0], tolerance
        self._reserve_chains(False)

    def _reserve_chains(self, bint random):
        """Room for one action at each state, or for all if the policy is random."""
        n = self.dynamics.n_states
        sizes = self.dynamics.transitions.outcome_counts().reshape(n, -1)
        sizes = sizes.sum(axis=1) if random else sizes.max(axis=1)
        sizes = np.add.reduceat(sizes, np.arange(0, n, self.sweep.chunk), dtype=np.intp)
        firsts = np.append(0, sizes.cumsum()).astype(np.intp)
        memory.require(3 * firsts[-1] + 6 * n, "A policy's chain")
        links = np.empty((2, n, sizeof(Link)), np.uint8)
        successors, weights = np.empty((2, firsts[-1]), np.int32), np.empty((2, firsts[-1]))
        self._chains, self.holds_all_actions = (firsts, links, successors, weights), random
        self.firsts = <Py_ssize_t*>data(firsts)
        self.chain = _linked_rows(links[0], successors[0], weights[0])
        self.ordered = _linked_rows(links[1], successors[1], weights[1])

    def run_cost(self):
        return self.cost * min(_SWEEPS / 2, 1 / (1 - self.discount))

    def state(self):
        return self.values

    def restore(self, state, key):
        self.values[...] = stored.floats(state, key, *self.values.shape)

    def _search_outward(self):
        best_first = np.argsort(-self.estimate, kind="stable")
        self._outward, _ = Predecessors(self.dynamics).search(best_first, None, True)
        self.outward = <int32_t*>data(self._outward)

    def _extrapolate(self, bint goes_on):
        """While the policy still changes, the rounds are too far from linear for that."""
        if goes_on and np.mean(self.actions != self._earlier_actions) < _FEW_CHANGES:
            self.values[1] = self._anderson.extrapolate(self.values[1])
        else:
            self._anderson = Anderson(self.values[1])
        self._earlier_actions = self.actions.copy()

    cdef double value(self, Policy policy, RewardSequence rewards, bint summed) except? -1 nogil:
        cdef Py_ssize_t i, rounds = 0, mixed = -1, n = self.dynamics.n_states
        cdef double* v = self.rows + (policy is None) * n
        cdef double reach = self.discount / (1 - self.discount), enough
        cdef double tolerance = self.tolerance * (rewards.episodes if summed else 1)
        cdef bint stalled = False
        cdef double span, before = INFINITY  # of a round's change, and of the last round's
        cdef Change change
        cdef Step step
        if policy is not None and not (self.holds_all_actions or policy.listed(0)):
            with gil:
                self._reserve_chains(True)
        step.induction, step.rewards, step.summed = <void*>self, <void*>rewards, summed
        step.policy = NULL if policy is None else <void*>policy
        step.h, step.first, step.stop, step.ahead, step.values = 0, 0, n, v, self.work
        while True:
            _run(self, _improve, &step, self.cost, &change)
            enough = max(2 * tolerance / max(reach, DBL_EPSILON), _ROUNDING * change.size)
            span = change.most - change.least
            if not span > enough:
                break
            memcpy(v, self.work, n * sizeof(double))
            rounds += 1
            if stalled:
                _link_all(self, step)
                _prepare_chain(self, policy is not None)
                if rounds < _KRYLOV_ROUNDS:
                    _solve_chain(self, v, rounds, policy is not None)
                _relax(self, step, v)
                continue
            _sweep(self, step, v, span, enough, &change)
            if policy is not None:
                stalled = change.most - change.least > _STALLED * span
            elif rounds > (_VECTOR_ROUNDS if self.sweep.regular else _FIRST_ROUNDS):
                stalled = span > _GREEDY_STALLED * before
            before = span
            if not stalled and _is_slow(self, step, span, change):
                with gil:
                    self._extrapolate(rounds == mixed + 1)
                mixed = rounds
            if stalled:
                if policy is not None:
                    _prepare_chain(self, True)
                elif self.outward == NULL:
                    with gil:
                        self._search_outward()
                for i in range(n):  # from the lower bound, sweeps can only raise V
                    v[i] += reach * change.least
                _relax(self, step, v)
        for i in range(n):
            self.work[i] += reach * (change.least + change.most) / 2
        self.error = reach * ((change.most - change.least) / 2 + 2 * DBL_EPSILON * change.size)
        return expect(self.dynamics.beginnings, self.work)


cdef LinkedRows _linked_rows(links, successors, weights):
    return LinkedRows(<Link*>data(links), <int32_t*>data(successors), doubles(weights))


cdef inline bint _is_slow(Iteration self, Step step, double span, Change change) noexcept nogil:
    """Whether a round of greedy sweeps has left so much of its change that extrapolating pays."""
    cdef bint greedy = not step.policy and self.sweep.regular
    return greedy and self.cost > _NUMPY_CALL_COST and change.most - change.least > _ROUGHLY * span


cdef int _run(Iteration self, Task task, Step* step, double cost, Change* change) except -1 nogil:
    """One pass over the chunks. Unless `change` is NULL, the task notes theirs."""
    cdef Py_ssize_t i
    parallel(task, step, self.sweep.chunks, self.workers, cost)
    if change:
        change[0] = self.changes[0]
        for i in range(1, self.sweep.chunks):
            change.least = min(change.least, self.changes[i].least)
            change.most = max(change.most, self.changes[i].most)
            change.size = max(change.size, self.changes[i].size)
    return self.check_signals(cost)


cdef vectorised _note_change(Iteration self, Step step, Py_ssize_t chunk) noexcept nogil:
    cdef Py_ssize_t i, state = chunk * self.sweep.chunk
    cdef Py_ssize_t stop = min(state + self.sweep.chunk, step.stop)
    cdef Lanes new, least = splat(INFINITY), most = splat(-INFINITY), size = splat(0)
    cdef Lanes difference
    while state < stop:
        if state + LANES <= stop:
            new = load(step.values + state)
            difference, state = new - load(step.ahead + state), state + LANES
        else:
            new = splat(step.values[state])
            difference, state = new - step.ahead[state], state + 1
        least, most = minimum(difference, least), maximum(difference, most)
        size = maximum(maximum(new, 0.0 - new), size)
    cdef Change change = Change(INFINITY, -INFINITY, 0)
    for i in range(LANES):
        change = Change(
            min(change.least, lane_of(least, i)), max(change.most, lane_of(most, i)),
            max(change.size, lane_of(size, i)),
        )
    self.changes[chunk] = change


cdef void _improve(void* job, Py_ssize_t chunk, int worker) noexcept nogil:
    back_up(job, chunk, worker)
    _note_change(<Iteration>(<Step*>job).induction, (<Step*>job)[0], chunk)


cdef inline int _link_all(Iteration self, Step step) except -1 nogil:
    return _run(self, _link_chunk, &step, self.cost, NULL)


cdef void _link_chunk(void* job, Py_ssize_t chunk, int worker) noexcept nogil:
    _link(<Iteration>(<Step*>job).induction, (<Step*>job)[0], chunk, worker)


cdef inline void _link(Iteration self, Step step, Py_ssize_t chunk, int worker) noexcept nogil:
    """Copy the rows that the policy plays next to each other, which is faster to sweep."""
    cdef Py_ssize_t state, a, i, known, place, at = self.firsts[chunk]
    cdef Py_ssize_t n_actions = self.dynamics.n_actions
    cdef double* buffer = self.scratch + worker * self.scratch_size
    cdef Workspace space = fresh(buffer + n_actions)
    cdef const double* probabilities = NULL
    cdef const double* reward
    cdef double probability
    cdef int32_t successor
    cdef Link* link
    cdef Row row
    for state in range(chunk * self.sweep.chunk, min((chunk + 1) * self.sweep.chunk, step.stop)):
        reward = rewards_at(<RewardSequence>step.rewards, step.summed, 0, state, buffer)
        if step.policy:
            probabilities = (<Policy>step.policy).at(0, state, &space)
        link = self.chain.links + state
        link.first, link.reward = at, 0
        for a in range(
            0 if probabilities else self.choices[state],
            n_actions if probabilities else self.choices[state] + 1
        ):
            probability = probabilities[a * (<Policy>step.policy).stride] if probabilities else 1
            if probability:
                row = outcomes(self.dynamics.moves, state * n_actions + a)
                link.reward += probability * reward[a]
                known = min(at, link.first + _MERGED)
                for i in range(row.n):
                    place, successor = link.first, <int32_t>(row.base + row.successors[i])
                    while place < known and self.chain.successors[place] != successor:
                        place += 1
                    if place == known:
                        place, at = at, at + 1
                        self.chain.successors[place], self.chain.weights[place] = successor, 0
                    self.chain.weights[place] += probability * self.discount * row.probabilities[i]
        link.stop = at


cdef inline Row _chain_row(LinkedRows chain, Py_ssize_t state) noexcept nogil:
    cdef Py_ssize_t first = chain.links[state].first, n = chain.links[state].stop - first
    return Row(n, 0, chain.successors + first, chain.weights + first, NULL)


cdef inline double _followed(LinkedRows chain, Py_ssize_t state, const double* v) noexcept nogil:
    return chain.links[state].reward + expect(_chain_row(chain, state), v)


cdef void _follow(void* job, Py_ssize_t chunk, int worker) noexcept nogil:
    _follow_chunk(<Iteration>(<Step*>job).induction, (<Step*>job)[0], chunk)


cdef inline void _follow_chunk(Iteration self, Step step, Py_ssize_t chunk) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(chunk * self.sweep.chunk, min((chunk + 1) * self.sweep.chunk, step.stop)):
        step.values[x] = _followed(self.chain, x, step.ahead)
    if step.ahead == self.work:  # the second sweep of two
        _note_change(self, step, chunk)


cdef int _sweep(
    Iteration self, Step step, double* v, double before, double enough, Change* change
) except -1 nogil:
    """Sweeps from `v` to the work and back, until little is left of the change `before`."""
    cdef Py_ssize_t _
    cdef bint greedy = not step.policy and self.sweep.regular
    cdef double cost = self.cost / self.dynamics.n_actions
    if not greedy:
        _link_all(self, step)
    for _ in range(_SWEEPS // 2):
        step.ahead, step.values = v, self.work
        _run(self, back_up if greedy else _follow, &step, cost, NULL)
        step.ahead, step.values = self.work, v
        _run(self, _improve if greedy else _follow, &step, cost, change)
        if change.most - change.least <= max(_ROUGHLY * before, enough / 2):
            break
    return 0


cdef void _prepare_chain(Iteration self, bint given) noexcept nogil:
    """Solve each row of the chain for its own state, so that it reads only others. Then order the
    states by following each one's likeliest successor, which leaves few that read a later one.

    A `given` policy may wander, and on a regular model the states' own order then reads memory
    best.
    """
    cdef Py_ssize_t state, i, first, done = 0, n = self.dynamics.n_states
    cdef int32_t* likeliest = self.order + n  # or −1, once the state has its place
    cdef double leaves, most
    cdef Link* link
    for state in range(n):
        link, leaves = self.chain.links + state, 1
        for i in range(link.first, link.stop):
            if self.chain.successors[i] == state:
                leaves, self.chain.weights[i] = leaves - self.chain.weights[i], 0
        if leaves < 1:
            link.reward /= leaves
            for i in range(link.first, link.stop):
                self.chain.weights[i] /= leaves
        most, likeliest[state] = 0, <int32_t>state
        if given and self.sweep.regular:
            continue
        for i in range(link.first, link.stop):
            if self.chain.weights[i] > most:
                most, likeliest[state] = self.chain.weights[i], self.chain.successors[i]
    for i in range(n):
        state, first = i if given else self.outward[i], done
        while likeliest[state] >= 0:
            self.order[done], done = <int32_t>state, done + 1
            likeliest[state], state = -1, likeliest[state]
        _reverse(self.order + first, done - first)


cdef inline void _reverse(int32_t* states, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n // 2):
        states[i], states[n - 1 - i] = states[n - 1 - i], states[i]


cdef inline Py_ssize_t _back_and_forth(
    const int32_t* order, Py_ssize_t i, Py_ssize_t n
) noexcept nogil:
    return order[n - 1 - i if i < n else i - n]


cdef int _relax(Iteration self, Step step, double* v) except -1 nogil:
    """A Gauss-Seidel sweep in each direction: a greedy one, unless there is a policy."""
    cdef Py_ssize_t i, a, state, n_actions = self.dynamics.n_actions
    cdef Moves moves = self.dynamics.moves
    cdef const double* reward
    cdef double best
    cdef Row row
    for i in range(2 * step.stop):
        state = _back_and_forth(
            <const int32_t*>self.order if step.policy else self.outward, i, step.stop
        )
        best = -INFINITY
        if step.policy:
            v[state] = _followed(self.chain, state, v)
            continue
        if i + 2 * LEAD < 2 * step.stop:
            prefetch_rows(
                moves, _back_and_forth(self.outward, i + LEAD, step.stop) * n_actions, n_actions,
                _back_and_forth(self.outward, i + 2 * LEAD, step.stop) * n_actions,
            )
        reward = rewards_at(<RewardSequence>step.rewards, step.summed, 0, state, self.scratch)
        for a in range(n_actions):
            if not self.dynamics.available or self.dynamics.available[state * n_actions + a]:
                row = outcomes(moves, state * n_actions + a)
                best = max(settled(row, state, reward[a], self.discount, v), best)
        v[state] = best
    return self.check_signals(2 * self.cost)


cdef void _renumber(Iteration self) noexcept nogil:
    """Copy the chain in its order, so that the many sweeps over it read memory in order too."""
    cdef Py_ssize_t i, j, at = 0, n = self.dynamics.n_states
    cdef int32_t* places = self.order + n
    cdef Link link
    for i in range(n):
        places[self.order[i]] = <int32_t>i
    for i in range(n):
        link = self.chain.links[self.order[i]]
        self.ordered.links[i] = Link(at, at + link.stop - link.first, link.reward)
        for j in range(link.first, link.stop):
            self.ordered.successors[at] = places[self.chain.successors[j]]
            self.ordered.weights[at], at = self.chain.weights[j], at + 1


cdef void _apply(Iteration self, const double* right, double* rough, double* out) noexcept nogil:
    """rough ← an estimate of (I − γP)⁻¹·right, by two sweeps from 0; out ← (I − γP)·rough."""
    cdef Py_ssize_t i, n = self.dynamics.n_states
    cdef LinkedRows chain = self.ordered
    memset(rough, 0, n * sizeof(double))
    for i in range(n - 1, -1, -1):
        rough[i] = right[i] + expect(_chain_row(chain, i), rough)
    for i in range(n):
        rough[i] = right[i] + expect(_chain_row(chain, i), rough)
    for i in range(n):
        out[i] = rough[i] - expect(_chain_row(chain, i), rough)


cdef int _solve_chain(Iteration self, double* v, Py_ssize_t rounds, bint final) except -1 nogil:
    """Preconditioned BiCGSTAB (van der Vorst, 1992) on (I − γP)·V = r. It keeps its best V.

    A restart loses much, so a `final` chain, which no later round changes, gets a long run.
    """
    cdef Py_ssize_t _, i, n = self.dynamics.n_states
    cdef double* x = self.work + n
    cdef double* residual = x + n
    cdef double* shadow = residual + n
    cdef double* direction = shadow + n
    cdef double* image = direction + n
    cdef double* rough = image + n
    cdef double* second_image = rough + n
    _renumber(self)
    for i in range(n):
        x[i] = v[self.order[i]]
    for i in range(n):
        residual[i] = shadow[i] = direction[i] = _followed(self.ordered, i, x) - x[i]
    cdef double rho = dot(residual, residual, n), best = rho
    cdef double share = _CLOSELY if final else _FINELY, goal = share * share * rho
    cdef double alpha, omega, beta, square
    for _ in range((_LONG_RUN if final else _SHORT_RUN) * rounds):
        _apply(self, direction, rough, image)
        alpha = rho / dot(shadow, image, n)
        _advance(x, residual, alpha, rough, image, n)
        _apply(self, residual, rough, second_image)
        omega = dot(second_image, residual, n) / (dot(second_image, second_image, n) + 1e-300)
        _advance(x, residual, omega, rough, second_image, n)
        square = dot(residual, residual, n)
        if square < best:
            best = square
            for i in range(n):
                v[self.order[i]] = x[i]
        if not square > goal:  # or NaN, after a breakdown
            break
        self.check_signals(2 * self.cost)
        beta, rho = alpha / (omega * rho), dot(shadow, residual, n)
        for i in range(n):
            direction[i] = residual[i] + beta * rho * (direction[i] - omega * image[i])
    return 0


cdef inline void _advance(
    double* x, double* residual, double size, const double* step, const double* image, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] += size * step[i]
        residual[i] -= size * image[i]
