"""Write curves and policies as CSV files that spreadsheets open safely."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._agents.agent import Agent, features_of
from .._core.stages.variables import Variables
from .._models.factored import Factored
from .._models.mdp import MDP
from .._solvers.solution import Solution
from .._support import checks, files
from .._support.files import PathLike
from .result import Result

_BLOCK = 1 << 16  # rows
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")


def as_text(name: str) -> str:
    """An apostrophe in front stops a spreadsheet from running a name as a formula."""
    return f"'{name}" if _FORMULA.match(name) and not _NUMBER.fullmatch(name) else name


def write(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """In UTF-8. A byte-order mark is left out, since most programs would read it as text."""
    with files.atomic(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(map(as_text, header))
        writer.writerows([as_text(c) if isinstance(c, str) else c for c in row] for row in rows)
        text.detach()


def write_curves(path: PathLike, result: Result) -> None:
    curves = {"return": result.returns, "value": result.values, "regret": result.regret}
    prefix = {"value": "estimated_", "regret": "estimated_"} if result.estimated else {}
    present = {prefix.get(n, "") + n: c.tolist() for n, c in curves.items() if c is not None}
    for name in (name for name in result.totals if name != "reward"):
        title = name
        while title in ("episode", *present):  # a metric must not replace another column
            title = f"total_{title}"
        present[title] = result.totals[name].tolist()
    episodes = range(1, len(result.returns) + 1)
    write(path, ["episode", *present], zip(episodes, *present.values(), strict=True))


def write_policy(
    path: PathLike, policy: Solution | Agent, model: MDP | None = None, *, values: bool = False
) -> None:
    """Write the policy of a `Solution`, such as `agent.recommend()`, or of an agent, as CSV.

    Each action that may be played has a row of step, state, action and probability. Without a
    horizon there is the one step 0. States and actions go by `model`'s names, or else by those of
    the solution or of the agent's `Events`. On a factored model, a row has the step, if there is a
    horizon, and a column for each variable. With `values`, a solution's `v` is the last column.
    """
    checks.instance("policy", policy, Solution | Agent, "a Solution or an agent")
    if checks.flag("values", values) and not isinstance(policy, Solution):
        raise TypeError("values: only a Solution has them, such as agent.recommend()")
    if isinstance(policy, Solution):
        policy._check_whole()
    v = np.atleast_2d(policy.v) if isinstance(policy, Solution) and values else None
    if isinstance(policy, Agent) and isinstance(own := features_of(policy), Factored):
        played = policy._played()
        return _write_by_variables(
            path,
            own.state_labels,
            own.action_labels,
            played,
            not policy.spec._infinite_horizon,
            None,
        )
    if isinstance(policy, Solution) and policy._variables:
        played = policy.actions if policy._random is None else policy._random
        has_steps = policy.actions.ndim > 1
        of_states, of_actions = map(Variables, policy._variables)
        return _write_by_variables(
            path, of_states, of_actions, played if has_steps else played[None], has_steps, v
        )
    named: Any = policy if model is None else model
    named = features_of(named) if isinstance(named, Agent) else named
    names = (
        named._names()
        if hasattr(named, "_names")
        else (getattr(named, f"{kind}_names", None) for kind in ("state", "action"))
    )
    states, actions = (own or range(2**31) for own in names)

    def entries() -> Iterator[tuple[int, int, int, float]]:
        if isinstance(policy, Solution) and policy._random is None:
            for h, row in enumerate(np.atleast_2d(policy.actions)):
                yield from ((h, state, action, 1.0) for state, action in enumerate(row.tolist()))
            return
        if isinstance(policy, Solution):
            tables: Any = policy.policy.reshape(-1, *policy.policy.shape[-2:])
        else:
            tables = map(policy.policy, range(policy.spec._depth))
        for h, table in enumerate(tables):
            yield from ((h, x, a, float(table[x, a])) for x, a in np.argwhere(table).tolist())

    rows = (
        (h, states[x], actions[a], p, *([] if v is None else [float(v[h, x])]))
        for h, x, a, p in entries()
    )
    write(path, ["step", "state", "action", "probability", *["value"] * values], rows)


def _write_by_variables(
    path: PathLike, states: Variables, actions: Variables, played: Any, has_steps: bool, v: Any
) -> None:
    """`played` has (H, S) actions, or (H, S, A) probabilities, which then get a column."""

    def values(variables: Variables, numbers: Any) -> list[Any]:
        places = np.unravel_index(numbers, tuple(variables.sizes.values()))
        return [variables.values(name)[x] for name, x in zip(variables.sizes, places, strict=True)]

    def blocks() -> Iterator[Iterable[Any]]:
        for h, first in itertools.product(range(len(played)), range(0, len(states), _BLOCK)):
            part = played[h, first : first + _BLOCK]
            rows, chosen = np.nonzero(part) if part.ndim > 1 else (np.arange(len(part)), part)
            columns = (
                [np.full(len(rows), h)] * has_steps
                + values(states, first + rows)
                + values(actions, chosen)
            )
            columns += [part[rows, chosen]] if part.ndim > 1 else []
            columns += [] if v is None else [v[h, first + rows]]
            yield zip(*(column.tolist() for column in columns), strict=True)

    titles = [
        *["step"] * has_steps,
        *states.sizes,
        *actions.sizes,
        *["probability"] * (played.ndim > 2),
    ]
    write(path, titles + ["value"] * (v is not None), itertools.chain.from_iterable(blocks()))
