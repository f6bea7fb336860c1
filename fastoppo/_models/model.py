"""A finite MDP. The public `MDP` adds the importers to this."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._support import checks, memory, stored
from .._support.stored import State
from .._support.types import Floats, Horizon
from . import names, reading
from .aligning import aligned, labels_of
from .patterns import Patterns
from .rewards import clean_table, clean_values, natural_range
from .spec import Spec, clean_horizon
from .transitions import Transitions
from .world import World

_OWN_ATTRIBUTES = (
    *("_world", "_spec", "_undiscounted", "_made"),
    *("_state_names", "_action_names", "_state_labels", "_action_labels"),
)


class Model:
    _label_keys = "states", "actions"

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
    ) -> None:
        (horizon, discount), costs = clean_horizon(horizon, discount), checks.flag("costs", costs)
        normalize, depth = (
            checks.flag("normalize", normalize),
            1 if horizon == math.inf else horizon,
        )
        if state_names is None:
            state_names = labels_of(transitions, "state")
        if action_names is None:
            action_names = labels_of(transitions, "action")
        given = {"transitions": transitions, "rewards": rewards, "available": available}
        given |= {"initial": initial, "terminal_reward": terminal_reward}
        given = {key: aligned(key, part, state_names, action_names) for key, part in given.items()}
        moves, stationary, table, mask = reading.read(
            given["transitions"], given["rewards"], horizon, given["available"], normalize, costs
        )
        n_states, n_actions = table.shape[-2:]
        terminal = _clean_terminal(given["terminal_reward"], n_states, horizon)
        relevant = table if mask is None else np.where(mask, table, 0)
        checks.finite("rewards", relevant, checks.TABLE_AXES)
        if terminal is not None:
            moves, terminal = _with_rewards(moves, table, horizon), -terminal if costs else terminal
        layers = table.reshape(-1, n_states, n_actions)
        means = layers if mask is None else layers[:, mask]
        extremes = _extremes(moves, means, depth, discount, terminal)
        if costs and reward_range is not None:
            reward_range = -reward_range[1], -reward_range[0]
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
        )
        if not spec.prediscounted and terminal is None:
            table = clean_table("rewards", table, spec)
        else:
            table = layers if mask is None else np.where(mask, layers, 0)
        if moves.rewards is not None or spec.prediscounted:
            clean_values("rewards", extremes, spec, ["as paid, extreme"])
        start = Transitions.start(given["initial"], n_states, normalize)
        self._assemble(
            World(spec, moves, start, discount, terminal), table, state_names, action_names
        )

    def _assemble(self, world: World, table: Floats, states: Any, actions: Any) -> None:
        self._world, self._spec = world, world.spec
        self._undiscounted = memory.frozen(checks.floats("rewards", table))[None]
        self._made: dict[bool, Floats] = {}
        self._state_names = names.as_text("state_names", states, world.spec.n_states)
        self._action_names = names.as_text("action_names", actions, world.spec.n_actions)
        self._state_labels = names.kept(states)
        self._action_labels = names.kept(actions)

    @property
    def spec(self) -> Spec:
        """All that a learner may know."""
        return self._spec

    @property
    def rewards(self) -> Floats:
        """The read-only (S, A) or (H, S, A) mean rewards. Agents take them without a scan.

        The terminal reward is in them, at the last step, and so is γʰ if `spec.prediscounted`.
        """
        tables = self._tables(self._is_prediscounted_for(self._spec))
        return tables[0] if self._spec.step_rewards or self._spec.prediscounted else tables[0, 0]

    def _is_prediscounted_for(self, spec: Spec) -> bool:
        """Whether an agent with this spec needs γʰ put into its rewards."""
        return self._world.discount < 1 and (spec.prediscounted or spec.discount == 1)

    def _tables(self, prediscounted: bool) -> Floats:
        """The rewards, with the terminal one, in the shape (1, 1 or H, S, A)."""
        if not prediscounted and self._world.terminal_reward is None:
            return self._undiscounted
        if prediscounted not in self._made:
            self._made[prediscounted] = self._make_tables(prediscounted)
        return self._made[prediscounted]

    def _make_tables(self, prediscounted: bool) -> Floats:
        world, spec = self._world, self._spec
        shape = spec.horizon, spec.n_states, spec.n_actions
        memory.require(3 * np.prod(shape, dtype=float), "Rewards of shape (H, S, A)")
        table = np.broadcast_to(self._undiscounted[0], shape).copy()
        if world.terminal_reward is not None:
            ahead = self._kernel(spec.horizon - 1) @ world.terminal_reward
            table[-1] += world.discount * ahead.reshape(shape[1:])
        if prediscounted:
            table *= world.discount ** np.arange(spec.horizon)[:, None, None]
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
        return self._world.transitions.matrix(h, self._spec.n_states)

    @property
    def initial(self) -> Floats:
        """The (S,) start distribution."""
        return self._world.start.matrix(0, self._spec.n_states).toarray()[0]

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
        return self._world.sample_start(rng)

    def sample_next(self, h: int, state: int, action: int, rng: np.random.Generator) -> int:
        """Draw the state that follows step h, as `run` does."""
        return self._world.sample_step(h, state, action, rng)[0]

    def __repr__(self) -> str:
        spec = self._spec
        return f"<MDP: {spec.n_states} states, {spec.n_actions} actions, horizon {spec.horizon}>"

    def __getstate__(self) -> State:
        world = self._world
        state = {
            "spec": self._spec,
            "transitions": world.transitions._asdict(),
            "start": world.start._asdict(),
            "rewards": self._undiscounted,
            "discount": world.discount,
            "terminal_reward": world.terminal_reward,
            "states": self._state_labels,
            "actions": self._action_labels,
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
        _, discount = clean_horizon(spec.horizon, state["discount"])
        terminal = _clean_terminal(state["terminal_reward"], n_states, spec.horizon)
        world = World(spec, moves, start, discount, terminal)
        self._assemble(world, table, state["states"], state["actions"])


def check_model(mdp: object) -> None:
    checks.instance("mdp", mdp, Model, "an MDP")


def _clean_terminal(
    terminal_reward: ArrayLike | None, n_states: int, horizon: Horizon
) -> Floats | None:
    if terminal_reward is None:
        return None
    if horizon == math.inf:
        raise ValueError("terminal_reward: without a horizon no step is the last; leave it out")
    terminal = checks.floats("terminal_reward", terminal_reward)
    checks.shape("terminal_reward", terminal, (n_states,), ())
    terminal = np.broadcast_to(terminal, n_states).copy()
    checks.finite("terminal_reward", terminal, ["state"])
    return terminal if terminal.any() else None


def _with_rewards(moves: Transitions, table: Floats, horizon: int) -> Transitions:
    """A terminal reward makes what is paid depend on the outcome, so each entry gets a reward."""
    if moves.rewards is not None:
        return moves
    if table.ndim == 3 and len(moves.starts) < horizon:
        moves = Transitions.stack([moves.matrix(0, table.shape[1])] * horizon, None)
    means = np.broadcast_to(table, (len(moves.starts), *table.shape[-2:]))
    return moves._replace(rewards=np.repeat(means, np.diff(moves.starts).ravel()).astype(float))


def _extremes(
    moves: Transitions, means: Floats, horizon: int, discount: float, terminal: Floats | None
) -> Floats:
    """The least and the greatest that a step can pay, as of step 0. `means` is (1 or H, pairs)."""
    extremes = []
    stepwise = len(means) > 1
    for h in range(horizon) if stepwise else {0, max(horizon - 2, 0), horizon - 1}:
        entries = moves.entries(h)
        paid = means[h * stepwise] if moves.rewards is None else moves.rewards[entries]
        if terminal is not None and h == horizon - 1:
            paid = paid + discount * terminal[moves.successors[entries]]
        extremes += [discount**h * paid.min(), discount**h * paid.max()]
    return np.array([min(extremes), max(extremes)])
