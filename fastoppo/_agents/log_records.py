"""From the rows of a log to the records that a learner takes."""

import warnings
from typing import Any

import numpy as np

from .._core import units
from .._core.names import Index
from .._engine.records import UNKNOWN, Records
from .._readers.logs.steps import require_next_states
from .._readers.tables.rows import Rows
from .._support import memory
from .._support.types import Booleans, Integers
from . import assumptions

_LACKING = -2  # the number of a label that the model lacks
_MOST_LISTED = 5  # lines in a warning


class LogRecords:
    """`indexes` has the model's labels for each column. With `skips`, a row that the model rules
    out is left out.

    Attributes:
        records: what the learner is to learn.
        unproved: why these allow no certificate, or None.
    """

    def __init__(
        self, reader: Any, rows: Rows, indexes: dict[str, Index], length: int, skips: bool
    ) -> None:
        self._reader, self._skips = reader, skips
        self._rows = rows = _repeated(rows) if rows.has("weight") else rows
        self._is_skipped, self._first_cause = np.zeros(len(rows), bool), ""
        if not reader.takes_partial_records and reader.spec.horizon != 1:
            require_next_states(rows)
        self.unproved: str | None = None
        records = self._in_sequences(self._read(indexes), length)
        is_wrong = np.zeros(len(rows), bool)
        is_wrong[~self._is_skipped] = reader.unexplained(records)
        if is_wrong.any():
            first = np.count_nonzero(~self._is_skipped[: is_wrong.argmax()])
            self._skip(is_wrong, reader.complaint(first))
            records = self._in_sequences(self._read(indexes), length)
        self._report_skipped()
        self.records = records

    def _skip(self, marked: Booleans, cause: str) -> None:
        if not self._skips:
            self._rows.refuse(marked, cause)
        if marked.any() and not self._is_skipped[: marked.argmax() + 1].any():
            self._first_cause = cause
        self._is_skipped |= marked

    def _report_skipped(self) -> None:
        source, skipped = self._rows.source, np.sort(self._rows["row"][self._is_skipped])
        if len(skipped):
            lines = ", ".join(str(source.line(row)) for row in skipped[:_MOST_LISTED])
            warnings.warn(
                f"{source.name}: skipped {len(skipped):,} of {len(self._rows):,} rows, on lines "
                f"{lines}{', …' * (len(skipped) > _MOST_LISTED)}. The first: {self._first_cause}",
                stacklevel=4,
            )

    def _numbers(self, column: str, index: Index) -> Integers:
        rows = self._rows
        if column not in rows.arrays:
            return np.full(len(rows), UNKNOWN)
        names = rows.names["state" if column == "next_state" else column]
        found = [_LACKING if number is None else number for number in map(index.find, names)]
        numbers = np.array([*found, UNKNOWN])[rows[column]]
        is_lacking = numbers == _LACKING
        numbers[is_lacking] = UNKNOWN
        if column == "next_state":  # an end may go by any name
            is_lacking &= ~rows["done"]
        if is_lacking.any():
            name = names[rows[column][is_lacking.argmax()]]
            self._skip(is_lacking, f"the model has no {index.kind} {name!r}")
        return numbers

    def _read(self, indexes: dict[str, Index]) -> Records:
        rows, spec = self._rows, self._reader.spec
        numbers = {column: self._numbers(column, index) for column, index in indexes.items()}
        states, actions, following = (numbers.pop(x) for x in ("state", "action", "next_state"))
        metrics = [
            rows.metrics.get(x, np.full(len(rows), np.nan)) for x in self._reader.metric_names
        ]
        is_timed = self._reader.needs_steps and rows.has("step")
        steps = rows.steps() if is_timed else np.zeros(len(rows), np.int64)
        if self._reader.needs_steps and (not is_timed or steps.max() >= spec.horizon):
            raise ValueError(
                "log: this model differs between steps, so it needs a column `step` within the "
                "horizon"
            )
        return Records(
            states, actions, following, units.to_rewards(rows["reward"], rows.has("cost")),
            rows["done"].copy(), steps, ~rows["follows"], rows["starts"],
            np.reshape(list(numbers.values()), (-1, len(rows))).T.astype(np.int64),
            np.reshape(metrics, (-1, len(rows))).T,
        )  # fmt: skip

    def _in_sequences(self, records: Records, length: int) -> Records:
        """Without the skipped rows, and cut into sequences of at most so many steps."""
        if self._is_skipped.all():
            raise ValueError(f"{self._rows.source.name}: the model explains none of its rows")
        records.opens[1:] |= self._is_skipped[:-1]
        records = self._with_fair_ends(records.select(~self._is_skipped))
        records.opens[0] = True
        records.opens[1:] |= records.next_states[:-1] != records.states[1:]
        records.opens[records.positions() % length == 0] = True
        return records

    def _with_fair_ends(self, records: Records) -> Records:
        """Where a row's next state is lost unless the task ended, ends would count too often. So
        each pair keeps only as large a share of its ends as of its other steps."""
        is_open = (records.next_states == UNKNOWN) & ~records.done
        if not self._reader.locate_ends(records):
            self.unproved = assumptions.UNNAMED_ENDS
        # Leaving out the very last step only stops the samples early, which the bounds allow.
        if self._reader.spec.horizon == 1 or not (records.done.any() and is_open[:-1].any()):
            return records
        self.unproved = assumptions.LOST_NEXT_STATES
        pairs = np.unique(
            records.states * self._reader.spec.n_actions + records.actions, return_inverse=True
        )[1]
        others = np.bincount(pairs, ~records.done)
        n_ends = np.bincount(pairs, records.done).astype(np.int64)
        n_lost = np.rint(n_ends * np.bincount(pairs, is_open) / np.maximum(others, 1))
        ends = np.flatnonzero(records.done)
        ends = ends[np.argsort(pairs[ends], kind="stable")]
        ranks = np.arange(len(ends)) - (np.cumsum(n_ends) - n_ends)[pairs[ends]]
        lost = ends[ranks < n_lost[pairs[ends]]]
        records.done[lost], records.next_states[lost] = False, UNKNOWN
        return records


def _repeated(rows: Rows) -> Rows:
    """Each row as often as its weight says."""
    rows.refuse(
        rows["weight"] % 1 != 0, "an agent counts steps, so a weight must be a whole number"
    )
    memory.require(30 * rows["weight"].sum(), "The rows, each as often as its weight says,")
    rows["follows"][:] = False
    return rows.select(np.repeat(np.arange(len(rows)), rows["weight"].astype(np.int64)))
