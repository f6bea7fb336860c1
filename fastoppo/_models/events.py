"""Known dynamics, driven by outside events whose probabilities are unknown."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core import distributions, names, units
from .._core import labels as state_labels
from .._core.aligning import aligned
from .._core.dynamics import Dynamics
from .._core.patterns import LAW, NO_LAW, Patterns
from .._core.rewards import check_metric_names, clean_values, natural_range
from .._core.spec import MAX_STATES, Criterion, Spec, clean_mask
from .._core.terminal_rewards import clean_terminal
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
    """A model that is known but for the probabilities of exogenous events, such as demands or
    arrivals.

    `OPPO` learns it in episodes that depend on the number of those, and not of states.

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
        step: `step(state, action, event)` returns the next state, the reward, and if you like a
            dict of metrics (under Numba, a named tuple). States and actions are any hashable
            objects. For a large model, let `step`, and `actions` and `law` if they are functions,
            be `numba.njit` functions of integers or tuples of integers.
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
        step: Callable[[Any, Any, Any], tuple[Any, ...]],
        events: Iterable[Any],
        actions: Iterable[Any] | Callable[[Any], Iterable[Any]],
        initial: Any,
        *,
        law: Callable[[Any, Any], Hashable] | None = None,
        costs: bool = False,
        max_states: int = 2**21,
    ) -> None:
        costs = checks.flag("costs", costs)
        patterns, metrics, start, labels = step_model.read(
            step, events, actions, initial, law, costs, max_states
        )
        self._assemble(patterns, metrics, start, len(labels["states"]), costs, **labels)

    @classmethod
    def from_arrays(
        cls,
        successors: ArrayLike,
        rewards: ArrayLike,
        *,
        law: ArrayLike | None = None,
        available: ArrayLike | None = None,
        initial: int | ArrayLike = 0,
        metrics: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """From the (S, A, E) next states and rewards of each pair and event.

        `law` has each pair's number, from 0. It and `available` are (S, A). Whatever stands at an
        unavailable pair is ignored. Each of the `metrics` is shaped like `rewards`.
        """
        metrics = {} if metrics is None else metrics
        check_metric_names(metrics)
        align = partial(aligned, last="event")
        successors, rewards = align("successors", successors), align("rewards", rewards)
        law, available = align("law", law), align("available", available, fill=0)
        initial = align("initial", initial, fill=0, optional="state")
        others = [align(name, values) for name, values in metrics.items()]
        moves, paid = checks.numeric("successors", successors), checks.numeric("rewards", rewards)
        if moves.ndim != 3 or not moves.size:
            raise ValueError(f"successors: expected shape (S, A, E), got {moves.shape}")
        columns = {"rewards": paid} | {
            f"metrics: {name!r}": checks.numeric(name, x)
            for name, x in zip(metrics, others, strict=True)
        }
        for name, column in columns.items():
            checks.shape(name, column, moves.shape)
        (n_states, n_actions, n_events), axes = moves.shape, ["state", "action", "event"]
        mask = clean_mask(available, checks.integer("states", n_states, high=MAX_STATES), n_actions)
        allowed = np.ones((n_states, n_actions), bool) if mask is None else mask
        laws = np.zeros(allowed.shape, int) if law is None else checks.numeric("law", law)
        checks.shape("law", laws, allowed.shape)
        n_laws = 1 + int(checks.indices("law", laws[allowed], allowed.size).max())
        if moves.dtype.kind not in "iu":
            raise TypeError(f"successors: expected integers, got {moves.dtype}")
        memory.require(4 * allowed.size, f"The outcomes of {allowed.size:,} pairs")
        is_read: Any = True if mask is None else mask[..., None]
        if (
            moves.min(where=is_read, initial=0) < 0
            or moves.max(where=is_read, initial=0) >= n_states
        ):
            index, words = checks.place(((moves < 0) | (moves >= n_states)) & is_read, axes)
            raise ValueError(f"successors: {words} is {moves[index]}, not from 0 to {n_states - 1}")
        numbers = np.full(allowed.shape, NO_LAW)
        numbers[allowed] = laws[allowed]
        patterns, tables = Patterns.of_arrays(moves, list(columns.values()), numbers)
        for (name, column), own in zip(columns.items(), [patterns.rewards, *tables], strict=True):
            if not np.isfinite(own).all():
                checks.finite(name, np.where(is_read, column, 0), axes)
        features, start = cls.__new__(cls), Transitions.start(initial, n_states, False)
        labels: State = {
            "states": None,
            "actions": None,
            "events": range(n_events),
            "laws": range(n_laws),
        }
        by_name = dict(zip(metrics, tables, strict=True))
        features._assemble(patterns, by_name, start, n_states, False, **labels)
        return features

    def model(
        self,
        chances: Any,
        horizon: Horizon,
        discount: float = 1.0,
        *,
        criterion: Criterion = None,
        terminal_reward: Any = None,
        reward_range: tuple[float, float] | None = None,
    ) -> MDP:
        """The `MDP` under these probabilities, to solve or to simulate. It shares their memory.

        Args:
            chances: those of all laws, or a list, a dict, a table or a function with those of each
                law. One law's are E numbers, a dict or a Series by event, or a distribution such
                as `scipy.stats.poisson(5)`, whose draws count as the nearest event.
            horizon: as in `MDP`, like `discount`, `criterion` and `reward_range`.
            terminal_reward: a function of the state, a dict by state, or (S,) numbers.
        """
        spec = self._spec(horizon, discount, criterion)
        theta, terminal = distributions.by_law(chances, self.laws, self.events), None
        extremes = np.array([self._patterns.rewards.min(), self._patterns.rewards.max()])
        if terminal_reward is not None:
            states = {label: x for x, label in enumerate(self.state_labels or range(self.n_states))}
            given = spec._reported(state_labels.values_at(terminal_reward, states))
            terminal = clean_terminal(given, self.n_states, spec.horizon)
        if terminal is not None:
            extremes += spec.discount * np.array([terminal.min(initial=0), terminal.max(initial=0)])
            spec = dataclasses.replace(
                spec, reward_range=natural_range(extremes), step_rewards=True
            )
        if reward_range is not None:
            stated = units.range_of_rewards(reward_range, self._costs)
            spec = dataclasses.replace(spec, reward_range=stated)
            clean_values("rewards", extremes, spec, ["as paid, extreme"])
        return self._model(theta, spec, self._start, terminal)

    def _assemble(
        self,
        patterns: Patterns,
        metrics: dict[str, Floats],
        start: Transitions,
        n_states: int,
        costs: bool,
        **labels: Any,
    ) -> None:
        n_actions, n_events = len(patterns.pairs) // n_states, patterns.rewards.shape[1]
        Features.__init__(self, n_states, n_actions, len(labels["laws"]) * n_events)
        self._patterns, self._start, self._costs = patterns, start, costs
        self._metrics = metrics  # each laid out like the patterns' rewards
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
        return self._spec(horizon, discount, None)

    def _spec(self, horizon: Horizon, discount: float, criterion: Criterion) -> Spec:
        bounds, sizes = natural_range(self._patterns.rewards), (self.n_states, self.n_actions)
        options: State = {"available": self._available, "discount": discount, "costs": self._costs}
        return Spec(*sizes, horizon, bounds, stationary=True, criterion=criterion, **options)

    def _model(
        self, theta: Floats, spec: Spec, start: Transitions, terminal: Floats | None = None
    ) -> MDP:
        """`spec` may allow fewer actions than the patterns have."""
        patterns, available = self._patterns._replace(probabilities=theta), self._available
        if spec.available is not None and not np.array_equal(spec.available, available):
            patterns, available = patterns._replace(pairs=patterns.pairs.copy()), spec.available
            patterns.pairs[~available.ravel(), LAW] = NO_LAW
        table = patterns.means(patterns.rewards).reshape(1, self.n_states, self.n_actions)
        table[:, ~available] = spec.reward_range[0]
        model, dynamics = MDP.__new__(MDP), Dynamics(spec, patterns, start, spec.discount, terminal)
        model._assemble(dynamics, table, self.state_labels, self.action_labels)
        model._metrics = dict(self._metrics)
        return model

    def _integrate(self, values: Floats, h: int) -> Floats:
        pairs = self._patterns.pairs
        phi = np.zeros((len(pairs), len(self.laws), len(self.events)))
        rows = np.flatnonzero(pairs[:, LAW] != NO_LAW)
        phi[rows, pairs[rows, LAW]] = values[self._patterns.next_states(pairs[rows])]
        return phi.reshape(self.n_states, self.n_actions, -1)

    @property
    def _theta_norm(self) -> float:
        return float(np.sqrt(len(self.laws)))

    def _largest_square(self) -> float:
        return len(self.events)

    def __getstate__(self) -> State:
        sizes = {"n_states": self.n_states, "n_actions": self.n_actions, "costs": self._costs}
        moves = {"patterns": self._patterns._asdict(), "start": self._start._asdict()}
        return {**sizes, **moves, **self._labels, "metrics": self._metrics}

    def __setstate__(self, state: State) -> None:
        n_states = checks.integer("n_states", state["n_states"], high=MAX_STATES)
        n_pairs = n_states * checks.integer("n_actions", state["n_actions"])
        memory.require(n_pairs / 8, "The mask of the actions")
        patterns = Patterns.restore(state["patterns"], n_pairs, n_states, len(state["laws"]))
        start = Transitions.restore(state["start"], np.ones(1, bool), n_states, 1)
        stored.check_labels(state, "events", "laws")
        labels = {key: state[key] for key in _LABELS}
        metrics = {
            x: stored.floats(state["metrics"], x, *patterns.rewards.shape) for x in state["metrics"]
        }
        costs = checks.flag("costs", state["costs"])
        self._assemble(patterns, metrics, start, n_states, costs, **labels)
        self.spec(1)  # which checks that each state has an action
