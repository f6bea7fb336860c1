"""`fastoppo compare`."""

from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from .._experiments import csv_output, plots
from .._experiments.parameter_grid import Row, sweep
from .._support import extras
from . import console, factories

_POINTS = 200


def main(args: Namespace) -> int:
    console.check_outputs(args)
    factories.check_settings(args.agents, args)
    problem = factories.Problem.of(args)
    agents = {name: problem.maker(name, args) for name in args.agents}
    marks = (np.geomspace if args.log else np.linspace)(1, args.episodes, _POINTS).round()
    with _cluster(args.scheduler) as executor:
        rows = sweep(
            agents,
            problem.mdp,
            args.episodes,
            seeds=args.seeds,
            points=marks.astype(int),
            executor=executor,
            **problem.options(args),
        )
    failures = dict.fromkeys(f"{row['agent']}: {row['error']}" for row in rows if row["error"])
    if all(row["error"] for row in rows):
        raise ValueError(next(iter(failures)))
    for failure in failures:
        console.say(f"error: {failure}")
    outputs = [partial(_report, rows, args, problem)]
    if args.plot:
        named = [{**row, "agent": factories.class_name(row["agent"])} for row in rows]
        title = factories.title(args, problem.mdp)
        outputs.append(partial(plots.plot_comparison, named, args.plot, title, args.log))
    if args.curves:
        values = (row.values() for row in rows)
        outputs.append(partial(csv_output.write, args.curves, list(rows[0]), values))
    console.write_all(*outputs)
    return int(bool(failures))


def _cluster(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    return extras.load("distributed", "dask").Client(address, timeout=10, set_as_default=False)


def _report(rows: list[Row], args: Namespace, problem: factories.Problem) -> None:
    title, estimated = factories.title(args, problem.mdp), any(row["estimated"] for row in rows)
    summaries = plots.summarise(rows)
    if args.json:
        agents = [
            {"agent": name, "seeds": s.seeds, "regret": s.mean[-1], "margin": s.margin[-1]}
            for name, s in summaries.items()
        ]
        figures = {"episodes": args.episodes, "regret_estimated": estimated, "agents": agents}
        console.print_json({**factories.sizes(args, problem.mdp), **figures})
    else:
        kind = "estimated regret" if estimated else "regret"
        print(f"{title}: mean {kind} in {args.episodes:,} episodes, with 95% confidence")
        console.print_lines(
            {
                factories.class_name(name): f"{s.mean[-1]:>12,.1f}"
                + (f" +- {s.margin[-1]:,.1f}" if s.seeds > 1 else "")
                for name, s in summaries.items()
            }
        )
