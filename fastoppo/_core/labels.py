"""What the importers share where states and actions go by labels of the user's."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from .._support import checks
from .aligning import aligned
from .names import Index, case_hint
from .validation import Outcomes

END = "(terminated)"  # the state that an importer adds, where episodes stay once they have ended
UNKNOWN = "(unknown)"  # the state of a learned model to which untried actions lead


def outcomes(listed: Any, n_states: int, n_actions: int, locate: Any) -> Outcomes:
    """From rows of (pair, successor, probability, reward)."""
    pairs, successors, probabilities, rewards = np.array(listed, np.float64).reshape(-1, 4).T
    numbers = pairs.astype(np.int64), successors.astype(np.int64)
    return Outcomes(*numbers, probabilities, rewards, (n_states, n_actions), locate)


def with_stays(listed: Outcomes, pairs: Any, steps: Any = None) -> Outcomes:
    """With more pairs, at these steps, that stay where they are and pay nothing."""
    if not len(pairs):
        return listed
    more = pairs, pairs // listed.sizes[1], np.ones(len(pairs)), np.zeros(len(pairs))
    added: dict[str, Any] = dict(zip(listed._fields, more, strict=False))
    added |= {} if steps is None else {"steps": steps}
    longer: dict[str, Any] = {key: np.append(getattr(listed, key), added[key]) for key in added}
    return listed._replace(**longer)


def locator(source: str, states: Iterable[Any], actions: Iterable[Any]) -> Callable[..., str]:
    return lambda x, a: f"{source}: state {list(states)[x]!r}, action {list(actions)[a]!r} sums"


def find(argument: str, label: Any, states: Mapping[Any, int]) -> int:
    """`states` has each label's number, in order."""
    if isinstance(label, Hashable) and label in states:
        return states[label]
    if (number := Index("state", list(states)).find(label)) is None:
        raise ValueError(f"{argument}: there is no state {label!r}{case_hint(label, states)}")
    return number


def start(initial: Any, states: Mapping[Any, int]) -> Any:
    """A distribution, from a label, a dict of probabilities, or an array."""
    if isinstance(initial, np.ndarray) and not initial.ndim:
        initial = initial.item()
    if isinstance(initial, Hashable) and (initial in states or not isinstance(initial, tuple)):
        initial = {initial: 1}
    if isinstance(initial, Mapping):
        return _spread("initial", initial, states)
    return checks.numeric(
        "initial", aligned("initial", initial, list(states), fill=0, optional="state")
    )


def values_at(terminal_reward: Any, states: Mapping[Any, int]) -> Any:
    """A terminal reward that may be a function of the label, or a dict that leaves out zeros."""
    if isinstance(terminal_reward, Mapping):
        return _spread("terminal_reward", terminal_reward, states)
    if callable(terminal_reward):
        terminal_reward = [terminal_reward(label) for label in states]
    values = checks.numeric(
        "terminal_reward", aligned("terminal_reward", terminal_reward, list(states), fill=0)
    )
    return values if values.ndim else np.full(len(states), values)


def _spread(argument: str, given: Mapping[Any, float], states: Mapping[Any, int]) -> Any:
    values = np.zeros(len(states))
    for label, value in given.items():
        values[find(argument, label, states)] = checks.real(f"{argument}: state {label!r}", value)
    return values
