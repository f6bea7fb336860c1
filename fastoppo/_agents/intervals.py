"""Confidence intervals for a policy's value, by the delta method.

The gradient of a value in a pair's probabilities is the pair's occupancy times the next values. An
untried pair has no estimate, so the interval spans the worst and the best that it could bring.

Two corrections widen it where data are few. A pair that has shown only one next state gets one
imagined visit to the worst or the best that there may be. And an agent abandons actions after bad
luck, so their estimates are too low: the upper end rises by their standard errors, in so far as
they fell behind.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from .._core import matrices, units
from .._core.patterns import LAW, PAYOFFS
from .._core.spec import Spec
from .._engine.evaluators.counts import Counts
from .._models.mdp import MDP
from .._solvers import policies
from .._solvers.limits import Margin
from .._solvers.planning import Planner, visits
from .._support import checks
from .._support.types import Floats
from .learned_model import LearnedModel


def normal_quantile(level: float) -> float:
    if not 0 < checks.real("level", level) < 1:
        raise ValueError(f"level: {level:g} is out of range; it must be above 0 and below 1")
    return NormalDist().inv_cdf((1 + level) / 2)


def interval(estimates: LearnedModel, policy: Any, level: float) -> tuple[float, float]:
    z = normal_quantile(level)
    if not (
        estimates.by_events or (estimates.has_kernel and isinstance(estimates.evaluator, Counts))
    ):
        raise TypeError("interval: it needs counts, as of CountOPPO, or OPPO's defaults on Events")
    table, spec = estimates.table, estimates.spec
    ends, possible = [], [table.low, table.high]
    if not estimates.as_modelled and estimates.has_ended:
        possible = [min(table.low, 0), max(table.high, 0)]
    for sign, extreme in zip((-1, 1), possible, strict=True):
        if estimates.as_modelled:
            model = estimates.events_model(estimates.evaluator.latest().theta, spec)
        else:
            model = estimates.open_model(np.nan_to_num(estimates.rewards, nan=extreme), extreme, 1)
        value, deviation, bias = _value_and_deviation(estimates, model, policy, extreme)
        ends.append(value + sign * z * deviation + (sign > 0) * bias)
    steps = (
        (1 - units.weight(spec.discount, spec.horizon)) / (1 - spec.discount)
        if spec.discount < 1
        else spec.horizon
    )
    low, high = sorted(spec._reported(np.clip(ends, *np.multiply(possible, steps))).tolist())
    return low, high


def _value_and_deviation(
    estimates: LearnedModel, model: MDP, policy: Any, extreme: float
) -> tuple[float, float, float]:
    """The estimate, its standard error and its bias. An unseen state pays `extreme` at each
    step."""
    spec, checked = estimates.spec, policies.read(model, policy)
    found = Planner(model).values(checked, model._undiscounted[0])
    if checked.blank is not None:
        policies.check_blanks(model, checked, model._undiscounted[0], found.v, 4 * found.error)
    weights, ahead = _weights(spec, model, checked), spec.discount * found.v[1:]
    left = (
        [1 / (1 - spec.discount)]
        if spec._infinite_horizon
        else np.append(0, units.weights(spec.discount, spec.horizon - 1).cumsum())[::-1]
    )
    if estimates.by_events:
        evaluator, payoffs = estimates.evaluator, estimates.features._patterns.rewards
        gradient = _gradient(estimates, estimates.as_modelled * payoffs, weights, ahead)
        moves, bias = evaluator.latest().variance(gradient, evaluator.estimator.is_shared), 0.0
    else:
        beyond = spec.discount * extreme * np.array(left)
        moves, bias = _counts_variance(estimates, weights, ahead, beyond)
    starts = model.initial @ (found.v[0] - found.value) ** 2 / max(estimates.starts.sum(), 1)
    paid, reward_bias = _reward_variance(estimates, weights)
    # A reward may go with its successor, so their deviations add.
    deviation = math.sqrt((math.sqrt(moves) + math.sqrt(paid)) ** 2 + starts)
    return found.value, deviation, bias + reward_bias


def margin_of(estimates: LearnedModel, model: MDP) -> Margin:
    """Playing a policy on `Events` need not show its metrics, as with lost sales. So an estimate
    that is too low could stay so, unless the limits allow for what censoring hides."""
    spec, evaluator = estimates.spec, estimates.evaluator

    def margin(policy: policies.Checked, name: str) -> float:
        ahead = spec.discount * Planner(model).values(policy, model._metric(name)).v[1:]
        gradient = _gradient(estimates, model._metrics[name], _weights(spec, model, policy), ahead)
        return math.sqrt(evaluator.latest().squared_margin(gradient, evaluator.estimator.is_shared))

    return margin if estimates.as_modelled else None


def _weights(spec: Spec, model: MDP, policy: policies.Checked) -> Floats:
    """(H or 1, S·A) discounted visits."""
    weights = visits(model, policy)[:, : spec.n_states].reshape(spec._depth, -1)
    return weights * units.weights(spec.discount, spec._depth, 2)


def _sum_and_bias(estimates: LearnedModel, tries: Floats, variances: Floats) -> tuple[float, float]:
    """Of the pairs' variances, in arrays whose last axis is the pairs."""
    n = tries.reshape(-1, *estimates.allowed.shape)
    even = n.sum(axis=2, keepdims=True) / estimates.allowed.sum(axis=1, keepdims=True)
    shortfall = (1 - n / np.maximum(even, 1)).clip(0).reshape(tries.shape)
    return float(variances.sum()), float((shortfall * np.sqrt(variances)).sum())


