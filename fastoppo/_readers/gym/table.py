"""Read a transition table, `P[state][action] = [(probability, next state, reward, terminated)]`."""

import operator
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..._core import labels
from ..._core.spec import clean_horizon
from ..._core.validation import Outcomes
from ..._support.types import Horizon
from . import layers, trial

# Wrappers that leave the dynamics alone.
_TRANSPARENT = (
    "HumanRendering",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
)
LIVE = "learn from it live with fastoppo.run_gymnasium"


def read(env: Any, horizon: Horizon | None, initial: Any, terminal_reward: Any) -> dict[str, Any]:
    """The arguments of `MDP`. The last state is where terminated episodes stay."""
    env = layers.make(env)
    bare = isinstance(env, Mapping | Sequence)
    holder = None if bare else _holder(env)
    name, table = ("table", env) if bare else (layers.title(env), holder.P)  # type: ignore[union-attr]
    rows = {state: dict(_items(name, row)) for state, row in _items(name, table)}
    states = _numbers(holder, "observation_space", "nS", list(rows))
    listed = dict.fromkeys(action for row in rows.values() for action in row)
    actions = _numbers(holder, "action_space", "nA", list(listed))
    outcomes = _outcomes(name, rows, states, actions)
    horizon, _ = clean_horizon(layers.horizon_of(env, horizon), 0)
    start = _start(name, env, initial, states)
    arguments = {"transitions": outcomes, "rewards": None, "horizon": horizon, "initial": start}
    if not bare and (
        cause := trial.departure(
            env, outcomes, list(states), list(actions), start, initial is None, horizon
        )
    ):
        raise ValueError(f"{name}: {cause}; correct the table `P`, or {LIVE}")
    if terminal_reward is not None:
        arguments["terminal_reward"] = _padded(labels.values_at(terminal_reward, states), states)
    if not all(isinstance(state, int) for state in states):
        arguments["state_names"] = [*states, labels.END]
    if not all(isinstance(action, int) for action in actions):
        arguments["action_names"] = list(actions)
    return arguments


def _holder(env: Any) -> Any:
    """The outermost layer with a table. Those around it must leave the dynamics alone."""
    stack = layers.layers(env)
    depth = next(
        (i for i, layer in enumerate(stack) if layers.has(layer, "P") and hasattr(layer, "P")), None
    )
    if depth is None:
        if not hasattr(env, "step"):
            kinds = "a Gymnasium environment, its id, or a table"
            raise TypeError(f"env: expected {kinds}, got {type(env).__name__}")
        raise ValueError(f"{layers.title(env)} has no table `P`; {LIVE}")
    if getattr(stack[-1], "fickle_passenger", False):
        raise ValueError(
            f"{layers.title(env)}: with fickle_passenger=True the destination changes in ways that "
            f"its table does not show; turn that off, or {LIVE}"
        )
    for wrapper in stack[:depth]:
        if not layers.is_a(wrapper, *_TRANSPARENT):
            raise ValueError(
                f"{layers.title(env)}: the wrapper {type(wrapper).__name__} may change the "
                f"dynamics, which its table would not show; pass env.unwrapped, or {LIVE}"
            )
    return stack[depth]


def _items(name: str, container: Any) -> Any:
    if isinstance(container, Mapping):
        return container.items()
    if isinstance(container, Sequence) and not isinstance(container, str):
        return enumerate(container)
    raise TypeError(
        f"{name}: expected P[state][action] to list (probability, next state, reward, terminated), "
        f"got {type(container).__name__}; for arrays, use MDP(transitions, rewards, horizon)"
    )


def _numbers(holder: Any, space_name: str, count_name: str, keys: list[Any]) -> dict[Any, int]:
    """From the space if it is Discrete, else from 0 for whole numbers, else in the order listed."""
    space: Any = getattr(holder, space_name, None)
    if layers.is_a(space, "Discrete"):
        first = int(getattr(space, "start", 0))
        keys = list(range(first, first + int(space.n)))
    with suppress(TypeError):
        whole = sorted(map(operator.index, keys))
        count = max(getattr(holder, count_name, 0), whole[-1] + 1 if whole else 0)
        keys = list(range(count)) if space is None and whole and whole[0] >= 0 else whole
    return {key: number for number, key in enumerate(keys)}


def _outcomes(name: str, rows: Any, states: dict[Any, int], actions: dict[Any, int]) -> Outcomes:
    end, listed = len(states), []
    for state, row in rows.items():
        for action, entries in row.items():
            place = f"{name}: state {state!r}, action {action!r}"
            if state not in states or action not in actions:
                raise ValueError(f"{place} is outside the environment's spaces")
            try:
                for probability, successor, reward, *rest in entries:
                    ends = bool(rest and rest[0])
                    if probability and not ends and successor not in rows:
                        raise LookupError(successor)
                    target = end if ends or not probability else states[successor]
                    pair = states[state] * len(actions) + actions[action]
                    listed.append((pair, target, float(probability), float(reward)))
            except LookupError as error:
                raise ValueError(f"{place} leads to the unknown state {error}") from None
            except (TypeError, ValueError):
                wanted = "a list of (probability, next state, reward, terminated)"
                raise ValueError(f"{place}: expected {wanted}, got {entries!r:.80}") from None
    if not listed:
        raise ValueError(f"{name}: the table has no transitions")
    return labels.outcomes(listed, end + 1, len(actions), labels.locator(name, states, actions))


def _start(name: str, env: Any, initial: Any, states: dict[Any, int]) -> Any:
    if initial is None:
        found = (
            getattr(layer, key)
            for layer in layers.layers(env)
            for key in ("initial_state_distrib", "isd")
            if layers.has(layer, key)
        )
        if (initial := next(found, None)) is None:
            raise ValueError(
                f"initial: {name} has neither `initial_state_distrib` nor `isd`, so give the start"
            )
    return _padded(labels.start(initial, states), states)


def _padded(values: Any, states: dict[Any, int]) -> Any:
    """With a 0 for the last state, if that is left out."""
    return np.append(values, values[:1] * 0) if np.shape(values) == (len(states),) else values
