"""From the functions of a factored model to its tables."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import units
from .._core.rewards import check_metric_names
from .._core.stages.tables import REWARD, StagedStep, StageTable
from .._core.stages.variables import Variables, described, positions
from .._support import checks, memory
from .._support.types import Booleans, Integers
from .elementwise import Chunks, Outputs, Tabulation, widened

STEP = "step"
_STEP_VARIABLE = -1  # its number, which makes it the first axis of a table
_WRITTEN, _PAID = "written", "paid"


@dataclass(frozen=True)
class Stage:
    """One part of a step of a `Factored` model.

    Attributes:
        function: `function(x, event)`, or `function(x)` if there are no events. `x` maps each
            variable's name to an array, which has the event's shape. It returns a dict of the
            variables that change, the reward, and optionally a dict of metrics. It may write a new
            name, which later stages of that step can read. A reward of −inf rules the action out.
        events: all that can happen: numbers, or tuples of numbers.
        law: `law(x)` returns keys: numbers, or tuples of those. Inputs with one key share one
            distribution over the events. By default all do. With a horizon it may read `x["step"]`.
        name: by default that of the function.
    """

    function: Callable[..., tuple[Any, ...]]
    events: Sequence[Any] | None = None
    law: Callable[[Any], Any] | None = None
    name: str | None = None


class StageReader:
    """It tabulates one stage. `names` has the variable that each name stands for before it, and
    `values` those of each variable.

    Attributes:
        wrong: the outcomes that are out of range or not finite, or None.
    """

    def __init__(
        self,
        stage: Stage,
        name: str,
        step: StagedStep,
        names: dict[str, int],
        values: dict[int, Any],
    ) -> None:
        self._stage, self.name, self._step = stage, name, step
        self._names, self._values = dict(names), dict(values)
        self._function = Tabulation(
            f"stage {name!r}",
            self._outputs,
            self._names,
            self._values,
            self._events(),
            self._may_move,
        )
        if stage.law is not None and stage.events is None:
            raise self._function.error("it has a law, but no events")
        self.wrong: Booleans | None = None
        self.written: list[str] = []
        self._law_reads: list[int] = []
        self._law_names: set[str] = set()

    @property
    def names_seen(self) -> set[str]:
        return self._function.names_seen | self._law_names

    def tabulate(self, costs: bool) -> tuple[StagedStep, dict[str, int], dict[int, Any]]:
        """The step with this stage added, and the names and the values after it."""
        step, function, law = self._step, self._function, self.law(1)
        function.reads = list(law["law_reads"])
        successors, written, payoffs, wrong = function.collect(self._gather)
        events = None if self._stage.events is None else tuple(self._stage.events)
        if events and len(np.unique(self._events(), axis=0)) < len(events):
            raise function.error("events: expected different numbers, or tuples of those")
        payoffs[REWARD] = units.to_rewards(payoffs[REWARD], costs)
        is_ruled_out = payoffs[REWARD] == -np.inf
        for table in payoffs.values():
            wrong |= ~np.isfinite(table)
        if wrong.any():
            for table in payoffs.values():
                table[wrong] = 0
            payoffs[REWARD][is_ruled_out] = -np.inf
            wrong &= ~is_ruled_out
            self.wrong = wrong if wrong.any() else None
        writes = tuple(range(len(step.sizes), len(step.sizes) + len(written)))
        own = StageTable(
            self.name, events, tuple(function.reads), writes, successors, payoffs, **law
        )
        moved = {key[1]: self._names[source] for key, source in function.moved.items()}  # type: ignore[index]
        self.written = [*written, *moved]
        names = self._names | moved | dict(zip(written, writes, strict=True))
        step = step._replace(
            sizes=(*step.sizes, *map(len, written.values())),
            stages=(*step.stages, own),
            results=tuple(names[name] for name in step.states.sizes),
        )
        return step, names, self._values | dict(zip(writes, written.values(), strict=True))

    def law(self, steps: int) -> dict[str, Any]:
        """The fields of `StageTable` that describe the law, for so many steps."""
        if (law := self._stage.law) is None:
            return {
                "law_reads": (),
                "law_keys": np.zeros((1, 1), np.int64),
                "by_step": False,
                "law_labels": None,
            }

        def parts(x: Any) -> Outputs:
            key = law(x)
            return dict(enumerate(key)) if isinstance(key, tuple) else {"its key": key}

        memory.require(4 * steps, f"The law of the stage {self.name!r}, at {steps:,} steps,")
        values = self._values | {_STEP_VARIABLE: np.arange(steps)}
        table = Tabulation(
            f"stage {self.name!r}: its law", parts, self._names | {STEP: _STEP_VARIABLE}, values
        )
        table.reads = list(self._law_reads)
        found, self._law_names = table.table(), table.names_seen
        if self.written and table.reads != self._law_reads:
            raise table.error("it must read the same variables at every step")
        self._law_reads, by_step = table.reads, _STEP_VARIABLE in table.reads
        keys = np.stack([x.ravel() for x in found.values()], axis=1)
        if not np.isfinite(keys).all():
            raise table.error("its keys must be finite")
        labels = None
        if "its key" not in found or (keys % 1).any():
            _, firsts, keys = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            columns = [x.ravel()[firsts].tolist() for x in found.values()]
            labels = tuple(columns[0] if "its key" in found else zip(*columns, strict=True))
        keys = keys.astype(np.int64).reshape(steps if by_step else 1, -1)
        return {
            "law_reads": tuple(table.reads[by_step:]),
            "law_keys": keys,
            "by_step": by_step,
            "law_labels": labels,
        }

    def blame(self, row: int, event: int) -> ValueError:
        """The error for an outcome that is `wrong`."""
        outputs, inputs = self._function.at(row * self._function.n_events + event)
        at = f" at {inputs}" * bool(inputs)
        for (kind, name), value in outputs.items():
            if kind == _WRITTEN and name in self._step.states.sizes:
                values = self._step.states.values(name)
                if not positions(value, values)[1].all():
                    cause = f"{name} is {value.item()}{at}, and not {described(values)}"
                    return self._function.error(f"{cause}; clip it, or rule the action out")
        (_, name), value = next(x for x in outputs.items() if not np.isfinite(x[1]).all())
        return self._function.error(f"the {name} is {value.item()}{at}")

    def _events(self) -> Any:
        events = self._stage.events
        if events is None:
            return None
        if isinstance(events, range):
            memory.require(len(events), f"The events of the stage {self.name!r}")
            events = np.arange(events.start, events.stop, events.step)  # type: ignore[assignment]
        values = checks.numeric(f"stage {self.name!r}: events", events)
        if not values.size or values.ndim not in (1, 2):
            raise ValueError(f"stage {self.name!r}: events: expected numbers, or tuples of those")
        return widened(values)

    def _may_move(self, key: tuple[str, str], source: str) -> bool:
        """A variable keeps its positions if the target's values begin with its own."""
        kind, target = key
        if kind != _WRITTEN or target not in self._step.states.sizes:
            return kind == _WRITTEN
        own, wanted = self._values[self._names[source]], self._step.states.values(target)
        return own.dtype == wanted.dtype and np.array_equal(own, wanted[: len(own)])

    def _outputs(self, *arguments: Any) -> Outputs:
        result = self._stage.function(*arguments)
        if not (
            isinstance(result, tuple) and len(result) in (2, 3) and isinstance(result[0], Mapping)
        ):
            form = "a dict of the variables that change, the reward, and optionally metrics"
            raise self._function.error(f"its function must return {form}")
        metrics = result[2] if len(result) > 2 else {}
        check_metric_names(metrics := metrics._asdict() if hasattr(metrics, "_asdict") else metrics)
        if STEP in result[0]:
            raise self._function.error(f"it writes {STEP!r}, which is the name of the time")
        written = {(_WRITTEN, name): value for name, value in result[0].items()}
        return written | {(_PAID, name): x for name, x in {REWARD: result[1], **metrics}.items()}

    def _gather(self, chunks: Chunks) -> tuple[Integers, dict[str, Any], dict[str, Any], Booleans]:
        """The successors, the values of each name that is computed, the payoffs, and what is out of
        range. A new name takes the values that it is given, and those come last in the
        successor."""
        states, new = self._step.states, dict[str, list[Any]]()
        for part, outputs in chunks:
            if not part.start:
                size = math.prod(self._function.shape) * self._function.n_events
                successors, wrong = np.zeros(size, np.int32), np.zeros(size, bool)
                payoffs = {name: np.empty(size) for kind, name in outputs if kind == _PAID}
                written = {
                    x: states.values(x)
                    for kind, x in outputs
                    if kind == _WRITTEN and x in states.sizes
                }
            for name, values in written.items():
                places, fits = positions(outputs[_WRITTEN, name], values)
                successors[part] *= len(values)
                successors[part] += places
                wrong[part] |= ~fits
            for (kind, name), found in outputs.items():
                if kind == _PAID:
                    payoffs[name][part] = found
                elif name not in written:
                    is_finite = np.isfinite(found)
                    wrong[part] |= ~is_finite
                    new.setdefault(name, []).append(
                        found if is_finite.all() else np.where(is_finite, found, 0)
                    )
        for name, parts in new.items():
            found = np.concatenate(parts)
            written[name] = np.unique(found)
            if math.prod(map(len, written.values())) >= 2**31:
                raise MemoryError(f"stage {self.name!r}: it writes too many joint values; split it")
            successors *= len(written[name])
            successors += np.searchsorted(written[name], found).astype(np.int32)
        shape = -1, self._function.n_events
        return (
            successors.reshape(shape),
            written,
            {x: y.reshape(shape) for x, y in payoffs.items()},
            wrong.reshape(shape),
        )


