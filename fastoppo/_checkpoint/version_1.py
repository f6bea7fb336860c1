"""From format version 1 to the states of version 2. Nothing else in the package knows that layout.

Version 1 held tables in tiles of eight states, of shape (layers, tiles, ..., 8), with rewards
scaled to [0, 1]. Whatever this module builds passes the same checks as a file of today.
"""

from typing import Any

import numpy as np

from .._support.stored import State
from .._support.types import Floats
from .version_2 import build

_LANES = 8
_ADVERSARIES = "switch", "drift", "adapt"
_FIXED_STEP, _ADAPTIVE_STEP = range(2)


class Node:
    """A version 1 object. Its fields are attributes, without their leading underscores."""

    def __init__(self, kind: str, fields: State) -> None:
        self.fields = {name.lstrip("_"): value for name, value in fields.items()}
        self.type = kind

    def __getattr__(self, name: str) -> Any:
        return self.fields[name]


def migrate(node: Any) -> Any:
    if not isinstance(node, Node):
        return node
    if node.type in ("Spec", "Result", "Diagnostics"):
        return build(node.type, {name: migrate(value) for name, value in node.fields.items()})
    if node.type == "MDP":
        names = node.state_names, node.action_names
        return _mdp(
            migrate(node.spec), node.world.transitions, node.world.start, node.rewards, names
        )
    if node.type == "Run":
        return build("Run", _run(node))
    if "learner" in node.fields:
        return build(node.type, _agent(node))
    if "sizes" in node.fields:
        return _features(node.type, node.fields.get("psi"), *node.sizes[:2])
    return build(node.type, {**node.fields, "kind": _ADVERSARIES[node.kind]})


def _mdp(spec: Any, moves: Any, start: Any, rewards: Floats, names: Any) -> Any:
    state = {"spec": spec, "rewards": rewards[None], "discount": 1.0, "terminal_reward": None}
    for key, rows in ("transitions", moves), ("start", start):
        state[key] = {**rows.fields, "rewards": None}
    return build("MDP", {**state, "states": names[0], "actions": names[1]})


def _untiled(tiles: Any, rows: int) -> Any:
    """(tiles, ..., 8) as (rows, ...)."""
    return np.moveaxis(tiles, -1, 1).reshape(len(tiles) * _LANES, *tiles.shape[1:-1])[:rows]


def _features(name: str, psi: Any, n_states: int, n_actions: int) -> Any:
    state: State = {"n_states": n_states, "n_actions": n_actions}
    if name == "Bilinear":
        f = _untiled(psi.f.reshape(-1, n_actions, *psi.f.shape[1:]), n_states)
        state = {"f": f, "g": psi.g}
    elif name != "Canonical":
        state["groups"] = [_group(psi, g, n_states, n_actions) for g in range(len(psi.groups) - 1)]
    return build(name, state)


