"""Read a model from a CSV file with one transition a row."""

import itertools
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._models.reading import Outcomes
from .._support import checks, memory
from .._support.files import PathLike
from .._support.types import Booleans, Floats, Integers
from . import labels
from .csv_header import CsvError, plain
from .csv_numbers import Numbers
from .csv_text import read_blocks


class Rows(NamedTuple):
    path: PathLike
    lines: Integers
    states: Integers
    actions: Integers
    successors: Integers
    probabilities: Floats
    rewards: Floats
    state_names: list[str]
    action_names: list[str]
    robust: bool  # whether it has CRAAM's column idoutcome


def parse(
    path: PathLike, encoding: str | None, decimal: str | None, titles: Mapping[str, str] | None
) -> Rows:
    states: dict[str, int] = defaultdict(itertools.count().__next__)
    actions: dict[str, int] = defaultdict(itertools.count().__next__)
    codes, numbers = [array("i") for _ in range(4)], Numbers(path, decimal)
    for block in read_blocks(path, titles, encoding):
        codes[0].fromlist(list(block.lines))
        for code, names, column in zip(
            codes[1:], (states, actions, states), block.columns, strict=False
        ):
            code.fromlist(list(map(names.__getitem__, column)))
        numbers.extend(block.lines, *block.columns[3:])
    if not codes[0]:
        raise CsvError(path, None, "it has no transitions below its header")
    lines, sources, moves, targets = (np.frombuffer(code, np.intc) for code in codes)
    state_names, state_numbers = _number(list(states), sources)
    action_names, action_numbers = _number(list(actions), moves)
    columns = state_numbers[sources], action_numbers[moves], state_numbers[targets]
    chances, rewards = numbers.finish().reshape(-1, 2).T
    robust = "idoutcome" in map(plain, block.header.titles)
    return Rows(path, lines, *columns, chances, rewards, state_names, action_names, robust)


def arguments(
    rows: Rows,
    initial: str | int | None,
    terminal: Collection[str | int],
    terminal_reward: Any,
    normalize: bool,
) -> dict[str, Any]:
    """Those of `MDP`."""
    sizes = len(rows.state_names), len(rows.action_names)
    what = f"{rows.path}: a table of {sizes[0]:,} states by {sizes[1]:,} actions"
    memory.require(6 * sizes[0] * sizes[1], what, "Let states share the names of their actions.")
    outside = (rows.probabilities < 0) | (rows.probabilities > (np.inf if normalize else 1.00001))
    if outside.any():
        row = np.argmax(outside)
        advice = checks.NORMALIZE * bool(rows.probabilities[row] > 0)
        cause = f"the probability {rows.probabilities[row]:g} is not between 0 and 1{advice}"
        raise CsvError(rows.path, rows.lines[row], cause)
    pairs, available = rows.states.astype(np.int64) * sizes[1] + rows.actions, np.zeros(sizes, bool)
    available.flat[pairs[rows.probabilities > 0]] = True

    numbers = {name: number for number, name in enumerate(rows.state_names)}
    names = [terminal] if isinstance(terminal, str) else terminal
    ends = np.unique([labels.find("terminal", _text(name), numbers) for name in names]).astype(
        np.int64
    )
    _check_ends(rows, available, ends)
    available[ends, 0] = True
    columns = pairs, rows.successors, rows.probabilities, rows.rewards
    staying = ends * sizes[1], ends, np.ones(len(ends)), np.zeros(len(ends))
    if len(ends):
        columns = tuple(map(np.append, columns, staying))  # type: ignore[assignment]
    if isinstance(terminal_reward, Mapping):
        terminal_reward = {_text(name): value for name, value in terminal_reward.items()}
    return {
        "transitions": Outcomes(*columns, sizes, partial(_locate, rows)),
        "rewards": None,
        "initial": int(rows.states[0])
        if initial is None
        else labels.find("initial", _text(initial), numbers),
        "available": available,
        "terminal_reward": None
        if terminal_reward is None
        else labels.values_at(terminal_reward, numbers),
        "state_names": rows.state_names,
        "action_names": rows.action_names,
    }


def _text(name: str | int) -> str:
    return _canonical(str(name))


def _canonical(name: str) -> str:
    """One spelling for text that looks the same."""
    name = name.strip()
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
    return names, np.array([places[text] for text in texts], np.int32)


def _locate(rows: Rows, state: int, action: int) -> str:
    """The start of the words for a pair whose probabilities do not sum to 1."""
    line = rows.lines[np.argmax((rows.states == state) & (rows.actions == action))]
    x, a = rows.state_names[state], rows.action_names[action]
    hints = labels.case_hint(x, rows.state_names) + labels.case_hint(a, rows.action_names)
    if rows.robust:
        hints += " (over all values of idoutcome, which rescaling would weigh equally)"
    return f"{rows.path}, line {line}: the probabilities of state {x!r}, action {a!r}{hints} sum"


def _check_ends(rows: Rows, available: Booleans, ends: Integers) -> None:
    """A state has rows of its own exactly if it is not terminal."""
    dead_ends = available.sum(axis=1) == 0
    for state in ends[~dead_ends[ends]]:
        cause = f"state {rows.state_names[state]!r} is called terminal, but it has a row"
        raise CsvError(rows.path, rows.lines[np.argmax(rows.states == state)], cause)
    dead_ends[ends] = False
    if dead_ends.any():
        row = np.argmax(dead_ends[rows.successors] | dead_ends[rows.states])
        state = rows.successors[row] if dead_ends[rows.successors[row]] else rows.states[row]
        name = rows.state_names[state]
        hint = labels.case_hint(name, rows.state_names)
        cause = f"the next_state {name!r} has no rows of its own with a probability{hint}"
        advice = "correct its spelling, or if episodes end there, list it as terminal"
        raise CsvError(rows.path, rows.lines[row], f"{cause}; {advice}")
