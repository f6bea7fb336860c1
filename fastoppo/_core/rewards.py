"""Checking reward tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support import checks
from .._support.types import Floats
from .aligning import aligned
from .spec import Spec


def clean_table(name: str, value: Any, spec: Spec) -> Floats:
    """A table of shape (1 or H, S, A) within the spec's range. It may be the caller's memory.

    Whatever stands at an unavailable action is ignored.
    """
    if (
        spec.available is not None
        and np.ma.isMaskedArray(value)
        and np.shape(value)[-2:] == spec.available.shape
    ):
        value = np.ma.where(spec.available, value, 0)
    table = checks.numeric(name, aligned(name, value, None, None))
    pairs = spec.n_states, spec.n_actions
    checks.shape(name, table, pairs, (spec._depth, *pairs))
    table = clean_values(name, table, spec, checks.TABLE_AXES, spec.available)
    return table.reshape(-1, *pairs)


def clean_values(
    name: str, values: NDArray[Any], spec: Spec, axes: Sequence[str], mask: Any = None
) -> Floats:
    """Float64 rewards within the spec's range. One that only rounding put outside is moved in."""
    low, high = spec.reward_range
    clean = checks.floats(name, values)
    if mask is not None:
        clean = np.where(mask, clean, low)
    if not clean.size or (low <= clean.min() and clean.max() <= high):
        return clean
    checks.finite(name, clean, axes)
    slack = float(np.finfo(values.dtype).eps) if values.dtype.kind == "f" else 0.0
    slack *= 4 * max(abs(low), abs(high))
    outside = (clean < low - slack) | (clean > high + slack)
    if outside.any():
        index, words = checks.place(outside, axes)
        raise checks.EntryError(
            f"{name}: {words} is {clean[index]:g}, outside the reward range ({low:g}, {high:g}); "
            "state a wider reward_range",
            index[-1],
        )
    return clean.clip(low, high)


def natural_range(rewards: Floats) -> tuple[float, float]:
    """(0, 1) where the rewards fit in that, else their own range."""
    low, high = float(rewards.min()), float(rewards.max())
    if low >= 0 and high <= 1:
        return 0.0, 1.0
    return (low, high) if low < high else (min(low, 0.0), max(high, 0.0))
