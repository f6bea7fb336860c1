"""Try an environment against its table, since a subclass may `step` or `reset` in its own way.

It is a test by sampling, so it finds what shows within some thousands of steps.
"""

import copy
import inspect
import math
import random
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..._core.validation import Outcomes
from . import layers

_RESETS, _WALKED_STEPS, _PLACED_STEPS = 2000, 5000, 20_000
# Their `step` and `reset` are known to follow the table.
_TRUSTED = "gymnasium.envs.toy_text.", "gymnasium.wrappers.", "gymnasium.core", "fastoppo."


class _DepartureError(Exception):
    pass


def departure(
    env: Any,
    outcomes: Outcomes,
    states: list[Any],
    actions: list[Any],
    start: Any,
    own_start: bool,
    horizon: int,
) -> str | None:
    """How the environment's behaviour departs from the table, or None. It is left as it was."""
    stack = layers.layers(env)
    if not all(hasattr(env, method) for method in ("step", "reset")) or all(
        map(_is_trusted, stack)
    ):
        return None
    try:
        with _spare_state(stack):
            attempt = _Trial(env, outcomes, states, actions)
            if own_start:
                attempt.check_start(start)
            attempt.check_steps(horizon)
    except _DepartureError as error:
        return str(error)
    except Exception as error:
        return f"its `step` and `reset` could not be tried against its table ({error!r})"
    return None


def _is_trusted(layer: Any) -> bool:
    """Whether none of its methods is the user's, but for those that only set it up."""
    own = [
        cls
        for cls in type(layer).__mro__[:-1]
        if not cls.__module__.startswith((*_TRUSTED, "typing"))
    ]
    ancestors = [cls for cls in type(layer).__mro__ if cls not in own]
    changed = {
        name for source in (layer, *own) for name, value in vars(source).items() if callable(value)
    }
    inherited = {name for cls in ancestors for name in vars(cls)}
    return not changed & ({"step", "reset"} | inherited - {"__init__", "render", "close"})


@contextmanager
def _spare_state(stack: list[Any]) -> Iterator[None]:
    """Let the layers work on copies of their attributes, and put global generators back."""
    originals = [dict(vars(layer)) for layer in stack]
    generators = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        memo = {id(layer): layer for layer in stack}
        for layer, attributes in zip(stack, originals, strict=True):
            for name, value in attributes.items():
                with suppress(Exception):  # such as an open file
                    vars(layer)[name] = copy.deepcopy(value, memo)
        vars(stack[-1])["render_mode"] = None
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        yield
    finally:
        for layer, attributes in zip(stack, originals, strict=True):
            vars(layer).clear()
            vars(layer).update(attributes)
        random.setstate(generators[0])
        np.random.set_state(generators[1])  # noqa: NPY002


class _Tally:
    """How often events happened, against how often they should have."""

    def __init__(self) -> None:
        self._excess: dict[Any, float] = Counter()  # type: ignore[assignment]
        self._variance: dict[Any, float] = Counter()  # type: ignore[assignment]

    def add(self, event: Any, probability: float, happened: float, tries: int = 1) -> None:
        self._excess[event] += happened - probability * tries
        self._variance[event] += tries * probability * max(1 - probability, 0)

    def unlikely(self) -> Any:
        """An event that Bernstein's inequality gives a probability below 10⁻¹⁰, or None."""
        far = (e for e, x in self._excess.items() if abs(x) > 16 + 7 * math.sqrt(self._variance[e]))
        return next(far, None)


