"""`fastoppo run`."""

import math
import time
from argparse import Namespace
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checkpoint as checkpoint
from .._core.patterns import Patterns
from .._experiments import csv_output, plots
from .._experiments.parameter_grid import build
from .._experiments.policy_value import policy_values
from .._experiments.result import Interrupted, Result
from .._experiments.runner import Run
from .._models.factored import FactoredMDP
from .._models.mdp import MDP
from .._solvers.exact import evaluate, totals
from .._support import checks, files, progress
from . import console, factories

# The flags that a resumed run must repeat, besides those that make the model.
_DEFINING = (
    "agent",
    "seed",
    "adversary",
    "period",
    "feedback",
    "noise",
    "regret_every",
    *factories.SETTINGS,
)


def main(args: Namespace) -> int:
    console.check_outputs(args)
    checks.real("--checkpoint-every", args.checkpoint_every, 0)
    problem = factories.Problem.of(args)
    factories.check_settings([args.agent], args)
    if args.recommend and args.agent == "q-learning":
        raise ValueError(
            "--recommend does not apply to q-learning, which keeps no model to plan on"
        )
    if factories.limits(args) and args.adversary:
        raise ValueError("--adversary cannot go with limits, whose regret needs fixed rewards")
    notes = {key: getattr(args, key) for key in _DEFINING}
    notes["agent"] = args.agent.removeprefix("count-")  # two names for one agent
    notes |= {key: sorted(map(list, x.items())) for key, x in factories.limits(args).items()}
    notes = {"at_most": None, "at_least": None, **notes}
    if args.checkpoint and Path(args.checkpoint).exists() and not files.is_stream(args.checkpoint):
        run = _resume(args, notes, problem.mdp)
    else:
        agent = build(problem.maker(args.agent, args), problem.mdp, seed=args.seed)
        run = Run(agent, problem.mdp, seed=args.seed, **problem.options(args))

    before, started = run.episodes, time.perf_counter()
    result, status = _play(run, args, notes)
    rate = (run.episodes - before) / (time.perf_counter() - started)
    outputs: list[Any] = (
        [partial(checkpoint.write, run, args.checkpoint, notes)] if args.checkpoint else []
    )
    if run.episodes:
        outputs += _outputs(run, result, args, rate)
    console.write_all(*outputs)
    return status


def _outputs(run: Run, result: Result, args: Namespace, rate: float) -> list[Callable[[], object]]:
    agent, mdp = run.agent, run.mdp
    plan = cache(agent.recommend)
    title = f"{factories.class_name(args.agent)} on {factories.title(args, mdp)}"
    by_path: list[tuple[Any, Callable[[], object]]] = [
        (args.plot, lambda: plots.plot_result(result, args.plot, title)),
        (args.curves, lambda: csv_output.write_curves(args.curves, result)),
        (args.policy, lambda: csv_output.write_policy(args.policy, agent, mdp)),
        (args.recommend, lambda: csv_output.write_policy(args.recommend, plan(), mdp)),
    ]
    wanted = [write for path, write in by_path if isinstance(path, str)]
    return [lambda: _report(run, result, args, plan() if args.recommend else None, rate), *wanted]


def _is_same(one: Any, other: Any) -> bool:
    """Up to rounding."""
    if isinstance(one, FactoredMDP) or isinstance(other, FactoredMDP):
        alike = type(one) is type(other) and one.spec == other.spec
        alike = alike and one.features._step.equals(other.features._step, one.spec._depth)
        return alike and all(map(np.allclose, one._dynamics.thetas, other._dynamics.thetas))
    sizes = [(mdp.rewards.shape, mdp.spec.horizon, mdp._dynamics.discount) for mdp in (one, other)]
    if sizes[0] != sizes[1]:
        return False
    allowed = slice(None) if one.spec.available is None else one.spec.available
    pairs = (one.rewards[..., allowed], other.rewards[..., allowed]), (one.initial, other.initial)
    if one.metrics.keys() == other.metrics.keys():
        pairs += tuple(zip(one.metrics.values(), other.metrics.values(), strict=True))  # type: ignore[assignment]
    close = all(np.allclose(a, b, rtol=1e-12, atol=1e-12 * np.abs(a).max()) for a, b in pairs)
    moves = one._dynamics.transitions, other._dynamics.transitions
    if all(isinstance(own, Patterns) for own in moves):  # which may be too large for a matrix
        return close and all(map(np.array_equal, *moves))
    steps = range(max(own.layers for own in moves))
    return close and all(abs(one._kernel(h) - other._kernel(h)).max() < 1e-12 for h in steps)