def _gradient(estimates: LearnedModel, payoffs: Floats, weights: Floats, ahead: Floats) -> Floats:
    """The gradient of a policy's total with respect to the probabilities of the events."""
    patterns = estimates.features._patterns
    gradient = np.zeros(estimates.evaluator.latest().theta.shape)
    for weight, v in zip(weights, ahead, strict=True):
        pairs = patterns.pairs[played := np.flatnonzero(weight)]
        phi = v[patterns.next_states(pairs)] + payoffs[pairs[:, PAYOFFS]]
        np.add.at(gradient, pairs[:, LAW], weight[played, None] * phi)
    return gradient


def _counts_variance(
    estimates: LearnedModel, weights: Floats, ahead: Floats, beyond: Floats
) -> tuple[float, float]:
    """With few visits, a pair may have outcomes that it has not shown. As in Good-Turing
    estimation, its outcomes that were seen once tell how likely that is. They vary as those of all
    pairs do."""
    total, n_layers, n_states = np.zeros(2), len(estimates.kernels), estimates.spec.n_states
    for layer, kernel in enumerate(estimates.kernels):
        rows, n = matrices.rows_of(kernel), kernel @ np.ones(n_states + 1)
        if not kernel.nnz:
            continue
        slopes, unseen, far = np.zeros(kernel.nnz), np.zeros(len(n)), np.zeros(kernel.nnz)
        all_seen = n.reshape(n_states, -1).any(axis=1).all()
        for h in range(layer, len(weights), n_layers):
            known = ahead[h, :n_states]
            farthest = beyond[h].clip(known.min(), known.max()) if all_seen else beyond[h]
            following = ahead[h, kernel.indices]
            slopes += weights[h, rows] * following
            far += weights[h, rows] * (farthest - following)
            unseen += weights[h] * following.std()
        shares = kernel.data / n[rows]
        errors = slopes - np.bincount(rows, shares * slopes, len(n))[rows]
        terms = shares * errors**2 / np.maximum(n[rows] - 1, 1)
        variances: Any = np.bincount(
            rows, terms + (shares == 1) * (far / (n[rows] + 1)) ** 2, len(n)
        )
        singles = np.bincount(rows, kernel.data == 1, len(n))
        rate = np.where(n > 1, (singles + 1 / np.maximum(n, 1)) / np.maximum(n, 1), 1)
        variances += (n > 0) * rate * unseen**2 / np.maximum(n, 1)
        total += _sum_and_bias(estimates, n, variances)
    return total[0], total[1]


def _reward_variance(estimates: LearnedModel, weights: Floats) -> tuple[float, float]:
    if not hasattr(estimates.learner.rewards, "moments"):
        return 0.0, 0.0
    n, _, scatter = estimates.learner.rewards.moments(estimates.states).reshape(
        3, -1, weights.shape[1]
    )
    if not estimates.table.discounts:  # the discount is in the rewards already
        weights = units.undiscounted(weights, estimates.spec.discount)
    weights = weights if len(n) > 1 else weights.sum(axis=0)
    # A pair may pay what it has not yet shown, as far as retries have ever paid something new.
    noisy = (np.count_nonzero(scatter) + 1 / max((n - 1).clip(0).sum(), 1)) / max((n > 1).sum(), 1)
    unseen = min(noisy, 1) ** 0.5 * (estimates.table.high - estimates.table.low) / (2 * (n + 1))
    variances = weights**2 * (scatter / np.maximum(n, 1) ** 2 + (n > 0) * unseen**2)
    return _sum_and_bias(estimates, n, variances)
