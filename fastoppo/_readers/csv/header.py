"""Find a table's header, and the columns that matter in it."""

import csv
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from ..._core.titles import COLUMNS, plain
from ..._support import checks

Titles: TypeAlias = Mapping[str, str | Sequence[str] | None]

METRIC = "metric "  # before the name of each column that holds one
_DATES = "timestamp", "datetime", "date_time", "date"  # a log's clock, if it has no other
_INDEXES = "index", "unnamed_0", "row", "no"  # which may stand for a log's "id", as may no title
_FIGURES = "probability", "reward", "cost"
_JOINED = "episode", "step"  # which may take several titles too
_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 100
_OPTION = "columns= (on the command line, --column)"
# Titles that cannot change what a row means.
_REMARKS = re.compile(
    r"(unnamed_\d+|index|id|row|no|idoutcome|(\w+_)?(note|comment|remark|description)s?|)"
)
_LOOKS_LIKE_COST = re.compile(r"(\w+_)?(costs?|loss|penalty|expenses?|kosten|co[uû]t)(_\w+)?")


class CsvError(ValueError):
    def __init__(self, source: object, line: int | None, cause: str) -> None:
        super().__init__(
            f"{source}: {cause}" if line is None else f"{source}, line {line}: {cause}"
        )

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


class Layout(NamedTuple):
    """The columns that a kind of table has. A cost may stand for the reward."""

    needed: tuple[str, ...]
    optional: tuple[str, ...]
    is_log: bool = False  # whether cells may be missing, and a date may be the step
    metrics: tuple[str, ...] = ()  # that are read if they are there
    next_titles: Sequence[str] = ()  # that make up the next state, if they are all there


class Header(NamedTuple):
    line: int
    delimiter: str
    titles: list[str]  # as written
    positions: dict[str, list[int]]  # of each column that it has. A state may take several.
    is_log: bool

    @property
    def figures(self) -> list[str]:
        """The columns that hold numbers. The others hold labels."""
        return [c for c in self.positions if c in _FIGURES or c.startswith(METRIC)]

    def unread(self, own: Titles) -> dict[str, int]:
        """The other columns, but for remarks and those that the user has set aside."""
        read = set(itertools.chain(*self.positions.values()))
        others = ((title, i) for i, title in enumerate(self.titles) if i not in read)
        aside = _listed(own.get("ignore"))
        return {t: i for t, i in others if t not in aside and not _REMARKS.fullmatch(plain(t))}


def clean_titles(own: Titles | None, layout: Layout) -> Titles:
    """The user's titles for some of the columns."""
    own = {} if own is None else own
    checks.instance("columns", own, Mapping, 'a dict such as {"state": "etat"}')
    known = [*layout.needed, "cost", *layout.optional, "metrics", "ignore"]
    for column, titles in own.items():
        if column not in known:
            raise ValueError(f"columns: {column!r} is not one of {', '.join(known)}")
        for title in _listed(titles):
            checks.instance(f"columns: {column}", title, str, "the title in the file")
    if isinstance(paid := own.get("reward"), str) and _LOOKS_LIKE_COST.fullmatch(plain(paid)):
        warnings.warn(
            f"columns: {paid!r} is read as a reward, so more of it is better. If it is a cost, "
            f'pass columns={{"cost": {paid!r}}} (--column cost={paid})',
            stacklevel=6,
        )
    return own


def find(source: object, file: Iterator[str], own: Titles, layout: Layout) -> Header:
    """Try the first lines of a text with each delimiter."""

    def candidates() -> Iterator[tuple[int, str, list[str]]]:
        for line, text in enumerate(itertools.islice(file, _LINES_ABOVE_HEADER), 1):
            for delimiter in _DELIMITERS:
                options = {"delimiter": delimiter, "skipinitialspace": delimiter != "\t"}
                cells = csv.reader([text[:10_000].replace("\0", "")], **options)  # type: ignore[arg-type]
                yield line, delimiter, [cell.strip() for cell in next(cells, [])]

    return choose(source, candidates(), own, layout)


