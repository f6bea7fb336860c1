"""The layout of tables: a tile holds eight neighbouring states in its last axis."""

from typing import Any

import numpy as np

from .._support import memory
from .._support.types import Floats
from ._lanes import LANES


def tiles_for(n_states: int) -> int:
    return -(-n_states // LANES)


def to_tiles(rows: Any) -> Floats:
    """(S, ...) as (tiles, ..., 8), padded with zeros."""
    padded = memory.enlarged(rows, 0, LANES * tiles_for(len(rows)))
    return memory.aligned(np.moveaxis(padded.reshape(-1, LANES, *rows.shape[1:]), 1, -1))


def from_tiles(tiles: Floats, n_states: int) -> Floats:
    return np.moveaxis(tiles, -1, 1).reshape(-1, *tiles.shape[1:-1])[:n_states]
