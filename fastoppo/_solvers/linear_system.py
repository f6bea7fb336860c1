"""The linear systems of a chain that is sure to leave some states, solved with an error bound."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support.types import Booleans, Floats
from .elimination import LEAK, Elimination

EPSILON = float(np.finfo(float).eps)
_RESIDUAL = 1e-13  # of an iterative solution, relative to its size and to the right side's
_ACCEPTED = 1e-6  # relative error bound of such a solution
_KRYLOV_STEPS = 500  # at most; also the number of states from which iteration is tried first


class LinearSystem:
    """x = b + γ·P·x on the given states, with x = 0 at all others.

    BiCGSTAB is quick where a chain mixes fast. Its error is at most its residual times the expected
    number of steps. Where that is too much, the system is solved by elimination.
    """

    def __init__(self, moves: sp.csr_array, states: Booleans, discount: float = 1.0) -> None:
        self._states, rows = states, moves if states.all() else moves[np.flatnonzero(states)]
        self._exits = (1 - discount) + discount * (rows @ (~states * 1.0))
        inner = rows if states.all() else rows[:, np.flatnonzero(states)]
        self._moves = sp.csr_array(inner if discount == 1 else discount * inner)
        self._discount, self._eliminated = discount, False

    def values(
        self, right: Floats, tolerance: float = 0, guess: Floats | None = None, steps: float = 0
    ) -> tuple[Floats, Floats]:
        """x, and a bound on its error at each state. `steps` bounds the expected steps, if
        known."""
        b, result = right[self._states], np.zeros((2, len(right)))
        if steps := self._iterates() and (steps or self._steps):
            x = b if guess is None else guess[self._states]
            x, residual = _iterate(self._moves, b, x, tolerance / (2 * steps))
            size = np.abs(x).max()
            if (error := steps * (residual.max() + 4 * EPSILON * size)) <= max(
                tolerance, _ACCEPTED * size
            ):
                result[0, self._states], result[1, self._states] = x, error
                return result[0], result[1]
        factors, order, places = self._factors
        result[0, self._states] = factors.solve(b[order])[places]
        result[1, self._states] = self.rounding * factors.solve(np.abs(b[order]))[places]
        return result[0], result[1]

    def visits(self, start: Floats) -> Floats:
        """The expected visits to each state: x = start + γ·x·P."""
        b, result = start[self._states], np.zeros(len(start))
        if self._iterates() and self._steps:
            x, residual = _iterate(self._moves.T, b, b, 0)
            if self._steps * residual.sum() <= _ACCEPTED * x.sum():
                result[self._states] = x.clip(0)
                return result
        factors, order, places = self._factors
        result[self._states] = factors.solve_transposed(b[order])[places]
        return result

    @property
    def rounding(self) -> float:
        """The relative error of elimination."""
        return 8 * EPSILON * (len(self._exits) + 1)

    @property
    def is_eliminated(self) -> bool:
        return self._eliminated

    def trapped(self) -> Booleans:
        """States whose probability of leaving is too small for floating point."""
        found = np.zeros(len(self._states), bool)
        if self._eliminated:
            factors, _, places = self._factors
            found[self._states] = factors.solve(np.full(len(places), LEAK))[places] > EPSILON
        return found

    def _iterates(self) -> bool:
        return len(self._exits) > _KRYLOV_STEPS and not self._eliminated

    @cached_property
    def _steps(self) -> float:
        """A bound on the expected steps before the chain leaves, or 0 if iteration finds none."""
        if self._discount < 1:
            return 1 / (1 - self._discount)
        ones = np.ones(len(self._exits))
        steps, residual = _iterate(self._moves, ones, ones, 0.25)
        return 2 * float(steps.max()) if residual.max() + 4 * EPSILON * steps.max() <= 0.5 else 0

    @cached_property
    def _factors(self) -> tuple[Any, Any, Any]:
        """The factors, the order of the states in them, and each state's place in that order."""
        places = _fill_reducing_places(self._moves)
        order, self._eliminated = np.argsort(places), True
        return (
            Elimination(sp.csr_array(self._moves[order][:, order]), self._exits[order]),
            order,
            places,
        )


def _iterate(moves: Any, right: Floats, x: Floats, slack: float) -> tuple[Floats, Floats]:
    """An x with x ≈ right + moves·x, to `slack` or to rounding, and its absolute residuals."""
    from scipy.sparse import linalg  # imported here to keep start-up quick

    matrix = None
    with np.errstate(all="ignore"):
        for restart in range(4):  # which corrects residuals that have drifted
            residual = np.abs(right + moves @ x - x)
            allowed = max(slack, _RESIDUAL * (np.abs(x).max() + np.abs(right).max()))
            if restart == 3 or not residual.max() > allowed:
                break
            matrix = sp.csr_array(sp.eye_array(len(x)) - moves) if matrix is None else matrix
            x, failed = linalg.bicgstab(
                matrix, right, x0=x, rtol=_RESIDUAL, atol=allowed, maxiter=_KRYLOV_STEPS
            )
            if failed > 0:
                return x, np.abs(right + moves @ x - x)
    return x, residual


def _fill_reducing_places(moves: sp.csr_array) -> Any:
    """SciPy offers its minimum-degree ordering only with a factorisation, so this makes one that
    drops all entries, of a matrix with the same pattern."""
    from scipy.sparse import linalg

    if (n := moves.shape[0]) < 64:
        return np.arange(n)
    pattern = sp.csc_array(sp.eye_array(n) * 2 - moves / max(moves.sum(axis=0).max(), 1))
    return linalg.spilu(pattern, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A").perm_c
