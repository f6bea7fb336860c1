"""What flat and factored models share, and all that the rest of the package may assume of both."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.spec import Spec
from .._support import checks, extras
from .._support.types import Floats


class Model:
    _spec: Spec
    # `Dynamics` or `StagedDynamics`: the start, the discount, the terminal reward, the rows of
    # chosen pairs, and samples.
    _dynamics: Any
    _metrics: Collection[str]
    _added: tuple[str, ...] = ()  # the last states of a learned model: END and UNKNOWN
    _goals: tuple[int, ...] = ()  # the terminal states that the user has named
    _state_names: Any = None
    _action_names: Any = None
    _state_labels: Any = None
    _action_labels: Any = None

    def _kernel(self, h: int) -> sp.csr_array:
        """The (S·A, S) transitions of step h."""
        raise NotImplementedError

    def _is_prediscounted_for(self, spec: Spec) -> bool:
        """Whether an agent with this spec needs γʰ put into its rewards."""
        return bool(self._dynamics.discount < 1 and (spec.prediscounted or spec.discount == 1))

    @property
    def spec(self) -> Spec:
        """All that a learner may know."""
        return self._spec

    @property
    def initial(self) -> Floats:
        """The (S,) start distribution."""
        return self._dynamics.start.matrix(0, self._spec.n_states).toarray()[0]

    @property
    def state_names(self) -> tuple[str, ...] | None:
        """The states' names, as text."""
        return self._state_names

    @property
    def action_names(self) -> tuple[str, ...] | None:
        """The actions' names, as text."""
        return self._action_names

    @property
    def state_labels(self) -> tuple[Hashable, ...] | None:
        """The objects that were given as the states' names, such as `from_function`'s tuples."""
        return self._state_labels

    @property
    def action_labels(self) -> tuple[Hashable, ...] | None:
        """The objects that were given as the actions' names."""
        return self._action_labels

    def sample_start(self, rng: np.random.Generator) -> int:
        """Draw a first state, as `run` does."""
        return self._dynamics.sample_start(rng)

    def sample_next(self, h: int, state: int, action: int, rng: np.random.Generator) -> int:
        """Draw the state that follows step h, as `run` does."""
        return self._dynamics.sample_step(h, state, action, rng)[0]

    def to_gymnasium(self, *, unavailable_reward: float | None = None) -> Any:
        """The model as a Gymnasium environment, whose episodes are truncated after H steps.

        Without a horizon that is after 2/(1 − γ). Observations are state numbers, and rewards are
        those of the transitions, with γʰ in them if `spec.prediscounted`.
        `info` has the "step", and an "action_mask" if some actions are unavailable. Taking one of
        those is an error; or with `unavailable_reward` it pays that, and the state stays.
        """
        wrappers = extras.load("gymnasium.wrappers", "gym")
        from .environment import ModelEnv

        env = ModelEnv(self, unavailable_reward)
        return env if self.spec.criterion else wrappers.TimeLimit(env, self.spec._length)


def check_model(mdp: object) -> None:
    checks.instance("mdp", mdp, Model, "an MDP")