def _group(psi: Any, g: int, n_states: int, n_actions: int) -> State:
    """A slice held one successor for one action at eight states, with zeros as padding."""
    widths, pairs = np.diff(psi.groups), n_states * n_actions
    depths = np.diff(psi.starts).reshape(len(psi.starts), -1, len(widths))
    if depths.sum() != len(psi.successors) or (depths * widths).sum() != len(psi.weights):
        raise ValueError("the features' parts do not fit together")
    if depths.min() < 0 or widths.min() < 1 or pairs > _LANES * depths.shape[1]:
        raise ValueError("the features' sizes are out of range")
    step, bundle = np.divmod(
        np.repeat(np.arange(depths[..., g].size), depths[..., g].ravel()), depths.shape[1]
    )
    rank = (
        np.arange(len(step))
        - (depths[..., g].cumsum() - depths[..., g].ravel())[step * depths.shape[1] + bundle]
    )
    rows = psi.offsets[step, bundle] + depths[step, bundle, :g] @ widths[:g] + rank * widths[g]
    weights = psi.weights[rows[:, None] + np.arange(widths[g])].swapaxes(1, 2)
    successors = psi.successors[psi.starts[step, bundle * len(widths) + g] + rank]
    states = (bundle // n_actions * _LANES)[:, None] + np.arange(_LANES)
    keys = (step * pairs + bundle % n_actions)[:, None] + states * n_actions
    kept = (states < n_states) & weights.any(axis=2)
    order = np.argsort(keys[kept], kind="stable")
    firsts = np.arange(len(depths))[:, None] * pairs + np.arange(pairs + 1)
    starts = np.searchsorted(keys[kept][order], firsts)
    return {
        "starts": starts,
        "successors": successors[kept][order],
        "weights": weights[kept][order],
    }


def _agent(node: Node) -> State:
    spec, table, evaluator = migrate(node.spec), node.learner.table, node.learner.evaluator
    settings = _settings(node, spec)
    horizon, low, span = spec.horizon, table.low, table.span
    sizes = np.broadcast_to(table.row_index.sizes, horizon)

    def rows(tiles: Any, steps_left: Any = 0) -> Any:
        floors = low * np.broadcast_to(steps_left, horizon)
        parts = [floors[h] + span * _untiled(layer, sizes[h]) for h, layer in enumerate(tiles)]
        return np.concatenate(parts).reshape(-1, int(np.prod(tiles.shape[2:-1])))

    def unscaled(tiles: Any) -> Any:
        return np.concatenate([_untiled(layer, sizes[h]) for h, layer in enumerate(tiles)])

    left, values = np.arange(horizon, 0, -1), table.values[:-1, _LANES:]
    observed, episodes = node.feedback == "observed", int(table.clock[0])
    learned = {
        "episodes": episodes,
        "feedback": node.feedback,
        "generator": node.rng,
        "awaits_seed": node.awaits_seed,
        "visited": None,
        "available": None,
        "q": rows(table.q, left),
        "policy": unscaled(table.policy),
        "values": rows(values.reshape(horizon, values.shape[1] // _LANES, _LANES), left),
        "scores": rows(table.scores),
        "gaps": rows(table.gaps),
        "tallies": _tallies(unscaled(table.tallies), low, span) if observed else None,
        "bounds": rows(table.rewards, 1) if observed else None,
        "ceilings": None,
        "fade": float(table.fade[0]),
        "rewards": _rewards(node.reward[None]) if node.reward.size else None,
        "unvisited": _unvisited(node.learner.unvisited, span, node.stepwise),
        "evaluator": {},
        # The defaults of version 1 kept no sum of rewards, so theirs starts here.
        "rule": {},
        "schedule": {"pending": 0.0},
    }
    default = evaluator.type == "counts" and evaluator.by_variance
    learned["unvisited"]["blind"] = default or observed or not episodes
    if evaluator.type == "counts":
        index = table.row_index
        visited = [states[:size] for states, size in zip(index.states, index.sizes, strict=True)]
        learned["visited"] = {"sizes": index.sizes, "states": np.concatenate(visited)}
        learned["evaluator"] = _counts(evaluator, visited, spec.n_actions)
    elif evaluator.type == "ridge":
        learned["evaluator"] = {"inverses": evaluator.inverse, "weights": evaluator.weights}
    elif evaluator.type == "blocks":
        learned["evaluator"] = _blocks(evaluator, spec.n_states, spec.n_actions)
    learned["evaluator"] |= {"noise": np.zeros(horizon)}  # of a regression
    return {"settings": settings, "learned": learned}


def _settings(node: Node, spec: Any) -> State:
    rule, span, evaluator = node.learner.table.rule, node.learner.table.span, node.learner.evaluator
    settings: State = {}
    if rule.kind in (_FIXED_STEP, _ADAPTIVE_STEP):
        settings["alpha"] = rule.rate / span if rule.kind == _FIXED_STEP else "adaptive"
    if evaluator.type == "known":  # it kept the transitions alone, and uses nothing else
        start = {
            "starts": np.array([[0, 1]]),
            "successors": np.array([0]),
            "probabilities": np.ones(1),
        }
        rewards = np.full(
            (1, len(evaluator.transitions.starts[0]) // spec.n_actions, spec.n_actions), 0.0
        )
        rewards = rewards[:, : spec.n_states] + spec.reward_range[0]
        return {
            **settings,
            "mdp": _mdp(spec, evaluator.transitions, Node("", start), rewards, (None, None)),
        }
    settings |= {"spec": spec, "share_steps": node.shared}
    if evaluator.type == "counts":
        default = evaluator.by_variance or (evaluator.beta and not node.chose_beta)
        settings |= {"lam": evaluator.lam, "optimistic_prior": evaluator.prior}
        settings["beta"] = None if default else evaluator.beta * span
    else:
        psi = evaluator.fields.get("psi")
        name = "Canonical" if psi is None else "Bilinear" if psi.type == "factors" else "Mixture"
        features = settings["features"] = _features(name, psi, spec.n_states, spec.n_actions)
        # A dense Λ⁻¹ has λ inside it, and nothing more was kept.
        settings["lam"] = evaluator.fields.get("lam", max(1, 1e-13 * features._largest_square()))
        settings["beta"] = None if evaluator.frame.standardise else evaluator.frame.beta * span
    if node.type == "NoBonus":
        settings = {
            key: settings.get(key) for key in ("spec", "features", "alpha", "lam", "share_steps")
        }
    return {**settings, "backups": "whole"} if node.type == "UCBVI" else settings


def _tallies(moments: Floats, low: float, span: float) -> Floats:
    tries, sums, squares = moments.swapaxes(0, 1)
    mean = sums / np.maximum(tries, 1)
    scatter = span**2 * np.maximum(squares - mean * sums, 0)
    return np.hstack([tries, np.where(tries, low + span * mean, 0), scatter])


def _rewards(tables: Floats, counts: Any = None, total: Any = None, episodes: int = 0) -> State:
    return {
        "tables": tables,
        "latest": (0, 0, 0.0),
        "varied": False,
        "episodes": episodes,
        "counts": np.zeros(len(tables)) if counts is None else counts,
        "total": np.zeros((0, *tables.shape[2:])) if total is None else total,
    }


def _unvisited(old: Node, span: float, stepwise: bool) -> State:
    state: State = {"stepwise": stepwise, "backlogs": None}
    if len(old.scores):
        both = np.concatenate([old.scores, old.gaps[:, :, None]], axis=2)
        state["backlogs"] = span * np.array([_untiled(tiles, old.n_states) for tiles in both])
        state["backlog_of"] = old.backlog_of
        state["settled"] = np.repeat(old.settled, _LANES)[: old.n_states]
    return state


def _counts(old: Node, visited: list[Any], n_actions: int) -> State:
    """An edge named its pair as (tile·A + a)·8 + lane, and its successor as 8 + slot, or 0."""
    parts: list[list[Any]] = [[], [], []]
    for h, states in enumerate(visited):
        edges = slice(old.starts[h, -1])
        bundle, lane = np.divmod(old.pairs[h, edges].astype(np.int64), _LANES)
        pairs = (bundle // n_actions * _LANES + lane) * n_actions + bundle % n_actions
        if pairs.max(initial=-1) >= len(states) * n_actions:
            raise ValueError("an edge has no row")
        order, slots = np.argsort(pairs, kind="stable"), old.successors[h, edges].astype(np.int64)
        successors = np.full(len(slots), -1)
        if len(visited) == 1 or h + 1 < len(visited):
            successors[slots > 0] = visited[min(h + 1, len(visited) - 1)][slots[slots > 0] - _LANES]
        parts[0].append(
            np.bincount(pairs, minlength=len(states) * n_actions).reshape(-1, n_actions)
        )
        parts[1].append(successors[order])
        parts[2].append(old.counts[h, edges][order])
    lists = dict(zip(("lengths", "successors", "counts"), map(np.concatenate, parts), strict=True))
    return {**lists, "known": old.extents[:, 0], "ended": old.extents[:, 1]}


def _blocks(old: Node, n_states: int, n_actions: int) -> State:
    samples, heads = (
        np.array([_untiled(layer.reshape(-1, n_actions, _LANES), n_states) for layer in array])
        for array in (old.samples, old.heads)
    )
    dual, order = samples < n_states, []
    if samples[dual].sum() > len(old.links) or samples.min() < 0:
        raise ValueError("the blocks have more samples than vectors")
    for count, head in zip(samples[dual][::-1].tolist(), heads[dual][::-1].tolist(), strict=True):
        for _ in range(count):
            order.append(head)
            head = old.links[head]
    chain, primals = np.array(order[::-1], np.int64), old.primals[heads[~dual]]
    return {
        "samples": samples,
        "vectors": old.vectors[chain, :n_states],
        "coefficients": old.coefficients[chain],
        "inverses": primals[:, :n_states, :n_states],
        "weights": primals[:, -1, :n_states],
    }


def _run(node: Node) -> State:
    log, ledger, schedule, every = node.log, node.ledger, node.schedule, node.every
    played = int(log.played[0])
    returns, values, optima = (curve[:played] for curve in (log.returns, log.values, log.optima))
    episodes = np.arange(len(returns))
    exact = (episodes == 0) | ((episodes + 1) % max(every, 1) == 0)
    options = {"regret": every > 0, "regret_every": max(every, 1)}
    reservoir, asked = node.reservoir, node.function is not None
    return {
        "agent": migrate(node.agent),
        "mdp": migrate(node.mdp),
        "options": {**options, "feedback": node.feedback, "noise": node.noise},
        "adversarial": node.changing,
        "function": node.function,
        "asked": node.chosen_for == played,
        "last": (node.episode.states, node.episode.actions) if asked and played else None,
        "progress": {
            "returns": returns,
            "values": np.where(exact, values, np.nan),
            "optima": np.where(exact, optima, np.nan),
            "credit": 0.0,
            "adversary": {**schedule.fields, "kind": _ADVERSARIES[schedule.kind]},
            "rewards": _rewards(
                schedule.tables, ledger.pending, ledger.total, int(ledger.entered[0])
            ),
            "world_generator": node.world_rng,
            "noise_generator": node.noise_rng,
        },
        "diagnostics": node.sums and node.sums.fields,
        "output_policy": reservoir and {**reservoir.fields, "generator": reservoir.rng},
    }
