"""From a list of outcomes (pair, successor, probability, reward) to a model's two tables."""

import numpy as np
import scipy.sparse as sp

from .._support.types import Floats, Integers


def tabulate(
    pairs: Integers,
    successors: Integers,
    probabilities: Floats,
    rewards: Floats,
    sizes: tuple[int, int],
) -> tuple[sp.csr_array, Floats]:
    """The (S·A, S) transitions, where repeated successors add up, and the (S, A) mean rewards."""
    n_pairs = sizes[0] * sizes[1]
    transitions = sp.csr_array((probabilities, (pairs, successors)), shape=(n_pairs, sizes[0]))
    means = np.bincount(pairs, probabilities * rewards, n_pairs)
    # A mean lies among the rewards that it averages, even where rounding says otherwise.
    return transitions, means.clip(min(rewards.min(), 0), max(rewards.max(), 0)).reshape(sizes)