class _Trial:
    def __init__(self, env: Any, outcomes: Outcomes, states: list[Any], actions: list[Any]) -> None:
        self._env, self._task, self._limit = env, layers.layers(env)[-1], layers.time_limit(env)
        self._states, self._actions, self._rng = states, actions, random.Random(0)
        self._numbers = {state: number for number, state in enumerate(states)}
        self._tally, self._mirrored = _Tally(), True  # whether `s` has always been the observation
        self._rows: dict[int, dict[int, dict[tuple[int, float], float]]] = {}
        for pair, successor, probability, reward in zip(
            *(c.tolist() for c in outcomes[:4]), strict=True
        ):
            if probability:
                state, action = divmod(pair, len(actions))
                row = self._rows.setdefault(state, {}).setdefault(action, {})
                row[successor, reward] = row.get((successor, reward), 0) + probability
        with suppress(TypeError):
            if "seed" in inspect.signature(env.reset).parameters or hasattr(env, "np_random"):
                env.reset(seed=0)

    def _number(self, observation: Any, method: str) -> int:
        key = tuple(observation) if np.ndim(observation) else np.asarray(observation).item()
        if key not in self._numbers:
            raise _DepartureError(f"its `{method}` gave {observation!r}, which is not in its table")
        self._mirrored &= bool(np.array_equal(getattr(self._task, "s", ()), key))
        return self._numbers[key]

    def _reset(self) -> int:
        answer = self._env.reset()
        with_info = isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], dict)
        return self._number(answer[0] if with_info else answer, "reset")

    def check_start(self, start: Any) -> None:
        seen, tally = Counter(self._reset() for _ in range(_RESETS)), _Tally()
        for state, probability in enumerate((start / np.sum(start)).tolist()):
            tally.add(
                state, probability, seen[state] if probability else seen[state] * _RESETS, _RESETS
            )
        if (state := tally.unlikely()) is not None:
            raise _DepartureError(
                f"its `reset` starts at state {self._states[state]!r} in "
                f"{seen[state] / _RESETS:.1%} of episodes, but its start distribution says "
                f"{start[state]:.1%} (`initial` overrides both)"
            )

    def check_steps(self, horizon: int) -> None:
        """Walk at random. Then, if the task keeps its state in `s`, put it in each one."""
        steps, reached = 0, set()
        while steps < _WALKED_STEPS:
            state = self._reset()
            reached.add(state)
            for h in range(min(horizon, self._limit or _WALKED_STEPS)):
                steps += 1
                if state not in self._rows or steps > 2 * _WALKED_STEPS:
                    break
                state = self._step(state, self._rng.choice(list(self._rows[state])), h)
        pairs = self._pairs_after(reached) if self._mirrored else []
        pairs *= min(_PLACED_STEPS // max(len(pairs), 1), 200) or 1
        for state, action in self._rng.sample(pairs, min(len(pairs), 5 * _PLACED_STEPS)):
            self._reset()
            self._task.s = self._states[state]
            self._step(state, action, 0)
        if event := self._tally.unlikely():
            raise _DepartureError(
                f"its `step` has other probabilities than its table at {event[0]}"
            )

    def _pairs_after(self, reached: set[int]) -> list[tuple[int, int]]:
        pairs, queue = [], sorted(reached)
        for state in queue:
            for action, row in self._rows.get(state, {}).items():
                pairs.append((state, action))
                new = {successor for successor, _ in row} - reached
                reached |= new
                queue += sorted(new)
        return pairs

    def _step(self, state: int, action: int, h: int) -> int:
        observation, reward, terminated, *rest = self._env.step(self._actions[action])
        place = f"state {self._states[state]!r}, action {self._actions[action]!r}"
        timed_out = h + 1 == self._limit
        if len(rest) > 1 and rest[0] and not (timed_out or terminated):
            raise _DepartureError(f"its `step` cut an episode short at {place}")
        if len(rest) < 2 and timed_out:  # old Gym reports a time limit as an end
            return len(self._states)
        row = self._rows[state][action]
        targets = {len(self._states)} if terminated else {self._number(observation, "step")}
        if terminated:  # a table may instead lead to a state that has nothing more to give
            with suppress(_DepartureError):
                targets |= {end for end in [self._number(observation, "step")] if self._is_end(end)}
        matches = [
            key for key in row if key[0] in targets and math.isclose(key[1], reward, rel_tol=1e-6)
        ]
        if not matches:
            outcome = f"{observation!r} with the reward {reward:g}{' and ended' * bool(terminated)}"
            raise _DepartureError(f"its `step` gave {outcome} at {place}, unlike its table")
        mass = sum(row.values())
        for rank, (key, probability) in enumerate(row.items()):
            for where in place, f"action {self._actions[action]!r}":
                self._tally.add((where, rank), probability / mass, (key in matches) / len(matches))
        return len(self._states) if terminated else matches[0][0]

    def _is_end(self, state: int) -> bool:
        return all(set(row) == {(state, 0)} for row in self._rows.get(state, {}).values())
