"""From a `step` function to patterns of outcomes, with the states in their final order."""

from typing import Any

import numpy as np

from .._core import units
from .._core.names import Tuples
from .._core.patterns import BLOCK, Builder, Patterns
from .._core.transitions import Transitions
from .._support import checks, memory
from .._support.types import Floats, Integers
from .search import Search
from .step_function import StepFunction, is_integer


def read(
    step: Any, events: Any, actions: Any, initial: Any, law: Any, costs: bool, max_states: int
) -> tuple[Patterns, dict[str, Floats], Transitions, dict[str, Any]]:
    """The outcomes, the metrics, the start, and the labels of the states, actions, events and
    laws."""
    search = Search("step", initial, actions, max_states)
    function: Any = StepFunction(step, events, law, search)
    n_events = len(function.events)
    if hasattr(step, "py_func"):
        from .compiled import compile_if_possible  # which imports Numba

        function = compile_if_possible(function)
    builder: Any = None
    blocks, pairs = [], 0
    for block in function.blocks():
        builder, paid = builder or Builder(n_events, function.metrics), block.payoffs + 0.0
        paid[:, :n_events] = units.to_rewards(paid[:, :n_events], costs)
        payoffs = builder.payoffs(paid)
        blocks.append(memory.temporary([*block[:4], payoffs], np.int32))
        pairs += len(payoffs)
        if len(blocks) % 64 == 0:  # room for the next ones, and for what is made of all
            advice = "Bound the state, or merge some events."
            memory.require(64 * BLOCK + 3 * pairs, f"A model of over {pairs:,} pairs", advice)
    if not blocks:
        raise ValueError("actions: the start has none")

    search.check_rounding(function.laws)
    states, state_numbers = _ordered(function.states())
    sortable = callable(actions) and all(map(is_integer, search.actions))
    moves, action_numbers = _renumbered(search.actions, sortable)
    laws, law_numbers = _renumbered(
        function.laws, set(function.laws) == set(range(len(function.laws)))
    )
    builder.allocate(len(states) * len(moves))
    ends = np.ones(len(states), bool)
    while blocks:
        found, chosen, keys, successors, payoffs = blocks.pop()
        sources = state_numbers[found]
        ends[sources] = False
        rows = sources.astype(np.int64) * len(moves) + action_numbers[chosen]
        builder.add(rows, state_numbers[successors], payoffs, law_numbers[keys])
    if len(sources := np.flatnonzero(ends)):  # an end's first action stays, and pays nothing
        nothing = np.zeros((len(sources), len(function.events)), np.int32)
        staying = sources[:, None] + nothing
        unpaid = builder.payoffs(np.tile(nothing, 1 + len(function.metrics)))
        builder.add(sources * len(moves), staying, unpaid, nothing[:, 0])
    weights, initial = np.zeros(len(states)), search.initial
    weights[state_numbers[: len(initial)]] = checks.floats("initial", list(initial.values()))
    names = {"states": states, "actions": moves, "events": function.events, "laws": laws}
    patterns, metrics = builder.finish()
    return patterns, metrics, Transitions.start(weights, len(states), False), names


def _ordered(found: Any) -> tuple[Any, Integers]:
    """The states' labels in their final order, and the final number of each state found.

    Integers are sorted, from the start onward and round again. Neighbours then have successors
    that are neighbours, which is what makes patterns repeat and sweeps fast.
    """
    if isinstance(found, list):
        return found, np.arange(len(found), dtype=np.int32)
    order = np.lexsort(found.reshape(len(found), -1).T[::-1])
    if not np.array_equal(found[order], np.arange(len(found))):
        order = np.roll(order, -int(order.argmin()))
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.arange(len(order))
    return Tuples(found[order]) if found.ndim > 1 else found[order].tolist(), numbers


def _renumbered(found: dict[Any, int], sort: bool) -> tuple[list[Any], Integers]:
    ordered = sorted(found) if sort else list(found)
    return ordered, np.argsort([found[label] for label in ordered])
