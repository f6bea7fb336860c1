"""Exponential weights (line 6) on a tile: eight states side by side, in arrays of shape (A, 8).

The weights stay in the log domain, so an action whose probability underflows can come back.
"""

import math

from .._support.types import Floats
from ._elementary import exp
from ._jit import compiled
from ._lanes import LANES, Lanes, fma, load, maximum, splat, store, total
from ._transpose import to_rows, to_tile


@compiled
def accumulate(logits: Floats, q: Floats, step: float, baseline: Lanes) -> Lanes:
    """logits += step·(q − baseline); returns the largest. A baseline leaves the policy alone."""
    top = splat(-math.inf)
    for a in range(len(logits)):
        logit = fma(step, load(q, a) - baseline, load(logits, a))
        store(logits, a, logit)
        top = maximum(logit, top)
    return top


@compiled
def weigh(logits: Floats, top: Lanes, rate: Lanes, weights: Floats) -> Lanes:
    """weights ← exp(rate·(logits − top)); returns their sum. `top` is the largest logit."""
    mass = splat(0.0)
    for a in range(len(logits)):
        weight = exp(rate * (load(logits, a) - top))
        store(weights, a, weight)
        mass += weight
    return mass


@compiled
def softmax(logits: Floats, top: Lanes, rate: Lanes, policy: Floats) -> None:
    """policy ∝ exp(rate·logits)."""
    divide(policy, weigh(logits, top, rate, policy))


@compiled
def divide(weights: Floats, mass: Lanes) -> None:
    share = 1.0 / mass
    for a in range(len(weights)):
        store(weights, a, load(weights, a) * share)


@compiled
def highest(rows: Floats) -> Lanes:
    top = load(rows, 0)
    for a in range(1, len(rows)):
        top = maximum(load(rows, a), top)
    return top


@compiled
def step_rows(logits: Floats, q: Floats, alpha: float, out: Floats, tiles: Floats) -> None:
    """The step on (n, A) arrays, eight rows at a time. `tiles` is (2, A, 8) zeros to work in.

    The sum goes entry by entry, so eight whole rows pass for a tile without being transposed.
    """
    whole, tile, spare = len(logits) // LANES * LANES, tiles[0], tiles[1]
    to_tile(logits[whole:], tile)
    to_tile(q[whole:], spare)
    accumulate(tile, spare, alpha, splat(0.0))
    to_rows(logits[whole:], tile)
    shape = whole // LANES, logits.shape[1], LANES
    sums, terms = logits[:whole].reshape(shape), q[:whole].reshape(shape)
    for i in range(-(-len(logits) // LANES)):
        if i < len(sums):
            accumulate(sums[i], terms[i], alpha, splat(0.0))
        rows = slice(LANES * i, LANES * (i + 1))
        to_tile(logits[rows], tile)
        softmax(tile, highest(tile), splat(1.0), tile)
        to_rows(out[rows], tile)


@compiled
def stays_finite(logits: Floats, q: Floats, alpha: float) -> bool:
    """Whether logits + α·q is finite throughout, for flat arrays: 0·x is NaN unless x is."""
    poison = splat(0.0)
    for row in range(len(q) // LANES):
        poison = fma(fma(alpha, load(q, row), load(logits, row)), 0.0, poison)
    rest = total(poison)
    for i in range(len(q) // LANES * LANES, len(q)):
        rest += 0.0 * (logits[i] + alpha * q[i])
    return rest == 0
