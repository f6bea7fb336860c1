"""What has been seen of one stage's events, which may be censored."""

from collections import Counter
from typing import Any

import numpy as np

from ..._core.stages.tables import REWARD, StageTable
from ..._support import stored
from ..._support.stored import State
from ..._support.types import Booleans, Floats, Integers
from .cells import Cells

_ALONE, _OFFERED_ALONE, _TOLD_APART = range(3)


class StageCounts:
    """A step divides the events into cells, and shows which cell came true.

    Cells of several events that were only offered are kept if `keeps_offers`, for a family's fit.
    """

    def __init__(self, stage: StageTable, n_laws: int, keeps_offers: bool) -> None:
        self._stage, self._keeps_offers = stage, keeps_offers
        self.steps = np.zeros(n_laws)
        self._by_event = np.zeros((3, n_laws, stage.successors.shape[1]))
        self._several: dict[tuple[int, bytes], list[float]] = {}  # seen, and offered
        self._pending: Counter[tuple[int, int, int]] = Counter()

    def note(self, law: int, row: int, event: int) -> None:
        """A step that showed what the stage wrote and paid."""
        self._pending[law, row, event] += 1
        self.steps[law] += 1

    def add(self, law: int, division: Integers, cell: Booleans) -> None:
        """A step that showed one of the events of `cell`. `division` numbers the other cells."""
        self._count(law, np.where(cell, -1, division), int(cell.argmax()), 1)
        self.steps[law] += 1

    def division(self, row: int, shown: tuple[str, ...] = (REWARD,)) -> Integers:
        """A number for each event, which is equal for events with equal outcomes."""
        stage = self._stage
        columns = [
            stage.successors[row],
            *(stage.payoffs[x][row] for x in shown if x in stage.payoffs),
        ]
        numbers: dict[Any, int] = {}
        outcomes = zip(*(column.tolist() for column in columns), strict=True)
        return np.array([numbers.setdefault(outcome, len(numbers)) for outcome in outcomes])

    def fade(self, kept: float) -> None:
        self._settle()
        self.steps *= kept
        self._by_event *= kept
        for counts in self._several.values():
            counts[:] = counts[0] * kept, counts[1] * kept

    def told_apart(self) -> Floats:
        """(laws, E − 1): how many steps told each event from the next."""
        self._settle()
        return self._by_event[_TOLD_APART, :, :-1]

    def cells(self) -> Cells:
        state = self.state()
        several = Cells.of(state["cells"], state["counts"], self._by_event.shape[1:])
        return several._replace(
            seen_alone=state["by_event"][_ALONE], offered_alone=state["by_event"][_OFFERED_ALONE]
        )

    def _settle(self) -> None:
        while self._pending:
            (law, row, event), count = self._pending.popitem()
            self._count(law, self.division(row), event, count)

    def _count(self, law: int, division: Integers, event: int, count: float) -> None:
        division = division - division.min()
        sizes, own = np.bincount(division), self._by_event[:, law]
        own[_ALONE, event] += count * (sizes[division[event]] == 1)
        own[_OFFERED_ALONE] += count * (sizes[division] == 1)
        own[_TOLD_APART, :-1] += count * (division[1:] != division[:-1])
        for number in np.flatnonzero(sizes > 1).tolist():
            if (seen := number == division[event]) or self._keeps_offers:
                bits = np.packbits(division == number, bitorder="little").tobytes()
                counts = self._several.setdefault((law, bits + bytes(-len(bits) % 4)), [0, 0])
                counts[:] = counts[0] + count * seen, counts[1] + count

    def state(self) -> State:
        self._settle()
        width, keys = 1 + -(-self._by_event.shape[2] // 32), sorted(self._several)
        rows = [[law, *np.frombuffer(bits, "<u4")] for law, bits in keys]
        return {
            "steps": self.steps.copy(),
            "by_event": self._by_event.copy(),
            "cells": np.array(rows, np.int64).reshape(-1, width),
            "counts": np.array([self._several[key] for key in keys], float).reshape(-1, 2),
        }

    def restore(self, state: State) -> None:
        self.steps[:] = stored.floats(state, "steps", len(self.steps), low=0)
        self._by_event[:] = stored.floats(state, "by_event", *self._by_event.shape, low=0)
        rows = stored.integers(state, "cells", None, self.state()["cells"].shape[1], high=2**32 - 1)
        counts = stored.floats(state, "counts", len(rows), 2, low=0).tolist()
        if (rows[:, 0] >= len(self.steps)).any():
            raise ValueError("cells: it has a law that is out of range")
        keys = ((int(row[0]), row[1:].astype("<u4").tobytes()) for row in rows)
        self._several = dict(zip(keys, counts, strict=True))
