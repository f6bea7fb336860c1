"""Allocation: aligned, checked against the machine, growable, or frozen."""

import functools
import itertools
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import cgroups
from .types import Floats

CACHE_LINE, _PAGE = 64, 4096
_SMALL = 1 << 22  # bytes that are not worth asking the system about
_stagger = itertools.count(step=11 * CACHE_LINE)
_UNITS = "B", "kB", "MB", "GB", "TB", "PB", "EB"


@functools.cache
def capacity() -> float:
    """Bytes of physical memory, or the control group's limit if that is lower."""
    limits = [cgroups.memory()]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits)


def available() -> float:
    """Bytes that this process can still take, as far as the system tells."""
    free = capacity() - _kilobytes("/proc/self/status", "VmRSS:", 0) * 1024
    system = _kilobytes("/proc/meminfo", "MemAvailable:", math.inf) * 1024
    return min(free, system, cgroups.free_memory(), _address_space())


def _address_space() -> float:
    """What is left under `ulimit -v`."""
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            return limit - _kilobytes("/proc/self/status", "VmSize:", 0) * 1024
    return math.inf


def _kilobytes(path: str, label: str, default: float) -> float:
    with suppress(OSError, IndexError, ValueError):
        return int(Path(path).read_text().split(label)[1].split()[0])
    return default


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
