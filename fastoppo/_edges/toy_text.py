"""Read the transition table of a Gymnasium toy-text task."""

from typing import Any

import numpy as np

from .._support import extras
from .outcomes import tabulate

# Wrappers that leave the dynamics alone.
_TRANSPARENT = {
    "HumanRendering",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
}


def make(env: Any) -> Any:
    """The environment itself, or the one registered under this id."""
    gymnasium = extras.load("gymnasium", "gym")
    if isinstance(env, str):
        try:
            return gymnasium.make(env)
        except gymnasium.error.Error as error:
            raise ValueError(f"env: Gymnasium cannot make {env!r}: {error}") from None
    if not isinstance(env, gymnasium.Env):
        raise TypeError(
            f"env: expected a Gymnasium environment or its id, got {type(env).__name__}"
        )
    return env


def discrete(env: Any, name: str) -> tuple[int, int]:
    """The size and the first element of one of the environment's spaces."""
    space = getattr(env, name)
    if not isinstance(space, extras.load("gymnasium", "gym").spaces.Discrete):
        raise ValueError(f"{_title(env)}: its {name} is {space}, and only Discrete is supported")
    return int(space.n), int(space.start)


def horizon_of(env: Any, horizon: int | None) -> int:
    """`horizon` if given, else the tightest time limit among the wrappers."""
    if horizon is not None:
        return horizon
    limits = [w._max_episode_steps for w in _wrappers(env) if type(w).__name__ == "TimeLimit"]
    if not limits:
        raise ValueError(f"horizon: {_title(env)} has no time limit, so give a horizon")
    return int(min(limits))


def read(env: Any, horizon: int | None) -> dict[str, Any]:
    """The arguments of `MDP`."""
    env = make(env)
    task = env.unwrapped
    _check_table_is_true(env)
    (n_states, first_state), (n_actions, first_action) = (
        discrete(task, "observation_space"),
        discrete(task, "action_space"),
    )
    outcomes = [(n_states * n_actions + a, n_states, 1.0, 0.0) for a in range(n_actions)]
    for pair in range(n_states * n_actions):
        state, action = first_state + pair // n_actions, first_action + pair % n_actions
        for probability, successor, reward, terminated in task.P[state][action]:
            if not 0 <= successor - first_state < n_states:
                place = f"state {state}, action {action}"
                raise ValueError(f"{_title(env)}: {place} leads to the unknown state {successor}")
            target = n_states if terminated else successor - first_state
            outcomes.append((pair, target, float(probability), float(reward)))
    columns = (np.array(column) for column in zip(*outcomes, strict=True))
    transitions, rewards = tabulate(*columns, (n_states + 1, n_actions))  # type: ignore[call-arg, arg-type]
    return {
        "transitions": transitions,
        "rewards": rewards,
        "horizon": horizon_of(env, horizon),
        "initial": np.append(task.initial_state_distrib, 0),
    }


def _check_table_is_true(env: Any) -> None:
    task, advice = env.unwrapped, "learn from it live with fastoppo.run_gymnasium"
    if not hasattr(task, "P") or not hasattr(task, "initial_state_distrib"):
        raise ValueError(f"{_title(env)} has no table `P` with `initial_state_distrib`; {advice}")
    if getattr(task, "fickle_passenger", False):
        raise ValueError(
            f"{_title(env)}: with fickle_passenger=True the destination changes in ways that its "
            f"table does not show; turn that off, or {advice}"
        )
    for wrapper in _wrappers(env):
        if type(wrapper).__name__ not in _TRANSPARENT:
            raise ValueError(
                f"{_title(env)}: the wrapper {type(wrapper).__name__} may change the dynamics, "
                f"which its table would not show; pass env.unwrapped, or {advice}"
            )


def _wrappers(env: Any) -> list[Any]:
    return [] if env is env.unwrapped else [env, *_wrappers(env.env)]


def _title(env: Any) -> str:
    return str(env.unwrapped.spec.id if env.unwrapped.spec else type(env.unwrapped).__name__)
