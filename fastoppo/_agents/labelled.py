"""A view of an agent that uses the labels of states and actions instead of their numbers."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any, Literal

from .._core.aligning import aligned
from .._core.names import Index
from .._core.titles import Titles
from .._models.factored import Factored
from .._models.model import Model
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
        model: the `MDP` or `Events` that has the labels. An agent on `Events` or `Factored` needs
            none. There a label is a tuple, or the value of the only variable; a dict by name will
            do.
    """

    def __init__(self, agent: Agent, model: Any = None) -> None:
        with borrow(agent):
            model, spec = features_of(agent) if model is None else model, agent.spec
        if not hasattr(model, "state_labels"):
            raise TypeError(
                "model: expected the MDP or the Events whose labels the agent is to use"
            )
        own = model.spec if isinstance(model, Model) else model
        if (own.n_states, own.n_actions) != (spec.n_states, spec.n_actions):
            raise ValueError("model: its states and actions are not the agent's")
        self._agent = agent
        self._states = Index("state", model.state_labels or range(spec.n_states))
        self._actions = Index("action", model.action_labels or range(spec.n_actions))
        self._features, self._events = features_of(agent), {}  # by the column of a log
        if isinstance(self._features, Factored):
            stages = (stage for stage in self._features._step.stages if stage.events)
            self._events = {f"event {x.name}": Index("event", x.events or ()) for x in stages}
        elif hasattr(self._features, "events"):
            self._events = {"event": Index("event", self._features.events)}
        self._plan: tuple[int, Any] = -1, None

    @property
    def agent(self) -> Agent:
        """The agent itself, to save or to run."""
        return self._agent

    def act(self, h: int, state: Hashable) -> Any:
        """Draw an action from the current policy, which explores."""
        return self._actions.labels[self._agent.act(h, self._states.number(state))]

    def recommend(self, h: int, state: Hashable) -> Any:
        """The action of `agent.recommend()`, which is planned anew only after more learning.

        Where limits make that policy random, the action is drawn from it.
        """
        with borrow(self._agent) as learner:
            h, number = learner.step(h), self._states.number(state)
            if self._plan[0] != self._agent.episodes:
                self._plan = self._agent.episodes, self._agent.recommend()
            return self._actions.labels[self._plan[1]._draw(h, number, learner.rng)]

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
        events: Any = None,
        *,
        terminated: bool | None = None,
        metrics: Mapping[str, Any] | None = None,
    ) -> None:
        """As `Agent.observe`, for one episode."""
        numbers = self._states.numbers(states), self._actions.numbers(actions)
        seen = events
        if isinstance(self._features, Factored):
            by_stage = self._features._by_stage("events", events).items()
            seen = {name: self._events[f"event {name}"].numbers(own) for name, own in by_stage}
        elif events is not None and self._events:
            seen = self._events["event"].numbers(events)
        self._agent.observe(*numbers, rewards, seen, terminated=terminated, metrics=metrics)

    def update(
        self, states: Iterable[Hashable], actions: Iterable[Hashable], reward: Any = None
    ) -> None:
        """As `Agent.update`, for one episode. A labelled table is aligned by its labels."""
        reward = aligned("reward", reward, self._states.labels, self._actions.labels)
        self._agent.update(self._states.numbers(states), self._actions.numbers(actions), reward)

    def learn(
        self,
        log: Any,
        *,
        columns: Titles | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        missing: Collection[str] = (),
        dayfirst: bool | None = None,
        terminated: bool | None = None,
        errors: Literal["raise", "skip"] = "raise",
    ) -> None:
        """Learn from a log, as `MDP.from_log` reads it.

        All rows are counted, and then the agent plans once. On `Events` the reward may be absent,
        and a column `event`, or one that is titled as a metric, is evidence about the events too.
        On a factored model each variable has a column, and so may each stage's event, under the
        stage's name.

        If the model rules a row out, nothing is learned. With `errors="skip"` such rows are left
        out, and a warning says how many and where.
        """
        if errors not in ("raise", "skip"):
            raise ValueError(f'errors: expected "raise" or "skip", got {errors!r}')
        from .._readers.logs import steps  # these import pandas
        from .._readers.tables.rows import Options
        from .log_records import LogRecords

        agent, spec = self._agent, self._agent.spec
        indexes = {"state": self._states, "next_state": self._states, "action": self._actions}
        with borrow(agent):
            reader = agent._backend.log_reader()
            options = Options(columns, encoding, decimal, missing, dayfirst, terminated)
            titles = self._titles(reader.metric_names) if reader.takes_partial_records else None
            rows = steps.read(log, options, spec.horizon == 1, titles)
            is_whole = spec._infinite_horizon and not agent._settings.get("half_life")
            length = len(rows) if is_whole else spec._length
            found = LogRecords(reader, rows, indexes | self._events, length, errors == "skip")
            agent._learn(found.unproved, reader.absorb, found.records)

    def _titles(self, metrics: list[str]) -> Titles:
        """The columns that the model suggests, beyond the usual ones."""
        titles: dict[str, Any] = {}
        if isinstance(self._features, Factored):
            titles = {"state": list(self._features.states), "action": list(self._features.actions)}
            titles["next_state"] = [f"next_{name}" for name in self._features.states]
            titles |= {column: column.removeprefix("event ") for column in self._events}
        return titles | {f"metric {name}": name for name in metrics}
