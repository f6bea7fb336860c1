"""From a log to the episodes that an agent learns from."""

from typing import Any

import numpy as np

from .._core import units
from .._core.names import Index
from .._engine.learner import Feedback, Learner
from .._readers.csv.rows import ABSENT
from .._readers.logs import Log
from .._support import checks
from .._support.types import Booleans, Integers
from . import episodes
from .episodes import Given

_UNKNOWN = -2  # the number of a label that the model lacks


class LogEpisodes:
    """Rows that follow on from each other are an episode, of at most `length` steps.

    With `skips`, a row that the model rules out is left out, and its episode goes on after it.
    """

    def __init__(
        self, learner: Learner, log: Log, indexes: dict[str, Index], length: int, skips: bool
    ) -> None:
        partial = episodes.takes_partial_records(learner)
        if not partial:
            log = log.with_ends()
            if learner.table.spec.horizon != 1:
                log.require_next_states()
        if not (partial or learner.evaluator.takes_open_ends):
            log = log.select(log.rows.labels["next_state"].numbers != ABSENT)
            log.require_next_states()
        self._rows, firsts = log
        self._learner, self._length, self._skips = learner, length, skips
        self._done, self._skipped = self._rows.flags("done"), {}  # type: ignore[var-annotated]
        self._numbers = {
            column: self._number(column, index)
            for column, index in indexes.items()
            if column in self._rows.labels
        }
        states, following = self._numbers["state"], self._numbers["next_state"]
        # A row's own state stands in for a next state that is unknown, or follows an end.
        self._open = (following < 0) & (partial | ~self._done)
        self._numbers["next_state"] = np.where(following < 0, states, following)
        self._follows = np.append(False, following[:-1] == states[1:]) & ~firsts
        self._unpaid = np.isnan(self._rows.rewards)
        self._follows[1:] &= self._unpaid[1:] == self._unpaid[:-1]

    def batch(self) -> Given:
        """All episodes, with any skipped rows reported."""
        whole = self._given([slice(None)])
        if self._learner.evaluator.matching is not None:
            episodes.adopt_precision(self._learner, whole._replace(rewards=[self._rows.rewards]))
        self._parts = list(self._explained(self._cut()) if self._skips else self._cut())
        self._check_steps()
        self._rows.warn_of_skipped(self._skipped, stacklevel=4)
        if not self._parts:
            raise ValueError(f"{self._rows.source}: the model explains none of its rows")
        return self._given(self._parts)

    def locate(self, error: checks.EntryError) -> ValueError:
        """An error about a step of the batch, as one about its line."""
        return self._rows.error(self._parts[error.episode].start + error.index, str(error))

    def _number(self, column: str, index: Index) -> Integers:
        numbers, names = self._rows.labels[column]
        found = [_UNKNOWN if (number := index.find(name)) is None else number for name in names]
        result = np.array([*found, ABSENT])[numbers]
        wrong = result == _UNKNOWN
        if column == "next_state":
            wrong &= ~self._done
        if column == "event":
            wrong |= result == ABSENT
        for row in np.flatnonzero(wrong).tolist():
            name = "" if numbers[row] == ABSENT else names[numbers[row]]
            self._skipped.setdefault(row, f"the model has no {index.kind} {name!r}")
            if not self._skips:
                raise self._rows.error(row, self._skipped[row])
        return result

    def _cut(self) -> list[slice]:
        kept: Booleans = np.ones(len(self._done), bool)
        kept[list(self._skipped)] = False
        starts = np.flatnonzero(~(self._follows & kept & np.roll(kept, 1)))
        runs = zip(starts.tolist(), [*starts[1:].tolist(), len(kept)], strict=True)
        return [
            slice(i, min(i + self._length, stop))
            for first, stop in runs
            if kept[first]
            for i in range(first, stop, self._length)
        ]

    def _explained(self, parts: list[slice]) -> Any:
        pending = parts[::-1]
        while pending:
            part = pending.pop()
            episode = Given(
                *(x if x is None else x[0] for x in self._given([part])._replace(metrics=None))
            )
            episode = episode._replace(metrics=self._metrics(part))
            try:
                episodes.load(self._learner, Feedback.OBSERVED, episode, 0)
                yield part
            except checks.EntryError as error:
                row = part.start + error.index
                self._skipped[row] = str(error).split(": ", 1)[1]
                sides = slice(row + 1, part.stop), slice(part.start, row)
                pending += [side for side in sides if side.start < side.stop]

    def _check_steps(self) -> None:
        spec = self._learner.table.spec
        if not spec.stationary or spec.step_rewards:
            times = self._rows.steps()
            if times is None or any(times[part.start] for part in self._parts):
                raise ValueError(
                    "log: this model differs between steps, so it needs whole episodes and a "
                    "column `step`"
                )

    def _metrics(self, part: slice) -> dict[str, Any] | None:
        return {name: values[part] for name, values in self._rows.metrics.items()} or None

    def _given(self, parts: list[slice]) -> Given:
        rows, numbers, spec = self._rows, self._numbers, self._learner.table.spec
        rewards = units.to_rewards(rows.rewards, rows.costs)
        discount = spec.discount if spec.prediscounted else 1.0
        return Given(
            [np.append(numbers["state"][part], numbers["next_state"][part][-1]) for part in parts],
            [numbers["action"][part] for part in parts],
            [
                None if self._unpaid[part][0] else units.discounted(rewards[part], discount)
                for part in parts
            ],
            [bool(self._done[part][-1]) for part in parts],
            [numbers["event"][part] for part in parts] if "event" in numbers else None,
            {name: [values[part] for part in parts] for name, values in rows.metrics.items()}
            or None,
            [bool(self._open[part][-1]) for part in parts],
        )
