"""The bonuses of a factored model. `_core/stages/matrices.pxd` applies them at each stage."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.stages.backup import Backup
from ..._core.stages.dynamics import Payoffs, StagedDynamics
from ..._core.stages.matrices import DefaultBonus, ProvedBonus
from ..._core.stages.tables import Laws, StagedStep
from ..._native.row_index import RowIndex
from ..._support import memory
from ..._support.types import Floats, Integers
from .confidence import radii_of

_UNBOUNDED = 1.0  # a radius at which the bound is the best outcome


class Optimism(NamedTuple):
    """For each stage: the law of each row, the probabilities, and the bonus or None."""

    laws: Sequence[Laws]
    thetas: Sequence[Floats]
    bonuses: Sequence[Any]

    def backup(self, dynamics: StagedDynamics, payoffs: Payoffs) -> Backup:
        tables = payoffs.by_stage(dynamics.step)
        return Backup(dynamics.step, dynamics.layouts, self.laws, self.thetas, tables, self.bonuses)


def default_bonus(
    betas: Floats, distinguishing_counts: Floats, mass: Floats, factors: Floats | None
) -> Any:
    """β²/(n + M) at each border between events, for a prior of mass M; and a family's width."""
    weights = betas[:, None] ** 2 / (distinguishing_counts + mass[:, None])
    return DefaultBonus(weights, None if factors is None else betas[:, None, None] * factors)


class ConfidenceSets:
    """One for each law and each partition of its events that some row has. Any step with that law
    and a finer partition is a sample for it.

    Attributes:
        rows: for each stage, the set of each row, in the place of its law.
        sets: for each stage, each set's law and partition.
    """

    def __init__(
        self, step: StagedStep, laws: Sequence[Laws], partitions: Sequence[Integers]
    ) -> None:
        self.rows, self.sets = [], []
        for stage, own, cells in zip(step.stages, laws, partitions, strict=True):
            index, by_row = (
                RowIndex(1 + stage.n_events, np.int32),
                step.law_rows(stage, np.arange(len(cells))),
            )
            memory.require(len(own.numbers) * len(cells), "The confidence set of each row")
            numbers = [index.numbers(np.column_stack([x[by_row], cells])) for x in own.numbers]
            self.rows.append(Laws((), np.array(numbers)))
            self.sets.append(index.rows)

    def optimism(self, samples: dict[int, Any], level: float, side: int) -> Optimism:
        """`samples` has those of each stage with events, by law and partition."""
        level += math.log(max(sum(len(self.sets[i]) for i in samples), 1))
        thetas, bonuses = [np.ones((1, 1))] * len(self.sets), [None] * len(self.sets)
        for i, own in samples.items():
            laws, cells = self.sets[i][:, 0], self.sets[i][:, 1:]
            counts = np.zeros(cells.shape)
            for key, seen in zip(own.keys, own.sums, strict=True):
                coarser = np.flatnonzero(laws == key[0])
                coarser = coarser[(cells[coarser][:, key[1:]] == cells[coarser]).all(axis=1)]
                np.add.at(counts, (coarser[:, None], cells[coarser]), seen)
            n_cells, is_empty = (
                (cells == np.arange(cells.shape[1])).sum(axis=1),
                ~counts.any(axis=1),
            )
            counts[is_empty, 0] = 1
            radii = np.where(is_empty, _UNBOUNDED, radii_of(counts, n_cells, level))
            thetas[i], bonuses[i] = (
                counts / counts.sum(axis=1, keepdims=True),
                ProvedBonus(radii, side),
            )
        return Optimism(self.rows, thetas, bonuses)
