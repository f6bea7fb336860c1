"""The public `MDP`: the model, with a constructor for each outside format."""

from collections.abc import Collection
from typing import Any, Self

from numpy.typing import ArrayLike

from .._models.model import Model
from .._support.files import PathLike
from .._support.stored import stored
from . import csv_model, toolboxes, toy_text


@stored("MDP")
class MDP(Model):
    """A finite episodic MDP. It keeps its own sparse copy of what it is given.

    Args:
        transitions: (S, A, S) or (H, S, A, S) probabilities; or a SciPy sparse (S·A, S) matrix
            whose row x·A + a is the pair (x, a), or a list of H of those.
        rewards: (S, A) or (H, S, A).
        horizon: the number of steps H.
        initial: the start state, or an (S,) distribution.
        reward_range: by default (0, 1) where the rewards fit in that, else their own range.
        available: an (S, A) mask. A masked action is never played, and its entries in
            `transitions` and `rewards` are ignored.
        state_names, action_names: kept in results and written to files.
    """

    @classmethod
    def from_gymnasium(cls, env: Any, horizon: int | None = None) -> Self:
        """Read the table of a Gymnasium toy-text task, given as an environment or by its id.

        The model has one more state than the task: the last, where terminated episodes stay and
        earn nothing. `horizon` defaults to the task's time limit.
        """
        return cls(**toy_text.read(env, horizon))

    @classmethod
    def from_mdptoolbox(
        cls, P: Any, R: Any, horizon: int, initial: int | ArrayLike = 0, *, discount: float = 1.0
    ) -> Self:
        """Read a model in pymdptoolbox's layout, in which the action comes first.

        `P` is (A, S, S), or a list of A dense or sparse matrices. `R` is (S,), (S, A), or shaped
        like `P`. A `discount` γ multiplies the rewards of step h by γʰ.
        """
        return cls(**toolboxes.read_mdptoolbox(P, R, horizon, discount), initial=initial)

    @classmethod
    def from_quantecon(
        cls, ddp: Any, horizon: int, initial: int | ArrayLike = 0, *, discount: float | None = None
    ) -> Self:
        """Read a QuantEcon `DiscreteDP`, in its product form or its state-action form.

        The rewards of step h are multiplied by `ddp.beta`ʰ, so values equal QuantEcon's. Pass
        `discount` to use another factor, such as 1.
        """
        return cls(**toolboxes.read_quantecon(ddp, horizon, discount), initial=initial)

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
    ) -> Self:
        """Read a file with the columns state, action, next_state, probability and reward.

        Args:
            initial: the name of the start state. The default is the first one listed.
            terminal: states that have no rows because episodes end there.
            encoding, decimal: needed only where the file leaves them ambiguous.
        """
        return cls(**csv_model.read(path, horizon, initial, terminal, encoding, decimal))