def read(
    states: Any, actions: Any, stages: Any, available: Any, costs: bool
) -> tuple[StagedStep, list[StageReader]]:
    states, actions = Variables.read("states", states), Variables.read("actions", actions)
    for name in (states.sizes.keys() & actions.sizes.keys()) | {STEP} & {
        *states.sizes,
        *actions.sizes,
    }:
        raise ValueError(f"variables: the name {name!r} is taken; pick another")
    checks.instance("stages", stages, list | tuple, "a list of features.Stage")
    if not stages:
        raise ValueError("stages: expected at least one")
    step = StagedStep(states, actions, (*states.sizes.values(), *actions.sizes.values()), (), ())
    names = {name: x for x, name in enumerate([*states.sizes, *actions.sizes])}
    values = dict(enumerate(own.values(name) for own in (states, actions) for name in own.sizes))
    readers = []
    if available is not None:
        checks.function("available", available, "(x)")
        mask = Stage(lambda x: ({}, available(x)))
        readers.append(StageReader(mask, "available", step, names, values))
        step = _masked(readers[0].tabulate(False)[0], readers[0])
    for number, stage in enumerate(stages):
        checks.instance("stages", stage, Stage, "a list of features.Stage")
        checks.function("stages: function", stage.function, "(x, event)")
        name = stage.name or getattr(stage.function, "__name__", "<lambda>")
        is_taken = name in (reader.name for reader in readers)
        if is_taken and stage.events is not None:
            raise ValueError(f"stages: two are named {name!r}; give each its own name=")
        name = f"stage {number}" if is_taken or name == "<lambda>" else name
        readers.append(StageReader(stage, name, step, names, values))
        step, names, values = readers[-1].tabulate(costs)
    _check_use(states, readers)
    kept = [i for i, x in enumerate(step.stages) if not i or not _only_moves(x, readers[i])]
    return step._replace(stages=tuple(step.stages[i] for i in kept)), [readers[i] for i in kept]


