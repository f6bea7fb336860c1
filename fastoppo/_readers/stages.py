"""From the functions of a factored model to its tables. What each reads is found by calling it."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import units
from .._core.rewards import check_metric_names
from .._core.stages.tables import REWARD, StagedStep, StageTable
from .._support import checks, memory
from .._support.types import Booleans, Integers

STEP = "step"
_CHUNK = 1 << 17  # outcomes in one call of a function
_SPOT_CHECKS = 6
_ELEMENTWISE = (
    "It gets arrays, so write np.maximum and np.where, and not max, np.max, `if` or `and`; and "
    "leave its arguments unchanged"
)


@dataclass(frozen=True)
class Stage:
    """One part of a step of a `Factored` model.

    Attributes:
        function: `function(x, event)`, or `function(x)` if there are no events. `x["name"]` and the
            event are arrays that broadcast together. It returns a dict of the variables that
            change, the reward, and optionally a dict of metrics. It may write a new name, which
            later stages of that step can read.
        events: all that can happen: numbers, or tuples of numbers.
        law: `law(x)` returns integer keys. Inputs with one key share one distribution over the
            events. By default all do. With a horizon it may read `x["step"]`.
        name: by default that of the function.
    """

    function: Callable[..., tuple[Any, ...]]
    events: Sequence[Any] | None = None
    law: Callable[[Any], Any] | None = None
    name: str | None = None


class _Inputs(dict[str, Any]):
    """The `x` of one call. It notes the names that are read."""

    def __init__(self, stage: str, names: Sequence[str], make: Callable[[str, int], Any]) -> None:
        self._stage, self._names, self._make = stage, names, make
        self.given: dict[str, Any] = {}

    def __missing__(self, name: str) -> Any:
        if name not in self._names:
            hint = "; only a law may read the step" * (name == STEP)
            known = ", ".join(self._names)
            raise _StageError(self._stage, f"it reads {name!r}, which is not one of {known}{hint}")
        value = memory.read_only(np.asarray(self._make(name, len(self.given))))
        self[name] = self.given[name] = value
        return value

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._names else default

    def __contains__(self, name: object) -> bool:
        return name in self._names


class _StageError(ValueError):
    def __init__(self, stage: str, cause: str) -> None:
        super().__init__(f"stage {stage!r}: {cause}")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


class StageReader:
    """It tabulates one stage. `names` has the variable that each name stands for before it."""

    def __init__(self, stage: Stage, name: str, step: StagedStep, names: dict[str, int]) -> None:
        self._stage, self.name, self._step, self._names = stage, name, step, dict(names)
        self._events = None if stage.events is None else tuple(stage.events)
        self._values = self._event_values()
        self.wrong: Booleans | None = None  # the outcomes that are out of range, or not finite
        x = self._probe(list(names))
        written, payoffs = self._call(x, self._values)
        sources = {id(value): source for source, value in x.given.items()}
        self._renamed = {
            target: sources[id(value)]
            for target, value in written.items()
            if id(value) in sources
            and self._size(sources[id(value)]) <= step.states.get(target, math.inf)
        }
        self._computed = [target for target in written if target not in self._renamed]
        self._payoffs = list(payoffs)
        outputs = [*(written[target] for target in self._computed), *payoffs.values()]
        own_reads, self.names_read = self._varying(x, outputs), set(x.given)
        self._law_reads: tuple[int, ...] = ()
        self._by_step = False
        if stage.law is not None:
            if self._events is None:
                raise _StageError(name, "it has a law, but no events")
            keys = self._guarded("its law", stage.law, x := self._probe([*names, STEP]))
            self._law_reads, self._by_step = self._varying(x, [keys]), STEP in x.given
            self.names_read |= set(x.given)
        self._reads = tuple(sorted({*own_reads, *self._law_reads}))

    def tabulate(self, costs: bool) -> tuple[StagedStep, dict[str, int]]:
        """The step with this stage added, and the names after it."""
        step, shape = self._step, (self._step.joint_size(self._reads), len(self._events or [None]))
        read = ", ".join(name for name, x in self._names.items() if x in self._reads)
        what = f"stage {self.name!r}: its table of {math.prod(shape):.3g} outcomes"
        advice = f"It reads {read}; split it into stages that each read fewer."
        memory.require(math.prod(shape) * (2.2 + len(self._payoffs)), what, advice)
        sizes = self._written_sizes()
        if math.prod(sizes) >= 2**31:
            raise MemoryError(f"stage {self.name!r}: it writes too many joint values; split it")
        successors, wrong = np.zeros(shape, np.int32), np.zeros(shape, bool)
        payoffs = {name: np.empty(shape) for name in self._payoffs}
        for rows, written, paid in self._chunks():
            for target, size in zip(self._computed, sizes, strict=True):
                fits = _fits(written[target], size)
                wrong[rows] |= ~fits
                successors[rows] *= size
                successors[rows] += np.where(fits, written[target], 0).astype(np.int32)
            for name, values in paid.items():
                payoffs[name][rows] = values
        for table in payoffs.values():
            wrong |= ~np.isfinite(table)
        self._check_spots(successors, sizes, payoffs, wrong)
        if wrong.any():
            self.wrong = wrong
            for table in payoffs.values():
                table[wrong] = 0
        payoffs[REWARD] = units.to_rewards(payoffs[REWARD], costs)
        writes = tuple(range(len(step.sizes), len(step.sizes) + len(sizes)))
        own = StageTable(
            self.name, self._events, self._reads, writes, successors, payoffs, self._law_reads,
            self.law_keys(1), self._by_step,
        )  # fmt: skip
        names = self._names | {x: self._names[source] for x, source in self._renamed.items()}
        names |= zip(self._computed, writes, strict=True)
        results = tuple(names[name] for name in step.states)
        return StagedStep(*step[:2], (*step.sizes, *sizes), (*step.stages, own), results), names

    def law_keys(self, steps: int) -> Integers:
        rows, law = np.arange(self._step.joint_size(self._law_reads)), self._stage.law
        values, keys = self._step.split(self._law_reads, rows[:, None]), []
        for h in range(steps):
            found = 0 if law is None else self._guarded("its law", law, self._inputs(values, h))
            found = np.broadcast_to(
                checks.numeric(f"stage {self.name!r}: law", found), (len(rows), 1)
            )
            if not _fits(np.abs(found), 2**53).all():
                raise _StageError(self.name, "its law must return integers")
            keys.append(found[:, 0].astype(np.int64))
        return np.array(keys)

    def blame(self, row: int, event: int) -> ValueError:
        """The error for an outcome that is `wrong`."""
        x = self._inputs(self._step.split(self._reads, np.array([[row]])))
        written, payoffs = self._call(x, self._values_at(event))
        inputs = [
            f"{name}={value.item()}"
            for name, value in x.given.items()
            if self._names[name] in self._reads
        ]
        inputs += [f"the event {self._events[event]!r}"] if self._events else []
        at = f" at {', '.join(inputs)}" * bool(inputs)
        for target, size in zip(self._computed, self._written_sizes(), strict=True):
            if not _fits(value := written[target], size).all():
                cause = f"{target} is {value.item()}{at}, and not an integer from 0 to {size - 1}"
                return _StageError(self.name, f"{cause}; clip it, or rule the action out")
        name = next(name for name, value in payoffs.items() if not np.isfinite(value).all())
        return _StageError(self.name, f"the {name} is {payoffs[name].item()}{at}")

    def _size(self, name: str) -> int:
        return self._step.sizes[self._names[name]] if name != STEP else 1

    def _event_values(self) -> Any:
        """A (1, E) array, or for tuples of numbers one for each part."""
        if self._events is None:
            return None
        values = checks.numeric(f"stage {self.name!r}: events", self._events)
        if not values.size or values.ndim > 2 or len(np.unique(values, axis=0)) < len(values):
            raise _StageError(self.name, "events: expected different numbers, or tuples of those")
        values = memory.read_only(values)
        return values[None] if values.ndim == 1 else tuple(values.T[:, None])

    def _values_at(self, event: int) -> Any:
        if isinstance(self._values, tuple):
            return tuple(part[:, [event]] for part in self._values)
        return None if self._values is None else self._values[:, [event]]

    def _probe(self, names: list[str]) -> _Inputs:
        """Each name gets an axis of its own, so the shape of a result shows what it depends on."""

        def make(name: str, place: int) -> Any:
            memory.require(2.0**place * 8, f"stage {self.name!r}: its table", "Split it.")
            return np.array([0, self._size(name) - 1]).reshape(2, *(1,) * (place + 1))

        return _Inputs(self.name, names, make)

    def _varying(self, x: _Inputs, outputs: list[Any]) -> tuple[int, ...]:
        shape = self._guarded("it", np.broadcast_shapes, *map(np.shape, outputs))[-2::-1]
        read = (name for name, length in zip(x.given, shape, strict=False) if length > 1)
        return tuple(sorted({self._names[name] for name in read if name != STEP}))

    def _inputs(self, values: dict[int, Any], h: int | None = None) -> _Inputs:
        def make(name: str, place: int) -> Any:
            return [[h]] if name == STEP else values.get(self._names[name], [[0]])

        return _Inputs(self.name, [*self._names, *[STEP] * (h is not None)], make)

    def _guarded(self, what: str, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments)
        except (_StageError, MemoryError):
            raise
        except Exception as error:
            read = ", ".join(getattr(arguments[0], "given", ())) if arguments else ""
            cause = f"{what} raised {error!r}" + f" after reading {read}" * bool(read)
            raise _StageError(self.name, f"{cause}. {_ELEMENTWISE}") from error

    def _call(self, x: _Inputs, events: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """What the function writes, and its reward and metrics."""
        arguments = (x,) if events is None else (x, events)
        result = self._guarded("its function", self._stage.function, *arguments)
        if not (
            isinstance(result, tuple) and len(result) in (2, 3) and isinstance(result[0], Mapping)
        ):
            form = "a dict of the variables that change, the reward, and optionally metrics"
            raise _StageError(self.name, f"its function must return {form}")
        metrics = result[2] if len(result) > 2 else {}
        check_metric_names(metrics := metrics._asdict() if hasattr(metrics, "_asdict") else metrics)
        if STEP in result[0]:
            raise _StageError(self.name, f"it writes {STEP!r}, which is the name of the time")
        written, payoffs = (
            {
                name: value if type(value) is np.ndarray and value.dtype.kind in "biuf"
                else checks.numeric(f"stage {self.name!r}: {name}", value)
                for name, value in own.items()
            }
            for own in (result[0], {REWARD: result[1], **metrics})
        )  # fmt: skip
        return written, payoffs

    def _chunks(self) -> Iterator[tuple[slice, dict[str, Any], dict[str, Any]]]:
        n_rows, n_events = self._step.joint_size(self._reads), len(self._events or [None])
        for first in range(0, n_rows, size := 1 + _CHUNK // n_events):
            rows = np.arange(first, min(first + size, n_rows))[:, None]
            x = self._inputs(self._step.split(self._reads, rows))
            written, payoffs = self._call(x, self._values)
            if (
                written.keys() != {*self._computed, *self._renamed}
                or list(payoffs) != self._payoffs
            ):
                raise _StageError(self.name, "it must return the same names in every call")
            for value in *written.values(), *payoffs.values():
                self._guarded(
                    "broadcasting its result", np.broadcast_to, value, (len(rows), n_events)
                )
            yield slice(first, first + size), written, payoffs

    def _written_sizes(self) -> list[int]:
        """A name that is not the state's takes the range of its values."""
        largest = {name: 0 for name in self._computed if name not in self._step.states}
        for _, written, _ in self._chunks() if largest else ():
            for name, most in largest.items():
                largest[name] = max(
                    most, int(np.where(_fits(x := written[name], 2**31), x, 0).max())
                )
        return [self._step.states.get(name) or largest[name] + 1 for name in self._computed]

    def _check_spots(
        self, successors: Integers, sizes: list[int], payoffs: dict[str, Any], wrong: Booleans
    ) -> None:
        """A function that sums over its arrays, say, gives other results on single inputs."""
        rng = np.random.default_rng(0)
        for _ in range(_SPOT_CHECKS):
            values = {x: rng.integers(size, size=(1, 1)) for x, size in enumerate(self._step.sizes)}
            place = (
                np.ravel(self._step.number(self._reads, values))[0],
                rng.integers(wrong.shape[1]),
            )
            written, paid = self._call(x := self._inputs(values), self._values_at(int(place[1])))
            tabled = dict(
                zip(
                    self._computed,
                    np.unravel_index(successors[place], sizes) if sizes else (),
                    strict=True,
                )
            )
            tabled |= {target: x[source] for target, source in self._renamed.items()}
            pairs = [(name, written[name], value) for name, value in tabled.items()]
            pairs += [(f"the {name}", paid[name], table[place]) for name, table in payoffs.items()]
            for name, alone, together in () if wrong[place] else pairs:
                if not np.allclose(alone, together, rtol=1e-6, atol=1e-12):
                    cause = f"{name} differs between one input and an array of inputs"
                    raise _StageError(self.name, f"{cause}. {_ELEMENTWISE}, and draw nothing")


