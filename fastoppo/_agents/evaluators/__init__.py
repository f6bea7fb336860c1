"""Optimistic policy evaluation. Each module here is one way to estimate P·V with a bonus.

An evaluator is a named tuple of arrays that has the methods of `Evaluator` and registers a body
for each of the three compiled functions below.
"""

from typing import Any, NamedTuple, Protocol, Self

from ..._support.types import Floats
from ...kernels._jit import generic
from ..episode import Episode
from ..table import Table

UNLIMITED = 2**62


class Evaluator(Protocol):
    def reserve(self, table: Table) -> tuple[Self, int]:
        """Grow if need be. Returns the evaluator, and how many episodes, each adding all the
        data that one can, are sure to fit. `fit` counts what it adds in `clock[ALLOCATIONS]`."""

    def scratch_rows(self) -> int:
        """The rows of eight numbers that `estimate` and `fit` need to work in."""

    def cost(self, table: Table) -> float:
        """Roughly the nanoseconds that `estimate` takes for one step."""


class Chunk(NamedTuple):
    """Some neighbouring tiles of one step, and the memory in which to evaluate them."""

    h: int
    tiles: tuple[int, int]  # the first, and the one after the last
    first: int  # the same as bundles, tile·A + action
    stop: int
    mean: Floats  # (stop − first, 8): the estimate of P·V
    bonus: Floats  # (stop − first, 8): Γ
    scratch: Floats


@generic
def prepare(evaluator: Any, table: Table, h: int) -> None:
    """Do what step h needs once, now that V at step h + 1 is known."""


@generic
def estimate(evaluator: Any, table: Table, chunk: Chunk) -> None:
    """Fill the chunk's mean and bonus. Chunks run in parallel, so write nothing else."""


@generic
def fit(evaluator: Any, table: Table, episode: Episode, h: int, scratch: Floats) -> float:
    """Add the transition of step h to the data, and return its leverage φᵀΛ⁻¹φ."""
    raise NotImplementedError
