"""What `solve` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Floats, Integers


@stored.stored("Solution")
@dataclass(frozen=True, eq=False)
class Solution:
    """A policy and its values. Without a horizon the arrays have no axis H.

    The policy is deterministic, unless limits make it random.

    Attributes:
        value: the value from the start. Under the average criterion, the gain.
        v: (H, S) values, with rewards discounted to step 0. Under the average criterion, the bias;
            on a factored model, less that of the start.
            It is NaN at a state where such a model is not defined, which the start cannot lead to.
        actions: (H, S) actions, or the likeliest of a random policy. On a flat model, the first of
            any that tie.
        policy: (H, S, A) probabilities, built when first read.
        state_names, action_names: the model's.
        error: without a horizon, a bound on the distance from `value` to the optimum.
        totals: the reward and each metric by name, as `fastoppo.totals` gives them.
        multipliers: for each limit, what one more unit of its bound would gain.
    """

    value: float
    v: Floats = field(repr=False)
    actions: Integers = field(repr=False)
    state_names: tuple[str, ...] | None = field(repr=False)
    action_names: tuple[str, ...] | None = field(repr=False)
    _n_actions: int = field(repr=False)
    error: float = field(default=0.0, repr=False)
    multipliers: dict[str, float] = field(default_factory=dict, repr=False)
    _random: Floats | None = field(default=None, repr=False)
    _added: int = field(default=0, repr=False)  # last states that only a learned model has
    _variables: Any = field(default=None, repr=False)  # of a factored model's states and actions
    _is_whole: bool = field(default=True, repr=False)  # False if `keep_steps` has left steps out
    _find_totals: Callable[["Solution"], dict[str, float]] | None = field(default=None, repr=False)

    _label_keys = "state_names", "action_names"

    @cached_property
    def policy(self) -> Floats:
        if self._random is not None:
            return self._random
        memory.require(self.v.size * self._n_actions, "The (H, S, A) policy", "Read `actions`.")
        return (self.actions[..., None] == np.arange(self._n_actions)).astype(np.float64)

    @cached_property
    def totals(self) -> dict[str, float]:
        return self._find_totals(self) if self._find_totals else {"reward": self.value}

    def _check_whole(self) -> None:
        if not self._is_whole:
            raise ValueError(
                f"policy: this solution keeps only {checks.counted(len(self.v), 'step')}, and the "
                "later ones are needed; solve without keep_steps"
            )

    def _draw(self, h: int, state: int, rng: np.random.Generator) -> int:
        place = (h, state)[-self.actions.ndim :]
        if self._random is None:
            return int(self.actions[place])
        return int(rng.choice(self._n_actions, p=self._random[place]))

    def __getstate__(self) -> State:
        own = {key: getattr(self, key) for key in self.__dataclass_fields__}
        totals = self.totals if self._is_whole else {"reward": self.value}
        return {**own, "_find_totals": None, "totals": totals}

    def __setstate__(self, state: State) -> None:
        """It checks what a file holds."""
        fields: dict[str, Any] = {key: state[key] for key in self.__dataclass_fields__}
        n_actions, shape = checks.integer("_n_actions", state["_n_actions"]), state["v"].shape
        stored.integers(state, "actions", *shape, high=n_actions - 1)
        if state["_random"] is not None:
            stored.floats(state, "_random", *shape, n_actions, low=0)
        for key in "multipliers", "totals":
            fields[key] = {name: float(x) for name, x in state[key].items()}
        vars(self).update(fields, value=float(state["value"]), error=float(state["error"]))
