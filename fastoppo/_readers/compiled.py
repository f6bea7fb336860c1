"""A user's `step`, called in compiled code. Importing this module imports Numba."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import suppress
from numbers import Real
from typing import Any

import numba
import numpy as np
from numba import literal_unroll, types
from numba.np.unsafe.ndarray import to_fixed_tuple

from .._core.patterns import BLOCK
from .._native.row_index import RowIndex
from .search import TooManyStates
from .step_function import PairBlock, StepFunction, as_integers


def compile_if_possible(plain: StepFunction) -> Any:
    """The compiled form, if it is sure to give the same model; else the plain one.

    Numba must find that the states stay integers, or tuples of those. Actions and law keys pass
    through arrays of floats, and return in the types that the functions give.
    """
    starts, offers = as_integers(plain.search.queue), plain.search.offers
    offered = plain.search.offered(plain.search.queue[0])
    own = [f for f in (offers, plain.law) if callable(f)]
    if isinstance(starts, list) or not offered or not all(hasattr(f, "py_func") for f in own):
        return plain
    plain.outcome(plain.search.queue[0], offered[0], plain.events[0])  # which names the metrics
    tuples = [x for x in plain.events if type(x) is tuple]
    parts = list(itertools.chain(*tuples)) if len(tuples) == len(plain.events) else plain.events
    numbers = [*parts, *([] if callable(offers) else offered)]
    if all(isinstance(x, Real) and abs(x) < 2**53 for x in numbers):  # type: ignore[operator]
        with suppress(numba.core.errors.NumbaError, TypeError):
            return _Compiled(plain, starts, *_kinds(plain, starts))
    key = plain.law and plain.law(plain.search.queue[0], offered[0])
    if any(isinstance(x, tuple) for x in (plain.events[0], offered[0], key)):
        warnings.warn(
            "step: these tuples cannot be passed in compiled code, so Numba's function is called "
            "from Python, which is tens of times slower. Let actions and law keys be numbers, and "
            "events numbers or plain tuples of numbers; or use features.Factored",
            stacklevel=4,
        )
    return plain


def _event_list(events: Any) -> Any:
    """The events as Numba reads them. It raises unless tuples all have one type."""
    if not isinstance(events[0], tuple):
        return np.array(events)
    if len(set(map(numba.typeof, events))) > 1:
        raise TypeError("the events are tuples of different types")
    return numba.typed.List(events)


def _kinds(plain: StepFunction, starts: Any) -> tuple[Any, Any]:
    """The types of the actions and of the law keys. It raises unless all types are fit."""
    state = types.UniTuple(types.int64, starts.shape[1]) if starts.ndim > 1 else types.int64
    offers = plain.search.offers
    listed = _result(offers, state) if callable(offers) else numba.typeof(np.array(offers))
    action = listed.iterator_type.yield_type if isinstance(listed, types.IterableType) else None
    successor = _result(plain.step, state, action, numba.typeof(_event_list(plain.events)[0]))[0]
    key = types.int64 if plain.law is None else _result(plain.law, state, action)
    parts = list(successor) if isinstance(successor, types.BaseAnonymousTuple) else [successor]
    scalars = types.Integer, types.Float, types.Boolean
    if (
        (len(parts), parts[0] is successor) != (starts[0].size, starts.ndim == 1)
        or not all(isinstance(part, types.Integer) for part in parts)
        or not (isinstance(action, scalars) and isinstance(key, scalars))
    ):
        raise TypeError("the functions do not keep to integer states and plain numbers")
    return str(action), str(key)


def _result(function: Any, *arguments: Any) -> Any:
    try:
        function.compile(arguments)
    except RuntimeError:  # it was given its signatures, and takes no others
        return function.nopython_signatures[0].return_type
    return function.overloads[arguments].signature.return_type


class _Compiled:
    """It has the methods of `StepFunction`, and keeps its queue of states as rows of integers."""

    def __init__(self, plain: StepFunction, starts: Any, action_type: str, key_type: str) -> None:
        self._plain, self.events, self.laws = plain, plain.events, plain.laws
        self._shape = starts.shape[1:]
        self._types = action_type, key_type
        self.metrics = plain.metrics
        self._expand, self._listed = _compile(plain, self._shape), _event_list(plain.events)
        self._states = RowIndex(starts[0].size, np.int64)
        self._states.numbers(starts.reshape(len(starts), -1))
        self._call(self._states.rows[:0], 1)  # so that any failure to compile shows now

    def _call(self, states: Any, room: int) -> tuple[Any, ...]:
        """How many states fit in the room, and the sources, actions, keys, successors and
        payoffs."""
        shape, events = (room, 1 + len(self.metrics), len(self.events)), self._listed
        after = np.empty((room, len(events), states.shape[1]), np.int64)
        arrays = np.empty(room, np.int64), *np.empty((2, room)), after, np.empty(shape)
        done, n = self._expand(states, events, *arrays)
        return done, *(array[:n] for array in arrays)

    def _label(self, number: int) -> Any:
        row = self._states.rows[number].tolist()
        return tuple(row) if self._shape else row[0]

    def states(self) -> Any:
        return self._states.rows.reshape(-1, *self._shape)

    def blocks(self) -> Iterator[PairBlock]:
        search, room, done = self._plain.search, max(BLOCK // 4 // len(self.events), 1), 0
        while done < self._states.size:
            pending = self._states.rows[done : done + room]
            try:
                states, sources, actions, keys, after, payoffs = self._call(pending, room)
                if not np.isfinite(payoffs).all():
                    raise ValueError("step: a reward or a metric is not finite")
            except Exception:
                self._blame(range(done, done + len(pending)))
                raise
            if n := len(sources):
                successors = self._states.numbers(after.reshape(-1, after.shape[2])).reshape(n, -1)
                if self._states.size > search.limit:
                    raise TooManyStates.at("step", search.limit, self._label(-1))
                actions = _numbered(actions, self._types[0], search.actions)
                laws = _numbered(keys, self._types[1], self.laws)
                yield PairBlock(done + sources, actions, laws, successors, payoffs.reshape(n, -1))
            room, done = room if states else 2 * room, done + states

    def _blame(self, numbers: range) -> None:
        """Call the functions one pair at a time, whose error then names the place."""
        for state in map(self._label, numbers):
            for action in self._plain.search.offered(state):
                self._plain.key(state, action)
                for event in self.events:
                    self._plain.outcome(state, action, event)


def _numbered(labels: Any, kind: str, numbers: dict[Any, int]) -> Any:
    if "int" in kind and np.abs(labels).max() >= 2**53:
        raise ValueError("actions and law: under Numba, their integers must be below 2**53")
    different = RowIndex(1, np.float64)
    places, found = different.numbers(labels[:, None]), different.rows[:, 0].astype(kind)
    return np.array([numbers.setdefault(label, len(numbers)) for label in found.tolist()])[places]


def _with_metrics(outcome: Any) -> Any:
    return (outcome[1],) + outcome[2][:]  # noqa: RUF005 - for Numba


def _compile(plain: StepFunction, shape: tuple[int, ...]) -> Any:
    step, listed, width = plain.step, plain.search.offers, shape[0] if shape else 1
    law = plain.law or numba.njit(lambda state, action: 0)
    if not callable(listed):
        listed = np.array(listed)
    offered = listed if callable(listed) else numba.njit(lambda state: listed)
    unpack = numba.njit((lambda row: to_fixed_tuple(row, width)) if shape else lambda row: row[0])
    parts = numba.njit((lambda state: state) if shape else lambda state: (state,))
    columns = numba.njit(_with_metrics if plain.metrics else lambda outcome: (outcome[1],))

    @numba.njit
    def write(values: Any, out: Any) -> None:
        j = 0
        for value in literal_unroll(values):  # Numba finds it only by its bare name
            out[j] = value
            j += 1  # noqa: SIM113 - Numba cannot enumerate a mixed tuple

    @numba.njit(nogil=True)
    def expand(
        states: Any, events: Any, sources: Any, actions: Any, laws: Any, after: Any, rewards: Any
    ) -> tuple[int, int]:
        """Write the pairs of as many states as fit. Returns how many states and pairs that is."""
        n = 0
        for i in range(len(states)):
            state, first = unpack(states[i]), n
            for action in offered(state):
                if n == len(sources):
                    return i, first
                sources[n], actions[n], laws[n] = i, action, law(state, action)
                for e in range(len(events)):
                    outcome = step(state, action, events[e])
                    write(parts(outcome[0]), after[n, e])
                    write(columns(outcome), rewards[n, :, e])
                n += 1
        return len(states), n

    return expand
