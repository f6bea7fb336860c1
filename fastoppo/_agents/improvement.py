"""Policy improvement (line 6), on a tile of eight states.

The policy is softmax(rate·scores). For OPPO the scores are the sum of all past Q and the rate is
α, or AdaHedge's own rate at each state. A greedy baseline keeps only the latest Q as its scores,
at an infinite rate. An unavailable action has the score −inf throughout.
"""

import math
from typing import NamedTuple

from .._support.stored import stored
from .._support.types import Floats
from ..kernels._elementary import log
from ..kernels._hedge import accumulate, softmax, weigh
from ..kernels._jit import compiled, outlined
from ..kernels._lanes import Lanes, fma, if_above, largest, load, maximum, splat, store

FIXED_STEP, ADAPTIVE_STEP, POLICY_ITERATION, VALUE_ITERATION = range(4)

# A rate so high that the leaders share all the weight, and yet finite, so that 0·rate is 0.
_GREEDY_RATE = 1e100
_TRACE = 1 / _GREEDY_RATE
_NEGLIGIBLE = 1e-14


@stored("rule")
class Rule(NamedTuple):
    kind: int
    rate: float  # α; for the adaptive step, the ln A in η = ln A / Δ

    @classmethod
    def adaptive(cls, n_actions: int) -> "Rule":
        return cls(ADAPTIVE_STEP, math.log(max(n_actions, 2)))

    @classmethod
    def greedy(cls, kind: int) -> "Rule":
        return cls(kind, _GREEDY_RATE)


class Tile(NamedTuple):
    """Views of the policy at eight states."""

    scores: Floats  # (A, 8)
    policy: Floats  # (A, 8)
    gap: Floats  # (8,) AdaHedge's Δ: the sum of the mixability gaps


@outlined
def improve_all(rule: Rule, fade: float, tiles: Tile, q: Floats, values: Floats) -> None:
    """`improve` on arrays with one more axis, of tiles. It is outlined so that the constants of
    exp stay in registers."""
    for i in range(len(q)):
        tile = Tile(tiles.scores[i], tiles.policy[i], tiles.gap[i])
        if fade < 1 and rule.kind == ADAPTIVE_STEP:
            _fade(tile, fade)
        store(values, i, improve(rule, tile, q[i]))


@compiled
def improve(rule: Rule, tile: Tile, q: Floats) -> Lanes:
    """Take π^k to π^(k+1), and return V^k (line 18)."""
    value = _mean(tile.policy, q)
    if rule.kind >= POLICY_ITERATION:
        top = _replace_scores(tile.scores, q)
        value = top if rule.kind == VALUE_ITERATION else value
    elif rule.kind == FIXED_STEP:
        top = accumulate(tile.scores, q, 1.0, value)
    else:
        top = _adapt(rule, tile, q, value)
    softmax(tile.scores, top, _rate(rule, tile), tile.policy)
    return value


@compiled
def _adapt(rule: Rule, tile: Tile, q: Floats, value: Lanes) -> Lanes:
    """AdaHedge (de Rooij et al., 2014): Δ grows by (1/η)·ln Σ π·exp(η(Q − V)).

    That is the growth of (1/η)·ln Σ exp(η·scores), which is safe even where π has underflowed.
    The old sum, taken relative to the top score, is 1 / max π.
    """
    rate, old_top, leader = _rate(rule, tile), _top(tile.scores), _top(tile.policy)
    top = accumulate(tile.scores, q, 1.0, value)
    mass = weigh(tile.scores, top, rate, tile.policy)
    gap = load(tile.gap, 0)
    growth = fma(log(mass * leader), gap * (1 / rule.rate), top - old_top)
    store(tile.gap, 0, gap + maximum(growth, 0.0))
    return top


@compiled
def _fade(tile: Tile, factor: float) -> None:
    """Give AdaHedge's past less weight against its future. The policy stays as it is, since the
    scores and Δ shrink together. A trace is added to all, so that none becomes subnormal."""
    store(tile.gap, 0, fma(factor, load(tile.gap, 0), _TRACE))
    for a in range(len(tile.scores)):
        store(tile.scores, a, fma(factor, load(tile.scores, a), _TRACE))


@compiled
def normalise(rule: Rule, tile: Tile) -> None:
    """Make the policy that of the scores."""
    softmax(tile.scores, _top(tile.scores), _rate(rule, tile), tile.policy)


@compiled
def repeat(rule: Rule, tile: Tile, q: Floats, rounds: int) -> None:
    """Bring the scores and Δ, not the policy, to where `rounds` improvements on one Q take them.

    Only AdaHedge lacks a closed form, and only until its policy has settled on the best action.
    """
    if rounds and rule.kind >= POLICY_ITERATION:
        _replace_scores(tile.scores, q)
        return
    if rounds and rule.kind == ADAPTIVE_STEP:
        best = splat(-math.inf)
        for a in range(len(q)):
            best = maximum(_where_available(tile.scores, q, a), best)
        while rounds:
            normalise(rule, tile)
            value = _mean(tile.policy, q)
            if largest(best - value) <= _NEGLIGIBLE:
                break
            _adapt(rule, tile, q, value)
            rounds -= 1
    accumulate(tile.scores, q, float(rounds), splat(0.0))


@compiled
def _rate(rule: Rule, tile: Tile) -> Lanes:
    if rule.kind == ADAPTIVE_STEP:
        return rule.rate / maximum(load(tile.gap, 0), _TRACE)
    return splat(rule.rate)


@compiled
def _mean(policy: Floats, q: Floats) -> Lanes:
    value = splat(0.0)
    for a in range(len(q)):
        value = fma(load(policy, a), load(q, a), value)
    return value


@compiled
def _top(rows: Floats) -> Lanes:
    top = load(rows, 0)
    for a in range(1, len(rows)):
        top = maximum(load(rows, a), top)
    return top


@compiled
def _where_available(scores: Floats, q: Floats, a: int) -> Lanes:
    return if_above(load(scores, a), -math.inf, load(q, a), -math.inf)


@compiled
def _replace_scores(scores: Floats, q: Floats) -> Lanes:
    for a in range(len(q)):
        store(scores, a, _where_available(scores, q, a))
    return _top(scores)
