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

from fastoppo._agents.rules.rule cimport NOTES
from fastoppo._models.sequence cimport reward_at
from fastoppo._native.arrays cimport doubles, integers
from fastoppo._native.lanes cimport LANES

from fastoppo._support import checks, memory, stored

cdef enum:
    _TIED = -1


cdef void read_reward(
    RewardSequence rewards, Py_ssize_t h, Py_ssize_t state, double* out
) noexcept nogil:
    cdef Py_ssize_t a
    if rewards.varied and rewards.episodes:
        rewards.read_sum(h, state, (1 - rewards.hint) / rewards.episodes, out, LANES)
        for a in range(rewards.n_actions if rewards.hint else 0):
            out[a * LANES] += rewards.hint * reward_at(rewards, h, state, a)
    else:
        for a in range(rewards.n_actions):
            out[a * LANES] = reward_at(rewards, h, state, a)


cdef Tiles tile_in(double* scratch, Py_ssize_t n_actions) noexcept nogil:
    """The first number of `scratch` is left for `work_out` to remember the tile by."""
    cdef Py_ssize_t size = n_actions * LANES
    cdef Tiles tile
    tile.count, tile.n_actions, tile.barred_stride, tile.weight, tile.fade = 1, n_actions, 0, 1, 1
    tile.bonus, tile.maturity, tile.ceiling = NULL, 0, 0
    tile.scores = scratch + LANES
    tile.gaps = tile.scores + size
    tile.policy = tile.gaps + LANES
    tile.q, tile.barred = tile.policy + size, tile.policy + 2 * size
    tile.values = tile.policy + 3 * size
    tile.notes = tile.values + LANES
    return tile


cdef class Unvisited:
    def __init__(self, Evaluator evaluator, Rule rule, RewardSequence rewards):
        self.table, self.evaluator = evaluator.table, evaluator
        self.rule, self.rewards = rule, rewards
        self.scratch_size = (4 * self.table.n_actions + 3 + NOTES) * LANES
        self.n_tiles, self.blind = (self.table.n_states + LANES - 1) // LANES, True
        self._backlog_of = self._share_backlogs(False)
        self.backlog_of = integers(self._backlog_of)

    def _share_backlogs(self, bint stepwise):
        cdef Table table = self.table
        headroom = np.arange(table.horizon, 0, -1) - self.evaluator.lift / (table.high - table.low)
        if stepwise:
            numbers = np.arange(table.horizon)
        else:
            numbers = np.cumsum(np.append(0, headroom[1:] < 1))
        needed = self.rule.keeps_scores and not table.complete
        return np.where((headroom > 0) & needed, numbers, _TIED).astype(np.int64)

    def expect(self, bint stepwise, bint changing):
        """Make the room that the coming rewards need."""
        if (changing and not self.n_backlogs or self.n_backlogs and stepwise > self.stepwise) and (
            self.backlog_of[0] != _TIED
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

    cdef void q(self, Py_ssize_t h, Py_ssize_t state, double* out) noexcept nogil:
        """Write a state's Q, LANES apart."""
        cdef Py_ssize_t a
        cdef double reward, ahead = self.evaluator.untried(h)
        if not self.blind:
            read_reward(self.rewards, h, state, out)
        for a in range(self.table.n_actions):
            reward = self.table.high if self.blind else out[a * LANES]
            out[a * LANES] = min(reward + ahead, self.table.ceilings[h])

    cdef Py_ssize_t work_out(
        self, Py_ssize_t h, Py_ssize_t state, Tiles* tile, double* scratch
    ) noexcept nogil:
        """Make a tile in `scratch` with the state's Q, V and policy, and return the state's lane.

        Where neighbours are worked out together, `scratch[0]` is their tile's number.
        """
        cdef Py_ssize_t i, number = state // LANES, size = self.table.n_actions * LANES
        cdef bint tied = self.blind or self.backlog_of[h] == _TIED
        cdef int64_t rounds = 0 if tied else self.table.episodes
        tile[0] = tile_in(scratch, self.table.n_actions)
        if rounds and scratch[0] == number:
            return state % LANES
        memset(tile.scores, 0, (4 * size + LANES) * sizeof(double))
        scratch[0] = number if rounds else -1
        for i in range(LANES if rounds else 1):
            _describe(
                self,
                h,
                min(number * LANES + i, self.table.n_states - 1) if rounds else state,
                tile,
                i,
            )
        if not self.rule.keeps_scores:
            self.rule.improve(tile)
            return 0
        if rounds and self.n_backlogs:
            memcpy(tile.scores, _backlog(self, h, number), (size + LANES) * sizeof(double))
            rounds -= self.settled[number]
        for i in range(size):
            tile.scores[i] += tile.barred[i]
        self.rule.repeat(tile, rounds)
        return state % LANES if scratch[0] == number else 0

    cdef void settle(self, Py_ssize_t first, Py_ssize_t stop, double* scratch) noexcept nogil:
        """Fold the episodes played under the latest reward into the backlogs of some tiles."""
        cdef Py_ssize_t number, h, done
        cdef Tiles tile
        for number in range(first, stop if self.n_backlogs else 0):
            done = _TIED
            for h in range(self.table.horizon if self.settled[number] < self.table.episodes else 0):
                if self.backlog_of[h] > done:
                    scratch[0], done = -1, self.backlog_of[h]
                    self.work_out(h, number * LANES, &tile, scratch)
                    memcpy(
                        _backlog(self, h, number),
                        tile.scores,
                        (tile.n_actions + 1) * LANES * sizeof(double),
                    )
            self.settled[number] = self.table.episodes

    def state(self):
        state = {"blind": self.blind, "stepwise": self.stepwise, "backlogs": None}
        if self.n_backlogs:
            n_states, width = self.table.n_states, self.table.n_actions + 1
            shape = self.n_backlogs, n_states, width

            def layers():
                for layer in self._backlogs:
                    yield layer.swapaxes(1, 2).reshape(1, -1, width)[:, :n_states]

            state["backlogs"] = stored.Pieces(shape, np.float64, layers)
            state["backlog_of"] = self._backlog_of
            state["settled"] = np.repeat(self._settled, LANES)[:n_states]
        return state

    def restore(self, state):
        self.blind = checks.flag("blind", state["blind"]) or self.rewards.tables is None
        self.expect(checks.flag("stepwise", state["stepwise"]), state["backlogs"] is not None)
        if not self.n_backlogs:
            return
        n_states, width = self.table.n_states, self.table.n_actions + 1
        rows = stored.floats(state, "backlogs", None, n_states, width, low=-np.inf)
        saved = stored.integers(
            state, "backlog_of", self.table.horizon, low=_TIED, high=len(rows) - 1
        )
        settled = stored.integers(state, "settled", n_states, high=self.table.episodes)
        self._settled[:] = settled[::LANES]
        for old, new in set(zip(saved.tolist(), self._backlog_of.tolist())):
            for lane in range(0 if _TIED in (old, new) else LANES):
                part = rows[old, lane::LANES]
                self._backlogs[new, : len(part), :, lane] = part


cdef inline void _describe(
    Unvisited self, Py_ssize_t h, Py_ssize_t state, Tiles* tile, Py_ssize_t lane
) noexcept nogil:
    self.q(h, state, <double*>tile.q + lane)
    self.table.bar(state, <double*>tile.barred + lane)


cdef inline double* _backlog(Unvisited self, Py_ssize_t h, Py_ssize_t number) noexcept nogil:
    cdef Py_ssize_t tile = self.backlog_of[h] * self.n_tiles + number
    return self.backlogs + tile * (self.table.n_actions + 1) * LANES
