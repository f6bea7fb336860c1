"""The policy at states that have no row, in closed form.

Such a state has no data, so its Q is the reward plus a constant, up to the ceiling. A rule without
scores needs only that. For one with scores, the policy depends on the past rewards alone:

- where the constant reaches the ceiling, the actions tie whatever the reward;
- while the reward stays the same, the policy is k repetitions of one improvement;
- before the reward changes, `settle` folds those repetitions into a backlog of scores. Steps
  that no ceiling touches share one backlog, since a constant added to Q changes no policy.
"""

import numpy as np

from libc.string cimport memcpy, memset

from fastoppo._engine.rules.rule cimport Tiles, spare_size, spare_tile
from fastoppo._solvers.induction cimport NO_TILE, fresh
from fastoppo._native.arrays cimport doubles, integers
from fastoppo._native.lanes cimport LANES

from fastoppo._support import checks, memory, stored

cdef enum:
    _TIED = -1


cdef class Unvisited(Listener):
    def __init__(self, BaseEvaluator evaluator, Rule rule, Rewards rewards):
        self.table, self.evaluator = evaluator.table, evaluator
        self.rule, self.rewards = rule, rewards
        self.n_tiles = (self.table.n_states + LANES - 1) // LANES
        self._backlog_of = self._share_backlogs(False)
        self._scratch = memory.zeros((spare_size(self.table.n_actions),))
        self.backlog_of, self.scratch = integers(self._backlog_of), doubles(self._scratch)

    def _share_backlogs(self, bint stepwise):
        cdef Table table = self.table
        floors, ceilings, pay = table._bounds[:, :-1]
        headroom = ceilings - floors - table.carry * self.evaluator.untried_bonuses()
        is_clipped = headroom < table.high - table.low
        if stepwise or pay[-1] != 1:
            numbers = np.arange(table.depth)
        else:
            numbers = np.cumsum(np.append(0, is_clipped[1:] | is_clipped[:-1]))
        needed = table.scores.layers > 0 and not table.complete
        return np.where((headroom > 0) & needed, numbers, _TIED).astype(np.int64)

    def expect_first(self, table):
        self.evaluator.expect_rewards(table)

    def expect(self, bint stepwise, bint changing):
        if changing:
            self.rule.expect_changes()
        if (changing and not self.n_backlogs or self.n_backlogs and stepwise > self.stepwise) and (
            self._backlog_of.max() != _TIED
        ):
            self._allocate(stepwise or self.stepwise)
        self.stepwise |= stepwise

    def _allocate(self, bint stepwise):
        backlog_of = self._share_backlogs(stepwise)
        shape = int(backlog_of.max()) + 1, self.n_tiles, self.table.n_actions + 1, LANES
        advice = "The optimistic prior needs no such table."
        memory.require(
            np.prod(shape, dtype=float), "Changing rewards at the unvisited states", advice
        )
        backlogs, settled = memory.zeros(shape), np.zeros(self.n_tiles, np.int64)
        if self.n_backlogs:
            settled = self._settled
            for old, new in zip(self._backlog_of, backlog_of):
                if new != _TIED:
                    backlogs[new] = self._backlogs[old]
        self._backlog_of, self._backlogs, self._settled = backlog_of, backlogs, settled
        self.backlog_of, self.backlogs = integers(backlog_of), doubles(backlogs)
        self.settled, self.n_backlogs = integers(settled), len(backlogs)

    cdef Py_ssize_t work_out(self, Py_ssize_t h, Py_ssize_t state, Workspace* space) noexcept nogil:
        cdef Py_ssize_t i, number = state // LANES, size = self.table.n_actions * LANES
        cdef Tiles tile = spare_tile(space.numbers, self.table.n_actions)
        cdef int64_t rounds = 0 if self.backlog_of[h] == _TIED else self.table.episodes
        if rounds and space.tile == number:
            return state % LANES
        memset(space.numbers, 0, (4 * size + LANES) * sizeof(double))
        if not _describe(self, h, state, &tile, 0):
            rounds = 0
        space.tile = number if rounds else NO_TILE
        if rounds:  # the repetitions cost so much that neighbours are worked out together
            for i in range(LANES):
                _describe(self, h, min(number * LANES + i, self.table.n_states - 1), &tile, i)
            if self.n_backlogs:
                memcpy(tile.scores, _backlog(self, h, number), (size + LANES) * sizeof(double))
                rounds -= self.settled[number]
        for i in range(size):
            tile.scores[i] += tile.log_mask[i]
        self.rule.repeat(&tile, rounds)
        return 0 if space.tile == NO_TILE else state % LANES

    cdef void settle(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t number, h, done
        cdef size_t n_bytes = (self.table.n_actions + 1) * LANES * sizeof(double)
        cdef Workspace space
        if not self.n_backlogs:
            return
        for number in range(first // LANES, (stop + LANES - 1) // LANES):
            if self.settled[number] == self.table.episodes:
                continue
            done = _TIED
            for h in range(self.table.depth):
                if self.backlog_of[h] > done:
                    space, done = fresh(self.scratch), self.backlog_of[h]
                    self.work_out(h, number * LANES, &space)
                    memcpy(_backlog(self, h, number), self.scratch, n_bytes)
            self.settled[number] = self.table.episodes

    def state(self):
        state = {"stepwise": self.stepwise, "backlogs": None}
        if self.n_backlogs:
            n_states = self.table.n_states
            state["backlogs"] = stored.by_state(self._backlogs, n_states)
            state["backlog_of"] = self._backlog_of
            state["settled"] = np.repeat(self._settled, LANES)[:n_states]
        return state

    def restore(self, state):
        self.expect(checks.flag("stepwise", state["stepwise"]), state["backlogs"] is not None)
        if not self.n_backlogs:
            return
        n_states, width = self.table.n_states, self.table.n_actions + 1
        rows = stored.floats(state, "backlogs", None, n_states, width, low=-np.inf)
        saved = stored.integers(
            state, "backlog_of", self.table.depth, low=_TIED, high=len(rows) - 1
        )
        settled = stored.integers(state, "settled", n_states, high=self.table.episodes)
        self._settled[:] = settled[::LANES]
        for old, new in set(zip(saved.tolist(), self._backlog_of.tolist())):
            if _TIED not in (old, new):
                stored.into_tiles(self._backlogs[new], rows[old])


cdef inline bint _describe(
    Unvisited self, Py_ssize_t h, Py_ssize_t state, Tiles* tile, Py_ssize_t lane
) noexcept nogil:
    """Write a state's Q and mask into a lane. Returns whether its rewards are known."""
    cdef Py_ssize_t a
    cdef double* q = tile.q + lane
    cdef double reward, ahead = self.table.carry * self.evaluator.untried(h)
    cdef bint known = self.rewards.read(h, state, q)
    for a in range(self.table.n_actions):
        reward = q[a * LANES] if known else self.rewards.untried
        q[a * LANES] = min(self.table.pay[h] * reward + ahead, self.table.ceilings[h])
    self.table.write_mask(state, tile.log_mask + lane)
    return known


cdef inline double* _backlog(Unvisited self, Py_ssize_t h, Py_ssize_t number) noexcept nogil:
    cdef Py_ssize_t tile = self.backlog_of[h] * self.n_tiles + number
    return self.backlogs + tile * (self.table.n_actions + 1) * LANES
