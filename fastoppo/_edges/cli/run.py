"""`fastoppo run`."""

import hashlib
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..._experiments import checkpoint, plots
from ..._experiments.audit import appraise
from ..._experiments.result import Interrupted, Result
from ..._experiments.runner import Run
from ..._experiments.sweeps import build
from ..._support import checks
from .. import csv_output
from ..mdp import MDP
from . import catalogue, console, outputs

# The flags that a resumed run must repeat, besides those that make the model.
_DEFINING = (
    "agent",
    "seed",
    "adversary",
    "period",
    "feedback",
    "noise",
    "regret_every",
    *catalogue.SETTINGS,
)


def main(args: Namespace) -> int:
    outputs.check(args)
    catalogue.check_settings([args.agent], args)
    checks.real("--checkpoint-every", args.checkpoint_every, 0)
    problem = catalogue.Problem.of(args)
    notes = _notes(args, problem.mdp) if args.checkpoint else {}
    if args.checkpoint and Path(args.checkpoint).exists():
        run = _resume(args, notes)
    else:
        agent = build(problem.maker(args.agent, args), problem.mdp, seed=args.seed)
        run = Run(agent, problem.mdp, seed=args.seed, **problem.options(args))

    before, started = run.episodes, console.working_time()
    result, status = _play(run, args, notes)
    rate = (run.episodes - before) / (console.working_time() - started)
    if run.episodes:
        _report(run, result, args, problem.mdp, rate)
    return status


def _notes(args: Namespace, mdp: MDP) -> dict[str, Any]:
    """What makes this run the one that it is."""
    digest = hashlib.sha256(repr((mdp.spec.horizon, mdp.spec.reward_range)).encode())
    for array in mdp.rewards, *mdp._world.transitions, *mdp._world.start:
        digest.update(array.data)
    return {"model": digest.hexdigest(), **{key: getattr(args, key) for key in _DEFINING}}


def _resume(args: Namespace, notes: dict[str, Any]) -> Run:
    run, saved = checkpoint.read(args.checkpoint)
    if not isinstance(run, Run) or not saved:
        raise ValueError(f"{args.checkpoint} was not written by `fastoppo run`")
    for key, value in saved.items():
        if notes[key] != value:
            what = "another model" if key == "model" else f"{key} = {value}, not {notes[key]}"
            raise ValueError(
                f"{args.checkpoint} is a run with {what}; repeat its flags, or name a new file"
            )
    if run.episodes > args.episodes:
        raise ValueError(f"{args.checkpoint} is already at episode {run.episodes}, past --episodes")
    console.say(f"resuming {args.checkpoint} at episode {run.episodes:,}")
    return run


def _play(run: Run, args: Namespace, notes: dict[str, Any]) -> tuple[Result, int]:
    bar, saved_at = console.ProgressBar(args.episodes), console.working_time()

    def progress(done: int) -> None:
        nonlocal saved_at
        if not args.json:
            bar.show(done)
        if args.checkpoint and console.working_time() - saved_at >= args.checkpoint_every:
            checkpoint.write(run, args.checkpoint, notes)
            saved_at = console.working_time()

    try:
        result, status = run.play(args.episodes - run.episodes, progress=progress), 0
    except Interrupted as interruption:
        console.say(f"interrupted: {interruption}")
        result, status = interruption.result, console.INTERRUPTED
    if args.checkpoint:
        checkpoint.write(run, args.checkpoint, notes)
    return result, status


def _report(run: Run, result: Result, args: Namespace, mdp: MDP, rate: float) -> None:
    value, optimum = appraise(run.agent, mdp)
    regret = float("nan") if result.regret is None else float(result.regret[-1])
    if args.json:
        figures = {"agent": args.agent, "episodes": run.episodes, "optimal_value": optimum}
        figures |= {"policy_value": value, "regret": regret, "regret_estimated": result.estimated}
        console.print_json({**catalogue.sizes(args, mdp), **figures, "episodes_per_second": rate})
    else:
        basis = "  (under the model's own reward)" if args.adversary else ""
        lines = {
            "model": catalogue.title(args, mdp),
            "optimal value": f"{optimum:.4f}{basis}",
            "learned policy's value": f"{value:.4f}{basis}",
            "regret": f"{regret:,.1f} in {run.episodes:,} episodes"
            + "  (estimated)" * result.estimated,
            "episodes per second": f"{rate:,.0f}",
        }
        console.print_lines(lines)
    if args.plot:
        plots.plot_run(result, args.plot, f"{args.agent} on {catalogue.title(args, mdp)}")
    if args.curves:
        csv_output.write_curves(args.curves, result)
    if args.policy:
        csv_output.write_policy(args.policy, mdp, run.agent.policy)
