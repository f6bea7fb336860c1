"""Redraw the comparison with the simple rivals, and print its table: `python bench/compare.py`.

A rival's constants are the best of a grid on each problem, chosen on seeds of its own. `CountOPPO`
has its defaults throughout.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import simple
from matplotlib.figure import Figure
from workloads import held_out, regret_share, varied

import fastoppo as fo

SEEDS, TUNING_SEEDS, OPTIMISMS = range(5), range(1000, 1002), (0.1, 0.5, 0.75, 1)


def grid(kind, **choices):
    settings = product(*choices.values())
    return [partial(kind, **dict(zip(choices, each, strict=True))) for each in settings]


AGENTS = {
    "CountOPPO, untuned": (regret_share, [fo.CountOPPO]),
    "planning on counts, tuned": (
        simple.regret_share,
        grid(simple.Planner, optimism=OPTIMISMS, beta=(0, 0.03, 0.1, 0.3, 1)),
    ),
    "Q-learning, tuned": (
        simple.regret_share,
        grid(simple.QLearner, optimism=OPTIMISMS, rate=(0.1, 0.7), epsilon=(0, 0.1)),
    ),
    "PSRL, tuned": (regret_share, grid(fo.baselines.PSRL, lam=(0.001, 0.03, 1))),
}


def row(name):
    fo.set_threads(1)
    problem, shares = (varied() | held_out())[name], []
    for measure, choices in AGENTS.values():
        best = min(choices, key=partial(measure, problem=problem, seeds=TUNING_SEEDS))
        shares.append(measure(best, problem, SEEDS))
    sizes = f"{problem.mdp.spec.n_states:,} | {problem.episodes:,}"
    print(f"| {name} | {sizes} |", " | ".join(f"{share:.3f}" for share in shares), "|", flush=True)
    return shares


def main():
    names, shares = [*varied(), *held_out()], []
    with ProcessPoolExecutor() as pool:
        for problems in varied(), held_out():
            shares.append(np.array(list(pool.map(row, problems))))
            print("| mean | | |", " | ".join(f"{x:.3f}" for x in shares[-1].mean(axis=0)), "|")
    shares = np.concatenate(shares)
    figure = Figure((6.8, 5.4), 130, layout="constrained")
    axes = figure.subplots()
    for number, (agent, marker) in enumerate(zip(AGENTS, "oxs+", strict=True)):
        style = {"ms": 9, "zorder": 3} if number == 0 else {"mfc": "none"}
        axes.plot(shares[:, number].clip(1e-4), names, marker, label=agent, **style)
    axes.set(xscale="log", xlabel="regret, as a share of the uniform policy's (less is better)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.axhline(len(varied()) - 0.5, color="grey", linestyle="--")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/rivals.png")


if __name__ == "__main__":
    main()
