"""Known dynamics with unknown chances. The public `Events` adds the ways to describe them."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Booleans, Floats, Horizon
from . import names
from .aligning import aligned
from .features import Features
from .model import Model
from .patterns import LAW, NO_LAW, Patterns
from .rewards import natural_range
from .spec import MAX_STATES, Spec
from .transitions import Transitions
from .world import World

_LABELS = "states", "actions", "events", "laws"


class Dynamics(Features):
    """ψ(x, a, x') has a 1 for each event of the pair's law that leads to x'. θ is the chances."""

    _label_keys = _LABELS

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

    def _model(self, kind: type[Model], chances: Any, spec: Spec) -> Any:
        patterns = self._patterns._replace(probabilities=self._clean_chances(chances))
        table = patterns.means().reshape(1, self.n_states, self.n_actions)
        table[:, ~self._available] = spec.reward_range[0]
        model = kind.__new__(kind)
        world = World(spec, patterns, self._start, spec.discount, None)
        model._assemble(world, table, self.state_labels, self.action_labels)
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
