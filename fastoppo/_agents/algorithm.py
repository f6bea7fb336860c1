"""One episode of OPPO, as Algorithms 1 and 2 have it. `act`, `update` and `run` all come here.

Line numbers are those of Algorithm 1. Steps count from 0, so Q at step h is at most H − h.
"""

from typing import Any, NamedTuple

from .._models.rewards import Reward, layer
from .._support.stored import stored
from .._support.types import Floats, Integers
from ..kernels._crew import Crew, claim, finish, post
from ..kernels._jit import compiled, outlined
from ..kernels._lanes import LANES, load, maximum, minimum, store
from .episode import Episode
from .evaluators import Chunk, estimate, fit, prepare
from .improvement import NOTES, VALUE_ITERATION, improve
from .index import ABSENT, add, find, size
from .observed import UNTRIED_REWARD, tally
from .table import ALLOCATIONS, ENDED, EPISODES, Table, copy_reward, tile_at
from .unvisited import Unvisited, policy_tile

# Small enough for the first-level cache, and large enough to be worth handing to a thread.
TILES_PER_CHUNK = 16
# Rows that keep a chunk's mean and bonus from lying a whole number of pages apart.
_STAGGER = 12


@stored("learner")
class Learner(NamedTuple):
    """All that an agent has learned."""

    table: Table
    unvisited: Unvisited
    evaluator: Any

    def scratch_rows(self) -> int:
        """A chunk's mean and bonus, then what the evaluator and the improvement use in turn."""
        shared = max(self.evaluator.scratch_rows(), NOTES * TILES_PER_CHUNK)
        return 2 * (TILES_PER_CHUNK * self.table.q.shape[2] + _STAGGER) + shared


