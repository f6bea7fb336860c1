"""Chart `solve` against its peers, and print the table: `python bench/draw_solvers.py FILE`.

The file is that of `pytest --benchmark --benchmark-json=FILE`.
"""

import json
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

PEERS = {"quantecon": "o", "storm": "s", "mdpsolver": "^"}


def main(path):
    runs = json.loads(Path(path).read_text())["benchmarks"]
    rows = [x["params"] | x["extra_info"] for x in runs if x["name"].startswith("test_solve[")]
    table = pd.DataFrame(rows).assign(model=lambda x: x["task"] + ", " + x["name"])
    ratios = table.pivot_table("ratio", "model", ["peer", "order"], sort=False)
    times = 1000 / table.pivot_table("per_second", "model", "order", "max", sort=False)
    print(times.round().to_string(), ratios.round(1).to_string(), sep="\n")
    figure = Figure((6.8, 4.2), 130, layout="constrained")
    axes = figure.subplots()
    for (peer, order), column in ratios.items():
        colour = f"C{list(PEERS).index(peer)}"
        style = {"color": colour, "mfc": colour if order == "natural" else "none"}
        axes.plot(column, ratios.index, PEERS[peer], label=f"{peer}, {order} order", **style)
    axes.axvline(1, color="grey", linestyle="--")
    axes.set(xscale="log", xlabel="our speed over theirs, on one thread")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    figure.savefig(Path(__file__).parents[1] / "docs/figures/solvers.png")


if __name__ == "__main__":
    main(sys.argv[1])
