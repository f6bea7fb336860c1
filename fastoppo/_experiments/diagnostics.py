"""The paper's proof, measured on a run. Each episode costs a pass over all (H, S, A) entries."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._engine.learner import Learner
from .._models.mdp import MDP
from .._solvers.forward import add_visits
from .._solvers.induction import ActionPolicy, ArrayPolicy, Induction
from .._support import memory
from .._support.stored import State, floats, stored
from .._support.types import Floats

_ROUNDING = 1e-10
# The entries of `Sums.scalars`.
_EPISODES, _MARTINGALE, _ERROR_MET, _FAILURES, _BONUS, _LOG_DET, _BETA, _AT_CEILING = range(8)


@stored("Diagnostics")
@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The quantities in the paper's proof. The first three add up to the regret.

    Attributes:
        policy_term: term (i), Σ E_π*⟨Q^k, π* − π^k⟩: what the improvement step loses.
        martingale_term: term (ii): the luck of the trajectories.
        model_term: term (iii), Σ E_π*[ι] − ι(x_h, a_h): what the estimates cost.
        prediction_error: (H, S, A) ι = r + P·V − Q in the last episode. Optimism is ι ≤ 0.
        bonus: (H, S, A) Γ in the last episode.
        optimism_failures: the share of all (k, h, x, a) at which ι > 0.
        bonus_sum: Σ min(Γ, H) along the trajectories, with H in units of reward.
        bonus_bound: its bound by the elliptical potential, max(β, H)·sqrt(2T·Σ log det Λ/det λI).
        ceiling_share: the share of the last episode's Q values that stand at their ceiling.
    """

    policy_term: float
    martingale_term: float
    model_term: float
    prediction_error: Floats = field(repr=False)
    bonus: Floats = field(repr=False)
    optimism_failures: float
    bonus_sum: float
    bonus_bound: float
    ceiling_share: float

    def __setstate__(self, state: State) -> None:
        """It checks what a file holds."""
        arrays = {
            key: floats(state, key, None, None, None) for key in ("prediction_error", "bonus")
        }
        figures = {key: float(value) for key, value in state.items() if key not in arrays}
        vars(self).update(vars(Diagnostics(**arrays, **figures)))  # type: ignore[arg-type]


class Evaluation(NamedTuple):
    """An agent's Q and Γ, each (H, S, A)."""

    q: Floats
    bonus: Floats

    @classmethod
    def of(cls, learner: Learner) -> "Evaluation":
        return cls(learner.at_every_step("q"), learner.at_every_step("bonus"))


class Sums(NamedTuple):
    """Running sums. π* is known only at the end, but the terms are linear in its occupancy."""

    rewards: Floats
    advantages: Floats  # Q^k − V^k
    errors: Floats  # ι^k
    last_error: Floats
    last_bonus: Floats
    scalars: Floats

    @classmethod
    def empty(cls, mdp: MDP) -> "Sums":
        if mdp.spec._infinite_horizon:
            raise ValueError("diagnostics: they measure the paper's proof, which needs a horizon")
        shape = mdp.spec.horizon, mdp.spec.n_states, mdp.spec.n_actions
        memory.require(16 * math.prod(shape), "Diagnostics, with their (H, S, A) tables,")
        return cls._make([*np.zeros((5, *shape)), np.zeros(8)])

    def restore(self, state: State) -> None:
        for name, array in self._asdict().items():
            array[...] = floats(state, name, *array.shape)

    def add(
        self, mdp: MDP, reward: Floats, policy: Floats, estimates: Evaluation, learner: Learner
    ) -> None:
        """Add the episode that the learner has just played."""
        states, actions, leverage = learner.episode.arrays()
        spec, (q, bonus) = mdp.spec, estimates
        (low, high), steps = spec.reward_range, np.arange(spec.horizon)
        widest = (high - low) * spec.horizon
        met = steps, states[:-1], actions
        available = np.broadcast_to(True if spec.available is None else spec.available, q.shape)

        v = np.vstack([(q * policy).sum(axis=2), np.zeros(spec.n_states)])
        induction = Induction(mdp._dynamics, everywhere=True)
        error = np.where(available, reward + induction.expected(v[1:]) - q, 0)
        overestimate = mdp.initial @ v[0] - induction.run(ArrayPolicy(policy), reward[None])

        self.rewards[...] += reward
        self.advantages[...] += q - v[:-1, :, None]
        self.errors[...] += error
        self.last_error[...], self.last_bonus[...] = error, bonus
        scalars, error_met = self.scalars, error[met].sum()
        scalars[_EPISODES] += 1
        scalars[_MARTINGALE] += overestimate + error_met  # the paper's differences telescope
        scalars[_ERROR_MET] += error_met
        scalars[_FAILURES] += np.mean(error[available] > _ROUNDING * widest)
        scalars[_BONUS] += np.minimum(bonus[met], widest).sum()
        scalars[_LOG_DET] += np.log1p(leverage).sum()  # the matrix determinant lemma
        betas = bonus[met][leverage > 0] / np.sqrt(leverage[leverage > 0])
        scalars[_BETA] = betas.max(initial=max(scalars[_BETA], widest))
        ceilings = high * learner.table._bounds[2, -2::-1].cumsum()[::-1, None, None]
        scalars[_AT_CEILING] = np.mean((q >= ceilings - _ROUNDING * widest)[available])

    def report(self, mdp: MDP) -> Diagnostics:
        scalars = self.scalars.tolist()
        induction = Induction(mdp._dynamics, everywhere=True)
        induction.run(None, self.rewards[None])
        occupancy = np.zeros(self.rewards.shape)
        add_visits(mdp._dynamics, ActionPolicy(induction.actions, mdp.spec.n_actions), occupancy)
        steps = scalars[_EPISODES] * mdp.spec.horizon
        return Diagnostics(
            policy_term=float((occupancy * self.advantages).sum()),
            martingale_term=scalars[_MARTINGALE],
            model_term=float((occupancy * self.errors).sum()) - scalars[_ERROR_MET],
            prediction_error=self.last_error.copy(),
            bonus=self.last_bonus.copy(),
            optimism_failures=scalars[_FAILURES] / max(scalars[_EPISODES], 1),
            bonus_sum=scalars[_BONUS],
            bonus_bound=scalars[_BETA] * math.sqrt(2 * steps * scalars[_LOG_DET]),
            ceiling_share=scalars[_AT_CEILING],
        )
