"""Transition probabilities as compiled code holds them."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Booleans, Floats, Integers


class Transitions(NamedTuple):
    """Compressed rows of distributions. A row repeats a successor that has several rewards."""

    starts: Integers  # (1 or H, rows + 1) int64; the row of a pair is x·A + a
    successors: Integers  # int32
    probabilities: Floats
    rewards: Floats | None = None  # of each entry, if outcomes of a pair pay differently

    @property
    def layers(self) -> int:
        return len(self.starts)

    @property
    def size(self) -> int:
        """How many outcomes there are."""
        return len(self.successors)

    def outcome_counts(self) -> Integers:
        """How many outcomes each pair has at the first step."""
        return np.diff(self.starts[0])

    @classmethod
    def stack(cls, layers: list[sp.csr_array], rewards: list[Floats] | None) -> "Transitions":
        """Take over float64 matrices that nobody else holds."""
        starts = np.array([matrix.indptr for matrix in layers], np.int64)
        starts[1:] += np.cumsum(starts[:-1, -1])[:, None]
        successors, probabilities = layers[0].indices, layers[0].data
        if len(layers) > 1:
            successors = np.concatenate([matrix.indices for matrix in layers])
            probabilities = np.concatenate([matrix.data for matrix in layers])
        paid = None if rewards is None else np.concatenate(rewards)
        return cls(starts, successors.astype(np.int32, copy=False), probabilities, paid)

    @classmethod
    def start(cls, initial: object, n_states: int, normalize: bool) -> "Transitions":
        """A start state or distribution, as a single row."""
        array = checks.numeric("initial", initial)
        if array.ndim == 0:
            states = np.array([checks.integer("initial", initial, 0, n_states - 1)])
            weights = np.ones(1)
        else:
            checks.shape("initial", array, (n_states,))
            distribution = checks.distributions("initial", array, ["state"], normalize)
            states = np.flatnonzero(distribution)
            weights = distribution[states] / distribution.sum()
        return cls(np.array([[0, len(states)]], np.int64), states.astype(np.int32), weights)

    @classmethod
    def restore(
        cls, state: State, available: Booleans, n_states: int, horizon: int
    ) -> "Transitions":
        """`available` marks the rows that must be distributions."""
        successors = stored.integers(state, "successors", None, high=n_states - 1)
        entries, layers = len(successors), state["starts"].shape[0]
        if not entries or layers not in (1, horizon):
            raise ValueError(f"starts: {layers} layers with {entries} entries are no transitions")
        moves = cls(
            stored.row_starts(state, "starts", entries, layers, available.size + 1),
            np.require(successors, np.int32, ["C", "A"]),
            stored.floats(state, "probabilities", entries, low=0),
            None if state["rewards"] is None else stored.floats(state, "rewards", entries),
        )
        for h in range(layers):
            sums = moves.matrix(h, n_states) @ np.ones(n_states)
            stored.check_sums("probabilities", sums[available.ravel()], moves.probabilities)
        return moves

    def entries(self, h: int) -> slice:
        starts = self.starts[min(h, len(self.starts) - 1)]
        return slice(starts[0], starts[-1])

    def matrix(self, h: int, n_states: int) -> sp.csr_array:
        """One step's, read-only. A view, unless repeated successors have to be added up."""
        starts, entries = self.starts[min(h, len(self.starts) - 1)], self.entries(h)
        narrow = np.int32 if starts[-1] - starts[0] < 2**31 else np.int64
        parts = self.probabilities[entries], self.successors[entries], starts - starts[0]
        shape = len(starts) - 1, n_states
        matrix = sp.csr_array((*parts[:2], parts[2].astype(narrow)), shape=shape)
        if self.rewards is not None and not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        matrix.data, matrix.indices = map(memory.read_only, (matrix.data, matrix.indices))
        return matrix