def _fits(values: Any, size: int) -> Any:
    fits = (values >= 0) & (values < size)
    return fits & (np.floor(values) == values) if values.dtype.kind == "f" else fits


def read(
    states: Any, actions: Any, stages: Any, available: Any, costs: bool
) -> tuple[StagedStep, list[StageReader]]:
    states, actions = _variables("states", states), _variables("actions", actions)
    for name in (states.keys() & actions.keys()) | {STEP} & {*states, *actions}:
        raise ValueError(f"variables: the name {name!r} is taken; pick another")
    checks.instance("stages", stages, list | tuple, "a list of features.Stage")
    if not stages:
        raise ValueError("stages: expected at least one")
    step = StagedStep(states, actions, (*states.values(), *actions.values()), (), ())
    names, readers = {name: x for x, name in enumerate([*states, *actions])}, []
    if available is not None:
        checks.function("available", available, "(x)")
        readers.append(StageReader(Stage(lambda x: ({}, available(x))), "available", step, names))
        step = _masked(readers[0].tabulate(False)[0])
    for number, stage in enumerate(stages):
        checks.instance("stages", stage, Stage, "a list of features.Stage")
        checks.function("stages: function", stage.function, "(x, event)")
        name = stage.name or getattr(stage.function, "__name__", "<lambda>")
        taken = name in (reader.name for reader in readers)
        if taken and stage.events is not None:
            raise ValueError(f"stages: two are named {name!r}; give each its own name=")
        unnamed = taken or name == "<lambda>"
        readers.append(StageReader(stage, f"stage {number}" if unnamed else name, step, names))
        step, names = readers[-1].tabulate(costs)
    _check_use(states, readers)
    # A stage that only renames variables needs no pass.
    kept = [
        i
        for i, (x, own) in enumerate(zip(step.stages, readers, strict=True))
        if not i or x.events or x.writes or own.wrong is not None or list(x.payoffs) != [REWARD]
        or x.payoffs[REWARD].any()
    ]  # fmt: skip
    return step._replace(stages=tuple(step.stages[i] for i in kept)), [readers[i] for i in kept]


