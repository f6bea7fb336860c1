"""Read a model from a CSV file with one transition a row."""

import unicodedata
from array import array
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from .._support import checks, memory
from .._support.files import PathLike
from .._support.types import Booleans, Floats, Integers
from .csv_numbers import Numbers
from .csv_text import CsvError, read_rows
from .outcomes import tabulate

COLUMNS = ["state", "action", "next_state", "probability", "reward"]
# Spreadsheets round: three thirds are often saved as 0.333333.
_SUM_TOLERANCE = 1e-5


class _Rows(NamedTuple):
    lines: Integers
    states: Integers
    actions: Integers
    successors: Integers
    probabilities: Floats
    rewards: Floats
    state_names: list[str]
    action_names: list[str]


def read(
    path: PathLike,
    horizon: int,
    initial: str | int | None,
    terminal: Collection[str | int],
    encoding: str | None,
    decimal: str | None,
) -> dict[str, Any]:
    """The arguments of `MDP`."""
    checks.integer("horizon", horizon)
    rows = _parse(path, encoding, decimal)
    sizes = len(rows.state_names), len(rows.action_names)
    what = f"{path}: a table of {sizes[0]:,} states by {sizes[1]:,} actions"
    memory.require(6 * sizes[0] * sizes[1], what, "Let states share the names of their actions.")
    pairs = rows.states * sizes[1] + rows.actions
    available = np.zeros(sizes, bool)
    available.flat[pairs] = True
    probabilities = _normalised(path, rows, pairs)

    names = [terminal] if isinstance(terminal, str) else terminal
    ends = np.unique([_find(path, rows, "terminal", name) for name in names]).astype(np.int64)
    _check_ends(path, rows, available, ends)
    available[ends, 0] = True
    transitions, rewards = tabulate(
        np.append(pairs, ends * sizes[1]),
        np.append(rows.successors, ends),
        np.append(probabilities, np.ones(len(ends))),
        np.append(rows.rewards, np.zeros(len(ends))),
        sizes,
    )
    return {
        "transitions": transitions,
        "rewards": rewards,
        "horizon": horizon,
        "initial": int(rows.states[0])
        if initial is None
        else _find(path, rows, "initial", initial),
        "available": available,
        "state_names": rows.state_names,
        "action_names": rows.action_names,
    }


def _parse(path: PathLike, encoding: str | None, decimal: str | None) -> _Rows:
    states: dict[str, int] = {}
    actions: dict[str, int] = {}
    codes, numbers = array("q"), Numbers(path, decimal)
    for line, (state, action, successor, probability, reward) in read_rows(path, COLUMNS, encoding):
        codes.extend(
            (
                line,
                states.setdefault(state, len(states)),
                actions.setdefault(action, len(actions)),
                states.setdefault(successor, len(states)),
            )
        )
        numbers.add(probability, line, "probability")
        numbers.add(reward, line, "reward")
    if not codes:
        raise CsvError(path, None, "it has no transitions below its header")
    lines, sources, moves, targets = np.frombuffer(codes, np.int64).reshape(-1, 4).T
    state_names, state_numbers = _number(list(states), sources)
    action_names, action_numbers = _number(list(actions), moves)
    columns = state_numbers[sources], action_numbers[moves], state_numbers[targets]
    probabilities, rewards = numbers.finish().reshape(-1, 2).T
    return _Rows(lines, *columns, probabilities, rewards, state_names, action_names)


def _canonical(name: str) -> str:
    """One spelling for text that looks the same."""
    return name if name.isascii() else unicodedata.normalize("NFC", name.replace("\xa0", " "))


def _number(spellings: list[str], column: Integers) -> tuple[list[str], Integers]:
    """The names in order, and the place of each spelling among them.

    Whole numbers go in their own order, so that 0 to S − 1 are their own indices. Other names go
    in the order of their first row.
    """
    first_rows = np.full(len(spellings), len(column))
    np.minimum.at(first_rows, column, np.arange(len(column)))
    texts = [_canonical(spelling) for spelling in spellings]
    names = list(dict.fromkeys(texts[i] for i in np.argsort(first_rows, kind="stable").tolist()))
    if all(name.removeprefix("-").isdecimal() for name in names):
        names.sort(key=int)
    places = {name: place for place, name in enumerate(names)}
    return names, np.array([places[text] for text in texts])


def _normalised(path: PathLike, rows: _Rows, pairs: Integers) -> Floats:
    probabilities = rows.probabilities
    outside = (probabilities < 0) | (probabilities > 1 + _SUM_TOLERANCE)
    if outside.any():
        row = np.argmax(outside)
        cause = f"the probability {probabilities[row]:g} is not between 0 and 1"
        raise CsvError(path, rows.lines[row], cause)
    sums = np.bincount(pairs, probabilities)[pairs]
    wrong = np.abs(sums - 1) > _SUM_TOLERANCE
    if wrong.any():
        row = np.argmax(wrong)
        state, action = rows.state_names[rows.states[row]], rows.action_names[rows.actions[row]]
        cause = f"the probabilities of state {state!r}, action {action!r} sum to {sums[row]:.8g}"
        raise CsvError(path, rows.lines[row], f"{cause}, not 1")
    return probabilities / sums


def _find(path: PathLike, rows: _Rows, argument: str, name: str | int) -> int:
    try:
        return rows.state_names.index(_canonical(str(name).strip()))
    except ValueError:
        raise ValueError(f"{argument}: {path} has no state named {name!r}") from None


def _check_ends(path: PathLike, rows: _Rows, available: Booleans, ends: Integers) -> None:
    """A state has rows of its own exactly if it is not terminal."""
    dead_ends = available.sum(axis=1) == 0
    for state in ends[~dead_ends[ends]]:
        cause = f"state {rows.state_names[state]!r} is called terminal, but it has a row"
        raise CsvError(path, rows.lines[np.argmax(rows.states == state)], cause)
    dead_ends[ends] = False
    if dead_ends.any():
        row = np.argmax(dead_ends[rows.successors])
        cause = f"the next_state {rows.state_names[rows.successors[row]]!r} has no rows of its own"
        advice = "correct its spelling, or if episodes end there, list it as terminal"
        raise CsvError(path, rows.lines[row], f"{cause}; {advice}")
