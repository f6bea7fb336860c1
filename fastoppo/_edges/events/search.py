"""Find the states that a `step` function leads to, and number them."""

import numbers
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..._models.names import Tuples
from ..._models.patterns import BLOCK, Builder, Patterns
from ..._models.transitions import Transitions
from ..._support import checks, memory
from ..._support.types import Floats, Integers
from .. import labels


class Functions(NamedTuple):
    """What the user wrote."""

    step: Callable[..., Any]
    events: list[Any]
    actions: Any
    law: Callable[..., Any] | None

    def offered(self, state: Any) -> list[Any]:
        if not callable(self.actions):
            return self.actions
        try:
            # Numba cannot hand a range to Python, so its function runs as it was written.
            offered = getattr(self.actions, "py_func", self.actions)(state)
            offered = offered.tolist() if isinstance(offered, np.ndarray) else list(offered)
        except Exception as error:
            raise ValueError(f"actions: at state {state!r} it raised {error!r}") from error
        return _different(f"actions: state {state!r}", offered)

    def key(self, state: Any, action: Any) -> Hashable:
        try:
            key = 0 if self.law is None else self.law(state, action)
            hash(key)
        except Exception as error:
            place = f"state {state!r}, action {action!r}"
            raise ValueError(f"law: at {place} it gave no hashable key, but {error!r}") from error
        return key

    def outcome(self, state: Any, action: Any, event: Any) -> tuple[Any, float]:
        try:
            answer = self.step(state, action, event)
        except Exception as error:
            raise ValueError(f"{_place(state, action, event)} it raised {error!r}") from error
        try:
            successor, reward = answer
            hash(successor)
            if reward - reward == 0 and not isinstance(answer, str):
                return successor, float(reward)
        except (TypeError, ValueError):
            pass
        raise TypeError(
            f"{_place(state, action, event)} it gave {answer!r}; expected (next state, reward), "
            "with a hashable state and a finite reward"
        )


class Block(NamedTuple):
    """Some pairs. States, actions and laws are numbered in the order in which they were found."""

    sources: Integers
    actions: Integers
    laws: Integers
    successors: Integers  # (pairs, E)
    rewards: Floats  # (pairs, E)


