"""Turn what users pass into clean values, or raise an error that names the place."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .types import Floats, Integers

TABLE_AXES = ("step", "state", "action")
_NORMALIZE = "normalize=True (on the command line, --normalize)"


class EntryError(ValueError):
    """An entry is wrong. `index` is its place on the last axis, such as the step of an episode."""

    def __init__(self, message: str, index: int | None = None, episode: int = 0) -> None:
        super().__init__(message)
        self.index, self.episode = index, episode


def integer(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    """An integer from `low` to `high`, both included."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name}: expected an integer, got {value!r}")
    if not low <= value <= high:
        raise ValueError(f"{name}: {value} is out of range; it must be {_bounds(low, high)}")
    return int(value)


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number from `low` to `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}: expected a number, got {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name}: {number} is not a finite number")
    if not low <= number <= high:
        raise ValueError(f"{name}: {number:g} is out of range; it must be {_bounds(low, high)}")
    return number


def positive(name: str, value: object) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name}: {number:g} is out of range; it must be above 0")
    return number


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}: expected True or False, got {value!r}")
    return bool(value)


def instance(name: str, value: object, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name}: expected {wanted}, got {type(value).__name__}")


def function(name: str, value: object, arguments: str = "") -> None:
    if not callable(value):
        wanted = f"a function {arguments}".strip()
        raise TypeError(f"{name}: expected {wanted}, got {type(value).__name__}")


def numeric(name: str, value: object) -> NDArray[Any]:
    """A real array, in the dtype that it came in."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name}: some entries are masked; say what they are, with .filled(value)")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name}: its rows differ in length") from None
    if array.dtype.kind not in "biuf":
        found = array.dtype if array.ndim else type(value).__name__
        raise TypeError(f"{name}: expected an array of real numbers, got {found}")
    return array


def floats(name: str, value: object) -> Floats:
    """An aligned, C-contiguous float64 array, which may be the caller's own."""
    array = np.asarray(numeric(name, value), dtype=np.float64, order="C")
    return array if array.flags.aligned else array.copy()


def shape(name: str, array: Any, *allowed: tuple[int, ...]) -> None:
    if array.shape not in allowed:
        wanted = " or ".join(map(str, allowed))
        raise ValueError(f"{name}: expected shape {wanted}, got {array.shape}")


def place(wrong: Any, axes: Sequence[str]) -> tuple[tuple[int, ...], str]:
    """The first true entry: its index, and the index in words such as "state 3, action 1"."""
    index = tuple(int(i) for i in np.unravel_index(np.argmax(wrong), wrong.shape))
    return index, ", ".join(
        f"{axis} {i}" for axis, i in zip(axes[-wrong.ndim :], index, strict=True)
    )


def finite(name: str, array: Floats, axes: Sequence[str]) -> None:
    if not np.isfinite(array).all():
        index, words = place(~np.isfinite(array), axes)
        hint = "; is it missing?" if np.isnan(array[index]) else ""
        raise EntryError(f"{name}: {words} is {array[index]}, not a finite number{hint}", index[-1])


def indices(name: str, value: object, count: int, axis: str = "entry") -> Integers:
    """A one-dimensional int64 array with entries from 0 to `count` − 1."""
    array = numeric(name, value)
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name}: expected integers, got {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"{name}: expected a one-dimensional sequence, got shape {array.shape}")
    if array.size and (array.min() < 0 or array.max() >= count):
        index, words = place((array < 0) | (array >= count), [axis])
        cause = f"{words} is {array[index]}; it must be from 0 to {count - 1}"
        raise EntryError(f"{name}: {cause}", index[-1])
    return array.astype(np.int64)


def sum_tolerance(terms: Any) -> Any:
    """How far from 1 a sum of `terms` probabilities can be, once each is rounded to six digits."""
    return np.clip(5e-7 * terms, 1e-5, 2e-3)


def rescaling_advice(total: float) -> str:
    """Rescaling corrects rounding, percentages and counts. It would hide a missing or extra row."""
    if abs(total - 1) < 0.025:
        return f"; if that is only rounding, pass {_NORMALIZE}"
    if abs(total - 100) < 2.5:
        return f"; if they are percentages, pass {_NORMALIZE}"
    return "; is an outcome missing, or listed more than once?" if total else ""


def distributions(
    name: str, array: NDArray[Any], axes: Sequence[str], normalize: bool | None = None
) -> Floats:
    """A float64 array whose last axis holds probabilities. `normalize` is None if not on offer."""
    clean = floats(name, array)
    finite(name, clean, axes)
    if clean.min() < 0:
        index, words = place(clean < 0, axes)
        raise ValueError(f"{name}: {words} has the negative probability {clean[index]:g}")
    sums = np.asarray(clean.sum(axis=-1))
    wrong = sums == 0 if normalize else np.abs(sums - 1) > sum_tolerance(array.shape[-1])
    if wrong.any():
        index, words = place(wrong, axes[:-1]) if sums.ndim else ((), "it")
        advice = rescaling_advice(sums[index]) if normalize is False else ""
        raise ValueError(f"{name}: {words} sums to {sums[index]:.10g}, not 1{advice}")
    return clean if np.abs(sums - 1).max() < 1e-13 else clean / sums[..., None]


def _bounds(low: float, high: float) -> str:
    return f"at least {low}" if high == math.inf else f"from {low} to {high}"


def counted(count: Any, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (int(count) != 1)}"
