"""The policy at states that have no row, in closed form.

Such a state has no data, so Q = min(r + lift, H − h), where the lift is β/√λ, or infinite under
the optimistic prior. Its policy therefore depends on the past rewards alone:

- where the lift reaches the ceiling, its actions tie whatever the reward;
- while the reward stays the same, the policy is k repetitions of one improvement;
- before the reward changes, `settle` folds those repetitions into a backlog of scores. Steps
  that no ceiling touches share one backlog, since a constant added to Q changes no policy.
"""

import math
from typing import NamedTuple

import numpy as np

from .._models.rewards import Reward, reward_at
from .._models.spec import Spec, is_available, mask_of
from .._support import memory
from .._support.stored import stored
from .._support.types import Booleans, Floats, Integers
from ..kernels._jit import compiled, outlined
from ..kernels._lanes import LANES, load, store
from ..kernels._tiles import tiles_for
from .improvement import Tile, normalise, repeat
from .table import EPISODES, Table, scaled

_TIED = -1
_SCORES, _POLICY, _Q, _GAP = range(4)


@stored("unvisited")
class Unvisited(NamedTuple):
    lift: float
    n_states: int
    mask: Booleans
    backlog_of: Integers  # (H,) which backlog serves each step, or _TIED
    scores: Floats  # (backlogs, tiles of all states, A, 8); no backlogs until the reward changes
    gaps: Floats  # (backlogs, tiles, 8)
    settled: Integers  # (tiles,) the episodes that the backlogs include
    memo: Floats  # (H, 4, A, 8) the tile last worked out at each step
    memo_keys: Integers  # (H, 2) its number, and the episode

    @classmethod
    def of(cls, spec: Spec, lift: float) -> "Unvisited":
        horizon, n_actions = spec.horizon, spec.n_actions
        return cls(
            lift,
            spec.n_states,
            mask_of(spec),
            _share_backlogs(horizon, lift, stepwise=False),
            np.zeros((0, 0, n_actions, LANES)),
            np.zeros((0, 0, LANES)),
            np.zeros(0, np.int64),
            memory.zeros((horizon, 4, n_actions, LANES)),
            np.full((horizon, 2), -1),
        )

    def all_tied(self) -> "Unvisited":
        """For observed rewards, which are alike at all untried pairs."""
        return self._replace(backlog_of=np.full_like(self.backlog_of, _TIED))

    def with_backlogs(self, stepwise: bool) -> "Unvisited":
        """Ready for rewards that change. `stepwise`: some reward so far has differed by step."""
        backlog_of = _share_backlogs(len(self.backlog_of), self.lift, stepwise)
        count, tiles = int(backlog_of.max()) + 1, tiles_for(self.n_states)
        if count <= len(self.scores):
            return self
        shape = count, tiles, *self.scores.shape[2:]
        advice = "The optimistic prior needs no such table."
        memory.require(math.prod(shape), "Changing rewards at the unvisited states", advice)
        scores, gaps = memory.zeros(shape), memory.zeros((count, tiles, LANES))
        if not len(self.scores):
            settled = np.zeros(tiles, np.int64)
            return self._replace(backlog_of=backlog_of, scores=scores, gaps=gaps, settled=settled)
        for old, new in zip(self.backlog_of, backlog_of, strict=True):
            if new != _TIED:
                scores[new], gaps[new] = self.scores[old], self.gaps[old]
        return self._replace(backlog_of=backlog_of, scores=scores, gaps=gaps)


def _share_backlogs(horizon: int, lift: float, stepwise: bool) -> Integers:
    headroom = np.arange(horizon, 0, -1) - lift
    if stepwise:
        return np.where(headroom > 0, np.arange(horizon), _TIED)
    return np.where(headroom > 0, np.cumsum(np.append(0, headroom[1:] < 1)), _TIED)


@compiled
def _memo(unvisited: Unvisited, h: int) -> Tile:
    memo = unvisited.memo[h]
    return Tile(memo[_SCORES], memo[_POLICY], memo[_GAP, 0])


@outlined
def _work_out(unvisited: Unvisited, table: Table, reward: Reward, h: int, number: int) -> None:
    """Write the current scores, Δ and policy of a tile of states to the step's memo."""
    tile, q, backlog = _memo(unvisited, h), unvisited.memo[h, _Q], unvisited.backlog_of[h]
    headroom = len(unvisited.memo) - h - unvisited.lift
    rounds = 0 if backlog == _TIED else table.clock[EPISODES]
    behind = rounds > 0 and len(unvisited.scores) > 0
    for a in range(len(q)):
        store(tile.scores, a, 0.0)
        if behind:
            store(tile.scores, a, load(unvisited.scores[backlog, number], a))
    store(tile.gap, 0, 0.0)
    if behind:
        store(tile.gap, 0, load(unvisited.gaps[backlog], number))
        rounds -= unvisited.settled[number]
    for lane in range(LANES):
        state = min(number * LANES + lane, unvisited.n_states - 1)
        for a in range(len(q)):
            if not is_available(unvisited.mask, state, a):
                tile.scores[a, lane] = -math.inf
            if rounds:
                q[a, lane] = min(scaled(table, reward_at(reward, h, state, a)), headroom)
    if rounds:
        repeat(table.rule, tile, q, rounds)
    normalise(table.rule, tile)


@compiled
def policy_tile(unvisited: Unvisited, table: Table, reward: Reward, h: int, state: int) -> Tile:
    """A tile whose lane `state % 8` is that state's. `reward` is the latest that was learned."""
    number, episode = state // LANES, table.clock[EPISODES]
    if unvisited.backlog_of[h] == _TIED and len(unvisited.mask) == 0:
        number = episode = 0  # all such tiles are alike
    if unvisited.memo_keys[h, 0] != number or unvisited.memo_keys[h, 1] != episode:
        _work_out(unvisited, table, reward, h, number)
        unvisited.memo_keys[h, 0], unvisited.memo_keys[h, 1] = number, episode
    return _memo(unvisited, h)


@compiled
def settle(unvisited: Unvisited, table: Table, reward: Reward, first: int, stop: int) -> None:
    """Fold the episodes played under `reward` into the backlogs of a range of tiles."""
    for number in range(first, min(stop, len(unvisited.settled))):
        done = _TIED
        for h in range(len(unvisited.backlog_of)):
            backlog = unvisited.backlog_of[h]
            if backlog > done:
                _work_out(unvisited, table, reward, h, number)
                tile, done, unvisited.memo_keys[h, 0] = _memo(unvisited, h), backlog, -1
                store(unvisited.gaps[backlog], number, load(tile.gap, 0))
                for a in range(len(tile.scores)):
                    store(unvisited.scores[backlog, number], a, load(tile.scores, a))
        unvisited.settled[number] = table.clock[EPISODES]
