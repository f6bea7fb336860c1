"""The Bellman backup of a factored model, under given probabilities."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support.types import Floats, Integers
from .layout import Layout
from .matrices import StageMatrix
from .sweep import StageSweep
from .tables import REWARD, StagedStep


class Laws(NamedTuple):
    """Those of one stage, within a horizon."""

    keys: tuple[int, ...]
    numbers: Integers  # (steps or 1, the joint values that the law reads)

    def at(self, h: int) -> Integers:
        return self.numbers[min(h, len(self.numbers) - 1)]


class Backup:
    """Each list has an entry for each stage. `doubts` are as in `StageMatrix`, or None.

    `payoffs` are what is summed: a name, or a table or None for each stage.
    """

    def __init__(
        self,
        step: StagedStep,
        layout: Layout,
        laws: Sequence[Laws],
        thetas: Sequence[Floats],
        payoffs: str | Sequence[Floats | None] = REWARD,
        doubts: Sequence[Floats | None] | None = None,
    ) -> None:
        self._step, self._layout, self._laws, self._thetas = step, layout, laws, thetas
        named = isinstance(payoffs, str)
        self._payoffs: Any = [x.payoffs.get(payoffs) for x in step.stages] if named else payoffs  # type: ignore[arg-type]
        self._doubts = doubts or [None] * len(laws)
        self._matrices: list[Any] = [None] * len(laws)
        self._h, self._n_actions = 0, step.joint_size(range(len(step.states), step.n_given))
        self._sweep = StageSweep(layout, self._n_actions)

    def __call__(
        self,
        h: int,
        ahead: Floats,
        discount: float,
        values: Floats,
        actions: Any,
        policy: Any = None,
    ) -> None:
        """As `StageSweep.run`, at step h."""
        for i, (stage, laws) in enumerate(zip(self._step.stages, self._laws, strict=True)):
            if self._matrices[i] is None or (
                stage.by_step and not np.array_equal(laws.at(h), laws.at(self._h))
            ):
                rows = self._step.law_rows(stage, np.arange(len(stage.successors)))
                self._matrices[i] = StageMatrix(
                    stage.successors, self._payoffs[i], self._layout.passes[i].columns,
                    self._thetas[i], laws.at(h)[rows], self._doubts[i],
                )  # fmt: skip
        self._h = h
        self._sweep.run(self._matrices, ahead, discount, values, actions, policy)
