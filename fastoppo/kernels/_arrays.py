"""The arrays of other libraries, as NumPy arrays that the kernels can read or write."""

from contextlib import suppress
from numbers import Real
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
            else:
                value = value.to_numpy()
        elif hasattr(value, "__dlpack__") and not isinstance(value, np.ndarray):
            value = _shared(name, value)
    # A frame's row has the type `object` if its columns differ.
    is_mixed = type(value) is np.ndarray and value.dtype == object
    if is_mixed and all(isinstance(x, Real | np.bool_) for x in value.flat):
        value = value.astype(np.float64)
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
    if array.itemsize < 4:
        raise TypeError(f"{name}: float16 would round most updates away; use float32 or float64")
    if overlaps_itself(array):
        raise ValueError(
            f"{name}: it is written in place, but its entries share memory; pass a copy"
        )
    return array


def overlaps_itself(array: NDArray[Any]) -> bool:
    """Whether some axis steps by less than the shorter steps span. Numba compiles this too."""
    for axis in range(array.ndim):
        step, span = abs(array.strides[axis]), array.itemsize
        for other in range(array.ndim):
            if (abs(array.strides[other]), other) < (step, axis):
                span += abs(array.strides[other]) * (array.shape[other] - 1)
        if array.size and array.shape[axis] > 1 and step < span:
            return True
    return False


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
