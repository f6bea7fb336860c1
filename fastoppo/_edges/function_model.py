"""Find the states of a model that is given as a function, from its start outward."""

from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from .._models.reading import Outcomes
from .._support import checks, memory
from . import labels


def read(
    outcomes: Callable[[Any, Any], Iterable[tuple[float, Any, float]]],
    actions: Any,
    initial: Any,
    terminal_reward: Any,
    max_states: int,
) -> dict[str, Any]:
    """The arguments of `MDP`, but for the horizon."""
    if not callable(outcomes):
        raise TypeError(
            f"outcomes: expected a function (state, action), got {type(outcomes).__name__}"
        )
    if not callable(actions):
        checks.instance("actions", actions, Iterable, "a list, or a function of the state")
        actions = list(actions)
    if not isinstance(initial, Mapping):
        checks.instance("initial", initial, Hashable, "a state, or a dict of probabilities")
        initial = {initial: 1}
    max_states, queue = checks.integer("max_states", max_states), list(initial)
    states = {state: number for number, state in enumerate(queue)}
    moves: dict[Any, int] = {}
    codes, numbers = array("q"), array("d")
    for number, state in enumerate(queue):
        offered = list(actions(state)) if callable(actions) else actions
        if len(set(offered)) < len(offered):
            raise ValueError(f"actions: state {state!r} lists an action twice")
        for action in offered:
            move, listed = moves.setdefault(action, len(moves)), outcomes(state, action)
            for outcome in [None] if listed is None else listed:
                try:
                    chance, successor, reward = outcome
                    numbers.extend((chance, reward))
                    target = states.setdefault(successor, len(states)) if chance else 0
                except (TypeError, ValueError):
                    raise TypeError(
                        f"outcomes: state {state!r}, action {action!r} gave {outcome!r}; expected "
                        "a list of (probability, next state, reward), with a hashable state"
                    ) from None
                codes.extend((number, move, target))
                if target == len(queue):
                    queue.append(successor)
                    if len(queue) > max_states:
                        raise ValueError(
                            f"outcomes: it leads to more than the limit of {max_states:,} states, "
                            f"the latest being {successor!r}; bound the state, or raise max_states"
                        )
    if not codes:
        raise ValueError("outcomes: the start has no transitions")
    memory.require(6 * len(states) * len(moves), "The table", "Let states share their actions.")
    sources, played, targets = np.frombuffer(codes, np.int64).reshape(-1, 3).T
    chances, rewards = np.frombuffer(numbers).reshape(-1, 2).T
    sizes, locate = (len(states), len(moves)), labels.locator("outcomes", states, moves)
    return {
        "transitions": Outcomes(
            sources * sizes[1] + played, targets, chances, rewards, sizes, locate
        ),
        "rewards": None,
        "initial": labels.start(initial, states),
        "terminal_reward": None
        if terminal_reward is None
        else labels.values_at(terminal_reward, states),
        "state_names": queue,
        "action_names": list(moves),
    }
