"""Joint replenishment, in which the items' orders are chosen one after another."""

from typing import Any

import numpy as np

from .._models.factored import Factored, FactoredMDP
from .._readers.stages import Stage
from .._support import checks
from .._support.types import Horizon
from .operations import _poisson

_TRUCK_COST, _ORDER_COST, _LOST_COST = 30, 5, 19
_LARGEST_DEMAND = 9


def joint_replenishment(
    items: int = 3,
    horizon: Horizon = 8,
    *,
    room: int = 13,
    max_order: int = 9,
    discount: float = 1.0,
) -> tuple[FactoredMDP, Factored]:
    """Several items that come on one truck. It has (room + 1)^items states.

    A truck costs 30, and each item that it brings 5 more. Orders arrive at once, up to the `room`
    on the shelf. Item i has a Poisson demand with mean 1.5 + i/2, cut off at 9. A unit costs 1 to
    keep for a night, and unmet demand costs 19. The metric is what is "lost".
    """
    numbers, room = range(checks.integer("items", items, high=31)), checks.integer("room", room)

    def receive(i: int) -> Stage:
        def function(x: Any) -> tuple[Any, ...]:
            is_ordered = x[f"order{i}"] > 0
            stock = np.minimum(x[f"stock{i}"] + x[f"order{i}"], room)
            truck = is_ordered | x["truck"] if i else is_ordered
            return {f"stock{i}": stock, "truck": truck}, _ORDER_COST * is_ordered

        return Stage(function, name=f"receive{i}")

    def pay(x: Any) -> tuple[Any, ...]:
        return {}, _TRUCK_COST * x["truck"]

    def sell(i: int) -> Stage:
        def function(x: Any, demand: Any) -> tuple[Any, ...]:
            left = np.maximum(x[f"stock{i}"] - demand, 0)
            lost = np.maximum(demand - x[f"stock{i}"], 0)
            return {f"stock{i}": left}, left + _LOST_COST * lost, {"lost": lost}

        return Stage(function, range(_LARGEST_DEMAND + 1), name=f"sell{i}")

    states = {f"stock{i}": room + 1 for i in numbers}
    orders = {f"order{i}": checks.integer("max_order", max_order) + 1 for i in numbers}
    stages = [*map(receive, numbers), Stage(pay), *map(sell, numbers)]
    shop = Factored(states, orders, stages, costs=True)
    demands = {f"sell{i}": _poisson(1.5 + i / 2, _LARGEST_DEMAND) for i in numbers}
    return shop.model(demands, horizon, discount), shop
