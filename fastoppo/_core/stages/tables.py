"""A step as tables, one for each stage.

Variables go by number: first the state's, then the action's, and then one for each value that a
stage computes. So a variable never changes, and a stage that only renames one makes no new one.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support import checks, stored
from ..._support.stored import State
from ..._support.types import Floats, Integers

REWARD = "reward"


class StageTable(NamedTuple):
    """A row for each joint value of the variables that the stage reads, and a column for each
    event."""

    name: str
    events: tuple[Any, ...] | None
    reads: tuple[int, ...]
    writes: tuple[int, ...]
    successors: Integers  # (rows, E): the joint value of the variables written
    payoffs: dict[str, Floats]  # (rows, E) each: the reward, and any metrics
    law_reads: tuple[int, ...]  # some of `reads`
    law_keys: Integers  # (steps, the joint values of those)
    by_step: bool  # whether the law reads the step


class StagedStep(NamedTuple):
    states: dict[str, int]
    actions: dict[str, int]
    sizes: tuple[int, ...]  # of all variables
    stages: tuple[StageTable, ...]  # a mask of the actions is a first stage that pays 0 or −inf
    results: tuple[int, ...]  # the variables that are the next state

    @property
    def n_given(self) -> int:
        """How many variables the state and the action have."""
        return len(self.states) + len(self.actions)

    def joint_size(self, variables: Iterable[int]) -> int:
        return math.prod(self.sizes[x] for x in variables)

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
        n = len(self.states)
        return self.split(range(n), state) | self.split(range(n, self.n_given), action)

    def next_state(self, values: Any) -> Any:
        return self.number(range(len(self.states)), [values[x] for x in self.results])

    def following(
        self, stage: StageTable, values: dict[int, Any], rows: Integers
    ) -> dict[int, Any]:
        """From vectors of values before a stage, the different ones that it can leave."""
        n_events = stage.successors.shape[1]
        values = {x: np.repeat(own, n_events) for x, own in values.items()}
        values |= self.split(stage.writes, stage.successors[rows].ravel())
        return dict(zip(values, np.unique(list(values.values()), axis=1), strict=True))

    def equals(self, other: "StagedStep") -> bool:
        def arrays(step: StagedStep) -> list[Any]:
            return [
                x
                for own in step.stages
                for x in (own.successors, own.payoffs[REWARD], own.law_keys[0])
            ]

        alike = self._replace(stages=()) == other._replace(stages=())
        return alike and all(
            itertools.starmap(np.array_equal, itertools.zip_longest(arrays(self), arrays(other)))
        )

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
        after = (1,) * (len(self.stages) - 1 - i)
        return np.arange(self.stages[i].successors.shape[1]).reshape(-1, *after)

    def total(self, name: str, rows: list[Integers]) -> Any:
        """The reward or a metric on each path of `outcomes`."""
        paying = ((i, x.payoffs[name]) for i, x in enumerate(self.stages) if name in x.payoffs)
        return sum(table[rows[i], self.events_axis(i)] for i, table in paying)

    def law_rows(self, stage: StageTable, rows: Any) -> Any:
        """The columns of `law_keys` that go with these rows."""
        return self.number(stage.law_reads, self.split(stage.reads, rows)) + 0 * rows

    def state(self) -> State:
        return self._asdict() | {"stages": tuple(stage._asdict() for stage in self.stages)}

    @classmethod
    def restore(cls, state: State) -> "StagedStep":
        """It checks all that compiled code relies on."""
        sizes = tuple(checks.integer("sizes", size, high=2**31) for size in state["sizes"])
        step = cls(dict(state["states"]), dict(state["actions"]), sizes, (), state["results"])
        known, stages = set(range(step.n_given)), []
        whole = sizes[: step.n_given] == (*step.states.values(), *step.actions.values())
        for own in state["stages"]:
            reads, writes = own["reads"], own["writes"]
            whole &= set(own["law_reads"]) <= set(reads) <= known and not known & set(writes)
            whole &= len({*reads, *writes}) == len(reads) + len(writes)
            known |= set(writes)
            shape = step.joint_size(reads), len(own["events"] or [None])
            successors = stored.integers(
                own, "successors", *shape, high=step.joint_size(writes) - 1
            )
            stored.integers(own, "law_keys", None, step.joint_size(own["law_reads"]), low=-(2**62))
            paid = {
                x: stored.floats(own["payoffs"], x, *shape, low=-np.inf) for x in own["payoffs"]
            }
            successors = np.require(successors, np.int32, ["C", "A"])
            stages.append(StageTable(**own | {"successors": successors, "payoffs": paid}))
        fitting = zip(step.results, step.states.values(), strict=True)
        if not (whole and stages and all(x in known and sizes[x] <= size for x, size in fitting)):
            raise ValueError("stages: their variables do not fit together")
        return step._replace(stages=tuple(stages))
