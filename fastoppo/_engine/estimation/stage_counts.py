"""What has been seen of one stage's events, which may be censored.

A step divides the events into cells, and shows which cell came true. A *partition* gives each event
the first event of its cell.
"""

from typing import Any

import numpy as np

from ..._native.row_index import RowIndex
from ..._support import stored
from ..._support.stored import State
from ..._support.types import Floats, Integers
from .cells import Cells

_ALONE, _OFFERED_ALONE, _DISTINGUISHED = range(3)


def partitions_by(*keys: Any) -> Integers:
    """Events whose keys are all equal share a cell. The keys broadcast to (n, E)."""
    stacked = np.array(np.broadcast_arrays(*keys), np.float64)
    order = np.lexsort(stacked)
    ordered = np.take_along_axis(stacked, order[None], axis=-1)
    is_first = np.ones(order.shape, bool)
    is_first[:, 1:] = (ordered[..., 1:] != ordered[..., :-1]).any(axis=0)
    firsts = np.maximum.accumulate(is_first * np.arange(order.shape[1]), axis=1)
    found = np.empty(order.shape, np.int32)
    np.put_along_axis(found, order, np.take_along_axis(order, firsts, axis=1), axis=1)
    return found


class Tally:
    """Numbers that add up for each different row of integers."""

    def __init__(self, key_width: int, width: int, dtype: Any) -> None:
        self._index, self.sums = RowIndex(key_width, dtype), np.zeros((0, width))

    @property
    def keys(self) -> Any:
        return self._index.rows

    def add(self, keys: Any, numbers: Floats) -> None:
        places = self._index.numbers(keys)
        if (missing := places.max(initial=-1) + 1 - len(self.sums)) > 0:
            self.sums = np.vstack([self.sums, np.zeros((missing, self.sums.shape[1]))])
        np.add.at(self.sums, places, numbers)


class StageCounts:
    """Cells of several events that were only offered are kept if `keeps_offers`, for a family's
    fit.

    Attributes:
        samples: by law and partition, how often each cell came true, at its first event. It has
            only the steps whose partition cannot have depended on their outcome.
    """

    def __init__(self, n_laws: int, n_events: int, keeps_offers: bool) -> None:
        self._keeps_offers, self._words = keeps_offers, -(-n_events // 32)
        self._by_event = np.zeros((3, n_laws, n_events))
        self._several = Tally(1 + self._words, 2, np.uint32)  # seen, and offered
        self.samples = Tally(1 + n_events, n_events, np.int32)

    def add(
        self,
        laws: Integers,
        partitions: Integers,
        events: Integers,
        weights: Floats,
        are_samples: bool,
    ) -> None:
        """Steps, each with its partition and an event of the cell that came true."""
        n_events = partitions.shape[1]
        seen: Floats = np.zeros(partitions.shape)
        seen[np.arange(len(laws)), partitions[np.arange(len(laws)), events]] = weights
        grouped = Tally(1 + n_events, n_events, np.int32)
        grouped.add(np.column_stack([laws, partitions]), seen)
        laws, partitions, seen = grouped.keys[:, 0], grouped.keys[:, 1:], grouped.sums
        if are_samples:
            self.samples.add(grouped.keys, seen)
        places = np.arange(len(laws))[:, None] * n_events + partitions
        sizes, steps = (
            np.bincount(places.ravel(), minlength=places.size),
            seen.sum(axis=1, keepdims=True),
        )
        is_alone, is_border = (
            sizes[places] == 1,
            np.diff(partitions, append=partitions[:, -1:]) != 0,
        )
        for counts, more in zip(
            self._by_event, (seen * is_alone, steps * is_alone, steps * is_border), strict=True
        ):
            np.add.at(counts, laws, more)
        rows, firsts = np.nonzero(
            (sizes.reshape(seen.shape) > 1) & ((seen > 0) | self._keeps_offers)
        )
        members = np.zeros((len(rows), 32 * self._words), bool)
        members[:, :n_events] = partitions[rows] == firsts[:, None]
        words = np.packbits(members, axis=1, bitorder="little").view("<u4")
        self._several.add(
            np.column_stack([laws[rows], words]), np.column_stack([seen[rows, firsts], steps[rows]])
        )

    def fade(self, kept: float) -> None:
        self._by_event *= kept
        self._several.sums *= kept

    def distinguishing_counts(self) -> Floats:
        """(laws, E − 1): how many steps told each event from the next."""
        return self._by_event[_DISTINGUISHED, :, :-1]

    def cells(self) -> Cells:
        state = self.state()
        several = Cells.of(state["cells"], state["counts"], self._by_event.shape[1:])
        return several._replace(
            seen_alone=state["by_event"][_ALONE], offered_alone=state["by_event"][_OFFERED_ALONE]
        )

    def state(self) -> State:
        """The cells are sorted, so that the order of their arrival changes no result."""
        order = np.lexsort(self._several.keys.T)
        cells = {
            "cells": self._several.keys[order].astype(np.int64),
            "counts": self._several.sums[order],
        }
        return {
            "by_event": self._by_event.copy(),
            **cells,
            "partitions": self.samples.keys,
            "tallies": self.samples.sums,
        }

    def restore(self, state: State) -> None:
        n_laws, n_events = self._by_event.shape[1:]
        self._by_event[:] = stored.floats(state, "by_event", 3, n_laws, n_events, low=0)
        cells = stored.integers(state, "cells", None, 1 + self._words, high=2**32 - 1)
        partitions = stored.integers(state, "partitions", None, 1 + n_events)
        is_valid = (partitions[:, 1:] <= np.arange(n_events)).all() and cells[:, 1:].any(
            axis=1
        ).all()
        if (
            not is_valid
            or max(cells[:, 0].max(initial=0), partitions[:, 0].max(initial=0)) >= n_laws
        ):
            raise ValueError("cells: one has a law or an event that is out of range")
        self._several.add(cells, stored.floats(state, "counts", len(cells), 2, low=0))
        self.samples.add(
            partitions, stored.floats(state, "tallies", len(partitions), n_events, low=0)
        )
