"""What a learner may know about its problem."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from .._support import checks, memory
from .._support.stored import stored
from .._support.types import Booleans, Horizon
from . import units

# States are stored in 32 bits. Every product of indices is taken in 64.
MAX_STATES = 2**31 - 1

Criterion: TypeAlias = Literal["average", "total"] | None


@stored("Spec")
@dataclass(frozen=True, eq=False)
class Spec:
    """The sizes of an MDP, and all else that a learner may know in advance.

    Attributes:
        n_states, n_actions, horizon: the paper's S, A and H. With a discount below 1, the horizon
            may be `math.inf`.
        reward_range: the least and the greatest reward of one step.
        stationary: whether the transitions are the same at each step.
        available: an (S, A) mask of the actions that may be played, or None if all may.
        step_rewards: whether mean rewards differ between steps. It stops `observe` from
            pooling the rewards of all steps when it pools their transitions.
        discount: γ. A reward at step h counts γʰ times.
        prediscounted: whether the rewards passed to an agent have γʰ in them already. It is so in
            the spec of an `MDP` with a horizon and a discount, since `mdp.rewards` has.
        costs: whether values and returns are reported as costs, which are negative rewards.
        bins: how `run_gymnasium` cuts continuous observations, as in `Numbering`.
        criterion: "average" or "total" for a model with no horizon and no discount, or else None.
        estimated: whether `reward_range` and `available` are only what a log has shown. They then
            bound nothing beyond it, and an agent that learns from such data gives no certificate.
    """

    n_states: int
    n_actions: int
    horizon: Horizon
    reward_range: tuple[float, float] = (0.0, 1.0)
    stationary: bool = False
    _: KW_ONLY
    available: Booleans | None = field(default=None, repr=False)
    step_rewards: bool = False
    discount: float = 1.0
    prediscounted: bool = False
    costs: bool = False
    bins: int | tuple[int, ...] | None = field(default=None, repr=False)
    criterion: Criterion = field(default=None, repr=False)
    estimated: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        n_states = checks.integer("n_states", self.n_states, high=MAX_STATES)
        n_actions = checks.integer("n_actions", self.n_actions)
        horizon, discount = clean_horizon(self.horizon, self.discount, self.criterion)
        infinite = horizon == math.inf
        if infinite and (self.step_rewards or self.prediscounted):
            raise ValueError("horizon: rewards that differ between steps need a finite one")
        vars(self).update(
            n_states=n_states,
            n_actions=n_actions,
            horizon=horizon,
            reward_range=_clean_range(self.reward_range),
            stationary=checks.flag("stationary", self.stationary) or infinite,
            available=clean_mask(self.available, n_states, n_actions),
            step_rewards=checks.flag("step_rewards", self.step_rewards),
            discount=discount,
            prediscounted=checks.flag("prediscounted", self.prediscounted) and discount < 1,
            costs=checks.flag("costs", self.costs),
            bins=_clean_bins(self.bins),
            estimated=checks.flag("estimated", self.estimated),
        )

    @property
    def _infinite_horizon(self) -> bool:
        return self.horizon == math.inf

    @property
    def _depth(self) -> int:
        """How many steps differ: H, or 1 without a horizon."""
        return 1 if self._infinite_horizon else self.horizon

    @property
    def _length(self) -> int:
        """How many steps an episode of `run` has, on average."""
        return round(2 / (1 - self.discount)) if self._infinite_horizon else self.horizon

    @property
    def _head(self) -> int:
        """How many steps of an episode of `run` are discounted. Without a horizon, each later one
        is the last with the probability 1 − γ, which stands in for the discount and leaves the
        return without bias."""
        return math.ceil(1 / (1 - self.discount)) if self._infinite_horizon else self.horizon

    def _restricted(self, available: Any) -> "Spec":
        return replace(self, available=available)

    def _check_learnable(self) -> None:
        if self.criterion:
            raise ValueError(
                f"criterion: agents do not learn under {self.criterion!r}. Learn with a discount "
                f"such as 0.99, and then call solve(agent.model(criterion={self.criterion!r}))"
            )

    def _reported(self, values: Any) -> Any:
        """From rewards to what the user reads."""
        return units.to_rewards(values, self.costs)

    def _key(self) -> tuple[Any, ...]:
        return tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in vars(self).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Spec(**state)))


def clean_horizon(
    horizon: object, discount: object, criterion: object = None
) -> tuple[Horizon, float]:
    discount = checks.real("discount", discount, 0, 1)
    infinite = isinstance(horizon, float) and horizon == math.inf
    if criterion not in (None, "average", "total"):
        raise ValueError(f'criterion: expected "average", "total" or None, got {criterion!r}')
    if criterion and not (infinite and discount == 1):
        raise ValueError(f"criterion: {criterion!r} needs the horizon math.inf, and no discount")
    if infinite and discount == 1 and not criterion:
        raise ValueError(
            'discount: without a horizon, values need not be finite. Pass criterion="average" for '
            'the long-run reward per step, criterion="total" for the sum until an end '
            "(--criterion), a discount below 1 (--discount), or a finite horizon"
        )
    return math.inf if infinite else checks.integer("horizon", horizon), discount


def clean_mask(available: object, n_states: int, n_actions: int) -> Booleans | None:
    if available is None:
        return None
    mask = checks.numeric(
        "available", np.ma.filled(available, False) if np.ma.isMaskedArray(available) else available
    )
    checks.shape("available", mask, (n_states, n_actions))
    if not np.isin(mask, (0, 1)).all():
        raise ValueError("available: expected only True and False")
    if not mask.any(axis=1).all():
        _, words = checks.place(~mask.any(axis=1), ["state"])
        raise ValueError(f"available: {words} has no available action")
    return None if mask.all() else memory.read_only(np.array(mask, bool, order="C"))


def check_available(spec: Spec, name: str, step: int, state: int, action: int) -> None:
    if spec.available is not None and not spec.available[state, action]:
        cause = f"step {step}: action {action} is unavailable in state {state}"
        raise checks.EntryError(f"{name}: {cause}", step)


def _clean_bins(bins: Any) -> int | tuple[int, ...] | None:
    if np.ndim(bins):
        return tuple(checks.integer("bins", count) for count in np.ravel(bins))
    return None if bins is None else checks.integer("bins", bins)


def _clean_range(bounds: Any) -> tuple[float, float]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise TypeError(f"reward_range: expected a pair (low, high), got {bounds!r}") from None
    low, high = checks.real("reward_range", low), checks.real("reward_range", high)
    if not 0 < high - low < np.inf:
        raise ValueError(f"reward_range: low must be below high, got ({low:g}, {high:g})")
    return low, high
