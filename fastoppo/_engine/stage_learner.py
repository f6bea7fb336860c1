"""Algorithm 1 on a factored model, with a stage as a step.

Each stage's laws have the estimator of `Events`. Under the stages' own rewards the improvement is
greedy, and a plan waits until some law's data have grown by a constant factor. Rewards that are
shown as tables need a policy of H·S·A numbers. A flat learner then keeps it, and takes its step on
the optimistic P·V of the stages.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._core import units
from .._core.spec import Spec
from .._core.stages.backup import Backup
from .._core.stages.dynamics import Payoffs
from .._core.stages.tables import REWARD
from .._models.factored import Factored, FactoredMDP
from .._solvers.policies import Checked
from .._solvers.staged import StagePlanner
from .._support import checks, memory, seeds, stored
from .._support.stored import State
from .._support.types import Floats, Integers
from . import defaults
from .bonuses.stages import ConfidenceSets, Optimism, default_bonus
from .estimation.estimator import Estimate
from .estimation.stage_counts import partitions_by
from .estimation.stage_evidence import StageEvidence
from .evaluators.callback import Callback
from .evaluators.events import law_betas, sweep_growth
from .learner import Learner, pick_all
from .player import Feedback
from .schedules.schedule import Planning

_PROVED_GROWTH = 2.0  # of a confidence set's own steps, between two plans
_OWN = Payoffs({REWARD: 1})


class BonusPlanner(StagePlanner):
    """It adds a bonus at each stage. Without a horizon, its sweeps stop early."""

    def __init__(
        self, mdp: FactoredMDP, optimism: Optimism, kept: int | None = None, guess: Any = None
    ) -> None:
        super().__init__(mdp, None, kept)
        self._optimism, self._guess, self._keeps_all_actions = optimism, guess, True
        if mdp.spec._infinite_horizon:
            self._absolute = defaults.SETTLED * float(np.ptp(mdp.spec.reward_range))
            self._most_sweeps = defaults.MOST_PASSES * mdp.spec._length

    def backup(self, payoffs: Payoffs) -> Backup:
        return self._optimism.backup(self._dynamics, payoffs)


class StageLearner:
    """`level` is ln(1/δ) if the bonus is to be an upper bound, and else 0. `make_rule` gives the
    flat learner's rule, from its table.

    Attributes:
        flat: the learner of rewards that are shown, once there are any.
        plan: the (H or 1, S, A) policy to play within limits, or None.
        revision: it rises whenever the policy may have changed.
    """

    def __init__(
        self,
        spec: Spec,
        features: Factored,
        evidence: StageEvidence,
        level: float,
        make_table: Callable[[Spec], Any],
        make_rule: Callable[[Any], Any],
        seed: seeds.Seed,
    ) -> None:
        self.spec, self.features, self.evidence, self.level = spec, features, evidence, level
        self._make_table, self._make_rule, self._laws = make_table, make_rule, features._laws(spec)
        self.rng, self.awaits_seed = seeds.generator(seed, seeds.Purpose.ACTIONS), seed is None
        self.flat: Any = None
        self.plan: Floats | None = None
        self.terminal_reward: Floats | None = None
        self.revision, self._checked_at = 0, -1
        self._optimism: Optimism | None = None
        self._actions: Integers | None = None
        self._v = np.zeros(spec.n_states * spec._infinite_horizon)
        # Now, and at the plan.
        self._visits = np.zeros((2, sum(map(len, self.sets.sets)) if level else 0))
        self._derived: dict[str, Any] = {}  # from the optimism in hand

    @property
    def episodes(self) -> int:
        return self.evidence.episodes

    @cached_property
    def sets(self) -> ConfidenceSets:
        stages = self.features._step.stages
        partitions = [partitions_by(x.successors, x.payoffs[REWARD]) for x in stages]
        return ConfidenceSets(self.features._step, self._laws, partitions)

    def step(self, h: int) -> int:
        """Check a user's step, and return the one whose policy serves it."""
        return min(checks.integer("h", h, 0, self.spec.horizon - 1), self.spec._depth - 1)

    def adopt_seed(self, seed: Any) -> None:
        if self.awaits_seed and seed is not None:
            self.rng = seeds.generator(seed, seeds.Purpose.ACTIONS)
        self.awaits_seed = False

    def finish(self) -> None:
        """A plan that Ctrl-C has stopped leaves nothing to complete."""

    def check_feedback(self, feedback: Feedback) -> None:
        """Steps tell of the events however the rewards arrive."""

    def model(self, estimates: dict[int, Estimate], spec: Spec | None = None) -> FactoredMDP:
        terminal = self.terminal_reward if spec is None else None
        return FactoredMDP(
            self.features, spec or self.spec, tuple(self.evidence.thetas(estimates)), terminal
        )

    def rewards(self) -> Payoffs:
        """The stages' own, or the mean of those that were shown."""
        if self.flat is None:
            return _OWN
        return Payoffs({}, self.flat.rewards.estimates(np.arange(self.spec.n_states)))

    def expect_terminal_reward(self, terminal: Floats | None) -> None:
        """It is known, as the stages' rewards are."""
        if not np.array_equal(terminal, self.terminal_reward):  # type: ignore[arg-type]
            self.terminal_reward, self._actions, self._derived = terminal, None, {}

    # Acting

    def policy(self) -> Any:
        """(H or 1, S) actions, or (H or 1, S, A) probabilities."""
        if self.flat is not None:
            return self.flat.at_every_step("policy")
        if self.plan is not None:
            return self.plan
        if self._checked_at != self.episodes:
            self._renew_if_due()
        if self._actions is None:
            guess = self._v if self.spec._infinite_horizon else None
            found = BonusPlanner(self._shape, self._optimism_in_hand(), 1, guess).best(
                _OWN, self.terminal_reward
            )
            self._actions, self._v = (
                found.actions,
                self._v if guess is None else found.v[1] - found.value,
            )
            self.revision += 1
        return self._actions

    def follow(self, plan: Floats) -> None:
        self.plan, self.revision = plan, self.revision + 1

    @property
    def is_on_events(self) -> bool:
        return True

    def act(self, h: int, state: Any) -> Any:
        is_current = self._checked_at == self.evidence.episodes and self.flat is self.plan is None
        is_plain = type(h) is type(state) is int and 0 <= state < self.spec.n_states
        if is_current and is_plain and self._actions is not None and 0 <= h < len(self._actions):
            return self._actions.item(h, state)
        h, asked = self.step(h), checks.numeric("state", state)
        states, self.awaits_seed = checks.indices("state", asked.ravel(), self.spec.n_states), False
        if self.flat is self.plan is None:
            actions = self.policy()[h, states].astype(np.int64)
        else:
            actions = pick_all(self.read("policy", h, states), self.rng.random(len(states)))
        return actions.reshape(asked.shape) if asked.ndim else int(actions[0])

    def read(self, what: str, h: int, states: Integers) -> Floats:
        """The "policy" or "q" at valid states."""
        if self.flat is not None:
            return self.flat.read(what, h, states)
        if what == "policy":
            return Checked(self.policy()[h, states][None], self.spec.n_actions).probabilities()[0]
        weights = units.weights(self.spec.discount, self.spec._depth)
        steps = 1 / (1 - self.spec.discount) if self.spec._infinite_horizon else weights[h:].sum()
        q = weights[h] * self.optimistic_q(h, states)[0]
        return np.where(q > -np.inf, q, self.spec.reward_range[0] * steps)

    def at_every_step(self, what: str) -> Floats:
        spec = self.spec
        memory.require(
            spec._depth * spec.n_states * spec.n_actions,
            f"The (H, S, A) {what}",
            "Call `act`, or read some states.",
        )
        return np.array([self.read(what, h, np.arange(spec.n_states)) for h in range(spec._depth)])

    def optimistic_q(self, h: int, states: Integers | None) -> tuple[Floats, Floats]:
        """Under the stages' own rewards, and in the units of step h: Q, and the values ahead."""
        self._renew_if_due()
        if "values" not in self._derived:
            planner = BonusPlanner(self._shape, self._optimism_in_hand())
            self._derived |= {
                "values": planner.best(_OWN, self.terminal_reward).v,
                "own": planner.backup(_OWN),
            }
        ahead = self._derived["values"][h + 1]
        return self._derived["own"].q_table(h, ahead, self.spec.discount, states), ahead

    # Learning

    def add_trace(self, trace: Integers) -> None:
        """An episode, as `Paths.draw` gives it."""
        self.evidence.add_trace(trace)
        first = 0
        for i, (rows, sets) in enumerate(
            zip(self.sets.rows, self.sets.sets, strict=True) if self.level else ()
        ):
            if i in self.evidence.counts:
                steps = np.minimum(np.arange(len(trace)), len(rows.numbers) - 1)
                np.add.at(self._visits[0], first + rows.numbers[steps, trace[:, i, 0]], 1)
            first += len(sets)

    def flat_learner(self) -> Learner:
        """It is made when the first table is shown."""
        if self.flat is not None:
            return self.flat
        means = self._shape._means(Payoffs({}))
        spec = (
            self.spec
            if means.min() > -np.inf
            else self.spec._restricted((means > -np.inf).all(axis=0))
        )
        table = self._make_table(spec)
        return Learner(
            Callback(table, self._look_ahead, None), self._make_rule(table), Planning(), 0
        )

    def improve(self, flat: Learner, learn: Callable[[Learner], object]) -> None:
        """Let the flat learner take episodes whose steps have been added."""
        self._renew_if_due()
        learn(flat)
        self.flat, self.revision = flat, self.revision + 1

    def _look_ahead(self, h: int, ahead: Floats) -> tuple[Floats, float]:
        if "shown" not in self._derived:
            self._derived["shown"] = self._optimism_in_hand().backup(
                self._shape._dynamics, Payoffs({})
            )
        return np.nan_to_num(self._derived["shown"].q_table(h, ahead, 1), neginf=0), 0.0

    @cached_property
    def _shape(self) -> FactoredMDP:
        """The model, for all but its probabilities."""
        stages = zip(self.features._step.stages, self._laws, strict=True)
        even = (np.full((len(laws.keys), x.n_events), 1 / x.n_events) for x, laws in stages)
        return FactoredMDP(self.features, self.spec, tuple(even))

    @cached_property
    def _growth(self) -> float:
        sweeps = self.spec._length if self.spec._infinite_horizon else self.spec.horizon
        return float(sweep_growth(sweeps * sum(self.features._layouts.sweep.costs)))

    def _renew_if_due(self) -> None:
        self._checked_at = self.episodes
        is_due = (self.evidence.steps > self._growth * self.evidence.planned_steps).any()
        if is_due or (self.level and (self._visits[0] > _PROVED_GROWTH * self._visits[1]).any()):
            self._optimism, self._actions, self._derived = None, None, {}
            self.evidence.planned_steps[:], self._visits[1] = self.evidence.steps, self._visits[0]

    def _optimism_in_hand(self) -> Optimism:
        if self._optimism is None:
            self._optimism = (
                self.bounds(self.level, 1)
                if self.level
                else self._by_default(self.evidence.advance())
            )
        return self._optimism

    def bounds(self, level: float, side: int) -> Optimism:
        """Those of the confidence sets, from all data so far."""
        samples = {i: counts.samples for i, counts in self.evidence.counted().items()}
        return self.sets.optimism(samples, level, side)

    def _by_default(self, estimates: dict[int, Estimate]) -> Optimism:
        bonuses, steps = [None] * len(self._laws), self.evidence.by_stage(self.evidence.steps)
        for i, own in estimates.items():
            counts = self.evidence.counts[i].distinguishing_counts()
            bonuses[i] = default_bonus(law_betas(steps[i]), counts, own.mass, own.factors)
        return Optimism(self._laws, self.evidence.thetas(estimates), bonuses)

    # Checkpoints

    def state(self) -> State:
        return {
            "episodes": self.episodes,
            **self.evidence.state(),
            "visits": self._visits,
            "optimism": self._optimism and tuple(_arrays(self._optimism)),
            "actions": self._actions,
            "v": self._v,
            "terminal_reward": self.terminal_reward,
            "plan": self.plan,
            "flat": self.flat and self.flat.state(),
            "generator": self.rng,
            "awaits_seed": self.awaits_seed,
        }

    def restore(self, state: State) -> None:
        spec, episodes = self.spec, checks.integer("episodes", state["episodes"], 0)
        shape = spec._depth, spec.n_states, spec.n_actions
        self.evidence.restore(state, episodes, shape)
        self.rng, self.awaits_seed = (
            stored.generator(state, "generator"),
            bool(state["awaits_seed"]),
        )
        self._v = stored.floats(state, "v", len(self._v))
        self._visits[:] = stored.floats(state, "visits", *self._visits.shape, low=0)
        if state["terminal_reward"] is not None:
            self.terminal_reward = stored.floats(state, "terminal_reward", spec.n_states)
        if state["actions"] is not None:
            actions = stored.integers(state, "actions", *shape[:2], high=spec.n_actions - 1)
            self._actions = np.require(actions, np.int32, ["C", "A"])
        if state["plan"] is not None:
            self.plan = stored.floats(state, "plan", *shape, low=0)
        if state["optimism"] is not None:
            self._optimism = (
                self.bounds(self.level, 1)
                if self.level
                else self._by_default(copy.deepcopy(self.evidence.latest()))
            )
            for array, own in zip(_arrays(self._optimism), state["optimism"], strict=True):
                array[...] = stored.floats({"optimism": own}, "optimism", *array.shape)
        if state["flat"] is not None:
            self.flat = self.flat_learner()
            self.flat.restore(state["flat"])


def _arrays(optimism: Optimism) -> list[Floats]:
    bonuses = (x for bonus in optimism.bonuses if bonus for x in bonus if isinstance(x, np.ndarray))
    return [*optimism.thetas, *bonuses]
