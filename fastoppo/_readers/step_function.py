"""A user's `step(state, action, event)`, called in plain Python."""

import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._core.patterns import BLOCK
from .._support import checks
from .._support.types import Floats, Integers
from .search import Search, distinct, read_metrics


class PairBlock(NamedTuple):
    """Some pairs. States, actions and laws are numbered in the order in which they were found."""

    sources: Integers
    actions: Integers
    laws: Integers
    successors: Integers  # (pairs, E)
    payoffs: Floats  # (pairs, E) rewards, and beside them E of each metric


class StepFunction:
    def __init__(self, step: Any, events: Any, law: Any, search: Search) -> None:
        checks.function("step", step, "(state, action, event)")
        if law is not None:
            checks.function("law", law, "(state, action)")
        if isinstance(events, Mapping):
            raise TypeError("events: expected a list; their probabilities go to `model`")
        checks.instance("events", events, Iterable, "a list, such as range(10)")
        self.step, self.law, self.search = step, law, search
        self.events = distinct("events: it", events)
        if not self.events:
            raise ValueError("events: expected at least one")
        self.laws: dict[Hashable, int] = {}
        self.metrics: Any = None  # their names, once the function has answered

    def key(self, state: Any, action: Any) -> Hashable:
        try:
            key = 0 if self.law is None else self.law(state, action)
            hash(key)
        except Exception as error:
            place = f"state {state!r}, action {action!r}"
            raise ValueError(f"law: at {place} it gave no hashable key, but {error!r}") from error
        return key

    def outcome(self, state: Any, action: Any, event: Any) -> tuple[Any, ...]:
        """The next state, the reward and the metrics."""
        try:
            answer = self.step(state, action, event)
        except Exception as error:
            raise ValueError(f"{_place(state, action, event)} it raised {error!r}") from error
        try:
            successor, reward, *more = answer
            hash(successor)
            values: Any = ()
            if more or self.metrics != []:
                self.metrics, values = read_metrics(more, self.metrics)
            if (reward + sum(values)) * 0 == 0 and not isinstance(answer, str):
                return successor, float(reward), *values
        except (TypeError, ValueError):
            pass
        raise TypeError(
            f"{_place(state, action, event)} it gave {answer!r}; expected (next state, reward), "
            "with a hashable state and a finite reward. All may end with a dict of the same metrics"
        )

    def states(self) -> Any:
        return as_integers(self.search.queue)

    def blocks(self) -> Iterator[PairBlock]:
        pairs = self._pairs()
        while rows := list(islice(pairs, max(BLOCK // 32 // len(self.events), 1))):
            yield PairBlock(*map(np.array, zip(*rows, strict=True)))

    def _pairs(self) -> Iterator[tuple[Any, ...]]:
        for source, _ in enumerate(self.search.queue):  # which grows meanwhile
            for state, action, number in self.search.pairs(source):
                successors, *payoffs = zip(
                    *[self.outcome(state, action, event) for event in self.events], strict=True
                )
                law = self.laws.setdefault(self.key(state, action), len(self.laws))
                yield (
                    source,
                    number,
                    law,
                    list(map(self.search.number, successors)),
                    sum(payoffs, ()),
                )


def as_integers(states: list[Any]) -> Any:
    """An array of integers if the states are such, or tuples of such; else the list itself."""
    widths = {len(state) if type(state) is tuple else None for state in states}
    parts = (part for x in states for part in (x if type(x) is tuple else (x,)))
    if len(widths) == 1 and 0 not in widths and all(map(is_integer, parts)):
        return np.array(states, np.int64)
    return states


def is_integer(value: Any) -> bool:
    return (
        isinstance(value, numbers.Integral)
        and not isinstance(value, bool)
        and abs(int(value)) < 2**53
    )


def _place(state: Any, action: Any, event: Any) -> str:
    return f"step: at state {state!r}, action {action!r}, event {event!r}"
