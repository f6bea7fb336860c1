"""Anderson's acceleration (1965) of rounds of sweeps, for chains that mix slowly."""

import numpy as np

from .._support.types import Floats

_MEMORY = 16  # rounds
_RIDGE = 1e-12
_LARGEST_WEIGHT = 1e4  # weight in a mix, beyond which it only magnifies rounding


class Anderson:
    """The next round starts from the mix of the last few results whose changes most nearly cancel.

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
