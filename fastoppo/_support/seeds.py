"""Private random streams from a user's seed. Global random state is never touched."""

from enum import IntEnum
from typing import TypeAlias

import numpy as np

from . import checks

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


class Purpose(IntEnum):
    """Keys that keep the streams of one seed apart, far above any that `spawn` hands out."""

    ACTIONS = 2**31
    NOISE = 2**31 + 1
    OUTPUT_POLICY = 2**31 + 2
    ENVIRONMENT = 2**31 + 3
    POSTERIOR = 2**31 + 4


def sequence(seed: Seed) -> np.random.SeedSequence:
    """The seed as a SeedSequence. A Generator is drawn from, and so moves on."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=4).tolist())
    if seed is not None and not isinstance(seed, int | np.integer):
        raise TypeError(f"seed: expected an int, a SeedSequence or a Generator, got {seed!r}")
    return np.random.SeedSequence(None if seed is None else checks.integer("seed", seed, 0))


def generator(seed: Seed, purpose: Purpose | None = None) -> np.random.Generator:
    root = sequence(seed)
    if purpose is not None:
        root = np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, int(purpose)))
    return np.random.Generator(np.random.PCG64(root))
