"""A step as tables, one for each stage.

Variables go by number: first the state's, then the action's, and then one for each value that a
stage computes. So a variable never changes, and a stage that only renames one makes no new one.
Here a variable stands for the position of its value.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support import checks, stored
from ..._support.stored import State
from ..._support.types import Floats, Integers
from .variables import Variables

REWARD = "reward"


class Laws(NamedTuple):
    """Those of one stage, within a horizon."""

    keys: tuple[Any, ...]
    numbers: Integers  # (steps or 1, the joint values that the law reads)

    def at(self, h: int) -> Integers:
        return self.numbers[min(h, len(self.numbers) - 1)]


class StageTable(NamedTuple):
    """A row for each joint value of the variables that it reads, and a column for each event."""

    name: str
    events: tuple[Any, ...] | None
    reads: tuple[int, ...]
    writes: tuple[int, ...]
    successors: Integers  # (rows, E): the joint value of the variables written
    payoffs: dict[str, Floats]  # (rows, E) each: any metrics, and the reward, where −inf rules out
    law_reads: tuple[int, ...]  # some of `reads`
    law_keys: Integers  # (steps, the joint values of those)
    by_step: bool  # whether the law reads the step
    law_labels: tuple[Any, ...] | None  # of each key, unless the law returns integers

    @property
    def n_events(self) -> int:
        return int(self.successors.shape[1])

    def laws(self, steps: int) -> Laws:
        keys, numbers = np.unique(self.law_keys[:steps], return_inverse=True)
        labels = [self.law_labels[key] for key in keys] if self.law_labels else keys.tolist()
        return Laws(tuple(labels), numbers.astype(np.int64).reshape(-1, self.law_keys.shape[1]))


class StagedStep(NamedTuple):
    states: Variables
    actions: Variables
    sizes: tuple[int, ...]  # of all variables
    stages: tuple[StageTable, ...]  # a mask of the actions is a first stage that pays 0 or −inf
    results: tuple[int, ...]  # the variables that are the next state

    @property
    def state_variables(self) -> range:
        return range(len(self.states.sizes))

    @property
    def action_variables(self) -> range:
        return range(len(self.states.sizes), len(self.states.sizes) + len(self.actions.sizes))

    @property
    def metrics(self) -> list[str]:
        names = (name for stage in self.stages for name in stage.payoffs if name != REWARD)
        return list(dict.fromkeys(names))

    def joint_size(self, variables: Iterable[int]) -> int:
        return math.prod(self.sizes[x] for x in variables)

    def strides(self, variables: Sequence[int]) -> dict[int, int]:
        """Of each variable in the joint value."""
        return {x: self.joint_size(variables[i + 1 :]) for i, x in enumerate(variables)}

    def result_strides(self) -> dict[int, int]:
        """Of each variable in the next state's number. One may be several of its parts."""
        strides = dict.fromkeys(self.results, 0)
        for x, stride in zip(
            self.results, self.strides(self.state_variables).values(), strict=True
        ):
            strides[x] += stride
        return strides

    def number(self, variables: Sequence[int], values: Any) -> Any:
        """The joint value, as by `ravel_multi_index`. `values` go by variable."""
        number = 0
        for x in variables:
            number = number * self.sizes[x] + values[x]
        return number

    def split(self, variables: Sequence[int], number: Any) -> dict[int, Any]:
        """The inverse of `number`."""
        values = {}
        for x in reversed(variables):
            number, values[x] = divmod(number, self.sizes[x])
        return values

    def given(self, state: Any, action: Any) -> dict[int, Any]:
        """The variables' values at the start of a step, from numbers or arrays of them."""
        return self.split(self.state_variables, state) | self.split(self.action_variables, action)

    def next_state(self, values: Any) -> Any:
        return self.number(self.state_variables, [values[x] for x in self.results])

    def live_variables(self) -> list[set[int]]:
        """Those that are still needed before each stage, and after the last."""
        live = [set(self.results)]
        for stage in reversed(self.stages):
            live.insert(0, live[0] - set(stage.writes) | set(stage.reads))
        return live

    def equals(self, other: "StagedStep", steps: int) -> bool:
        def arrays(step: StagedStep) -> list[Any]:
            tables = ((x.successors, x.payoffs[REWARD], x.law_keys[:steps]) for x in step.stages)
            return list(itertools.chain(*tables))

        pairs = itertools.zip_longest(arrays(self), arrays(other))
        is_alike = self._replace(stages=()) == other._replace(stages=())
        return is_alike and all(itertools.starmap(np.array_equal, pairs))

    def outcomes(self, states: Integers, actions: Integers) -> tuple[list[Integers], Integers]:
        """Each stage's row, and the next state, on every path through the events. The arrays
        broadcast over the pairs, on the first axis, and then the events of each stage."""
        ones = (1,) * len(self.stages)
        values, rows = self.given(states.reshape(-1, *ones), actions.reshape(-1, *ones)), []
        for i, stage in enumerate(self.stages):
            rows.append(self.number(stage.reads, values) + np.zeros((1, *ones), int))
            values |= self.split(stage.writes, stage.successors[rows[-1], self.events_axis(i)])
        return rows, self.next_state(values)

    def events_axis(self, i: int) -> Integers:
        """The numbers of a stage's events, along its axis in `outcomes`."""
        return np.arange(self.stages[i].n_events).reshape(-1, *(1,) * (len(self.stages) - 1 - i))

    def total(self, name: str, rows: list[Integers]) -> Any:
        """The reward or a metric on each path of `outcomes`."""
        paying = ((i, x.payoffs[name]) for i, x in enumerate(self.stages) if name in x.payoffs)
        return sum(table[rows[i], self.events_axis(i)] for i, table in paying)

    def law_rows(self, stage: StageTable, rows: Any) -> Any:
        """The columns of `law_keys` that go with these rows."""
        if not stage.law_reads:
            return 0 * rows
        return self.number(stage.law_reads, self.split(stage.reads, rows))

    def state(self) -> State:
        stages = tuple(stage._asdict() for stage in self.stages)
        variables = {"states": self.states.domains, "actions": self.actions.domains}
        return self._asdict() | variables | {"stages": stages}

    @classmethod
    def restore(cls, state: State) -> "StagedStep":
        """It checks all that compiled code relies on."""
        sizes = tuple(checks.integer("sizes", size, high=2**31) for size in state["sizes"])
        states, actions = (Variables.read(kind, state[kind]) for kind in ("states", "actions"))
        step, given = (
            cls(states, actions, sizes, (), state["results"]),
            (*states.sizes.values(), *actions.sizes.values()),
        )
        known, stages, is_whole = set(range(len(given))), [], sizes[: len(given)] == given
        for own in state["stages"]:
            reads, writes = own["reads"], own["writes"]
            is_whole &= set(own["law_reads"]) <= set(reads) <= known and not known & set(writes)
            is_whole &= (
                len({*reads, *writes}) == len(reads) + len(writes) and min(writes, default=0) >= 0
            )
            known |= set(writes)
            shape = step.joint_size(reads), len(own["events"] or [None])
            most = step.joint_size(writes) - 1
            successors = np.require(
                stored.integers(own, "successors", *shape, high=most), np.int32, ["C", "A"]
            )
            stored.integers(own, "law_keys", None, step.joint_size(own["law_reads"]), low=-(2**62))
            paid = {
                x: stored.floats(own["payoffs"], x, *shape, low=-np.inf) for x in own["payoffs"]
            }
            is_whole &= REWARD in paid and len(own["law_keys"]) > 0
            stages.append(StageTable(**own | {"successors": successors, "payoffs": paid}))
        fitting = zip(step.results, states.sizes.values(), strict=True)
        if not (
            is_whole and stages and all(x in known and sizes[x] <= size for x, size in fitting)
        ):
            raise ValueError("stages: their variables do not fit together")
        return step._replace(stages=tuple(stages))
