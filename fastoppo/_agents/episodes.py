"""The one reader of the episodes that users pass to `update` and `observe`: one, or a batch."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.rewards import clean_values
from .._core.spec import Spec, check_available
from .._engine.learner import Feedback, Learner
from .._support import checks, interrupts
from .._support.types import Floats

_ROUNDING = 1e-6


class Given(NamedTuple):
    """An episode or a batch, as a user passes it. `rewards` is None for `update`."""

    states: Any
    actions: Any
    rewards: Any = None
    terminated: Any = None
    events: Any = None


def read(learner: Learner, feedback: Feedback, given: Given) -> list[Given]:
    """Check all episodes, and return them in the form that the learner loads.

    The last stays loaded. An error about one step is an `EntryError`, with its episode and step.
    """
    if not is_batch(given.actions):
        return [_load(learner, feedback, given, 0)]
    count, batch = len(given.actions), []
    columns = [_one_each(name, value, count) for name, value in given._asdict().items()]
    for number, episode in enumerate(map(Given._make, zip(*columns, strict=True))):
        try:
            batch.append(_load(learner, feedback, episode, number))
        except (TypeError, ValueError) as error:
            if not str(error).startswith("episode"):
                name, _, cause = str(error).partition(": ")
                error.args = (f"{name}: episode {number}: {cause}",)
            vars(error).update(episode=number)
            raise
    return batch


def learn(learner: Learner, feedback: Feedback, batch: list[Given], *reward: Any) -> None:
    """Learn from what `read` has just returned. The first episode brings any new `reward`."""
    if len(batch) == 1:
        learner.absorb(feedback, *reward)
        return
    with interrupts.deferred():
        for episode in batch:
            learner.load(*episode)
            learner.absorb(feedback, *reward)
            reward = ()


def _load(learner: Learner, feedback: Feedback, episode: Given, number: int) -> Given:
    """Most episodes are plainly valid, and compiled code tells so at once."""
    spec = learner.table.spec
    if episode.events is not None or spec.prediscounted or not learner.load(*episode):
        episode = _clean(learner, episode)
        if spec.prediscounted and learner.pools(feedback):
            episode = episode._replace(rewards=_as_paid(spec, episode.rewards))
        learner.load(*episode)
    learner.check_episode(feedback, number)
    return episode


def _as_paid(spec: Spec, rewards: Floats) -> Floats:
    """Take γʰ out of the rewards. Those that it cannot have been in would be misread."""
    (low, high), weights = spec.reward_range, spec.discount ** np.arange(len(rewards) * 1.0)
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
    with np.errstate(over="ignore"):
        return (rewards / np.where(weights, weights, 1)).clip(low, high)


def is_batch(actions: Any) -> bool:
    if isinstance(actions, list | tuple):
        return len(actions) > 0 and hasattr(actions[0], "__len__") and np.ndim(actions[0]) > 0
    return np.ndim(actions) == 2


def _one_each(name: str, value: Any, count: int) -> Iterator[Any]:
    if (value is None and name != "states") or (name == "terminated" and np.ndim(value) == 0):
        return iter([value] * count)
    rows = value if isinstance(value, list | tuple) else np.atleast_1d(value)
    if len(rows) != count:
        raise ValueError(f"{name}: expected {count} episodes, as in actions, got {len(rows)}")
    return iter(rows)


def _clean(learner: Learner, episode: Given) -> Given:
    (states, actions, rewards, terminated, events), spec = episode, learner.table.spec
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
    if rewards is None:
        if early:
            raise ValueError(
                f"actions: expected {spec.horizon}, one for each step, got {len(played)}; "
                "only `observe` takes an episode that ended early"
            )
        return Given(visited, played)
    received = checks.numeric("rewards", rewards)
    checks.shape("rewards", received, played.shape)
    if learner.bounds_rewards():
        received = clean_values("rewards", received, spec, ["step"])
    received = np.array(received, np.float64)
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
    return Given(visited, played, received, ended, events)
