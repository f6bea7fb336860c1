"""Curves and values. Without pyplot, no window opens and no global state changes."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks, extras, files
from .._support.files import PathLike
from .._support.types import Floats
from .parameter_grid import Row
from .result import Result

_MOST_POINTS, _RETURN_POINTS = 4000, 200
_LINE_STYLES = "-", "--", "-.", ":"


class Summary(NamedTuple):
    """One agent's regret over its seeds."""

    episodes: Floats
    mean: Floats
    margin: Floats  # half the width of the 95% confidence interval of the mean; NaN for one seed
    seeds: int

    def slope(self) -> float:
        """Of log regret against log K, fitted over the last factor of ten in K."""
        late = (self.episodes >= self.episodes[-1] / 10) & (self.mean > 0)
        if late.sum() < 2:
            return np.nan
        return float(np.polyfit(np.log(self.episodes[late]), np.log(self.mean[late]), 1)[0])


def summarise(rows: Iterable[Row]) -> dict[str, Summary]:
    """Group a sweep's rows by agent, leaving out the jobs that failed."""
    from scipy.special import stdtrit  # Student's t; imported here to keep start-up quick

    regrets: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row["error"] is None:
            regrets[row["agent"]][row["episode"]].append(row["regret"])
    summaries = {}
    for agent, by_episode in regrets.items():
        table = np.array(list(by_episode.values()))
        seeds, margin = table.shape[1], np.full(len(table), np.nan)
        if seeds > 1:
            margin = stdtrit(seeds - 1, 0.975) * table.std(axis=1, ddof=1) / np.sqrt(seeds)
        summaries[agent] = Summary(np.array(list(by_episode), float), table.mean(1), margin, seeds)
    return summaries


def check_target(path: PathLike) -> None:
    """Fail before a long run if its picture could not be written."""
    formats = _new_axes("", False).figure.canvas.get_supported_filetypes()
    if _format(path) not in formats:
        raise ValueError(f"{path}: a picture's name must end in one of {', '.join(formats)}")
    files.check_writable(path)


def plot_result(result: Result, path: PathLike | None = None, title: str = "") -> Any:
    """Draw a run's regret, or if it has none, its returns. Returns the Matplotlib figure.

    Any `bounds` of its certificates are drawn below, with the value of the policy played.
    """
    checks.instance("result", result, Result, "what `run` returns")
    axes = _new_axes(title, result.estimated, 1 + (result.bounds is not None))
    count = len(result.returns)
    shown = np.linspace(0, count - 1, min(count, _MOST_POINTS)).astype(int)
    if result.bounds is not None:
        below, (episodes, lower, upper) = axes.figure.axes[1], result.bounds.T
        below.fill_between(episodes, lower, upper, alpha=0.25, label="certified bounds")
        if result.values is not None:
            below.plot(shown + 1, result.values[shown], label="policy played")
        below.set(ylabel="value")
        below.legend()
    if result.regret is None:
        ends = np.unique(np.linspace(0, count, _RETURN_POINTS + 1).astype(int))
        axes.plot(ends[1:], np.diff(np.append(0, result.returns.cumsum())[ends]) / np.diff(ends))
        axes.set(ylabel="mean return")
    else:
        axes.plot(shown + 1, result.regret[shown])
    return _save(axes, path)


def plot_values(
    values: ArrayLike, shape: tuple[int, int], path: PathLike | None = None, title: str = ""
) -> Any:
    """Draw a number for each state, such as `agent.recommend().v`, on a grid of rows and columns.

    States fill it row by row. An end state after them is left out, and NaN is blank. Returns the
    Matplotlib figure.
    """
    array, cells = checks.floats("values", values), int(np.prod(shape))
    checks.shape("values", array, (cells,), (cells + 1,), tuple(shape))
    axes = _new_axes(title, False)
    image = axes.imshow(array.ravel()[:cells].reshape(shape))
    axes.set(xlabel="column", ylabel="row")
    axes.grid(False)
    axes.figure.colorbar(image, label="value")
    return _save(axes, path)


def plot_comparison(rows: list[Row], path: PathLike, title: str, log: bool = False) -> None:
    """Mean regret with confidence bands; on log axes, with each curve's fitted slope."""
    axes, summaries = _new_axes(title, any(row["estimated"] for row in rows)), summarise(rows)
    lines, labels = [], []
    for number, (agent, summary) in enumerate(summaries.items()):
        episodes, mean, margin, _ = summary
        lines += axes.plot(episodes, mean, _LINE_STYLES[number % len(_LINE_STYLES)])
        color = lines[-1].get_color()
        axes.fill_between(episodes, mean - margin, mean + margin, color=color, alpha=0.2, lw=0)
        labels.append(f"{agent} (slope {summary.slope():.2f})" if log else agent)
    counts = sorted({summary.seeds for summary in summaries.values()})
    caption = f"mean of {' or '.join(map(str, counts))} seeds; bands: 95% confidence"
    caption = "one seed" if counts == [1] else caption
    if log:
        axes.loglog(nonpositive="mask")
        caption += "\nslopes: over the last tenfold of episodes"
    legend = axes.legend(lines, labels, title=caption, alignment="left", title_fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)
    _save(axes, path)


def _new_axes(title: str, estimated: bool, panels: int = 1) -> Any:
    """The first of some panels, one above the other."""
    size = 6.4, 2 + 2 * panels
    figure = extras.load("matplotlib.figure", "plot").Figure(size, 130, layout="constrained")
    for axes in figure.subplots(panels, squeeze=False)[::-1, 0]:
        axes.set(xlabel="episodes", ylabel="regret (estimated)" if estimated else "regret")
        axes.margins(x=0)
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(title, parse_math=False)
    return axes


def _format(path: PathLike) -> str:
    return Path(path).suffix.lstrip(".").lower()


def _save(axes: Any, path: PathLike | None) -> Any:
    if path is not None:
        check_target(path)
        with files.atomic(path) as file:
            axes.figure.savefig(file, format=_format(path))
    return axes.figure
