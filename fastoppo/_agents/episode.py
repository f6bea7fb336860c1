"""The record of one episode."""

from typing import NamedTuple

import numpy as np

from .._models.rewards import clean_values
from .._models.spec import Spec, check_available
from .._support import checks
from .._support.stored import stored
from .._support.types import Floats, Integers


@stored("episode")
class Episode(NamedTuple):
    """An episode of n ≤ H steps."""

    states: Integers  # (n + 1,)
    actions: Integers  # (n,)
    rewards: Floats  # (n,) as received
    terminated: bool  # whether the last transition ended the task
    slots: Integers  # (n + 1,) the states' rows; learning fills this in
    leverage: Floats  # (n,) φᵀΛ⁻¹φ of each sample as it entered the model; likewise

    @classmethod
    def blank(cls, length: int, terminated: bool = False) -> "Episode":
        states, slots = np.zeros((2, length + 1), np.int64)
        actions = np.zeros(length, np.int64)
        return cls(states, actions, np.zeros(length), terminated, slots, np.zeros(length))


def read_full(spec: Spec, states: object, actions: object) -> Episode:
    """What a user passed to `update`."""
    episode = _read(spec, states, actions)
    if len(episode.actions) != spec.horizon:
        raise ValueError(
            f"actions: expected {spec.horizon}, one for each step, got {len(episode.actions)}; "
            "only `observe` takes an episode that ended early"
        )
    return episode


def read_observed(
    spec: Spec, states: object, actions: object, rewards: object, terminated: bool | None
) -> Episode:
    """What a user passed to `observe`."""
    episode = _read(spec, states, actions)
    received = checks.numeric("rewards", rewards)
    checks.shape("rewards", received, episode.actions.shape)
    episode.rewards[:] = clean_values("rewards", received, spec, ["step"])
    early = len(received) < spec.horizon
    ended = early if terminated is None else checks.flag("terminated", terminated)
    low, high = spec.reward_range
    if ended and not low <= 0 <= high:
        raise ValueError(
            f"reward_range: a terminated episode earns 0 from then on, so ({low:g}, {high:g}) must "
            "include 0; if the episode was only cut short, pass terminated=False"
        )
    return episode._replace(terminated=ended)


def _read(spec: Spec, states: object, actions: object) -> Episode:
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
    return Episode.blank(len(played))._replace(states=visited, actions=played)
