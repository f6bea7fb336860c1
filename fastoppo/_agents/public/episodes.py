"""Check the episodes that a user passes to `update` and `observe`: one, or a batch."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._models.rewards import clean_values
from ..._models.spec import Spec, check_available
from ..._support import checks
from ..._support.types import Floats, Integers
from ..tables.episode import Episode

_ROUNDING = 1e-6


class Checked(NamedTuple):
    """The arguments of `Episode.load`, in a form that it takes."""

    states: Integers
    actions: Integers
    rewards: Floats | None
    terminated: bool | None
    events: Integers | None = None


def read(
    spec: Spec, states: Any, actions: Any, rewards: Any, terminated: Any, events: Any = None
) -> list[Checked]:
    """`rewards` is None for `update`. The episodes of a batch may differ in length."""
    if not is_batch(actions):
        return [_read_one(spec, states, actions, rewards, terminated, events)]
    given = {"states": states, "actions": actions, "rewards": rewards}
    given |= {"terminated": terminated, "events": events}
    columns = [_one_each(name, value, len(actions)) for name, value in given.items()]
    episodes, trial = [], Episode(spec)
    for number, episode in enumerate(zip(*columns, strict=True)):
        try:
            plain = events is None and trial.load(*episode)
            episodes.append(Checked(*episode) if plain else _read_one(spec, *episode))
        except (TypeError, ValueError) as error:
            name, _, cause = str(error).partition(": ")
            raise type(error)(f"{name}: episode {number}: {cause}") from None
    return episodes


def check_prediscounted(spec: Spec, rewards: Any) -> None:
    """Rewards that γʰ cannot have been in would otherwise be misread."""
    (low, high), weights = spec.reward_range, spec.discount ** np.arange(len(rewards))
    slack = _ROUNDING * max(-low, high)
    wrong = (rewards < low * weights - slack) | (rewards > high * weights + slack)
    if wrong.any():
        h = int(wrong.argmax())
        raise ValueError(
            f"rewards: step {h} is {rewards[h]:g}, but this spec takes rewards with the discount "
            f"in them, as in mdp.rewards: from {low * weights[h]:g} to {high * weights[h]:g}; to "
            "pass them as paid, make the agent with dataclasses.replace(spec, prediscounted=False)"
        )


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


def _read_one(
    spec: Spec, states: Any, actions: Any, rewards: Any, terminated: Any, events: Any
) -> Checked:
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
    early = len(played) < spec.horizon and not spec._endless
    if rewards is None:
        if early:
            raise ValueError(
                f"actions: expected {spec.horizon}, one for each step, got {len(played)}; "
                "only `observe` takes an episode that ended early"
            )
        return Checked(visited, played, None, None)
    received = checks.numeric("rewards", rewards)
    checks.shape("rewards", received, played.shape)
    received = np.array(clean_values("rewards", received, spec, ["step"]))
    ended = early if terminated is None else checks.flag("terminated", terminated)
    low, high = spec.reward_range
    if ended and not low <= 0 <= high:
        raise ValueError(
            f"reward_range: a terminated episode earns 0 from then on, so ({low:g}, {high:g}) must "
            "include 0; if the episode was only cut short, pass terminated=False"
        )
    if events is not None:
        events = checks.indices("events", events, 2**31, "step")
        checks.shape("events", events, played.shape)
    return Checked(visited, played, received, ended, events)
