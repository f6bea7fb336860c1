"""How good an agent's current policy is, under the model's own rewards."""

from .._agents.agent import Agent, borrow, features_of
from .._models.factored import Factored, FactoredMDP
from .._models.mdp import MDP
from .._solvers.exact import evaluate, solve
from .._solvers.planning import from_the_start
from .._solvers.policies import uniform_policy


def value_of(mdp: MDP, agent: Agent) -> float:
    """It needs no (H, S, A) array, unlike `evaluate`."""
    if isinstance(features_of(agent), Factored) or not isinstance(mdp, MDP):
        return evaluate(mdp, agent)
    with borrow(agent) as learner:
        value = from_the_start(mdp, mdp._dynamics.discount).run(learner, mdp._tables(False))
    return mdp.spec._reported(value)


def policy_values(agent: Agent, mdp: MDP) -> list[float]:
    """The value of the agent's policy, of the best one and of the uniform one. The last is NaN on a
    factored model, where that policy would take S·A numbers."""
    if isinstance(mdp, FactoredMDP):
        return [value_of(mdp, agent), solve(mdp).value, float("nan")]
    return [value_of(mdp, agent), solve(mdp).value, evaluate(mdp, uniform_policy(mdp.spec))]
