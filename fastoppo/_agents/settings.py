"""From a user's settings, in the user's units, to the parts of a learner."""

import math
from typing import Any, Literal, TypeAlias

from .._models.features import Bilinear, Canonical, Features
from .._models.spec import Spec
from .._support import checks
from .evaluators.bernstein import Bernstein
from .evaluators.blocks import Blocks
from .evaluators.hoeffding import Hoeffding
from .evaluators.ridge import BilinearRidge, SparseRidge
from .rules.adahedge import AdaHedge
from .rules.leader import Leader
from .rules.rule import FixedStep
from .table import Table

Alpha: TypeAlias = float | Literal["adaptive"]
Parts: TypeAlias = tuple[Any, Any, Any]  # an evaluator, a rule and a schedule

# Above this ‖φ‖²/λ, rounding leaves nothing of Λ⁻¹ in the direction of φ.
_LARGEST_SQUARE = 1e14


def span(spec: Spec) -> float:
    checks.instance("spec", spec, Spec, "a Spec, such as mdp.spec")
    return spec.reward_range[1] - spec.reward_range[0]


def step_rule(spec: Spec, alpha: Alpha, hopeful: bool = False) -> Any:
    """`hopeful` says that the evaluator has the default bonus."""
    unit = span(spec)
    if isinstance(alpha, str):
        if alpha != "adaptive":
            raise ValueError(f'alpha: expected a number or "adaptive", got {alpha!r}')
        return Leader() if hopeful else AdaHedge(spec.n_actions, unit)
    return FixedStep(min(checks.real("alpha", alpha, 0), 1e300))


def layers(spec: Spec, share_steps: bool | None) -> int:
    """How many models there are: one for all steps, or one for each."""
    span(spec)
    shared = spec.stationary if share_steps is None else checks.flag("share_steps", share_steps)
    return 1 if shared else spec.horizon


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


def check_scale(largest_square: float, lam: float) -> None:
    if largest_square > _LARGEST_SQUARE * lam:
        raise ValueError(
            f"features: at a size of {math.sqrt(largest_square):.3g} and lam = {lam:g}, rounding "
            "would ruin Λ⁻¹; scale the features down, to a size of about 1"
        )


def on_all_states(spec: Spec) -> Table:
    span(spec)
    return Table(spec, 1, complete=True)


def by_regression(
    spec: Spec, features: Features, beta: float | None, lam: float, share_steps: bool | None
) -> Any:
    models, lam = layers(spec, share_steps), checks.positive("lam", lam)
    beta = None if beta is None else checks.real("beta", beta, 0)
    check_features(spec, features)
    check_scale(features._largest_square(), lam)
    if isinstance(features, Canonical):
        return Blocks(on_all_states(spec), lam, beta, models)
    kind = BilinearRidge if isinstance(features, Bilinear) else SparseRidge
    return kind(on_all_states(spec), lam, beta, models, features)


def by_counts(
    spec: Spec,
    beta: float | None,
    lam: float,
    optimistic_prior: bool,
    share_steps: bool | None,
    alpha: Alpha = "adaptive",
) -> Any:
    table = Table(spec, layers(spec, share_steps), complete=False)
    prior, lam = checks.flag("optimistic_prior", optimistic_prior), checks.positive("lam", lam)
    if beta is None and prior:
        # A fixed step adds up every bonus that an action has had, so it needs less growth in them.
        return Bernstein(table, lam, growth=1.0 if isinstance(alpha, str) else 0.05)
    # With no prior, only the bonus can lift an untried pair.
    beta = spec.horizon * span(spec) if beta is None else checks.real("beta", beta, 0)
    return Hoeffding(table, lam, beta, prior)
