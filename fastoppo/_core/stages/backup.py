"""The Bellman backup of a factored model, under given probabilities."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._support import memory
from ..._support.types import Floats, Integers
from .layout import Addresses, Layouts, SweepLayout
from .matrices import StageMatrix
from .pairs import q_of_pairs
from .schedule import VECTOR
from .sweep import StageSweep
from .tables import Laws, StagedStep


def padded(rows: int, n: int) -> Floats:
    """(rows, n) zeros that a sweep can read without a copy."""
    return memory.zeros((rows * n + VECTOR,))[: rows * n].reshape(rows, n)


class Backup:
    """Each list has an entry for each stage, as `StageMatrix` takes it. A law may also be given for
    each row, in place of `Laws`. Backups of the same numbers may share `matrices`."""

    def __init__(
        self,
        step: StagedStep,
        layouts: Layouts,
        laws: Sequence[Laws],
        thetas: Sequence[Floats],
        payoffs: Sequence[Floats | None],
        bonuses: Sequence[Any] | None = None,
        matrices: dict[Any, Any] | None = None,
    ) -> None:
        self._step, self._layouts, self._laws, self._thetas = step, layouts, laws, thetas
        self._payoffs, self._bonuses = payoffs, bonuses or [None] * len(laws)
        self._matrices = {} if matrices is None else matrices

    def best(self, h: int, ahead: Floats, discount: float, values: Floats, actions: Any) -> None:
        """Write V at step h, and the best int32 actions unless `actions` is None."""
        matrices = self._matrices_of(h, "sweep", self._layouts.sweep)
        self._sweep.run(matrices, self._discounted(ahead, discount), values, actions)

    def q(self, h: int, ahead: Floats, discount: float, states: Any, actions: Integers) -> Floats:
        """Of these pairs, with −inf at an unavailable one. `states` is None for all in turn."""
        layout, rest = self._layouts.pairs, self._discounted(ahead, discount)
        if layout.rest.segments:
            sweep, values = self._rest
            sweep.run(self._matrices_of(h, "rest", layout.rest), rest, rest := values, None)
        matrices = [self._matrix(h, "pairs", addresses) for addresses in layout.addresses]
        states = None if states is None else np.ascontiguousarray(states, np.int64)
        found, n_events = np.empty(len(actions)), max(x.n_events for x in self._step.stages)
        q_of_pairs(
            layout, matrices, n_events, rest, states, np.ascontiguousarray(actions, np.int32), found
        )
        return found

    def q_table(self, h: int, ahead: Floats, discount: float, states: Any = None) -> Floats:
        """(states, A), by default at all states."""
        n_actions = len(self._step.actions)
        count = len(self._step.states) if states is None else len(states)
        memory.require(3 * count * n_actions, f"Q at {count:,} states and {n_actions:,} actions")
        states = np.arange(count) if states is None else states
        actions = np.tile(np.arange(n_actions, dtype=np.int32), count)
        return self.q(h, ahead, discount, np.repeat(states, n_actions), actions).reshape(
            count, n_actions
        )

    @cached_property
    def _sweep(self) -> StageSweep:
        return StageSweep(self._layouts.sweep)

    @cached_property
    def _rest(self) -> tuple[StageSweep, Floats]:
        layout = self._layouts.pairs.rest
        return StageSweep(layout), padded(1, layout.segments[0][0].size)[0]

    @cached_property
    def _copy(self) -> Floats:
        return padded(1, len(self._step.states))[0]

    def _discounted(self, ahead: Floats, discount: float) -> Floats:
        whole = ahead.base
        if discount == 1 and isinstance(whole, np.ndarray) and ahead.flags.c_contiguous:
            room = whole.ctypes.data + whole.nbytes - ahead.ctypes.data - ahead.nbytes
            if room >= VECTOR * ahead.itemsize:
                return ahead
        return np.multiply(ahead, discount, out=self._copy)

    def _matrices_of(self, h: int, use: str, layout: SweepLayout) -> dict[int, StageMatrix]:
        addresses = (x.addresses for passes in layout.segments for x in passes if x.addresses)
        return {own.stage: self._matrix(h, use, own) for own in addresses}

    def _matrix(self, h: int, use: str, addresses: Addresses) -> StageMatrix:
        i, stage = addresses.stage, self._step.stages[addresses.stage]
        laws, (known, matrix) = self._laws[i].at(h), self._matrices.get((use, i), (None, None))
        if matrix is None or (stage.by_step and not np.array_equal(laws, known)):
            n_rows = len(stage.successors)
            by_row = (
                laws if len(laws) == n_rows else laws[self._step.law_rows(stage, np.arange(n_rows))]
            )
            given = self._payoffs[i], addresses, self._thetas[i], by_row, self._bonuses[i]
            matrix = StageMatrix(stage.successors, *given)
            self._matrices[use, i] = laws, matrix
        return matrix
