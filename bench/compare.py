"""Redraw the comparison with the simple rivals, and print its table: `python bench/compare.py`.

A rival's constant is the best of a few on each problem, chosen on seeds of its own. `CountOPPO` has
its defaults throughout.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from workloads import regret_share, varied

import fastoppo as fo
from fastoppo.baselines import PSRL, UCBVI, QLearning

BETAS = 0, 0.003, 0.03, 0.1, 0.3, 1, 3  # times the width of the reward range
SEEDS, TUNING_SEEDS = range(5), range(1000, 1002)


def with_beta(kind, share, spec):
    return kind(spec, beta=share * np.ptp(spec.reward_range))


COUNTS = partial(UCBVI, optimistic_prior=False)
AGENTS = {
    "CountOPPO, untuned": [fo.CountOPPO],
    "planning on counts, tuned": [partial(with_beta, COUNTS, beta) for beta in BETAS],
    "Q-learning, tuned": [partial(with_beta, QLearning, beta) for beta in BETAS],
    "PSRL, tuned": [partial(PSRL, lam=lam) for lam in (0.001, 0.03, 1)],
}


def row(name):
    warnings.filterwarnings("ignore", "beta")  # the search tries values that are too large
    fo.set_threads(1)
    problem, shares = varied()[name], []
    for choices in AGENTS.values():
        best = min(
            choices, key=lambda make: len(choices) > 1 and regret_share(make, problem, TUNING_SEEDS)
        )
        shares.append(regret_share(best, problem, SEEDS))
    sizes = f"{problem.mdp.spec.n_states:,} | {problem.episodes:,}"
    print(f"| {name} | {sizes} |", " | ".join(f"{share:.3f}" for share in shares), "|", flush=True)
    return shares


def main():
    names = list(varied())
    with ProcessPoolExecutor() as pool:
        shares = np.array(list(pool.map(row, names)))
    print("| mean | | |", " | ".join(f"{share:.3f}" for share in shares.mean(axis=0)), "|")
    figure = Figure((6.8, 4.6), 130, layout="constrained")
    axes = figure.subplots()
    for number, (agent, marker) in enumerate(zip(AGENTS, "oxs+", strict=True)):
        style = {"ms": 9, "zorder": 3} if number == 0 else {"mfc": "none"}
        axes.plot(shares[:, number].clip(1e-4), names, marker, label=agent, **style)
    axes.set(xscale="log", xlabel="regret, as a share of the uniform policy's (less is better)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/rivals.png")


if __name__ == "__main__":
    main()