class Search:
    """In plain Python."""

    def __init__(self, functions: Functions, starts: list[Any]) -> None:
        self.functions, self.laws = functions, {}  # type: ignore[var-annotated]
        listed = () if callable(functions.actions) else functions.actions
        self.actions = {action: number for number, action in enumerate(listed)}
        self._queue, self._numbers = list(starts), {state: n for n, state in enumerate(starts)}

    def __len__(self) -> int:
        return len(self._queue)

    def label(self, number: int) -> Any:
        return self._queue[number]

    def found(self) -> Any:
        """The states: an array of integers if they are such, or tuples of such; else a list."""
        widths = {len(state) if type(state) is tuple else None for state in self._queue}
        parts = (part for x in self._queue for part in (x if type(x) is tuple else (x,)))
        if len(widths) == 1 and 0 not in widths and all(map(is_integer, parts)):
            return np.array(self._queue, np.int64)
        return self._queue

    def blocks(self) -> Iterator[Block]:
        pairs = self._pairs()
        # Small blocks, so that a model that has no bound is refused soon.
        while rows := list(islice(pairs, max(BLOCK // 32 // len(self.functions.events), 1))):
            yield Block(*map(np.array, zip(*rows, strict=True)))

    def _pairs(self) -> Iterator[tuple[Any, ...]]:
        functions, numbers = self.functions, self._numbers
        for source, state in enumerate(self._queue):
            for action in functions.offered(state):
                targets, rewards = [], []
                for event in functions.events:
                    successor, reward = functions.outcome(state, action, event)
                    targets.append(numbers.setdefault(successor, len(numbers)))
                    rewards.append(reward)
                    if len(numbers) > len(self._queue):
                        self._queue.append(successor)
                law = self.laws.setdefault(functions.key(state, action), len(self.laws))
                yield (
                    source,
                    self.actions.setdefault(action, len(self.actions)),
                    law,
                    targets,
                    rewards,
                )


def is_integer(value: Any) -> bool:
    return (
        isinstance(value, numbers.Integral)
        and not isinstance(value, bool)
        and abs(int(value)) < 2**53
    )


def read(
    step: Any, events: Any, actions: Any, initial: Any, law: Any, costs: bool, max_states: int
) -> tuple[Patterns, Transitions, dict[str, Any]]:
    """The outcomes, the start, and the labels of the states, actions, events and laws."""
    functions = _checked(step, events, actions, law)
    initial, max_states = labels.start_chances(initial), checks.integer("max_states", max_states)
    search = Search(functions, list(initial))
    if hasattr(step, "py_func"):
        from .compiled import compiled_search  # which imports Numba

        search = compiled_search(functions, list(initial)) or search
    builder, blocks, pairs = Builder(len(functions.events)), [], 0
    for block in search.blocks():
        if len(search) > max_states:
            raise labels.too_many_states("step", max_states, search.label(len(search) - 1))
        payoffs = builder.payoffs(0.0 - block.rewards if costs else block.rewards + 0.0)
        blocks.append([part.astype(np.int32, copy=False) for part in (*block[:4], payoffs)])
        pairs += len(payoffs)
        if len(blocks) % 64 == 0:  # room for the next ones, and for what is made of all
            advice = "Bound the state, or merge some events."
            memory.require(
                64 * BLOCK + 3 * pairs, f"A model of over {len(search):,} states", advice
            )
    if not blocks:
        raise ValueError("actions: the start has none")

    states, state_numbers = _ordered(search.found())
    sortable = callable(functions.actions) and all(map(is_integer, search.actions))
    moves, action_numbers = _renumbered(search.actions, sortable)
    laws, law_numbers = _renumbered(search.laws, set(search.laws) == set(range(len(search.laws))))
    builder.allocate(len(states) * len(moves))
    ends = np.ones(len(states), bool)
    while blocks:
        found, chosen, keys, successors, payoffs = blocks.pop()
        sources = state_numbers[found]
        ends[sources] = False
        rows = sources.astype(np.int64) * len(moves) + action_numbers[chosen]
        builder.add(rows, state_numbers[successors], payoffs, law_numbers[keys])
    if len(sources := np.flatnonzero(ends)):  # an end's first action stays, and pays nothing
        nothing = np.zeros((len(sources), len(functions.events)), np.int32)
        staying = sources[:, None] + nothing
        builder.add(
            sources * len(moves), staying, builder.payoffs(np.zeros(nothing.shape)), nothing[:, 0]
        )
    weights = np.zeros(len(states))
    weights[state_numbers[: len(initial)]] = checks.floats("initial", list(initial.values()))
    names = {"states": states, "actions": moves, "events": functions.events, "laws": laws}
    return builder.finish(), Transitions.start(weights, len(states), False), names


def _checked(step: Any, events: Any, actions: Any, law: Any) -> Functions:
    checks.function("step", step, "(state, action, event)")
    if law is not None:
        checks.function("law", law, "(state, action)")
    if isinstance(events, Mapping):
        raise TypeError("events: expected a list; their chances go to `model`")
    checks.instance("events", events, Iterable, "a list, such as range(10)")
    events = _different(
        "events: it", events.tolist() if isinstance(events, np.ndarray) else list(events)
    )
    if not events:
        raise ValueError("events: expected at least one")
    if not callable(actions):
        checks.instance("actions", actions, Iterable, "a list, or a function of the state")
        listed = actions.tolist() if isinstance(actions, np.ndarray) else list(actions)
        actions = _different("actions: it", listed)
    return Functions(step, events, actions, law)


def _different(subject: str, items: list[Any]) -> list[Any]:
    try:
        if len(set(items)) == len(items):
            return items
    except TypeError as error:
        raise TypeError(f"{subject} lists an {error}; use tuples") from None
    raise ValueError(f"{subject} lists one twice")


def _place(state: Any, action: Any, event: Any) -> str:
    return f"step: at state {state!r}, action {action!r}, event {event!r}"


def _ordered(found: Any) -> tuple[Any, Integers]:
    """The states' labels in their final order, and the final number of each state found.

    Integers are sorted, from the start onward and round again. Neighbours then have successors
    that are neighbours, which is what makes patterns repeat and sweeps fast.
    """
    if isinstance(found, list):
        return found, np.arange(len(found), dtype=np.int32)
    order = np.lexsort(found.reshape(len(found), -1).T[::-1])
    if not np.array_equal(found[order], np.arange(len(found))):
        order = np.roll(order, -int(order.argmin()))
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.arange(len(order))
    return Tuples(found[order]) if found.ndim > 1 else found[order].tolist(), numbers


def _renumbered(found: dict[Any, int], sort: bool) -> tuple[list[Any], Integers]:
    ordered = sorted(found) if sort else list(found)
    return ordered, np.argsort([found[label] for label in ordered])
