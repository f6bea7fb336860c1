"""Write curves and policies as CSV files that spreadsheets open safely."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._experiments.result import Result
from .._models.model import Model
from .._support import files
from .._support.files import PathLike
from .._support.types import Floats

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_WHOLE_NUMBER = re.compile(r"-\d+")


def as_text(name: str) -> str:
    """An apostrophe in front stops a spreadsheet from running a name as a formula."""
    return f"'{name}" if _FORMULA.match(name) and not _WHOLE_NUMBER.fullmatch(name) else name


def write(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """In UTF-8. A byte-order mark is left out, since most programs would read it as text."""
    with files.atomic(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows([as_text(c) if isinstance(c, str) else c for c in row] for row in rows)
        text.detach()


def write_curves(path: PathLike, result: Result) -> None:
    curves = {"return": result.returns, "value": result.values, "regret": result.regret}
    prefix = {"value": "estimated_", "regret": "estimated_"} if result.estimated else {}
    present = {prefix.get(n, "") + n: c.tolist() for n, c in curves.items() if c is not None}
    episodes = range(1, len(result.returns) + 1)
    write(path, ["episode", *present], zip(episodes, *present.values(), strict=True))


def write_policy(path: PathLike, mdp: Model, policy: Callable[[int], Floats]) -> None:
    """A row for each action of positive probability. `policy(h)` has shape (S, A)."""
    states = mdp.state_names or range(mdp.spec.n_states)
    actions = mdp.action_names or range(mdp.spec.n_actions)

    def rows() -> Iterator[tuple[Any, ...]]:
        for h in range(mdp.spec.horizon):
            table = policy(h)
            for state, action in np.argwhere(table).tolist():
                yield h, states[state], actions[action], float(table[state, action])

    write(path, ["step", "state", "action", "probability"], rows())
