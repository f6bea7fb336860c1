"""From a user's settings, in the user's units, to the parts of a learner."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, TypeAlias

import numpy as np

from .._core import distributions
from .._core.spec import Spec
from .._engine.bonuses.confidence import level_of
from .._engine.estimation import families
from .._engine.estimation.estimator import Estimator
from .._engine.evaluators.blocks import Blocks
from .._engine.evaluators.default_counts import DefaultCounts
from .._engine.evaluators.event_ridge import EventRidge
from .._engine.evaluators.events import ConfidentEvents, EventEvaluator
from .._engine.evaluators.hoeffding import Hoeffding, UserBonus
from .._engine.evaluators.kl_counts import KLCounts
from .._engine.evaluators.projected import ProjectedRidge, repays_projection
from .._engine.evaluators.ridge import BilinearRidge, SparseRidge
from .._engine.rules.adahedge import AdaHedge, ForecastHedge
from .._engine.rules.rule import FixedStep, ScheduledStep
from .._engine.schedules.rare_switching import ProvedSwitching
from .._engine.schedules.schedule import Schedule
from .._engine.tables.table import Table
from .._models.events import Events
from .._models.factored import Factored
from .._models.features import Bilinear, Canonical, Features
from .._support import checks

Alpha: TypeAlias = float | Literal["adaptive"] | Callable[[int], float]
Beta: TypeAlias = float | Callable[[float, int, int], float] | None
Bonus: TypeAlias = Callable[[float, float, int, int], float] | None
Parts: TypeAlias = tuple[Any, Any, Any]  # an evaluator, a rule and a schedule

# Above this ‖φ‖²/λ, rounding leaves nothing of Λ⁻¹ in the direction of φ.
_LARGEST_SQUARE = 1e14


def span(spec: Spec) -> float:
    checks.instance("spec", spec, Spec, "a Spec, such as mdp.spec")
    spec._check_learnable()
    return spec.reward_range[1] - spec.reward_range[0]


def need_horizon(spec: Spec, what: str) -> None:
    span(spec)
    if spec._infinite_horizon:
        raise ValueError(
            f"horizon: {what} has a model or a rate for each step, and needs a finite one; "
            "without, use CountOPPO, or OPPO on features.Events with the default beta"
        )


def check_alpha(alpha: Alpha) -> Alpha:
    if callable(alpha):
        return alpha
    if not isinstance(alpha, str):
        return min(checks.real("alpha", alpha, 0), 1e300)
    if alpha != "adaptive":
        raise ValueError(f'alpha: expected a number or "adaptive", got {alpha!r}')
    return alpha


def papers_parts(evaluator: Any, alpha: Alpha) -> Parts:
    """A whole evaluation in each episode, and exponential weights on the sum of their Q."""
    return evaluator, default_rule(evaluator.table, alpha, AdaHedge), Schedule()


def default_rule(table: Table, alpha: Alpha, adaptive: Any = ForecastHedge) -> Any:
    alpha = check_alpha(alpha)
    if alpha == "adaptive":
        return adaptive(table)
    return ScheduledStep(table, alpha) if callable(alpha) else FixedStep(table, alpha)


def default_parts(evaluator: Any, alpha: Alpha, schedule: Any) -> Parts:
    """For an evaluator with the default bonus."""
    rule = default_rule(evaluator.table, alpha)
    return evaluator, rule, schedule if isinstance(rule, ForecastHedge) else Schedule()


def layers(spec: Spec, share_steps: bool | None) -> int:
    """How many models there are: one for all steps, or one for each."""
    span(spec)
    shared = spec.stationary if share_steps is None else checks.flag("share_steps", share_steps)
    return 1 if shared else spec._depth


def theorem_alpha(spec: Spec, episodes: int) -> float:
    """sqrt(2·log A / (H·T)) with T = H·K."""
    need_horizon(spec, "the paper's theorem")
    unit, steps = span(spec), spec.horizon * checks.integer("episodes", episodes)
    return math.sqrt(2 * math.log(spec.n_actions) / (spec.horizon * steps)) / unit


def theorem_beta(spec: Spec, d: int, events: int, episodes: int, zeta: float, c: float) -> float:
    """C·H·sqrt(d·log(events·T/ζ))."""
    if not 0 < checks.real("zeta", zeta) <= 1:
        raise ValueError(f"zeta: {zeta:g} is out of range; it must be above 0 and at most 1")
    confidence = math.log(events * spec.horizon * episodes / zeta)
    return span(spec) * checks.positive("c", c) * spec.horizon * math.sqrt(d * confidence)


def check_features(spec: Spec, features: Features) -> None:
    if isinstance(features, Factored):
        raise TypeError("features: this agent needs φ at every pair; pass features.to_events()")
    checks.instance("features", features, Features, "a class from fastoppo.features")
    n_states, n_actions, _, steps = features._sizes
    if (n_states, n_actions) != (spec.n_states, spec.n_actions):
        raise ValueError(
            f"features: they are for {n_states} states and {n_actions} actions, "
            f"but the spec has {spec.n_states} and {spec.n_actions}"
        )
    if steps not in (1, spec._depth):
        raise ValueError(f"features: they have {steps} steps, but the horizon is {spec.horizon}")


def _check_events(spec: Spec, features: Events) -> None:
    own = features.spec(1)
    covers = spec.reward_range[0] <= features._patterns.rewards.min()
    covers &= spec.reward_range[1] >= features._patterns.rewards.max()
    allowed = True if spec.available is None else spec.available
    if spec.prediscounted or not covers or np.any(allowed & ~features._available):
        raise ValueError(
            "spec: its actions, discount or reward range are not those of the Events, whose range "
            f"is {own.reward_range}; build it with their `spec`"
        )


def check_scale(largest_square: float, lam: float) -> None:
    if largest_square > _LARGEST_SQUARE * lam:
        raise ValueError(
            f"features: at a size of {math.sqrt(largest_square):.3g} and lam = {lam:g}, rounding "
            "would ruin Λ⁻¹; scale the features down, to a size of about 1"
        )


def on_all_states(spec: Spec) -> Table:
    span(spec)
    return Table(spec, 1, complete=True)


def storable_family(family: Any) -> Any:
    """A family of `scipy.stats` goes by its name, which a checkpoint can hold."""
    with suppress(TypeError):
        if distributions.scipy_family(str(getattr(family, "name", ""))) is family:
            return family.name
    return family


def by_regression(
    spec: Spec,
    features: Features,
    beta: Beta,
    lam: float,
    share_steps: bool | None,
    family: Any = None,
    half_life: float | None = None,
    all_samples_have_rows: bool = True,
) -> Any:
    models, lam = layers(spec, share_steps), checks.positive("lam", lam)
    beta = beta if beta is None or callable(beta) else checks.real("beta", beta, 0)
    check_features(spec, features)
    if isinstance(features, Events):
        _check_events(spec, features)
        if beta is None and share_steps is not None and not share_steps:
            raise ValueError(
                "share_steps: all steps of Events have the same probabilities; leave it out"
            )
        if beta is None:
            estimator = Estimator(
                lam, None if family is None else families.read(family, features, lam)
            )
            half_life = None if half_life is None else checks.positive("half_life", half_life)
            table = Table(spec, 1, complete=True, keeps_policy=False)
            return EventEvaluator(table, features, estimator, half_life)
    if family is not None or half_life is not None:
        raise ValueError("family and half_life: they need features.Events, with beta left out")
    need_horizon(spec, "the regression")
    check_scale(features._largest_square(), lam)
    if isinstance(features, Canonical):
        return Blocks(on_all_states(spec), lam, beta, models)
    may_project = beta is not None and all_samples_have_rows
    if isinstance(features, Events):
        kind = EventRidge
    elif isinstance(features, Bilinear):
        kind = BilinearRidge
    elif may_project and repays_projection(features, spec.horizon, models, lam):
        kind = ProjectedRidge
    else:
        kind = SparseRidge
    return kind(on_all_states(spec), lam, beta, models, features)


def by_counts(
    spec: Spec,
    beta: float | None,
    lam: float,
    optimistic_prior: bool,
    share_steps: bool | None,
    bonus: Bonus = None,
) -> Any:
    if callable(beta) or (beta is not None and bonus is not None):
        raise TypeError("beta: on counts, give either a number for it, or a function for `bonus`")
    table = Table(spec, layers(spec, share_steps), complete=False)
    prior, lam = checks.flag("optimistic_prior", optimistic_prior), checks.positive("lam", lam)
    if bonus is not None:
        need_horizon(spec, "a function for the bonus")
        return UserBonus(table, lam, bonus, prior)
    if beta is None and prior:
        return DefaultCounts(table, lam)
    steps = 1 / (1 - spec.discount) if spec._infinite_horizon else spec.horizon
    # With no prior, only the bonus can lift an untried pair.
    beta = steps * span(spec) if beta is None else checks.real("beta", beta, 0)
    return Hoeffding(table, lam, beta, prior)


def check_proof_covers(spec: Spec, **others: Any) -> None:
    """`others` are the settings that the proof does not cover."""
    for name in (name for name, value in others.items() if value is not None):
        raise ValueError(
            f"confidence: the proof does not cover {name}. Leave one of the two out; "
            "agent.certificate() bounds the value of any agent's policy"
        )
    if span(spec) and spec._infinite_horizon:
        raise ValueError(
            "confidence: the proof needs a finite horizon. Give the model one, or leave confidence "
            "out; agent.certificate() also holds without a horizon"
        )


def proved_parts(
    confidence: float,
    alpha: Alpha,
    spec: Spec,
    lam: float,
    share_steps: bool | None,
    features: Features | None = None,
    **others: Any,
) -> Parts:
    """For `confidence=`."""
    level = level_of(confidence)
    check_proof_covers(spec, **others, **{"a function for alpha": callable(alpha) or None})
    if features is None or isinstance(features, Canonical):
        if features is not None:
            check_features(spec, features)
        table = Table(spec, layers(spec, share_steps), complete=False)
        evaluator = KLCounts(table, checks.positive("lam", lam), level)
    else:
        evaluator = by_regression(spec, features, None, lam, share_steps)
        if isinstance(features, Events):
            evaluator = ConfidentEvents(evaluator.table, features, evaluator.estimator, level)
        else:
            evaluator.swap_sets(evaluator.confidence_sets(level, features))
    return default_parts(evaluator, alpha, ProvedSwitching())
