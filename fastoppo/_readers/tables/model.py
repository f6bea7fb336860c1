"""Read a model from a table with one transition a row."""

import warnings
from collections.abc import Collection, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..._core import labels
from ..._core.names import canonical, case_hint
from ..._core.titles import plain
from ..._core.validation import Outcomes
from ..._support import checks, memory
from ..._support.types import Booleans, Horizon, Integers
from . import rows as table_rows
from .header import Layout
from .labels import ABSENT
from .rows import Options, Rows

_LAYOUT = Layout(("state", "action", "next_state", "probability", "reward"), ("done", "step", "id"))
_MOST_PROBABLE = 1.00001  # what rounding may make of 1


def read(source: Any, options: Options, normalize: bool) -> Rows:
    """Whole rows, with probabilities in their range."""
    rows = table_rows.read(source, _LAYOUT, options)
    blank = {x: rows[x] == ABSENT for x in ("state", "action", "next_state")}
    blank |= {x: np.isnan(rows[x]) for x in ("probability", "reward")}
    blank |= {name: np.isnan(values) for name, values in rows.metrics.items()}
    is_empty = np.logical_and.reduce(list(blank.values()))
    blank["next_state"] &= ~rows["done"]
    for column, is_blank in blank.items():
        rows.refuse(is_blank & ~is_empty, f"the {column} is missing")
    rows = rows.select(~is_empty) if is_empty.any() else rows
    if not len(rows):
        raise ValueError(f"{rows.source.name}: it has no transitions below its header")
    chances = rows["probability"]
    if (outside := (chances < 0) | (chances > (np.inf if normalize else _MOST_PROBABLE))).any():
        row = outside.argmax()
        pair = (rows["state"] == rows["state"][row]) & (rows["action"] == rows["action"][row])
        advice = checks.rescaling_advice(chances[pair].sum()) if chances[row] > 0 else ""
        raise rows.error(row, f"the probability {chances[row]:g} is not between 0 and 1{advice}")
    if rows.has("step"):
        rows.arrays["step"] = rows.steps()
    if unread := list(rows.varying()):
        message = (
            f"{rows.source.name}: {', '.join(map(repr, unread))} went unread. If it matters, say "
            'what it is with columns=, such as {"state": ["stock", "season"]}; if not, pass '
            f'columns={{"ignore": {unread!r}}}'
        )
        if normalize:  # or else the sums of the probabilities would show a part of the state
            raise ValueError(message)
        warnings.warn(message, stacklevel=3)
    return rows


def arguments(
    rows: Rows,
    horizon: Horizon,
    initial: Any,
    terminal: Collection[str | int],
    terminal_reward: Any,
) -> dict[str, Any]:
    """Those of `MDP`. Rows that are done lead to one more state, the last."""
    names, action_names, states = rows.names["state"], rows.names["action"], rows["state"]
    steps, successors = rows.arrays.get("step"), rows["next_state"]
    if rows["done"].any():
        successors, names = np.where(rows["done"], len(names), successors), [*names, labels.END]
    sizes = len(names), len(action_names)
    what = f"{rows.source.name}: a table of {sizes[0]:,} states by {sizes[1]:,} actions"
    memory.require(6 * sizes[0] * sizes[1], what, "Let states share the names of their actions.")
    pairs, available = states * sizes[1] + rows["action"], np.zeros(sizes, bool)
    available.ravel()[pairs[rows["probability"] > 0]] = True

    numbers = dict(zip(names, range(len(names)), strict=True))
    listed = [terminal] if isinstance(terminal, str | int) else terminal
    ends = np.unique([labels.find("terminal", canonical(x), numbers) for x in listed]).astype(int)
    _check_ends(rows, successors, available, ends)
    ends = np.flatnonzero(~available.any(axis=1))
    available[ends, 0] = True
    listing = pairs, successors, rows["probability"], rows["reward"]
    outcomes = Outcomes(*listing, sizes, partial(_locate, rows), metrics=rows.metrics)
    start = labels.start(as_text(names[states[0]] if initial is None else initial), numbers)
    if steps is None:
        outcomes = labels.with_stays(outcomes, ends * sizes[1])
    else:
        outcomes = _by_step(rows, outcomes._replace(steps=steps), horizon, available, ends, start)
    if terminal_reward is not None:
        own = {name: number for name, number in numbers.items() if name != labels.END}
        terminal_reward = labels.values_at(as_text(terminal_reward), own)
        terminal_reward = np.append(terminal_reward, [0] * (len(numbers) - len(own)))
    return {
        "transitions": outcomes,
        "rewards": None,
        "initial": start,
        "available": available,
        "terminal_reward": terminal_reward,
        "state_names": names,
        "action_names": action_names,
        "costs": rows.has("cost"),
    }