def _check_use(states: dict[str, int], readers: list[StageReader]) -> None:
    """A misspelt name would pass for a new variable, and leave the state's own unchanged."""
    for i, reader in enumerate(readers):
        used = {*states, *(name for later in readers[i + 1 :] for name in later.names_read)}
        for name in (*reader._computed, *reader._renamed):
            if name not in used:
                warnings.warn(
                    f"stage {reader.name!r}: it writes {name!r}, which is not a variable of the "
                    "state, and which no later stage reads",
                    stacklevel=4,
                )


def _variables(kind: str, sizes: Any) -> dict[str, int]:
    checks.instance(kind, sizes, Mapping, 'a dict of sizes, such as {"stock": 41}')
    for name in sizes:
        checks.instance(f"{kind}: a name", name, str, "text")
    clean = {name: checks.integer(f"{kind}: {name}", size) for name, size in sizes.items()}
    if not clean or math.prod(clean.values()) >= 2**31:
        raise ValueError(f"{kind}: expected a variable, and fewer than 2³¹ joint values")
    return clean


def _masked(step: StagedStep) -> StagedStep:
    """Its one stage pays 1 where an action is available. That becomes 0, and elsewhere −inf."""
    (stage,) = step.stages
    allowed = stage.payoffs[REWARD].reshape([step.sizes[x] for x in stage.reads])
    if not np.isin(allowed, (0, 1)).all():
        raise ValueError("available: expected only True and False")
    own = [x for x in stage.reads if x < len(step.states)]
    if not (some := allowed.reshape(step.joint_size(own), -1).any(axis=1)).all():
        state = (f"{list(step.states)[x]}={v}" for x, v in step.split(own, some.argmin()).items())
        raise ValueError(f"available: there is no action at {', '.join(state) or 'any state'}")
    payoffs = {REWARD: np.where(stage.payoffs[REWARD], 0, -np.inf)}
    return step._replace(stages=(stage._replace(payoffs=payoffs),))
