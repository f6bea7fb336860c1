"""Rules that choose each episode's reward from a fixed set of tables."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks, memory
from .._support.stored import stored
from .._support.types import Floats, Integers
from ..kernels._jit import compiled
from .rewards import Reward, clean_values, layer
from .spec import Spec

_SWITCH, _DRIFT, _ADAPT = range(3)


@stored("schedule")
class Schedule(NamedTuple):
    """An adversary in the course of one run."""

    kind: int
    tables: Floats  # (T, 1 or H, S, A), frozen
    period: int
    memory: float
    payoffs: Floats  # (T,) what past trajectories would have earned under each table

    @classmethod
    def constant(cls, table: Floats) -> "Schedule":
        return cls(_SWITCH, table[None], 1, 0.0, np.zeros(1))

    def choice(self, episode: int) -> tuple[int, int, float]:
        return choose(self, episode)

    def table(self, first: float, second: float, weight: float) -> Floats:
        """The frozen table that a choice stands for."""
        blend = Reward(self.tables[int(first)], self.tables[int(second)], float(weight))
        return memory.frozen(blend.table())


@compiled
def choose(schedule: Schedule, episode: int) -> tuple[int, int, float]:
    """Two tables, and the weight of the second. Only `witness` changes the answer."""
    n_tables = len(schedule.tables)
    if n_tables == 1:
        return 0, 0, 0.0
    if schedule.kind == _ADAPT:
        worst, least = 0, math.inf
        for table in range(n_tables):
            if schedule.payoffs[table] < least:
                worst, least = table, schedule.payoffs[table]
        return worst, worst, 0.0
    table, phase = episode // schedule.period % n_tables, episode % schedule.period
    if schedule.kind == _DRIFT and phase:
        return table, (table + 1) % n_tables, phase / schedule.period
    return table, table, 0.0


@compiled
def witness(schedule: Schedule, states: Integers, actions: Integers) -> None:
    """Show the adversary an episode that has ended."""
    if schedule.kind == _ADAPT:
        for index in range(len(schedule.tables)):
            table, payoff = schedule.tables[index], 0.0
            for h in range(len(actions)):
                payoff += table[layer(table, h), states[h], actions[h]]
            schedule.payoffs[index] = schedule.memory * schedule.payoffs[index] + payoff


class Adversary:
    """It keeps no state of its own, so one adversary can serve many runs."""

    def __init__(
        self, tables: Iterable[ArrayLike], kind: int, period: int = 1, memory: float = 0.0
    ) -> None:
        self._tables, self._kind, self._period, self._memory = _stack(tables), kind, period, memory

    def _start(self, spec: Spec) -> Schedule:
        tables, pairs = self._tables, (spec.n_states, spec.n_actions)
        checks.shape("adversary: each table", tables[0], pairs, (spec.horizon, *pairs))
        axes = ["table", *checks.TABLE_AXES[4 - tables.ndim :]]
        clean = memory.frozen(clean_values("adversary", tables, spec, axes, spec.available))
        layered = clean.reshape(len(tables), -1, *pairs)
        return Schedule(self._kind, layered, self._period, self._memory, np.zeros(len(tables)))


@stored("Cycle")
class Cycle(Adversary):
    """Episode k gets `tables[k % len(tables)]`. Each table is (S, A) or (H, S, A)."""

    def __init__(self, tables: Iterable[ArrayLike]) -> None:
        super().__init__(tables, _SWITCH)


@stored("Switch")
class Switch(Adversary):
    """Each table in turn for `period` episodes, and then round again."""

    def __init__(self, tables: Iterable[ArrayLike], period: int) -> None:
        super().__init__(tables, _SWITCH, checks.integer("period", period))


@stored("Drift")
class Drift(Adversary):
    """A straight line from each table to the next in `period` episodes, and then round again."""

    def __init__(self, tables: Iterable[ArrayLike], period: int) -> None:
        super().__init__(tables, _DRIFT, checks.integer("period", period))


@stored("Adaptive")
class Adaptive(Adversary):
    """The table under which the learner's past trajectories would have earned least.

    An episode that lies j before the latest counts `memory`ʲ times as much as that one.
    """

    def __init__(self, tables: Iterable[ArrayLike], memory: float = 0.0) -> None:
        super().__init__(tables, _ADAPT, memory=checks.real("memory", memory, 0, 1))


def _stack(tables: Any) -> Floats:
    checks.instance("tables", tables, Iterable, "a list of reward tables")
    arrays = [checks.numeric(f"tables[{i}]", table) for i, table in enumerate(tables)]
    if not arrays:
        raise ValueError("tables: expected at least one reward table")
    full = max((array.shape for array in arrays), key=len)
    if len(full) not in (2, 3):
        raise ValueError(f"tables: expected tables of shape (S, A) or (H, S, A), got {full}")
    for i, array in enumerate(arrays):
        checks.shape(f"tables[{i}]", array, *{full, full[-2:]})
    return memory.frozen(np.array([np.broadcast_to(array, full) for array in arrays]))
