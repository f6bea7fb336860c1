"""The public `Events`: known dynamics with unknown chances, from a function or from arrays."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._models.events import Dynamics
from ..._models.patterns import BLOCK, Builder
from ..._models.spec import MAX_STATES, clean_mask
from ..._models.transitions import Transitions
from ..._support import checks
from ..._support.stored import stored
from ..._support.types import Horizon
from ..mdp import MDP
from . import search


@stored("Events")
class Events(Dynamics):
    """A model that is known but for the chances of outside events, such as demands or arrivals.

    `OPPO` learns it in episodes that depend on the number of chances, and not of states.

    Examples:
        >>> def step(stock, order, demand):
        ...     sold = min(stock, demand)
        ...     return min(stock - sold + order, 4), 5 * sold - 2 * order
        >>> shop = Events(step, events=range(3), actions=range(3), initial=0)
        >>> shop.model([0.2, 0.5, 0.3], horizon=10)
        <MDP: 5 states, 3 actions, horizon 10>

    States are found from `initial`. If they are the integers from 0, each is its own number. Else
    the start is number 0, and `fastoppo.Labelled` spares you the numbers.

    Args:
        step: `step(state, action, event)` returns the next state and the reward. States and actions
            are any hashable objects. For a large model, let `step`, and `actions` and `law` if
            they are functions, be `numba.njit` functions of integers or tuples of integers.
        events: all that can happen.
        actions: a list, or a function of the state. A state with no action is an end.
        initial: the start state, or a dict from states to probabilities.
        law: `law(state, action)` returns a key. Pairs with one key share one distribution over the
            events. By default all do.
        costs: whether `step` returns costs. Values and returns then read as costs.
        max_states: a model that has more is refused, as soon as that shows.
    """

    def __init__(
        self,
        step: Callable[[Any, Any, Any], tuple[Any, float]],
        events: Iterable[Any],
        actions: Iterable[Any] | Callable[[Any], Iterable[Any]],
        initial: Any,
        *,
        law: Callable[[Any, Any], Hashable] | None = None,
        costs: bool = False,
        max_states: int = 2**21,
    ) -> None:
        costs = checks.flag("costs", costs)
        patterns, start, labels = search.read(
            step, events, actions, initial, law, costs, max_states
        )
        self._assemble(patterns, start, len(labels["states"]), costs, **labels)

    @classmethod
    def from_arrays(
        cls,
        successors: ArrayLike,
        rewards: ArrayLike,
        *,
        law: ArrayLike | None = None,
        available: ArrayLike | None = None,
        initial: int | ArrayLike = 0,
    ) -> Self:
        """From the (S, A, E) next states and rewards of each pair and event.

        `law` has each pair's number, from 0. It and `available` are (S, A). Whatever stands at an
        unavailable pair is ignored.
        """
        moves, paid = checks.numeric("successors", successors), checks.numeric("rewards", rewards)
        if moves.ndim != 3 or not moves.size:
            raise ValueError(f"successors: expected shape (S, A, E), got {moves.shape}")
        checks.shape("rewards", paid, moves.shape)
        (n_states, n_actions, n_events), axes = moves.shape, ["state", "action", "event"]
        mask = clean_mask(available, checks.integer("states", n_states, high=MAX_STATES), n_actions)
        allowed = np.ones((n_states, n_actions), bool) if mask is None else mask
        laws = np.zeros(allowed.shape, int) if law is None else checks.numeric("law", law)
        checks.shape("law", laws, allowed.shape)
        n_laws = 1 + int(checks.indices("law", laws[allowed], allowed.size).max())
        builder, stride = Builder(n_events), max(BLOCK // (n_actions * n_events), 1)
        builder.allocate(allowed.size)
        for first in range(0, n_states, stride):
            part = slice(first, first + stride)
            chosen, pairs = allowed[part], first * n_actions + np.flatnonzero(allowed[part])
            targets, payoffs = moves[part][chosen], paid[part][chosen]
            if moves.dtype.kind not in "iu":
                raise TypeError(f"successors: expected integers, got {moves.dtype}")
            if targets.min() < 0 or targets.max() >= n_states:
                index, words = checks.place(
                    ((moves < 0) | (moves >= n_states)) & allowed[..., None], axes
                )
                raise ValueError(
                    f"successors: {words} is {moves[index]}, not from 0 to {n_states - 1}"
                )
            if not np.isfinite(payoffs).all():
                checks.finite("rewards", np.where(allowed[..., None], paid, 0), axes)
            builder.add(
                pairs, targets.astype(np.int32), builder.payoffs(payoffs), laws[part][chosen]
            )
        features, start = cls.__new__(cls), Transitions.start(initial, n_states, False)
        labels = {"states": None, "actions": None, "events": range(n_events), "laws": range(n_laws)}
        features._assemble(builder.finish(), start, n_states, False, **labels)
        return features

    def model(self, chances: Any, horizon: Horizon, discount: float = 1.0) -> MDP:
        """The `MDP` under these chances, to solve or to simulate. It shares the features' memory.

        `chances` is (E,) for all laws, or (laws, E) in the order of `laws`, or a dict by the law's
        key. In the place of E numbers, a dict by event will do.
        """
        return self._model(MDP, chances, self.spec(horizon, discount))
