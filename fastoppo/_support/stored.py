"""The classes that a checkpoint may hold, under names that stay when the code moves."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from . import memory

Class = TypeVar("Class", bound=type)

CLASSES: dict[str, type] = {}


def stored(name: str) -> Callable[[Class], Class]:
    """Register a class. Its name and its state's keys are part of the checkpoint format."""

    def register(cls: Class) -> Class:
        CLASSES[name] = cls
        return cls

    return register


def revived(state: Any) -> Any:
    """Nested named tuples of arrays, with each array aligned and writable as kernels expect.

    Unpickled arrays may be neither, and Numba would compile again for read-only ones.
    """
    if isinstance(state, np.ndarray):
        usable = state.flags.carray and state.ctypes.data % memory.CACHE_LINE == 0
        return state if usable else memory.aligned(state)
    if isinstance(state, tuple):
        return type(state)(*map(revived, state))
    return state
