"""Redraw the comparison of all learning agents, and print its table: `python bench/compare.py`.

It needs ICU-Sepsis (Choudhary, Gupta and Thomas, 2024): `pip install --no-deps icu-sepsis`.
A rival's constant is the best of a few on each problem, chosen on seeds of its own. OPPO has its
defaults throughout. A run stops at the problem's episodes, or once its time is up.
"""

import time
import warnings
from functools import partial
from importlib.metadata import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import t as student

import fastoppo as fo
from fastoppo.baselines import LSVIUCB, PSRL, UCBVI, UCRLVTR, NoBonus, QLearning

BETAS = {"beta": [0.001, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]}


def canonical(kind):
    return lambda spec: kind(spec, fo.features.Canonical(spec.n_states, spec.n_actions))


AGENTS = {
    "CountOPPO": (fo.CountOPPO, {}),
    "OPPO": (canonical(fo.OPPO), {}),
    "UCBVI, our bonus": (partial(UCBVI, backups="trajectory"), {}),
    "UCBVI, Hoeffding": (partial(UCBVI, optimistic_prior=False), BETAS),
    "UCRL-VTR": (canonical(UCRLVTR), {}),
    "PSRL": (PSRL, {"lam": [0.001, 0.01, 0.1, 1, 3]}),
    "Q-learning": (QLearning, BETAS),
    "LSVI-UCB": (LSVIUCB, BETAS),
    "no bonus": (NoBonus, {}),
}


class Problem(NamedTuple):
    mdp: fo.MDP
    episodes: int
    seconds: float
    seeds: int
    options: dict


def problems():
    data = np.load(next(f for f in files("icu-sepsis") if f.name == "dynamics.npz").locate())
    sepsis = fo.MDP(data["tx_mat"], data["r_mat"], 50, data["d_0"])
    random, observed = fo.envs.random_sparse(20, 4, 10), {"feedback": "observed"}
    adversary = fo.adversaries.Adaptive([random.rewards, 1 - 0.9 * random.rewards])
    return {
        "RiverSwim": Problem(fo.envs.river_swim(), 10_000, 5, 10, observed),
        "Deep Sea 10": Problem(fo.envs.deep_sea(10), 3000, 5, 10, observed),
        "grid 6×6": Problem(fo.envs.grid_world(6, 6), 3000, 5, 10, observed),
        "ICU-Sepsis": Problem(sepsis, 300_000, 25, 3, observed),
        "adaptive adversary": Problem(random, 4000, 5, 10, {"adversary": adversary}),
    }


def play(make, problem, seed, seconds):
    """The regret and the seconds at each mark that the run reaches."""
    marks = np.unique(np.geomspace(10, problem.episodes, 60).round()).astype(int)
    started, times = time.perf_counter(), []
    run = fo.Run(
        make(problem.mdp.spec), problem.mdp, regret_every="auto", seed=seed, **problem.options
    )
    for mark in marks:
        regret = run.play(mark - run.episodes).regret
        times.append(time.perf_counter() - started)
        if times[-1] > seconds:
            break
    return np.array([marks[: len(times)], regret[marks[: len(times)] - 1], times])


def common(runs):
    """(runs, 3, marks), up to the last mark that all have reached."""
    return np.array([run[:, : min(run.shape[1] for run in runs)] for run in runs])


def tuned(make, grid, problem):
    choices = [{name: value} for name, values in grid.items() for value in values]
    if not choices:
        return make, ""
    seeds = range(1000, 1000 + problem.seeds // 3)
    plays = [(partial(make, **c), problem, s, problem.seconds / 5) for c in choices for s in seeds]
    regrets = common([play(*arguments) for arguments in plays])[:, 1, -1]
    best = choices[np.argmin(regrets.reshape(len(choices), -1).mean(axis=1))]
    return partial(make, **best), "".join(f" ({name} {value:g})" for name, value in best.items())


def main():
    warnings.filterwarnings("ignore", "beta")  # the search tries values that are too large
    cases = problems()
    figure = Figure((15, 6.4), 110, layout="constrained")
    for (title, problem), panels in zip(
        cases.items(), figure.subplots(2, len(cases)).T, strict=True
    ):
        for name, (make, grid) in AGENTS.items():
            make, constant = tuned(make, grid, problem)
            runs = common([play(make, problem, s, problem.seconds) for s in range(problem.seeds)])
            episodes, regret, seconds = runs.mean(axis=0)
            margin = (
                student.ppf(0.975, len(runs) - 1) * runs[:, 1].std(0, ddof=1) / len(runs) ** 0.5
            )
            width = 2.4 if name == "CountOPPO" else 1.2
            for axes, x, per in (panels[0], episodes, 1), (panels[1], seconds, episodes):
                (line,) = axes.plot(x, regret / per, linewidth=width, label=name)
                band = (regret - margin) / per, (regret + margin) / per
                axes.fill_between(x, *band, color=line.get_color(), alpha=0.15, linewidth=0)
            figures = f"{regret[-1]:,.0f} ± {margin[-1]:,.0f} in {episodes[-1]:,.0f} episodes"
            print(f"{title}: {name}{constant}: {figures}, {seconds[-1]:.3g} s", flush=True)
        panels[0].set(title=title, xlabel="episodes", ylabel="regret")
        panels[1].set(xlabel="seconds", ylabel="regret per episode")
        for axes in panels:
            lowest = min(line.get_ydata()[line.get_ydata() > 0].min() for line in axes.lines)
            axes.set(xscale="log", yscale="log")
            axes.set_ylim(bottom=lowest / 1.5)
            axes.grid(alpha=0.3)
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=len(AGENTS), frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/rivals.png")


if __name__ == "__main__":
    main()
