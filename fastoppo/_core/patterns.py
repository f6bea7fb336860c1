"""Known dynamics: for each pair and event, a successor and a reward."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._native.row_index import RowIndex
from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Booleans, Floats, Integers

NO_LAW = -1
BASE, OFFSETS, PAYOFFS, LAW = range(4)
_FEWEST_REPEATS = 16  # among a sample of rows, for a search for equal ones to pay
BLOCK = 1 << 17  # outcomes that are handled at once: few enough to stay in the cache


class Patterns(NamedTuple):
    """Event e takes a pair to the state `base + successors[offsets, e]`, and pays
    `rewards[payoffs, e]`. In a regular model few such rows differ, and each is kept once."""

    pairs: Integers  # (S·A, 4) int32: base, offsets, payoffs, and law or NO_LAW
    successors: Integers  # (rows, E) int32
    rewards: Floats  # (rows, E)
    probabilities: Floats | None = None  # (laws, E), where the probabilities are known

    @property
    def layers(self) -> int:
        return 1

    @property
    def size(self) -> int:
        """How many outcomes there are."""
        return len(self.pairs) * self.rewards.shape[1]

    def available(self) -> Booleans:
        return self.pairs[:, LAW] != NO_LAW

    def outcome_counts(self) -> Integers:
        """At most how many outcomes each pair has."""
        return np.broadcast_to(self.rewards.shape[1], len(self.pairs))

    def blocks(self) -> Iterator[tuple[slice, Integers]]:
        step = max(BLOCK // self.rewards.shape[1], 1)
        for first in range(0, len(self.pairs), step):
            yield slice(first, first + step), self.pairs[first : first + step]

    def next_states(self, pairs: Integers) -> Integers:
        return pairs[..., BASE, None] + self.successors[pairs[..., OFFSETS]]

    def means(self, rows: Floats) -> Floats:
        """Each pair's mean of `rewards`, or of a metric that is laid out like them."""
        assert self.probabilities is not None
        means, n_laws = np.empty(len(self.pairs)), len(self.probabilities)
        if n_laws * len(rows) <= len(means):
            table = np.einsum("re,le->rl", rows, self.probabilities)
            means = table[self.pairs[:, PAYOFFS], self.pairs[:, LAW]]
        else:
            for part, pairs in self.blocks():
                probabilities = self.probabilities[pairs[:, LAW]]
                means[part] = np.einsum("pe,pe->p", rows[pairs[:, PAYOFFS]], probabilities)
        return means.clip(rows.min(), rows.max(), out=means)

    def matrix(self, h: int, n_states: int) -> sp.csr_array:
        """The (S·A, S) kernel, which nothing but a user's request needs."""
        assert self.probabilities is not None
        memory.require(3 * self.size, "The sparse matrix", "`solve` and agents need none.")
        parts = []
        for _, pairs in self.blocks():
            probabilities = self.probabilities[pairs[:, LAW]] * (pairs[:, LAW, None] != NO_LAW)
            starts = np.arange(0, probabilities.size + 1, probabilities.shape[1], dtype=np.int32)
            rows = probabilities.ravel(), self.next_states(pairs).ravel(), starts
            part = sp.csr_array(rows, shape=(len(pairs), n_states))
            part.sum_duplicates()
            part.eliminate_zeros()
            parts.append(part)
        return sp.csr_array(sp.vstack(parts, format="csr"))

    @classmethod
    def of_arrays(
        cls, successors: Integers, payoffs: list[Floats], laws: Integers
    ) -> tuple["Patterns", list[Floats]]:
        """From (S, A, E) successors, rewards and metrics, and (S, A) laws. Also the metrics.

        An unavailable pair borrows the outcomes of another, so that all its indices are valid.
        """
        allowed = laws != NO_LAW

        def rows(array: Any, states: Any) -> Any:
            found, chosen = array[states].reshape(-1, array.shape[2]), allowed[states].ravel()
            return found if chosen.all() else found[chosen]

        def offsets_at(states: Any) -> Integers:
            found = rows(successors, states).astype(np.int32, order="C")
            found -= found[:, :1].copy()
            return found

        def payoffs_at(states: Any) -> Floats:
            return np.hstack([rows(table, states) for table in payoffs], dtype=np.float64)

        pairs = np.empty((np.count_nonzero(allowed), 4), np.int32)
        pairs[:, BASE] = successors[..., 0][allowed]
        pairs[:, OFFSETS], offsets = _distinct(offsets_at, successors.shape)
        pairs[:, PAYOFFS], paid = _distinct(payoffs_at, successors.shape)
        if not allowed.all():
            pairs = pairs[(allowed.cumsum() - 1).clip(0)]
        pairs[:, LAW] = laws.ravel()
        rewards, *metrics = map(np.ascontiguousarray, np.hsplit(paid, len(payoffs)))
        return cls(pairs, offsets, rewards), metrics

    @classmethod
    def restore(cls, state: State, n_pairs: int, n_states: int, n_laws: int) -> "Patterns":
        rewards = stored.floats(state, "rewards", None, None)
        n_events = checks.integer("events", rewards.shape[1])
        offsets = stored.integers(state, "successors", None, n_events, low=-n_states, high=n_states)
        pairs = stored.integers(state, "pairs", n_pairs, 4, low=NO_LAW, high=2**31 - 1)
        limits = n_states, len(offsets), len(rewards), n_laws
        if pairs[:, :LAW].min() < 0 or (pairs.max(axis=0) >= limits).any():
            raise ValueError("pairs: it has an index that is out of range")
        for extreme in offsets.min(axis=1), offsets.max(axis=1):
            reached = extreme[pairs[:, OFFSETS]].astype(np.int64) + pairs[:, BASE]
            checks.indices("successors", reached, n_states)
        probabilities = None
        if state["probabilities"] is not None:
            probabilities = stored.floats(state, "probabilities", n_laws, n_events)
            stored.check_sums("probabilities", probabilities.sum(axis=1), probabilities)
        pairs, offsets = (np.require(array, np.int32, ["C", "A"]) for array in (pairs, offsets))
        return cls(pairs, offsets, rewards, probabilities)


