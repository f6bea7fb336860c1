"""The backend of `OPPO` on a factored model."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._core.spec import Criterion, Spec
from .._core.stages.dynamics import Payoffs
from .._engine import defaults
from .._engine.bonuses.confidence import level_of
from .._engine.estimation.stage_evidence import StageEvidence
from .._engine.evaluators.events import kept_share
from .._engine.player import Feedback
from .._engine.records import UNKNOWN, Records
from .._engine.stage_learner import StageLearner
from .._engine.stage_reader import StageLogReader
from .._models.factored import Factored
from .._solvers.limits import mixture_with_margins, read_limits
from .._solvers.solution import Solution
from .._solvers.staged import StagePlanner
from .._support import checks, seeds
from .._support.types import Floats
from . import episodes, settings, staged_estimates
from .certificates import Certificate
from .episodes import Given


class StagedLimits:
    """As `Limits`: now and then the estimated model is solved within the limits, under the
    optimistic Q less P̂·V."""

    def __init__(self, features: Factored, given: dict[str, Any]) -> None:
        self.limits = read_limits(given.get("at_most"), given.get("at_least"), features._metrics)
        self.due = 1 if self.limits else 2**62  # the episodes at the next plan

    def plan_if_due(self, learner: StageLearner) -> None:
        if learner.episodes < self.due:
            return
        model, rewards = learner.model(learner.evidence.latest()), []
        backup = model._dynamics.backup(Payoffs({}))
        for h in range(model.spec._depth):
            q, ahead = learner.optimistic_q(h, None)
            mean = backup.q_table(h, ahead, model.spec.discount)
            rewards.append(np.subtract(q, mean, out=np.zeros(q.shape), where=q > -np.inf))
        margin = partial(staged_estimates.margin, learner, model)
        planner, optimistic = StagePlanner(model), Payoffs({}, np.array(rewards))
        learner.follow(mixture_with_margins(planner, optimistic, self.limits, margin).policy)
        self.due = int(defaults.LIMITS_GROWTH * learner.episodes) + 1


class StagedBackend:
    def __init__(self, given: dict[str, Any], seed: seeds.Seed) -> None:
        spec, features, alpha = given["spec"], given["features"], given["alpha"]
        _check_settings(spec, features, given)
        family = features._by_stage("family", given["family"])
        given["family"] = {name: settings.storable_family(own) for name, own in family.items()}
        half_life = given["half_life"] and checks.positive("half_life", given["half_life"])
        level = 0 if given["confidence"] is None else level_of(given["confidence"])
        lam, kept = checks.positive("lam", given["lam"]), kept_share(half_life)
        laws = features._laws(spec)
        evidence = StageEvidence(features._step, laws, lam, given["family"], kept)
        self._has_own_step = settings.check_alpha(alpha) != "adaptive"
        self.learner = StageLearner(
            spec,
            features,
            evidence,
            level,
            settings.on_all_states,
            lambda table: settings.default_rule(table, alpha),
            seed,
        )
        self.limits, self.reader = StagedLimits(features, given), StageLogReader(self.learner)
        self.stages = [stage for stage in features._step.stages if stage.events]

    def check_rewards(self, are_shown: bool) -> None:
        """Refuse what it cannot learn from."""
        if are_shown and self.limits.limits:
            raise ValueError("at_most and at_least: on stages, limits need the stages' own rewards")
        if not are_shown and self.learner.flat is not None:
            raise ValueError(
                "feedback: this agent has been shown reward tables, and cannot mix in the stages' "
                "own"
            )
        if not are_shown and self._has_own_step:
            raise ValueError(
                "alpha: under the stages' own rewards the step is greedy, since a soft one takes "
                "H·S·A numbers. Leave alpha out, or show the rewards as tables, through `update` "
                "or an adversary"
            )

    def check_run(self, features: object, model: Spec, feedback: Feedback) -> None:
        """Every step of a run is a sample."""

    def update(self, states: Any, actions: Any, reward: Any, changes: Any) -> None:
        self.check_rewards(True)
        records, flat = self._checked(Given(states, actions)), self.learner.flat_learner()
        shown = episodes.read_update(flat, states, actions, reward, changes)
        self.reader.absorb(records)
        self.learner.improve(flat, lambda own: episodes.learn(own, Feedback.FULL, *shown))

    def observe(self, given: Given) -> None:
        self.check_rewards(False)
        self.reader.absorb(self._checked(given))

    def _checked(self, given: Given) -> Records:
        events = (
            {} if given.events is None else self.learner.features._by_stage("events", given.events)
        )
        metrics: Mapping[str, Any] = given.metrics or {}
        for name in metrics.keys() - self.reader.metric_names:
            raise ValueError(
                f"metrics: {name!r} is not among the model's, {self.reader.metric_names}"
            )
        if not episodes.is_batch(given.actions):
            records = self._records(given.states, given.actions, given.rewards, events, metrics)
        else:
            whole = {"states": given.states, "rewards": given.rewards, **events}
            for name, rows in (*whole.items(), *metrics.items()):
                if rows is not None and len(rows) != len(given.actions):
                    raise ValueError(
                        f"{name}: expected {len(given.actions)} episodes, as in actions, got "
                        f"{len(rows)}"
                    )
            parts = [
                self._records(
                    given.states[k], actions, None if given.rewards is None else given.rewards[k],
                    *({name: rows[k] for name, rows in own.items()} for own in (events, metrics)),
                )
                for k, actions in enumerate(given.actions)
            ]  # fmt: skip
            records = Records(*map(np.concatenate, zip(*parts, strict=True)))
        if (is_wrong := self.reader.unexplained(records)).any():
            row = int(is_wrong.argmax())
            episode = f"episode {records.opens[: row + 1].sum() - 1}, " * episodes.is_batch(
                given.actions
            )
            raise ValueError(
                f"observe: {episode}step {records.positions()[row]}: {self.reader.complaint(row)}"
            )
        return records

    def _records(
        self,
        states: Any,
        actions: Any,
        rewards: Any,
        events: Mapping[str, Any],
        metrics: Mapping[str, Any],
    ) -> Records:
        """Of one episode. A reward or a metric that is NaN was not recorded."""
        spec = self.learner.spec
        states = checks.indices("states", states, spec.n_states, "step")
        actions = checks.indices("actions", actions, spec.n_actions, "step")
        if not 1 <= (n := len(actions)) <= spec.horizon:
            raise ValueError(f"actions: got {n}, but the horizon is {spec.horizon}")
        checks.shape("states", states, (n + 1,))
        seen, payoffs = (
            np.full((n, len(self.stages)), UNKNOWN),
            np.full((1 + len(self.reader.metric_names), n), np.nan),
        )
        for k, stage in enumerate(self.stages):
            if stage.name in events:
                numbers = checks.indices(
                    f"events of {stage.name!r}", events[stage.name], stage.n_events, "step"
                )
                checks.shape(f"events of {stage.name!r}", numbers, (n,))
                seen[:, k] = numbers
        for column, name in zip(payoffs, ("rewards", *self.reader.metric_names), strict=True):
            if (values := metrics.get(name, rewards if name == "rewards" else None)) is not None:
                checks.shape(name, values := checks.floats(name, values), (n,))
                column[:] = values
        steps = np.arange(n)
        opens, steps = steps == 0, steps * self.reader.needs_steps
        return Records(
            states[:-1],
            actions,
            states[1:],
            payoffs[0],
            np.zeros(n, bool),
            steps,
            opens,
            opens,
            seen,
            payoffs[1:].T,
        )

    def log_reader(self) -> StageLogReader:
        self.check_rewards(False)
        return self.reader

    def model(self, criterion: Criterion) -> Any:
        learner = self.learner
        spec = learner.features._spec(math.inf, 1, criterion) if criterion else None
        if learner.flat is not None:
            raise TypeError(
                "model: a factored model has only its stages' own rewards. Pass `theta` to "
                "`Factored.model`, and a table to `solve` as rewards="
            )
        return learner.model(learner.evidence.latest(), spec)

    def recommend(self) -> Solution:
        return staged_estimates.recommend(self.learner, self.limits.limits)

    def interval(self, policy: Any, level: float) -> tuple[float, float]:
        return staged_estimates.interval(self.learner, policy, level)

    def certify(self, policy: Any, confidence: float, initial: Any) -> Certificate:
        return staged_estimates.certify(self.learner, policy, confidence, initial)

    def theta(self) -> dict[str, Floats]:
        estimates = self.learner.evidence.latest().values()
        return {
            stage.name: own.theta.copy() for stage, own in zip(self.stages, estimates, strict=True)
        }

    def parameters(self) -> dict[str, Any]:
        evidence = self.learner.evidence
        stages = zip(self.stages, evidence.latest().items(), strict=True)
        return {
            stage.name: evidence.estimators[i].parameters(own)
            for stage, (i, own) in stages
            if own.fit
        }


def _check_settings(spec: Spec, features: Factored, given: dict[str, Any]) -> None:
    settings.span(spec)
    if (spec.n_states, spec.n_actions) != (features.n_states, features.n_actions):
        raise ValueError("features: their states and actions are not the spec's")
    if given["share_steps"] is False:
        raise ValueError("share_steps: all steps have the same laws, unless a law reads the step")
    if given["beta"] is not None:
        raise ValueError(
            "beta: the paper's regression needs φ at every pair; pass features.to_events()"
        )
    if given["confidence"] is not None:
        uncovered = {
            key: given[key] or None for key in ("family", "half_life", "at_most", "at_least")
        }
        settings.check_proof_covers(spec, **uncovered)
