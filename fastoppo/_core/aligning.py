"""Put pandas, Polars, Arrow and xarray input in the model's order, by its labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._support import checks
from . import titles
from .names import Index

Labels: TypeAlias = Sequence[Any] | None


class _Axis(NamedTuple):
    title: str
    labels: Labels
    codes: Any = None  # of each row or column, in pandas


def is_labelled(value: Any) -> bool:
    return hasattr(value, "iloc") or (hasattr(value, "dims") and hasattr(value, "indexes"))


def as_pandas(value: Any) -> Any:
    """A Polars or Arrow table as a DataFrame. Other input is returned as it is."""
    if hasattr(value, "column_names") and hasattr(value, "to_pandas"):
        return value.to_pandas()
    if not hasattr(value, "get_columns"):
        return value
    import pandas as pd

    return pd.DataFrame({x.name: x.to_numpy() for x in value.get_columns()}, copy=False)


def by_titles(value: Any) -> Any:
    """A Polars or Arrow table has no index, so its columns of states serve as one."""
    if (frame := as_pandas(value)) is value:
        return value
    if list(frame) == [f"column_{i}" for i in range(frame.shape[1])]:  # Polars has made these up
        return frame.to_numpy()
    keys = [
        title for title in frame if titles.plain(title) in ("step", "state", "action", "next_state")
    ]
    frame = frame.set_index(keys) if keys else frame
    return frame.iloc[:, 0] if len(keys) > 1 and frame.shape[1] == 1 else frame


def labels_of(value: Any, kind: str) -> Labels:
    """The names that an input gives to the states or actions, unless they are just numbers."""
    axes = _axes(value, []) if is_labelled(value := by_titles(value)) else []
    found = dict(zip(_roles(axes, "next state"), axes, strict=False)).get(kind)
    if found is None or found.labels is None or _places(found.labels, range(len(found.labels))):
        return None
    return found.labels


def aligned(
    name: str,
    value: Any,
    states: Labels = None,
    actions: Labels = None,
    *,
    fill: float = np.nan,
    optional: str | None = None,
    series_of_actions: bool = False,
    last: str = "next state",
) -> Any:
    """A plain array whose axes follow the labels. Other input is returned as it is. A Series by
    state, action and next state becomes a sparse (S·A, S) matrix, or one for each step.

    Where the model has no labels, they are the numbers from 0. A MultiIndex counts as axes, unless
    its tuples are labels of the model. `last` is what an axis after the actions stands for.

    An entry that a MultiIndex leaves out is `fill`, or 0 in a table that has the last axis. Next
    states, and labels of the `optional` role, may be left out altogether, and have 0.
    """
    if not is_labelled(value := by_titles(value)):
        return value
    known = [own for own in (states, actions) if own is not None]
    axes = _axes(value, known)
    roles = _roles(axes, last)
    doubtful = _doubtful_title(axes)
    for role, (title, *_) in zip(roles, axes, strict=False):
        if title == doubtful and role != titles.role(title):
            raise ValueError(
                f"{name}: the axis {doubtful!r} is in the place of the {role}s, but its title says "
                "otherwise; title the axes 'state' and 'action'"
            )
    is_sparse = "next state" in roles and value.ndim == 1
    array: Any = None if is_sparse else _values(value, known, 0 if last in roles else fill)
    if series_of_actions and value.ndim == len(axes) == 1 and actions is not None:
        array = np.array(_places(array.tolist(), actions) or array)
    shape = [len(axis.labels or ()) for axis in axes] if is_sparse else array.shape
    sizes, coordinates = dict(zip(roles, shape, strict=False)), {}
    for axis, (role, (_, labels, _)) in enumerate(zip(roles, axes, strict=False)):
        if labels is None:
            continue
        own = {"action": actions, "state": states, "next state": states}.get(role)
        count = sizes.get("state", 0) if role == "next state" else len(labels)
        wanted = range(count) if own is None else own
        places = _places(labels, wanted)
        if places is None and role == "step":
            places = np.argsort(np.argsort(labels)).tolist()
        if places is None and len(labels) == len(wanted):  # numbered, though the model has names
            places = _places(labels, range(len(wanted)))
        partial = role in ("next state", optional)
        if places is None or len(set(places)) < (len(places) if partial else len(wanted)):
            raise ValueError(
                f"{name}: its index of {role} labels {_fault(labels, wanted)}; name the model's "
                "states and actions alike, or pass .to_numpy() to go by position"
            )
        if is_sparse:
            sizes[role] = len(wanted)
            coordinates[role] = np.array(places)[axes[axis].codes]
            continue
        placed = np.zeros((*array.shape[:axis], len(wanted), *array.shape[axis + 1 :]), array.dtype)
        placed[(slice(None),) * axis + (places,)] = array
        array = placed
    if is_sparse:
        return _sparse(checks.floats(name, _numbers(value)), coordinates, sizes)
    ranks = [["step", "state", "action", last].index(role) for role in roles]
    return array.transpose(np.argsort(ranks)) if ranks else array


def _sparse(values: Any, coordinates: dict[str, Any], sizes: dict[str, int]) -> Any:
    n_pairs = sizes["state"] * sizes["action"]
    rows = (
        coordinates.get("step", 0) * n_pairs
        + coordinates["state"] * sizes["action"]
        + coordinates["action"]
    )
    shape = sizes.get("step", 1) * n_pairs, sizes["next state"]
    matrix = sp.csr_array((values, (rows, coordinates["next state"])), shape)
    if "step" not in sizes:
        return matrix
    return [matrix[first : first + n_pairs] for first in range(0, shape[0], n_pairs)]


def _places(labels: Any, among: Any) -> list[int] | None:
    """Where each label is among the others, or None if one is not."""
    if type(labels) is type(among) is list and labels == among:
        return list(range(len(among)))
    index = Index("label", among)
    places: list[Any] = []
    for label in labels:
        places.append(index.find(label))
        if places[-1] is None:
            return None
    return places


def _fault(labels: Any, wanted: Any) -> str:
    for own, others, words in (
        (labels, wanted, "has {!r}, which the model lacks"),
        (wanted, labels, "lacks {!r}"),
    ):
        index = Index("label", others)
        for label in own:
            if index.find(label) is None:
                return words.format(label)
    return "repeats one"


def _is_stacked(index: Any, known: list[Any]) -> bool:
    tuples = (x for x in known if len(x) and (isinstance(x[0], tuple) or str(x[0]).startswith("(")))
    return index.nlevels > 1 and not any(_places(index, labels) for labels in tuples)


def _levels(index: Any, known: list[Any]) -> list[tuple[Any, Any]]:
    """A pandas index as its levels. Each has its distinct labels in order, and each row's code."""
    if index.has_duplicates:
        raise ValueError(f"the index lists {index[index.duplicated()][0]!r} twice")
    if not _is_stacked(index, known):
        return [(index, np.arange(len(index)))]
    import pandas as pd

    levels = []
    for level, codes in zip(index.levels, index.codes, strict=True):
        if codes.min() < 0:
            raise ValueError(f"the index has a missing label in its level {level.name!r}")
        found, used = pd.factorize(codes)
        levels.append((level[used], found))
    if known and index.nlevels > 2 and not _is_stacked(index.droplevel(-1), known[:1]):
        levels[:-1] = [
            index.droplevel(-1).factorize()[::-1]
        ]  # a tuple's parts, and then the action
    return levels


