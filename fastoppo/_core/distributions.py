"""Probabilities of events, in the forms that users have them."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._support import checks
from .._support.types import Floats
from . import titles
from .aligning import as_table, by_titles, is_labelled
from .names import Index

_LARGEST_TAIL = 0.05  # of a distribution, that the first or the last event may take
_ARBITRARY_LEVEL = 0.381966  # of a quantile: no continuous law is likely to have an integer there


def by_law(given: Any, laws: Sequence[Any], events: Sequence[Any]) -> Floats:
    """The (laws, E) probabilities, from those of all laws or of each."""
    shape = len(laws), len(events)
    if callable(given) and not hasattr(given, "cdf"):
        given = {law: given(law) for law in laws}
    given = _as_mapping(given, laws, events)
    if isinstance(given, Mapping) and not any(
        isinstance(x, numbers.Number) for x in given.values()
    ):
        index = Index("law", laws)
        rows = {_find(index, key): row for key, row in given.items()}  # others may be there too
        for law in (law for number, law in enumerate(laws) if number not in rows):
            raise ValueError(
                f"chances: {law!r} is not both a key here and among the laws; the keys begin "
                f"with {list(given)[:3]}"
            )
        given = [_within(rows[number], events) for number in range(len(laws))]
    elif isinstance(given, list | tuple) and given and not isinstance(given[0], numbers.Number):
        given = [_within(row, events) for row in given]
    else:
        given = _within(given, events)
    array = checks.floats("chances", given)
    checks.shape("chances", array, shape, shape[1:])
    if (least := array.sum(axis=-1).min()) < 1 - checks.sum_tolerance(shape[1]):
        raise ValueError(
            f"chances: a law sums to {least:.6g}, not 1. If its tail was cut off, add "
            "that to the last event, or pass a distribution such as scipy.stats.poisson(5)"
        )
    clean = checks.distributions("chances", array, ["law", "event"])
    return np.array(np.broadcast_to(clean, shape), order="C")


def _within(given: Any, events: Sequence[Any]) -> Any:
    """As `by_event`, but it refuses a distribution that lies much beyond the events."""
    row = by_event(given, events)
    if not hasattr(given, "cdf"):
        return row
    values = np.sort(numbers_of(events))
    gaps = np.diff(values) if len(values) > 1 else np.ones(1)
    extended = [values[0] - gaps[0], *values, values[-1] + gaps[-1]]
    tail = from_distribution(given, extended)[..., [0, -1]].max()
    if tail > _LARGEST_TAIL:
        raise ValueError(
            f"chances: {tail:.0%} of the distribution lies beyond the events, which go from "
            f"{values[0]:g} to {values[-1]:g}. Extend them; or if the outermost event stands for "
            "all beyond it, pass the probability of each event"
        )
    return row


def by_event(given: Any, events: Sequence[Any]) -> Any:
    """One law's: a distribution, a dict or Series that may leave events out, or E numbers."""
    if hasattr(given, "cdf"):
        if getattr(given, "shapes", None):
            raise TypeError(
                f"chances: {given.name} lacks its parameters, as in scipy.stats.poisson(5); to "
                "learn them, give it to the agent as `family`"
            )
        return from_distribution(given, events)
    if not isinstance(given := _as_mapping(given, [], events), Mapping):
        return given
    row, index = np.zeros(len(events)), Index("event", events)
    for key, probability in given.items():
        probability = checks.real(f"chances: event {key!r}", probability)
        if (number := _find(index, key)) is not None:
            row[number] += probability
        elif probability:
            raise ValueError(
                f"chances: {key!r} is not one of the events; to go by position, pass an array"
            )
    return row


def from_distribution(distribution: Any, events: Sequence[Any], *shapes: Any) -> Floats:
    """A draw counts as the nearest event. Parameters that are vectors give a row for each law."""
    values = numbers_of(events)
    order = np.argsort(values)
    edges = (values[order][:-1] + values[order][1:]) / 2
    points = edges[:, None, None]
    # A family of scipy.stats that is given its parameters here lies on the integers.
    below = np.asarray(distribution.cdf(np.floor(points) if shapes else points, *shapes))
    if not shapes and _has_whole_draws(distribution):
        # Between the integers, some cdfs are undefined and others are interpolated.
        floor, ceiling = (np.asarray(distribution.cdf(np.floor(points) + x)) for x in (0, 1))
        at_ceiling = distribution.pmf(np.floor(points) + 1)
        below = np.where(np.isclose(ceiling - floor, at_ceiling, atol=1e-12), floor, below)
    table = np.diff(below.reshape(len(edges), math.prod(below.shape[1:])).T, prepend=0, append=1)
    table[(table < 0) & (table > -1e-12)] = 0  # a cdf may fall by rounding
    return table[0 if len(table) == 1 and not shapes else slice(None)][..., np.argsort(order)]