@compiled
def policy_at(
    table: Table, unvisited: Unvisited, reward: Reward, h: int, state: int
) -> tuple[Floats, int]:
    """An (A, 8) tile of the policy, and the lane of it that is the state's."""
    slot = find(table.row_index, h, state)
    if slot == ABSENT:
        return policy_tile(unvisited, table, reward, h, state).policy, state % LANES
    return table.policy[h, slot // LANES], slot % LANES


@compiled
def sample_action(
    table: Table, unvisited: Unvisited, reward: Reward, h: int, state: int, uniform: float
) -> int:
    """Line 7."""
    policy, lane = policy_at(table, unvisited, reward, h, state)
    return pick(policy, lane, uniform)


@compiled
def pick(policy: Floats, lane: int, uniform: float) -> int:
    """The action at a quantile. Rounding never leads to one of probability zero."""
    action, below = 0, 0.0
    for a in range(len(policy)):
        action = a if (below <= uniform) & (policy[a, lane] > 0) else action
        below += policy[a, lane]
    return action


@compiled
def read_policy(
    table: Table, unvisited: Unvisited, reward: Reward, h: int, states: Integers, out: Floats
) -> None:
    for i in range(len(states)):
        policy, lane = policy_at(table, unvisited, reward, h, states[i])
        for a in range(len(policy)):
            out[i, a] = policy[a, lane]


@compiled
def learn(learner: Learner, episode: Episode, reward: Reward, crew: Crew) -> None:
    """Lines 10 to 18, and line 6 of the next episode.

    The episode is evaluated with the data from before it, and only then joins that data.
    Value iteration plans the next episode, so it takes the data first.
    """
    table = learner.table
    take_in(table, learner.unvisited, episode, reward)
    for phase in range(2):
        if (phase == 0) == (table.rule.kind == VALUE_ITERATION):
            scratch = crew.scratch[0]
            for h in range(len(episode.actions)):
                episode.leverage[h] = fit(learner.evaluator, table, episode, h, scratch)
        else:
            for h in range(len(table.q) - 1, -1, -1):
                sweep(learner, h, crew)
            table.fade[0] = 1
    table.clock[EPISODES] += 1


@compiled
def sweep(learner: Learner, h: int, crew: Crew) -> None:
    """Evaluate and improve step h: one pass over its rows, shared among the crew."""
    prepare(learner.evaluator, learner.table, h)
    chunks = -(-size(learner.table.row_index, h) // (TILES_PER_CHUNK * LANES))
    shared = len(crew.scratch) > 1 and chunks > 1
    if shared:
        post(crew.board, h, chunks)
    for turn in range(chunks + 1):
        number = claim(crew.board, 0)[1] if shared else turn
        if not 0 <= number < chunks:
            break
        _sweep_chunk(learner, h, number, crew.scratch[0])
        if shared:
            finish(crew.board)


@compiled
def serve(learner: Learner, crew: Crew, worker: int) -> None:
    """What a helper thread does until it is dismissed."""
    while True:
        h, number = claim(crew.board, worker)
        if number < 0:
            return
        _sweep_chunk(learner, h, number, crew.scratch[worker])
        finish(crew.board)


@compiled
def _sweep_chunk(learner: Learner, h: int, number: int, scratch: Floats) -> None:
    table, n_actions = learner.table, learner.table.q.shape[2]
    first, rows = number * TILES_PER_CHUNK, TILES_PER_CHUNK * n_actions + _STAGGER
    stop = min(first + TILES_PER_CHUNK, -(-size(table.row_index, h) // LANES))
    mean, bonus, rest = scratch[:rows], scratch[rows : 2 * rows], scratch[2 * rows :]
    chunk = Chunk(h, (first, stop), first * n_actions, stop * n_actions, mean, bonus, rest)
    estimate(learner.evaluator, table, chunk)
    back_up(table, chunk)


@compiled
def back_up(table: Table, chunk: Chunk) -> None:
    """From a chunk's estimates to its Q, its V and its next policy."""
    h = chunk.h
    optimistic_q(chunk, table.rewards[layer(table.rewards, h)], len(table.q) - h, table.q[h])
    if len(table.bonus):
        for bundle in range(chunk.first, chunk.stop):
            store(table.bonus[h], bundle, load(chunk.bonus, bundle - chunk.first))
    tiles = slice(*chunk.tiles)
    rows = tile_at(table, h, tiles)
    values = table.values[h, LANES * (1 + chunk.tiles[0]) :]
    improve(table.rule, table.fade[0], rows, table.q[h, tiles], values, chunk.scratch)


@compiled
def optimistic_q(chunk: Chunk, rewards: Floats, ceiling: int, q: Floats) -> None:
    """Lines 16 and 17: Q = r + P̂V + Γ, clipped to [0, H − h]."""
    for bundle in range(chunk.first, chunk.stop):
        row = bundle - chunk.first
        value = load(rewards, bundle) + load(chunk.mean, row) + load(chunk.bonus, row)
        store(q, bundle, maximum(minimum(value, ceiling), 0.0))


@compiled
def take_in(table: Table, unvisited: Unvisited, episode: Episode, reward: Reward) -> None:
    """Find the rows of an episode's states, making those that are missing, and tally rewards."""
    length, horizon, index = len(episode.actions), len(table.q), table.row_index
    for h in range(length + 1):
        if h == length and episode.terminated:
            slot = ENDED
        elif h == horizon and len(index.sizes) > 1:
            slot = 0  # V is zero after the last step, wherever that leads (line 10)
        else:
            slot = find(index, h, episode.states[h])
            if slot == ABSENT:
                slot = _admit(table, unvisited, reward, h, episode.states[h])
        episode.slots[h] = slot
        if h < length and len(table.tallies):
            tally(table, h, slot, episode.actions[h], episode.rewards[h])


@outlined
def _admit(table: Table, unvisited: Unvisited, reward: Reward, h: int, state: int) -> int:
    """Give a state a row, which starts from the policy that it has had so far."""
    slot = add(table.row_index, h, state)
    table.clock[ALLOCATIONS] += 1
    first, stop = (0, len(table.q)) if len(table.row_index.sizes) == 1 else (h, h + 1)
    source, lane = state % LANES, slot % LANES
    for step in range(first, stop):
        old = policy_tile(unvisited, table, reward, step, state)
        new = tile_at(table, step, slot // LANES)
        new.gap[lane] = old.gap[source]
        for a in range(len(new.scores)):
            new.scores[a, lane], new.policy[a, lane] = old.scores[a, source], old.policy[a, source]
    for step in range(first, min(stop, len(table.rewards))):
        if len(table.tallies):
            for a in range(table.rewards.shape[2]):
                table.rewards[step, slot // LANES, a, lane] = UNTRIED_REWARD
        else:
            copy_reward(table, reward, step, slot, state)
    return slot