def as_text(given: Any) -> Any:
    """A label, or a dict's keys, as the file spells them."""
    if isinstance(given, Mapping):
        return {canonical(name): value for name, value in given.items()}
    return canonical(given) if isinstance(given, str | Real | tuple) else given


def _by_step(
    rows: Rows,
    outcomes: Outcomes,
    horizon: Horizon,
    available: Booleans,
    ends: Integers,
    start: Any,
) -> Outcomes:
    """A state needs rows only at the steps at which it can be reached."""
    steps, sources = outcomes.steps, outcomes.pairs // outcomes.sizes[1]
    assert steps is not None
    if horizon != steps.max() + 1:
        cause = f"its column of steps has {steps.max() + 1} of them, but the horizon is {horizon}"
        raise ValueError(f"{rows.source.name}: {cause}")
    listed, reached = np.zeros((horizon, len(available)), bool), start > 0
    listed[steps, sources] = True
    for h in range(horizon):
        reached[ends] = False
        if (lost := reached & ~listed[h]).any():
            name = rows.names["state"][np.argmax(lost)]
            cause = (
                f"state {name!r} can be reached at step {h}, counted from 0, but has no rows there"
            )
            raise ValueError(f"{rows.source.name}: {cause}")
        taken = (steps == h) & reached[sources] & (outcomes.probabilities > 0)
        reached = np.bincount(outcomes.successors[taken], minlength=len(reached)) > 0
    return labels.with_stays(
        outcomes, *np.nonzero((~listed[:, :, None] & available).reshape(horizon, -1))[::-1]
    )


def _locate(rows: Rows, state: int, action: int) -> str:
    """The start of the error message for a pair whose probabilities do not sum to 1."""
    x, a = rows.names["state"][state], rows.names["action"][action]
    hints = case_hint(x, rows.names["state"]) + case_hint(a, rows.names["action"])
    if "idoutcome" in map(plain, rows.source.header.titles):
        hints += " (over all values of idoutcome, which normalize=True would weigh equally)"
    elif unread := rows.varying():
        hints += f" (over all values of {' and '.join(map(repr, unread))}, which went unread)"
    row = np.argmax((rows["state"] == state) & (rows["action"] == action))
    return str(rows.error(row, f"the probabilities of state {x!r}, action {a!r}{hints} sum"))


def _check_ends(rows: Rows, successors: Integers, available: Booleans, ends: Integers) -> None:
    """A state has rows of its own unless it is terminal, or is met only when all is over."""
    states, names = rows["state"], rows.names["state"]
    is_dead_end = np.asarray(~available.any(axis=1))
    for state in ends[~is_dead_end[ends]]:
        rows.refuse(states == state, f"state {names[state]!r} is called terminal, but it has a row")
    is_dead_end[ends] = is_dead_end[len(names) :] = False
    if not is_dead_end.any():
        return
    entered = is_dead_end[successors]
    if "step" in rows.arrays:
        entered &= rows["step"] < rows["step"].max()
    if (wrong := entered | is_dead_end[states]).any():
        row = np.argmax(wrong)
        name = names[successors[row] if entered[row] else states[row]]
        cause = f"the next_state {name!r} has no rows of its own with a probability"
        advice = "correct its spelling, or if episodes end there, list it as terminal"
        raise rows.error(row, f"{cause}{case_hint(name, names)}; {advice}")
