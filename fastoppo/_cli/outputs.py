"""Check the files that a command will write before it does any work."""

from argparse import Namespace
from pathlib import Path

from .._experiments import plots
from .._support import files


def check(args: Namespace) -> None:
    """Each can be written, and none would overwrite the model's file or another."""
    taken = {Path(args.model).resolve(): "the model"} if Path(args.model).is_file() else {}
    for flag in "plot", "curves", "policy", "recommend", "checkpoint":
        if isinstance(path := getattr(args, flag, None), str):
            (plots.check_target if flag == "plot" else files.check_writable)(path)
            if files.is_stream(path):
                continue
            owner = taken.setdefault(Path(path).resolve(), f"--{flag}")
            if owner != f"--{flag}":
                raise ValueError(f"--{flag}: {path} is already the file of {owner}")
