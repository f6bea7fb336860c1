"""How good an agent's current policy is."""

from .._agents.public.agent import Agent, borrow
from .._models.induction import ArrayPolicy
from .._models.model import Model
from .._models.planning import from_the_start, uniform_policy


def appraise(agent: Agent, mdp: Model) -> list[float]:
    """Under the model's rewards: the value of the agent's policy, the best and the uniform one."""
    planner, tables = from_the_start(mdp, mdp._world.discount), mdp._tables(False)
    with borrow(agent) as learner:
        policies = learner, None, ArrayPolicy(uniform_policy(mdp.spec)[None])
        return [mdp.spec._reported(planner.run(policy, tables)) for policy in policies]
