"""The one path from a model as it is written to clean transitions, mean rewards and a mask.

Arrays, tables, files and functions all come through `read`, and so follow the same rules.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._support import checks
from .._support.types import Booleans, Floats, Horizon, Integers
from . import matrices, units
from .rewards import read as read_rewards
from .spec import clean_mask
from .transitions import Transitions

_ROUNDING = 1e-13


class Outcomes(NamedTuple):
    """A model as a list: each pair x·A + a leads to a successor with a probability and a reward."""

    pairs: Integers
    successors: Integers
    probabilities: Floats
    rewards: Floats
    sizes: tuple[int, int]
    # Says where a pair stands in the source, for an error.
    locate: Callable[[int, int], str] | None = None
    steps: Integers | None = None  # of each outcome, if they differ between steps
    metrics: Mapping[str, Floats] = {}  # of the first outcomes; any later ones have 0

    def means(self, values: Floats) -> Floats:
        """The (S, A) or (H, S, A) means of a metric."""
        size, listed = math.prod(self.sizes), self.probabilities[: len(values)]
        steps = () if self.steps is None else (self.steps.max() + 1,)
        keys = self.pairs if self.steps is None else self.pairs + self.steps * size
        mass = np.bincount(keys, self.probabilities, size * math.prod(steps))
        sums = np.bincount(keys[: len(values)], listed * values, len(mass))
        return (sums / np.where(mass, mass, 1)).reshape(*steps, *self.sizes)

    def at(self, h: int) -> "Outcomes":
        chosen = self.steps == h
        return self._replace(**{key: getattr(self, key)[chosen] for key in self._fields[:4]})

    def merged(self) -> tuple[sp.csr_array, Floats]:
        """The matrix, and the reward of each entry. Outcomes that differ in nothing add up."""
        keys = self.pairs.astype(np.int64) * self.sizes[0] + self.successors
        order = matrices.stable_order(keys)
        keys, rewards = keys[order], self.rewards[order]
        probabilities, pairs = self.probabilities[order].astype(np.float64), self.pairs[order]
        successors, is_repeat = self.successors[order], np.zeros(len(keys), bool)
        is_repeat[1:] = (keys[1:] == keys[:-1]) & (rewards[1:] == rewards[:-1])
        if is_repeat.any():
            firsts = np.flatnonzero(~is_repeat)
            probabilities = np.add.reduceat(probabilities, firsts)
            pairs, successors, rewards = pairs[firsts], successors[firsts], rewards[firsts]
        starts = np.append(0, np.bincount(pairs, minlength=np.prod(self.sizes)).cumsum())
        shape = len(starts) - 1, self.sizes[0]
        return sp.csr_array((probabilities, successors.astype(np.int32), starts), shape), rewards


class CleanModel(NamedTuple):
    transitions: Transitions
    stationary: bool
    rewards: Any  # the means, (S, A) or (H, S, A); anything may stand at unavailable actions
    available: Booleans | None


class _Draft:
    """A model while it is being cleaned. `paid` has each layer's rewards on transitions, if any."""

    def __init__(self, transitions: Any, rewards: Any, horizon: Horizon, costs: bool) -> None:
        self.table: Any = None
        self.paid: list[Floats] | None = None
        self.locate = transitions.locate if isinstance(transitions, Outcomes) else None
        if isinstance(transitions, Outcomes):
            self.stepwise = transitions.steps is not None
            steps = range(1 if transitions.steps is None else transitions.steps.max() + 1)
            parts = [(transitions.at(h) if self.stepwise else transitions).merged() for h in steps]
            self.layers, self.paid = [matrix for matrix, _ in parts], [paid for _, paid in parts]
        else:
            self.layers, self.stepwise = matrices.read_layers("transitions", transitions)
        if self.stepwise and len(self.layers) != horizon:
            found = len(self.layers)
            raise ValueError(f"transitions: got {found} steps, but the horizon is {horizon}")
        self.sizes = matrices.sizes(self.layers[0])
        if self.paid is None:
            self._read_rewards(rewards, horizon, costs)
        self.table = units.to_rewards(self.table, costs)
        self.paid = self.paid and [units.to_rewards(paid, costs) for paid in self.paid]

    def _read_rewards(self, rewards: Any, horizon: Horizon, costs: bool) -> None:
        worst = units.to_rewards(-math.inf, costs)
        tables = read_rewards("rewards", rewards, self.sizes, horizon, masked=worst)
        if not isinstance(tables, list):
            self.table = tables
            return
        self.layers += [self.layers[0].copy() for _ in range(len(tables) - len(self.layers))]
        self.paid = [
            matrices.look_up(tables[h % len(tables)], matrix)
            for h, matrix in enumerate(self.layers)
        ]

    def name(self, h: int) -> str:
        return f"transitions: step {h}" if self.stepwise else "transitions"

    def drop(self, pairs: Booleans | None) -> None:
        """Remove the entries of these pairs, and all that cannot happen."""
        for h, matrix in enumerate(self.layers):
            if pairs is not None:
                matrix.data[np.repeat(pairs.ravel(), np.diff(matrix.indptr))] = 0
            if matrix.data.all():
                continue
            if self.paid:
                self.paid[h] = self.paid[h][matrix.data != 0]
            matrix.eliminate_zeros()

    def empty(self) -> Booleans:
        """(layers, S, A): the rows of zeros."""
        return np.array([np.diff(m.indptr) == 0 for m in self.layers]).reshape(-1, *self.sizes)

    def forbidden(self) -> Booleans:
        """(layers, S, A): the pairs that can pay −inf."""
        if self.paid is None:
            return (self.table == -np.inf).reshape(-1, *self.sizes)
        marks = np.zeros((len(self.layers), self.layers[0].shape[0]), bool)
        for mark, matrix, paid in zip(marks, self.layers, self.paid, strict=True):
            mark[np.searchsorted(matrix.indptr, np.flatnonzero(paid == -np.inf), "right") - 1] = (
                True
            )
        return marks.reshape(-1, *self.sizes)

    def absorb(self, states: Booleans) -> None:
        """Let each action of these states, whose rows are empty, stay there and pay nothing."""
        if self.table is not None and self.table[..., states, :].any():
            state = np.flatnonzero(states & self.table.reshape(-1, *self.sizes).any((0, 2)))[0]
            raise ValueError(
                f"transitions: every row of state {state} sums to 0, yet it has a reward; lead it "
                "to itself if it pays for ever, or else to a state that pays nothing"
            )
        pairs = np.repeat(states, self.sizes[1])
        stay = np.flatnonzero(pairs) // self.sizes[1]
        for h, matrix in enumerate(self.layers):
            at, starts = matrix.indptr[:-1][pairs], matrix.indptr + np.append(0, pairs.cumsum())
            parts = np.insert(matrix.data, at, 1), np.insert(matrix.indices, at, stay), starts
            self.layers[h] = sp.csr_array(parts, shape=matrix.shape)
            if self.paid:
                self.paid[h] = np.insert(self.paid[h], at, 0)

    def normalise(self, h: int, available: Booleans, rescale: bool) -> None:
        matrix = self.layers[h]
        sums = np.where(available.ravel(), matrix @ np.ones(matrix.shape[1]), 1)
        if sums.min() >= 1 - _ROUNDING and sums.max() <= 1 + _ROUNDING:
            return
        lengths = np.diff(matrix.indptr)
        wrong = sums == 0 if rescale else np.abs(sums - 1) > checks.sum_tolerance(lengths)
        if wrong.any():
            pair, words = checks.place(wrong.reshape(self.sizes), checks.TABLE_AXES)
            place = self.locate(*pair) if self.locate else f"{self.name(h)}: {words} sums"
            total = sums[np.argmax(wrong)]
            raise ValueError(f"{place} to {total:.10g}, not 1{checks.rescaling_advice(total)}")
        matrix.data /= np.repeat(sums, lengths)

    def average(self) -> None:
        """Turn rewards on transitions into a table of means. Keep them only if they say more."""
        means, varied = [], False
        for matrix, paid in zip(self.layers, self.paid or (), strict=False):
            wrong = ~np.isfinite(paid)
            rewards = sp.csr_array((paid, matrix.indices, matrix.indptr), shape=matrix.shape)
            matrices.refuse_entries("rewards", rewards, wrong, "not a finite number")
            filled = np.diff(matrix.indptr) > 0
            firsts, mean = matrix.indptr[:-1][filled], np.zeros(len(filled))
            changes = np.append(False, paid[1:] != paid[:-1])
            changes[firsts], mean[filled] = False, paid[firsts]
            if changes.any():
                # A mean lies among the rewards that it averages, whatever rounding says.
                extremes = np.minimum.reduceat(paid, firsts), np.maximum.reduceat(paid, firsts)
                mean[filled], varied = (
                    np.add.reduceat(matrix.data * paid, firsts).clip(*extremes),
                    True,
                )
            means.append(mean.reshape(self.sizes))
        if means:
            self.table = np.array(means) if len(means) > 1 else means[0]
        self.paid = self.paid if varied else None


