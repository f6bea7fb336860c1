"""Tabulate a user's function of named variables, on all joint values of those that it reads.

It gets a mapping of all variables. Those that it is known to read are arrays of one shape. Any
other is a placeholder, which it may pass on unchanged. If it uses one, the tabulation starts again
with that variable, so no branch of the function can be missed.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np

from .._support import checks, memory
from .._support.types import Integers

Outputs: TypeAlias = dict[Any, Any]
Chunks: TypeAlias = Iterator[tuple[slice, Outputs]]
_Result = TypeVar("_Result")

_CHUNK = 1 << 16  # inputs of one call
_FIRST_INPUTS = 64  # on which most reads show, before the size of the table is checked
_CHECKED_CHUNKS, _RANDOM_CHECKS = 4, 4
_ELEMENTWISE = (
    "It gets arrays, and each result must depend only on its own inputs: write np.maximum and "
    "np.where, and not max, np.max, `if` or `and`; give np.vectorize its otypes; and draw nothing"
)


class FunctionError(ValueError):
    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


class _Restart(BaseException):
    """It passes through the user's own `except Exception`."""


class _Placeholder:
    def __init__(self, use: Callable[[], NoReturn]) -> None:
        self._use = use

    def _is_used(self, *arguments: Any, **keywords: Any) -> NoReturn:
        self._use()

    __getattr__ = __array__ = __array_ufunc__ = __array_function__ = _is_used


_OPERATORS = "add sub mul truediv floordiv mod divmod pow matmul and or xor lshift rshift"
_METHODS = "lt le eq ne gt ge neg pos abs invert bool int float index round len iter getitem hash"
for _name in (*_METHODS.split(), *(side + x for x in _OPERATORS.split() for side in ("", "r"))):
    setattr(_Placeholder, f"__{_name}__", _Placeholder._is_used)


