"""Find a table's header, and the columns that matter in it."""

import itertools
import re
import warnings
from collections.abc import Iterable, Sequence
from types import MappingProxyType
from typing import NamedTuple

from ..._core.titles import COLUMNS, Titles, plain
from ..._support import checks

METRIC, EVENT = "metric ", "event "  # before the name of a metric, and of a stage
_FIGURES = "probability", "reward", "cost", "weight"
_JOINED = "state", "next_state", "action", "previous_action", "event", "episode", "step"
_DATES = "timestamp", "datetime", "date_time", "date"  # a log's clock, if it has no other
_INDEXES = "id", "index", "unnamed_0", "row", "no", ""
_OPTION = "columns= (on the command line, --column)"
_REMARK = re.compile(r"unnamed_\d+|idoutcome|(\w+_)?(note|comment|remark|description)s?")
_COST = re.compile(r"(\w+_)?(costs?|loss|penalty|expenses?)(_\w+)?")
_SUBSTITUTES = {"reward": "cost", "action": "previous_action"}


class Layout(NamedTuple):
    """The columns that a kind of table has."""

    needed: tuple[str, ...]
    optional: tuple[str, ...]
    is_log: bool = False  # whether cells may be missing, and a date may be the step
    # Titles from the model, which count if the table has them.
    implied: Titles = MappingProxyType({})


class Header(NamedTuple):
    titles: list[str]  # as written
    positions: dict[str, list[int]]  # of each column that it has; a state may take several
    unread: list[int]  # the others, but for remarks and those that the user has set aside

    @property
    def figures(self) -> list[str]:
        """The columns that hold numbers."""
        return [x for x in self.positions if x in _FIGURES or x.startswith(METRIC)]


def listed(titles: str | Sequence[str] | None) -> list[str]:
    if isinstance(titles, list | tuple):
        return list(titles)
    return [] if titles is None else [titles]  # type: ignore[list-item]


def check_titles(own: Titles, layout: Layout) -> None:
    checks.instance("columns", own, dict, 'a dict such as {"state": "etat"}')
    known = [*layout.needed, "cost", *layout.optional, "metrics", "ignore"]
    for column, titles in own.items():
        if column not in known:
            raise ValueError(f"columns: {column!r} is not one of {', '.join(known)}")
        for title in listed(titles):
            checks.instance(f"columns: {column}", title, str, "the title in the file")
        if len(listed(titles)) > 1 and column not in (*_JOINED, "metrics", "ignore"):
            raise ValueError(f"columns: {column} takes one title")
    if isinstance(paid := own.get("reward"), str) and _COST.fullmatch(plain(paid)):
        warnings.warn(
            f"columns: {paid!r} is read as a reward, as asked, so more of it is better. If it is a "
            f'cost, pass columns={{"cost": {paid!r}}} (--column cost={paid})',
            stacklevel=5,
        )


def choose(
    source: str, candidates: Iterable[tuple[int, list[str]]], own: Titles, layout: Layout
) -> tuple[int, Header]:
    """The first candidate (line, titles) that has all the columns needed: its number and header."""
    closest, fewest = source, list(layout.needed)
    named = {column: listed(titles) for column, titles in own.items() if column != "metrics"}
    named |= {METRIC + title: [title] for title in listed(own.get("metrics"))}
    for number, (line, titles) in enumerate(candidates):
        positions = _positions(titles, named, layout)
        wanted = [x for x in (*layout.needed, *named) if x != "ignore" and named.get(x, True)]
        lacking = [x for x in wanted if not {x, _SUBSTITUTES.get(x)} & positions.keys()]
        if not lacking:
            return number, _header(f"{source}, line {line}", titles, positions, named, layout)
        if len(set(lacking)) < len(fewest):
            closest, fewest = f"{source}, line {line}", list(dict.fromkeys(lacking))
    cause = "found no header with the columns" if closest == source else "the header lacks"
    names = ", ".join(f"{x} ({own[x]!r})" if x in own else x for x in fewest)
    advice = f"name the file's own titles with {_OPTION}"
    if "reward" in fewest:
        advice += ", as reward if more is better and as cost if less is"
    raise ValueError(f"{closest}: {cause} {names}; {advice}")


def _positions(
    titles: list[str], named: dict[str, list[str]], layout: Layout
) -> dict[str, list[int]]:
    """The user's titles come first, then the model's, then our own, and then other tools'."""
    free, positions = dict(enumerate(map(plain, titles))), {}
    implied = {x: listed(own) for x, own in layout.implied.items() if x not in named}
    for column, wanted in (named | implied).items():
        found = [_matches(title, titles) for title in wanted]
        places = list(itertools.chain(*found))
        is_free = column in named or free.keys() >= set(places)
        if places and is_free and (all(found) or column == "ignore"):
            positions[column] = places
            free = {i: title for i, title in free.items() if i not in places}
    for column in (*layout.needed, "cost", *layout.optional):
        if column in positions or column in named:
            continue
        choices = [[column], COLUMNS.get(column, "").split()] if column != "weight" else []
        if column == "id" or (column == "step" and layout.is_log):
            choices += [[title] for title in (_INDEXES if column == "id" else _DATES)]
        matching = ([i for i, title in free.items() if title in names] for names in choices)
        if places := next(filter(None, matching), []):
            positions[column] = places[:1] if column == "id" else places
    return positions


def _matches(wanted: str, titles: list[str]) -> list[int]:
    exact = [i for i, title in enumerate(titles) if title == wanted.strip()]
    return exact or [i for i, title in enumerate(titles) if plain(title) == plain(wanted)]


def _header(
    place: str,
    titles: list[str],
    positions: dict[str, list[int]],
    named: dict[str, list[str]],
    layout: Layout,
) -> Header:
    ignored = positions.pop("ignore", [])
    for column, found in positions.items():
        expected = listed(named.get(column) or layout.implied.get(column))
        if len(found) > max(len(expected), 1):
            one, other = titles[found[0]], titles[found[1]]
            case = ", which differ only in letter case" * (
                one != other and one.lower() == other.lower()
            )
            cause = f"the column {column} appears twice, as {one!r} and {other!r}{case}"
            raise ValueError(f"{place}: {cause}; say which is meant with columns=")
    read = list(itertools.chain(*positions.values()))
    if len(set(read)) < len(read):
        raise ValueError(f"{place}: columns= gives two columns the same title")
    if "reward" in positions and "cost" in positions:
        if ("reward" in named) == ("cost" in named):
            both = f"{titles[positions['reward'][0]]!r} and {titles[positions['cost'][0]]!r}"
            raise ValueError(
                f"{place}: it has both {both}, and only one can be the objective; combine them in "
                f'one column, or set one aside as "ignore" with {_OPTION}'
            )
        del positions["cost" if "reward" in named else "reward"]
    others = (i for i in range(len(titles)) if i not in read and i not in ignored)
    unread = [i for i in others if titles[i] and not _REMARK.fullmatch(plain(titles[i]))]
    return Header(titles, positions, unread)
