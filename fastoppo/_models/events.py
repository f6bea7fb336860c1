"""Known dynamics, driven by outside events whose probabilities are unknown."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core import names
from .._core.aligning import aligned
from .._core.dynamics import Dynamics
from .._core.patterns import BLOCK, LAW, NO_LAW, Builder, Patterns
from .._core.rewards import natural_range
from .._core.spec import MAX_STATES, Spec, clean_mask
from .._core.transitions import Transitions
from .._readers import step_model
from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Booleans, Floats, Horizon
from .features import Features
from .mdp import MDP

_LABELS = "states", "actions", "events", "laws"


@stored.stored("Events")
class Events(Features):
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

    _label_keys = _LABELS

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
        patterns, start, labels = step_model.read(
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
        return self._model(chances, self.spec(horizon, discount))

    def _assemble(
        self, patterns: Patterns, start: Transitions, n_states: int, costs: bool, **labels: Any
    ) -> None:
        n_actions, n_events = len(patterns.pairs) // n_states, patterns.rewards.shape[1]
        Features.__init__(self, n_states, n_actions, len(labels["laws"]) * n_events)
        self._patterns, self._start, self._costs = patterns, start, costs
        self._labels = {key: names.kept(labels[key]) for key in _LABELS}
        for key, count in zip(_LABELS, (n_states, n_actions, n_events), strict=False):
            names.as_text(key, self._labels[key], count)

    @property
    def state_labels(self) -> Sequence[Hashable] | None:
        """The states, in the order of their numbers. None if they were given as arrays."""
        return self._labels["states"]

    @property
    def action_labels(self) -> Sequence[Hashable] | None:
        """The actions, likewise."""
        return self._labels["actions"]

    @property
    def events(self) -> Sequence[Hashable]:
        """The events, in the order of the columns of `theta`."""
        return self._labels["events"]

    @property
    def laws(self) -> Sequence[Hashable]:
        """The laws' keys, in the order of the rows of `theta`."""
        return self._labels["laws"]

    def _names(self) -> tuple[Any, Any]:
        states = names.as_text("states", self.state_labels, self.n_states)
        return states, names.as_text("actions", self.action_labels, self.n_actions)

    @cached_property
    def _available(self) -> Booleans:
        return self._patterns.available().reshape(self.n_states, self.n_actions)

    def spec(self, horizon: Horizon, discount: float = 1.0) -> Spec:
        """All that a learner needs to know besides the features."""
        bounds, sizes = natural_range(self._patterns.rewards), (self.n_states, self.n_actions)
        options: State = {"available": self._available, "discount": discount, "costs": self._costs}
        return Spec(*sizes, horizon, bounds, stationary=True, **options)

    def _model(self, chances: Any, spec: Spec) -> Any:
        patterns = self._patterns._replace(probabilities=self._clean_chances(chances))
        table = patterns.means(patterns.rewards).reshape(1, self.n_states, self.n_actions)
        table[:, ~self._available] = spec.reward_range[0]
        model = MDP.__new__(MDP)
        dynamics = Dynamics(spec, patterns, self._start, spec.discount, None)
        model._assemble(dynamics, table, self.state_labels, self.action_labels)
        return model

    def _clean_chances(self, chances: Any) -> Floats:
        shape = len(self.laws), len(self.events)
        if isinstance(chances, Mapping):
            if len(self.laws) == 1 and self.laws[0] not in chances:
                chances = {self.laws[0]: chances}
            for key in set(self.laws) ^ set(chances):
                raise ValueError(f"chances: {key!r} is not both a key here and among the laws")
            chances = [self._by_event(chances[key]) for key in self.laws]
        elif np.ndim(chances) == 1:
            chances = self._by_event(chances)
        array = checks.floats("chances", aligned("chances", chances, self.laws, self.events))
        checks.shape("chances", array, shape, shape[1:])
        return np.array(
            np.broadcast_to(checks.distributions("chances", array, ["law", "event"]), shape),
            order="C",
        )

    def _by_event(self, row: Any) -> Any:
        if not isinstance(row, Mapping):
            return aligned("chances", row, self.events, None)
        for key in set(row) - set(self.events):
            raise ValueError(f"chances: {key!r} is not one of the events")
        return [row.get(event, 0) for event in self.events]

    def _integrate(self, values: Floats, h: int) -> Floats:
        pairs = self._patterns.pairs
        phi = np.zeros((len(pairs), len(self.laws), len(self.events)))
        rows = np.flatnonzero(pairs[:, LAW] != NO_LAW)
        phi[rows, pairs[rows, LAW]] = values[self._patterns.next_states(pairs[rows])]
        return phi.reshape(self.n_states, self.n_actions, -1)

    def _largest_square(self) -> float:
        return len(self.events)

    def __getstate__(self) -> State:
        sizes = {"n_states": self.n_states, "n_actions": self.n_actions, "costs": self._costs}
        moves = {"patterns": self._patterns._asdict(), "start": self._start._asdict()}
        return {**sizes, **moves, **self._labels}

    def __setstate__(self, state: State) -> None:
        n_states = checks.integer("n_states", state["n_states"], high=MAX_STATES)
        n_pairs = n_states * checks.integer("n_actions", state["n_actions"])
        memory.require(n_pairs / 8, "The mask of the actions")
        patterns = Patterns.restore(state["patterns"], n_pairs, n_states, len(state["laws"]))
        start = Transitions.restore(state["start"], np.ones(1, bool), n_states, 1)
        stored.check_labels(state, "events", "laws")
        labels = {key: state[key] for key in _LABELS}
        self._assemble(patterns, start, n_states, checks.flag("costs", state["costs"]), **labels)
        self.spec(1)  # which checks that each state has an action
