"""The `fastoppo` command."""

import sys
import warnings
from collections.abc import Sequence

from . import compare, console, run, solve
from .arguments import parser

_COMMANDS = {"run": run.main, "solve": solve.main, "compare": compare.main}


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 for an error, 2 for wrong usage, 130 after Ctrl-C."""
    args = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: console.say(f"warning: {message}")
            return _COMMANDS[args.command](args)
    except KeyboardInterrupt:
        console.say("interrupted")
        return console.INTERRUPTED
    except BrokenPipeError:
        sys.stdout = None  # the reader has left, so there is nobody to tell
        return 1
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        named = isinstance(error, OSError) and error.filename
        console.say(f"error: {error.filename}: {error.strerror}" if named else f"error: {error}")  # type: ignore[union-attr]
        return 1
