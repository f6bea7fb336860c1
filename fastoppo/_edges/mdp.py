"""The public `MDP`: the model, with a constructor for each outside format."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import Any, Self

from numpy.typing import ArrayLike

from .._models.model import Model
from .._models.spec import clean_horizon
from .._support import extras
from .._support.stored import stored
from .._support.types import Horizon
from . import csv_model, csv_rows, function_model, logs, toolboxes
from .csv_header import Titles
from .gym import table


@stored("MDP")
class MDP(Model):
    """A finite MDP. It keeps its own sparse copy of what it is given.

    Examples:
        >>> MDP([[[0.9, 0.1]], [[0, 1]]], [[1], [0]], horizon=5)
        <MDP: 2 states, 1 actions, horizon 5>

    pandas and xarray input is aligned by its labels. Every `from_*` constructor takes `discount`
    and `terminal_reward` too.

    Args:
        transitions: (S, A, S) or (H, S, A, S) probabilities; or a SciPy sparse (S·A, S) matrix
            whose row x·A + a is the pair (x, a), or a list of H of those. A row of zeros makes
            its action unavailable.
        rewards: (S, A) or (H, S, A); or paid on the transition, in a shape of `transitions`.
            −inf or a masked entry makes an action unavailable.
        horizon: the number of steps H, or `math.inf` with a discount below 1.
        initial: the start state, or an (S,) distribution.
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
    """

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
    ) -> Self:
        """Read the table `P` of a toy-text task: an environment, its id, or the table itself.

        The model has one more state than the task: the last, where terminated episodes stay and
        earn nothing. `horizon` defaults to the task's time limit, and `initial` to its start.
        An environment with a `step` or `reset` of its own is tried against its table first.
        """
        arguments = table.read(env, horizon, initial, terminal_reward)
        return cls(**arguments, discount=discount, normalize=normalize)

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
    ) -> Self:
        """Read a model in pymdptoolbox's layout, in which the action comes first.

        `P` is (A, S, S), or a list of A dense or sparse matrices. `R` is (S,), (S, A), shaped
        like `P`, or a solver's own `.R`: a tuple with an array for each action. Without a horizon,
        give the `discount` that its solvers take.
        """
        options = {"discount": discount, "terminal_reward": terminal_reward, "normalize": normalize}
        return cls(*toolboxes.read_mdptoolbox(P, R), horizon, initial, **options)  # type: ignore[arg-type]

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
    ) -> Self:
        """Read a QuantEcon `DiscreteDP`, in its product form or its state-action form.

        `discount` defaults to `ddp.beta`, so the value from the start equals QuantEcon's.
        """
        arrays, discount = toolboxes.read_quantecon(ddp), ddp.beta if discount is None else discount
        options = {"discount": discount, "terminal_reward": terminal_reward, "normalize": normalize}
        return cls(*arrays, horizon, initial, **options)  # type: ignore[arg-type]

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
    ) -> Self:
        """Read a table with the columns state, action, next_state, probability and reward or cost.

        A column `done` ends the episode at its rows, and a column `step` gives each step its own.

        Args:
            path: a CSV file, a pipe, an open file or a DataFrame.
            horizon: as in `MDP`.
            initial: the name of the start state, or a dict of probabilities. The default is the
                first one listed.
            terminal: states that have no rows because episodes end there.
            encoding: needed only where the file leaves it ambiguous.
            decimal: the decimal mark, likewise.
            columns: the table's own titles, as in `{"state": "etat"}`. The usual ones of other
                tools are known. A state may have a list of titles, and so may "ignore".
            discount: as in `MDP`.
            terminal_reward: a dict from names to rewards, or an array in the order of the states.
            normalize: as in `MDP`.
        """
        clean_horizon(horizon, discount)
        rows = csv_rows.read(path, csv_model.LAYOUT, encoding, decimal, columns)
        arguments = csv_model.arguments(
            rows, horizon, initial, terminal, terminal_reward, normalize
        )
        mdp = cls(**arguments, horizon=horizon, discount=discount, normalize=normalize)
        csv_rows.warn_of_unread(rows, columns)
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
        discount: float = 1.0,
        terminal_reward: Any = None,
    ) -> Self:
        """Estimate a model from rows of state, action, reward or cost, and next state.

        Each pair leads to its rows' outcomes equally often. A warning reports what the log never
        tried: such actions are unavailable, and a state that it never left is an end. Columns
        `episode`, `step`, `done` and `truncated` tell where episodes begin and end. With them, or
        in one unbroken run, the next state may be left out. `initial` defaults to the starts in
        the log, and the other arguments are those of `from_csv`.
        """
        clean_horizon(horizon, discount)
        read = logs.read(log, encoding, decimal, columns)
        arguments = logs.estimate(read, horizon, initial, terminal_reward)
        return cls(**arguments, horizon=horizon, discount=discount)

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
                them depend on the step, write `outcomes(h, state, action)`.
            actions: a list, or a function of the state. A state with no action is an end.
            horizon: as in `MDP`.
            initial: the start state, or a dict from states to probabilities.
            discount: as in `MDP`.
            terminal_reward: a function of the state, or a dict from states to rewards.
            normalize: as in `MDP`.
            costs: likewise.
            max_states: a model that has more is cut to the states within H steps of the start,
                whose values hold at the steps that can reach them. If those are more too, it is
                refused as soon as that shows.
        """
        clean_horizon(horizon, discount)
        found = function_model.read(
            outcomes, actions, horizon, initial, terminal_reward, max_states
        )
        return cls(**found, horizon=horizon, discount=discount, normalize=normalize, costs=costs)

    def to_gymnasium(self, *, unavailable_reward: float | None = None) -> Any:
        """The model as a Gymnasium environment, whose episodes are truncated after H steps.

        Without a horizon that is after 2/(1 − γ). Observations are state numbers, and rewards are
        those of the transitions, with γʰ in them if `spec.prediscounted`.
        `info` has the "step", and an "action_mask" if some actions are unavailable. Taking one of
        those is an error; or with `unavailable_reward` it pays that, and the state stays.
        """
        wrappers = extras.load("gymnasium.wrappers", "gym")
        from .gym.environment import ModelEnv

        return wrappers.TimeLimit(ModelEnv(self, unavailable_reward), self.spec._length)
