"""Notice a task that depends on a clock which its observations lack.

If it does not, a pair's outcomes have the same probabilities at every step. So count each outcome
at each step, and look for a count that Chernoff's bound rules out, given the pair's counts at all
steps.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import units
from .._core.spec import Spec
from .._support.types import Integers

_MOST_STEPS = 200_000  # that are kept
_ODDS = 1e9  # against a false alarm, for each count that is looked at
_TESTS = 256, 2048, 16_384  # episodes, at which a long call need not wait for its end
_ENDED = -1


class Clock:
    def __init__(self, spec: Spec, moves_pooled: bool, rewards_pooled: bool) -> None:
        self._spec, self._pooled = spec, (moves_pooled, rewards_pooled)
        self._episodes: list[tuple[list[int], list[int], list[float], bool]] = []
        self._room = _MOST_STEPS if moves_pooled or rewards_pooled else 0

    def record(
        self, states: list[int], actions: list[int], rewards: list[float], ended: bool
    ) -> bool:
        """Returns whether the episodes have grown enough for another test."""
        if self._room <= 0:
            return False
        self._episodes.append((states, actions, rewards, ended))
        self._room -= len(actions)
        return self._room <= 0 or len(self._episodes) in _TESTS

    def dependence(self, observation: Callable[[int], Any]) -> str | None:
        """Words for how the task depends on the step, if it does. `observation` names a state."""
        if not self._episodes:
            return None
        spec, (visited, played, paid, ended) = self._spec, zip(*self._episodes, strict=True)
        states, actions, rewards = (
            np.array(list(itertools.chain(*x))) for x in (visited, played, paid)
        )
        lengths = np.array(list(map(len, played)))
        ends, rows = lengths.cumsum(), np.arange(len(actions))
        steps = rows - np.repeat(ends - lengths, lengths)
        at = rows + np.repeat(range(len(ends)), lengths)
        successors = states[at + 1]
        successors[ends[np.array(ended)] - 1] = _ENDED
        pairs = states[at] * spec.n_actions + actions
        if spec.prediscounted:
            rewards = units.unweighted(rewards, units.weight(spec.discount, steps))
        groups = np.unique(pairs, return_inverse=True)[1]
        means = (np.bincount(groups, rewards) / np.bincount(groups))[groups]
        above = rewards > means + 1e-6 * np.abs(means)
        # Where the last step leads makes no difference, and many tasks call it an end.
        tests = (
            ("outcomes", successors, steps < spec.horizon - 1),
            ("rewards", above, rewards == rewards),
        )
        for (what, outcomes, chosen), pooled in zip(tests, self._pooled, strict=True):
            if (
                pooled
                and (odd := _odd_row(groups[chosen], steps[chosen], outcomes[chosen])) is not None
            ):
                state, action = divmod(int(pairs[chosen][odd]), spec.n_actions)
                return (
                    f"the task depends on the step, which its observations lack: at step "
                    f"{steps[chosen][odd]}, action {action} at {observation(state)!r} has other "
                    f"{what} than at other steps. The agent pools all steps; to learn them apart, "
                    "use gymnasium_spec(..., stationary=False) with a finite horizon"
                )
        return None


def _odd_row(pairs: Integers, steps: Integers, outcomes: Any) -> int | None:
    """A row whose outcome is far too common for its pair at its step."""
    if not len(pairs):
        return None
    outcomes = outcomes - _ENDED
    _, rows, seen = np.unique(_keys(pairs, steps, outcomes), return_index=True, return_counts=True)
    pairs, steps, outcomes = pairs[rows], steps[rows], outcomes[rows]
    n, usual = _totals(seen, pairs, steps), _totals(seen, pairs, outcomes) / _totals(seen, pairs)
    share = seen / n
    rest = np.maximum(1 - share, 1e-300) / np.maximum(1 - usual, 1e-300)
    surprise = (seen * np.log(share / usual) + (n - seen) * np.log(rest)) * (share > usual)
    return int(rows[surprise.argmax()]) if surprise.max() > np.log(_ODDS * seen.sum()) else None


def _keys(*columns: Integers) -> Integers:
    return np.ravel_multi_index(columns, [column.max() + 1 for column in columns])


def _totals(weights: Any, *columns: Integers) -> Any:
    """For each row, the weight of all that have its entries in the columns."""
    groups = np.unique(_keys(*columns), return_inverse=True)[1]
    return np.bincount(groups, weights)[groups]
