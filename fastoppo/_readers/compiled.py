"""A user's `step`, called in compiled code. Importing this module imports Numba."""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from .._core.patterns import BLOCK
from .._native.catalogue import Catalogue
from .search import TooManyStates
from .step_function import Block, StepFunction, as_integers, is_integer


def compile_if_possible(plain: StepFunction) -> Any:
    """All functions must be Numba's, and one trial of them must deal in the right types."""
    starts = plain.search.queue
    offered = plain.search.offered(starts[0])
    own = [f for f in (plain.search.offers, plain.law) if callable(f)]
    if not offered or not all(hasattr(function, "py_func") for function in own):
        return plain
    found = as_integers([*starts, plain.outcome(starts[0], offered[0], plain.events[0])[0]])
    lists = np.array(offered, object), np.array(plain.events, object)
    numeric = all(x.ndim == 1 and np.array(x.tolist()).dtype.kind in "bif" for x in lists)
    if isinstance(found, list) or not numeric or not is_integer(plain.key(starts[0], offered[0])):
        return plain
    return _Compiled(plain, found[:-1], np.array(offered).dtype)


class _Compiled:
    """It has the methods of `StepFunction`, and keeps its queue of states as rows of integers."""

    def __init__(self, plain: StepFunction, starts: Any, action_type: Any) -> None:
        self._plain, self.events, self.laws = plain, plain.events, plain.laws
        self._shape, self._action_type = starts.shape[1:], action_type
        self._states = Catalogue(starts[0].size, np.int64)
        self._states.numbers(starts.reshape(len(starts), -1))

    def _label(self, number: int) -> Any:
        row = self._states.rows[number].tolist()
        return tuple(row) if self._shape else row[0]

    def states(self) -> Any:
        return self._states.rows.reshape(-1, *self._shape)

    def blocks(self) -> Iterator[Block]:
        expand, events = _compile(self._plain, self._shape), np.array(self.events)
        search = self._plain.search
        room, done, width = max(BLOCK // 4 // len(events), 1), 0, self._states.rows.shape[1]
        while done < self._states.size:
            sources, laws = np.empty((2, room), np.int64)
            actions, rewards = np.empty(room, self._action_type), np.empty((room, len(events)))
            after = np.empty((room, len(events), width), np.int64)
            pending = self._states.rows[done : done + room]
            try:
                states, n = expand(pending, events, sources, actions, laws, after, rewards)
                if not np.isfinite(rewards[:n]).all():
                    raise ValueError("step: a reward is not finite")
            except Exception:
                self._blame(range(done, done + len(pending)))
                raise
            if n:
                successors = self._states.numbers(after[:n].reshape(-1, width)).reshape(n, -1)
                if self._states.size > search.limit:
                    raise TooManyStates.at("step", search.limit, self._label(-1))
                keys = _numbered(actions[:n], search.actions), _numbered(laws[:n], self.laws)
                yield Block(done + sources[:n], *keys, successors, rewards[:n])
            room, done = room if states else 2 * room, done + states

    def _blame(self, numbers: range) -> None:
        """Call the functions one pair at a time, whose error then names the place."""
        for state in map(self._label, numbers):
            for action in self._plain.search.offered(state):
                self._plain.key(state, action)
                for event in self.events:
                    self._plain.outcome(state, action, event)


def _numbered(labels: Any, numbers: dict[Any, int]) -> Any:
    different = Catalogue(1, np.float64 if labels.dtype.kind == "f" else np.int64)
    places, found = different.numbers(labels[:, None]), different.rows[:, 0].astype(labels.dtype)
    return np.array([numbers.setdefault(label, len(numbers)) for label in found.tolist()])[places]


def _compile(plain: StepFunction, shape: tuple[int, ...]) -> Any:
    step, listed, width = plain.step, plain.search.offers, shape[0] if shape else 1
    law = plain.law or numba.njit(lambda state, action: 0)
    if not callable(listed):
        listed = np.array(listed)
    offered = listed if callable(listed) else numba.njit(lambda state: listed)
    unpack = numba.njit((lambda row: to_fixed_tuple(row, width)) if shape else lambda row: row[0])
    parts = numba.njit((lambda state: state) if shape else lambda state: (state,))

    @numba.njit(nogil=True)
    def expand(
        states: Any, events: Any, sources: Any, actions: Any, laws: Any, after: Any, rewards: Any
    ) -> tuple[int, int]:
        """Write the pairs of as many states as fit. Returns how many states and pairs that is."""
        n = 0
        for i in range(len(states)):
            state = unpack(states[i])
            choices = offered(state)
            if n + len(choices) > len(sources):
                return i, n
            for action in choices:
                sources[n], actions[n], laws[n] = i, action, law(state, action)
                for e in range(len(events)):
                    successor, rewards[n, e] = step(state, action, events[e])
                    for j, part in enumerate(parts(successor)):
                        after[n, e, j] = part
                n += 1
        return len(states), n

    return expand
