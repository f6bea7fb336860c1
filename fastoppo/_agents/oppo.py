"""The paper's two algorithms (Cai, Yang, Jin and Wang, 2020)."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._core.spec import Spec
from .._engine.rules.adahedge import ForecastHedge
from .._engine.schedules.budget import BudgetedBackups
from .._engine.schedules.rare_switching import RareSwitching
from .._engine.schedules.trajectory import TrajectoryBackups
from .._models.factored import Factored
from .._models.features import Features
from .._solvers.limits import Bounds
from .._support import checks
from .._support.seeds import Seed
from .._support.stored import stored
from . import settings
from .agent import Agent
from .backend import Backend
from .settings import Alpha, Beta, Bonus, Parts
from .staged import StagedBackend


@stored("OPPO")
class OPPO(Agent):
    """Algorithm 1: optimistic policy optimization with linear transitions, P = ψᵀθ.

    After each episode it evaluates its policy backward through the steps, by ridge regression
    of V(x') on φ(x, a) = Σ ψ(x, a, x')·V(x') plus the bonus β·sqrt(φᵀΛ⁻¹φ). It then improves
    the policy by π ∝ π·exp(αQ). With numbers for `alpha` and `beta` and `share_steps=False`,
    it is the paper's algorithm to the letter. The defaults have a smaller bonus, evaluate only
    when the data have grown enough to matter, and take the step of `CountOPPO`.

    Examples:
        Learn how much to order, when only sales are seen and demand is Poisson with an unknown
        mean.

        >>> import fastoppo as fo, scipy.stats
        >>> shop, demand = fo.envs.lost_sales(lead=2, mean=5)
        >>> agent = fo.OPPO(shop.spec, demand, family=scipy.stats.poisson)
        >>> result = fo.run(agent, shop, 30, feedback="observed", seed=0)
        >>> agent.parameters["mu"].round().tolist()
        [5.0]
        >>> round(fo.evaluate(shop, agent.recommend()) / fo.solve(shop).value, 2)
        1.0

    Args:
        spec: the problem's sizes, such as `mdp.spec`.
        features: ψ, from `fastoppo.features`.
        alpha: the step size α; a function `alpha(k)` of the episode, counted from 1; or "adaptive"
            for a rate that follows how the rewards vary. Numba compiles such functions.
        beta: the bonus's β; a function `beta(log_det, steps_left, k)`, which gets the step's
            ln det(Λ/λ) before episode k; or None for the default bonus.
        lam: the ridge penalty λ. With `Events` and the default bonus, the mass of the prior.
        family: on `Events`, the form of the distributions. It is a discrete family of
            `scipy.stats`, with parameters for each law; or a function `f(law, mean=5.0, ...)` whose
            parameters all laws share, and which returns a distribution or E probabilities.
            On `Factored`, a dict of those by the stages' names.
        half_life: on `Events` or `Factored`, the episodes after which an observation counts half.
        at_most: on `Events`, upper bounds on the expected totals of their metrics, by name.
        at_least: lower bounds, likewise.
        confidence: a probability, such as 0.95, with which the bonus is an upper bound at all
            times. The regret then has a proof, and is larger than that of the default bonus.
        share_steps: whether one model serves all steps. None follows `spec.stationary`.
        seed: for the actions: an int, a SeedSequence or a Generator.
    """

    def __init__(
        self,
        spec: Spec,
        features: Features | Factored,
        *,
        alpha: Alpha = "adaptive",
        beta: Beta = None,
        lam: float = 1.0,
        share_steps: bool | None = None,
        seed: Seed = None,
        family: Any = None,
        half_life: float | None = None,
        at_most: Bounds = None,
        at_least: Bounds = None,
        confidence: float | None = None,
    ) -> None:
        model = {"features": features, "beta": beta, "lam": lam, "share_steps": share_steps}
        model |= {"family": settings.storable_family(family), "half_life": half_life}
        model |= {"confidence": confidence}
        super().__init__(seed, spec=spec, alpha=alpha, **model, **_limits(at_most, at_least))

    def _make_backend(self, seed: Seed) -> Backend:
        if isinstance(self._settings["features"], Factored):
            return StagedBackend(self._settings, seed)
        return super()._make_backend(seed)

    def _parts(
        self,
        *,
        alpha: Alpha,
        at_most: Bounds = None,
        at_least: Bounds = None,
        confidence: float | None = None,
        **model: Any,
    ) -> Parts:
        if confidence is not None:
            limits = at_most or at_least or None
            return settings.proved_parts(confidence, alpha, limits=limits, **model)
        evaluator = settings.by_regression(**model)
        if model["beta"] is None:
            return settings.default_parts(evaluator, alpha, RareSwitching())
        return settings.papers_parts(evaluator, alpha)

    @property
    def theta(self) -> Any:
        """With `Events`, the (laws, E) estimate of the probabilities, from all data so far.

        On `Factored`, a dict of those by the stages' names. On a `Mixture` or other features, or
        with a `beta`, it is the mean of the steps' w, which need not be a distribution.
        """
        with self._lend():
            return self._backend.theta()

    @property
    def parameters(self) -> dict[str, Any]:
        """The most likely parameters of the `family`, by name, from all data so far.

        Those of a family of `scipy.stats` are arrays, with an entry for each law. If the fit has
        failed, or the data do not identify them, it raises `ValueError`.
        """
        with self._lend():
            if not self._settings.get("family"):
                raise AttributeError("parameters: only an agent with a family= has any")
            return self._backend.parameters()

    @classmethod
    def from_theorem(
        cls,
        spec: Spec,
        features: Features,
        episodes: int,
        zeta: float = 0.05,
        c: float = 1.0,
        *,
        seed: Seed = None,
    ) -> Self:
        """The constants of the paper's theorem, for K episodes and failure probability ζ.

        With T = H·K they are α = sqrt(2·log A / (H·T)), β = c·H·sqrt(d·log(dT/ζ)) and λ = 1.
        They leave the policy near uniform for any practical K.
        """
        alpha = settings.theorem_alpha(spec, episodes)
        settings.check_features(spec, features)
        d = features.dimension
        beta = settings.theorem_beta(spec, d, d, episodes, zeta, c)
        return cls(spec, features, alpha=alpha, beta=beta, share_steps=False, seed=seed)


@stored("CountOPPO")
class CountOPPO(Agent):
    """Algorithm 2: optimistic policy optimization on a table, at a cost that follows its visits.

    It evaluates its policy with P̂ = n(x, a, x')/(n + λ) and the bonus β/√(n + λ), and improves it
    by π ∝ π·exp(αQ). With numbers for `alpha` and `beta`, `optimistic_prior=False` and
    `share_steps=False`, it is the paper's algorithm to the letter. The defaults have a bonus that
    follows the variance, and cost O(H) an episode, amortised. Their step is greedy until the reward
    first changes. From then on it is exponential weights with the rate of AdaHedge, over the
    actions and a few forecasts.

    Examples:
        Learn to swim up a river, against the current, to a reward that the start never shows.

        >>> import fastoppo as fo
        >>> mdp = fo.envs.river_swim()
        >>> agent = fo.CountOPPO(mdp.spec)
        >>> result = fo.run(agent, mdp, 1000, feedback="observed", seed=0)
        >>> agent.recommend().actions[0].tolist()
        [1, 1, 1, 1, 1, 1]

    Args:
        spec: the problem's sizes, such as `mdp.spec`.
        alpha: as in `OPPO`.
        beta: the bonus's β. None gives the default bonus, with backups along each trajectory;
            or without the prior, β = H times the width of the reward range.
        bonus: instead of `beta`, a function `bonus(n, variance, steps_left, k)` that returns Γ. It
            gets a pair's tries, and the variance of the next V over those. If its value at
            n = 0 changes with k, each episode evaluates all states, and not only those visited.
        lam: the pseudo-count λ.
        optimistic_prior: whether the mass that P̂ leaves out goes to a high value, not to 0.
        metrics: other quantities by name, each a known (S, A) or (H, S, A) table.
        at_most: upper bounds on their expected totals, by name.
        at_least: lower bounds, likewise.
        confidence: a probability, such as 0.95, with which the bonus is an upper bound at all
            times. The regret then has a proof, and is larger than that of the default bonus.
        share_steps: whether one model serves all steps. None follows `spec.stationary`.
        seed: for the actions: an int, a SeedSequence or a Generator.
    """

    def __init__(
        self,
        spec: Spec,
        *,
        alpha: Alpha = "adaptive",
        beta: float | None = None,
        bonus: Bonus = None,
        lam: float = 1.0,
        optimistic_prior: bool = True,
        share_steps: bool | None = None,
        seed: Seed = None,
        metrics: Mapping[str, Any] | None = None,
        at_most: Bounds = None,
        at_least: Bounds = None,
        confidence: float | None = None,
    ) -> None:
        model: dict[str, Any] = {"beta": beta, "lam": lam, "optimistic_prior": optimistic_prior}
        model |= {"share_steps": share_steps, "metrics": metrics, **_limits(at_most, at_least)}
        model |= {"confidence": confidence, "bonus": bonus}
        super().__init__(seed, spec=spec, alpha=alpha, **model)

    def _parts(
        self,
        *,
        alpha: Alpha,
        metrics: Any = None,
        at_most: Bounds = None,
        at_least: Bounds = None,
        confidence: float | None = None,
        **model: Any,
    ) -> Parts:
        if confidence is not None:
            prior = checks.flag("optimistic_prior", model.pop("optimistic_prior"))
            model |= {
                "limits": at_most or at_least or None,
                "optimistic_prior=False": not prior or None,
            }
            return settings.proved_parts(confidence, alpha, **model)
        evaluator = settings.by_counts(**model)
        if evaluator.default_bonus:
            rule = settings.default_rule(evaluator.table, alpha)
            is_limited = at_most or at_least
            if isinstance(rule, ForecastHedge) and not (
                is_limited or model["spec"]._infinite_horizon
            ):
                return evaluator, rule, BudgetedBackups(evaluator)
            return evaluator, rule, TrajectoryBackups()
        return settings.papers_parts(evaluator, alpha)

    def counts(self) -> sp.csr_array | list[sp.csr_array]:
        """n(x, a, x') as a sparse (S·A, S) array, whose row x·A + a is the pair (x, a).

        If each step has its own model, it is a list of H such arrays, of which the last is empty.
        Transitions that terminated an episode have no next state, and are left out.
        """
        with self._lend() as learner:
            layers = map(learner.evaluator.kernel, range(learner.evaluator.layers))
            counts = [sp.csr_array(layer[:, :-1]).astype(np.int64) for layer in layers]
        return counts if len(counts) > 1 else counts[0]

    @classmethod
    def from_theorem(
        cls, spec: Spec, episodes: int, zeta: float = 0.05, c: float = 1.0, *, seed: Seed = None
    ) -> Self:
        """The constants that the paper's proof needs, for K episodes and failure probability ζ.

        With T = H·K they are α = sqrt(2·log A / (H·T)), β = c·H·sqrt(S·log(SAT/ζ)) and λ = 1.
        They leave the policy near uniform for any practical K.
        """
        alpha = settings.theorem_alpha(spec, episodes)
        pairs = spec.n_states * spec.n_actions
        beta = settings.theorem_beta(spec, spec.n_states, pairs, episodes, zeta, c)
        return cls(
            spec, alpha=alpha, beta=beta, optimistic_prior=False, share_steps=False, seed=seed
        )


def _limits(at_most: Bounds, at_least: Bounds) -> dict[str, Any]:
    """Copies, which the caller cannot change."""
    given = {"at_most": at_most, "at_least": at_least}
    return {key: dict(x) if isinstance(x, Mapping) else x for key, x in given.items()}
