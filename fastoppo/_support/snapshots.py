"""Consistent snapshots of an object for pickling, while another thread may be using it."""

import copy
import copyreg
import threading
from contextlib import AbstractContextManager
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .stored import Pieces, State


class _Snapshot:
    """An object's state at one moment. It lasts while a pickler holds it, and is not pickled."""

    def __init__(self, state: State) -> None:
        self.state = _detached(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return bool, ()


_taken: WeakValueDictionary[tuple[int, int], _Snapshot] = WeakValueDictionary()


def reduce(obj: Any, lock: AbstractContextManager[Any], *parts: Any) -> tuple[Any, ...]:
    """For `__reduce_ex__`. Pickle reads a state long after it has asked for it, so this copies it.

    `parts` are objects in that state under the same lock. They are pickled as of the same moment.
    """
    thread = threading.get_ident()
    with lock:
        state = (_taken.pop((thread, id(obj)), None) or _Snapshot(obj.__getstate__())).state
        for number, part in enumerate(parts):
            state[f"part {number}"] = _taken[thread, id(part)] = _Snapshot(part.__getstate__())
    return copyreg.__newobj__, (type(obj),), state  # type: ignore[attr-defined]


def _detached(value: Any) -> Any:
    if type(value) is dict:
        kept = "settings", "attributes"  # which are the user's, and which learning leaves alone
        return {key: item if key in kept else _detached(item) for key, item in value.items()}
    if isinstance(value, Pieces):
        return value.whole()
    if type(value) is list:
        return list(value)
    changes = isinstance(value, np.ndarray) and value.flags.writeable
    return copy.deepcopy(value) if changes or isinstance(value, np.random.Generator) else value
