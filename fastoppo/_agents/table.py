"""The policy and the action values at the states that have a row.

Algorithm 1 gives every state a row, and Algorithm 2 only those that it has visited. Slot s is lane
s % 8 of tile s // 8. Inside the agent, rewards are scaled to [0, 1] as in the paper.
"""

from typing import NamedTuple

import numpy as np

from .._models.rewards import Reward, layer, reward_at
from .._models.spec import Spec
from .._support import memory
from .._support.stored import stored
from .._support.types import Floats, Integers
from ..kernels._jit import compiled
from ..kernels._lanes import LANES
from ..kernels._tiles import tiles_for, to_tiles
from .improvement import Rule, Tile
from .index import Index, size

# The counters of `Table.clock`.
EPISODES, ALLOCATIONS = 0, 1
# The slot of the state that follows a terminal transition. `Table.values` starts with its tile.
ENDED = -LANES

_ARRAYS_OF_ROWS = "scores", "policy", "gaps", "q", "rewards", "tallies", "bonus"


@stored("table")
class Table(NamedTuple):
    rule: Rule
    low: float  # a user's reward is low + span·(the agent's)
    span: float
    clock: Integers
    fade: Floats  # (1,) what the next sweep scales the adaptive step's past by
    row_index: Index
    scores: Floats  # (H, tiles, A, 8)
    policy: Floats  # (H, tiles, A, 8): π^(k+1)
    gaps: Floats  # (H, tiles, 8)
    q: Floats  # (H, tiles, A, 8): Q^k
    values: Floats  # (H + 1, 8 + slots): V^k
    rewards: Floats  # (1 or H, tiles, A, 8): r^k
    tallies: Floats  # (0, 1 or H, tiles, 3, A, 8): moments of the rewards received, for `observe`
    bonus: Floats  # (0 or H, tiles, A, 8): Γ^k, for diagnostics

    @classmethod
    def empty(cls, spec: Spec, rule: Rule, index_layers: int) -> "Table":
        """A table with no capacity yet."""
        horizon, rows = spec.horizon, (0, spec.n_actions, LANES)
        low, high = spec.reward_range
        values = np.zeros((horizon + 1, LANES))
        values[:, 0] = -low / (high - low) * np.arange(horizon, -1, -1)  # zero reward from then on
        return cls(
            rule,
            low,
            high - low,
            np.zeros(2, np.int64),
            np.ones(1),
            Index.empty(index_layers),
            scores=np.zeros((horizon, *rows)),
            policy=np.zeros((horizon, *rows)),
            gaps=np.zeros((horizon, 0, LANES)),
            q=np.zeros((horizon, *rows)),
            values=values,
            rewards=np.zeros((index_layers, *rows)),
            tallies=np.zeros((0, 0, 3, *rows[1:])),
            bonus=np.zeros((0, *rows)),
        )

    @classmethod
    def complete(cls, spec: Spec, rule: Rule) -> "Table":
        """A table in which each state has a row, at the slot of its own number (line 1)."""
        table = cls.empty(spec, rule, 1).with_capacity(spec.n_states)
        table.row_index.states[0, : spec.n_states] = np.arange(spec.n_states)
        table.row_index.sizes[0] = spec.n_states
        table.policy[...] = 1 / spec.n_actions
        if spec.available is not None:
            allowed = to_tiles(~spec.available) == 0
            table.scores[...] = np.where(allowed, 0, -np.inf)
            table.policy[...] = allowed / allowed.sum(axis=1, keepdims=True)
        return table._replace(row_index=table.row_index.with_capacity(table.capacity))

    @property
    def capacity(self) -> int:
        return self.row_index.states.shape[1]

    def with_capacity(self, n_states: int) -> "Table":
        tiles, (horizon, _, n_actions, _) = tiles_for(n_states), self.q.shape
        memory.require(
            horizon * n_states * (3 * n_actions + 2),
            f"The policy and Q at {n_states:,} states and {horizon} steps",
            "CountOPPO with share_steps=False holds only the states visited at each step.",
        )
        arrays = {name: memory.enlarged(getattr(self, name), 1, tiles) for name in _ARRAYS_OF_ROWS}
        values = memory.enlarged(self.values, 1, LANES * (1 + tiles))
        index = self.row_index.with_capacity(LANES * tiles)
        return self._replace(row_index=index, values=values, **arrays)  # type: ignore[arg-type]

    def with_layers(self, name: str, layers: int) -> "Table":
        """The table with `layers` blank layers in one of its arrays, unless it has that many."""
        array = getattr(self, name)
        if len(array) == layers:
            return self
        return self._replace(**{name: memory.zeros((layers, *array.shape[1:]))})  # type: ignore[arg-type]

    def share_at_ceiling(self) -> float:
        """The share of the rows' available Q values that stand at their ceiling H − h."""
        horizon, at_ceiling, total = len(self.q), 0, 0
        for h, rows in enumerate(np.broadcast_to(self.row_index.sizes, horizon)):
            tiles = tiles_for(rows)
            counted = self.scores[h, :tiles] > -np.inf
            counted[-1:, :, (rows - 1) % LANES + 1 :] = False
            at_ceiling += int(np.count_nonzero(counted & (self.q[h, :tiles] >= horizon - h)))
            total += int(np.count_nonzero(counted))
        return at_ceiling / max(total, 1)


@compiled
def tile_at(table: Table, h: int, tile: int | slice) -> Tile:
    return Tile(table.scores[h, tile], table.policy[h, tile], table.gaps[h, tile])


@compiled
def in_use(table: Table, h: int) -> slice:
    """The columns of `table.values` that belong to states with a row at step h."""
    return slice(LANES, LANES + size(table.row_index, h))


@compiled
def scaled(table: Table, reward: float) -> float:
    return (reward - table.low) / table.span


@compiled
def copy_reward(table: Table, reward: Reward, h: int, slot: int, state: int) -> None:
    for a in range(table.rewards.shape[2]):
        value = scaled(table, reward_at(reward, h, state, a))
        table.rewards[h, slot // LANES, a, slot % LANES] = value


@compiled
def copy_rewards(table: Table, reward: Reward) -> None:
    """Read a new reward function at every row (line 8)."""
    index = table.row_index
    for h in range(len(table.rewards)):
        states = index.states[layer(index.states, h)]
        for slot in range(size(index, h)):
            copy_reward(table, reward, h, slot, states[slot])
