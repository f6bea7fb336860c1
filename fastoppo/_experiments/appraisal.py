"""How good an agent's current policy is."""

import numpy as np

from .._agents.agent import Agent, borrow
from .._models.induction import ArrayPolicy, Induction
from .._models.model import Model


def appraise(agent: Agent, mdp: Model) -> list[float]:
    """Under the model's rewards: the value of the agent's policy, the best and the uniform one."""
    spec, induction = mdp.spec, Induction(mdp._world, everywhere=False)
    allowed = np.ones((spec.n_states, spec.n_actions)) if spec.available is None else spec.available
    uniform = ArrayPolicy((allowed / allowed.sum(axis=1, keepdims=True))[None])
    with borrow(agent) as learner:
        return [induction.run(policy, mdp._tables) for policy in (learner, None, uniform)]
