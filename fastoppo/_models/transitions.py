"""Transition probabilities as compiled code holds them: checked, averaged over and drawn from."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._support import checks, memory
from .._support.stored import stored
from .._support.types import Booleans, Floats, Integers
from ..kernels._jit import compiled
from ..kernels._vectors import prefetch
from . import matrices
from .rewards import layer

_ROUNDING = 1e-13
# Rows are mostly read in order, so entries are fetched this many early.
_LOOK_AHEAD = np.uint64(256)


@stored("transitions")
class Transitions(NamedTuple):
    """Compressed rows of distributions. Unsigned indices spare Numba's test for negative ones."""

    starts: Integers  # (1 or H, rows + 1) uint64; the row of a pair is x·A + a
    successors: Integers  # uint32
    probabilities: Floats

    def matrix(self, index: int, n_states: int) -> sp.csr_array:
        """One layer, as a read-only view."""
        starts = self.starts[index].view(np.int64)
        entries = slice(starts[0], starts[-1])
        narrow = np.int32 if starts[-1] - starts[0] < 2**31 else np.int64
        parts = (
            memory.read_only(self.probabilities[entries]),
            memory.read_only(self.successors[entries].view(np.int32)),
            (starts - starts[0]).astype(narrow),
        )
        return sp.csr_array(parts, shape=(len(starts) - 1, n_states))


def stack(layers: list[sp.csr_array]) -> Transitions:
    """Take over float64 matrices that nobody else holds."""
    starts = np.array([matrix.indptr for matrix in layers], np.int64)
    starts[1:] += np.cumsum(starts[:-1, -1])[:, None]
    successors, probabilities = layers[0].indices, layers[0].data
    if len(layers) > 1:
        successors = np.concatenate([matrix.indices for matrix in layers])
        probabilities = np.concatenate([matrix.data for matrix in layers])
    successors = successors.astype(np.int32, copy=False).view(np.uint32)
    return Transitions(starts.view(np.uint64), successors, probabilities)


def make_stochastic(name: str, matrix: sp.csr_array, available: Booleans | None) -> None:
    """Check a fresh matrix, and in place make it float64 with rows that sum to 1 or are masked."""
    if available is not None:
        matrix.data[np.repeat(~available.ravel(), np.diff(matrix.indptr))] = 0
    matrices.check_finite(name, matrix)
    matrices.refuse_entries(name, matrix, matrix.data < 0, "a negative probability")
    matrix.eliminate_zeros()
    given, matrix.data = matrix.dtype, matrix.data.astype(np.float64, copy=False)
    sums = matrix @ np.ones(matrix.shape[1])
    if available is not None:
        sums[~available.ravel()] = 1
    if sums.min() >= 1 - _ROUNDING and sums.max() <= 1 + _ROUNDING:
        return
    lengths = np.diff(matrix.indptr)
    wrong = np.abs(sums - 1) > checks.sum_tolerance(given, lengths)
    if wrong.any():
        _, words = checks.place(wrong.reshape(matrices.sizes(matrix)), checks.TABLE_AXES)
        raise ValueError(f"{name}: {words} sums to {sums[np.argmax(wrong)]:.10g}, not 1")
    matrix.data /= np.repeat(sums, lengths)


def read_start(initial: object, n_states: int) -> Transitions:
    """A start state or distribution, as a single row."""
    array = checks.numeric("initial", initial)
    if array.ndim == 0:
        states, weights = (
            np.array([checks.integer("initial", initial, 0, n_states - 1)]),
            np.ones(1),
        )
    else:
        checks.shape("initial", array, (n_states,))
        distribution = checks.distributions("initial", array, ["state"])
        states = np.flatnonzero(distribution)
        weights = distribution[states] / distribution.sum()
    return Transitions(np.array([[0, len(states)]], np.uint64), states.astype(np.uint32), weights)


@compiled
def expect(transitions: Transitions, step: int, row: int, values: Floats) -> float:
    """Σ P(x' | row)·values[x']."""
    starts = transitions.starts[layer(transitions.starts, step)]
    first, mean = starts[np.uint64(row)], 0.0
    prefetch(transitions.probabilities, first + _LOOK_AHEAD)
    prefetch(transitions.successors, first + _LOOK_AHEAD)
    for i in range(first, starts[np.uint64(row + 1)]):
        mean += transitions.probabilities[i] * values[transitions.successors[i]]
    return mean


@compiled
def draw(transitions: Transitions, step: int, row: int, uniform: float) -> int:
    """The successor at quantile `uniform` of a row."""
    starts = transitions.starts[layer(transitions.starts, step)]
    last = np.int64(starts[row + 1]) - 1
    for i in range(np.int64(starts[row]), last):
        uniform -= transitions.probabilities[i]
        if uniform < 0:
            return int(np.int64(transitions.successors[i]))
    return int(np.int64(transitions.successors[last]))
