"""`fastoppo solve`."""

from argparse import Namespace

import numpy as np

from ..._models.planning import solve
from .. import csv_output
from . import catalogue, console, outputs


def main(args: Namespace) -> int:
    outputs.check(args)
    mdp = catalogue.Problem.of(args).mdp
    solution, one_hot = solve(mdp), np.arange(mdp.spec.n_actions)
    if args.policy:
        csv_output.write_policy(
            args.policy, mdp, lambda h: 1.0 * (solution.actions[h, :, None] == one_hot)
        )
    if args.json:
        console.print_json({**catalogue.sizes(args, mdp), "optimal_value": solution.value})
    else:
        lines = {"model": catalogue.title(args, mdp), "optimal value": f"{solution.value:.10g}"}
        console.print_lines(lines)
    return 0
