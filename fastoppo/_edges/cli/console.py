"""What the command line prints. Results go to standard output, and all else to standard error."""

import json
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

INTERRUPTED = 130
_BAR_WIDTH = 30


def say(message: str) -> None:
    """One line on standard error."""
    start = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{start}fastoppo: {' '.join(message.split())}", file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    print(json.dumps(_without_nan(value), indent=2))


def print_lines(lines: dict[str, str]) -> None:
    width = max(map(len, lines))
    for label, text in lines.items():
        print(f"{label:<{width}}  {text}")


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


class ProgressBar:
    """Redrawn in place on a terminal. In a log it takes a line for each tenth."""

    def __init__(self, total: int) -> None:
        self._total, self._tenths = total, -1

    def show(self, done: int) -> None:
        filled, tenths = _BAR_WIDTH * done // self._total, 10 * done // self._total
        bar = f"[{'#' * filled:.<{_BAR_WIDTH}}] {done:,}/{self._total:,} episodes"
        if sys.stderr.isatty():
            print(f"\r{bar}", end="\n" * (done == self._total), file=sys.stderr, flush=True)
        elif tenths > self._tenths:
            print(bar, file=sys.stderr, flush=True)
        self._tenths = tenths


class _Compilation(event.Listener):
    """Says that Numba is compiling, once, and adds up the time that it takes."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._announced = 0.0, 0, False

    def on_start(self, happening: Any) -> None:
        if not self._announced:
            say("compiling for this CPU; this takes about 25 s, and is cached for later runs")
        if not self._depth:
            self.seconds -= time.perf_counter()
        self._announced, self._depth = True, self._depth + 1

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.perf_counter()


_compilation = _Compilation()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    with event.install_listener("numba:compile", _compilation):
        yield


def working_time() -> float:
    """A clock that stands still while Numba compiles."""
    return time.perf_counter() - _compilation.seconds
