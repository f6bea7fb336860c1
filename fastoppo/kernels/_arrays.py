"""The arrays of other libraries, as NumPy arrays that the kernels can read or write."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._support import checks, memory


def readable(name: str, value: Any, dtype: Any = np.float64) -> NDArray[Any]:
    """An aligned, C-contiguous array, which may be the caller's own."""
    if type(value) is not np.ndarray:
        if sp.issparse(value):
            memory.require(np.prod(value.shape, dtype=float), f"{name}, as a dense array,")
            value = value.toarray()
        elif hasattr(value, "iloc"):
            kinds = value.dtypes if value.ndim == 2 else [value.dtype]
            if all(kind.kind in "biuf" for kind in kinds):  # such as floats beside booleans
                value = value.astype("Float64").to_numpy(np.float64, na_value=np.nan)
        elif hasattr(value, "__dlpack__") and not isinstance(value, np.ndarray):
            value = _shared(name, value)
    array = np.asarray(checks.numeric(name, value), dtype, order="C")
    return array if array.flags.aligned else array.copy()


def writable(name: str, value: Any) -> NDArray[Any]:
    """A float array on the caller's own memory."""
    array = value
    if hasattr(value, "__dlpack__") and not isinstance(value, np.ndarray):
        array = _shared(name, value)
    elif not isinstance(value, np.ndarray):
        with suppress(TypeError):
            array = np.asarray(memoryview(value))
    if not isinstance(array, np.ndarray) or array.dtype.kind != "f":
        found = array.dtype if isinstance(array, np.ndarray) else type(value).__name__
        raise TypeError(
            f"{name}: it is written in place, so it must be a float array, or a tensor or a buffer "
            f"that shares its memory; got {found}"
        )
    if not array.flags.writeable:
        raise ValueError(f"{name}: it is written in place, but the array is read-only")
    return array


def _shared(name: str, tensor: Any) -> NDArray[Any]:
    """An older NumPy takes every tensor through DLPack for read-only, but not through `asarray`."""
    try:
        array = np.from_dlpack(tensor)
    except (BufferError, RuntimeError, TypeError) as error:
        raise TypeError(f"{name}: NumPy cannot share this tensor's memory: {error}") from None
    if not array.flags.writeable and hasattr(tensor, "__array__"):
        other = np.asarray(tensor)
        return other if other.ctypes.data == array.ctypes.data else array
    return array
