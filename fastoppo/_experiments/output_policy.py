"""The paper's output policy: that of one episode, drawn uniformly from all that were played."""

from .._core.spec import Spec
from .._engine.learner import Learner
from .._support import checks, memory, seeds, stored
from .._support.stored import State
from .._support.types import Floats


class Reservoir:
    """Reservoir sampling, which keeps one policy and needs no K.

    Episode n replaces the sample with probability 1/n. So the next replacement after n is at
    floor(n/U) + 1 for a uniform U, and only about ln K policies are ever copied.
    """

    def __init__(self, spec: Spec, seed: seeds.Seed) -> None:
        size = spec._depth * spec.n_states * spec.n_actions
        memory.require(2 * size, "The (H, S, A) output policy")
        self.rng = seeds.generator(seed, seeds.Purpose.OUTPUT_POLICY)
        self.policy: Floats | None = None
        self.due = 0  # the episode, counted from 0, whose policy comes next

    def offer(self, learner: Learner, episode: int) -> None:
        """Call before an episode is played."""
        if episode == self.due:
            self.policy = memory.read_only(learner.at_every_step("policy"))
            self.due = int((episode + 1) / (1 - self.rng.random()))

    def state(self) -> State:
        return {"generator": self.rng, "policy": self.policy, "due": self.due}

    def restore(self, state: State, played: int) -> None:
        self.rng = stored.generator(state, "generator")
        self.due = checks.integer("due", state["due"], played)
        if state["policy"] is not None:
            self.policy = memory.read_only(stored.floats(state, "policy", None, None, None))
