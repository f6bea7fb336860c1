"""Recorded steps as columns, which a learner takes all at once."""

from typing import Any, NamedTuple

import numpy as np

from .._support.types import Booleans, Floats, Integers

UNKNOWN = -1  # a next state or an event that was not recorded


class Records(NamedTuple):
    """A row for each step, in the order played. States and actions are valid numbers."""

    states: Integers
    actions: Integers
    next_states: Integers
    rewards: Floats  # NaN where none was recorded
    done: Booleans
    steps: Integers  # h, where the model depends on it
    opens: Booleans  # the first row of a sequence of at most H steps that follow each other
    starts: Booleans  # those of them that are known to be an episode's first step
    events: Integers  # (n, stages with events)
    metrics: Floats  # (n, M), with NaN like the rewards

    def select(self, chosen: Any) -> "Records":
        return Records(*(np.ascontiguousarray(column[chosen]) for column in self))

    def positions(self) -> Integers:
        """Of each row in its sequence."""
        places = np.arange(len(self.opens))
        return places - np.maximum.accumulate(places * self.opens)

    def payoffs(self) -> list[Floats]:
        """The rewards, and then each metric."""
        return [self.rewards, *self.metrics.T]