def _distinct(rows_at: Callable[[Any], Any], shape: tuple[int, ...]) -> tuple[Integers, Any]:
    """A number for each row of all states, and the rows by number. Equal rows are merged if a
    sample has some. It has about 100 repeats if a quarter of the states are distinct."""
    n_states, step = shape[0], max(BLOCK // math.prod(shape[1:]), 1)
    size = min(8 * math.isqrt(n_states), n_states)
    sample = rows_at(np.random.default_rng(0).choice(n_states, size, replace=False))
    index = RowIndex(sample.shape[1], sample.dtype)
    repeats = len(index.numbers(sample)) - index.size
    if step < n_states and repeats < _FEWEST_REPEATS:
        memory.require(math.prod(shape[:2]) * sample[0].nbytes / 8, "The outcomes")
        return np.arange(len(rows := rows_at(slice(None)))), rows
    index = RowIndex(sample.shape[1], sample.dtype)  # without the sample, so that rows are in order
    parts = (slice(first, first + step) for first in range(0, n_states, step))
    return np.concatenate([index.numbers(rows_at(part)) for part in parts]), index.rows.copy()


class Builder:
    """Collects the outcomes of pairs, a block at a time."""

    def __init__(self, n_events: int, metrics: list[str]) -> None:
        self._metrics = metrics
        self._offsets = RowIndex(n_events, np.int32)
        self._payoffs = RowIndex(n_events * (1 + len(metrics)), np.float64)
        self._pairs = np.zeros((0, 4), np.int32)

    def payoffs(self, rewards: Floats) -> Integers:
        """A number for each row of E rewards, followed by E of each metric."""
        return self._payoffs.numbers(rewards)

    def allocate(self, n_pairs: int) -> None:
        memory.require(3 * n_pairs, f"The outcomes of {n_pairs:,} pairs")
        self._pairs = np.zeros((n_pairs, 4), np.int32)
        self._pairs[:, LAW] = NO_LAW

    def add(self, pairs: Integers, successors: Integers, payoffs: Integers, laws: Integers) -> None:
        offsets = self._offsets.numbers(successors - successors[:, :1])
        self._pairs[pairs] = np.column_stack([successors[:, 0], offsets, payoffs, laws])

    def finish(self) -> tuple[Patterns, dict[str, Floats]]:
        """An unavailable pair borrows the outcomes of another, so that all its indices are
        valid."""
        unavailable = self._pairs[:, LAW] == NO_LAW
        self._pairs[unavailable, :LAW] = self._pairs[np.argmin(unavailable), :LAW]
        rewards, *metrics = map(np.copy, np.hsplit(self._payoffs.rows, 1 + len(self._metrics)))
        patterns = Patterns(self._pairs, self._offsets.rows.copy(), np.ascontiguousarray(rewards))
        return patterns, dict(zip(self._metrics, map(np.ascontiguousarray, metrics), strict=True))
