"""The policy to use now: planned on a learner's estimates, with no optimism."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core import units
from .._engine.estimation.cells import Cells
from .._engine.estimation.estimator import Estimate, Estimator, Fault
from .._engine.player import Feedback
from .._models.model import Model
from .._solvers.exact import evaluate, mixed_solution, planner_of, solve
from .._solvers.limits import Limit, Margin, mixture_with_margins
from .._solvers.policies import without_added_states
from .._solvers.solution import Solution
from .._support import memory
from .._support.types import Floats
from .intervals import margin_of
from .learned_model import LearnedModel

_CENSORED_MASS = 0.01  # the censored mass that triggers a sensitivity check
_SENSITIVITY = 0.05  # the share of the value that may depend on it


def recommend(estimates: LearnedModel, limits: list[Limit]) -> Solution:
    unlocated = estimates.by_events and needs_tail_check(
        estimates.evaluator.estimator, estimates.evaluator.latest()
    )
    if not (estimates.has_kernel or estimates.is_sparse):
        solution = _on_regression(estimates)
    elif limits:
        solution = within_limits(model := estimates.model(), limits, margin_of(estimates, model))
    else:
        solution = solve(model := estimates.model())
        if estimates.as_modelled and unlocated:
            compare = partial(_values_under, estimates, model.spec, solution)
            check_tails([estimates.evaluator.latest()], compare)
    solution = without_added_states(solution)
    if len(estimates.states) < estimates.spec.n_states:
        solution = _at_all_states(estimates, solution)
    has_start = estimates.starts.any() or (estimates.as_modelled and estimates.table.episodes)
    return solution if has_start else dataclasses.replace(solution, value=np.nan)


def within_limits(model: Model, limits: list[Limit], margin: Margin) -> Solution:
    planner = planner_of(model)
    mixture = mixture_with_margins(planner, planner.payoff("reward"), limits, margin)
    if mixture.shortfall:
        raise ValueError(
            f"recommend: on the estimates so far, {mixture.shortfall}. Learn from more episodes, "
            "or call solve(agent.model(), ...) with limits that can be kept"
        )
    return mixed_solution(model, planner, mixture, None, [])


def _at_all_states(estimates: LearnedModel, solution: Solution) -> Solution:
    """A state that was never visited takes its best known reward, and then leads to the unknown."""
    spec, learner, gamma = estimates.spec, estimates.learner, estimates.spec.discount
    memory.require(1.5 * spec._depth * spec.n_states, "The plan")
    _, worst = estimates.pessimistic_rewards(estimates.tried)
    weights = units.weights(gamma, spec._depth)
    later = [gamma / (1 - gamma)] if spec._infinite_horizon else weights.sum() - weights.cumsum()
    shown = learner.feedback == Feedback.FULL
    rewards = learner.rewards.mean() if shown else np.broadcast_to(worst, (1, spec.n_states, 1))
    if learner.table._forbidden is not None:
        rewards = np.where(learner.table._forbidden, -np.inf, rewards)
    scales = weights if learner.table.discounts or not shown else np.ones(len(weights))
    v = spec._reported(scales[:, None] * rewards.max(axis=2) + worst * np.array(later)[:, None])
    actions = np.broadcast_to(rewards.argmax(axis=2), v.shape).astype(np.int32)
    v[:, estimates.states], actions[:, estimates.states] = solution.v, solution.actions
    steps: Any = 0 if spec._infinite_horizon else slice(None)
    return dataclasses.replace(solution, v=v[steps], actions=actions[steps])


def _on_regression(estimates: LearnedModel) -> Solution:
    """Without the dense model, which has the same optimum."""
    spec, features, (v, actions, _) = estimates.spec, estimates.features, estimates.plan
    v = v[:-1]
    value = float(estimates.starts @ v[0]) / max(estimates.starts.sum(), 1)
    states, moves = features._names() if features else (None, None)
    return Solution(
        spec._reported(value), spec._reported(v), actions, states, moves, spec.n_actions
    )


def _values_under(
    estimates: LearnedModel, spec: Any, solution: Solution, thetas: list[Floats]
) -> tuple[float, float]:
    other = estimates.events_model(thetas[0], spec)
    return solve(other).value, evaluate(other, solution)


def needs_tail_check(estimator: Estimator, estimate: Estimate) -> bool:
    """Whether no family has located the censored observations. A fit whose parameters are collinear
    still has one distribution."""
    return estimator.family is None or estimator.fault(estimate) not in (None, Fault.COLLINEAR)


def check_tails(
    estimates: list[Estimate], compare: Callable[[list[Floats]], tuple[float, float]]
) -> None:
    """The prior spreads a censored observation evenly over its events. Try the first instead.

    `compare` gives the optimum and the recommended policy's value, under other probabilities.
    """
    moved = [_on_first_events(own.cells, own.theta) for own in estimates]
    shifts = (
        np.abs(x - own.theta).sum(axis=1).max() for x, own in zip(moved, estimates, strict=True)
    )
    if max(shifts, default=0) < 2 * _CENSORED_MASS:
        return
    best, kept = compare(moved)
    if abs(best - kept) > _SENSITIVITY * max(abs(best), abs(kept)):
        raise ValueError(
            "recommend: the best policy depends on the unobserved tail of censored data, such as "
            "demand on days that sold out. If that lies lowest, the policy for an even spread up "
            f"to the last of `events` is worth {kept:.4g}, and the best {best:.4g}. Give the agent "
            "a family= of distributions, or gather data that tell those events apart, as `act` does"
        )


def _on_first_events(cells: Cells, theta: Floats) -> Floats:
    """Events that came true together, and were never told apart, give all to the first of them."""
    moved = theta.copy()
    for law in np.flatnonzero(cells.seen.any(axis=1)):
        lumped = np.flatnonzero(
            (cells.offered_alone[law] == 0) & (cells.seen[law] @ cells.members[law] > 0)
        )
        _, firsts, groups = np.unique(
            cells.members[law][:, lumped], axis=1, return_index=True, return_inverse=True
        )
        moved[law, lumped] = 0
        moved[law, lumped[firsts]] = np.bincount(groups.ravel(), theta[law, lumped])
    return moved
