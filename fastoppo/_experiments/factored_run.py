"""A run on a factored model, in which the agent sees what each stage wrote and paid."""

import bisect
import math
from typing import Any

import numpy as np

from .._agents.factored import FactoredOPPO
from .._core.stages.tables import REWARD
from .._engine.stage_learner import StageLearner
from .._models.factored import FactoredMDP, unsupported
from .._solvers import factored
from .._support import checks, seeds, stored
from .._support.stored import State
from .loop import AUTO, NEVER
from .result import Result, interpolated
from .runner import Run, _feedback, _read_every


@stored.stored("FactoredRun")
class FactoredRun(Run, takes=FactoredMDP):
    """What `Run` makes of a factored model. A policy is evaluated only when it has changed."""

    _agent: Any
    _mdp: Any

    def __init__(
        self,
        agent: FactoredOPPO,
        mdp: FactoredMDP,
        *,
        regret: bool = True,
        regret_every: Any = 1,
        feedback: str = "full",
        seed: seeds.Seed = None,
        **others: Any,
    ) -> None:
        for name in (name for name, value in others.items() if value):
            raise unsupported(f"{name}=")
        if not isinstance(agent, FactoredOPPO):
            raise unsupported(f"An agent other than OPPO(world.spec, features), such as {agent!r},")
        if mdp._terminal is not None:
            raise unsupported("Learning with a terminal reward")
        mdp.spec._check_learnable()
        _feedback(feedback, False, 0)
        ours, theirs = agent._learner.features._step, mdp.features._step
        if agent.spec != mdp.spec or (ours is not theirs and not ours.equals(theirs)):
            raise ValueError("agent: build it from this model's spec and features")
        self._agent, self._mdp, self._function, self._sums = agent, mdp, None, None
        self._options = {"regret": regret, "regret_every": regret_every, "feedback": feedback}
        self._every = _read_every(regret_every) if checks.flag("regret", regret) else NEVER
        self._rng = seeds.generator(seed, seeds.Purpose.ENVIRONMENT)
        self._cumulative = [theta.cumsum(axis=1).tolist() for theta in mdp._thetas]
        self._curves: list[list[float]] = []  # an episode's return, value, and totals of metrics
        self._evaluated: tuple[int, list[float]] = -1, []
        self._optimum: float | None = None
        self._bounds = []

    @property
    def episodes(self) -> int:
        return len(self._curves)

    def _result(self) -> Result:
        spec, names = self._mdp.spec, [REWARD, *self._mdp.features._metrics]
        returns, *curves = np.reshape(self._curves, (-1, 1 + len(names))).T
        if self._every == NEVER:
            return Result(spec._reported(returns))
        totals = dict(zip(names, map(interpolated, curves), strict=True))
        exact = ~np.isnan(curves[0])
        regret = np.cumsum((self._optimum or 0) - spec._reported(totals[REWARD]))
        return Result(
            spec._reported(returns),
            totals[REWARD],
            regret,
            not exact.all(),
            exact=exact,
            totals=totals,
        )

    def _prepare(self, learner: Any, episodes: int) -> None:
        """There is one kind of feedback, and evaluating a policy costs less than planning it."""

    def _take_turn(self, learner: StageLearner, stop: int) -> None:
        while self.episodes < stop:
            actions, totals = learner.actions(), [math.nan] * (1 + len(self._mdp.features._metrics))
            if self._every == AUTO or (self._every != NEVER and not self.episodes % self._every):
                if self._optimum is None:
                    self._optimum = self._mdp.spec._reported(factored.solve(self._mdp, None).value)
                if self._evaluated[0] != learner.plans:
                    self._evaluated = learner.plans, [*factored.totals(self._mdp, actions).values()]
                totals = self._evaluated[1]
            self._curves.append([self._roll_out(learner, actions), *totals])
            learner.end_episode()

    def _roll_out(self, learner: StageLearner, actions: Any) -> float:
        spec, step, state = self._mdp.spec, self._mdp.features._step, self._mdp.features._start
        head = length = spec._head
        if spec._infinite_horizon:
            length += int(self._rng.geometric(1 - spec.discount))
        draws, total = iter(self._rng.random(length * len(learner.counts)).tolist()), 0.0
        for h in range(length):
            values = step.given(state, actions.item(h % len(actions), state))
            weight = spec.discount ** min(h, head)
            for i, stage in enumerate(step.stages):
                row, event = step.number(stage.reads, values), 0
                if stage.events:
                    law = learner.laws[i].at(h).item(step.number(stage.law_reads, values))
                    sums = self._cumulative[i][law]
                    event = bisect.bisect(sums, next(draws) * sums[-1])
                    learner.counts[i].note(law, row, event)
                total += weight * stage.payoffs[REWARD].item(row, event)
                values |= step.split(stage.writes, stage.successors.item(row, event))
            state = step.next_state(values)
        return total

    def __getstate__(self) -> State:
        own = {"agent": self._agent, "mdp": self._mdp, "options": self._options, "rng": self._rng}
        return own | {"curves": np.array(self._curves), "optimum": self._optimum}

    def __setstate__(self, state: State) -> None:
        FactoredRun.__init__(self, state["agent"], state["mdp"], **state["options"])
        self._rng, self._optimum = stored.generator(state, "rng"), state["optimum"]
        width = 2 + len(self._mdp.features._metrics)
        self._curves = checks.floats("curves", state["curves"]).reshape(-1, width).tolist()
