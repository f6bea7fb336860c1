"""Models whose step is a list of stages over named variables."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._core import distributions
from .._core.rewards import natural_range
from .._core.spec import Criterion, Spec
from .._core.stages.backup import Backup, Laws
from .._core.stages.layout import Layout, lay_out
from .._core.stages.tables import REWARD, StagedStep
from .._core.terminal_rewards import clean_terminal
from .._readers import stages as reader
from .._readers.stages import Stage
from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Floats, Horizon, Integers
from .events import Events
from .flattening import flatten
from .mdp import MDP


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
        states: each variable's name and size. Its values start at 0, and a state's number is that
            of `numpy.ravel_multi_index`.
        actions: likewise.
        stages: in the order in which they happen.
        initial: the start, as a dict. What it leaves out starts at 0.
        available: a function of `x` that tells whether the action may be played.
        costs: whether the stages return costs. Values and returns then read as costs.
    """

    def __init__(
        self,
        states: Mapping[str, int],
        actions: Mapping[str, int],
        stages: Sequence[Stage],
        initial: Mapping[str, int] | None = None,
        available: Callable[[Any], Any] | None = None,
        costs: bool = False,
    ) -> None:
        self._costs = checks.flag("costs", costs)
        self._step, self._readers = reader.read(states, actions, stages, available, self._costs)
        checks.instance("initial", initial, Mapping | None, 'a dict such as {"stock": 5}')
        self._start = number_of(
            "initial", self._step.states, dict.fromkeys(states, 0) | dict(initial or {})
        )
        self._check_outcomes()

    @property
    def states(self) -> dict[str, int]:
        """The size of each of the state's variables."""
        return dict(self._step.states)

    @property
    def actions(self) -> dict[str, int]:
        """The size of each of the action's variables."""
        return dict(self._step.actions)

    @property
    def n_states(self) -> int:
        return math.prod(self._step.states.values())

    @property
    def n_actions(self) -> int:
        return math.prod(self._step.actions.values())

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
        if callable(terminal_reward):
            sizes = self._step.states
            x = dict(zip(sizes, np.ix_(*map(range, sizes.values())), strict=True))
            terminal_reward = np.broadcast_to(terminal_reward(x), tuple(sizes.values())).ravel()
        if terminal_reward is not None:
            given = spec._reported(checks.floats("terminal_reward", terminal_reward))
            terminal_reward = clean_terminal(given, self.n_states, spec.horizon)
        return FactoredMDP(self, spec, tuple(thetas), terminal_reward)

    def to_events(self) -> Events:
        """The same model as `Events`, which has all else that the package offers.

        States and actions keep their numbers. If several stages have events, an event is a tuple
        with one of each, and so is a law. `model(...).to_events()` has the probabilities too.
        """
        return flatten(self._step, self._start, self._costs)[0]

    def _spec(self, horizon: Horizon, discount: float, criterion: Criterion) -> Spec:
        if criterion == "total":
            raise unsupported('criterion="total"')
        options: State = {"discount": discount, "costs": self._costs, "criterion": criterion}
        return Spec(self.n_states, self.n_actions, horizon, self._range, True, **options)

    @cached_property
    def _range(self) -> tuple[float, float]:
        tables = [stage.payoffs[REWARD] for stage in self._step.stages]
        low = sum(table.min(where=table > -np.inf, initial=np.inf) for table in tables)
        return natural_range(np.array([low, sum(table.max() for table in tables)]))

    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self._step)

    @property
    def _metrics(self) -> list[str]:
        names = (name for stage in self._step.stages for name in stage.payoffs if name != REWARD)
        return list(dict.fromkeys(names))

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
        stages, found = list(self._step.stages), []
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
                stages[i] = stage = stage._replace(law_keys=self._readers[i].law_keys(spec._depth))
                self._step = self._step._replace(stages=tuple(stages))
            keys, numbers = np.unique(stage.law_keys[: spec._depth], return_inverse=True)
            found.append(Laws(tuple(keys.tolist()), numbers.reshape(-1, stage.law_keys.shape[1])))
        return found

    def _check_outcomes(self) -> None:
        """An outcome may be wrong only where no available action leads. A sweep finds the
        others."""
        step, wrong = self._step, [own.wrong for own in self._readers]
        if all(table is None for table in wrong):
            return
        memory.require(3 * self.n_states, "The values of the states")
        payoffs = [None if table is None else table.astype(float) for table in wrong]
        if step.stages[0].payoffs[REWARD].min() == -np.inf:  # the mask of the actions
            payoffs[0] = step.stages[0].payoffs[REWARD]
        laws = [Laws((0,), np.zeros((1, x.law_keys.shape[1]), int)) for x in step.stages]
        thetas = [np.full((1, n := x.successors.shape[1]), 1 / n) for x in step.stages]
        (ahead, risks), actions = np.zeros((2, self.n_states)), np.zeros(self.n_states, np.int32)
        Backup(step, self._layout, laws, thetas, payoffs)(0, ahead, 1, risks, actions)
        states: Integers = np.flatnonzero(risks > 0)[:1]
        values = step.given(states, actions[states])
        for stage, own in zip(step.stages, self._readers if len(states) else (), strict=False):
            rows = step.number(stage.reads, values) + np.zeros(len(values[0]), int)
            for path, event in np.argwhere(own.wrong[rows])[:1] if own.wrong is not None else ():
                raise own.blame(rows[path], event)
            values = step.following(stage, values, rows)
        for own in self._readers:
            own.wrong = None

    def __repr__(self) -> str:
        stages = ", ".join(stage.name for stage in self._step.stages)
        return f"<Factored: {self.n_states:,} states, {self.n_actions:,} actions; {stages}>"

    def __getstate__(self) -> State:
        return {"step": self._step.state(), "start": self._start, "costs": self._costs}

    def __setstate__(self, state: State) -> None:
        self._step, self._readers = StagedStep.restore(state["step"]), []
        self._start = checks.integer("start", state["start"], 0, self.n_states - 1)
        self._costs = checks.flag("costs", state["costs"])


