"""The paper's output policy: that of one episode, drawn uniformly from all that were played."""

import numpy as np

from .._agents.agent import Agent
from .._models.spec import Spec
from .._support import memory, seeds
from .._support.stored import stored
from .._support.types import Floats


def whole_policy(agent: Agent) -> Floats:
    return np.stack([agent.policy(h) for h in range(agent.spec.horizon)])


@stored("reservoir")
class Reservoir:
    """Reservoir sampling, which keeps one policy and needs no K.

    Episode n replaces the sample with chance 1/n. So the next replacement after n is at
    floor(n/U) + 1 for a uniform U, and only about ln K policies are ever copied.
    """

    def __init__(self, spec: Spec, seed: seeds.Seed) -> None:
        size = spec.horizon * spec.n_states * spec.n_actions
        memory.require(2 * size, "The (H, S, A) output policy")
        self.rng = seeds.generator(seed, seeds.Purpose.OUTPUT_POLICY)
        self.policy: Floats | None = None
        self.due = 0  # the episode, counted from 0, whose policy comes next

    def offer(self, agent: Agent, episode: int) -> None:
        """Call before an episode is played."""
        if episode == self.due:
            self.policy = memory.read_only(whole_policy(agent))
            self.due = int((episode + 1) / (1 - self.rng.random()))
