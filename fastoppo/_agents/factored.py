"""`OPPO` on a factored model."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.spec import Criterion, Spec
from .._core.stages.tables import REWARD
from .._engine.estimation.estimator import Estimate
from .._engine.evaluators.matching import rounding
from .._engine.stage_learner import StageLearner
from .._models.factored import Factored, unsupported
from .._native.lock import Lock
from .._solvers import factored
from .._solvers.solution import Solution
from .._support import checks, memory, seeds
from .._support.stored import State, stored, with_attributes
from .._support.types import Floats, Integers
from . import episodes, settings
from .episodes import Given
from .oppo import OPPO
from .recommend import check_tails, needs_tail_check
from .stage_inference import Record, explain

_DEFAULTS = {
    "alpha": "adaptive",
    "beta": None,
    "at_most": None,
    "at_least": None,
    "confidence": None,
}


@stored("FactoredOPPO")
class FactoredOPPO(OPPO, takes=Factored):
    """What `OPPO` makes of `features.Factored`. Its policy is deterministic."""

    _calls_python = True
    _learner: Any

    def __init__(
        self,
        spec: Spec,
        features: Factored,
        *,
        lam: float = 1.0,
        share_steps: bool | None = None,
        seed: seeds.Seed = None,
        family: Any = None,
        half_life: float | None = None,
        **others: Any,
    ) -> None:
        for name, value in others.items():
            if name not in _DEFAULTS:
                raise TypeError(f"OPPO got an unexpected keyword argument {name!r}")
            if value != _DEFAULTS[name]:
                raise unsupported(f"{name}=")
        if share_steps is False:
            raise ValueError(
                "share_steps: all steps have the same laws, unless a law reads the step"
            )
        checks.instance("spec", spec, Spec, "a Spec, such as world.spec")
        checks.instance("features", features, Factored, "a factored model")
        spec._check_learnable()
        if (spec.n_states, spec.n_actions) != (features.n_states, features.n_actions):
            raise ValueError("features: their states and actions are not the spec's")
        seeds.sequence(seed)  # checked only, since nothing is drawn
        given = features._by_stage("family", family)
        family = {name: settings.storable_family(own) for name, own in given.items()}
        half_life = None if half_life is None else checks.positive("half_life", half_life)
        self._learner = StageLearner(spec, features, checks.positive("lam", lam), family, half_life)
        self._settings = {"spec": spec, "features": features, "lam": lam, "half_life": half_life}
        self._settings["family"] = family
        self._spec, self._lock, self._state_labels = spec, Lock(), None

    @property
    def episodes(self) -> int:
        return self._learner.episodes

    @property
    def theta(self) -> Any:
        """By the name of each stage with events, the (laws, E) estimate of its probabilities."""
        return self._by_name({i: own.theta for i, own in self._estimates().items()})

    @property
    def parameters(self) -> dict[str, Any]:
        """By the name of each stage with a family, its most likely parameters."""
        if not self._settings["family"]:
            raise AttributeError("parameters: only an agent with a family= has any")
        fitted = {i: own for i, own in self._estimates().items() if own.fit}
        estimators = self._learner.estimators
        return self._by_name({i: estimators[i].parameters(own) for i, own in fitted.items()})

    def act(self, h: int, state: Any) -> Any:
        if isinstance(state, tuple | Mapping):
            raise TypeError(
                f"state: {state!r} is a label, and an agent takes numbers; call the same method of "
                "fastoppo.Labelled(agent)"
            )
        states = checks.numeric("state", state)
        chosen = self._actions()[
            self._step(h), checks.indices("state", states.ravel(), self._spec.n_states)
        ]
        return chosen.reshape(states.shape).astype(np.int64) if states.ndim else int(chosen[0])

    def policy(self, h: int | None = None, states: Any = None) -> Floats:
        spec = self._spec
        if h is None and not spec._infinite_horizon:
            return np.array([self.policy(h, states) for h in range(spec.horizon)])
        states = np.arange(spec.n_states) if states is None else states
        memory.require(np.size(states) * spec.n_actions, "The policy", "Call `act` instead.")
        return (np.asarray(self.act(h or 0, states))[..., None] == np.arange(spec.n_actions)) * 1.0

    def model(self, *, criterion: Criterion = None) -> Any:
        spec = self._learner.features._spec(math.inf, 1, criterion) if criterion else self._spec
        return self._learner.model(self._estimates(), spec)

    def recommend(self) -> Solution:
        learner, estimates = self._learner, self._estimates()
        solution = factored.solve(learner.model(estimates, self._spec), None)

        def other_values(thetas: list[Floats]) -> tuple[float, float]:
            moved = {i: x._replace(theta=y) for (i, x), y in zip(free.items(), thetas, strict=True)}
            other = learner.model(estimates | moved, self._spec)
            return factored.solve(other, None).value, factored.evaluate(other, solution)

        free = {
            i: own for i, own in estimates.items() if needs_tail_check(learner.estimators[i], own)
        }
        check_tails(list(free.values()), other_values)
        return solution

    def certificate(self, policy: Any = None, confidence: float | None = None) -> Any:
        raise unsupported("A certificate")

    def interval(self, policy: Any = None, level: float = 0.95) -> Any:
        raise unsupported("An interval")

    def _estimates(self) -> dict[int, Estimate]:
        with self._lock:
            return self._learner.estimates()

    def _by_name(self, by_number: dict[int, Any]) -> dict[str, Any]:
        return {self._learner.features._step.stages[i].name: x for i, x in by_number.items()}

    def _step(self, h: int) -> int:
        return min(checks.integer("h", h, 0, self._spec.horizon - 1), self._spec._depth - 1)

    def _actions(self) -> Integers:
        with self._lock:
            return self._learner.actions()

    def _observe(self, given: Given) -> None:
        events = self._learner.features._by_stage("events", given.events)
        columns = {
            **self._checked_metrics(given.metrics),
            **({} if given.rewards is None else {REWARD: given.rewards}),
        }
        if episodes.is_batch(given.actions):
            batch = [
                self._records(
                    given.states[k],
                    actions,
                    *({x: y[k] for x, y in own.items()} for own in (columns, events)),
                )
                for k, actions in enumerate(given.actions)
            ]
        else:
            batch = [self._records(given.states, given.actions, columns, events)]

        def refuse(k: int, t: int, cause: str) -> None:
            raise ValueError(f"observe: {f'episode {k}, ' * (len(batch) > 1)}step {t}: {cause}")

        self._learn_records(batch, refuse)

    def _checked_metrics(self, metrics: Any) -> dict[str, Any]:
        for name in set(metrics or ()) - set(known := self._learner.features._metrics):
            raise ValueError(f"metrics: {name!r} is not among the model's, {known}")
        return dict(metrics or {})

    def _records(
        self, states: Any, actions: Any, payoffs: dict[str, Any], events: dict[str, Any]
    ) -> list[Record]:
        """Of one episode. A reward or a metric that is NaN was not recorded."""
        spec, stages = self._spec, self._learner.features._step.stages
        states = checks.indices("states", states, spec.n_states, "step")
        actions = checks.indices("actions", actions, spec.n_actions, "step")
        checks.shape("states", states, (len(actions) + 1,))
        if len(actions) > spec.horizon:
            raise ValueError(
                f"actions: there are {len(actions)}, and the horizon is {spec.horizon}"
            )
        sizes = {stage.name: stage.successors.shape[1] for stage in stages}
        events = {
            x: checks.indices(f"events of {x!r}", y, sizes[x], "step") for x, y in events.items()
        }
        payoffs = {name: checks.floats(name, values) for name, values in payoffs.items()}
        for name, column in *payoffs.items(), *events.items():
            checks.shape(name, column, actions.shape)
        return [
            Record(
                h, states[h], actions[h], states[h + 1],
                {name: x[h] for name, x in payoffs.items() if not np.isnan(x[h])},
                {name: x[h] for name, x in events.items()},
            )
            for h in range(len(actions))
        ]  # fmt: skip

    def _learn_records(
        self, batch: list[list[Record]], refuse: Callable[[int, int, str], None]
    ) -> None:
        """All are explained before any is learned. `refuse` raises, or else the step is skipped."""
        learner, records = self._learner, [record for episode in batch for record in episode]
        names: Iterable[str] = {name for record in records for name in record.payoffs}
        slacks = {x: rounding([own.payoffs.get(x, 0) for own in records]) for x in names}
        found: list[list[Any]] = [[] for _ in batch]
        for k, episode in enumerate(batch):
            for t, record in enumerate(episode):
                try:
                    found[k] += explain(learner, record, slacks)
                except ValueError as error:
                    refuse(k, t, str(error))
        with self._lock:
            for evidence in found:
                for stage, *seen in evidence:
                    learner.counts[stage].add(*seen)
                learner.end_episode()

    @contextmanager
    def _lend(self) -> Iterator[Any]:
        with self._lock:
            yield self._learner

    def __getstate__(self) -> State:
        state = {"settings": self._settings, "learned": self._learner.state()}
        return with_attributes(
            state, self, "_settings", "_learner", "_spec", "_lock", "_state_labels"
        )

    def __setstate__(self, state: State) -> None:
        vars(self).update(state.get("attributes", {}))
        FactoredOPPO.__init__(self, **state["settings"])
        self._learner.restore(state["learned"])
