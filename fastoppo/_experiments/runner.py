"""Playing an agent against a model and an adversary."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._agents.agent import FULL, OBSERVED, Agent
from .._agents.episode import Episode
from .._agents.improvement import VALUE_ITERATION
from .._models.adversaries import Adversary, Schedule
from .._models.model import Model, check_model
from .._models.rewards import Reward, clean_table
from .._support import checks, interrupts, memory, seeds
from .._support.stored import revived, stored
from .._support.types import Integers
from ..kernels._bridge import Stream
from . import loop
from .audit import Auditor, Ledger, Player, post_pending
from .diagnostics import Estimates, Sums
from .loop import STALE, Arena, Log
from .output_policy import Reservoir, whole_policy
from .result import Interrupted, Result, regret_curves

RewardFunction: TypeAlias = Callable[[int, tuple[Integers, Integers] | None], ArrayLike]
Progress: TypeAlias = Callable[[int], object]

# How long to stay in compiled code between looks at Ctrl-C, and between reports of progress.
_TURN_SECONDS = 0.1
_SATURATED = 0.95


def run(
    agent: Agent,
    mdp: Model,
    episodes: int,
    *,
    adversary: Adversary | RewardFunction | None = None,
    regret: bool = True,
    seed: seeds.Seed = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Let `agent` play and learn for `episodes` episodes: `Run(...).play(episodes)`.

    See `Run` for the arguments, and for `regret_every`, `feedback`, `noise`, `diagnostics` and
    `output_policy`. Ctrl-C raises `Interrupted`, which holds the results so far.
    """
    checks.integer("episodes", episodes, 0)
    started = Run(agent, mdp, adversary=adversary, regret=regret, seed=seed, **options)
    return started.play(episodes, progress=progress)


