"""What a run returns."""

from dataclasses import dataclass, field

import numpy as np

from .._support.stored import stored
from .._support.types import Booleans, Floats
from .diagnostics import Diagnostics


@stored("Result")
@dataclass(frozen=True, eq=False)
class Result:
    """The curves of a run of K episodes.

    Attributes:
        returns: (K,) the reward received in each episode.
        values: (K,) the exact value of the policy played in each. None if `regret=False`.
        regret: (K,) entry k is the paper's regret of the first k + 1 episodes, against the best
            fixed policy in hindsight. None if `regret=False`.
        estimated: whether `values` and `regret` are estimates, because of `regret_every`.
        exact: (K,) which of the `values` are exact. None if `regret=False`.
        output_policy: (H, S, A) the policy of one episode drawn uniformly, if asked for.
        diagnostics: the terms of the paper's proof, if asked for.
        state_names, action_names: the model's.
    """

    returns: Floats
    values: Floats | None = None
    regret: Floats | None = None
    estimated: bool = False
    output_policy: Floats | None = field(default=None, repr=False)
    diagnostics: Diagnostics | None = field(default=None, repr=False)
    state_names: tuple[str, ...] | None = field(default=None, repr=False)
    action_names: tuple[str, ...] | None = field(default=None, repr=False)
    exact: Booleans | None = field(default=None, repr=False)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. The agent is at an episode's end, and `result` has the curves so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"stopped after {len(result.returns)} episodes")
        self.result = result


def regret_curves(curves: Floats, changing: bool) -> tuple[Floats, Floats, Booleans]:
    """From the loop's curves to values, regret, and which values are exact.

    Under a fixed reward, the other values are interpolated. Under a changing one, a stride could
    fall in step with the adversary, so the reward received stands in: it is noisy but unbiased.
    """
    returns, values, optima = curves
    exact = ~np.isnan(values)
    if not len(exact):
        return np.zeros(0), np.zeros(0), exact
    episodes, known = np.arange(len(exact)), np.flatnonzero(exact)
    if not changing:
        values = np.interp(episodes, known, values[known])
        return values, np.cumsum(optima[0] - values), exact
    values, last = np.where(exact, values, returns), known[-1]
    optima = np.interp(episodes, known, optima[known])
    optima[last:] *= (episodes[last:] + 1) / (last + 1)
    return values, optima - np.cumsum(values), exact
