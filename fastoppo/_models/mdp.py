"""A finite MDP, with a constructor for each outside format."""

import dataclasses
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core import labels, names, terminal_rewards, units, validation
from .._core.aligning import aligned, labels_of
from .._core.dynamics import Dynamics
from .._core.patterns import Patterns
from .._core.rewards import check_metric_names, clean_table, clean_values, natural_range, read_means
from .._core.spec import Criterion, Spec, clean_horizon
from .._core.titles import Titles
from .._core.transitions import Transitions
from .._readers import outcomes as function_model
from .._readers import toolboxes
from .._readers.gym import table
from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Floats, Horizon
from .model import Model

_OWN_ATTRIBUTES = (
    *("_dynamics", "_spec", "_undiscounted", "_made", "_metrics", "_added", "_goals"),
    *("_state_names", "_action_names", "_state_labels", "_action_labels"),
)


@stored.stored("MDP")
class MDP(Model):
    """A finite MDP. It keeps its own sparse copy of what it is given.

    Examples:
        >>> MDP([[[0.9, 0.1]], [[0, 1]]], [[1], [0]], horizon=5)
        <MDP: 2 states, 1 actions, horizon 5>

    pandas and xarray input is aligned by its labels. Every `from_*` constructor takes `discount`,
    `criterion` and `terminal_reward` too.

    Args:
        transitions: (S, A, S) or (H, S, A, S) probabilities; or a SciPy sparse (S·A, S) matrix
            whose row x·A + a is the pair (x, a), or a list of H of those. A row of zeros makes
            its action unavailable.
        rewards: (S, A), (H, S, A) or by state (S,); or paid on the transition, in a shape of
            `transitions`. −inf or a masked entry makes an action unavailable.
        horizon: the number of steps H, or `math.inf` with a discount below 1 or a criterion.
        initial: the start state's number or name, or an (S,) distribution.
        reward_range: by default (0, 1) where the rewards fit in that, else their own range.
        available: an (S, A) mask. A masked action is never played, and its entries in
            `transitions` and `rewards` are ignored.
        state_names: kept in results and written to files.
        action_names: likewise.
        discount: γ. The rewards of step h count γʰ times.
        terminal_reward: (S,), paid for the state after the last step, and counted γᴴ times.
        normalize: whether to rescale probabilities that do not sum to 1. Those that only
            rounding to six digits has put off are rescaled anyway.
        costs: whether `rewards`, `terminal_reward` and `reward_range` are costs. Values and returns
            then read as costs. Agents and `mdp.rewards` still deal in rewards, their negatives.
        criterion: with no horizon and no discount, "average" for the long-run reward per step, or
            "total" for the sum of the rewards until an end.
        metrics: other quantities by name, each in a shape of `rewards`, for `totals` and limits.
    """

    _label_keys = "states", "actions"
    _metrics: dict[str, Floats]  # (1 or H, S, A) means, or rows as in `Patterns`

    def __init__(
        self,
        transitions: Any,
        rewards: Any,
        horizon: Horizon,
        initial: int | ArrayLike = 0,
        *,
        reward_range: tuple[float, float] | None = None,
        available: ArrayLike | None = None,
        state_names: Sequence[Hashable] | None = None,
        action_names: Sequence[Hashable] | None = None,
        discount: float = 1.0,
        terminal_reward: ArrayLike | None = None,
        normalize: bool = False,
        costs: bool = False,
        criterion: Criterion = None,
        metrics: Mapping[str, Any] | None = None,
    ) -> None:
        horizon, discount = clean_horizon(horizon, discount, criterion)
        costs, normalize = checks.flag("costs", costs), checks.flag("normalize", normalize)
        depth, metrics = 1 if horizon == math.inf else horizon, {} if metrics is None else metrics
        check_metric_names(metrics)
        if state_names is None:
            state_names = labels_of(transitions, "state")
        if action_names is None:
            action_names = labels_of(transitions, "action")
        if isinstance(initial, str) and state_names is not None:
            initial = names.Index("state", list(state_names)).number(initial)
        align = partial(aligned, states=state_names, actions=action_names, fill=0)
        initial = align("initial", initial, optional="state")
        terminal_reward = align("terminal_reward", terminal_reward)
        moves, stationary, table, mask = validation.read(
            align("transitions", transitions),
            align("rewards", rewards, fill=np.nan),
            horizon,
            align("available", available),
            normalize,
            costs,
        )
        n_states, n_actions = table.shape[-2:]
        terminal = terminal_rewards.clean_terminal(terminal_reward, n_states, horizon)
        relevant = table if mask is None else np.where(mask, table, 0)
        checks.finite("rewards", relevant, checks.TABLE_AXES)
        if terminal is not None:
            moves = terminal_rewards.with_rewards(moves, table, horizon)
            terminal = units.to_rewards(terminal, costs)
        layers = table.reshape(-1, n_states, n_actions)
        means = layers if mask is None else layers[:, mask]
        extremes = terminal_rewards.extremes(moves, means, depth, discount, terminal)
        reward_range = units.range_of_rewards(reward_range, costs)
        spec = Spec(
            n_states,
            n_actions,
            horizon,
            natural_range(extremes) if reward_range is None else reward_range,
            stationary,
            available=mask,
            step_rewards=table.ndim == 3 or terminal is not None,
            discount=discount,
            prediscounted=horizon < math.inf,
            costs=costs,
            criterion=criterion,
        )
        if not spec.prediscounted and terminal is None:
            table = clean_table("rewards", table, spec)
        else:
            table = layers if mask is None else np.where(mask, layers, 0)
        if moves.rewards is not None or spec.prediscounted:
            clean_values("rewards", extremes, spec, ["as paid, extreme"])
        start = Transitions.start(initial, n_states, normalize)
        self._assemble(
            Dynamics(spec, moves, start, discount, terminal), table, state_names, action_names
        )
        if isinstance(transitions, validation.Outcomes):
            metrics = {key: transitions.means(x) for key, x in transitions.metrics.items()}
        for name, values in metrics.items():
            self._metrics[name] = read_means(f"metrics: {name!r}", values, self)

    def _assemble(self, dynamics: Dynamics, table: Floats, states: Any, actions: Any) -> None:
        self._dynamics, self._spec = dynamics, dynamics.spec
        self._undiscounted = memory.frozen(checks.floats("rewards", table))[None]
        self._made: dict[bool | str, Floats] = {}
        self._metrics = {}
        self._state_names = names.as_text("state_names", states, dynamics.spec.n_states)
        self._action_names = names.as_text("action_names", actions, dynamics.spec.n_actions)
        self._state_labels = names.kept(states)
        self._action_labels = names.kept(actions)

    @property
    def rewards(self) -> Floats:
        """The read-only (S, A) or (H, S, A) mean rewards. Agents take them without a scan.

        The terminal reward is in them, at the last step, and so is γʰ if `spec.prediscounted`.
        """
        tables = self._tables(self._is_prediscounted_for(self._spec))
        return tables[0] if self._spec.step_rewards or self._spec.prediscounted else tables[0, 0]

    @property
    def metrics(self) -> dict[str, Floats]:
        """The read-only (S, A) or (H, S, A) means of each metric, without any discount."""
        tables = {name: self._metric(name) for name in self._metrics}
        return {name: means if len(means) > 1 else means[0] for name, means in tables.items()}

    def _metric(self, name: str) -> Floats:
        if self._metrics[name].ndim == 2 and name not in self._made:
            means = self._dynamics.transitions.means(self._metrics[name])
            self._made[name] = memory.frozen(means.reshape(self._undiscounted[0].shape))
        return self._made.get(name, self._metrics[name])

    def _tables(self, prediscounted: bool) -> Floats:
        """The rewards, with the terminal one, in the shape (1, 1 or H, S, A)."""
        if not prediscounted and self._dynamics.terminal_reward is None:
            return self._undiscounted
        if prediscounted not in self._made:
            self._made[prediscounted] = self._make_tables(prediscounted)
        return self._made[prediscounted]

    def _make_tables(self, prediscounted: bool) -> Floats:
        dynamics, spec = self._dynamics, self._spec
        shape = spec.horizon, spec.n_states, spec.n_actions
        memory.require(3 * np.prod(shape, dtype=float), "Rewards of shape (H, S, A)")
        table = np.broadcast_to(self._undiscounted[0], shape).copy()
        if dynamics.terminal_reward is not None:
            ahead = self._kernel(spec.horizon - 1) @ dynamics.terminal_reward
            table[-1] += dynamics.discount * ahead.reshape(shape[1:])
        if prediscounted:
            table *= units.weights(dynamics.discount, spec.horizon, 3)
        if spec.available is not None:
            table[:, ~spec.available] = spec.reward_range[0]
        if prediscounted == spec.prediscounted:
            table.clip(*spec.reward_range, out=table)
        return memory.frozen(table)[None]

    @property
    def transitions(self) -> sp.csr_array | list[sp.csr_array]:
        """A read-only sparse (S·A, S) matrix, or a list of one for each step."""
        steps = range(self._spec._depth)
        return self._kernel(0) if self._spec.stationary else list(map(self._kernel, steps))

    def _kernel(self, h: int) -> sp.csr_array:
        return self._dynamics.transitions.matrix(h, self._spec.n_states)

    @classmethod
    def from_successors(
        cls,
        successors: ArrayLike,
        rewards: ArrayLike,
        horizon: Horizon,
        initial: int | ArrayLike = 0,
        *,
        discount: float = 1.0,
        terminal_reward: ArrayLike | None = None,
        costs: bool = False,
        criterion: Criterion = None,
    ) -> Self:
        """Read a deterministic model from its (S, A) next states and (S, A) rewards.

        A next state of −1 ends the episode. If there is one, the model has one more state: the
        last, where ended episodes stay and earn nothing.

        Examples:
            >>> MDP.from_successors([[1, 0], [-1, 0]], [[0, 0], [5, 0]], horizon=4)
            <MDP: 3 states, 2 actions, horizon 4>
        """
        arguments = toolboxes.read_successors(successors, rewards, initial, terminal_reward)
        return cls(
            **arguments, horizon=horizon, discount=discount, costs=costs, criterion=criterion
        )

    @classmethod
    def from_gymnasium(
        cls,
        env: Any,
        horizon: Horizon | None = None,
        initial: Any = None,
        *,
        discount: float = 1.0,
        terminal_reward: Any = None,
        normalize: bool = False,
        criterion: Criterion = None,
    ) -> Self:
        """Read the table `P` of a toy-text task: an environment, its id, or the table itself.

        The model has one more state than the task: the last, where terminated episodes stay and
        earn nothing. `horizon` defaults to the task's time limit, and `initial` to its start.
        An environment with a `step` or `reset` of its own is tried against its table first.
        """
        horizon = math.inf if criterion and horizon is None else horizon
        arguments = table.read(env, horizon, initial, terminal_reward)
        return cls(**arguments, discount=discount, normalize=normalize, criterion=criterion)

    @classmethod
    def from_mdptoolbox(
        cls,
        P: Any,
        R: Any,
        horizon: Horizon = math.inf,
        initial: int | ArrayLike = 0,
        *,
        discount: float = 1.0,
        terminal_reward: ArrayLike | None = None,
        normalize: bool = False,
        criterion: Criterion = None,
    ) -> Self:
        """Read a model in pymdptoolbox's layout, in which the action comes first.

        `P` is (A, S, S), or a list of A dense or sparse matrices. `R` is (S,), (S, A), shaped
        like `P`, or a solver's own `.R`: a tuple with an array for each action. Without a horizon,
        give the `discount` that its solvers take.
        """
        options: State = {
            "discount": discount,
            "terminal_reward": terminal_reward,
            "normalize": normalize,
        }
        return cls(
            *toolboxes.read_mdptoolbox(P, R), horizon, initial, criterion=criterion, **options
        )

    @classmethod
    def from_quantecon(
        cls,
        ddp: Any,
        horizon: Horizon = math.inf,
        initial: int | ArrayLike = 0,
        *,
        discount: float | None = None,
        terminal_reward: ArrayLike | None = None,
        normalize: bool = False,
        criterion: Criterion = None,
    ) -> Self:
        """Read a QuantEcon `DiscreteDP`, in its product form or its state-action form.

        `discount` defaults to `ddp.beta`, so the value from the start equals QuantEcon's.
        """
        arrays = toolboxes.read_quantecon(ddp)
        discount = (1.0 if criterion else ddp.beta) if discount is None else discount
        options: State = {
            "discount": discount,
            "terminal_reward": terminal_reward,
            "normalize": normalize,
        }
        return cls(*arrays, horizon, initial, criterion=criterion, **options)

    @classmethod
    def from_csv(
        cls,
        path: Any,
        horizon: Horizon,
        initial: Any = None,
        *,
        terminal: Collection[str | int] = (),
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Titles | None = None,
        discount: float = 1.0,
        terminal_reward: Any = None,
        normalize: bool = False,
        criterion: Criterion = None,
    ) -> Self:
        """Read a table with the columns state, action, next_state, probability and reward or cost.

        A column `done` ends the episode at its rows, and a column `step` gives each step its own.

        Args:
            path: a CSV file, a pipe, an open file, a DataFrame or a dict of columns.
            horizon: as in `MDP`.
            initial: the name of the start state, or a dict of probabilities. The default is the
                first one listed.
            terminal: states that have no rows because episodes end there.
            encoding: that of the file, if it is not UTF-8.
            decimal: the decimal mark, if the numbers leave it open.
            columns: the table's own titles, as in `{"state": "etat"}`. The usual ones of other
                tools are known. A state may have a list of titles, and so may "ignore", and
                "metrics": the columns to keep as those.
            discount: as in `MDP`.
            terminal_reward: a dict from names to rewards, or an array in the order of the states.
            normalize: as in `MDP`, like `criterion`.
        """
        clean_horizon(horizon, discount, criterion)
        from .._readers.tables import model, rows  # these import pandas

        found = model.read(path, rows.Options(columns, encoding, decimal), normalize)
        arguments = model.arguments(found, horizon, initial, terminal, terminal_reward)
        mdp = cls(
            **arguments,
            horizon=horizon,
            discount=discount,
            normalize=normalize,
            criterion=criterion,
        )
        ends = [terminal] if isinstance(terminal, str | int) else list(terminal)
        ends += [labels.END] * bool(len(ends) and labels.END in arguments["state_names"])
        mdp._goals = tuple(names.Index.of(mdp, "state").numbers(ends))
        return mdp

    @classmethod
    def from_log(
        cls,
        log: Any,
        horizon: Horizon,
        initial: Any = None,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Titles | None = None,
        missing: Collection[str] | None = None,
        dayfirst: bool | None = None,
        terminated: bool | None = None,
        discount: float = 1.0,
        terminal_reward: Any = None,
        criterion: Criterion = None,
    ) -> Self:
        """Estimate a model from rows of state, action, reward or cost, and next state.

        Each pair leads to its rows' outcomes equally often, and an action that was never tried is
        unavailable. Without a column of next states, a row leads to the one that follows it in its
        `episode`, by the column `step` or `date`, or else by the order of the rows. What the log
        leaves ambiguous is refused, and the error names the argument that settles it.

        Args:
            log: as `path` in `from_csv`, or a list of dicts.
            horizon: as in `from_csv`, like the arguments that are not listed here.
            initial: by default the starts in the log.
            missing: the texts that stand for a missing label, such as ["N/A"].
            dayfirst: whether a date such as 01/02/2031 has the day first.
            terminated: whether the task ends where the log shows nothing more. If False, each later
                step is taken to pay as the worst pair does.
        """
        clean_horizon(horizon, discount, criterion)
        from .._readers.logs import model, steps  # these import pandas
        from .._readers.tables.rows import Options

        options = Options(columns, encoding, decimal, missing, dayfirst, terminated)
        rows = steps.read(log, options, horizon == 1 and terminal_reward is None)
        arguments = model.estimate(rows, horizon, initial, terminal_reward, terminated)
        mdp = cls(**arguments, horizon=horizon, discount=discount, criterion=criterion)
        mdp._spec = dataclasses.replace(mdp.spec, estimated=True)
        return mdp

    @classmethod
    def from_function(
        cls,
        outcomes: Callable[..., Iterable[tuple[float, Any, float]]],
        actions: Iterable[Any] | Callable[[Any], Iterable[Any]],
        horizon: Horizon,
        initial: Any,
        *,
        discount: float = 1.0,
        terminal_reward: Any = None,
        normalize: bool = False,
        costs: bool = False,
        max_states: int = 1_000_000,
        criterion: Criterion = None,
    ) -> Self:
        """Build a model from a function, on the states that can be reached from the start.

        Examples:
            >>> flip = lambda pot, bet: [(0.5, pot + bet, bet), (0.5, 0, -pot)]
            >>> MDP.from_function(flip, [0, 1], horizon=3, initial=0, max_states=100).state_labels
            (0, 1, 2, 3)

        States and actions are any hashable objects, and are kept as `state_labels` and
        `action_labels`. They are numbered in the order in which they are found.

        Args:
            outcomes: `outcomes(state, action)` lists (probability, next state, reward). To let
                them depend on the step, write `outcomes(h, state, action)`. An outcome may end with
                a dict of metrics.
            actions: a list, or a function of the state. A state with no action is an end.
            horizon: as in `MDP`.
            initial: the start state, or a dict from states to probabilities.
            discount: as in `MDP`.
            terminal_reward: a function of the state, or a dict from states to rewards.
            normalize: as in `MDP`.
            costs: likewise, and `criterion` too.
            max_states: a model that has more is cut to the states within H steps of the start,
                whose values hold at the steps that can reach them. If those are more too, it is
                refused as soon as that shows.
        """
        clean_horizon(horizon, discount, criterion)
        found = function_model.read(
            outcomes, actions, horizon, initial, terminal_reward, max_states
        )
        return cls(
            **found,
            horizon=horizon,
            discount=discount,
            normalize=normalize,
            costs=costs,
            criterion=criterion,
        )

    def __repr__(self) -> str:
        spec = self._spec
        return f"<MDP: {spec.n_states} states, {spec.n_actions} actions, horizon {spec.horizon}>"

    def __getstate__(self) -> State:
        dynamics = self._dynamics
        state = {
            "spec": self._spec,
            "transitions": dynamics.transitions._asdict(),
            "start": dynamics.start._asdict(),
            "rewards": self._undiscounted,
            "discount": dynamics.discount,
            "terminal_reward": dynamics.terminal_reward,
            "states": self._state_labels,
            "actions": self._action_labels,
            "metrics": self._metrics,
            "added": self._added,
            "goals": self._goals,
        }
        return stored.with_attributes(state, self, *_OWN_ATTRIBUTES)

    def __setstate__(self, state: State) -> None:
        vars(self).update(state.get("attributes", {}))
        spec = state["spec"]
        checks.instance("spec", spec, Spec, "a Spec")
        n_states, n_actions, horizon = spec.n_states, spec.n_actions, spec._depth
        table = stored.reward_tables(state, "rewards", horizon, n_states, n_actions)[0]
        allowed = np.ones((n_states, n_actions), bool) if spec.available is None else spec.available
        moves: Any = state["transitions"]
        if "pairs" in moves:
            moves = Patterns.restore(moves, allowed.size, n_states, len(moves["probabilities"]))
            if not np.array_equal(moves.available(), allowed.ravel()):
                raise ValueError("pairs: they differ from the available ones")
        else:
            moves = Transitions.restore(moves, allowed, n_states, horizon)
        start = Transitions.restore(state["start"], np.ones(1, bool), n_states, 1)
        _, discount = clean_horizon(spec.horizon, state["discount"], spec.criterion)
        terminal = terminal_rewards.clean_terminal(state["terminal_reward"], n_states, spec.horizon)
        dynamics = Dynamics(spec, moves, start, discount, terminal)
        self._assemble(dynamics, table, state["states"], state["actions"])
        self._added = tuple(x for x in (labels.END, labels.UNKNOWN) if x in state["added"])
        self._goals = tuple(checks.indices("goals", state["goals"], n_states).tolist())
        for name, values in state["metrics"].items():
            if isinstance(moves, Patterns) and values.ndim == 2:
                self._metrics[name] = stored.floats(state["metrics"], name, *moves.rewards.shape)
            else:
                self._metrics[name] = read_means(
                    name, values[0] if len(values) == 1 else values, self
                )
