"""Agents to compare OPPO with. Each is another choice of evaluator, rule and schedule."""

import math
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._core.spec import Spec
from .._engine.evaluators.known import Known
from .._engine.evaluators.lsvi import LeastSquares
from .._engine.evaluators.posterior import Posterior
from .._engine.rules.greedy import Greedy, Lagging
from .._engine.schedules.q_learning import ModelFree, QUpdates
from .._engine.schedules.schedule import Planning, Schedule
from .._engine.schedules.trajectory import TrajectoryBackups
from .._engine.tables.table import Table
from .._models.factored import FactoredMDP
from .._models.features import Features
from .._models.mdp import MDP
from .._models.model import check_model
from .._support import checks, memory
from .._support.seeds import Seed
from .._support.stored import stored
from . import settings
from .agent import Agent
from .settings import Alpha, Beta, Bonus, Parts


def _greedy(evaluator: Any, schedule: Any = None) -> Parts:
    return evaluator, Greedy(evaluator.table), schedule or Planning()


def _known(mdp: MDP | FactoredMDP) -> Any:
    check_model(mdp)
    if isinstance(mdp, FactoredMDP):
        mdp = mdp._table  # these agents keep a row for every state
    return Known(settings.on_all_states(mdp.spec), mdp._dynamics)


@stored("Ideal")
class Ideal(Agent):
    """The paper's ideal setting: OPPO's step on the exact Q, with the transitions known.

    Of `mdp` it reads the transitions and the spec. It learns the rewards like any agent.
    """

    def __init__(self, mdp: MDP, *, alpha: Alpha = "adaptive", seed: Seed = None) -> None:
        super().__init__(seed, mdp=mdp, alpha=alpha)

    def _parts(self, mdp: MDP, alpha: Alpha) -> Parts:
        return settings.papers_parts(_known(mdp), alpha)

    @classmethod
    def from_theorem(cls, mdp: MDP, episodes: int, *, seed: Seed = None) -> "Ideal":
        """The theorem's α, with which the regret is at most sqrt(2H³T·log A)."""
        check_model(mdp)
        return cls(mdp, alpha=settings.theorem_alpha(mdp.spec, episodes), seed=seed)


@stored("PolicyIteration")
class PolicyIteration(Agent):
    """The ideal setting as α → ∞: greedy in the exact Q of the last policy and the last reward."""

    def __init__(self, mdp: MDP, *, seed: Seed = None) -> None:
        super().__init__(seed, mdp=mdp)

    def _parts(self, mdp: MDP) -> Parts:
        evaluator = _known(mdp)
        return evaluator, Lagging(evaluator.table), Schedule()


@stored("NoBonus")
class NoBonus(Agent):
    """Plain PPO or NPG: the paper's algorithms with no optimism of any kind.

    That is `CountOPPO(beta=0, optimistic_prior=False)`, or with `features`, `OPPO(beta=0)`.
    """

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
        model = {"features": features, "lam": lam, "share_steps": share_steps}
        super().__init__(seed, spec=spec, alpha=alpha, **model)

    def _parts(self, *, features: Features | None, alpha: Alpha, **model: Any) -> Parts:
        if features is None:
            evaluator = settings.by_counts(beta=0.0, optimistic_prior=False, **model)
        else:
            evaluator = settings.by_regression(features=features, beta=0.0, **model)
        return settings.papers_parts(evaluator, alpha)


@stored("UCBVI")
class UCBVI(Agent):
    """Optimistic value iteration on counts (Azar, Osband and Munos, 2017), for the latest reward.

    It has `CountOPPO`'s estimates, bonuses and settings, so the two differ only in how they
    improve. `beta` with `optimistic_prior=False` gives the Hoeffding-style bonus.
    `backups="trajectory"` gives it `CountOPPO`'s schedule too, which large models need.
    """

    def __init__(
        self,
        spec: Spec,
        *,
        beta: float | None = None,
        bonus: Bonus = None,
        lam: float = 1.0,
        optimistic_prior: bool = True,
        share_steps: bool | None = None,
        backups: Literal["whole", "trajectory"] = "whole",
        seed: Seed = None,
    ) -> None:
        model = {"beta": beta, "bonus": bonus, "lam": lam, "optimistic_prior": optimistic_prior}
        super().__init__(seed, spec=spec, share_steps=share_steps, backups=backups, **model)

    def _parts(self, *, backups: str, **model: Any) -> Parts:
        if backups not in ("whole", "trajectory"):
            raise ValueError(f'backups: expected "whole" or "trajectory", got {backups!r}')
        return _greedy(
            settings.by_counts(**model), None if backups == "whole" else TrajectoryBackups()
        )


