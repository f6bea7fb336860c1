"""Read a model from a table with one transition a row."""

from collections.abc import Collection, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..._core import labels
from ..._core.names import canonical, case_hint
from ..._core.validation import Outcomes
from ..._support import checks, memory
from ..._support.types import Booleans, Horizon, Integers
from .header import Layout
from .rows import Rows, is_robust

LAYOUT = Layout(("state", "action", "next_state", "probability", "reward"), ("done", "step"))


def arguments(
    rows: Rows,
    horizon: Horizon,
    initial: Any,
    terminal: Collection[str | int],
    terminal_reward: Any,
    normalize: bool,
) -> dict[str, Any]:
    """Those of `MDP`. Rows that are done lead to one more state, the last."""
    (states, names), (actions, action_names) = rows.labels["state"], rows.labels["action"]
    done, steps, probabilities = rows.flags("done"), rows.steps(), rows.probabilities
    assert probabilities is not None
    successors = np.where(done, len(names), rows.labels["next_state"].numbers)
    names = [*names, labels.END] if done.any() else names
    sizes = len(names), len(action_names)
    what = f"{rows.source}: a table of {sizes[0]:,} states by {sizes[1]:,} actions"
    memory.require(6 * sizes[0] * sizes[1], what, "Let states share the names of their actions.")
    if (
        outside := (probabilities < 0) | (probabilities > (np.inf if normalize else 1.00001))
    ).any():
        row = np.argmax(outside)
        pair = (states == states[row]) & (actions == actions[row])
        advice = (
            checks.rescaling_advice(probabilities[pair].sum()) if probabilities[row] > 0 else ""
        )
        raise rows.error(
            row, f"the probability {probabilities[row]:g} is not between 0 and 1{advice}"
        )
    pairs, available = states.astype(np.int64) * sizes[1] + actions, np.zeros(sizes, bool)
    available.flat[pairs[probabilities > 0]] = True

    numbers = {name: number for number, name in enumerate(names)}
    listed = [terminal] if isinstance(terminal, str | int) else terminal
    ends = np.unique([labels.find("terminal", canonical(x), numbers) for x in listed]).astype(int)
    _check_ends(rows, successors, available, ends)
    ends = np.flatnonzero(~available.any(axis=1))
    available[ends, 0] = True
    outcomes = Outcomes(
        pairs,
        successors,
        probabilities,
        rows.rewards,
        sizes,
        partial(_locate, rows),
        metrics=rows.metrics,
    )
    start = labels.start(_text(names[states[0]] if initial is None else initial), numbers)
    if steps is None:
        outcomes = labels.with_stays(outcomes, ends * sizes[1])
    else:
        outcomes = _by_step(rows, outcomes._replace(steps=steps), horizon, available, ends, start)
    if terminal_reward is not None:
        own = {name: number for name, number in numbers.items() if name != labels.END}
        terminal_reward = labels.values_at(_text(terminal_reward), own)
        terminal_reward = np.append(terminal_reward, [0] * (len(numbers) - len(own)))
    return {
        "transitions": outcomes,
        "rewards": None,
        "initial": start,
        "available": available,
        "terminal_reward": terminal_reward,
        "state_names": names,
        "action_names": action_names,
        "costs": rows.costs,
    }


def _text(given: Any) -> Any:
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
        raise ValueError(f"{rows.source}: {cause}")
    listed, reached = np.zeros((horizon, len(available)), bool), start > 0
    listed[steps, sources] = True
    for h in range(horizon):
        reached[ends] = False
        if (lost := reached & ~listed[h]).any():
            name = rows.labels["state"].names[np.argmax(lost)]
            cause = (
                f"state {name!r} can be reached at step {h}, counted from 0, but has no rows there"
            )
            raise ValueError(f"{rows.source}: {cause}")
        taken = (steps == h) & reached[sources] & (outcomes.probabilities > 0)
        reached = np.bincount(outcomes.successors[taken], minlength=len(reached)) > 0
    return labels.with_stays(
        outcomes, *np.nonzero((~listed[:, :, None] & available).reshape(horizon, -1))[::-1]
    )


def _locate(rows: Rows, state: int, action: int) -> str:
    """The start of the error message for a pair whose probabilities do not sum to 1."""
    (states, names), (actions, action_names) = rows.labels["state"], rows.labels["action"]
    line = rows.lines[np.argmax((states == state) & (actions == action))]
    x = names[state]
    a = action_names[action]
    hints = case_hint(x, names) + case_hint(a, action_names)
    if is_robust(rows):
        hints += " (over all values of idoutcome, which normalize=True would weigh equally)"
    elif unread := rows.header.unread({}):
        hints += f" (over all values of {' and '.join(map(repr, unread))}, which went unread)"
    return f"{rows.source}, line {line}: the probabilities of state {x!r}, action {a!r}{hints} sum"


def _check_ends(rows: Rows, successors: Integers, available: Booleans, ends: Integers) -> None:
    """A state has rows of its own unless it is terminal, or is met only when all is over."""
    (states, names), dead_ends = rows.labels["state"], np.asarray(~available.any(axis=1))
    for state in ends[~dead_ends[ends]]:
        cause = f"state {names[state]!r} is called terminal, but it has a row"
        raise rows.error(np.argmax(states == state), cause)
    dead_ends[ends] = dead_ends[len(names) :] = False
    steps = rows.steps()
    entered = dead_ends[successors] & (True if steps is None else steps < steps.max())
    if (wrong := entered | dead_ends[states]).any():
        row = np.argmax(wrong)
        name = names[successors[row] if entered[row] else states[row]]
        hint = case_hint(name, names)
        cause = f"the next_state {name!r} has no rows of its own with a probability{hint}"
        advice = "correct its spelling, or if episodes end there, list it as terminal"
        raise rows.error(row, f"{cause}; {advice}")
