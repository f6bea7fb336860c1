"""Breadth-first search for the states of a model that is given as a function."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._core.names import plain, spelling
from .._core.rewards import check_metric_names
from .._support import checks


class TooManyStates(ValueError):
    @classmethod
    def at(cls, name: str, limit: int, latest: Any) -> "TooManyStates":
        return cls(
            f"{name}: it leads to more than the limit of {limit:,} states, the latest being "
            f"{latest!r}; bound the state, or raise max_states"
        )


class Search:
    """It numbers states and actions in the order in which they are found.

    `name` is that of the user's function, and `actions` a list or a function of the state.
    """

    def __init__(self, name: str, initial: Any, actions: Any, max_states: int) -> None:
        if not isinstance(initial, Mapping):
            checks.instance("initial", initial, Hashable, "a state, or a dict of probabilities")
            initial = {initial: 1}
        if isinstance(actions, Iterable) or not callable(actions):  # an Enum is both
            checks.instance("actions", actions, Iterable, "a list, or a function of the state")
            actions = distinct("actions: it", actions)
        self.name, self.initial, self.offers = name, initial, actions
        self.limit = checks.integer("max_states", max_states)
        self.queue = list(initial)
        self.states = {state: number for number, state in enumerate(self.queue)}
        self.actions = {} if callable(actions) else {a: i for i, a in enumerate(actions)}

    def number(self, state: Hashable) -> int:
        """A state's number. A new state joins the queue."""
        number = self.states.setdefault(state, len(self.queue))
        if number == len(self.queue):
            self.queue.append(state)
            if number >= self.limit or not number & (number - 1):  # whenever they have doubled
                self.check_rounding()
            if number >= self.limit:
                raise TooManyStates.at(self.name, self.limit, state)
        return number

    def offered(self, state: Any) -> list[Any]:
        if not callable(self.offers):
            return self.offers
        try:
            # Numba cannot hand a range to Python, so its function runs as it was written.
            offered = getattr(self.offers, "py_func", self.offers)(state)
            offered = offered if isinstance(offered, np.ndarray) else list(offered)
        except Exception as error:
            raise ValueError(f"actions: at state {state!r} it raised {error!r}") from error
        return distinct(f"actions: state {state!r}", offered)

    def pairs(self, number: int) -> Iterator[tuple[Any, Any, int]]:
        """The state that has this number, with each of its actions and that action's number."""
        state = self.queue[number]
        for action in self.offered(state):
            yield state, action, self.actions.setdefault(action, len(self.actions))

    def check_rounding(self, laws: Iterable[Any] = ()) -> None:
        """Refuse labels that are meant to be one. Their data would be learned apart."""
        for kind, labels in ("state", self.queue), ("action", self.actions), ("law", laws):
            if twins := _twins(kind, labels):
                raise ValueError(f"{self.name}: {twins}")

    def forget(self, n_states: int, n_actions: int) -> None:
        """Keep only the first states and actions."""
        for state in self.queue[n_states:]:
            del self.states[state]
        del self.queue[n_states:]
        self.actions = dict(list(self.actions.items())[:n_actions])


def read_metrics(rest: list[Any], names: list[str] | None) -> tuple[list[str], list[float]]:
    """What follows a reward: nothing, a dict or a named tuple. `names` are those of earlier
    calls."""
    (given,) = rest or [{}]
    given = given._asdict() if hasattr(given, "_asdict") else given
    if names is None:
        check_metric_names(given)
        names = list(given)
    if len(given) != len(names) or any(name not in given for name in names):
        raise ValueError("the metrics differ from the first ones")
    return names, [float(given[name]) for name in names]


def distinct(subject: str, given: Iterable[Any]) -> list[Any]:
    items = given.tolist() if isinstance(given, np.ndarray) else list(given)
    try:
        if len(set(items)) == len(items):
            return items
    except TypeError as error:
        raise TypeError(f"{subject} lists an {error}; use tuples") from None
    raise ValueError(f"{subject} lists one twice")


def _twins(kind: str, labels: Iterable[Any]) -> str:
    """Words for two labels that differ only by rounding, if there are any."""
    seen: dict[str, Any] = {}
    for label in filter(_holds_float, labels):
        if (twin := seen.setdefault(spelling(label), label)) is not label:
            return (
                f"the {kind}s {plain(twin)!r} and {plain(label)!r} differ only by rounding; round "
                "them, as with round(x, 9), or count in whole units"
            )
    return ""


def _holds_float(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(type(part) is not int and _holds_float(part) for part in label)
    return isinstance(label, float | np.floating)
