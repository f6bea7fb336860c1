"""The public `MDP`: the model, with a constructor for each outside format."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Self

from numpy.typing import ArrayLike

from .._models.model import Model
from .._support import checks, extras
from .._support.files import PathLike
from .._support.stored import stored
from . import csv_model, function_model, toolboxes
from .gym import table


@stored("MDP")
class MDP(Model):
    """A finite episodic MDP. It keeps its own sparse copy of what it is given.

    Every `from_*` constructor takes `discount`, `terminal_reward` and `normalize` too.

    Args:
        transitions: (S, A, S) or (H, S, A, S) probabilities; or a SciPy sparse (S·A, S) matrix
            whose row x·A + a is the pair (x, a), or a list of H of those. A row of zeros makes
            its action unavailable.
        rewards: (S, A) or (H, S, A); or paid on the transition, in a shape of `transitions`.
            −inf makes an action unavailable.
        horizon: the number of steps H.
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
    """

    @classmethod
    def from_gymnasium(
        cls,
        env: Any,
        horizon: int | None = None,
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
        horizon: int,
        initial: int | ArrayLike = 0,
        *,
        discount: float = 1.0,
        terminal_reward: ArrayLike | None = None,
        normalize: bool = False,
    ) -> Self:
        """Read a model in pymdptoolbox's layout, in which the action comes first.

        `P` is (A, S, S), or a list of A dense or sparse matrices. `R` is (S,), (S, A), shaped
        like `P`, or a solver's own `.R`: a tuple with an array for each action.
        """
        options = {"discount": discount, "terminal_reward": terminal_reward, "normalize": normalize}
        return cls(*toolboxes.read_mdptoolbox(P, R), horizon, initial, **options)  # type: ignore[arg-type]

    @classmethod
    def from_quantecon(
        cls,
        ddp: Any,
        horizon: int,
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
        path: PathLike,
        horizon: int,
        initial: str | int | None = None,
        *,
        terminal: Collection[str | int] = (),
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Mapping[str, str] | None = None,
        discount: float = 1.0,
        terminal_reward: Any = None,
        normalize: bool = False,
    ) -> Self:
        """Read a file with the columns state, action, next_state, probability and reward.

        Args:
            path: the file.
            horizon: the number of steps H.
            initial: the name of the start state. The default is the first one listed.
            terminal: states that have no rows because episodes end there.
            encoding: needed only where the file leaves it ambiguous.
            decimal: the decimal mark, likewise.
            columns: the file's own titles, as in `{"state": "etat"}`. The usual ones of other
                tools are known.
            discount: as in `MDP`.
            terminal_reward: a dict from names to rewards, or an array in the order of the states.
            normalize: as in `MDP`.
        """
        checks.integer("horizon", horizon)
        rows = csv_model.parse(path, encoding, decimal, columns)
        arguments = csv_model.arguments(rows, initial, terminal, terminal_reward, normalize)
        return cls(**arguments, horizon=horizon, discount=discount, normalize=normalize)

    @classmethod
    def from_function(
        cls,
        outcomes: Callable[[Any, Any], Iterable[tuple[float, Any, float]]],
        actions: Iterable[Any] | Callable[[Any], Iterable[Any]],
        horizon: int,
        initial: Any,
        *,
        discount: float = 1.0,
        terminal_reward: Any = None,
        normalize: bool = False,
        max_states: int = 1_000_000,
    ) -> Self:
        """Build a model from a function, on the states that can be reached from the start.

        States and actions are any hashable objects, and are kept as `state_labels` and
        `action_labels`. They are numbered in the order in which they are found.

        Args:
            outcomes: `outcomes(state, action)` lists (probability, next state, reward).
            actions: a list, or a function of the state. A state with no action is an end.
            horizon: the number of steps H.
            initial: the start state, or a dict from states to probabilities.
            discount: as in `MDP`.
            terminal_reward: a function of the state, or a dict from states to rewards.
            normalize: as in `MDP`.
            max_states: a model that has more is refused, as soon as that shows.
        """
        checks.integer("horizon", horizon)
        arguments = function_model.read(outcomes, actions, initial, terminal_reward, max_states)
        return cls(**arguments, horizon=horizon, discount=discount, normalize=normalize)

    def to_gymnasium(self, *, unavailable_reward: float | None = None) -> Any:
        """The model as a Gymnasium environment, whose episodes are truncated after H steps.

        Observations are state numbers, and rewards are those of the transitions, discounted.
        `info` has the "step", and an "action_mask" if some actions are unavailable. Taking one of
        those is an error; or with `unavailable_reward` it pays that, and the state stays.
        """
        wrappers = extras.load("gymnasium.wrappers", "gym")
        from .gym.environment import ModelEnv

        return wrappers.TimeLimit(ModelEnv(self, unavailable_reward), self.spec.horizon)
