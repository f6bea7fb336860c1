"""The episode loop on a factored model, in which the agent sees what each stage wrote and paid.

It has the interface of `Loop`. A policy is evaluated only when it has changed.
"""

from typing import Any

import numpy as np

from .._agents import episodes
from .._core import units
from .._core.opponent import Opponent
from .._core.stages.dynamics import Payoffs
from .._core.stages.tables import REWARD
from .._engine.player import Feedback
from .._engine.stage_learner import StageLearner
from .._models.factored import FactoredMDP
from .._solvers.policies import Checked
from .._solvers.staged import StagePlanner
from .._support import checks, memory, seeds, stored
from .._support.stored import State
from .._support.types import Floats, Integers
from .loop import AUTO, NEVER


class StageLoop:
    feedback = Feedback.FULL

    def __init__(
        self, mdp: FactoredMDP, opponent: Opponent | None, adversarial: bool, every: int, seed: Any
    ) -> None:
        self._mdp, self._planner, self._rng = mdp, StagePlanner(mdp, kept=1), seeds.generator(seed)
        self._opponent, self.adversarial, self.every, self.played = opponent, adversarial, every, 0
        self._names = [REWARD, *mdp._metrics] if every != NEVER else [REWARD]
        # Returns; values, optima and totals, or NaN.
        self.curves = np.zeros((2 + len(self._names), 0))
        self._total: Any = 0.0  # of the adversary's tables
        self._valued: tuple[int, list[float]] = -1, []
        self._terminal = None if adversarial else mdp._dynamics.terminal_reward

    def face(self, opponent: Opponent) -> None:
        self._opponent = opponent

    def slow_evaluation(self, learner: StageLearner) -> float:
        return 0.0

    def last_episode(self, learner: StageLearner) -> tuple[Integers, Integers]:
        return self._last

    def play(self, learner: StageLearner, stop: int) -> None:
        if stop > self.curves.shape[1]:
            memory.require(6.0 * stop, "The curves")
            self.curves = memory.enlarged(self.curves, 1, max(stop, 3 * self.curves.shape[1] // 2))
        learner.expect_terminal_reward(self._terminal)
        while self.played < stop:
            table = self._opponent.table(self.played) if self._opponent else None
            policy, column = learner.policy(), self.curves[:, self.played]
            column[1:] = self._evaluate(learner, policy, table)
            trace, column[0] = self._roll_out(learner, policy, table)
            learner.add_trace(trace)
            if self._opponent:
                self._show(learner, self._opponent, table)
            self.played += 1

    def _show(self, learner: StageLearner, opponent: Opponent, table: Any) -> None:
        flat, (states, actions) = learner.flat_learner(), self._last
        shown = episodes.read_update(
            flat, states, actions, table[0] if len(table) == 1 else table, None
        )
        learner.improve(flat, lambda own: episodes.learn(own, Feedback.FULL, *shown))
        opponent.watch(states, actions)
        if self.every != NEVER:
            self._total = self._total + table

    def _evaluate(self, learner: StageLearner, policy: Any, table: Floats | None) -> Any:
        """The policy's value, the best total in hindsight, and the policy's totals; or NaN."""
        is_due = (
            self.every == AUTO
            or not self.played
            or (self.every > 0 and (self.played + 1) % self.every == 0)
        )
        if self.every == NEVER or not is_due:
            return np.nan
        planner, optimum = self._planner, np.nan
        payoffs = {name: planner.payoff(name) for name in self._names}
        if table is not None:
            payoffs[REWARD] = Payoffs({}, table)
            optimum = planner.best(Payoffs({}, self._total + table)).value
        elif not self.played:
            optimum = planner.best(payoffs[REWARD], self._terminal).value
        if table is not None or self._valued[0] != learner.revision:
            checked = Checked(policy, learner.spec.n_actions)
            found = [
                planner.values(checked, x, self._terminal if name == REWARD else None).value
                for name, x in payoffs.items()
            ]
            self._valued = learner.revision, found
        return [self._valued[1][0], optimum, *self._valued[1][1:]]

    def _roll_out(
        self, learner: StageLearner, policy: Any, table: Floats | None
    ) -> tuple[Integers, float]:
        """Without a horizon, the discount ends the episode after its first steps."""
        spec, dynamics = self._mdp.spec, self._mdp._dynamics
        length = spec._head + (
            int(self._rng.geometric(1 - spec.discount)) if spec._infinite_horizon else 0
        )
        states, actions = np.empty(length + 1, np.int64), np.empty(length, np.int64)
        states[0] = dynamics.sample_start(self._rng)
        choices = learner.rng.random(length) if policy.ndim == 3 else None
        trace, rewards = dynamics.draw(0, states, actions, self._rng, policy, choices)
        if table is not None:
            rewards = table[np.minimum(np.arange(length), len(table) - 1), states[:-1], actions]
        if self._terminal is not None:
            rewards[-1] += spec.discount * self._terminal[states[-1]]
        if spec.discount < 1:
            rewards *= units.weight(spec.discount, np.minimum(np.arange(length), spec._head))
        self._last = states, actions
        return trace, float(rewards.sum())

    def state(self) -> State:
        opponent = self._opponent and self._opponent.state()
        own = {"curves": self.curves[:, : self.played], "total": np.asarray(self._total)}
        return own | {"adversary": opponent, "transition_generator": self._rng}

    def restore(self, state: State) -> None:
        spec = self._mdp.spec
        self.curves = checks.floats("curves", state["curves"]).reshape(len(self.curves), -1).copy()
        self.played, self._rng = (
            self.curves.shape[1],
            stored.generator(state, "transition_generator"),
        )
        self._opponent = state["adversary"] and Opponent.restore(state["adversary"], spec)
        self._total = checks.floats("total", state["total"])
        checks.shape(
            "total",
            self._total,
            (),
            *((n, spec.n_states, spec.n_actions) for n in (1, spec._depth)),
        )
        is_known = np.isfinite(self.curves[0]).all() and (
            self.every == NEVER or np.isfinite(self.curves[:, :1]).all()
        )
        if not is_known:
            raise ValueError("curves: a return or the first value is missing")
