"""How many threads to use."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from . import cgroups, checks

_chosen: int | None = None
_confined: ContextVar[bool] = ContextVar("confined", default=False)


def set_threads(count: int | None) -> None:
    """Set how many threads large problems use. Results do not depend on it.

    `None` restores the default: `FASTOPPO_THREADS` if set, else every core that the process
    may use, within its quota of CPU time.
    """
    global _chosen
    _chosen = None if count is None else checks.integer("count", count)


def get_threads() -> int:
    """How many threads large problems use."""
    if _confined.get():
        return 1
    if _chosen is not None:
        return _chosen
    if text := os.environ.get("FASTOPPO_THREADS"):
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"FASTOPPO_THREADS: expected a positive integer, got {text!r}")
        return int(text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cgroups.cores()))


@contextmanager
def confined(wanted: bool = True) -> Iterator[None]:
    """Keep the calling thread's work on that thread, because the other cores have jobs too."""
    token = _confined.set(wanted)
    try:
        yield
    finally:
        _confined.reset(token)
