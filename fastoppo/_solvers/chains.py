"""The Markov chain of one policy, without a horizon: its values, and where it spends its time."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.dynamics import Dynamics
from .._support.types import Booleans, Floats, Integers

_RESIDUAL = 1e-13  # of a linear system, relative to its solution and its right side
_KRYLOV_STEPS = 500
_PIN_STEPS = 100


def solve_linear(
    moves: Any, right: Floats, guess: Floats | None = None, slack: float = 0
) -> Floats:
    """The x with x = right + moves·x, to a residual of `slack` or of rounding at each state.

    BiCGSTAB is quick where a chain mixes fast, and a sparse LU where it does not.
    """
    from scipy.sparse import linalg  # imported here to keep start-up quick

    def allowed(x: Floats) -> float:
        return max(slack, _RESIDUAL * (np.abs(x).max(initial=0) + np.abs(right).max(initial=0)))

    def fits(x: Floats) -> bool:
        return bool(np.abs(right + moves @ x - x).max(initial=0) <= allowed(x) < np.inf)

    x = right.copy() if guess is None else guess
    if fits(x):
        return x
    matrix = sp.csr_array(sp.eye_array(len(right)) - moves)
    for _ in range(3 if len(right) > _KRYLOV_STEPS else 0):  # a restart corrects drifting residuals
        with np.errstate(all="ignore"):
            x, failed = linalg.bicgstab(
                matrix, right, x, rtol=_RESIDUAL, atol=allowed(x), maxiter=_KRYLOV_STEPS
            )
        if fits(x):
            return x
        if failed > 0 or not np.isfinite(x).all():
            break
    return linalg.splu(sp.csc_array(matrix)).solve(right)


class Chain:
    def __init__(self, moves: sp.csr_array) -> None:
        self.moves = moves

    @classmethod
    def of(cls, dynamics: Dynamics, policy: Floats) -> "Chain":
        """From (S, A) probabilities."""
        pairs = np.flatnonzero(policy)
        entries = policy.ravel()[pairs], (pairs // policy.shape[1], np.arange(len(pairs)))
        return cls(sp.csr_array(entries, shape=(len(policy), len(pairs))) @ dynamics.rows(pairs))

    @cached_property
    def classes(self) -> Integers:
        """The number of each state's closed class, or −1 at a transient state."""
        from scipy.sparse.csgraph import connected_components

        self.moves.sum_duplicates()
        count, parts = connected_components(self.moves, connection="strong")
        sources = np.repeat(parts, np.diff(self.moves.indptr))
        closed = np.bincount(sources[sources != parts[self.moves.indices]], minlength=count) == 0
        return np.where(closed, closed.cumsum() - 1, -1)[parts]

    def reached(self, start: Floats) -> Booleans:
        from scipy.sparse.csgraph import dijkstra

        sources = np.flatnonzero(start)
        return dijkstra(self.moves, indices=sources, unweighted=True, min_only=True) < np.inf

    def discounted_visits(self, start: Floats, discount: float) -> Floats:
        return solve_linear(discount * self.moves.T, start).clip(0)

    def transient_visits(self, start: Floats) -> Floats:
        """The expected visits to each state before a closed class is entered."""
        transient = self.classes < 0
        return solve_linear(self._from(transient).T, start * transient).clip(0) * transient

    def shares(self, start: Floats) -> Floats:
        """The long-run share of the steps at each state."""
        entries = start + self.transient_visits(start) @ self.moves
        return self._stationary * self._by_class(entries)

    def gain_and_bias(self, rewards: Floats) -> tuple[Floats, Floats]:
        """g = P·g and g + h = r + P·h, where h has the long-run mean 0 (Puterman, section 8.2)."""
        free, gain = ~self._pins, self._long_run_mean(rewards)
        bias = solve_linear(self._from(free), (rewards - gain) * free)
        return gain, bias - self._long_run_mean(bias)

    def _long_run_mean(self, values: Floats) -> Floats:
        means = self._by_class(self._stationary * values)
        if not self.classes.max():
            return np.full(len(means), means[self.classes.argmax()])
        return solve_linear(self._from(self.classes < 0), means)

    def _from(self, states: Booleans) -> sp.csr_array:
        """The moves, with the rows of all other states empty."""
        return sp.csr_array(sp.diags_array(states * 1.0) @ self.moves)

    def _by_class(self, values: Floats) -> Floats:
        """At each state the sum over its closed class, or 0 if it is transient."""
        return np.append(np.bincount(self.classes + 1, values)[1:], 0)[self.classes]

    @cached_property
    def _pins(self) -> Booleans:
        """A state of each closed class. The likelier it is, the better the systems' condition."""
        mass, backward = (self.classes >= 0) * 1.0, self.moves.T
        for _ in range(_PIN_STEPS):
            mass = (mass + backward @ mass) / 2
        order = np.lexsort([-mass, self.classes])
        pins = np.zeros(len(mass), bool)
        pins[order[np.diff(self.classes[order], prepend=-1) > 0]] = True
        return pins

    @cached_property
    def _stationary(self) -> Floats:
        """Each closed class's distribution: the visits between two returns to its pin, scaled."""
        recurrent = self.classes >= 0
        onward = self._from(recurrent & ~self._pins).T
        visits = solve_linear(onward, self._pins @ self.moves).clip(0) * recurrent
        return visits / np.where(recurrent, self._by_class(visits), 1)
