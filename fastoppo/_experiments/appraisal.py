"""How good an agent's current policy is."""

from .._agents.agent import Agent, borrow
from .._models.induction import Induction
from .._models.model import Model


def appraise(agent: Agent, mdp: Model) -> tuple[float, float]:
    """The exact value of an agent's policy under the model's rewards, and the optimum."""
    induction = Induction(mdp._world, everywhere=False)
    with borrow(agent) as learner:
        return induction.run(learner, mdp._tables), induction.run(None, mdp._tables)
