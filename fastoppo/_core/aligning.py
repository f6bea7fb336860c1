"""Put pandas and xarray input in the model's order, by its labels. Neither library is imported."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Labels: TypeAlias = Sequence[Any] | None

_STEP_DIMENSIONS = "h", "t", "step", "time", "period", "stage"
_NEXT_DIMENSIONS = "sp", "to", "s_prime", "sprime", "s2", "successor", "target"


def is_labelled(value: Any) -> bool:
    return hasattr(value, "iloc") or (hasattr(value, "dims") and hasattr(value, "indexes"))


def labels_of(value: Any, kind: str) -> Labels:
    """The names that an input gives to the states or actions, unless they are just numbers."""
    found = next((labels for role, labels in _axes(value) if role == kind), None)
    if found is None or _places(found, range(len(found))) is not None:
        return None
    return found


def aligned(
    name: str, value: Any, states: Labels, actions: Labels, series_of_actions: bool = False
) -> Any:
    """A plain array whose axes follow the labels. Other input is returned as it is.

    Where the model has no labels, they are the numbers from 0. A MultiIndex counts as axes.
    """
    if not is_labelled(value):
        return value
    axes, array = _axes(value), _values(value)
    if series_of_actions and array.ndim == 1 and actions is not None:
        known = _places(array.tolist(), actions, whole=False)
        array = array if known is None else np.array(known)
    for axis, (role, labels) in enumerate(axes):
        if labels is None:
            continue
        own = {"action": actions, "step": None}.get(role, states)
        wanted = range(len(labels)) if own is None else own
        order = _places(wanted, labels)
        if order is None and role == "step":
            order = np.argsort(labels).tolist()
        if order is None and own is not None:  # numbered, though the model has names
            order = _places(range(len(own)), labels)
        if order is None:
            odd = next((x for x in labels if _places([x], wanted, False) is None), None)
            fault = (
                f"has {odd!r}, which the model lacks" if odd is not None else "lacks or repeats one"
            )
            raise ValueError(
                f"{name}: its index of {role} labels {fault}; name the model's states and actions "
                "alike, or pass .to_numpy() to go by position"
            )
        array = np.take(array, order, axis)
    rank = {"step": 0, "state": 1, "action": 2, "next state": 3}
    return array.transpose(np.argsort([rank[role] for role, _ in axes], kind="stable"))


def _places(labels: Any, among: Any, whole: bool = True) -> list[int] | None:
    """Where each label is among the others. A file's text matches the object that it spells."""
    if whole and len(labels) != len(among):
        return None
    for key in (lambda label: label), str:
        places = {key(label): place for place, label in enumerate(among)}
        if all(key(label) in places for label in labels):
            return [places[key(label)] for label in labels]
    return None


def _levels(value: Any) -> list[Any]:
    """The pandas indexes of the axes, with a MultiIndex as its levels."""
    return [
        index.get_level_values(level).unique() if _is_stacked(index) else index
        for index in value.axes
        for level in range(index.nlevels if _is_stacked(index) else 1)
    ]


def _is_stacked(index: Any) -> bool:
    return index.nlevels > 1


def _values(value: Any) -> Any:
    if hasattr(value, "dims") or not any(map(_is_stacked, value.axes)):
        return np.asarray(value)
    levels = _levels(value)
    array, places, axis = np.zeros([len(level) for level in levels]), [], 0
    for number, index in enumerate(value.axes):
        if index.has_duplicates:
            raise ValueError(f"the index lists {index[index.duplicated()][0]!r} twice")
        for level in range(index.nlevels):
            found = levels[axis].get_indexer(index.get_level_values(level))
            places.append(found[:, None] if number < value.ndim - 1 else found)
            axis += 1
    array[tuple(places)] = np.asarray(value)
    return array


def _axes(value: Any) -> list[tuple[str, Labels]]:
    """Each axis's role, by its name if that tells and else by its position; and its labels."""
    if not is_labelled(value):
        return []
    if hasattr(value, "dims"):
        titles, indexes = list(value.dims), [value.indexes.get(dim) for dim in value.dims]
    else:
        indexes = _levels(value)
        titles = [index.name for index in indexes]
    labels = [None if index is None else index.tolist() for index in indexes]
    usual = ["step", "state", "action", "next state"]
    roles = {1: usual[1:2], 2: usual[1:3], 3: usual[1:], 4: usual}.get(len(titles), [])
    named = [_role(str(title).casefold()) for title in titles]
    if "step" in named and len(named) < 4:
        roles = usual[: len(named)]
    if len(set(filter(None, named))) == len(list(filter(None, named))) and set(named) <= {
        *roles,
        None,
    }:
        left = iter(role for role in roles if role not in named)
        roles = [role or next(left) for role in named]
    return list(zip(roles, labels, strict=False))


def _role(title: str) -> str | None:
    if "next" in title or title in _NEXT_DIMENSIONS or title.startswith("to_"):
        return "next state"
    if "action" in title or title == "a":
        return "action"
    if title in _STEP_DIMENSIONS:
        return "step"
    return "state" if "state" in title or title in ("s", "from") else None
