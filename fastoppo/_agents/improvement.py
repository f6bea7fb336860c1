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
from ..kernels._hedge import accumulate, divide, highest, softmax, weigh
from ..kernels._jit import compiled, outlined
from ..kernels._lanes import Lanes, any_above, fma, if_above, load, maximum, splat, store

FIXED_STEP, ADAPTIVE_STEP, POLICY_ITERATION, VALUE_ITERATION = range(4)

# A rate so high that the leaders share all the weight, and yet finite, so that 0·rate is 0.
_GREEDY_RATE = 1e100
_TRACE = 1 / _GREEDY_RATE
_NEGLIGIBLE = 1e-14
# A smaller gap is rounding error, and counts as none.
_LEAST_GAP = 1e-12
NOTES = 5
_TOP, _RATE, _RISE, _LEADER, _MASS = range(NOTES)
# The mass of weights whose rate has since changed.
_STALE = -1.0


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


@compiled
def improve(rule: Rule, fade: float, tiles: Tile, q: Floats, values: Floats, notes: Floats) -> None:
    """Take π^k to π^(k+1), and write V^k (line 18). The arrays have one more axis, of tiles.

    `notes` has `NOTES` rows a tile to work in.
    """
    if rule.kind == ADAPTIVE_STEP:
        _adapt(rule, fade, tiles, q, values, notes)
        return
    for i in range(len(q)):
        tile = tile_of(tiles, i)
        value = _mean(tile.policy, q[i])
        if rule.kind == FIXED_STEP:
            top = accumulate(tile.scores, q[i], 1.0, value)
        else:
            top = _replace_scores(tile.scores, q[i])
            value = top if rule.kind == VALUE_ITERATION else value
        store(values, i, value)
        softmax(tile.scores, top, splat(rule.rate), tile.policy)


@outlined
def _adapt(rule: Rule, fade: float, tiles: Tile, q: Floats, values: Floats, notes: Floats) -> None:
    """The adaptive step, in stages. Each is a long chain of dependent arithmetic, and in a loop of
    its own the CPU can work on several tiles' chains at once. It is outlined so that the
    constants of exp stay in registers."""
    for i in range(len(q)):
        tile, at = tile_of(tiles, i), NOTES * i
        if fade < 1:
            _fade(tile, fade)
        value = _mean(tile.policy, q[i])
        top, rise, leader = _advance(tile, q[i], value)
        store(values, i, value)
        store(notes, at + _TOP, top)
        store(notes, at + _RATE, _rate(rule, tile))
        store(notes, at + _RISE, rise)
        store(notes, at + _LEADER, leader)
    for i in range(len(q)):
        tile, at = tile_of(tiles, i), NOTES * i
        top, rate = load(notes, at + _TOP), load(notes, at + _RATE)
        store(notes, at + _MASS, weigh(tile.scores, top, rate, tile.policy))
    for i in range(len(q)):
        tile, at = tile_of(tiles, i), NOTES * i
        ratio = load(notes, at + _MASS) * load(notes, at + _LEADER)
        if _widen_gap(rule, tile, load(notes, at + _RISE), ratio):
            store(notes, at + _RATE, _rate(rule, tile))
            store(notes, at + _MASS, _STALE)
    for i in range(len(q)):
        tile, at = tile_of(tiles, i), NOTES * i
        if notes[at + _MASS, 0] == _STALE:
            softmax(tile.scores, load(notes, at + _TOP), load(notes, at + _RATE), tile.policy)
        else:
            divide(tile.policy, load(notes, at + _MASS))


@compiled
def tile_of(tiles: Tile, i: int) -> Tile:
    return Tile(tiles.scores[i], tiles.policy[i], tiles.gap[i])


@compiled
def _advance(tile: Tile, q: Floats, value: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Add Q − V to the scores. Returns the top score, how far it rose, and max π."""
    old_top, leader = highest(tile.scores), highest(tile.policy)
    top = accumulate(tile.scores, q, 1.0, value)
    return top, top - old_top, leader


@compiled
def _widen_gap(rule: Rule, tile: Tile, rise: Lanes, ratio: Lanes) -> bool:
    """AdaHedge (de Rooij et al., 2014): Δ grows by (1/η)·ln Σ π·exp(η(Q − V)).

    That is the growth of (1/η)·ln Σ exp(η·scores), which is safe even where π has underflowed.
    With each sum taken relative to its top score, `ratio` is the new one over the old, and the old
    is 1 / max π. Returns False if ln x ≤ x − 1 shows that Δ stays, as it does at a settled policy.
    """
    gap = load(tile.gap, 0)
    temperature = gap * (1 / rule.rate)
    if not any_above(fma(ratio - 1.0, temperature, rise), _LEAST_GAP):
        return False
    growth = fma(log(ratio), temperature, rise)
    store(tile.gap, 0, if_above(growth, _LEAST_GAP, gap + growth, gap))
    return True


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
    softmax(tile.scores, highest(tile.scores), _rate(rule, tile), tile.policy)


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
            if not any_above(best - value, _NEGLIGIBLE):
                break
            top, rise, leader = _advance(tile, q, value)
            mass = weigh(tile.scores, top, _rate(rule, tile), tile.policy)
            _widen_gap(rule, tile, rise, mass * leader)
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
def _where_available(scores: Floats, q: Floats, a: int) -> Lanes:
    return if_above(load(scores, a), -math.inf, load(q, a), -math.inf)


@compiled
def _replace_scores(scores: Floats, q: Floats) -> Lanes:
    for a in range(len(q)):
        store(scores, a, _where_available(scores, q, a))
    return highest(scores)