class _Flags(np.ndarray):
    """Booleans that add up as Python's do. NumPy's own sum of two would be their `or`."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        inputs = tuple(np.asarray(x) if isinstance(x, _Flags) else x for x in inputs)
        if ufunc in (np.add, np.subtract, np.negative):
            inputs = tuple(x + 0 if getattr(x, "dtype", None) == np.bool_ else x for x in inputs)
            if any(isinstance(x, _Flags) for x in keywords.get("out", ())):  # as in `+=`
                del keywords["out"]
        if "out" in keywords:
            keywords["out"] = tuple(map(np.asarray, keywords["out"]))
        found = getattr(ufunc, method)(*inputs, **keywords)
        return (
            found.view(_Flags)
            if isinstance(found, np.ndarray) and found.dtype == np.bool_
            else found
        )


def widened(values: Any) -> Any:
    """In types that do not wrap or round."""
    return (
        values
        if values.dtype == np.bool_
        else values.astype(np.float64 if values.dtype.kind == "f" else np.int64, copy=False)
    )


class _Inputs(Mapping[str, Any]):
    """The `x` of one call."""

    def __init__(self, table: "Tabulation", make: Callable[[str], Any]) -> None:
        self._table, self._make = table, make
        self.given: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._table.names:
            hint = "; only a law or a policy may read the step" * (name == "step")
            raise self._table.error(
                f"it reads {name!r}, which is not one of {', '.join(self)}{hint}"
            )
        if name not in self.given:
            self.given[name] = self._make(name)
        return self.given[name]

    def __contains__(self, name: object) -> bool:
        return name in self._table.names

    def get(self, name: str, default: Any = None) -> Any:
        return default if name not in self else self[name]  # noqa: SIM401

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.names)

    def __len__(self) -> int:
        return len(self._table.names)


class Tabulation:
    """An input is a row, which is a joint value of the variables read, and one of the events.

    Args:
        place: names the function in an error.
        function: takes `x` and any events, and returns a dict of outputs.
        names: the variable that each name stands for.
        values: those of each variable.
        events: an (E,) or (E, parts) array, or None.
        may_move: whether an output, by its key, may be a variable, by its name, as it is.

    Attributes:
        reads: the variables that it computes with.
        moved: for each output that is a variable as it is, that variable's name.
        names_seen: all that it has asked for.
    """

    def __init__(
        self,
        place: str,
        function: Callable[..., Outputs],
        names: Mapping[str, int],
        values: Mapping[int, Any],
        events: Any = None,
        may_move: Callable[[Any, str], bool] = lambda key, name: False,
    ) -> None:
        self._place, self._function, self._events = place, function, events
        self.names, self._values, self._may_move = names, values, may_move
        self.n_events = 1 if events is None else len(events)
        self.reads: list[int] = []
        self.moved: dict[Hashable, str] = {}
        self.names_seen: set[str] = set()
        self._computed: set[Hashable] = set()

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the variables read."""
        return tuple(len(self._values[x]) for x in self.reads)

    def error(self, cause: str) -> FunctionError:
        return FunctionError(f"{self._place}: {cause}")

    def collect(self, gather: Callable[[Chunks], _Result]) -> _Result:
        """Let `gather` go through the outputs that are computed, a slice of the inputs at a
        time."""
        while True:
            try:
                return gather(self._chunks())
            except _Restart:
                continue

    def table(self) -> Outputs:
        """Each output, with an axis for each variable read."""

        def gather(chunks: Chunks) -> Outputs:
            parts = [outputs for _, outputs in chunks]
            return {
                x: np.concatenate([own[x] for own in parts]).reshape(self.shape) for x in parts[0]
            }

        return self.collect(gather)

    def at(self, number: int) -> tuple[Outputs, str]:
        """The outputs at one input, and that input in words."""
        row, event = divmod(number, self.n_events)
        names = {x: name for name, x in self.names.items() if name in self.names_seen}
        words = [f"{names[x]}={self._value(x, np.array([row]))[0]}" for x in self.reads]
        words += [] if self._events is None else [f"the event {self._events[event].tolist()!r}"]
        return self._call(np.array([number]))[0], ", ".join(words)

    def _chunks(self) -> Chunks:
        size = math.prod(self.shape) * self.n_events
        first, self.moved = self._call(np.arange(min(size, _FIRST_INPUTS)))
        read = ", ".join(name for name, x in self.names.items() if x in self.reads)
        what = f"{self._place}: its table of {size:.3g} outcomes"
        memory.require(
            size * (1.5 + len(first)),
            what,
            f"It reads {read}; split it into parts that each read fewer.",
        )
        length = max(_CHUNK // self.n_events, 1) * self.n_events
        for count, start in enumerate(starts := range(0, size, length)):
            inputs = range(start, min(start + length, size))
            outputs, moved = self._call(inputs)
            if outputs.keys() | moved.keys() != first.keys() | self.moved.keys():
                raise self.error("it must return the same names in every call")
            if moved != self.moved:
                self._computed |= {key for key, _ in moved.items() ^ self.moved.items()}
                raise _Restart
            if count % -(-len(starts) // _CHECKED_CHUNKS) == 0:
                self._check_elementwise(inputs, outputs)
            yield slice(inputs.start, inputs.stop), outputs

    def _value(self, x: int, rows: Integers) -> Any:
        stride = math.prod(self.shape[self.reads.index(x) + 1 :])
        return self._values[x][rows // stride % len(self._values[x])]

    def _use(self, *names: str) -> NoReturn:
        self.reads = sorted({*self.reads, *(self.names[name] for name in names)})
        raise _Restart

    def _call(self, inputs: Any) -> tuple[Outputs, dict[Hashable, str]]:
        """On a range of whole rows, or an array of inputs. Returns what it computes and moves."""
        if isinstance(inputs, range):
            rows, repeats = (
                np.arange(inputs.start // self.n_events, inputs.stop // self.n_events),
                self.n_events,
            )
            events = None if self._events is None else np.tile(self._events.T, len(rows))
        else:
            rows, repeats = inputs // self.n_events, 1
            events = None if self._events is None else self._events[inputs % self.n_events].T

        def make(name: str) -> Any:
            self.names_seen.add(name)
            if self.names[name] not in self.reads:
                return _Placeholder(lambda: self._use(name))
            return _as_input(np.repeat(self._value(self.names[name], rows), repeats))

        x, arguments = _Inputs(self, make), []
        if events is not None:
            arguments.append(
                _as_input(events) if events.ndim == 1 else tuple(map(_as_input, events))
            )
        outputs, moved = {}, {}
        for key, value in self._guarded(x, arguments).items():
            name = next((name for name, given in x.given.items() if given is value), None)
            is_movable = (
                name is not None and key not in self._computed and self._may_move(key, name)
            )
            if (
                name
                and is_movable
                and (isinstance(value, _Placeholder) or np.array_equal(value, make(name)))
            ):
                moved[key] = name
            else:
                outputs[key] = self._as_output(key, value, len(inputs))
        return outputs, moved

    def _guarded(self, x: _Inputs, arguments: list[Any]) -> Outputs:
        try:
            with np.errstate(all="ignore"):
                return self._function(x, *arguments)
        except (FunctionError, MemoryError):
            raise
        except Exception as error:
            if unread := [
                name for name, given in x.given.items() if isinstance(given, _Placeholder)
            ]:
                self._use(*unread)
            after = f" after reading {', '.join(x.given)}" * bool(x.given)
            raise self.error(f"it raised {error!r}{after}. {_ELEMENTWISE}") from error

    def _as_output(self, key: Any, value: Any, n: int) -> Any:
        name = key[-1] if isinstance(key, tuple) else key
        array = widened(np.asarray(checks.numeric(f"{self._place}: {name}", np.asarray(value))))
        if array.shape not in ((), (1,), (n,)):
            raise self.error(f"{name} has the shape {array.shape} for {n} inputs. {_ELEMENTWISE}")
        return np.broadcast_to(array, n)

    def _check_elementwise(self, inputs: range, outputs: Outputs) -> None:
        """A shuffled part of the inputs must give the same part of the outputs. So must single
        ones: a few at random, and those at which an output is least or greatest."""
        rng, n = np.random.default_rng(0), len(inputs)
        extremes = (int(find(x)) for x in outputs.values() for find in (np.argmin, np.argmax))
        singles = {0, n - 1, *extremes, *rng.integers(n, size=_RANDOM_CHECKS).tolist()}
        for part in (
            rng.integers(n, size=1 + min(n // 2, _CHUNK // 16)),
            *np.array([*singles])[:, None],
        ):
            for key, found in self._call(inputs.start + part)[0].items():
                if key in outputs and not _are_close(found, outputs[key][part]):
                    name = key[-1] if isinstance(key, tuple) else key
                    raise self.error(
                        f"{name} differs between one input and an array of inputs. {_ELEMENTWISE}"
                    )


def _as_input(values: Any) -> Any:
    return values.view(_Flags) if values.dtype == np.bool_ else values


def _are_close(one: Any, other: Any) -> bool:
    return bool((one == other).all()) or np.allclose(one, other, 1e-6, 1e-12, equal_nan=True)
