"""The master program of column generation, by the revised simplex method in exact arithmetic.

It has only a row for each limit. But its numbers may differ by twenty orders of magnitude, which
the fixed tolerances of a floating-point solver would treat as zero.
"""

from fractions import Fraction
from typing import Any

import numpy as np


def exact(values: Any) -> Any:
    return np.array([Fraction(x) for x in values], object)


class Simplex:
    """Maximise Σ reward·x over x ≥ 0, with Σ totals·x ≤ bounds and the policies' x summing to 1.

    The first m variables are the slacks, and the next m are the excesses over the bounds. Until
    `relax` is called, the objective is instead the least sum of the excesses over their scales.
    """

    def __init__(self, bounds: Any, scales: Any, reward: float, totals: Any) -> None:
        """It starts from one policy."""
        self._m = m = len(bounds)
        self._right, identity = exact([*bounds, 1]), exact(np.eye(m + 1).ravel()).reshape(m + 1, -1)
        self._columns = [*identity[:m], *-identity[:m]]
        self._rewards = [Fraction(0)] * (2 * m)
        self._penalties = [*exact([0] * m), *-1 / exact(scales)]
        self._basis, self._inverse, self.feasible = [*range(m), 2 * m], identity.copy(), False
        self.add(reward, totals, True)
        self._pivot(2 * m, m)
        for row in np.flatnonzero(self._inverse @ self._right < 0).tolist():
            self._pivot(m + row, row)

    def add(self, reward: float, totals: Any, is_policy: bool) -> Fraction:
        """A column that is no policy is a ray. Returns what a unit of it would gain."""
        self._columns.append(exact([*totals, is_policy]))
        self._rewards.append(Fraction(reward))
        self._penalties.append(Fraction(0))
        return self._objective[-1] - self.prices @ self._columns[-1]

    @property
    def _objective(self) -> list[Fraction]:
        return self._rewards if self.feasible else self._penalties

    @property
    def prices(self) -> Any:
        """Of each limit, and then of the sum of the policies' weights."""
        return np.array([self._objective[j] for j in self._basis], object) @ self._inverse

    @property
    def value(self) -> Fraction:
        return self.prices @ self._right

    def solution(self) -> tuple[Any, Any]:
        """The excesses, and the weights of the columns that were added."""
        x = np.zeros(len(self._columns), object)
        x[self._basis] = self._inverse @ self._right
        return x[self._m : 2 * self._m], x[2 * self._m :]

    def optimise(self) -> bool:
        """Returns whether the objective is bounded. Bland's rule prevents cycling."""
        while True:
            prices, barred = self.prices, range(self._m, 2 * self._m if self.feasible else 0)
            candidates = (j for j in range(len(self._columns)) if j not in barred)
            gaining = (j for j in candidates if self._objective[j] > prices @ self._columns[j])
            if (entering := next(gaining, None)) is None:
                return True
            x, direction = self._inverse @ self._right, self._inverse @ self._columns[entering]
            ratios = [(x[i] / d, self._basis[i], i) for i, d in enumerate(direction) if d > 0]
            if not ratios:
                return False
            self._pivot(entering, min(ratios)[2])

    def relax(self) -> None:
        """Raise the bounds by the excesses that remain, and turn to the rewards."""
        self._right[: self._m] += self.solution()[0]
        for row, variable in enumerate(self._basis):
            if self._m <= variable < 2 * self._m:
                self._pivot(variable - self._m, row)
        self.feasible = True

    def _pivot(self, entering: int, row: int) -> None:
        direction = self._inverse @ self._columns[entering]
        pivot = self._inverse[row] / direction[row]
        self._inverse -= np.outer(direction, pivot)
        self._inverse[row], self._basis[row] = pivot, entering
