"""Published inventories of perishable goods. Each is a model, and its `Factored` features."""

import itertools
import math
from typing import Any

import numpy as np

from .._models.factored import Factored, FactoredMDP
from .._readers.stages import Stage
from .._support import checks
from .._support.types import Horizon
from .operations import _poisson

_LARGEST_DEMAND = 100  # of `perishable`
_LARGEST_OWN_DEMAND = 20  # of `two_products`, for each product


def perishable(
    life: int = 3, horizon: Horizon = math.inf, *, max_order: int = 10, discount: float = 0.99
) -> tuple[FactoredMDP, Factored]:
    """One product that lasts `life` days and takes two to arrive (De Moor et al., 2022).

    The state is the order on its way and the stock of each age. The freshest is sold first. Demand
    is a gamma variable with mean 4 and shape 4, rounded. An item costs 3 to order, 1 to keep for a
    night and 7 to throw away, and unmet demand costs 5. The metrics are what is "lost" and
    "wasted".
    """
    from scipy.special import gammainc  # imported here to keep start-up quick

    ages = [f"age{i}" for i in range(checks.integer("life", life))]

    def sell(x: Any, demand: Any) -> tuple[Any, ...]:
        left, lost = _serve(x, ages, demand)
        kept, wasted = _aged(left, ages), left[ages[-1]]
        return kept, 5 * lost + 7 * wasted + sum(kept.values()), {"lost": lost, "wasted": wasted}

    def receive(x: Any) -> tuple[Any, ...]:
        return {ages[0]: x["due"], "due": x["order"]}, 3 * x["order"]

    size = checks.integer("max_order", max_order) + 1
    stages = [Stage(sell, range(_LARGEST_DEMAND + 1)), Stage(receive)]
    shop = Factored(dict.fromkeys(["due", *ages], size), {"order": size}, stages, costs=True)
    demand = np.diff(gammainc(4, np.arange(0.5, _LARGEST_DEMAND)), prepend=0, append=1)
    return shop.model({"sell": demand}, horizon, discount), shop


def two_products(
    life: int = 2, horizon: Horizon = math.inf, *, max_order: int = 10, discount: float = 0.95
) -> tuple[FactoredMDP, Factored]:
    """Two products that last `life` days, of which A can replace B (Hendrix et al., 2019).

    The state is each one's stock of each age, and the oldest is sold first. Each has a Poisson
    demand with mean 5, and half of those who find no B ask for A. An item sells for 1, and costs
    0.5.
    """
    from scipy.stats import binom

    ages = {own: [f"{own}{i}" for i in range(checks.integer("life", life))] for own in "ab"}

    def sell_b(x: Any, demand: Any) -> tuple[Any, ...]:
        left, unmet = _serve(x, ages["b"][::-1], demand)
        return {**_aged(left, ages["b"]), "unmet": unmet}, demand - unmet

    def sell_a(x: Any, demand: Any) -> tuple[Any, ...]:
        left, unmet = _serve(x, ages["a"][::-1], demand)
        return _aged(left, ages["a"]), demand - unmet

    def receive(x: Any) -> tuple[Any, ...]:
        return {"a0": x["order_a"], "b0": x["order_b"]}, -(x["order_a"] + x["order_b"]) / 2

    size, own = checks.integer("max_order", max_order) + 1, _poisson(5, _LARGEST_OWN_DEMAND)
    stages = [
        Stage(sell_b, range(len(own))),
        Stage(sell_a, range(2 * len(own) - 1), lambda x: x["unmet"]),
        Stage(receive),
    ]
    orders = {"order_a": size, "order_b": size}
    shop = Factored(dict.fromkeys(ages["a"] + ages["b"], size), orders, stages)
    chances = {
        "sell_b": own,
        "sell_a": lambda unmet: np.convolve(own, binom.pmf(range(len(own)), unmet, 0.5)),
    }
    return shop.model(chances, horizon, discount), shop


def _serve(x: Any, stocks: list[str], demand: Any) -> tuple[dict[str, Any], Any]:
    """Take from these stocks in turn. Returns what is left of each, and of the demand."""
    left = {}
    for name in stocks:
        sold = np.minimum(x[name], demand)
        left[name], demand = x[name] - sold, demand - sold
    return left, demand


def _aged(left: dict[str, Any], ages: list[str]) -> dict[str, Any]:
    return {older: left[age] for age, older in itertools.pairwise(ages)}
