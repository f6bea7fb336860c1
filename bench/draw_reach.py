"""Redraw the README's figure, of gap against wall time: `python bench/draw_reach.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from workloads import learning_curve

import fastoppo as fo

figure = Figure((6.4, 3.6), 130, layout="constrained")
axes = figure.subplots()
for states in 10**4, 10**5, 10**6:
    episodes, seconds, gaps = np.transpose(
        list(learning_curve(fo.envs.random_sparse(states), 0.03))
    )
    axes.plot(seconds, gaps, label=f"{states:,} states")
    print(f"S={states:,}: gap {gaps[-1]:.1%} at {episodes[-1]:,.0f} episodes, {seconds[-1]:.2f} s")
axes.axhline(0.05, color="grey", linestyle=":", label="5%")
axes.set(xscale="log", xlabel="seconds of learning", ylim=(0, 1))
axes.set(
    title="CountOPPO's defaults on random models (A = 4, H = 20)",
    ylabel="gap, as a share of the uniform policy's",
)
axes.xaxis.set_major_formatter("{x:g}")
axes.yaxis.set_major_formatter(PercentFormatter(1))
axes.spines[["top", "right"]].set_visible(False)
axes.grid(alpha=0.3)
figure.legend(loc="outside lower center", ncols=4, frameon=False)
figure.savefig(Path(__file__).parents[1] / "docs/figures/reach.png")
