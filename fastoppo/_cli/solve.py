"""`fastoppo solve`."""

from argparse import Namespace

from .._experiments import csv_output
from .._solvers.exact import solve
from . import catalogue, console, outputs


def main(args: Namespace) -> int:
    outputs.check(args)
    mdp = catalogue.Problem.of(args).mdp
    solution = solve(mdp)
    if args.policy:
        csv_output.write_policy(args.policy, solution)
    if args.json:
        console.print_json({**catalogue.sizes(args, mdp), "optimal_value": solution.value})
    else:
        label = "optimal cost" if mdp.spec.costs else "optimal value"
        lines = {"model": catalogue.title(args, mdp), label: f"{solution.value:.10g}"}
        console.print_lines(lines)
    return 0