def _axes(value: Any, known: list[Any]) -> list[_Axis]:
    if hasattr(value, "dims"):
        return [_Axis(title, None if x is None else x.tolist()) for title, x in as_table(value)[0]]
    levels = (level for index in value.axes for level in _levels(index, known))
    return [_Axis(str(labels.name), labels.tolist(), codes) for labels, codes in levels]


def as_table(value: Any) -> tuple[list[tuple[str, Any]], Any]:
    """The title and the index of each axis, and the values. A MultiIndex stays one axis."""
    if hasattr(value, "dims"):
        return [(str(dim), value.indexes.get(dim)) for dim in value.dims], np.asarray(value)
    return [(str(index.name), index) for index in value.axes], _numbers(value)


def _numbers(value: Any) -> Any:
    values = np.asarray(value)
    if values.dtype == object and hasattr(value, "iloc"):
        dtypes = value.dtypes if value.ndim == 2 else [value.dtype]
        if all(dtype.kind in "biuf" for dtype in dtypes):  # nullable ones, or a mix
            values = value.astype("Float64").to_numpy(np.float64, na_value=np.nan)
    return values


def _values(value: Any, known: list[Any], missing: float) -> Any:
    values = _numbers(value)
    if hasattr(value, "dims") or not any(_is_stacked(index, known) for index in value.axes):
        return values
    places, shape = [], []
    for number, index in enumerate(value.axes):
        for distinct, found in _levels(index, known):
            places.append(found[:, None] if number < value.ndim - 1 else found)
            shape.append(len(distinct))
    array = np.full(shape, missing, np.float64)
    array[tuple(places)] = values
    return array


def _roles(axes: list[_Axis], last: str) -> list[str]:
    """Each axis's role, by its title if that tells, and else by its position."""
    usual, named = ["step", "state", "action", last], [titles.role(axis.title) for axis in axes]
    roles = {1: usual[1:2], 2: usual[1:3], 3: usual[1:], 4: usual}.get(len(axes), [])
    if "step" in named and len(named) < 4:
        roles = usual[: len(named)]
    told = [role for role in named if role]
    if not roles or len(set(told) & set(roles)) < len(told) or _doubtful_title(axes):
        return roles
    left = (role for role in roles if role not in told)
    return [role or next(left) for role in named]


def _doubtful_title(axes: list[_Axis]) -> str | None:
    """A title such as "last_action" may be a state's. It does not count where it alone would
    decide between axes that have the same labels."""
    told = [(axis, role) for axis in axes if (role := titles.role(axis.title))]
    if len(told) != 1:
        return None
    ((axis, role),) = told
    longer = titles.is_qualified(axis.title, role)
    alike = longer and sum(set(x.labels or ()) == set(axis.labels or ()) for x in axes) > 1
    return axis.title if alike else None
