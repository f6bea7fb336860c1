"""The compiled episode loop."""

from typing import NamedTuple

import numpy as np

from .._agents.algorithm import Learner, learn, sample_action
from .._agents.episode import Episode
from .._agents.table import ALLOCATIONS, copy_rewards, scaled
from .._agents.unvisited import settle
from .._models.adversaries import Schedule, choose, witness
from .._models.model import World
from .._models.rewards import Reward, reward_at
from .._models.transitions import draw
from .._support import memory
from .._support.stored import stored
from .._support.types import Floats, Integers
from ..kernels._bridge import Stream, uniform
from ..kernels._crew import Crew
from ..kernels._jit import compiled
from .audit import BEST, PLAYED, Auditor, Ledger, Player, audit, post_pending

# In `Log.cursor`: the agent does not hold any of the schedule's rewards.
STALE = -1.0


@stored("log")
class Log(NamedTuple):
    """What a run has recorded. The curves have room beyond `played`."""

    played: Integers  # (1,)
    cursor: Floats  # (3,) the reward that the agent holds, as `choose` names it
    returns: Floats
    values: Floats  # set at audited episodes only
    optima: Floats  # likewise: the best in hindsight, summed over the episodes so far

    @classmethod
    def empty(cls) -> "Log":
        return cls(np.zeros(1, np.int64), np.full(3, STALE), *np.zeros((3, 0)))

    def resized(self, length: int) -> "Log":
        curves = (memory.enlarged(curve[:length], 0, length) for curve in self[2:])
        return Log(self.played, self.cursor, *curves)


class Arena(NamedTuple):
    """Everything in a run but the learner."""

    world: World
    schedule: Schedule
    noise: float
    action_stream: Stream
    world_stream: Stream
    noise_stream: Stream
    auditor: Auditor
    ledger: Ledger
    total: Reward  # the ledger's total; or the one reward, if it is fixed
    log: Log
    episode: Episode


@compiled
def play(learner: Learner, held: Reward, crew: Crew, arena: Arena, stop: int, room: int) -> None:
    """Play and learn up to episode `stop`, until `room` episodes have added new data, or until an
    audit pauses. `held` is the reward that the learner saw last."""
    table, unvisited, log = learner.table, learner.unvisited, arena.log
    while log.played[0] < stop and room > 0:
        first, second, weight = choose(arena.schedule, log.played[0])
        if not act_out(Player(table, unvisited, held), arena):
            return
        changed = first != log.cursor[0] or second != log.cursor[1] or weight != log.cursor[2]
        if changed and len(table.tallies) == 0:
            settle(unvisited, table, held, 0, len(unvisited.settled))
            held = Reward(arena.schedule.tables[first], arena.schedule.tables[second], weight)
            copy_rewards(table, held)
            log.cursor[0], log.cursor[1], log.cursor[2] = first, second, weight
        allocations = table.clock[ALLOCATIONS]
        learn(learner, arena.episode, held, crew)
        room -= table.clock[ALLOCATIONS] > allocations


@compiled
def act_out(player: Player, arena: Arena) -> bool:
    """Audit the next episode if it is due, then play it. Returns False if the audit has paused."""
    log, ledger, auditor, k = arena.log, arena.ledger, arena.auditor, arena.log.played[0]
    first, second, weight = choose(arena.schedule, k)
    reward = Reward(arena.schedule.tables[first], arena.schedule.tables[second], weight)
    changing = len(ledger.total) > 0
    if changing and ledger.entered[0] == k:
        ledger.pending[first] += 1 - weight
        ledger.pending[second] += weight
        ledger.entered[0] += 1
    if auditor.every and (k == 0 or (k + 1) % auditor.every == 0):
        if changing:
            post_pending(ledger, arena.schedule.tables, auditor.anywhere)
        if not audit(auditor, arena.world, player, reward, arena.total, changing or k == 0):
            return False
        log.values[k] = auditor.verdict[PLAYED]
        log.optima[k] = auditor.verdict[BEST]
    log.returns[k] = _roll_out(player, arena, reward)
    witness(arena.schedule, arena.episode.states, arena.episode.actions)
    log.played[0] = k + 1
    return True


@compiled
def _roll_out(player: Player, arena: Arena, reward: Reward) -> float:
    """Lines 7 to 9. Noise moves a reward to one end of its range, and keeps its mean."""
    table, episode, world, earned = player.table, arena.episode, arena.world, 0.0
    state = episode.states[0] = draw(world.start, 0, 0, uniform(arena.world_stream))
    for h in range(len(episode.actions)):
        luck = uniform(arena.action_stream)
        action = sample_action(table, player.unvisited, player.held, h, state, luck)
        received = reward_at(reward, h, state, action)
        if arena.noise:
            luck = uniform(arena.noise_stream) / arena.noise
            if luck < 1:
                received = table.low + table.span * (luck < scaled(table, received))
        pair = state * table.q.shape[2] + action
        state = draw(world.transitions, h, pair, uniform(arena.world_stream))
        episode.actions[h], episode.rewards[h], episode.states[h + 1] = action, received, state
        earned += received
    return earned
