"""The one reader of the episodes that users pass to `update` and `observe`: one, or a batch."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._core import units
from .._core.rewards import clean_table, clean_values
from .._core.spec import Spec, check_available
from .._engine.learner import Learner
from .._engine.player import Feedback
from .._support import checks, interrupts
from .._support.types import Floats, Integers

_FULL = Feedback.FULL
_ROUNDING = 1e-6


class Given(NamedTuple):
    """An episode or a batch, as a user passes it. `rewards` is None for `update`."""

    states: Any
    actions: Any
    rewards: Any = None
    terminated: Any = None
    events: Any = None
    metrics: Any = None  # a dict by name; once it is read, an (n, M) array


def read(learner: Learner, feedback: Feedback, given: Given) -> list[Given]:
    """Check all episodes, and return them in the form that the learner loads.

    The last stays loaded. An error about one step is an `EntryError`, with its episode and step.
    """
    matching = learner.evaluator.matching
    if matching is not None:
        _adopt_columns(matching, given)
    if not is_batch(given.actions):
        batch = [load(learner, feedback, given, 0)]
    else:
        count, batch = len(given.actions), []
        columns = [_one_each(name, value, count) for name, value in given._asdict().items()]
        for number, episode in enumerate(map(Given._make, zip(*columns, strict=True))):
            try:
                batch.append(load(learner, feedback, episode, number))
            except (TypeError, ValueError) as error:
                if not str(error).startswith("episode"):
                    name, _, cause = str(error).partition(": ")
                    error.args = (f"{name}: episode {number}: {cause}",)
                vars(error).update(episode=number)
                raise
    if given.events is not None:
        parts = zip(*((x.states[:-1], x.actions, x.events) for x in batch), strict=True)
        matching.note_sales(*(np.concatenate(part) for part in parts))
    return batch


def read_update(
    learner: Learner, states: Any, actions: Any, reward: Any, changes: Any
) -> tuple[Any, ...]:
    """Check the arguments of `update`. Returns the batch, and any new tables and changes."""
    spec, is_shown = learner.table.spec, learner.feedback == _FULL
    is_known = is_shown and learner.rewards.has(reward)
    batch = read(learner, _FULL, Given(states, actions))
    if is_known and changes is None:
        return (batch,)
    if reward is not None and changes is not None:
        raise ValueError("changes: give either a whole reward table or changes, not both")
    edits = None if changes is None else Changes.read(spec, changes)
    learner.check_feedback(_FULL)
    if reward is None and not (is_shown and learner.rewards.has(None)):
        raise ValueError("reward: the first update needs the whole reward table")
    return batch, None if is_known else clean_table("reward", reward, spec)[None], edits


def learn(learner: Learner, feedback: Feedback, batch: list[Given], *reward: Any) -> None:
    """Learn from what `read` has just returned. The first episode brings any new `reward`."""
    if len(batch) == 1:
        learner.absorb(feedback, *reward)
        return
    with interrupts.deferred():
        for episode in batch:
            learner.load(*episode, True)
            learner.absorb(feedback, *reward)
            reward = ()


def load(learner: Learner, feedback: Feedback, episode: Given, number: int) -> Given:
    """Check one episode. Most are plainly valid, and compiled code tells so at once."""
    unusual = episode.events is not None or episode.metrics is not None
    if feedback != _FULL:
        unusual = unusual or episode.rewards is None or learner.table.spec.prediscounted
    if unusual or not learner.load(*episode):
        episode = _clean(learner, feedback, episode)
        if learner.table.spec.prediscounted and learner.pools(feedback):
            episode = episode._replace(rewards=_as_paid(learner.table.spec, episode.rewards))
        learner.load(*episode, True)
    learner.check_episode(feedback, number)
    return episode


def _adopt_columns(matching: Any, given: Given) -> None:
    """Tell the learner how all the numbers of one call are written."""
    metrics = given.metrics if isinstance(given.metrics, Mapping) else {}
    columns = [given.rewards, *map(metrics.get, matching.features._metrics)]
    with suppress(TypeError, ValueError):  # which the check of each episode then explains
        several = is_batch(given.actions)
        matching.adopt_columns(
            [() if x is None else _joined(x) if several else np.ravel(x) for x in columns]
        )


def _joined(rows: Any) -> Any:
    return np.concatenate([[], *(row for row in rows if row is not None)])


def _as_paid(spec: Spec, rewards: Floats) -> Floats:
    """Take γʰ out of the rewards. Those that it cannot have been in would be misread."""
    (low, high), weights = spec.reward_range, units.weights(spec.discount, len(rewards))
    slack = _ROUNDING * max(-low, high)
    wrong = (rewards < low * weights - slack) | (rewards > high * weights + slack)
    if wrong.any():
        h = int(wrong.argmax())
        raise checks.EntryError(
            f"rewards: step {h} is {rewards[h]:g}, but this spec takes rewards with the discount "
            f"in them, as in mdp.rewards: from {low * weights[h]:g} to {high * weights[h]:g}; to "
            "pass them as paid, make the agent with dataclasses.replace(spec, prediscounted=False)",
            h,
        )
    return units.undiscounted(rewards, spec.discount).clip(low, high)


def is_batch(actions: Any) -> bool:
    if isinstance(actions, list | tuple):
        return len(actions) > 0 and hasattr(actions[0], "__len__") and np.ndim(actions[0]) > 0
    return np.ndim(actions) == 2


def _one_each(name: str, value: Any, count: int) -> Iterator[Any]:
    if (value is None and name != "states") or (name == "terminated" and np.ndim(value) == 0):
        return iter([value] * count)
    if name == "metrics":
        checks.instance(name, value, Mapping, 'a dict such as {"sold": numbers}')
        columns = {key: _one_each(f"metrics: {key!r}", rows, count) for key, rows in value.items()}
        return ({key: next(rows) for key, rows in columns.items()} for _ in range(count))
    rows = value if isinstance(value, list | tuple) else np.atleast_1d(value)
    if len(rows) != count:
        raise ValueError(f"{name}: expected {count} episodes, as in actions, got {len(rows)}")
    return iter(rows)


def _clean(learner: Learner, feedback: Feedback, episode: Given) -> Given:
    states, actions, rewards, terminated, events, metrics = episode
    spec = learner.table.spec
    visited = checks.indices("states", states, spec.n_states, "step")
    played = checks.indices("actions", actions, spec.n_actions, "step")
    if not 1 <= len(played) <= spec.horizon:
        raise ValueError(f"actions: got {len(played)}, but the horizon is {spec.horizon}")
    if len(visited) != len(played) + 1:
        wanted = f"{len(played) + 1}, one more than the actions"
        raise ValueError(f"states: expected {wanted}, got {len(visited)}")
    if spec.available is not None:
        for h, action in enumerate(played):
            check_available(spec, "actions", h, visited[h], action)
    early = len(played) < spec.horizon and not spec._infinite_horizon
    if feedback == _FULL:
        if early:
            raise ValueError(
                f"actions: expected {spec.horizon}, one for each step, got {len(played)}; "
                "only `observe` takes an episode that ended early"
            )
        return Given(visited, played)
    if rewards is None and not learner.takes_partial_records():
        raise TypeError("rewards: expected an array of real numbers, got None")
    received = checks.numeric(
        "rewards", np.full(len(played), np.nan) if rewards is None else rewards
    )
    checks.shape("rewards", received, played.shape)
    if learner.bounds_rewards():
        received = clean_values("rewards", received, spec, ["step"])
    received = np.array(received, np.float64)
    if rewards is not None:
        checks.finite("rewards", received, ["step"])
    ended = early if terminated is None else checks.flag("terminated", terminated)
    low, high = spec.reward_range
    if ended and learner.bounds_rewards() and not low <= 0 <= high:
        raise ValueError(
            f"reward_range: a terminated episode earns 0 from then on, so ({low:g}, {high:g}) must "
            "include 0; if the episode was only cut short, pass terminated=False"
        )
    if events is not None:
        if learner.evaluator.matching is None:
            raise TypeError("events: only an agent on features.Events can use them")
        events = checks.indices("events", events, learner.evaluator.matching.n_events, "step")
        checks.shape("events", events, played.shape)
    seen = None if metrics is None else _clean_metrics(learner, metrics, len(played))
    return Given(visited, played, received, ended, events, seen)


def _clean_metrics(learner: Learner, metrics: Any, steps: int) -> Floats:
    """(steps, M), with NaN for what was not seen."""
    checks.instance("metrics", metrics, Mapping, 'a dict such as {"sold": numbers}')
    if learner.evaluator.matching is None:
        raise TypeError("metrics: only an agent on features.Events can use them as evidence")
    names = list(learner.evaluator.matching.features._metrics)
    seen = np.full((steps, len(names)), np.nan)
    for name, values in metrics.items():
        if name not in names:
            raise ValueError(f"metrics: {name!r} is not one of the model's, which are {names}")
        column = checks.floats(f"metrics: {name!r}", values)
        checks.shape(f"metrics: {name!r}", column, (steps,))
        seen[:, names.index(name)] = column
    return seen


_EVERY_STEP = -1


class Changes(NamedTuple):
    steps: Integers
    states: Integers
    actions: Integers
    values: Floats

    @classmethod
    def read(cls, spec: Spec, changes: Any) -> "Changes":
        checks.instance("changes", changes, Mapping, "a dict {(state, action): reward}")
        keys = np.full((len(changes), 3), _EVERY_STEP)
        limits = spec._depth, spec.n_states, spec.n_actions
        for row, key in zip(keys, changes, strict=True):
            if not isinstance(key, tuple) or len(key) not in (2, 3):
                raise TypeError(
                    f"changes: a key is (state, action) or (h, state, action), not {key!r}"
                )
            for axis in range(-len(key), 0):
                name = f"changes: the {checks.TABLE_AXES[axis]} of {key}"
                row[axis] = checks.integer(name, key[axis], 0, limits[axis] - 1)
        values = checks.numeric("changes", list(changes.values()))
        checks.shape("changes: the values", values, (len(keys),))
        steps, states, actions = keys.T
        return cls(steps, states, actions, clean_values("changes", values, spec, ["entry"]))

    def stepwise(self) -> bool:
        return bool((self.steps != _EVERY_STEP).any())

    def entries(self) -> list[tuple[tuple[Any, int, int], float]]:
        """An index into a (1 or H, S, A) table and a value for each, in the order given."""
        return [
            ((slice(None) if step == _EVERY_STEP else step, state, action), value)
            for step, state, action, value in zip(*(part.tolist() for part in self), strict=True)
        ]
