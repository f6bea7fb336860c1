"""The assumptions of docs/guarantees.md that the package can find to fail.

Each function returns the cause and the way out, or None.
"""

from typing import Any

import numpy as np

from .._core.spec import Spec
from .._engine.evaluators.ridge import Ridge
from .._engine.learner import Learner
from .._engine.player import Feedback
from .._models.features import Features

OBSERVED_ADVERSARY = (
    "an adversary chose the rewards and they were only observed, so they have no mean to bound; "
    'run with feedback="full"'
)
VARYING_MASK = (
    "the action mask has changed at one observation, so the observations are not Markov; make what "
    "decides the mask a part of them"
)
BINS = (
    "observations that are cut into bins are not Markov, so no bound holds on them; estimate the "
    "policy's value with run_gymnasium(..., recommended=True)"
)
HALF_LIFE = (
    "half_life says that the probabilities change, and the bounds need them fixed; learn the data "
    "since the last change with a new agent that has no half_life"
)
LOST_NEXT_STATES = (
    "the log shows a row's outcome if the task ended, and lacks some other rows' next state, so "
    "what was recorded depends on the outcome; give it a column next_state, or a last row with the "
    "state"
)
UNNAMED_ENDS = (
    "rows of the log are done, and their next state could be any of several ends; give it a column "
    "next_state"
)
NO_START = (
    "the data do not show where episodes start, since no row is known to be a first step; state "
    "the start with initial=, or give the log the columns episode and step"
)
_ESTIMATED_SPEC = (
    "the reward range and the available actions were taken from a log, so they bound nothing; make "
    "the agent from dataclasses.replace(spec, reward_range=(low, high), available=..., "
    "estimated=False), with what is possible"
)
_ROUNDING = 1e-4  # of a sum of probabilities, and of a norm


def of_outside_data(spec: Spec) -> str | None:
    """For episodes that the user passes, as opposed to those of a run on a model."""
    if spec.bins is not None:
        return BINS
    return _ESTIMATED_SPEC if spec.estimated else None


def of_run(learner: Learner, features: object, model: Spec, feedback: Feedback) -> str | None:
    if feedback == Feedback.IMPOSED:
        return OBSERVED_ADVERSARY
    features_differ = isinstance(features, Features) and features.steps > 1
    pools_moves = learner.evaluator.layers < model._depth and not features_differ
    pools_rewards = learner.pools(feedback) and model.step_rewards
    if (pools_moves and not model.stationary) or pools_rewards:
        return (
            "the agent takes the model to be stationary, but it differs between steps; build the "
            "agent from mdp.spec, and leave share_steps out"
        )
    return None


def of_features(learner: Learner, features: Any, level: float) -> str | None:
    """P = ψᵀθ for a θ of bounded norm."""
    if not isinstance(learner.evaluator, Ridge):
        return None
    bound = features._theta_norm
    cause = None if learner.table.has_ended else _of_sums(learner.table.spec, features, bound)
    cause = cause or learner.evaluator.misfit(level, bound)
    return cause and (
        f"the features do not give the transitions with ‖θ‖ ≤ {bound:.3g}: {cause}. Scale them up, "
        "add features or kernels, or use CountOPPO"
    )


def _of_sums(spec: Spec, features: Features, bound: float) -> str | None:
    """Each pair's probabilities sum to 1, which is a linear equation in θ."""
    for h in range(features.steps):
        sums = features.integrate(np.ones(spec.n_states), h)
        sums = sums.reshape(-1, sums.shape[2]) if spec.available is None else sums[spec.available]
        theta = np.linalg.lstsq(sums, np.ones(len(sums)), rcond=_ROUNDING**2)[0]
        if np.abs(sums @ theta - 1).max() > _ROUNDING:
            return "no θ makes each pair's probabilities sum to 1"
        if (norm := np.linalg.norm(theta)) > (1 + _ROUNDING) * bound:
            return f"probabilities that sum to 1 need a norm of {norm:.3g}"
    return None
