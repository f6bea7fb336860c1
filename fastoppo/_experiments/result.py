"""What a run returns."""

from dataclasses import dataclass, field

import numpy as np

from .._support import checks
from .._support.stored import State, floats, stored
from .._support.types import Booleans, Floats
from .diagnostics import Diagnostics


@stored("Result")
@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The curves of a run of K episodes. For a model in costs, returns and values are costs.

    Attributes:
        returns: (K,) the discounted reward received in each episode.
        values: (K,) the exact value of the policy played in each. None if `regret=False`.
        regret: (K,) entry k is the paper's regret of the first k + 1 episodes, against the best
            fixed policy in hindsight, within the agent's limits. None if `regret=False`.
        estimated: whether `values` and `regret` are estimates, because of `regret_every`.
        exact: (K,) which of the `values` are exact. None if `regret=False`.
        output_policy: (H, S, A) the policy of one episode drawn uniformly, if asked for.
        diagnostics: the terms of the paper's proof, if asked for.
        state_names, action_names: the model's.
        totals: (K,) curves by name, like `values`: the "reward", and each of the model's metrics.
        bounds: with `until_gap`, an (n, 3) array: the episodes played, and the lower and the upper
            bound of the agent's certificate at that time.
    """

    returns: Floats
    values: Floats | None = None
    regret: Floats | None = None
    estimated: bool = False
    output_policy: Floats | None = None
    diagnostics: Diagnostics | None = None
    state_names: tuple[str, ...] | None = None
    action_names: tuple[str, ...] | None = None
    exact: Booleans | None = None
    totals: dict[str, Floats] = field(default_factory=dict)
    bounds: Floats | None = None

    def __repr__(self) -> str:
        curves = {"last return": self.returns, "last value": self.values, "regret": self.regret}
        ends = [f", {name} {c[-1]:.6g}" for name, c in curves.items() if c is not None and len(c)]
        note = " (estimated)" if self.estimated else ""
        return f"<Result of {len(self.returns):,} episodes{''.join(ends)}{note}>"

    def __setstate__(self, state: State) -> None:
        """It checks what a file holds."""
        episodes = len(floats(state, "returns", None))
        shapes: State = {"values": [episodes], "regret": [episodes], "output_policy": [None] * 3}
        for key, shape in (shapes | {"bounds": [None, 3]}).items():
            if state[key] is not None:
                floats(state, key, *shape)
        for name in state["totals"]:
            floats(state["totals"], name, episodes)
        if (state["values"] is None) != (state["regret"] is None):
            raise ValueError("regret: it goes with the values")
        checks.instance("diagnostics", state["diagnostics"], Diagnostics | None, "diagnostics")
        vars(self).update(vars(Result(**state)))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. The agent is at an episode's end, and `result` has the curves so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"stopped after {len(result.returns)} episodes")
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[Result]]:
        return type(self), (self.result,)


def interpolated(curve: Floats) -> Floats:
    """With its NaNs filled in."""
    known = np.flatnonzero(~np.isnan(curve))
    return np.interp(np.arange(len(curve)), known, curve[known]) if len(known) else curve.copy()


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
        values = interpolated(values)
        return values, np.cumsum(optima[0] - values), exact
    values, last = np.where(exact, values, returns), known[-1]
    optima = interpolated(optima)
    optima[last:] *= (episodes[last:] + 1) / (last + 1)
    return values, optima - np.cumsum(values), exact
