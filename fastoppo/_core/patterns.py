"""Known dynamics: for each pair and event, a successor and a reward."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._native.row_index import RowIndex
from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Booleans, Floats, Integers

NO_LAW = -1
BASE, OFFSETS, PAYOFFS, LAW = range(4)
BLOCK = 1 << 17  # outcomes that are handled at once: few enough to stay in the cache


class Patterns(NamedTuple):
    """Event e takes a pair to the state `base + successors[offsets, e]`, and pays
    `rewards[payoffs, e]`. In a regular model few such rows differ, and each is kept once."""

    pairs: (
        Integers  # (S·A, 4) int32: base, offsets, payoffs and law, which is NO_LAW if unavailable
    )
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