@stored("Run")
class Run:
    """A run that can be continued, saved and loaded. Its regret counts from its first episode.

    Args:
        agent: it learns in place.
        mdp: the transitions, and the rewards unless there is an adversary.
        adversary: one from `fastoppo.adversaries`, or a function `f(k, last)` that returns episode
            k's reward table. `last` is the previous episode's `(states, actions)`, or None.
        regret: whether to evaluate the policies exactly.
        regret_every: evaluate only every n-th episode, and estimate the rest.
        feedback: "full" shows the agent each reward table, and "observed" only what it receives.
        noise: the chance that a reward received is replaced by one end of the reward range, drawn
            so as to keep its mean. 1 gives Bernoulli rewards.
        diagnostics: whether to measure the terms of the paper's proof.
        output_policy: whether to keep the policy of one episode, drawn uniformly.
        seed: for the transitions and noise; also for the actions, if the agent is new and has no
            seed of its own.
    """

    def __init__(
        self,
        agent: Agent,
        mdp: Model,
        *,
        adversary: Adversary | RewardFunction | None = None,
        regret: bool = True,
        regret_every: int = 1,
        feedback: Literal["full", "observed"] = "full",
        noise: float = 0.0,
        diagnostics: bool = False,
        output_policy: bool = False,
        seed: seeds.Seed = None,
    ) -> None:
        _check_match(agent, mdp)
        if feedback not in (FULL, OBSERVED):
            raise ValueError(f'feedback: expected "full" or "observed", got {feedback!r}')
        agent._check_feedback(feedback)
        self._agent, self._mdp, self._feedback = agent, mdp, feedback
        self._every = checks.integer("regret_every", regret_every) * checks.flag("regret", regret)
        self._noise = checks.real("noise", noise, 0, 1)
        self._function, self._schedule = _read_adversary(adversary, mdp)
        self._chosen_for = -1  # the episode for which the function was last called
        self._changing = adversary is not None
        layers = len(self._schedule.tables[0]) if self._changing and self._every else 0
        total = np.zeros((layers, *mdp._rewards.shape[1:]))
        self._ledger = Ledger(total, np.zeros(len(self._schedule.tables)), np.zeros(1, np.int64))
        self._log, self._episode = Log.empty(), Episode.blank(mdp.spec.horizon)
        self._sums = Sums.empty(mdp) if checks.flag("diagnostics", diagnostics) else None

        root = seeds.sequence(seed)
        self._world_rng = seeds.generator(root)
        self._noise_rng = seeds.generator(root, seeds.Purpose.NOISE)
        wanted = checks.flag("output_policy", output_policy)
        self._reservoir = Reservoir(mdp.spec, root) if wanted else None
        self._auditor = Auditor.of(mdp, self._every)
        agent._adopt_seed(None if seed is None else root)

    @property
    def agent(self) -> Agent:
        return self._agent

    @property
    def mdp(self) -> Model:
        return self._mdp

    @property
    def episodes(self) -> int:
        """How many episodes have been played."""
        return int(self._log.played[0])

    @property
    def result(self) -> Result:
        """The curves of all episodes so far."""
        values = regret = None
        if self._every:
            values, regret = regret_curves(self._log, self._every, self._changing)
        return Result(
            self._log.returns[: self.episodes].copy(),
            values,
            regret,
            estimated=self._every > 1,
            output_policy=self._reservoir.policy if self._reservoir else None,
            diagnostics=self._sums.report(self._mdp) if self._sums else None,
            state_names=self._mdp.state_names,
            action_names=self._mdp.action_names,
        )

    def play(self, episodes: int, *, progress: Progress | None = None) -> Result:
        """Play `episodes` more episodes, and return the result of all so far.

        `progress(n)` is called about ten times a second with the number played so far. The run
        is then at an episode's end, and may be saved.
        """
        goal = self.episodes + checks.integer("episodes", episodes, 0)
        with self._agent._lock:
            self._agent._check_feedback(self._feedback)
            self._auditor.steps_done[0] = 0
            try:
                self._play_until(goal, progress)
            except KeyboardInterrupt:
                raise Interrupted(self.result) from None
            if episodes:
                _warn_if_saturated(self._agent)
        return self.result

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self), _log=self._log.resized(self.episodes))
        del state["_auditor"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._ledger, self._log = revived(self._ledger), revived(self._log)
        self._episode, self._sums = revived(self._episode), revived(self._sums)
        tables, payoffs = memory.frozen(self._schedule.tables), self._schedule.payoffs.copy()
        self._schedule = self._schedule._replace(tables=tables, payoffs=payoffs)
        self._auditor = Auditor.of(self._mdp, self._every)

    def _play_until(self, goal: int, progress: Progress | None) -> None:
        compiled = self._agent._compiled and not self._function and not self._sums
        if compiled:
            self._play_compiled(0)  # compile now, while Ctrl-C still acts at once
        stride, reported = 1, time.perf_counter()
        while self.episodes < goal:
            before, started = self.episodes, time.perf_counter()
            stop = self._make_room(min(goal, before + stride))
            if compiled:
                self._play_compiled(stop)
            else:
                self._play_one()
            now, played = time.perf_counter(), self.episodes - before
            affordable = played * _TURN_SECONDS / max(now - started, 1e-6)
            stride = max(1, min(int(affordable), 8 * stride))
            if progress and (now - reported > _TURN_SECONDS / 2 or self.episodes == goal):
                progress(self.episodes)
                reported = now

    def _make_room(self, stop: int) -> int:
        """Get ready for the episodes up to `stop`, and return how far to go in one turn."""
        if stop > len(self._log.returns):
            self._log = self._log.resized(2 * stop)
        if self._reservoir:
            self._reservoir.offer(self._agent, self.episodes)
            return min(stop, self._reservoir.due)
        return stop

    def _arena(self) -> Arena:
        streams = map(Stream.of, (self._agent._rng, self._world_rng, self._noise_rng))
        total = self._ledger.total if len(self._ledger.total) else self._schedule.tables[0]
        books = self._auditor, self._ledger, Reward.of(total), self._log, self._episode
        return Arena(self._mdp._world, self._schedule, self._noise, *streams, *books)  # type: ignore[call-arg, arg-type]

    def _play_compiled(self, stop: int) -> None:
        agent, cursor, schedule = self._agent, self._log.cursor, self._schedule
        if stop and self._feedback == FULL:
            self._align_cursor()
            changing = len(schedule.tables) > 1 or (cursor[0] == STALE and agent.episodes > 0)
            agent._expect_rewards(len(schedule.tables[0]) > 1, changing)
        if stop:
            agent._set_feedback(self._feedback)
        room, before = agent._reserve(), cursor.copy()
        with (
            agent._crew(stop - self.episodes) as crew,
            interrupts.deferred() if stop else nullcontext(),
        ):
            loop.play(agent._learner, Reward.of(agent._reward), crew, self._arena(), stop, room)
            if (cursor != before).any():
                agent._reward = schedule.table(*cursor)

    def _align_cursor(self) -> None:
        """Find which reward the agent holds. It may have learned elsewhere since the last turn."""
        cursor = self._log.cursor
        for guess in tuple(cursor), self._schedule.choice(self.episodes):
            if guess[0] != STALE and self._agent._holds(self._schedule.table(*guess)):
                cursor[:] = guess
                return
        cursor[:] = STALE

    def _play_one(self) -> None:
        """One episode, with the parts that need Python between the compiled ones."""
        agent, episode = self._agent, self._episode
        if self._function and self._chosen_for != self.episodes:
            self._ask(self._function)
        table = self._schedule.table(*self._schedule.choice(self.episodes))
        plans_ahead = agent._learner.table.rule.kind == VALUE_ITERATION
        if self._sums:
            agent._record_bonus()
            policy, estimates = whole_policy(agent), Estimates.of(agent) if plans_ahead else None
        with interrupts.deferred():
            if not loop.act_out(Player(*agent._policy_state()), self._arena()):
                return
            shown = self._feedback == FULL and not agent._holds(table)
            agent._absorb(episode, self._feedback, table if shown else None)
            if self._sums:
                self._sums.add(self._mdp, table, policy, estimates or Estimates.of(agent), episode)

    def _ask(self, function: RewardFunction) -> None:
        k, episode, ledger = self.episodes, self._episode, self._ledger
        answer = function(k, (episode.states.copy(), episode.actions.copy()) if k else None)
        table = memory.frozen(clean_table(f"adversary, episode {k}", answer, self._mdp.spec))
        if len(ledger.total):
            post_pending(ledger, self._schedule.tables, self._auditor.anywhere)
            if len(table) > len(ledger.total):
                self._ledger = ledger._replace(total=np.repeat(ledger.total, len(table), axis=0))
        self._schedule, self._chosen_for = Schedule.constant(table), k


def _read_adversary(adversary: object, mdp: Model) -> tuple[RewardFunction | None, Schedule]:
    if isinstance(adversary, Adversary):
        return None, adversary._start(mdp.spec)
    if adversary is None or (callable(adversary) and not isinstance(adversary, type)):
        return adversary, Schedule.constant(mdp._rewards)
    found = type(adversary).__name__
    raise TypeError(f"adversary: expected one from fastoppo.adversaries or a function, got {found}")


def _check_match(agent: Agent, mdp: Model) -> None:
    checks.instance("agent", agent, Agent, "an agent on finitely many states, such as CountOPPO")
    check_model(mdp)
    mine, theirs = agent.spec, mdp.spec
    for name in "n_states", "n_actions", "horizon":
        if getattr(mine, name) != getattr(theirs, name):
            sizes = f"{getattr(mine, name)}, but the MDP's is {getattr(theirs, name)}"
            raise ValueError(f"agent: its {name} is {sizes}; build it from mdp.spec")
    (low, high), (least, most) = mine.reward_range, theirs.reward_range
    if least < low or most > high:
        ranges = f"({low:g}, {high:g}) does not cover the MDP's ({least:g}, {most:g})"
        raise ValueError(f"agent: its reward range {ranges}; build it from mdp.spec")
    if not np.array_equal(mine.available, theirs.available):  # type: ignore[arg-type]
        raise ValueError("agent: its available actions are not the MDP's; build it from mdp.spec")


def _warn_if_saturated(agent: Agent) -> None:
    if agent._chose_beta and (share := agent._learner.table.share_at_ceiling()) >= _SATURATED:
        warnings.warn(
            f"beta is too large to learn: {math.floor(100 * share)}% of the Q values stand at "
            "their ceiling, so the policy cannot tell actions apart. Lower it, or leave it out.",
            stacklevel=3,
        )
