"""Recommendations, intervals and certificates from a staged learner's data."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core import units
from .._core.stages.dynamics import Payoffs
from .._core.transitions import Transitions
from .._engine.bonuses.confidence import level_of
from .._engine.estimation.estimator import Estimate
from .._engine.stage_learner import BonusPlanner, StageLearner
from .._models.factored import FactoredMDP
from .._solvers import policies
from .._solvers.exact import as_solution
from .._solvers.limits import Limit
from .._solvers.solution import Solution
from .._solvers.staged import StagePlanner
from .._support.types import Floats
from .certificates import LOWER, UPPER, Certificate
from .intervals import normal_quantile
from .recommend import check_tails, needs_tail_check, within_limits


def recommend(learner: StageLearner, limits: list[Limit]) -> Solution:
    estimates, rewards, terminal = (
        learner.evidence.latest(),
        learner.rewards(),
        learner.terminal_reward,
    )
    model = learner.model(estimates)
    if limits:
        return within_limits(model, limits, partial(margin, learner, model))
    solution = as_solution(model, StagePlanner(model).best(rewards, terminal), rewards.table)
    free = {
        i: x for i, x in estimates.items() if needs_tail_check(learner.evidence.estimators[i], x)
    }

    def other_values(thetas: list[Floats]) -> tuple[float, float]:
        moved = {
            i: x._replace(theta=theta) for (i, x), theta in zip(free.items(), thetas, strict=True)
        }
        planner = StagePlanner(learner.model(estimates | moved), kept=1)
        best, kept = (
            planner.best(rewards, terminal),
            planner.values(policies.read(model, solution), rewards, terminal),
        )
        return model.spec._reported(best.value), model.spec._reported(kept.value)

    check_tails(list(free.values()), other_values)
    return solution


def certify(learner: StageLearner, policy: Any, confidence: float, initial: Any) -> Certificate:
    """Two backward inductions on the confidence sets. Without a horizon, the error bound of value
    iteration makes them valid wherever it has stopped."""
    model, level = learner.model(learner.evidence.latest()), level_of(confidence)
    rewards, terminal = learner.rewards(), learner.terminal_reward
    start = (
        model._dynamics.start
        if initial is None
        else Transitions.start(initial, model.spec.n_states, False)
    )
    if np.isin(start.successors, model._dynamics.invalid).any():
        raise ValueError("initial: the model is not defined there")
    upper = BonusPlanner(model, learner.bounds(level, UPPER), 1).best(rewards, terminal)
    pessimist = BonusPlanner(model, learner.bounds(level, LOWER))
    lower = (
        pessimist.best(rewards, terminal)
        if policy is None
        else pessimist.values(policies.read(model, policy), rewards, terminal)
    )
    ends = [
        float(start.probabilities @ x.v[0][start.successors]) + side * x.error
        for x, side in ((lower, LOWER), (upper, UPPER))
    ]
    if policy is None:
        policy = as_solution(model, lower._replace(value=ends[0]), rewards.table)
    low, high = sorted(map(model.spec._reported, ends))
    return Certificate(policy, low, high, confidence)


def interval(learner: StageLearner, policy: Any, level: float) -> tuple[float, float]:
    """By the delta method, as on `Events`."""
    z, evidence = normal_quantile(level), learner.evidence
    if len(evidence.joint):
        raise ValueError(
            "interval: some records do not tell the stages' parts apart, so the errors of their "
            "estimates are not known; record each stage's event"
        )
    model = learner.model(evidence.latest())
    checked, terminal = policies.read(model, policy), learner.terminal_reward
    value, gradients = _value_and_gradients(model, checked, learner.rewards(), terminal)
    error = _root_of_sum(Estimate.variance, learner, gradients)
    low, high = sorted(model.spec._reported(value + sign * z * error) for sign in (-1, 1))
    return low, high


def margin(learner: StageLearner, model: FactoredMDP, policy: policies.Checked, name: str) -> float:
    """By how much to tighten a limit on this metric; see `Estimate.squared_margin`."""
    gradients = _value_and_gradients(model, policy, Payoffs({name: 1}), None)[1]
    return _root_of_sum(Estimate.squared_margin, learner, gradients)


def _root_of_sum(
    square: Callable[[Estimate, Floats, bool], float],
    learner: StageLearner,
    gradients: list[Floats],
) -> float:
    """Over the stages, whose errors are independent."""
    estimators, estimates = learner.evidence.estimators, learner.evidence.latest().items()
    return math.sqrt(sum(square(x, gradients[i], estimators[i].is_shared) for i, x in estimates))


def _value_and_gradients(
    model: FactoredMDP, policy: policies.Checked, rewards: Payoffs, terminal: Floats | None
) -> tuple[float, list[Floats]]:
    """The gradient in an event's probability is the mass before it times the payoff and the value
    after it."""
    planner, dynamics, spec = StagePlanner(model), model._dynamics, model.spec
    found, tables = planner.values(policy, rewards, terminal), rewards.by_stage(dynamics.step)
    gradients, mass = [np.zeros(theta.shape) for theta in dynamics.thetas], model.initial
    if spec._infinite_horizon:
        mass = planner.visits(policy)[0].sum(axis=1)
    for h, weight in enumerate(units.weights(spec.discount, spec._depth)):
        states, actions, start = policy.pairs(h, mass)
        graph = dynamics.expand(h, states, actions)
        masses, after = (
            graph.masses(dynamics.thetas, start),
            spec.discount * found.v[h + 1][graph.next_states],
        )
        for i, edges in reversed(list(enumerate(graph.edges))):
            table, phi = tables[i], after[edges.targets]
            phi = phi if table is None else phi + table[edges.rows, edges.events]
            np.add.at(
                gradients[i], (edges.laws, edges.events), weight * masses[i][edges.sources] * phi
            )
            after = np.bincount(edges.sources, edges.probabilities(dynamics.thetas[i]) * phi)
        mass = graph.next_mass(masses[-1], spec.n_states)
    return found.value, gradients
