"""Probabilities of events, in the forms that users have them."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._support import checks
from .._support.types import Floats
from .names import Index

_CUT_TAIL = 0.1  # a sum that is short by less than this may have lost only its tail


def by_law(given: Any, laws: Sequence[Any], events: Sequence[Any]) -> Floats:
    """The (laws, E) probabilities, from those of all laws or of each."""
    shape, given = (len(laws), len(events)), _as_mapping(given)
    if isinstance(given, Mapping) and not any(
        isinstance(x, numbers.Number) for x in given.values()
    ):
        index = Index("law", laws)
        rows = {index.find(key): by_event(row, events) for key, row in given.items()}
        for key in [key for key in given if index.find(key) is None] + [
            law for number, law in enumerate(laws) if number not in rows
        ]:
            raise ValueError(f"chances: {key!r} is not both a key here and among the laws")
        given = [rows[number] for number in range(len(laws))]
    elif isinstance(given, list | tuple) and given and not isinstance(given[0], numbers.Number):
        given = [by_event(row, events) for row in given]
    else:
        given = by_event(given, events)
    array = checks.floats("chances", given)
    checks.shape("chances", array, shape, shape[1:])
    short = 1 - array.sum(axis=-1)
    if np.any((short > checks.sum_tolerance(shape[1])) & (short < _CUT_TAIL)):
        raise ValueError(
            f"chances: those of a law sum to {1 - np.max(short):.6g}, not 1. If its tail was cut "
            "off, add "
            "that to the last event, or pass a distribution such as scipy.stats.poisson(5)"
        )
    clean = checks.distributions("chances", array, ["law", "event"])
    return np.array(np.broadcast_to(clean, shape), order="C")


def by_event(given: Any, events: Sequence[Any]) -> Any:
    """One law's: a distribution, a dict or Series that may leave events out, or E numbers."""
    if hasattr(given, "cdf"):
        return from_cdf(given.cdf, events)
    if not isinstance(given := _as_mapping(given), Mapping):
        return given
    row, index = np.zeros(len(events)), Index("event", events)
    for key, probability in given.items():
        if (number := index.find(key)) is None:
            raise ValueError(
                f"chances: {key!r} is not one of the events; to go by position, pass an array"
            )
        row[number] += checks.real(f"chances: event {key!r}", probability)
    return row


def from_cdf(cdf: Callable[[Floats], Any], events: Sequence[Any]) -> Floats:
    """Each event takes the probability above the one before it, and the greatest takes the tail."""
    values = numbers_of(events)
    order = np.argsort(values)
    return np.diff(cdf(values[order][:-1]), prepend=0, append=1)[..., np.argsort(order)]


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


def _as_mapping(given: Any) -> Any:
    """A Series as a dict by its index, and a table or a stacked Series as a dict of those."""
    given = given.to_pandas() if hasattr(given, "dims") and hasattr(given, "to_pandas") else given
    if not hasattr(given, "iloc"):
        return given
    if given.ndim == 2:
        return {key: dict(row.dropna().items()) for key, row in given.iterrows()}
    if given.index.nlevels == 1 or given.index.names == [None] * given.index.nlevels:
        return dict(given.items())
    nested: dict[Any, dict[Any, Any]] = {}
    for (*law, event), probability in given.items():
        nested.setdefault(tuple(law) if len(law) > 1 else law[0], {})[event] = probability
    return nested
