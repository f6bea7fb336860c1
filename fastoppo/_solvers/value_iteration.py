"""Value iteration on any backup, with a discount or for the average reward, and its
acceleration."""

import itertools
from collections.abc import Callable

import numpy as np

from .._support import memory
from .._support.types import Floats
from .linear_system import EPSILON

_MEMORY = 16  # rounds
_RIDGE = 1e-12
_LARGEST_WEIGHT = 1e4  # weight in a mix, beyond which it only magnifies rounding


_STEP = 0.9  # a sweep moves V only by this share, so that a periodic chain converges too
_ROUND = 16  # sweeps between two extrapolations
_CONTRACTING = 0.999  # the most of the span that such a round may leave, for the next to follow
_STALLED_SWEEPS, _STALLED = 1000, 0.9  # so many that leave this share of the bounds' distance


def iterate(
    backup: Callable[[], bool | None],
    v: Floats,
    new: Floats,
    discount: float,
    tolerance: float,
    most_sweeps: float = np.inf,
) -> tuple[float, float]:
    """Sweep until the least and the greatest change of V nearly agree. `backup` reads `v`, writes
    `new`, and returns whether the policy may have changed.

    Returns the middle of those changes, and a bound on the error, which is inf if they stall.
    Without a discount the middle is the gain (Odoni, 1969). With one, the values are `new` plus
    γ/(1 − γ) times it (MacQueen, 1966). `v` stays as the last sweep read it.
    """
    reach, earlier = discount / (1 - discount) if discount < 1 else 1, np.inf
    anderson, changed, before = None, False, np.inf
    for sweep in itertools.count(1):
        changed |= bool(backup())
        change = new - v
        least, most = float(change.min()), float(change.max())
        if not np.isfinite(most - least):
            raise ValueError("rewards: they are so large that the values overflow; scale them down")
        rounding = 8 * EPSILON * max(new.max(), -new.min())
        if (
            reach * (most - least) <= 2 * tolerance
            or most - least <= 2 * rounding
            or sweep >= most_sweeps
        ):
            break
        if sweep % _STALLED_SWEEPS == 0 and discount == 1:
            if most - least > _STALLED * earlier and not changed:
                return 0, np.inf
            earlier, changed = most - least, False
        change -= change[0]
        change *= _STEP if discount == 1 else 1
        v += change
        del change
        if sweep % _ROUND:
            continue
        # With a discount near 1, a span that falls by exactly the discount is easy to extrapolate.
        is_geometric = discount < 1 and sweep >= _STALLED_SWEEPS and most - least < before
        # While values still travel along a path, the span stays, and extrapolating only does harm.
        if most - least > _CONTRACTING * before and not is_geometric:
            anderson = None
        elif anderson:
            v[:] = anderson.extrapolate(v)
        elif 8 * v.size * (2 * _MEMORY + 4) < memory.available() / 2:
            anderson = Anderson(v)
        before = most - least
    return (least + most) / 2, reach * ((most - least) / 2 + rounding)


def discounted_values(new: Floats, change: float, discount: float) -> Floats:
    """MacQueen's extrapolation. It is a lower bound on the fixed point with the last sweep's least
    change, and an upper bound with its greatest."""
    return new + discount / (1 - discount) * change


class Anderson:
    """Anderson's acceleration (1965), for chains that mix slowly.

    The next round starts from the mix of the last few results whose changes most nearly cancel.

    The solvers' error bounds hold for any V, so a poor mix can only cost time.
    """

    def __init__(self, start: Floats) -> None:
        self._start = start.copy()
        self._results, self._changes = np.empty((2, _MEMORY, len(start)))
        self._gram, self._rounds = np.empty((_MEMORY, _MEMORY)), 0

    def extrapolate(self, result: Floats) -> Floats:
        change, last = result - self._start, (self._rounds - 1) % _MEMORY
        change -= change.mean()
        if self._rounds > 1 and np.einsum("i,i", change, change) > self._gram[last, last]:
            self._rounds = 0  # the policy has changed, or the mix was poor
        row, n = self._rounds % _MEMORY, min(self._rounds + 1, _MEMORY)
        self._results[row], self._changes[row], self._rounds = result, change, self._rounds + 1
        self._gram[row, :n] = self._gram[:n, row] = np.einsum("ji,i", self._changes[:n], change)
        gram = self._gram[:n, :n] / (self._gram[row, row] or 1)
        weights = np.linalg.solve(gram + _RIDGE * max(gram.max(), 1) * np.eye(n), np.ones(n))
        self._start = result.copy()
        if np.abs(weights).max() < _LARGEST_WEIGHT * weights.sum():
            self._start = np.einsum("j,ji", weights / weights.sum(), self._results[:n])
        return self._start
