"""The two conversions between a user's numbers and ours, each in both directions.

Inside the package, all numbers are rewards, and those of a model are in the units of their own
step. Users may give and read costs, and values that are discounted to step 0.
"""

from typing import Any

import numpy as np

from .._support.types import Floats

_LEAST_WEIGHT = 1e-250  # below which γʰ has left nothing of a number


def to_rewards(values: Any, costs: bool) -> Any:
    """From costs to rewards, and also back. A 0 stays positive, and None stays None."""
    return 0.0 - values if costs and values is not None else values


def range_of_rewards(bounds: Any, costs: bool) -> Any:
    return (-bounds[1], -bounds[0]) if costs and bounds is not None else bounds


def weight(discount: float, step: Any) -> Any:
    """γʰ, of a step or an array of them."""
    return discount**step


def weights(discount: float, steps: int, ndim: int = 1) -> Floats:
    """γʰ along the first of so many axes."""
    return weight(discount, np.arange(float(steps))).reshape(-1, *[1] * (ndim - 1))


def discounted(values: Any, discount: float, steps: int | None = None) -> Floats:
    """From each step's own units to those of step 0. A first axis of 1 serves all `steps`."""
    return values * weights(discount, steps or len(values), np.ndim(values))


def undiscounted(values: Any, discount: float, steps: int | None = None) -> Floats:
    """The inverse of `discounted`."""
    return unweighted(values, weights(discount, steps or len(values), np.ndim(values)))


def unweighted(values: Any, factors: Floats) -> Floats:
    """It gives 0 where γʰ has underflowed."""
    return values / np.where(factors > _LEAST_WEIGHT, factors, np.inf)
