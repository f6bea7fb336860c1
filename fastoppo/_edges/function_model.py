"""Find the states of a model that is given as a function, from its start outward."""

import inspect
import itertools
import math
from array import array
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from .._models.reading import Outcomes
from .._support import checks, memory
from .._support.types import Horizon
from . import labels

_STEP_NAMES = "h", "t", "step", "time", "period", "stage", "day"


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
    if not callable(actions):
        checks.instance("actions", actions, Iterable, "a list, or a function of the state")
        actions = list(actions)
    initial = labels.start_chances(initial)
    search = _Search(outcomes, actions, list(initial), checks.integer("max_states", max_states))
    if search.by_step and horizon == math.inf:
        raise ValueError("horizon: outcomes that depend on the step need a finite one")
    found = search.step_by_step(horizon) if search.by_step else search.outward(horizon)
    return {
        "transitions": found,
        "rewards": None,
        "initial": labels.start(initial, search.states),
        "terminal_reward": None
        if terminal_reward is None
        else labels.values_at(terminal_reward, search.states),
        "state_names": search.queue,
        "action_names": list(search.moves),
    }


def _with_step(outcomes: Callable[..., Any]) -> Callable[..., Any] | None:
    """As a function (h, state, action), if it needs three arguments."""
    names = []
    with suppress(TypeError, ValueError):  # some built-in functions have no signature
        parameters = inspect.signature(outcomes).parameters.values()
        positional = (p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD)
        names = [p.name for p in positional if p.default is p.empty]
    if len(names) != 3:
        return None
    if names[2] in _STEP_NAMES and names[0] not in _STEP_NAMES:
        return lambda h, state, action: outcomes(state, action, h)
    return outcomes


class _Search:
    def __init__(self, outcomes: Any, actions: Any, starts: list[Any], limit: int) -> None:
        self._actions, self._limit, self.by_step = actions, limit, _with_step(outcomes)
        self._outcomes = self.by_step or (lambda h, state, action: outcomes(state, action))
        self.queue, self.states = starts, {state: number for number, state in enumerate(starts)}
        self.moves: dict[Any, int] = {}
        self._codes, self._numbers = array("q"), array("d")

    def outward(self, horizon: Horizon) -> Outcomes:
        """All states that the start leads to. If those are too many, the ones within H steps."""
        done, within = 0, None
        for depth in itertools.count():
            if depth == horizon:
                within = len(self.queue), len(self.moves), len(self._codes), len(self._numbers)
            if done == len(self.queue):
                break
            try:
                for number in range(done, done := len(self.queue)):
                    self._expand(0, number)
            except (_TooMany, OverflowError) as error:
                if within is None:
                    raise ValueError(str(error)) from None
                for label in self.queue[within[0] :]:
                    del self.states[label]
                self.moves = dict(itertools.islice(self.moves.items(), within[1]))
                del self.queue[within[0] :], self._codes[within[2] :], self._numbers[within[3] :]
                break
        return self._listed()._replace(steps=None)

    def step_by_step(self, horizon: int) -> Outcomes:
        """The function is asked only about the states that a step can be in."""
        reached = set(range(len(self.queue)))
        for h in range(horizon):
            first = len(self._codes)
            for number in sorted(reached):
                try:
                    self._expand(h, number)
                except _TooMany as error:
                    raise ValueError(str(error)) from None
            reached = set(self._codes[first + 3 :: 4])
        found = self._listed()
        memory.require(2.0 * horizon * math.prod(found.sizes), "A table for each step")
        listed = np.zeros((horizon, *found.sizes), bool)
        listed.reshape(horizon, -1)[found.steps, found.pairs] = True
        idle = ~listed.any(axis=2, keepdims=True) & listed.any(axis=0)
        return labels.with_stays(found, *np.nonzero(idle.reshape(horizon, -1))[::-1])

    def _expand(self, h: int, number: int) -> None:
        state, states = self.queue[number], self.states
        offered = list(self._actions(state)) if callable(self._actions) else self._actions
        if len(set(offered)) < len(offered):
            raise ValueError(f"actions: state {state!r} lists an action twice")
        for action in offered:
            move = self.moves.setdefault(action, len(self.moves))
            given = self._outcomes(h, state, action)
            listed: Any = [None] if given is None else given
            for outcome in listed:
                try:
                    chance, successor, reward = outcome
                    if chance == 0:
                        continue
                    self._numbers.extend((chance, reward))
                    target = states.setdefault(successor, len(states))
                except (TypeError, ValueError):
                    raise TypeError(
                        f"outcomes: state {state!r}, action {action!r} gave {outcome!r}; expected "
                        "a list of (probability, next state, reward), with a hashable state"
                    ) from None
                self._codes.extend((h, number, move, target))
                if target == len(self.queue):
                    self.queue.append(successor)
                    if len(self.queue) > self._limit:
                        raise _TooMany(labels.too_many_states("outcomes", self._limit, successor))

    def _listed(self) -> Outcomes:
        if not self._codes:
            raise ValueError("outcomes: the start has no transitions")
        sizes = len(self.states), len(self.moves)
        memory.require(6 * math.prod(sizes), "The table", "Let states share their actions.")
        steps, sources, played, targets = np.frombuffer(self._codes, np.int64).reshape(-1, 4).T
        chances, rewards = np.frombuffer(self._numbers).reshape(-1, 2).T
        locate = labels.locator("outcomes", self.states, self.moves)
        return Outcomes(
            sources * sizes[1] + played, targets, chances, rewards, sizes, locate, steps
        )


class _TooMany(Exception):
    """States, which the horizon may yet bound."""
