"""Models whose step is a list of stages over named variables."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core import distributions
from .._core.rewards import ByPair, natural_range
from .._core.spec import Criterion, Spec
from .._core.stages.dynamics import Payoffs, StagedDynamics
from .._core.stages.layout import Layouts
from .._core.stages.tables import REWARD, Laws, StagedStep
from .._core.stages.variables import Variables, described, positions
from .._core.terminal_rewards import clean_terminal
from .._core.transitions import Transitions
from .._readers import stages as reader
from .._readers.reachable import invalid_states
from .._readers.stages import Stage
from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Floats, Horizon, Integers
from .events import Events
from .flattening import flatten
from .mdp import MDP
from .model import Model


@stored.stored("Factored")
class Factored:
    """A model whose step is a list of stages, each of which reads a few named variables.

    It is known but for the probabilities of each stage's events. Its memory is the stages' tables
    and a few vectors of length S, so it solves and learns models that `Events` cannot hold.

    Examples:
        >>> import fastoppo as fo, numpy as np, scipy.stats
        >>> def sell(x, demand):
        ...     sold = np.minimum(x["stock"], demand)
        ...     return {"stock": x["stock"] - sold}, 5 * sold
        >>> def receive(x):
        ...     return {"stock": np.minimum(x["stock"] + x["order"], 9)}, -2 * x["order"]
        >>> shop = Factored({"stock": 10}, {"order": 5}, [Stage(sell, range(9)), Stage(receive)])
        >>> world = shop.model({"sell": scipy.stats.poisson(2)}, horizon=10)
        >>> int(fo.solve(world).actions[0, 0])
        4

    Args:
        states: each variable's name, and either its size, for the values from 0, or its values:
            distinct numbers or booleans. A state's number is that of `numpy.ravel_multi_index` on
            the positions of its values.
        actions: likewise.
        stages: in the order in which they happen.
        initial: the start, as a dict. What it leaves out starts at its first value. Or a
            distribution: a dict from tuples of values to probabilities, or an (S,) array.
        available: a function of `x` that tells whether the action may be played.
        costs: whether the stages return costs. Values and returns then read as costs.
    """

    def __init__(
        self,
        states: Mapping[str, int | Sequence[Any]],
        actions: Mapping[str, int | Sequence[Any]],
        stages: Sequence[Stage],
        initial: Any = None,
        available: Callable[[Any], Any] | None = None,
        costs: bool = False,
    ) -> None:
        self._costs = checks.flag("costs", costs)
        self._step, self._readers = reader.read(states, actions, stages, available, self._costs)
        self._start = _read_start(self._step.states, {} if initial is None else initial)
        self._invalid = invalid_states(
            self._step, self._layouts, self._readers, self._start.successors
        )
        for own in self._readers:
            own.wrong = None

    @property
    def states(self) -> dict[str, int]:
        """The size of each of the state's variables."""
        return dict(self._step.states.sizes)

    @property
    def actions(self) -> dict[str, int]:
        """The size of each of the action's variables."""
        return dict(self._step.actions.sizes)

    @property
    def state_labels(self) -> Variables:
        """Each state's values: a tuple, or that of the only variable. `index` gives its number."""
        return self._step.states

    @property
    def action_labels(self) -> Variables:
        """Each action's values, likewise."""
        return self._step.actions

    @property
    def n_states(self) -> int:
        return len(self._step.states)

    @property
    def n_actions(self) -> int:
        return len(self._step.actions)

    def spec(self, horizon: Horizon, discount: float = 1.0) -> Spec:
        """All that a learner needs to know besides the features."""
        return self._spec(horizon, discount, None)

    def model(
        self,
        chances: Any,
        horizon: Horizon,
        discount: float = 1.0,
        *,
        criterion: Criterion = None,
        terminal_reward: Any = None,
    ) -> "FactoredMDP":
        """The model under these probabilities, to solve or to simulate.

        Args:
            chances: for each stage that has events, by its name, what `Events.model` takes.
            horizon: as in `MDP`, like `discount` and `criterion`.
            terminal_reward: a function of `x`, or (S,) numbers.
        """
        spec = self._spec(horizon, discount, criterion)
        chances, thetas = self._by_stage("chances", chances, required=True), []
        for stage, laws in zip(self._step.stages, self._laws(spec), strict=True):
            try:
                given = chances.get(stage.name, [1.0])
                thetas.append(distributions.by_law(given, laws.keys, stage.events or [0]))
            except (TypeError, ValueError) as error:
                raise type(error)(f"stage {stage.name!r}: {error}") from None
        if callable(function := terminal_reward):
            outputs = reader.of_states(
                "terminal_reward", lambda x: {"it": function(x)}, self._step.states, 0
            )
            terminal_reward = outputs["it"][0]
        if terminal_reward is not None:
            given = spec._reported(checks.floats("terminal_reward", terminal_reward))
            terminal_reward = clean_terminal(given, self.n_states, spec.horizon)
        return FactoredMDP(self, spec, tuple(thetas), terminal_reward)

    def to_events(self) -> Events:
        """The same model as `Events`, which lists every pair and every path of events.

        States and actions keep their numbers. If several stages have events, an event is a tuple
        with one of each, and so is a law. `model(...).to_events()` has the probabilities too.
        """
        return flatten(self._step, self._start, self._costs)[0]

    def _spec(self, horizon: Horizon, discount: float, criterion: Criterion) -> Spec:
        options: State = {"discount": discount, "costs": self._costs, "criterion": criterion}
        return Spec(self.n_states, self.n_actions, horizon, self._range, True, **options)

    @cached_property
    def _range(self) -> tuple[float, float]:
        return natural_range(np.array(self._extremes(REWARD)))

    def _extremes(self, name: str) -> tuple[float, float]:
        """Bounds on the reward or a metric of one step."""
        tables = [stage.payoffs[name] for stage in self._step.stages if name in stage.payoffs]
        low = sum(table.min(where=table > -np.inf, initial=table.max()) for table in tables)
        return float(low), float(sum(table.max() for table in tables))

    @cached_property
    def _layouts(self) -> Layouts:
        return Layouts(self._step)

    @property
    def _metrics(self) -> list[str]:
        return self._step.metrics

    def _by_stage(self, name: str, given: Any, required: bool = False) -> dict[str, Any]:
        """A dict by the names of stages with events. With one such stage, its entry will do."""
        names = [stage.name for stage in self._step.stages if stage.events]
        if given is None or not (isinstance(given, Mapping) and all(type(x) is str for x in given)):
            if len(names) != 1 and given is not None:
                raise TypeError(f"{name}: expected a dict by the stages' names, which are {names}")
            given = {} if given is None else {names[0]: given}
        for key in given.keys() - set(names):
            raise ValueError(f"{name}: {key!r} is not among the stages with events, {names}")
        for key in set(names) - given.keys() if required else ():
            raise ValueError(f"{name}: it lacks the stage {key!r}")
        return dict(given)

    def _laws(self, spec: Spec) -> list[Laws]:
        """A law that reads the step is called for any steps that its table lacks."""
        stages = list(self._step.stages)
        for i, stage in enumerate(stages):
            if stage.by_step and spec._infinite_horizon:
                raise ValueError(
                    f"stage {stage.name!r}: its law reads the step, so it needs a horizon"
                )
            if stage.by_step and len(stage.law_keys) < spec._depth:
                if not self._readers:
                    raise ValueError(
                        f"stage {stage.name!r}: its law was stored for {len(stage.law_keys)} "
                        "steps; for more, build the model from its functions again"
                    )
                stages[i] = stage._replace(**self._readers[i].law(spec._depth))
                self._step = self._step._replace(stages=tuple(stages))
        return [stage.laws(spec._depth) for stage in stages]

    def __repr__(self) -> str:
        stages = ", ".join(stage.name for stage in self._step.stages)
        return f"<Factored: {self.n_states:,} states, {self.n_actions:,} actions; {stages}>"

    def __getstate__(self) -> State:
        start = self._start._asdict()
        return {
            "step": self._step.state(),
            "start": start,
            "costs": self._costs,
            "invalid": self._invalid,
        }

    def __setstate__(self, state: State) -> None:
        self._step, self._readers = StagedStep.restore(state["step"]), []
        self._start = Transitions.restore(state["start"], np.ones(1, bool), self.n_states, 1)
        self._costs = checks.flag("costs", state["costs"])
        self._invalid = stored.integers(state, "invalid", None, high=self.n_states - 1)


