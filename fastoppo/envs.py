"""Built-in models."""

from ._edges.envs import (
    combination_lock,
    deep_sea,
    grid_world,
    random_mixture,
    random_sparse,
    river_swim,
)
from ._edges.events.envs import lost_sales, pricing, queues

__all__ = [
    "combination_lock",
    "deep_sea",
    "grid_world",
    "lost_sales",
    "pricing",
    "queues",
    "random_mixture",
    "random_sparse",
    "river_swim",
]
