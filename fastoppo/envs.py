"""Built-in models."""

from ._edges.envs import (
    combination_lock,
    deep_sea,
    grid_world,
    random_mixture,
    random_sparse,
    river_swim,
)

__all__ = [
    "combination_lock",
    "deep_sea",
    "grid_world",
    "random_mixture",
    "random_sparse",
    "river_swim",
]
