"""The paper's points of comparison. Each pairs one of its evaluators with an improvement rule."""

from .._models.features import Features
from .._models.model import Model, check_model
from .._models.spec import Spec
from .._support.seeds import Seed
from .._support.stored import stored
from . import settings
from .agent import Agent
from .evaluators.known import Known
from .improvement import POLICY_ITERATION, VALUE_ITERATION, Rule
from .settings import Alpha


@stored("Ideal")
class Ideal(Agent):
    """The paper's ideal setting: OPPO's step on the exact Q, with the transitions known.

    Of `mdp` it reads the transitions and the spec. It learns the rewards like any agent.
    """

    def __init__(self, mdp: Model, *, alpha: Alpha = "adaptive", seed: Seed = None) -> None:
        check_model(mdp)
        rule, known = settings.step_rule(mdp.spec, alpha), Known(mdp._world.transitions)
        learner = settings.on_all_states(mdp.spec, rule, known)
        super().__init__(mdp.spec, learner, mdp.spec.stationary, seed)

    @classmethod
    def from_theorem(cls, mdp: Model, episodes: int, *, seed: Seed = None) -> "Ideal":
        """The theorem's α, with which the regret is at most sqrt(2H³T·log A)."""
        check_model(mdp)
        return cls(mdp, alpha=settings.theorem_alpha(mdp.spec, episodes), seed=seed)


@stored("PolicyIteration")
class PolicyIteration(Agent):
    """The ideal setting as α → ∞: greedy in the exact Q of the last policy and the last reward."""

    def __init__(self, mdp: Model, *, seed: Seed = None) -> None:
        check_model(mdp)
        known = Known(mdp._world.transitions)
        learner = settings.on_all_states(mdp.spec, Rule.greedy(POLICY_ITERATION), known)
        super().__init__(mdp.spec, learner, mdp.spec.stationary, seed)


@stored("NoBonus")
class NoBonus(Agent):
    """Plain PPO or NPG: OPPO with β = 0, on counts, or on `features` if they are given."""

    def __init__(
        self,
        spec: Spec,
        features: Features | None = None,
        *,
        alpha: Alpha = "adaptive",
        lam: float = 1.0,
        share_steps: bool | None = None,
        seed: Seed = None,
    ) -> None:
        rule, shared = settings.step_rule(spec, alpha), settings.shares_steps(spec, share_steps)
        if features is None:
            learner = settings.by_counts(spec, rule, 0.0, lam, False, shared)
        else:
            learner = settings.by_regression(spec, features, rule, 0.0, lam, shared)
        super().__init__(spec, learner, shared, seed)


@stored("UCBVI")
class UCBVI(Agent):
    """Optimistic value iteration on counts, greedy for the latest reward.

    It has `CountOPPO`'s estimates, bonuses and settings, so the two differ only in how they
    improve. `beta` with `optimistic_prior=False` gives the Hoeffding-style bonus.
    """

    def __init__(
        self,
        spec: Spec,
        *,
        beta: float | None = None,
        lam: float = 1.0,
        optimistic_prior: bool = True,
        share_steps: bool | None = None,
        seed: Seed = None,
    ) -> None:
        rule, shared = Rule.greedy(VALUE_ITERATION), settings.shares_steps(spec, share_steps)
        learner = settings.by_counts(spec, rule, beta, lam, optimistic_prior, shared)
        super().__init__(spec, learner, shared, seed, beta)


@stored("UCRLVTR")
class UCRLVTR(Agent):
    """UCRL with value-targeted regression, greedy for the latest reward.

    It has `OPPO`'s regression, bonus and settings, so the two differ only in how they improve.
    """

    def __init__(
        self,
        spec: Spec,
        features: Features,
        *,
        beta: float | None = None,
        lam: float = 1.0,
        share_steps: bool | None = None,
        seed: Seed = None,
    ) -> None:
        rule, shared = Rule.greedy(VALUE_ITERATION), settings.shares_steps(spec, share_steps)
        learner = settings.by_regression(spec, features, rule, beta, lam, shared)
        super().__init__(spec, learner, shared, seed, beta)
