"""Built-in models."""

import numpy as np
import scipy.sparse as sp

from .._models.features import Mixture
from .._models.mdp import MDP
from .._support import checks, memory, seeds
from .._support.types import Floats, Integers


def river_swim(n_states: int = 6, horizon: int = 20) -> MDP:
    """A chain with a small reward at the start, and a large one upstream against the current.

    Action 0 swims downstream, and always arrives. Action 1 swims upstream, and mostly fails.
    """
    memory.require(40 * checks.integer("n_states", n_states, 2), "The river")
    states = np.arange(n_states)
    nearby = (states[:, None, None] + np.array([[-1, 0, 1]] * 2)).clip(0, n_states - 1)
    probabilities = np.tile([[1, 0, 0], [0.05, 0.6, 0.35]], (n_states, 1, 1))
    probabilities[0, 1], probabilities[-1, 1] = (0, 0.4, 0.6), (0.4, 0.6, 0)
    rewards = np.zeros((n_states, 2))
    rewards[0, 0], rewards[-1, 1] = 0.005, 1
    return MDP(_matrix(nearby, probabilities), rewards, horizon)


def combination_lock(horizon: int = 10, n_actions: int = 4, *, seed: seeds.Seed = 0) -> MDP:
    """One secret sequence of H actions pays 1. Any slip leads to a dead end, the last state."""
    pairs = checks.integer("horizon", horizon) * checks.integer("n_actions", n_actions)
    memory.require(15 * pairs, "The lock")
    steps, key = np.arange(horizon), seeds.generator(seed).integers(n_actions, size=horizon)
    successors = np.full((horizon + 1, n_actions, 1), horizon)
    successors[steps, key, 0] = steps + 1
    rewards = np.zeros((horizon + 1, n_actions))
    rewards[horizon - 1, key[-1]] = 1
    return MDP(_matrix(successors, np.ones(successors.shape)), rewards, horizon)


def grid_world(
    rows: int = 5, columns: int = 5, horizon: int | None = None, *, slip: float = 0.1
) -> MDP:
    """Walk from the top left corner to the bottom right, which pays 1 a step and is never left.

    The actions are up, right, down and left. With probability `slip` a move goes to one side
    instead. The horizon defaults to 2·(rows + columns).
    """
    n_states = checks.integer("rows", rows) * checks.integer("columns", columns)
    slip = checks.real("slip", slip, 0, 1)
    memory.require(60 * n_states, "The grid")
    row, column = np.divmod(np.arange(n_states)[:, None], columns)
    down, right = np.array([-1, 0, 1, 0]), np.array([0, 1, 0, -1])
    moved = (row + down).clip(0, rows - 1) * columns + (column + right).clip(0, columns - 1)
    moved[-1] = n_states - 1
    successors = moved[:, (np.arange(4)[:, None] + [-1, 0, 1]) % 4]
    probabilities = np.broadcast_to([slip / 2, 1 - slip, slip / 2], successors.shape)
    rewards = np.zeros((n_states, 4))
    rewards[-1] = 1
    steps = 2 * (rows + columns) if horizon is None else horizon
    return MDP(_matrix(successors, probabilities), rewards, steps)


def deep_sea(size: int = 10, *, slip: float = 0.0, seed: seeds.Seed = 0) -> MDP:
    """Dive through a square of cells, one row a step. Only `size` moves right find the treasure.

    It pays 1, and each move right costs 0.01/size. Which of the two actions goes right differs from
    cell to cell, and with probability `slip` it goes straight down. The last state is the sea bed.
    """
    n_cells, slip = checks.integer("size", size) ** 2, checks.real("slip", slip, 0, 1)
    memory.require(30 * n_cells, "The sea")
    cells = np.arange(n_cells)
    right, (depth, column) = seeds.generator(seed).integers(2, size=n_cells), np.divmod(cells, size)
    successors = np.full((n_cells + 1, 2, 2), n_cells)
    for actions, moves in (right, [1, 0]), (1 - right, [-1, -1]):
        below = (depth[:, None] + 1) * size + (column[:, None] + moves).clip(0, size - 1)
        successors[cells, actions] = below.clip(max=n_cells)
    rewards = np.zeros((n_cells + 1, 2))
    rewards[cells, right] = (cells == n_cells - 1) - 0.01 / size
    return MDP(
        _matrix(successors, np.broadcast_to([1 - slip, slip], successors.shape)), rewards, size
    )


def random_sparse(
    n_states: int = 100,
    n_actions: int = 4,
    horizon: int = 20,
    *,
    branching: int = 3,
    seed: seeds.Seed = 0,
) -> MDP:
    """Each pair has `branching` random successors, with random probabilities, and a uniform
    reward."""
    rng = seeds.generator(seed)
    successors = _random_successors(rng, n_states, n_actions, branching)
    probabilities = rng.dirichlet(np.ones(branching), (n_states, n_actions))
    return MDP(_matrix(successors, probabilities), rng.random((n_states, n_actions)), horizon)


def random_mixture(
    n_states: int = 20,
    n_actions: int = 4,
    dimension: int = 8,
    horizon: int = 10,
    *,
    branching: int = 4,
    seed: seeds.Seed = 0,
) -> tuple[MDP, Mixture]:
    """A random mixture of `dimension` sparse kernels, and those kernels as features."""
    rng = seeds.generator(seed)
    successors = _random_successors(rng, n_states, n_actions, branching)
    memory.require(5 * successors.size * checks.integer("dimension", dimension), "The kernels")
    probabilities = rng.dirichlet(np.ones(branching), (dimension, n_states, n_actions))
    mixed = np.tensordot(rng.dirichlet(np.ones(dimension)), probabilities, axes=1)
    mdp = MDP(_matrix(successors, mixed), rng.random((n_states, n_actions)), horizon)
    return mdp, Mixture([_matrix(successors, part) for part in probabilities])


def _random_successors(
    rng: np.random.Generator, n_states: int, n_actions: int, branching: int
) -> Integers:
    """(S, A, branching) states that differ within a pair: sorted draws, spread by their rank."""
    shape = checks.integer("n_states", n_states), checks.integer("n_actions", n_actions)
    branching = checks.integer("branching", branching, 1, n_states)
    memory.require((5 * branching + 6) * n_states * n_actions, "The model")
    draws = rng.integers(n_states - branching + 1, size=(*shape, branching), dtype=np.int32)
    draws.sort()
    draws += np.arange(branching, dtype=np.int32)
    return draws


def _matrix(successors: Integers, probabilities: Floats) -> sp.csr_array:
    """The sparse kernel of two (S, A, outcomes) arrays."""
    n_states, n_actions, outcomes = successors.shape
    narrow = np.int32 if successors.size < 2**31 else np.int64
    starts = np.arange(0, successors.size + 1, outcomes, dtype=narrow)
    parts = probabilities.ravel(), successors.ravel(), starts
    return sp.csr_array(parts, shape=(n_states * n_actions, n_states))
