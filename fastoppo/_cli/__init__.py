"""The `fastoppo` command."""

import io
import sys
import warnings
from collections.abc import Sequence

from . import compare, console, run, solve
from .arguments import parser

_COMMANDS = {"run": run.main, "solve": solve.main, "compare": compare.main}


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 for an error, 2 for wrong usage, 130 after Ctrl-C."""
    for stream in sys.stdout, sys.stderr:  # redirected output on Windows has a narrow encoding
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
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
        console.say(f"error: {console.cause(error)}")
        return 1
