"""The Markov chain of one policy, without a horizon: its values, and where it spends its time."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.dynamics import Dynamics
from .._support.types import Booleans, Floats, Integers
from .linear_system import EPSILON, LinearSystem

_PIN_STEPS = 100
_PIN_TRIALS = 4
_RARE_PIN = 1e3  # a pin is replaced if another state is visited this many times as often


class LongRun(NamedTuple):
    gain: Floats
    bias: Floats
    gain_error: Floats
    bias_error: Floats  # of the differences between states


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

        moves, sources = self.moves, np.flatnonzero(start)
        # This constructor narrows the indices to 32 bits, which older versions of SciPy need.
        graph = sp.csr_matrix((moves.data, moves.indices, moves.indptr), moves.shape)
        return dijkstra(graph, indices=sources, unweighted=True, min_only=True) < np.inf

    @cached_property
    def transient(self) -> LinearSystem:
        """The system of the states outside the closed classes."""
        return LinearSystem(self.moves, self.classes < 0)

    def discounted_visits(self, start: Floats, discount: float) -> Floats:
        return LinearSystem(self.moves, np.ones(len(start), bool), discount).visits(start)

    def transient_visits(self, start: Floats) -> Floats:
        """The expected visits to each state before a closed class is entered."""
        return self.transient.visits(start)

    def shares(self, start: Floats) -> Floats:
        """The long-run share of the steps at each state."""
        if not self.classes.max():
            return self._recurrence[0]
        entries = start + self.transient_visits(start) @ self.moves
        return self._recurrence[0] * self._by_class(entries)

    def long_run(self, rewards: Floats) -> LongRun:
        """g = P·g and g + h = r + P·h, where h is 0 at one state of each closed class (Puterman,
        section 8.2)."""
        stationary, pins, recurrent = self._recurrence
        gain, error = self.long_run_mean(rewards)
        scale = self._by_class(stationary * np.abs(rewards))
        system = recurrent if self.classes.min() >= 0 else LinearSystem(self.moves, ~pins)
        bias, bias_error = system.values(rewards - gain)
        if recurrent.is_eliminated:
            own = (4 * recurrent.rounding * scale).max()
        else:  # the gain is the long-run mean of r + P·h − h, whatever h is
            residuals = np.abs(rewards + self.moves @ bias - bias - gain) + 4 * EPSILON * abs(bias)
            own = residuals[self.classes >= 0].max()
        if system.is_eliminated:
            bias_error += system.values(error + own)[0]
        unresolved = recurrent.trapped().any() or (
            self.classes.max() and self.transient.trapped().any()
        )
        return LongRun(gain, bias, error + (np.ptp(rewards) if unresolved else own), bias_error)

    def long_run_mean(self, values: Floats) -> tuple[Floats, Floats]:
        """From each state, and the error that the transient states add."""
        means = self._by_class(self._recurrence[0] * values)
        if not np.ptp(closed := means[self.classes >= 0]):
            return np.full(len(means), closed[0]), np.zeros(len(means))
        entered, error = self.transient.values(self.moves @ means)
        return means + entered, error

    def _by_class(self, values: Floats) -> Floats:
        """At each state the sum over its closed class, or 0 if it is transient."""
        return np.append(np.bincount(self.classes + 1, values)[1:], 0)[self.classes]

    def _heaviest(self, mass: Floats) -> Booleans:
        """The state of each closed class that has the most mass."""
        order = np.lexsort([-mass, self.classes])
        pins = np.zeros(len(mass), bool)
        pins[order[np.diff(self.classes[order], prepend=-1) > 0]] = True
        return pins

    @cached_property
    def _recurrence(self) -> tuple[Floats, Booleans, LinearSystem]:
        """Each closed class's distribution, a likely state of each (its pin), and the system of its
        other states. The distribution is that of the visits between two returns to the pin."""
        closed, backward = self.classes >= 0, self.moves.T
        visits = closed.astype(float)
        for _ in range(_PIN_STEPS):
            visits = (visits + backward @ visits) / 2
        for _ in range(_PIN_TRIALS):
            pins = self._heaviest(visits)
            system = LinearSystem(self.moves, closed & ~pins)
            found = system.visits(pins @ self.moves) + pins
            trapped = system.trapped()
            visits = found + system.visits(trapped.astype(float)) if trapped.any() else found
            if visits.max() < _RARE_PIN:
                break
        return found / np.where(closed, self._by_class(found), 1), pins, system


def expected_changes(
    rows: sp.csr_array, states: Integers, values: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    """Σ P(x')·(v(x') − v(x)) for rows that start at these states, and a bound on its error.

    Differences keep the effect of a rare transition, which P·v − v would round away.
    """
    entries = np.repeat(np.arange(len(states)), np.diff(rows.indptr))
    here, there = states[entries], rows.indices
    change, noise = values[there] - values[here], errors + 4 * EPSILON * np.abs(values)
    uncertain = (noise[there] + noise[here]) * (change != 0)
    sums = [np.bincount(entries, rows.data * x, len(states)) for x in (change, uncertain)]
    return sums[0].astype(float), sums[1].astype(float)
