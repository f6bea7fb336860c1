"""Read a model from a function that lists the outcomes of a state and an action."""

import inspect
import itertools
import math
from array import array
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._core import labels
from .._core.validation import Outcomes
from .._support import checks, memory
from .._support.types import Horizon
from .search import Search, TooManyStates, read_metrics


def read(
    outcomes: Callable[..., Any],
    actions: Any,
    horizon: Horizon,
    initial: Any,
    terminal_reward: Any,
    max_states: int,
) -> dict[str, Any]:
    """The arguments of `MDP`, but for the horizon."""
    checks.function("outcomes", outcomes, "(state, action)")
    search, by_step = Search("outcomes", initial, actions, max_states), _takes_step(outcomes)
    if by_step and horizon == math.inf:
        raise ValueError("horizon: outcomes that depend on the step need a finite one")
    listing = _Listing(outcomes if by_step else lambda h, *pair: outcomes(*pair), search)
    found = listing.step_by_step(horizon) if by_step else listing.outward(horizon)
    search.check_rounding()
    return {
        "transitions": found,
        "rewards": None,
        "initial": labels.start(search.initial, search.states),
        "terminal_reward": None
        if terminal_reward is None
        else labels.values_at(terminal_reward, search.states),
        "state_names": search.queue,
        "action_names": list(search.actions),
    }


def _takes_step(outcomes: Callable[..., Any]) -> bool:
    """Whether it needs three arguments, which are (h, state, action)."""
    names = []
    with suppress(TypeError, ValueError):  # some built-in functions have no signature
        parameters = inspect.signature(outcomes).parameters.values()
        positional = (p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD)
        names = [p.name for p in positional if p.default is p.empty]
    if len(names) == 3 and names[0] == "state":
        raise TypeError("outcomes: the step comes first, as in outcomes(h, state, action)")
    return len(names) == 3


class _Listing:
    """The outcomes so far: a step, state, action and successor, and a probability and reward."""

    def __init__(self, outcomes: Callable[..., Any], search: Search) -> None:
        self._outcomes, self._search = outcomes, search
        self._codes, self._numbers = array("q"), array("d")
        self._metrics: list[str] | None = None  # whose values follow each reward

    def outward(self, horizon: Horizon) -> Outcomes:
        """All states that the start leads to. If those are too many, the ones within H steps."""
        search, done, within = self._search, 0, None
        for depth in itertools.count():
            if depth == horizon:
                within = (
                    len(search.queue),
                    len(search.actions),
                    len(self._codes),
                    len(self._numbers),
                )
            if done == len(search.queue):
                break
            try:
                for number in range(done, done := len(search.queue)):
                    self._expand(0, number)
            except (TooManyStates, OverflowError) as error:
                if within is None:
                    raise ValueError(str(error)) from None
                search.forget(*within[:2])
                del self._codes[within[2] :], self._numbers[within[3] :]
                break
        return self._listed()._replace(steps=None)

    def step_by_step(self, horizon: int) -> Outcomes:
        """The function is asked only about the states that a step can be in."""
        reached = set(range(len(self._search.queue)))
        for h in range(horizon):
            first = len(self._codes)
            for number in sorted(reached):
                self._expand(h, number)
            reached = set(self._codes[first + 3 :: 4])
        found = self._listed()
        memory.require(2.0 * horizon * math.prod(found.sizes), "A table for each step")
        listed = np.zeros((horizon, *found.sizes), bool)
        listed.reshape(horizon, -1)[found.steps, found.pairs] = True
        idle = ~listed.any(axis=2, keepdims=True) & listed.any(axis=0)
        return labels.with_stays(found, *np.nonzero(idle.reshape(horizon, -1))[::-1])

    def _expand(self, h: int, number: int) -> None:
        for state, action, move in self._search.pairs(number):
            given = self._outcomes(h, state, action)
            listed: Any = [None] if given is None else given
            for outcome in listed:
                try:
                    probability, successor, reward, *more = outcome
                    if probability == 0:
                        continue
                    self._metrics, values = read_metrics(more, self._metrics)
                    self._numbers.extend((probability, reward, *values))
                    hash(successor)
                except (TypeError, ValueError):
                    raise TypeError(
                        f"outcomes: state {state!r}, action {action!r} gave {outcome!r}; expected "
                        "a list of (probability, next state, reward), with a hashable state; "
                        "all may end with a dict of the same metrics"
                    ) from None
                self._codes.extend((h, number, move, self._search.number(successor)))

    def _listed(self) -> Outcomes:
        if not self._codes:
            raise ValueError("outcomes: the start has no transitions")
        sizes = len(self._search.states), len(self._search.actions)
        memory.require(6 * math.prod(sizes), "The table", "Let states share their actions.")
        steps, sources, played, targets = np.frombuffer(self._codes, np.int64).reshape(-1, 4).T
        probabilities, rewards, *values = np.frombuffer(self._numbers).reshape(len(steps), -1).T
        metrics = dict(zip(self._metrics or (), values, strict=True))
        locate = labels.locator("outcomes", self._search.states, self._search.actions)
        return Outcomes(
            sources * sizes[1] + played,
            targets,
            probabilities,
            rewards,
            sizes,
            locate,
            steps,
            metrics,
        )
