"""How many threads to use, and a plain way to split a loop among them.

Threads are started for one call and end with it, so there is no pool for a fork to break.
"""

import _thread
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from queue import SimpleQueue

from . import checks

# Nanoseconds of work that repay starting one more thread.
_WORTH_A_THREAD = 300_000
# More parts than threads, so that one which starts late holds nobody up.
_PARTS_PER_THREAD = 4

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


def split(work: Callable[[int, int], object], n: int, nanoseconds: float) -> list[object]:
    """Call `work(start, stop)` on parts of range(n), on as many threads as its length repays.

    Waking an idle core can take longer than the work. So the caller takes parts too, and waits
    only for parts that were begun; `threading.Thread.start` would wait for the thread itself.
    """
    size = threads_for(nanoseconds)
    if size == 1:
        return [work(0, n)]
    count = _PARTS_PER_THREAD * size
    parts = iter([(n * i // count, n * (i + 1) // count) for i in range(count)])
    outcomes: SimpleQueue[object] = SimpleQueue()

    def take_parts() -> None:
        for part in parts:
            try:
                outcomes.put(work(*part))
            except BaseException as error:
                outcomes.put(error)

    for _ in range(size - 1):
        _thread.start_new_thread(take_parts, ())
    take_parts()
    answers = [outcomes.get() for _ in range(count)]
    for answer in answers:
        if isinstance(answer, BaseException):
            raise answer
    return answers
