"""Rules that choose each episode's reward from a fixed set of tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.aligning import aligned
from .._core.opponent import Opponent
from .._core.rewards import clean_values
from .._core.spec import Spec
from .._support import checks, memory
from .._support.stored import State, stored
from .._support.types import Floats


class Adversary:
    """It keeps no state of its own, so one adversary can serve many runs."""

    def __init__(
        self, tables: Iterable[ArrayLike], kind: str, period: int = 1, memory: float = 0.0
    ) -> None:
        self._period = checks.integer("period", period, high=2**62)
        self._memory = checks.real("memory", memory, 0, 1)
        self._tables, self._kind = _stack(tables), kind

    def _start(self, spec: Spec) -> Opponent:
        tables, pairs = self._tables, (spec.n_states, spec.n_actions)
        checks.shape("adversary: each table", tables[0], pairs, (spec._depth, *pairs))
        axes = ["table", *checks.TABLE_AXES[4 - tables.ndim :]]
        clean = memory.frozen(clean_values("adversary", tables, spec, axes, spec.available))
        layered = clean.reshape(len(tables), -1, *pairs)
        return Opponent(layered, self._kind, self._period, self._memory)

    def __getstate__(self) -> State:
        return {name: vars(self)[f"_{name}"] for name in ("tables", "kind", "period", "memory")}

    def __setstate__(self, state: State) -> None:
        Adversary.__init__(self, **state)


@stored("Cycle")
class Cycle(Adversary):
    """Episode k gets `tables[k % len(tables)]`. Each table is (S, A) or (H, S, A)."""

    def __init__(self, tables: Iterable[ArrayLike]) -> None:
        super().__init__(tables, "switch")


@stored("Switch")
class Switch(Adversary):
    """Each table in turn for `period` episodes, and then round again."""

    def __init__(self, tables: Iterable[ArrayLike], period: int) -> None:
        super().__init__(tables, "switch", period)


@stored("Drift")
class Drift(Adversary):
    """A straight line from each table to the next in `period` episodes, and then round again."""

    def __init__(self, tables: Iterable[ArrayLike], period: int) -> None:
        super().__init__(tables, "drift", period)


@stored("Adaptive")
class Adaptive(Adversary):
    """The table under which the learner's past trajectories would have earned least.

    An episode that lies j before the latest counts `memory`ʲ times as much as that one.
    """

    def __init__(self, tables: Iterable[ArrayLike], memory: float = 0.0) -> None:
        super().__init__(tables, "adapt", memory=memory)


def _stack(tables: Any) -> Floats:
    checks.instance("tables", tables, Iterable, "a list of reward tables")
    arrays = [
        checks.numeric(f"tables[{i}]", aligned(f"tables[{i}]", table))
        for i, table in enumerate(tables)
    ]
    if not arrays:
        raise ValueError("tables: expected at least one reward table")
    full = max((array.shape for array in arrays), key=len)
    if len(full) not in (2, 3):
        raise ValueError(f"tables: expected tables of shape (S, A) or (H, S, A), got {full}")
    for i, array in enumerate(arrays):
        checks.shape(f"tables[{i}]", array, *{full, full[-2:]})
    return memory.frozen(np.array([np.broadcast_to(array, full) for array in arrays]))