@stored("UCRLVTR")
class UCRLVTR(Agent):
    """UCRL with value-targeted regression (Ayoub et al., 2020), greedy for the latest reward.

    It has `OPPO`'s regression, bonus and settings, so the two differ only in how they improve.
    """

    def __init__(
        self,
        spec: Spec,
        features: Features,
        *,
        beta: Beta = None,
        lam: float = 1.0,
        share_steps: bool | None = None,
        seed: Seed = None,
    ) -> None:
        model = {"features": features, "beta": beta, "lam": lam, "share_steps": share_steps}
        super().__init__(seed, spec=spec, **model)

    def _parts(self, **model: Any) -> Parts:
        return _greedy(settings.by_regression(**model))


@stored("PSRL")
class PSRL(Agent):
    """Posterior sampling (Osband, Russo and Van Roy, 2013): optimal in a model drawn each episode.

    Args:
        spec: the problem's sizes.
        lam: the mass of each pair's Dirichlet prior, which is spread evenly over the states.
        share_steps: whether one model serves all steps. None follows `spec.stationary`.
        seed: for the models drawn and for ties.
    """

    def __init__(
        self, spec: Spec, *, lam: float = 1.0, share_steps: bool | None = None, seed: Seed = None
    ) -> None:
        super().__init__(seed, spec=spec, lam=lam, share_steps=share_steps)

    def _parts(self, spec: Spec, lam: float, share_steps: bool | None) -> Parts:
        settings.need_horizon(spec, "PSRL")
        layers, lam = settings.layers(spec, share_steps), checks.real("lam", lam, 1e-6, 1e6)
        evaluator = Posterior(settings.on_all_states(spec), lam, layers)
        return _greedy(evaluator)


@stored("QLearning")
class QLearning(Agent):
    """Optimistic Q-learning (Jin, Allen-Zhu, Bubeck and Jordan, 2018), from the rewards received.

    Args:
        spec: the problem's sizes.
        beta: the bonus at a pair's t-th try is β/√t. The paper's proof needs c·sqrt(H³·log(SAT/p));
            the default is a tenth of the width of the reward range.
        seed: for ties.
    """

    def __init__(self, spec: Spec, *, beta: float | None = None, seed: Seed = None) -> None:
        super().__init__(seed, spec=spec, beta=beta)

    def _parts(self, spec: Spec, beta: float | None) -> Parts:
        settings.need_horizon(spec, "Q-learning")
        beta = settings.span(spec) / 10 if beta is None else checks.real("beta", beta, 0)
        table = Table(spec, settings.layers(spec, False), complete=False)
        return _greedy(ModelFree(table, 1, spec.horizon), QUpdates(table, beta))


@stored("LSVIUCB")
class LSVIUCB(Agent):
    """Least-squares value iteration with a bonus (Jin, Yang, Wang and Jordan, 2020).

    It regresses the rewards received, even where it is shown the whole table.

    Args:
        spec: the problem's sizes.
        features: φ(x, a), of shape (S, A, d). The default is one-hot.
        beta: the bonus is β·sqrt(φᵀΛ⁻¹φ). The paper's proof needs c·d·H·sqrt(log(2dT/p)); the
            default is √H times the width of the reward range.
        lam: the ridge penalty λ.
        share_steps: whether one Λ serves all steps. None follows `spec.stationary`, unless the
            rewards differ between steps.
        seed: for ties.
    """

    def __init__(
        self,
        spec: Spec,
        features: ArrayLike | None = None,
        *,
        beta: float | None = None,
        lam: float = 1.0,
        share_steps: bool | None = None,
        seed: Seed = None,
    ) -> None:
        phi = None if features is None else memory.frozen(checks.floats("features", features))
        super().__init__(seed, spec=spec, features=phi, beta=beta, lam=lam, share_steps=share_steps)

    def _parts(
        self, spec: Spec, features: Any, beta: float | None, lam: float, share_steps: bool | None
    ) -> Parts:
        settings.need_horizon(spec, "LSVI-UCB")
        usual, lam = settings.span(spec) * math.sqrt(spec.horizon), checks.positive("lam", lam)
        beta = usual if beta is None else checks.real("beta", beta, 0)
        layers = settings.layers(
            spec, False if share_steps is None and spec.step_rewards else share_steps
        )
        if features is not None:
            features = checks.floats("features", features)
            if features.shape[:-1] != (spec.n_states, spec.n_actions) or not features.size:
                wanted = f"({spec.n_states}, {spec.n_actions}, d)"
                raise ValueError(f"features: expected shape {wanted}, got {features.shape}")
            checks.finite("features", features, ["state", "action", "feature"])
            settings.check_scale(10 * (features**2).sum(axis=2).max(), lam)
        evaluator = LeastSquares(settings.on_all_states(spec), lam, beta, layers, features)
        return _greedy(evaluator)