def _resume(args: Namespace, notes: dict[str, Any], mdp: MDP) -> Run:
    run, saved = checkpoint.read(args.checkpoint)
    if not isinstance(run, Run) or not saved:
        raise ValueError(f"{args.checkpoint} was not written by `fastoppo run`")
    others = [
        f"{key} = {saved[key]}, not {new}"
        for key, new in notes.items()
        if saved.get(key, new) != new
    ]
    if not _is_same(run.mdp, mdp):
        others = ["another model"]
    if others:
        raise ValueError(
            f"the checkpoint {args.checkpoint} is a run with {others[0]}; repeat its flags, or "
            f"name a new file"
        )
    if run.episodes > args.episodes:
        raise ValueError(f"{args.checkpoint} is already at episode {run.episodes}, past --episodes")
    console.say(f"resuming {args.checkpoint} at episode {run.episodes:,}")
    return run


def _play(run: Run, args: Namespace, notes: dict[str, Any]) -> tuple[Result, int]:
    saved_at = time.perf_counter()

    def report(done: int) -> None:
        nonlocal saved_at
        show(done)
        if args.checkpoint and time.perf_counter() - saved_at >= args.checkpoint_every:
            try:
                checkpoint.write(run, args.checkpoint, notes)
            except PermissionError as error:
                console.say(f"warning: {console.cause(error)}. The run goes on, and tries again")
            saved_at = time.perf_counter()

    until_gap = 0 if args.until_gap is None and args.confidence and args.plot else args.until_gap
    try:
        with progress.bar(run.episodes, args.episodes, wanted=not args.json) as show:
            left, status = args.episodes - run.episodes, 0
            result = run.play(left, progress=report, until_gap=until_gap)
    except Interrupted as interruption:
        console.say(f"interrupted: {interruption}")
        result, status = interruption.result, console.INTERRUPTED
    except MemoryError:
        if args.checkpoint:
            checkpoint.write(run, args.checkpoint, notes)
        raise
    return result, status


def _report(run: Run, result: Result, args: Namespace, plan: Any, rate: float) -> None:
    mdp = run.mdp
    value, optimum, uniform = policy_values(run.agent, mdp)
    regret = float("nan") if result.regret is None else float(result.regret[-1])
    advised = {"recommended_value": evaluate(mdp, plan)} if plan else {}
    sums = console.metrics_of(totals(mdp, run.agent)) if factories.limits(args) else {}
    optimum = optimum if run._optimum is None else mdp.spec._reported(run._optimum)
    proof = run.agent.certificate() if args.confidence or args.until_gap is not None else None
    if args.json:
        figures = {"agent": args.agent, "episodes": run.episodes, "optimal_value": optimum}
        figures |= {"uniform_value": uniform, **advised, **({"totals": sums} if sums else {})}
        figures |= {"policy_value": value, "regret": regret, "regret_estimated": result.estimated}
        if proof:
            figures |= {"lower_bound": proof.lower, "upper_bound": proof.upper}
        console.print_json({**factories.sizes(args, mdp), **figures, "episodes_per_second": rate})
    else:
        basis = "  (under the model's own reward)" if args.adversary else ""
        word = "cost" if mdp.spec.costs else "value"
        lines = {
            "model": factories.title(args, mdp),
            "agent": factories.class_name(args.agent),
            f"optimal {word}": f"{optimum:.4f}{basis}",
            f"learned policy's {word}": f"{value:.4f}{basis}",
            **{f"recommended policy's {word}": f"{x:.4f}{basis}" for x in advised.values()},
            **{f"learned policy's total {name}": f"{total:.4f}" for name, total in sums.items()},
            **(
                {} if math.isnan(uniform) else {f"uniform policy's {word}": f"{uniform:.4f}{basis}"}
            ),
            "regret": f"{regret:,.1f} in {run.episodes:,} episodes"
            + "  (estimated)" * result.estimated,
            "episodes per second": f"{rate:,.{0 if rate > 100 else 2}f}",
        }
        if proof:
            bounds = f"{proof.lower:.4f} to {proof.upper:.4f}"
            lines["certified bounds"] = f"{bounds}  (with probability {proof.confidence:g})"
        console.print_lines(lines)
