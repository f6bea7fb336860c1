"""What every agent on a finite MDP shares: it checks a user's input, and hands it to a learner."""

import importlib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._core.spec import Criterion, Spec
from .._engine.learner import Learner
from .._native.lock import Lock
from .._solvers.solution import Solution
from .._support import checks, seeds, snapshots
from .._support.stored import State, with_attributes
from .._support.types import Floats, Integers
from . import assumptions, episodes
from .backend import Backend, FlatBackend
from .certificates import Certificate
from .episodes import Given

_CONFIDENCE = 0.95
_FIELDS = "_settings", "_backend", "_spec", "_lock", "_state_labels", "_limits", "_unproved"
_SATURATED = 0.95  # the share of Q at its ceiling that earns a warning


class Agent:
    """The methods that all agents on finite state spaces have.

    Rewards, Q, α and β are in the user's units. One agent learns either through `update` or
    through `observe`, not both. States and actions go by their numbers; `Labelled` takes names.
    Without a horizon, every step h has the same policy.
    """

    def __init__(self, seed: seeds.Seed, **settings: Any) -> None:
        """`settings` are the subclass's own arguments, from which `_parts` builds it."""
        self._settings = settings
        self._backend = self._make_backend(seed)
        self._spec: Spec = self._backend.learner.spec
        self._lock, self._limits = Lock(), self._backend.limits
        self._state_labels = getattr(settings.get("features"), "state_labels", None)
        self._unproved: str | None = None  # why the data so far allow no certificate

    def _make_backend(self, seed: seeds.Seed) -> Backend:
        return FlatBackend(Learner(*self._parts(**self._settings), seed), self._settings)

    @property
    def _learner(self) -> Any:
        return self._backend.learner

    def __setattr__(self, name: str, value: Any) -> None:
        settings = vars(self).get("_settings", {})
        is_same = value is settings.get(name) or (
            np.isscalar(value) and value == settings.get(name)
        )
        if name in settings and not is_same:
            raise AttributeError(
                f"{name}: an agent's settings are fixed when it is made; make another agent"
            )
        super().__setattr__(name, value)

    @property
    def _numba_type_(self) -> object:
        """Numba's type of an agent. Asking for it loads our extension, if nothing else has."""
        return importlib.import_module("fastoppo._agents.overloads").AgentType()

    def _break_assumption(self, cause: str | None) -> None:
        """Note that the data to come break an assumption of the guarantees, if there is a cause."""
        if cause and self._settings.get("confidence") is not None:
            raise ValueError(f"confidence: {cause}. Without confidence=, the agent learns anyway")
        self._unproved = self._unproved or cause

    @property
    def _calls_python(self) -> bool:
        """Whether learning may run a user's code, or raise its errors."""
        return any(callable(self._settings.get(name)) for name in ("alpha", "beta", "bonus"))

    def _parts(self, *args: Any, **settings: Any) -> tuple[Any, Any, Any]:
        """The evaluator, the rule and the schedule."""
        raise TypeError("Agent is for annotations; make one of its kinds, such as CountOPPO")

    @property
    def spec(self) -> Spec:
        """The problem that the agent was made for."""
        return self._spec

    @property
    def episodes(self) -> int:
        """How many episodes the agent has learned from."""
        return self._backend.learner.episodes

    @overload
    def act(self, h: int, state: int | np.integer[Any]) -> int: ...
    @overload
    def act(self, h: int, state: Integers | list[int]) -> Integers: ...
    def act(self, h: int, state: Any) -> Any:
        """Draw an action from the current policy at step h. An array of states gives an array."""
        if type(state) is not int:
            self._refuse_label("state", state)
        with self._lock:
            return self._backend.learner.act(h, state)

    def update(
        self,
        states: ArrayLike,
        actions: ArrayLike,
        reward: ArrayLike | None = None,
        *,
        changes: Mapping[tuple[int, ...], float] | None = None,
    ) -> None:
        """Learn from an episode whose whole reward function was shown, or from a batch.

        Args:
            states: the H + 1 states; or (n, H + 1) for n episodes, which are learned in turn.
            actions: the H actions, or (n, H).
            reward: the (S, A) or (H, S, A) table. It is read in full, so the caller may change
                it in place between episodes. Leave it out if it is the same as last time.
            changes: instead of `reward`, the entries that differ from last time, as
                `{(state, action): reward}` or `{(h, state, action): reward}`.
        """
        with self._lock:
            self._learn(None, self._backend.update, states, actions, reward, changes)

    def observe(
        self,
        states: ArrayLike,
        actions: ArrayLike,
        rewards: ArrayLike | None,
        events: ArrayLike | None = None,
        *,
        terminated: bool | ArrayLike | None = None,
        metrics: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        """Learn from an episode in which only the rewards received were seen, or from a batch.

        Args:
            states: m + 1 states, with m ≤ H. A batch has a row for each episode, in an array or,
                if they differ in length, a list.
            actions: m actions, or a row for each episode.
            rewards: likewise, the rewards. On `Events` they may be None, if they were not recorded.
            events: likewise, for an agent on `Events`, the events' numbers if they were recorded.
            terminated: whether the last transition ended the task, so that nothing more would
                have been earned; in a batch, for all episodes or for each. The default is True if
                m < H. Pass False for a time-out. Without a horizon the default is False.
            metrics: on `Events`, any that were seen, by name. They are evidence about the events
                too.
        """
        if self._state_labels is not None and isinstance(states, list | tuple) and states:
            self._refuse_label("states", None if episodes.is_batch(actions) else states[0])
        given = Given(states, actions, rewards, terminated, events, metrics)
        with self._lock:
            self._learn(None, self._backend.observe, given)

    def _learn(self, unproved: str | None, learn: Callable[..., None], *data: Any) -> None:
        """From a user's data. `unproved` says why those allow no certificate, if that is known."""
        cause = unproved or assumptions.of_outside_data(self._spec)
        if cause and self._settings.get("confidence") is not None:
            self._break_assumption(cause)
        learn(*data)
        if cause:
            self._break_assumption(cause)
        if self._limits.limits:
            self._limits.plan_if_due(self._learner)

    def model(self, *, criterion: Criterion = None) -> Any:
        """The agent's estimates as an MDP, with the mean of the rewards so far and the starts seen.

        An untried action leads to an added state, which is as bad as the worst that is known, and
        a terminated episode to another. These come last, and tables of rewards or policies may
        leave them out. On `Events`, an action whose law has no data is unavailable.

        With a `criterion` the model has no horizon and no discount.
        """
        with self._lend():
            return self._backend.model(criterion)

    def recommend(self) -> Solution:
        """The policy to use now: the best for `model()`, within any limits, with no optimism.

        It plays an untried action only at a state where none was tried. Its values are estimates.
        """
        with self._lend():
            return self._backend.recommend()

    def interval(self, policy: Any = None, level: float = 0.95) -> tuple[float, float]:
        """An approximate confidence interval for a policy's value, from the data so far.

        The default is the recommended policy. For one that was chosen on the same data, as that is,
        the interval is optimistic. Where the policy goes beyond the data, it is wide.
        """
        with self._lend():
            return self._backend.interval(self.recommend() if policy is None else policy, level)

    def certificate(
        self, policy: Any = None, confidence: float | None = None, *, initial: Any = None
    ) -> Certificate:
        """A policy, a guaranteed bound on its value, and a guaranteed bound on the optimum.

        The bounds come from the data alone, however those were gathered. With the given probability
        they hold for all calls at once, so a run may stop when they are close. Where the data are
        few they are wide. Rewards that were shown count with their mean so far. Where an
        assumption of the bounds is known to fail, it raises `ValueError`.

        Args:
            policy: as in `fastoppo.evaluate`. The default is the policy with the best guaranteed
                value; or for an agent with limits, the recommended one. The optimum ignores limits.
            confidence: by default the agent's own, or else 0.95.
            initial: the start state's number, or an (S,) distribution, if it is known. By default
                the episodes' first states are samples of it.
        """
        if confidence is None:
            confidence = self._settings.get("confidence") or _CONFIDENCE
        cause = assumptions.HALF_LIFE if self._settings.get("half_life") else self._unproved
        with self._lend():
            if cause:
                raise ValueError(f"certificate: {cause}")
            if policy is None and self._limits.limits:
                policy = self.recommend()
            return self._backend.certify(policy, confidence, initial)

    def regression(self, h: int) -> tuple[Floats, Floats]:
        """The ridge regression of step h, on all episodes so far: w, and the (d, d) Λ⁻¹.

        With a number or a function for `beta`, they are the paper's, for rewards scaled to [0, 1].
        """
        with self._lend() as learner:
            read = getattr(getattr(learner, "evaluator", None), "regression", None)
            if read is None:
                raise TypeError(
                    "regression: this agent has none; OPPO and UCRLVTR with a `beta` do"
                )
            return read(learner.step(h))

    def _played(self) -> Any:
        """The next episode's policy, as actions where the learner keeps no more."""
        if overrides(self, "policy"):
            return np.asarray(self.policy())
        with self._lend() as learner:
            return learner.policy()

    def _refuse_label(self, name: str, state: Any) -> None:
        """A state such as (3, 0) must not be read as the two states number 3 and 0."""
        labels = self._state_labels
        is_label = isinstance(state, tuple | str) and labels and type(state) is type(labels[0])
        if is_label or isinstance(state, Mapping):
            raise TypeError(
                f"{name}: {state!r} is a label, and an agent takes numbers; call the same method "
                "of fastoppo.Labelled(agent)"
            )

    def _warn_if_saturated(self) -> None:
        chosen = self._settings.get("beta")
        if (
            chosen
            and not callable(chosen)
            and (share := self._learner.table.share_at_ceiling()) >= _SATURATED
        ):
            warnings.warn(
                f"beta is too large to learn: {math.floor(100 * share)}% of the Q values stand at "
                "their ceiling, so the policy cannot tell actions apart. Lower it, or leave it out",
                stacklevel=3,
            )

    def policy(self, h: int | None = None, states: ArrayLike | None = None) -> Floats:
        """After k updates, π^(k+1) at step h: (S, A), or a row for each of `states`.

        Without h it is that of all steps: (H, S, A), or (S, A) without a horizon.
        """
        if h is not None or self._spec._infinite_horizon:
            return self._read("policy", h or 0, states)
        with self._lock:
            if states is None:
                return self._learner.at_every_step("policy")
            return np.array([self.policy(h, states) for h in range(self._spec.horizon)])

    def q(self, h: int, states: ArrayLike | None = None) -> Floats:
        """After k updates, Q^k at step h: (S, A), or a row for each of `states`.

        With the defaults, a row's Q is that of its latest backup. Before the first update, and at
        an unavailable action, it is the least possible return.
        """
        return self._read("q", h, states)

    def _read(self, table: str, h: int, states: ArrayLike | None) -> Floats:
        spec = self._spec
        h = self._learner.step(h)
        self._refuse_label("states", states)
        asked = np.arange(spec.n_states) if states is None else checks.numeric("states", states)
        chosen = checks.indices("states", asked.ravel(), spec.n_states)
        with self._lock:
            return self._learner.read(table, h, chosen).reshape(*asked.shape, spec.n_actions)

    @contextmanager
    def _lend(self) -> Iterator[Learner]:
        with self._lock:
            self._learner.finish()
            yield self._learner

    def __repr__(self) -> str:
        return f"<{type(self).__name__} after {self.episodes} episodes, {self._spec}>"

    def __getstate__(self) -> State:
        state = {"settings": self._settings, "learned": self._learner.state()}
        state |= {"limits": self._limits.due, "unproved": self._unproved}
        return with_attributes(state, self, *_FIELDS)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return snapshots.reduce(self, self._lock)

    def __setstate__(self, state: State) -> None:
        vars(self).update(state.get("attributes", {}))
        Agent.__init__(self, 0, **state["settings"])
        self._learner.restore(state["learned"])
        self._unproved = state["unproved"] and str(state["unproved"])
        if self._limits.limits:
            self._limits.due = checks.integer("limits", state["limits"])


def borrow(agent: Agent) -> Any:
    """`with borrow(agent) as learner` gives an experiment exclusive access to the learner."""
    checks.instance("agent", agent, Agent, "an agent on finitely many states, such as CountOPPO")
    return agent._lend()


def overrides(agent: Agent, *methods: str) -> list[str]:
    """Those of the methods that a user's subclass, or the object itself, has replaced."""
    found = (getattr(agent, name) for name in methods)
    modules = (getattr(method, "__module__", None) or "" for method in found)
    return [x for x, own in zip(methods, modules, strict=True) if not own.startswith("fastoppo.")]


def features_of(agent: Agent) -> Any:
    """Its feature map, which may have labels, or None."""
    return agent._settings.get("features")
