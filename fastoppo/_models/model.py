"""A finite episodic MDP. The public `MDP` adds the importers to this."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._support import checks, memory
from .._support.stored import revived, stored
from .._support.types import Booleans, Floats
from . import matrices
from . import rewards as reward_tables
from .spec import Spec, check_available, clean_mask, mask_of
from .transitions import Transitions, draw, make_stochastic, read_start, stack


@stored("world")
class World(NamedTuple):
    """All of an MDP but its rewards, for compiled code."""

    transitions: Transitions
    start: Transitions
    mask: Booleans


class Model:
    def __init__(
        self,
        transitions: Any,
        rewards: ArrayLike,
        horizon: int,
        initial: int | ArrayLike = 0,
        *,
        reward_range: tuple[float, float] | None = None,
        available: ArrayLike | None = None,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
    ) -> None:
        horizon = checks.integer("horizon", horizon)
        layers, stepwise = matrices.read_layers("transitions", transitions)
        if stepwise and len(layers) != horizon:
            raise ValueError(f"transitions: got {len(layers)} steps, but the horizon is {horizon}")
        pairs = matrices.sizes(layers[0])
        mask = clean_mask(available, *pairs)
        for h, matrix in enumerate(layers):
            make_stochastic(f"transitions: step {h}" if stepwise else "transitions", matrix, mask)

        table = checks.numeric("rewards", rewards)
        checks.shape("rewards", table, pairs, (horizon, *pairs))
        if reward_range is None:
            checks.finite(
                "rewards", table if mask is None else np.where(mask, table, 0), checks.TABLE_AXES
            )
            reward_range = reward_tables.natural_range(table if mask is None else table[..., mask])
        self._spec = Spec(
            *pairs,
            horizon,
            reward_range,
            not stepwise,
            available=mask,
            step_rewards=table.ndim == 3,
        )
        self._rewards = memory.frozen(reward_tables.clean_table("rewards", table, self._spec))
        self._world = World(stack(layers), read_start(initial, pairs[0]), mask_of(self._spec))
        self._state_names = _clean_names("state_names", state_names, pairs[0])
        self._action_names = _clean_names("action_names", action_names, pairs[1])

    @property
    def spec(self) -> Spec:
        """All that a learner may know."""
        return self._spec

    @property
    def rewards(self) -> Floats:
        """The read-only (S, A) or (H, S, A) table. Agents take it without scanning it."""
        return self._rewards if self._spec.step_rewards else self._rewards[0]

    @property
    def transitions(self) -> sp.csr_array | list[sp.csr_array]:
        """A read-only sparse (S·A, S) matrix, or a list of one for each step."""
        kernel = self._world.transitions
        layers = [kernel.matrix(h, self._spec.n_states) for h in range(len(kernel.starts))]
        return layers[0] if self._spec.stationary else layers

    @property
    def initial(self) -> Floats:
        """The (S,) start distribution."""
        return self._world.start.matrix(0, self._spec.n_states).toarray()[0]

    @property
    def state_names(self) -> tuple[str, ...] | None:
        return self._state_names

    @property
    def action_names(self) -> tuple[str, ...] | None:
        return self._action_names

    def sample_start(self, rng: np.random.Generator) -> int:
        """Draw a first state, as `run` does."""
        checks.instance("rng", rng, np.random.Generator, "a NumPy Generator")
        return draw(self._world.start, 0, 0, rng.random())

    def sample_next(self, h: int, state: int, action: int, rng: np.random.Generator) -> int:
        """Draw the state that follows step h, as `run` does."""
        spec = self._spec
        h = checks.integer("h", h, 0, spec.horizon - 1)
        state = checks.integer("state", state, 0, spec.n_states - 1)
        action = checks.integer("action", action, 0, spec.n_actions - 1)
        check_available(spec, "action", h, state, action)
        checks.instance("rng", rng, np.random.Generator, "a NumPy Generator")
        return draw(self._world.transitions, h, state * spec.n_actions + action, rng.random())

    def __repr__(self) -> str:
        spec = self._spec
        return f"<MDP: {spec.n_states} states, {spec.n_actions} actions, horizon {spec.horizon}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _world=revived(state["_world"]))
        self._rewards = memory.frozen(self._rewards)


def check_model(mdp: object) -> None:
    checks.instance("mdp", mdp, Model, "an MDP")


def _clean_names(name: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    clean = tuple(map(str, names))
    if len(clean) != count or len(set(clean)) != count:
        raise ValueError(f"{name}: expected {count} different names, got {len(set(clean))}")
    return clean