@stored.stored("FactoredMDP")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FactoredMDP:
    """What `Factored.model` returns: `solve`, `evaluate`, `totals` and `run` take it as an MDP."""

    features: Factored
    spec: Spec
    _thetas: tuple[Floats, ...]
    _terminal: Floats | None = None

    def to_events(self) -> MDP:
        """The same model as an `MDP` on `Events`, which has all else that the package offers."""
        own, spec = self.features, self.spec
        events, chances = flatten(own._step, own._start, own._costs)
        return events.model(
            chances(self._thetas), spec.horizon, spec.discount, criterion=spec.criterion,
            terminal_reward=spec._reported(self._terminal),
        )  # fmt: skip

    def _with(self, horizon: Horizon, discount: float, criterion: Criterion) -> "FactoredMDP":
        stages = zip(self.features._step.stages, self._thetas, strict=True)
        return self.features.model(
            {stage.name: theta for stage, theta in stages if stage.events}, horizon, discount,
            criterion=criterion, terminal_reward=self.spec._reported(self._terminal),
        )  # fmt: skip

    def _backup(self, payoff: str = REWARD) -> Backup:
        own = self.features
        return Backup(own._step, own._layout, own._laws(self.spec), self._thetas, payoff)

    def __getattr__(self, name: str) -> Any:
        if hasattr(MDP, name) and not name.startswith("_"):
            raise AttributeError(str(unsupported(name)))
        raise AttributeError(name)

    def __repr__(self) -> str:
        sizes = f"{self.spec.n_states:,} states, {self.spec.n_actions:,} actions"
        return f"<FactoredMDP: {sizes}, horizon {self.spec.horizon}>"

    def __getstate__(self) -> State:
        return dict(vars(self))

    def __setstate__(self, state: State) -> None:
        vars(self).update(state)
        checks.instance("features", self.features, Factored, "a factored model")
        checked = self._with(self.spec.horizon, self.spec.discount, self.spec.criterion)
        shapes = (theta.shape for theta in checked._thetas)
        vars(self).update(vars(checked), _thetas=tuple(map(np.reshape, self._thetas, shapes)))


def number_of(name: str, sizes: dict[str, int], label: Any) -> int:
    """The number of a state or an action that is given as a dict, a tuple or one value."""
    if isinstance(label, Mapping):
        for key in label.keys() ^ sizes.keys():
            raise ValueError(f"{name}: expected the variables {', '.join(sizes)}; see {key!r}")
        label = [label[key] for key in sizes]
    values = list(label) if isinstance(label, list | tuple | np.ndarray) else [label]
    if len(values) != len(sizes):
        raise ValueError(f"{name}: expected a value for each of {', '.join(sizes)}, got {label!r}")
    pairs = zip(sizes.items(), values, strict=True)
    clean = [checks.integer(f"{name}: {key}", value, 0, size - 1) for (key, size), value in pairs]
    return int(np.ravel_multi_index(clean, list(sizes.values())))


def unsupported(what: str) -> TypeError:
    return TypeError(
        f"{what} is not supported on a factored model; if it is small enough, call to_events() on "
        "the model or on its features"
    )
