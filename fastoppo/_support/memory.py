"""Allocation: aligned, checked against the machine, growable, or frozen."""

import functools
import itertools
import math
import mmap
from typing import Any

import numpy as np
import psutil
from numpy.typing import DTypeLike, NDArray

from . import cgroups
from .types import Floats

CACHE_LINE, _PAGE = 64, 4096
_SMALL = 1 << 24  # bytes that are not worth asking the system about
_stagger = itertools.count(step=11 * CACHE_LINE)
_UNITS = "B", "kB", "MB", "GB", "TB", "PB", "EB"


@functools.cache
def capacity() -> float:
    """Bytes of physical memory, or the control group's limit if that is lower."""
    return min(cgroups.memory(), psutil.virtual_memory().total)


def available() -> float:
    """Bytes that this process can still take, as far as the system tells."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [capacity() - used.rss, psutil.virtual_memory().available, cgroups.free_memory()]
    if hasattr(psutil, "RLIMIT_AS"):  # `ulimit -v`
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        limits += [] if limit == psutil.RLIM_INFINITY else [limit - used.vms]
    return min(limits)


def require(n_floats: float, what: str, advice: str = "") -> None:
    """Refuse a request for `n_floats` more float64 numbers that cannot fit.

    The system would grant it, and kill the process once the pages are used.
    """
    if 8 * n_floats > _SMALL and 8 * n_floats > (free := available()):
        needed, left = _in_words(8 * n_floats), _in_words(max(free, 1))
        raise MemoryError(f"{what} would need {needed}, and {left} is free. {advice}".strip())


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Like `np.zeros`, but starting on a cache line, so that no vector load straddles two.

    Large arrays start at staggered places in a page. A CPU takes a load to depend on a recent
    store at the same place in any page, which would stall a sweep over arrays of one shape.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    boundary = _PAGE if size > _PAGE else CACHE_LINE
    raw = np.zeros(size + boundary, np.uint8)
    return np.ndarray(shape, dtype, raw.data, (next(_stagger) - raw.ctypes.data) % boundary)


def temporary(arrays: list[NDArray[Any]], dtype: DTypeLike) -> list[NDArray[Any]]:
    """Copies in a mapping of their own, which goes back to the system once they are dropped.

    The allocator would keep the pages of many arrays of a few megabytes.
    """
    size = sum(array.size for array in arrays) * np.dtype(dtype).itemsize
    whole = np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype)
    np.concatenate([array.ravel() for array in arrays], out=whole, casting="unsafe")
    parts = np.split(whole, np.cumsum([array.size for array in arrays[:-1]]))
    return [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]


def enlarged(array: NDArray[Any], axis: int, length: int) -> NDArray[Any]:
    """An aligned copy, padded with zeros to `length` along `axis`."""
    shape = (*array.shape[:axis], length, *array.shape[axis + 1 :])
    larger = zeros(shape, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def frozen(array: Floats) -> Floats:
    """The same numbers in memory that nobody can write to, so they can be shared unchecked."""
    if is_frozen(array):
        return array
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def is_frozen(array: NDArray[Any]) -> bool:
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    # NumPy's unpickler writes into the bytes object it is given, so the flag matters too.
    flags = array.flags
    return isinstance(owner, bytes) and not flags.writeable and flags.c_contiguous and flags.aligned


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def _in_words(size: float) -> str:
    power = min(int(math.log10(size)) // 3, 6)
    return f"{size / 1000**power:.3g} {_UNITS[power]}"