def _read_start(states: Variables, initial: Any) -> Transitions:
    if not isinstance(initial, Mapping):
        return Transitions.start(initial, len(states), False)
    if all(isinstance(key, str) for key in initial):
        firsts = {name: 0 if isinstance(x, int) else x[0] for name, x in states.domains.items()}
        labels, weights = [firsts | dict(initial)], [1.0]
    else:
        labels, weights = list(initial), list(initial.values())
    try:
        numbers = np.array(list(map(states.index, labels)), np.int32)
    except ValueError as error:
        raise ValueError(f"initial: {error}") from None
    start = Transitions.start(weights, len(weights), False)
    return start._replace(successors=numbers[start.successors])


@stored.stored("FactoredMDP")
class FactoredMDP(Model):
    """What `Factored.model` returns. The solvers and `run` take it as they take an `MDP`.

    Attributes:
        features: the `Factored` that it came from.
    """

    _dynamics: StagedDynamics

    def __init__(
        self,
        features: Factored,
        spec: Spec,
        thetas: tuple[Floats, ...],
        terminal: Floats | None = None,
    ) -> None:
        laws, thetas = features._laws(spec), tuple(np.ascontiguousarray(x, float) for x in thetas)
        own = (
            features._step,
            features._layouts,
            laws,
            thetas,
            features._start,
            terminal,
            features._invalid,
        )
        self.features, self._spec, self._dynamics = features, spec, StagedDynamics(spec, *own)
        self._metrics = features._metrics
        self._state_labels, self._action_labels = features.state_labels, features.action_labels

    def to_events(self) -> MDP:
        """The same model as an `MDP` on `Events`, which lists every pair and every path of
        events."""
        own, spec, dynamics = self.features, self.spec, self._dynamics
        events, chances = flatten(own._step, own._start, own._costs)
        return events.model(
            chances(dynamics.thetas), spec.horizon, spec.discount, criterion=spec.criterion,
            terminal_reward=spec._reported(dynamics.terminal_reward),
        )  # fmt: skip

    def _with(self, horizon: Horizon, discount: float, criterion: Criterion) -> "FactoredMDP":
        stages = zip(self.features._step.stages, self._dynamics.thetas, strict=True)
        return self.features.model(
            {stage.name: theta for stage, theta in stages if stage.events}, horizon, discount,
            criterion=criterion,
            terminal_reward=self.spec._reported(self._dynamics.terminal_reward),
        )  # fmt: skip

    @property
    def _layers(self) -> int:
        """How many steps have probabilities of their own."""
        return self.spec._depth if any(x.by_step for x in self._dynamics.step.stages) else 1

    def _means(self, payoffs: Payoffs) -> Floats:
        """(1 or H, S, A), with −inf at an unavailable pair."""
        backup, zeros = self._dynamics.backup(payoffs), np.zeros(self.spec.n_states)
        means = np.array([backup.q_table(h, zeros, 1) for h in range(self._layers)])
        means[:, self._dynamics.invalid] = 0
        return means if payoffs.table is None else means + payoffs.table

    def _kernel(self, h: int) -> sp.csr_array:
        n_pairs = self.spec.n_states * self.spec.n_actions
        memory.require(8 * n_pairs, f"The transitions of {n_pairs:,} pairs")
        return self._dynamics.rows(np.arange(n_pairs), h)

    @cached_property
    def _table(self) -> MDP:
        """The same model as a sparse table with mean rewards, for methods that need one."""
        spec, rewards = self.spec, self._means(Payoffs({REWARD: 1}))
        kernels, available = (
            list(map(self._kernel, range(self._layers))),
            (rewards > -np.inf).all(axis=0),
        )

        def plain(means: Floats) -> ByPair:
            return ByPair(np.where(available, means if len(means) > 1 else means[0], 0))

        return MDP(
            kernels if len(kernels) > 1 else kernels[0], plain(spec._reported(rewards)),
            spec.horizon,
            self.initial, available=None if available.all() else available, discount=spec.discount,
            terminal_reward=spec._reported(self._dynamics.terminal_reward), normalize=True,
            costs=spec.costs, criterion=spec.criterion,
            reward_range=tuple(np.sort(spec._reported(np.array(spec.reward_range)))),
            metrics={name: plain(self._means(Payoffs({name: 1}))) for name in self._metrics},
        )  # fmt: skip

    def _tabulate_policy(self, function: Callable[[Any], Any]) -> Integers:
        """From a function of `x` to a dict of the action's variables, or to the only one."""
        actions, number = self.features.action_labels, np.zeros((1, 1), np.int32)

        def outputs(x: Any) -> dict[str, Any]:
            chosen = function(x)
            return (
                dict(chosen) if isinstance(chosen, Mapping) else {next(iter(actions.sizes)): chosen}
            )

        steps = 0 if self.spec._infinite_horizon else self.spec._depth
        found = reader.of_states("policy", outputs, self.features.state_labels, steps)
        if found.keys() != actions.sizes.keys():
            raise ValueError(f"policy: expected a dict of {', '.join(actions.sizes)}")
        for name, size in actions.sizes.items():
            places, fits = positions(found[name], actions.values(name))
            fits[:, self._dynamics.invalid] = True
            if not fits.all():
                h, state = np.argwhere(~fits)[0]
                at, wanted = (
                    self.features.state_labels.describe(state),
                    described(actions.values(name)),
                )
                raise ValueError(
                    f"policy: {name} is {found[name][h, state]} at {at}, and not {wanted}"
                )
            number = number * size + places
        return number

    def __repr__(self) -> str:
        sizes = f"{self.spec.n_states:,} states, {self.spec.n_actions:,} actions"
        return f"<FactoredMDP: {sizes}, horizon {self.spec.horizon}>"

    def __getstate__(self) -> State:
        own = {"_thetas": self._dynamics.thetas, "_terminal": self._dynamics.terminal_reward}
        return {"features": self.features, "spec": self.spec, **own}

    def __setstate__(self, state: State) -> None:
        features, spec = state["features"], state["spec"]
        checks.instance("features", features, Factored, "a factored model")
        FactoredMDP.__init__(self, features, spec, state["_thetas"], state["_terminal"])
        checked = self._with(spec.horizon, spec.discount, spec.criterion)
        shapes = (theta.shape for theta in checked._dynamics.thetas)
        thetas = tuple(
            np.reshape(x, shape) for x, shape in zip(state["_thetas"], shapes, strict=True)
        )
        FactoredMDP.__init__(
            self, features, checked.spec, thetas, checked._dynamics.terminal_reward
        )
