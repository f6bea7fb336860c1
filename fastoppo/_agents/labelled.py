"""An agent, spoken to in the user's own states and actions."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from .._core.names import Index
from .._models.mdp import MDP
from .._readers import logs
from .._readers.csv.header import Titles
from .._readers.csv.rows import Rows
from .._support import checks
from .._support.types import Integers
from .agent import Agent, borrow, features_of


class Labelled:
    """A view of an agent that takes and gives labels. What it learns, the agent has learned.

    Examples:
        >>> import fastoppo as fo
        >>> shop, demand = fo.envs.lost_sales(lead=2)
        >>> buyer = Labelled(fo.OPPO(shop.spec, demand))
        >>> buyer.observe([(0, 0), (0, 5), (5, 4), (6, 0)], [5, 4, 0], [0, 0, 25])
        >>> sum(buyer.policy(0, (6, 0)).values())
        1.0

    Args:
        agent: any agent on finitely many states.
        model: the `MDP` or `Events` that has the labels. An agent on `Events` needs none.
    """

    def __init__(self, agent: Agent, model: Any = None) -> None:
        with borrow(agent):
            model, spec = features_of(agent) if model is None else model, agent.spec
        if not hasattr(model, "state_labels"):
            raise TypeError(
                "model: expected the MDP or the Events whose labels the agent is to use"
            )
        own = model.spec if isinstance(model, MDP) else model
        if (own.n_states, own.n_actions) != (spec.n_states, spec.n_actions):
            raise ValueError("model: its states and actions are not the agent's")
        self._agent = agent
        self._states = Index("state", model.state_labels or range(spec.n_states))
        self._actions = Index("action", model.action_labels or range(spec.n_actions))
        self._events = Index("event", getattr(features_of(agent), "events", ()))
        self._plan: tuple[int, Any] = -1, None

    @property
    def agent(self) -> Agent:
        """The agent itself, to save or to run."""
        return self._agent

    def act(self, h: int, state: Hashable) -> Any:
        """Draw an action from the current policy, which explores."""
        return self._actions.labels[self._agent.act(h, self._states.number(state))]

    def recommend(self, h: int, state: Hashable) -> Any:
        """The action of `agent.recommend()`, which is planned anew only after more learning."""
        with borrow(self._agent) as learner:
            h = learner.table.step(h)
            if self._plan[0] != self._agent.episodes:
                self._plan = self._agent.episodes, self._agent.recommend().actions
        actions = self._plan[1].reshape(-1, self._agent.spec.n_states)
        return self._actions.labels[actions[h, self._states.number(state)]]

    def policy(self, h: int, state: Hashable) -> dict[Any, float]:
        """The probability of each action that may be played."""
        row = self._agent.policy(h, self._states.number(state)).tolist()
        return {action: p for action, p in zip(self._actions.labels, row, strict=True) if p}

    def q(self, h: int, state: Hashable) -> dict[Any, float]:
        """The optimistic Q of each available action."""
        number, available = self._states.number(state), self._agent.spec.available
        row = zip(self._actions.labels, self._agent.q(h, number).tolist(), strict=True)
        return {a: q for i, (a, q) in enumerate(row) if available is None or available[number, i]}

    def observe(
        self,
        states: Iterable[Hashable],
        actions: Iterable[Hashable],
        rewards: Any,
        events: Iterable[Hashable] | None = None,
        *,
        terminated: bool | None = None,
    ) -> None:
        """As `Agent.observe`, for one episode."""
        numbers = self._states.numbers(states), self._actions.numbers(actions)
        seen = None if events is None else self._events.numbers(events)
        self._agent.observe(*numbers, rewards, seen, terminated=terminated)

    def update(
        self, states: Iterable[Hashable], actions: Iterable[Hashable], reward: Any = None
    ) -> None:
        """As `Agent.update`, for one episode."""
        self._agent.update(self._states.numbers(states), self._actions.numbers(actions), reward)

    def learn(
        self,
        log: Any,
        *,
        columns: Titles | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        """Learn from a log, as `MDP.from_log` reads it. If a row is refused, nothing is learned.

        With `Events`, a column `event` tells the events. Rows that follow on from each other are an
        episode, and a longer run than the horizon is cut into several.
        """
        (rows, _, follows), spec = logs.read(log, encoding, decimal, columns), self._agent.spec
        states, successors = (_column(self._states, rows, c) for c in ("state", "next_state"))
        actions, done = _column(self._actions, rows, "action"), rows.flags("done")
        known = "event" in rows.labels and bool(self._events.labels)
        events = _column(self._events, rows, "event") if known else None
        runs = zip(starts := np.flatnonzero(~follows), [*starts[1:], len(follows)], strict=True)
        most = len(follows) if spec._infinite_horizon else spec.horizon
        parts = [
            slice(i, min(i + most, stop)) for first, stop in runs for i in range(first, stop, most)
        ]
        rewards, steps = -rows.rewards if rows.costs else rows.rewards, rows.labels.get("step")
        if not spec.stationary or spec.step_rewards:
            times = None if steps is None else rows.steps()
            if times is None or any(times[part.start] for part in parts):
                raise ValueError(
                    "log: this model differs between steps, so it needs whole episodes and a "
                    "column `step`"
                )
        weights = spec.discount ** np.arange(most) if spec.prediscounted else np.ones(most)
        try:
            self._agent.observe(
                [np.append(states[part], successors[part.stop - 1]) for part in parts],
                [actions[part] for part in parts],
                [rewards[part] * weights[: part.stop - part.start] for part in parts],
                None if events is None else [events[part] for part in parts],
                terminated=[bool(done[part.stop - 1]) for part in parts],
            )
        except checks.EntryError as error:
            raise rows.error(parts[error.episode].start + error.index, str(error)) from None


def _column(index: Index, rows: Rows, column: str) -> Integers:
    """A cell has a label's text, or spells it as Python would. One that is done may be any."""
    numbers, names = rows.labels[column]
    found = np.array([-1 if (x := index.find(name)) is None else x for name in names])
    result = found[numbers]
    if column == "next_state":
        stays = found[rows.labels["state"].numbers].clip(0)
        result = np.where((result < 0) & rows.flags("done"), stays, result)
    if result.min() < 0:
        row = result.argmin()
        raise rows.error(row, f"the model has no {index.kind} {names[numbers[row]]!r}")
    return result
