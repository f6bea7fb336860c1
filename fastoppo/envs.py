"""Built-in models."""

from ._envs.operations import battery, lost_sales, pricing, queues
from ._envs.perishables import perishable, two_products
from ._envs.replenishment import joint_replenishment
from ._envs.sokoban import sokoban
from ._envs.tables import (
    combination_lock,
    deep_sea,
    grid_world,
    random_mixture,
    random_sparse,
    river_swim,
)

__all__ = [
    "battery",
    "combination_lock",
    "deep_sea",
    "grid_world",
    "joint_replenishment",
    "lost_sales",
    "perishable",
    "pricing",
    "queues",
    "random_mixture",
    "random_sparse",
    "river_swim",
    "sokoban",
    "two_products",
]
