"""Learning within limits, by one mechanism for every agent that keeps a model.

The learner goes on as it would without limits, and its Q less P̂·V is an optimistic reward. Now and
then the learned model is solved within the limits, under that reward, and the agent plays the
result. Once the reward has changed, such a plan could have linear regret. The agent then plays its
own step, on a reward with a price on each limit, which starts at the last plan's multiplier.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from .._core import units
from .._core.rewards import check_metric_names, read_means
from .._engine import defaults
from .._engine.learner import Learner
from .._engine.player import Feedback
from .._engine.rewards.prices import Prices
from .._solvers.limits import mixture_with_margins, read_limits
from .._solvers.planning import Planner
from .._support.types import Floats
from . import intervals
from .learned_model import LearnedModel


class Limits:
    """An agent's metrics, and its limits on them, of which there may be none."""

    def __init__(self, learner: Learner, settings: dict[str, Any]) -> None:
        given, matching = settings.get("metrics") or {}, learner.evaluator.matching
        check_metric_names(given)
        owner = SimpleNamespace(spec=learner.table.spec, state_labels=None, action_labels=None)
        self.metrics = {x: read_means(f"metrics: {x!r}", given[x], owner) for x in given}
        if given:  # the caller may change their own arrays
            settings["metrics"] = {x: t if len(t) > 1 else t[0] for x, t in self.metrics.items()}
        known = matching.features._metrics if matching else self.metrics
        self.limits = read_limits(settings.get("at_most"), settings.get("at_least"), known)
        if self.limits and not learner.evaluator.has_kernel:
            raise ValueError(
                "at_most and at_least: OPPO keeps limits on Events, with beta left out"
            )
        self.due = 1 if self.limits else 2**62  # the episodes at the next plan

    def estimates(self, learner: Learner, only_visited: bool = False) -> LearnedModel:
        return LearnedModel(learner, self.metrics, self.limits, only_visited and not self.metrics)

    def plan_if_due(self, learner: Learner) -> None:
        """While the estimates allow no policy within the limits, it plays the nearest."""
        if learner.table.episodes < self.due:
            return
        estimates, spec = self.estimates(learner), learner.table.spec
        if estimates.as_modelled:
            model = estimates.events_model(learner.evaluator.latest().theta, spec)
        else:
            model = estimates.open_model(np.zeros((1, *estimates.allowed.shape)), 0, 1)
        multipliers = {}
        if not learner.table.varied:
            planner = Planner(model, rewards=(rewards := _optimistic_rewards(estimates, model)))
            margin = intervals.margin_of(estimates, model)
            mixture = mixture_with_margins(planner, rewards, self.limits, margin)
            learner.follow(np.ascontiguousarray(mixture.policy[:, : spec.n_states]))
            multipliers = mixture.multipliers if mixture.shortfall is None else {}
        if learner.feedback == Feedback.FULL:
            learner.rewards.set_prices(self._prices(learner, model, multipliers))
        self.due = int(defaults.LIMITS_GROWTH * learner.table.episodes) + 1

    def _prices(self, learner: Learner, model: Any, multipliers: dict[str, float]) -> Any:
        table, before = learner.table, learner.rewards.prices
        tables = [x.sign * model._metric(x.name)[:, : table.n_states] for x in self.limits]
        metrics = np.array(np.broadcast_arrays(*tables))
        if table.spec.prediscounted:  # as the rewards are
            metrics = metrics * units.weights(table.spec.discount, table.depth, 3)
        bounds = [limit.sign * limit.bound for limit in self.limits]
        if table.varied and before is not None:
            return Prices(table, metrics, bounds, before.multipliers, before.squares)
        start = [max(x.sign * multipliers.get(x.name, 0), 0) for x in self.limits]
        return Prices(table, metrics, bounds, start, np.zeros(len(start)))


def _optimistic_rewards(estimates: LearnedModel, model: Any) -> Floats:
    """Without limits, the best policy for these is the learner's own."""
    spec, learner = estimates.spec, estimates.learner
    q = learner.at_every_step("q")
    q = q if spec._infinite_horizon else units.undiscounted(q, spec.discount)
    rewards = np.zeros((len(q), model.spec.n_states, spec.n_actions))
    v = np.zeros((len(q) + 1, model.spec.n_states))
    v[:-1, : spec.n_states] = np.where(estimates.allowed, q, -np.inf).max(axis=2)
    v[-1] = v[0] if spec._infinite_horizon else 0
    ahead = Planner(model).compiled.expected(v[1:])[:, : spec.n_states]
    rewards[:, : spec.n_states] = q - spec.discount * np.where(estimates.allowed, ahead, 0)
    return rewards
