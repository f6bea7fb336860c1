"""What the command line prints. Results go to standard output, and all else to standard error."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._experiments import plots
from .._support import files

INTERRUPTED = 130


def say(message: str) -> None:
    """One line on standard error."""
    if sys.stderr is None:  # it was closed, and `print` would turn to standard output
        return
    start = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{start}fastoppo: {' '.join(message.split())}", file=sys.stderr, flush=True)


def cause(error: Exception) -> str:
    named = isinstance(error, OSError) and error.filename
    return f"{error.filename}: {error.strerror}" if named else str(error)  # type: ignore[attr-defined]


def write_all(*outputs: Callable[[], object]) -> None:
    """Try each output, so that one that fails does not prevent another. Raises the last error."""
    errors: list[Exception] = []
    for output in outputs:
        try:
            output()
        except (OSError, ValueError, MemoryError) as error:
            errors.append(error)
    for earlier in errors[:-1]:
        say(f"error: {cause(earlier)}")
    if errors:
        raise errors[-1]


def print_json(value: Any) -> None:
    print(json.dumps(_without_nan(value), indent=2))


def print_lines(lines: dict[str, str]) -> None:
    width = max(map(len, lines))
    for label, text in lines.items():
        print(f"{label:<{width}}  {text}")


def metrics_of(totals: dict[str, float]) -> dict[str, float]:
    return {name: total for name, total in totals.items() if name != "reward"}


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_outputs(args: Namespace) -> None:
    """Before any work: each file can be written, and none would overwrite another or the
    model's."""
    taken = {Path(args.model).resolve(): "the model"} if Path(args.model).is_file() else {}
    for flag in "plot", "curves", "policy", "recommend", "checkpoint":
        if isinstance(path := getattr(args, flag, None), str):
            (plots.check_target if flag == "plot" else files.check_writable)(path)
            if files.is_stream(path):
                continue
            owner = taken.setdefault(Path(path).resolve(), f"--{flag}")
            if owner != f"--{flag}":
                raise ValueError(f"--{flag}: {path} is already the file of {owner}")
