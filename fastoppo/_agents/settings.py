"""From a user's settings, in the user's units, to the two halves of an agent."""

import math
from typing import Literal, TypeAlias

from .._models.features import Canonical, Features
from .._models.spec import Spec
from .._support import checks
from .algorithm import Learner
from .evaluators import Evaluator
from .evaluators.blocks import Blocks
from .evaluators.counts import Counts
from .evaluators.regression import Frame
from .evaluators.ridge import Ridge
from .improvement import FIXED_STEP, Rule
from .table import Table
from .unvisited import Unvisited

Alpha: TypeAlias = float | Literal["adaptive"]


def span(spec: Spec) -> float:
    checks.instance("spec", spec, Spec, "a Spec, such as mdp.spec")
    return spec.reward_range[1] - spec.reward_range[0]


def step_rule(spec: Spec, alpha: Alpha) -> Rule:
    unit = span(spec)
    if isinstance(alpha, str):
        if alpha != "adaptive":
            raise ValueError(f'alpha: expected a number or "adaptive", got {alpha!r}')
        return Rule.adaptive(spec.n_actions)
    return Rule(FIXED_STEP, min(checks.real("alpha", alpha, 0) * unit, 1e300))


def shares_steps(spec: Spec, share_steps: bool | None) -> bool:
    span(spec)
    return spec.stationary if share_steps is None else checks.flag("share_steps", share_steps)


def theorem_alpha(spec: Spec, episodes: int) -> float:
    """sqrt(2·log A / (H·T)) with T = H·K."""
    unit, steps = span(spec), spec.horizon * checks.integer("episodes", episodes)
    return math.sqrt(2 * math.log(spec.n_actions) / (spec.horizon * steps)) / unit


def theorem_beta(spec: Spec, d: int, events: int, episodes: int, zeta: float, c: float) -> float:
    """C·H·sqrt(d·log(events·T/ζ))."""
    if not 0 < checks.real("zeta", zeta) <= 1:
        raise ValueError(f"zeta: {zeta:g} is out of range; it must be above 0 and at most 1")
    confidence = math.log(events * spec.horizon * episodes / zeta)
    return span(spec) * checks.positive("c", c) * spec.horizon * math.sqrt(d * confidence)


def check_features(spec: Spec, features: Features) -> None:
    checks.instance("features", features, Features, "a class from fastoppo.features")
    n_states, n_actions, _, steps = features._sizes
    if (n_states, n_actions) != (spec.n_states, spec.n_actions):
        raise ValueError(
            f"features: they are for {n_states} states and {n_actions} actions, "
            f"but the spec has {spec.n_states} and {spec.n_actions}"
        )
    if steps not in (1, spec.horizon):
        raise ValueError(f"features: they have {steps} steps, but the horizon is {spec.horizon}")


def on_all_states(spec: Spec, rule: Rule, evaluator: Evaluator) -> Learner:
    return Learner(Table.complete(spec, rule), Unvisited.of(spec, math.inf), evaluator)


def by_regression(
    spec: Spec, features: Features, rule: Rule, beta: float | None, lam: float, shared: bool
) -> Learner:
    check_features(spec, features)
    layers, lam = 1 if shared else spec.horizon, checks.positive("lam", lam)
    frame = Frame.of(spec.horizon, _scaled_beta(spec, beta))
    if isinstance(features, Canonical):
        table = Table.complete(spec, rule)  # first, since it refuses what cannot fit
        return Learner(table, Unvisited.of(spec, math.inf), Blocks.empty(spec, layers, lam, frame))
    return on_all_states(spec, rule, Ridge.empty(features, layers, lam, frame))


def by_counts(
    spec: Spec, rule: Rule, beta: float | None, lam: float, prior: bool, shared: bool
) -> Learner:
    layers, prior = 1 if shared else spec.horizon, checks.flag("optimistic_prior", prior)
    beta = _scaled_beta(spec, beta)
    if beta is None and not prior:
        beta = float(spec.horizon)  # with no prior, only the bonus can lift an untried pair
    counts = Counts.empty(layers, checks.positive("lam", lam), beta, prior)
    return Learner(Table.empty(spec, rule, layers), Unvisited.of(spec, counts.lift()), counts)


def _scaled_beta(spec: Spec, beta: float | None) -> float | None:
    return None if beta is None else checks.real("beta", beta, 0) / span(spec)
