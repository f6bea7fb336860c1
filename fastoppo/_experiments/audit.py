"""Exact values inside the episode loop: of the policy being played, and of the best in hindsight.

Both are backward inductions over the states reachable from the start. The best fixed policy in
hindsight is optimal for the sum of the rewards so far, so no reward history is needed.
"""

from typing import NamedTuple

import numpy as np

from .._agents.agent import Agent
from .._agents.algorithm import policy_at
from .._agents.table import Table
from .._agents.unvisited import Unvisited
from .._models.model import Model, World
from .._models.planning import best_action, policy_value, reachable
from .._models.rewards import Reward, layer
from .._models.transitions import expect
from .._support.stored import stored
from .._support.types import Floats, Integers
from ..kernels._jit import compiled

PLAYED, BEST = 0, 1
# An audit pauses after this many states, so that Ctrl-C gets a hearing.
_STATES_PER_TURN = 1_000_000


class Auditor(NamedTuple):
    """Working memory for audits."""

    every: int  # 0 for never
    states: Integers
    spans: Integers  # (H, 2): the part of `states` that is reachable at each step
    anywhere: Integers  # the states reachable at some step
    values: Floats  # (2, 3, S): PLAYED and BEST, at even steps, at odd steps, and after the last
    steps_done: Integers  # (1,) of a paused audit
    verdict: Floats  # (2,) PLAYED and BEST from the start

    @classmethod
    def of(cls, mdp: Model, every: int) -> "Auditor":
        spec = mdp.spec
        states, spans = reachable(mdp) if every else (np.zeros(0, np.uint32), np.zeros((0, 2), int))
        seen = np.zeros(spec.n_states if every else 0, bool)
        seen[states] = True
        work = np.zeros((2, 3, len(seen))), np.zeros(1, np.int64)
        return cls(every, states, spans, np.flatnonzero(seen), *work, np.zeros(2))


@stored("ledger")
class Ledger(NamedTuple):
    """The sum of the rewards so far, as `total` plus `pending` times each table."""

    total: Floats  # (1 or H, S, A), or no layers if the reward is fixed
    pending: Floats  # (tables,)
    entered: Integers  # (1,) how many episodes it includes


@compiled
def post_pending(ledger: Ledger, tables: Floats, states: Integers) -> None:
    """Move what is pending into the total, at the states given."""
    for index in range(len(tables)):
        share, table = ledger.pending[index], tables[index]
        ledger.pending[index] = 0
        for h in range(len(ledger.total) if share else 0):
            for state in states:
                for a in range(table.shape[2]):
                    ledger.total[h, state, a] += share * table[layer(table, h), state, a]


class Player(NamedTuple):
    """What it takes to read an agent's policy."""

    table: Table
    unvisited: Unvisited
    held: Reward


@compiled
def audit(
    auditor: Auditor, world: World, player: Player, reward: Reward, total: Reward, best: bool
) -> bool:
    """Evaluate the player under `reward` and, if `best`, the optimum under `total`.

    Returns False if it has paused, to go on at the next call.
    """
    horizon, budget = len(auditor.spans), _STATES_PER_TURN
    for h in range(horizon - 1 - auditor.steps_done[0], -1, -1):
        if budget < 0:
            return False
        now, later = h % 2, 2 if h == horizon - 1 else (h + 1) % 2
        states = auditor.states[auditor.spans[h, 0] : auditor.spans[h, 1]]
        played, optimal = auditor.values[PLAYED], auditor.values[BEST]
        for state in states:
            x = int(np.int64(state))
            policy, lane = policy_at(player.table, player.unvisited, player.held, h, x)
            played[now, x] = policy_value(world, reward, h, x, played[later], policy[:, lane])
            if best:
                optimal[now, x] = best_action(world, total, h, x, optimal[later])[0]
        budget -= len(states)
        auditor.steps_done[0] += 1
    auditor.steps_done[0] = 0
    for kind in range(2):
        auditor.verdict[kind] = expect(world.start, 0, 0, auditor.values[kind, 0])
    return True


def appraise(agent: Agent, mdp: Model) -> tuple[float, float]:
    """The exact value of an agent's current policy under the model's rewards, and the optimum."""
    auditor, reward = Auditor.of(mdp, 1), Reward.of(mdp._rewards)
    while not audit(auditor, mdp._world, Player(*agent._policy_state()), reward, reward, True):
        pass
    return float(auditor.verdict[PLAYED]), float(auditor.verdict[BEST])