def read(
    transitions: Any, rewards: Any, horizon: Horizon, available: Any, normalize: bool, costs: bool
) -> CleanModel:
    """A row of zeros, or a reward that is −inf or masked, makes an action unavailable. A state with
    only rows of zeros is an end. With a mask, zeros where it allows the action are an error."""
    draft = _Draft(transitions, rewards, horizon, costs)
    mask = clean_mask(available, *draft.sizes)
    allowed = np.ones(draft.sizes, bool) if mask is None else mask.copy()
    draft.drop(None if mask is None else ~mask)
    empty, forbidden = draft.empty(), draft.forbidden()
    if available is None and (ends := np.asarray((empty & ~forbidden).all((0, 2)))).any():
        draft.absorb(ends)
        empty = draft.empty()
    unavailable = forbidden | empty if available is None else forbidden
    if (partly := allowed & unavailable.any(0) & ~unavailable.all(0)).any():
        (h, *_), words = checks.place(unavailable & partly, checks.TABLE_AXES)
        fault = "sums to 0" if empty[h % len(empty)][partly].any() else "pays -inf"
        raise ValueError(
            f"transitions and rewards: {words.replace(',', ':', 1)} {fault}, but an action is "
            "available at all steps or at none; give it a large penalty at some"
        )
    if unavailable.any():
        allowed &= ~unavailable[0]
        draft.drop(~allowed)
    mask = clean_mask(allowed, *draft.sizes) if unavailable.any() else mask
    for h, matrix in enumerate(draft.layers):
        matrices.check_probabilities(draft.name(h), matrix)
        draft.normalise(h, allowed, normalize)
    draft.average()
    moves = Transitions.stack(draft.layers, draft.paid)
    return CleanModel(moves, not draft.stepwise, draft.table, mask)
