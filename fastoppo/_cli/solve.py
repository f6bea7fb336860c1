"""`fastoppo solve`."""

from argparse import Namespace
from functools import partial

from .._experiments import csv_output
from .._models.mdp import MDP
from .._solvers.exact import solve
from .._solvers.solution import Solution
from . import console, factories


def main(args: Namespace) -> int:
    console.check_outputs(args)
    mdp = factories.Problem.of(args).mdp
    solution = solve(mdp, progress=not args.json, **factories.limits(args))
    outputs = [partial(csv_output.write_policy, args.policy, solution, values=args.values)] * bool(
        args.policy
    )
    console.write_all(*outputs, partial(_report, args, mdp, solution))
    return 0


def _report(args: Namespace, mdp: MDP, solution: Solution) -> None:
    totals = console.metrics_of(solution.totals)
    if args.json:
        console.print_json(
            {**factories.sizes(args, mdp), "optimal_value": solution.value}
            | ({"totals": totals, "multipliers": solution.multipliers} if totals else {})
        )
    else:
        label = "optimal cost" if mdp.spec.costs else "optimal value"
        lines = {"model": factories.title(args, mdp), label: f"{solution.value:.10g}"}
        for name, total in totals.items():
            worth = solution.multipliers.get(name)
            lines[f"total {name}"] = f"{total:.6g}" + (
                "" if worth is None else f"  (multiplier {worth:.6g})"
            )
        console.print_lines(lines)
