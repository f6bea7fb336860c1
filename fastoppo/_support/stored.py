"""What a checkpoint may hold: registered classes, and checked reading of their plain state."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import checks, memory

Class = TypeVar("Class", bound=type)
State: TypeAlias = dict[str, Any]

CLASSES: dict[str, type] = {}
_SUM_ROUNDING = 1e-6


def stored(name: str) -> Callable[[Class], Class]:
    """Register a class. Its name and the keys of its `__getstate__` are the checkpoint format."""

    def register(cls: Class) -> Class:
        CLASSES[name] = cls
        return cls

    return register


def with_attributes(state: State, obj: object, *own: str) -> State:
    """Add the attributes that a user or a subclass has set, so that pickling keeps them."""
    extras = {name: value for name, value in vars(obj).items() if name not in own}
    return {**state, "attributes": extras} if extras else state


class Pieces(NamedTuple):
    """An array that is made piece by piece along its first axis, so it takes little memory."""

    shape: tuple[int, ...]
    dtype: Any
    make: Callable[[], Iterable[NDArray[Any]]]

    def pieces(self) -> Iterator[NDArray[Any]]:
        return (np.ascontiguousarray(piece, self.dtype) for piece in self.make())

    def whole(self) -> NDArray[Any]:
        array, done = np.empty(self.shape, self.dtype), 0
        for piece in self.pieces():
            array[done : done + len(piece)] = piece
            done += len(piece)
        return array

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self.whole(),)


def by_state(tiles: NDArray[np.float64], n_states: int) -> Pieces:
    """(layers, tiles, width, lanes) as (layers, S, width), since builds differ in their lanes."""
    width = tiles.shape[2]
    return Pieces(
        (len(tiles), n_states, width),
        np.float64,
        lambda: (x.swapaxes(1, 2).reshape(1, -1, width)[:, :n_states] for x in tiles),
    )


def into_tiles(tiles: NDArray[np.float64], rows: NDArray[np.float64]) -> None:
    """The inverse of `by_state`, with or without the axis of layers."""
    for lane in range(lanes := tiles.shape[-1]):
        part = rows[..., lane::lanes, :]
        tiles[..., : part.shape[-2], :, lane] = part


def whole(value: Any) -> Any:
    return value.whole() if isinstance(value, Pieces) else value


def _array(state: State, key: str, kinds: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
    array = whole(state[key])
    checks.instance(key, array, np.ndarray, "an array")
    fits = array.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    if array.dtype.kind not in kinds or not fits:
        raise ValueError(f"{key}: expected shape {shape}, got {array.dtype} of shape {array.shape}")
    return array


def floats(
    state: State, key: str, *shape: int | None, low: float | None = None
) -> NDArray[np.float64]:
    """A plain array of finite numbers, at least `low`, which may be −inf. None is any length."""
    array = np.require(_array(state, key, "f", shape), np.float64, ["C", "A"])
    least = -np.finfo(float).max if low is None else low
    if array.size and not (least <= array.min() and array.max() < math.inf):
        raise ValueError(f"{key}: it has a number that is out of range")
    return array


def integers(
    state: State, key: str, *shape: int | None, low: int = 0, high: float = 2**62
) -> NDArray[Any]:
    """An array of integers from `low` to `high`, both included."""
    array = _array(state, key, "iu", shape)
    if array.size and not (low <= array.min() and array.max() <= high):
        raise ValueError(f"{key}: it has an index that is out of range")
    return array


def check_sums(key: str, sums: NDArray[np.float64], probabilities: NDArray[np.float64]) -> None:
    if sums.size and not (np.abs(sums - 1).max() < _SUM_ROUNDING and probabilities.min() >= 0):
        raise ValueError(f"{key}: it has a row that is not a distribution")


def pieces(state: State, key: str, *shape: int, low: float | None = None) -> Iterator[Any]:
    """Like `floats`, but some rows at a time."""
    if not isinstance(state[key], Pieces) or state[key].shape != shape:
        yield floats(state, key, *shape, low=low)
        return
    for piece in state[key].pieces():
        yield floats({key: piece}, key, None, *shape[1:], low=low)


def check_labels(state: State, *keys: str) -> None:
    for key in keys:
        checks.instance(key, state[key], Sequence, "a list of labels")


def row_starts(state: State, key: str, entries: int, *shape: int) -> NDArray[np.int64]:
    """Where each row of a sparse matrix starts among its `entries`."""
    starts = integers(state, key, *shape, high=entries)
    starts = np.require(starts, np.int64, ["C", "A"])
    if (np.diff(starts.ravel()) < 0).any():
        raise ValueError(f"{key}: it must be non-decreasing")
    return starts


def reward_tables(state: State, key: str, horizon: int, *pairs: int) -> NDArray[np.float64]:
    """One or more frozen tables, each of shape (1 or H, S, A)."""
    tables = floats(state, key, None, None, *pairs)
    if not len(tables) or tables.shape[1] not in (1, horizon):
        raise ValueError(f"{key}: {tables.shape} is not the shape of reward tables")
    return memory.frozen(tables)


def generator(state: State, key: str) -> np.random.Generator:
    checks.instance(key, state[key], np.random.Generator, "a generator")
    return state[key]