def choose(
    source: object, candidates: Iterable[tuple[int, str, list[str]]], own: Titles, layout: Layout
) -> Header:
    """The first (line, delimiter, titles) that has all the columns needed."""
    closest: tuple[int | None, list[str]] = None, list(layout.needed)
    ignored = _listed(own.get("ignore"))
    for line, delimiter, titles in candidates:
        present = [x for x in layout.metrics if _matches(x, titles) and x not in ignored]
        metrics = {METRIC + name: name for name in (*_listed(own.get("metrics")), *present)}
        named = {column: own[column] for column in own if column != "metrics"} | metrics
        if layout.next_titles and all(_matches(x, titles) for x in layout.next_titles):
            named.setdefault("next_state", layout.next_titles)
        wanted = (*layout.needed, "cost", *layout.optional, *metrics)
        places = {c: found for c in wanted if (found := _places(c, titles, named, layout))}
        needed = [c for c in wanted if c in layout.needed or named.get(c)]
        missing = [c for c in needed if c not in places and (c != "reward" or "cost" not in places)]
        if not missing:
            if "next_state" in places:  # so the order of the rows does not matter
                places.pop("id", None)
            while not titles[-1]:
                titles.pop()
            _check_single(source, line, titles, places, named)
            return Header(line, delimiter, titles, places, layout.is_log)
        if len(missing) < len(closest[1]):
            closest = line, missing
    cause = "the header lacks" if closest[0] else "found no header with the columns"
    missing = [f"{column} ({own[column]!r})" if column in own else column for column in closest[1]]
    advice = f"name the file's own titles with {_OPTION}"
    if "reward" in closest[1]:
        advice += ", as reward if more is better and as cost if less is"
    raise CsvError(source, closest[0], f"{cause} {', '.join(missing)}; {advice}")


def _listed(titles: str | Sequence[str] | None) -> list[str]:
    return [] if titles is None else list(titles) if isinstance(titles, list | tuple) else [titles]  # type: ignore[list-item]


def _places(column: str, titles: list[str], own: Titles, layout: Layout) -> list[int]:
    """The user's titles come first, to the letter if they can; then our own; then other tools'."""
    if column in own:
        found = [_matches(title, titles) for title in _listed(own[column])]
        return list(itertools.chain(*found)) if all(found) else []
    taken = {
        i for title in itertools.chain(*map(_listed, own.values())) for i in _matches(title, titles)
    }
    free = [(i, plain(title)) for i, title in enumerate(titles) if i not in taken]
    choices = [[column], COLUMNS[column].split()]
    choices += [[title] for title in _DATES if layout.is_log and column == "step"]
    if column == "id":
        indexes = [i for i, x in free if x in _INDEXES or (i, x) == (0, "")]
        return ([i for i, x in free if x == "id"] + indexes)[:1]
    return next(filter(None, ([i for i, title in free if title in names] for names in choices)), [])


def _matches(wanted: str, titles: list[str]) -> list[int]:
    exact = [i for i, title in enumerate(titles) if title == wanted.strip()]
    return exact or [i for i, title in enumerate(titles) if plain(title) == plain(wanted)]


def _check_single(
    source: object, line: int, titles: list[str], places: dict[str, list[int]], own: Titles
) -> None:
    for column, found in places.items():
        if len(found) > max(len(_listed(own.get(column))), 1):
            one, other = titles[found[0]], titles[found[1]]
            alike = one != other and one.lower() == other.lower()
            case = ", which differ only in letter case" if alike else ""
            cause = f"the column {column} appears twice, as {one!r} and {other!r}{case}"
            raise CsvError(source, line, f"{cause}; say which is meant with columns=")
        if len(found) > 1 and column not in ("state", "next_state", "action", "event", *_JOINED):
            raise ValueError(f"columns: {column} takes one title")
    if "reward" in places and "cost" in places:
        both = f"it has both {titles[places['reward'][0]]!r} and {titles[places['cost'][0]]!r}"
        advice = f'combine them in one column, or set one aside as "ignore" with {_OPTION}'
        if "reward" not in own and "cost" not in own:
            raise CsvError(source, line, f"{both}, and only one can be the objective; {advice}")
        if "reward" in own and "cost" in own:
            raise ValueError("columns: give either reward or cost")
        del places["cost" if "reward" in own else "reward"]
    positions = list(itertools.chain(*places.values()))
    if len(set(positions)) < len(positions):
        raise CsvError(source, line, "columns= gives two columns the same title")