def of_states(
    place: str, function: Callable[[Any], Outputs], states: Variables, steps: int
) -> Outputs:
    """The outputs of a function of the state, as (1 or steps, S) arrays. With `steps` it may read
    the step."""
    names = {name: x for x, name in enumerate(states.sizes)} | (
        {STEP: _STEP_VARIABLE} if steps else {}
    )
    values = {
        x: np.arange(steps) if name == STEP else states.values(name) for name, x in names.items()
    }
    table = Tabulation(place, function, names, values)
    found = table.table()
    shape = [len(values[x]) if x in table.reads else 1 for x in range(-1, len(states.sizes))]
    whole = shape[0], *states.sizes.values()
    memory.require(len(found) * math.prod(whole), f"{place}: its table")
    return {
        key: np.broadcast_to(x.reshape(shape), whole).reshape(shape[0], -1)
        for key, x in found.items()
    }


def _only_moves(stage: StageTable, reader: StageReader) -> bool:
    """Such a stage needs no pass."""
    pays = list(stage.payoffs) != [REWARD] or stage.payoffs[REWARD].any()
    return not (stage.events or stage.writes or pays) and reader.wrong is None


def _check_use(states: Variables, readers: list[StageReader]) -> None:
    """A misspelt name would pass for a new variable, and leave the state's own unchanged."""
    for i, reader in enumerate(readers):
        used = set(states.sizes).union(*(later.names_seen for later in readers[i + 1 :]))
        for name in (name for name in reader.written if name not in used):
            raise ValueError(
                f"stage {reader.name!r}: it writes {name!r}, which no later stage reads, and which "
                f"is not one of the state's variables, {', '.join(states.sizes)}; correct or "
                "remove it"
            )


def _masked(step: StagedStep, reader: StageReader) -> StagedStep:
    """Its one stage pays 1 where an action is available. That becomes 0, and elsewhere −inf."""
    (stage,) = step.stages
    if reader.wrong is not None or not np.isin(stage.payoffs[REWARD], (0, 1)).all():
        raise ValueError("available: expected only True and False")
    payoffs = {REWARD: np.where(stage.payoffs[REWARD], 0, -np.inf)}
    return step._replace(stages=(stage._replace(payoffs=payoffs),))
