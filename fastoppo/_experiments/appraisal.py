"""How good an agent's current policy is, under the model's own rewards."""

from .._agents.public.agent import Agent, borrow
from .._models.model import Model
from .._models.planning import evaluate, from_the_start, solve, uniform_policy


def value_of(mdp: Model, agent: Agent) -> float:
    """It needs no (H, S, A) array, unlike `evaluate`."""
    with borrow(agent) as learner:
        value = from_the_start(mdp, mdp._world.discount).run(learner, mdp._tables(False))
    return mdp.spec._reported(value)


def appraise(agent: Agent, mdp: Model) -> list[float]:
    """The value of the agent's policy, of the best one and of the uniform one."""
    return [value_of(mdp, agent), solve(mdp).value, evaluate(mdp, uniform_policy(mdp.spec))]
