"""Put pandas and xarray input in the model's order, by its labels. Neither library is imported."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from . import titles
from .names import Index

Labels: TypeAlias = Sequence[Any] | None


class _Axis(NamedTuple):
    title: str
    labels: Labels


def is_labelled(value: Any) -> bool:
    return hasattr(value, "iloc") or (hasattr(value, "dims") and hasattr(value, "indexes"))


def labels_of(value: Any, kind: str) -> Labels:
    """The names that an input gives to the states or actions, unless they are just numbers."""
    axes = _axes(value, []) if is_labelled(value) else []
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
    """A plain array whose axes follow the labels. Other input is returned as it is.

    Where the model has no labels, they are the numbers from 0. A MultiIndex counts as axes, unless
    its tuples are labels of the model. `last` is what an axis after the actions stands for.

    An entry that a MultiIndex leaves out is `fill`, or 0 in a table that has the last axis. Next
    states, and labels of the `optional` role, may be left out altogether, and have 0.
    """
    if not is_labelled(value):
        return value
    known = [own for own in (states, actions) if own is not None]
    axes = _axes(value, known)
    roles = _roles(axes, last)
    doubtful = _doubtful_title(axes)
    for role, (title, _) in zip(roles, axes, strict=False):
        if title == doubtful and role != titles.role(title):
            raise ValueError(
                f"{name}: the axis {doubtful!r} is in the place of the {role}s, but its title says "
                "otherwise; title the axes 'state' and 'action'"
            )
    array = _values(value, known, 0 if last in roles else fill)
    if series_of_actions and array.ndim == 1 and actions is not None:
        array = np.array(_places(array.tolist(), actions) or array)
    sizes = dict(zip(roles, array.shape, strict=False))
    for axis, (role, (_, labels)) in enumerate(zip(roles, axes, strict=False)):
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
        placed = np.zeros((*array.shape[:axis], len(wanted), *array.shape[axis + 1 :]), array.dtype)
        placed[(slice(None),) * axis + (places,)] = array
        array = placed
    ranks = [["step", "state", "action", last].index(role) for role in roles]
    return array.transpose(np.argsort(ranks)) if ranks else array


def _places(labels: Any, among: Any) -> list[int] | None:
    """Where each label is among the others, or None if one is not."""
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
    return index.nlevels > 1 and not any(_places(index, labels) for labels in known)


def _levels(index: Any, known: list[Any]) -> list[Any]:
    """A pandas index as its levels, each with an entry for each row."""
    if index.has_duplicates:
        raise ValueError(f"the index lists {index[index.duplicated()][0]!r} twice")
    if not _is_stacked(index, known):
        return [index]
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if known and index.nlevels > 2 and not _is_stacked(index.droplevel(-1), known[:1]):
        return [index.droplevel(-1), levels[-1]]  # a tuple's parts, and then the action
    return levels


def _axes(value: Any, known: list[Any]) -> list[_Axis]:
    if hasattr(value, "dims"):
        indexes = as_table(value)[0]
    else:
        indexes = [(x.name, x.unique()) for index in value.axes for x in _levels(index, known)]
    return [_Axis(str(title), None if x is None else x.tolist()) for title, x in indexes]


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
        for level in _levels(index, known):
            found, distinct = level.factorize()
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