def _has_whole_draws(distribution: Any) -> bool:
    """Whether it has a pmf, and an arbitrary quantile of it is an integer."""
    quantile = getattr(distribution, "icdf", getattr(distribution, "ppf", None))
    if not hasattr(distribution, "pmf") or quantile is None:
        return hasattr(distribution, "pmf")
    return not np.all(quantile(_ARBITRARY_LEVEL) % 1 > 0)


def numbers_of(events: Sequence[Any]) -> Floats:
    values = np.array(events if isinstance(events[0], numbers.Real) else [None])
    if values.dtype.kind not in "biuf":
        raise TypeError("events: a distribution needs events that are numbers; give probabilities")
    return values.astype(np.float64)


def scipy_family(name: str) -> Any:
    if not name:
        raise TypeError("family: it has no name")
    from scipy import stats  # imported here to keep start-up quick

    family = getattr(stats, name, None)
    checks.instance("family", family, stats.rv_discrete, "a discrete family of scipy.stats")
    return family


def _find(index: Index, key: Any) -> int | None:
    """Counting the rows of a table with one column gives keys such as (3,)."""
    number = index.find(key)
    alone = isinstance(key, tuple) and len(key) == 1
    return index.find(key[0]) if number is None and alone else number


def _lists(keys: Any, labels: Sequence[Any]) -> bool:
    index = Index("label", labels)
    return all(_find(index, key) is not None for key in keys)


def _keys(index: Any, size: int, labels: Sequence[Any]) -> list[Any]:
    """An index that only numbers the labels, or none at all, goes by position."""
    keys = list(range(size) if index is None else index)
    if size == len(labels) and set(keys) == set(range(size)):
        return (
            keys if index is not None and _lists(keys, labels) else [labels[int(i)] for i in keys]
        )
    return keys


def _as_mapping(given: Any, laws: Sequence[Any], events: Sequence[Any]) -> Any:
    """Labelled input as a dict by event, or as a dict of those by law."""
    if is_labelled(given := by_titles(given)):
        given = _from_labelled(given, laws, events)
    if not laws or not isinstance(given, Mapping) or _lists(given, events):
        return given
    stacked = (
        isinstance(key, tuple) and len(key) > 1 and isinstance(probability, numbers.Number)
        for key, probability in given.items()
    )
    if not all(stacked):
        return given
    nested: dict[Any, dict[Any, Any]] = {}
    width = len(events[0]) if isinstance(events[0], tuple) else 1
    for key, probability in given.items():
        cut = 1 if len(key) == 2 else max(len(key) - width, 1)
        nested.setdefault(key[:cut], {})[key[cut:]] = probability
    return nested if any(_lists([key], laws) for key in nested) else given


def _from_labelled(given: Any, laws: Sequence[Any], events: Sequence[Any]) -> Any:
    axes, values = as_table(given)
    values = checks.floats("chances", values)
    if values.ndim == 2 and values.shape[1] == 1 < len(events) and len(laws) < 2:
        axes, values = axes[:1], values[:, 0]
    if values.ndim == 1:
        if axes[0][1] is not None and axes[0][1].has_duplicates:
            raise ValueError("chances: its index lists an event twice")
        return dict(zip(_keys(axes[0][1], len(values), events), values.tolist(), strict=True))
    if values.ndim != 2:
        return values

    def covers_laws(axis: int) -> bool:
        return _lists(laws, _keys(axes[axis][1], values.shape[axis], laws))

    down, across = (
        titles.role(title) or titles.plain(title).removesuffix("s") for title, _ in axes
    )
    if down == "event" or across in ("law", "state") or (covers_laws(1) and not covers_laws(0)):
        axes, values = axes[::-1], values.T
    rows = _keys(axes[0][1], len(values), laws)
    columns = _keys(axes[1][1], values.shape[1], events)
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise ValueError("chances: its index lists a law or an event twice")
    # NaN is what unstacking leaves for an event that never happened.
    table = np.where(np.isnan(values), 0, values).tolist()
    return {law: dict(zip(columns, row, strict=True)) for law, row in zip(rows, table, strict=True)}
