"""Algorithm 1 on a factored model, with a stage as a step.

Each stage's laws have the estimator of `Events`. The reward is fixed, so the improvement is greedy,
and a sweep waits until the data of some law have grown by a constant factor.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from .._core.spec import Spec
from .._core.stages.backup import Backup
from .._models.factored import Factored, FactoredMDP, unsupported
from .._solvers.factored import induct
from .._solvers.value_iteration import iterate
from .._support import checks, stored
from .._support.stored import State
from .._support.types import Floats, Integers
from . import defaults
from .estimation import families
from .estimation.estimator import Estimate, Estimator
from .estimation.stage_counts import StageCounts
from .evaluators.events import kept_share, law_betas, sweep_growth


class StageLearner:
    """Its dicts go by the numbers of the stages that have events."""

    def __init__(
        self,
        spec: Spec,
        features: Factored,
        lam: float,
        family: dict[str, Any],
        half_life: float | None,
    ) -> None:
        self.spec, self.features, self.laws = spec, features, features._laws(spec)
        self.episodes, self.plans, self._lam = 0, 0, lam
        self._kept = kept_share(half_life)
        self.counts: dict[int, StageCounts] = {}
        self.estimators: dict[int, Estimator] = {}
        for i, (stage, laws) in enumerate(zip(features._step.stages, self.laws, strict=True)):
            if stage.events:
                labels = SimpleNamespace(laws=laws.keys, events=stage.events)
                given = family.get(stage.name)
                self.counts[i] = StageCounts(stage, len(laws.keys), given is not None)
                self.estimators[i] = Estimator(lam, given and families.read(given, labels, lam))
        self._fitted = {i: np.zeros(len(own.steps)) for i, own in self.counts.items()}
        self._actions: Integers | None = None
        self._v = np.zeros(spec.n_states * spec._infinite_horizon)
        sweeps = spec._length if spec._infinite_horizon else spec.horizon
        self._growth = sweep_growth(sweeps * features._layout.work * defaults.PRODUCT_COST)

    def __getattr__(self, name: str) -> Any:
        """The agent's other methods need the tables of a flat model."""
        if name.startswith("__"):
            raise AttributeError(name)
        raise unsupported("An operation on the tables of all states and actions")

    def end_episode(self) -> None:
        self.episodes += 1
        for i, counts in self.counts.items() if self._kept < 1 else ():
            counts.fade(self._kept)
            self._fitted[i] *= self._kept

    def actions(self) -> Integers:
        """The (H or 1, S) policy, which is planned anew when that is due."""
        grown = (x.steps > self._growth * self._fitted[i] for i, x in self.counts.items())
        if self._actions is None or any(own.any() for own in grown):
            self._actions = self._plan()
            self._fitted = {i: x.steps.copy() for i, x in self.counts.items()}
            self.plans += 1
        return self._actions

    def estimates(self) -> dict[int, Estimate]:
        """From all data so far."""
        return {i: self.estimators[i].fit(counts.cells()) for i, counts in self.counts.items()}

    def model(self, estimates: dict[int, Estimate], spec: Spec) -> FactoredMDP:
        return FactoredMDP(self.features, spec, self._thetas(estimates))

    def _thetas(self, estimates: dict[int, Estimate]) -> tuple[Floats, ...]:
        stages = range(len(self.laws))
        return tuple(estimates[i].theta if i in estimates else np.ones((1, 1)) for i in stages)

    def _plan(self) -> Integers:
        spec, own, forgets = self.spec, self.features, self._kept < 1
        estimates = {
            i: self.estimators[i].advance(x.cells(), forgets) for i, x in self.counts.items()
        }
        doubts: list[Floats | None] = [None] * len(self.laws)
        for i, counts in self.counts.items():
            doubts[i] = law_betas(counts.steps)[:, None] ** 2 / (counts.told_apart() + self._lam)
        backup = Backup(own._step, own._layout, self.laws, self._thetas(estimates), doubts=doubts)
        if not spec._infinite_horizon:
            return induct(backup, spec, None, None, False)[1]
        v = self._v.copy()
        new = np.empty(spec.n_states)
        actions = np.empty((1, spec.n_states), np.int32)
        sweep: Any = lambda: backup(0, v, spec.discount, new, actions[0])  # noqa: E731
        tolerance = defaults.SETTLED * float(np.ptp(spec.reward_range))
        iterate(sweep, v, new, spec.discount, tolerance, defaults.MOST_PASSES * spec._length)
        self._v = v
        return actions

    def state(self) -> State:
        stages = tuple(
            {**counts.state(), "fitted": self._fitted[i], "family": self.estimators[i].state()}
            for i, counts in self.counts.items()
        )
        return {"episodes": self.episodes, "stages": stages, "actions": self._actions, "v": self._v}

    def restore(self, state: State) -> None:
        spec, self.episodes = self.spec, checks.integer("episodes", state["episodes"], 0)
        self._v = stored.floats(state, "v", len(self._v))
        if state["actions"] is not None:
            shape = spec._depth, spec.n_states
            self._actions = stored.integers(state, "actions", *shape, high=spec.n_actions - 1)
        for (i, counts), own in zip(self.counts.items(), state["stages"], strict=True):
            counts.restore(own)
            self.estimators[i].restore(own["family"])
            self._fitted[i] = stored.floats(own, "fitted", len(counts.steps), low=0).copy()
