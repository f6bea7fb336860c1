"""How many threads to use, and a plain way to split a loop among them.

No thread outlives the call that started it, so there is no pool for a fork to break.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

from . import checks

Split: TypeAlias = Callable[[Callable[[int, int], object], int], list[object]]

# Nanoseconds of work that repay starting one more thread.
_WORTH_A_THREAD = 300_000

_chosen: int | None = None
_confined: ContextVar[bool] = ContextVar("confined", default=False)


def set_threads(count: int | None) -> None:
    """Set how many threads large problems use. Results do not depend on it.

    `None` restores the default: `FASTOPPO_THREADS` if set, else every core the process may use.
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
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_for(nanoseconds: float) -> int:
    """How many threads repay their start on work of about this length."""
    useful = int(nanoseconds // _WORTH_A_THREAD)
    return min(useful, get_threads()) if useful > 1 else 1


@contextmanager
def confined(wanted: bool = True) -> Iterator[None]:
    """Keep the calling thread's work on that thread, because the other cores have jobs too."""
    token = _confined.set(wanted)
    try:
        yield
    finally:
        _confined.reset(token)


@contextmanager
def team(size: int) -> Iterator[Split]:
    """Yield `split(work, n)`, which calls `work(start, stop)` on `size` parts of range(n)."""
    if size == 1:
        yield lambda work, n: [work(0, n)]
        return
    with ThreadPoolExecutor(size - 1) as helpers:

        def split(work: Callable[[int, int], object], n: int) -> list[object]:
            parts = [(n * i // size, n * (i + 1) // size) for i in range(size)]
            others = [helpers.submit(work, *part) for part in parts[1:]]
            return [work(*parts[0]), *(other.result() for other in others)]

        yield split
