"""`Labelled` on a factored model, where a label has a value for each variable."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._core import units
from .._core.names import Index
from .._core.stages.tables import REWARD
from .._models.factored import number_of

Rows = Any
from .factored import FactoredOPPO
from .labelled import Labelled
from .stage_inference import Record


class FactoredLabelled(Labelled, takes=FactoredOPPO):
    """It takes a dict by variable, or a tuple. It gives a tuple, or the value of the only one."""

    _agent: Any

    def __init__(self, agent: FactoredOPPO, model: Any = None) -> None:
        self._agent, self._features, self._plan = agent, agent._learner.features, (-1, None)
        stages = (stage for stage in self._features._step.stages if stage.events)
        self._indexes = {stage.name: Index("event", stage.events) for stage in stages}

    def act(self, h: int, state: Any) -> Any:
        return self._label(self._agent.act(h, number_of("state", self._features.states, state)))

    def recommend(self, h: int, state: Any) -> Any:
        h, number = self._agent._step(h), number_of("state", self._features.states, state)
        if self._plan[0] != self._agent.episodes:
            self._plan = self._agent.episodes, np.atleast_2d(self._agent.recommend().actions)
        return self._label(self._plan[1][h, number])

    def policy(self, h: int, state: Any) -> dict[Any, float]:
        return {self.act(h, state): 1.0}

    def q(self, h: int, state: Any) -> Any:
        return self._agent.q(h)

    def update(self, states: Any, actions: Any, reward: Any = None) -> None:
        self._agent.update(states, actions, reward)

    def observe(
        self,
        states: Iterable[Any],
        actions: Iterable[Any],
        rewards: Any,
        events: Any = None,
        **options: Any,
    ) -> None:
        own = self._features
        numbers = [number_of("states", own.states, state) for state in states]
        chosen = [number_of("actions", own.actions, action) for action in actions]
        seen = {x: self._indexes[x].numbers(y) for x, y in own._by_stage("events", events).items()}
        self._agent.observe(numbers, chosen, rewards, seen, **options)

    def _learn(self, log: Any, columns: Any, encoding: Any, decimal: Any, skips: bool) -> None:
        rows, firsts = self._read(log, dict(columns or {}), encoding, decimal)
        spec, own = self._agent.spec, self._features
        wrong: dict[int, str] = {}

        def refuse(row: int, cause: str) -> None:
            if not skips:
                raise rows.error(row, cause)
            wrong.setdefault(row, cause)

        states, following, actions = (
            _numbers(rows, column, own.actions if column == "action" else own.states, refuse)
            for column in ("state", "next_state", "action")
        )
        starts = np.maximum.accumulate(np.where(firsts, np.arange(len(firsts)), 0))
        steps = (np.arange(len(firsts)) - starts) % spec._length
        if any(stage.by_step for stage in own._step.stages):
            if (given := rows.steps()) is None or given.max() >= spec.horizon:
                raise ValueError(
                    "log: a law reads the step, so it needs a column `step` within the horizon"
                )
            steps = given
        paid = {REWARD: units.to_rewards(rows.rewards, rows.costs), **rows.metrics}
        batch: list[list[Record]] = []
        places: list[list[int]] = []
        known = np.minimum(np.minimum(states, following), actions) >= 0
        for row in np.flatnonzero(known).tolist():
            seen = {name: x[row] for name, x in paid.items() if not np.isnan(x[row])}
            events: dict[str, Any] = {
                x: self._indexes[x].find(seen.pop(x)) for x in self._indexes.keys() & seen.keys()
            }
            if None in events.values():
                stage = next(x for x in events if events[x] is None)
                refuse(row, f"the model lacks the event of {stage!r}")
                continue
            if not batch or firsts[row] or not steps[row]:
                batch.append([])
                places.append([])
            batch[-1].append(
                Record(steps[row], states[row], actions[row], following[row], seen, events)
            )
            places[-1].append(row)
        if not batch:
            raise ValueError(f"{rows.source}: no row has a state, an action and a next state")
        self._agent._learn_records(batch, lambda k, t, cause: refuse(places[k][t], cause))
        rows.warn_of_skipped(wrong, stacklevel=3)

    def _read(self, log: Any, columns: dict[str, Any], encoding: Any, decimal: Any) -> Any:
        """A variable's column has its name, and its next value's has `next_` before that."""
        own = self._features
        titles = {"state": list(own.states), "action": list(own.actions)} | columns
        evidence = (*own._metrics, *self._indexes)
        following = [f"next_{name}" for name in own.states]
        return logs.read(log, encoding, decimal, titles, evidence, next_titles=following)

    def _label(self, action: int) -> Any:
        values = tuple(map(int, np.unravel_index(action, list(self._features.actions.values()))))
        return values if len(values) > 1 else values[0]


def _numbers(rows: Rows, column: str, sizes: Mapping[str, int], refuse: Any) -> Any:
    """Of each row; negative where it has none, or one that the model lacks."""
    codes, names = rows.labels[column]
    found = np.full(len(names) + 1, ABSENT)
    for code in np.unique(codes[codes != ABSENT]).tolist():
        try:
            values = [float(part) for part in names[code].strip("()[]").split(",")]
            found[code] = number_of(
                column, dict(sizes), [int(x) if x.is_integer() else x for x in values]
            )
        except (TypeError, ValueError) as error:
            for row in np.flatnonzero(codes == code).tolist():
                refuse(row, f"{names[code]!r} does not fit the variables ({error})")
    return found[codes]
