"""Find a CSV file's header, and the model's five columns in it."""

import csv
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from .._support import checks
from .._support.files import PathLike

# Each column's own title, and those that other tools give it.
COLUMNS = {
    "state": "idstatefrom s from from_state state_from source current_state",
    "action": "idaction a act",
    "next_state": "nextstate idstateto sp s_prime sprime s_next next_s to to_state state_to next "
    "successor target state_prime",
    "probability": "prob p pr",
    "reward": "r rew",
}
_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 100


class CsvError(ValueError):
    def __init__(self, path: PathLike, line: int | None, cause: str) -> None:
        super().__init__(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


class Header(NamedTuple):
    line: int
    delimiter: str
    titles: list[str]  # as written
    positions: list[int]  # of the five columns


def plain(title: str) -> str:
    """A title without its case and punctuation: "Next State" is next_state, and s' is s_prime."""
    return re.sub(
        r"[\W_]+", "_", re.sub(r"(?<=\w)['’′]$", " prime", title.strip()).casefold()
    ).strip("_")


def find(path: PathLike, file: Iterator[str], own: Mapping[str, str] | None) -> Header:
    """`own` has the user's titles for some of the columns."""
    own = {} if own is None else own
    checks.instance("columns", own, Mapping, 'a dict such as {"state": "etat"}')
    for column, title in own.items():
        if column not in COLUMNS:
            raise ValueError(f"columns: {column!r} is not one of {', '.join(COLUMNS)}")
        checks.instance(f"columns: {column}", title, str, "the title in the file")
    closest: tuple[int | None, list[str]] = None, list(COLUMNS)
    for line, text in enumerate(itertools.islice(file, _LINES_ABOVE_HEADER), 1):
        for delimiter in _DELIMITERS:
            cells = csv.reader(
                [text[:10_000].replace("\0", "")],
                delimiter=delimiter,
                skipinitialspace=delimiter != "\t",
            )
            titles = [cell.strip() for cell in next(cells, [])]
            places = {column: _places(column, titles, own) for column in COLUMNS}
            missing = [column for column, found in places.items() if not found]
            if not missing:
                while not titles[-1]:
                    titles.pop()
                return Header(line, delimiter, titles, _single(path, line, titles, places))
            if len(missing) < len(closest[1]):
                closest = line, missing
    cause = "the header lacks" if closest[0] else "found no header with the columns"
    missing = [f"{column} ({own[column]!r})" if column in own else column for column in closest[1]]
    advice = "name the file's own titles with columns= (on the command line, --column)"
    raise CsvError(path, closest[0], f"{cause} {', '.join(missing)}; {advice}")


def _places(column: str, titles: list[str], own: Mapping[str, str]) -> list[int]:
    """The user's title comes first, to the letter if it can; then our own; then other tools'."""
    if column in own and own[column].strip() in titles:
        return [i for i, title in enumerate(titles) if title == own[column].strip()]
    choices = [[plain(own[column])]] if column in own else [[column], COLUMNS[column].split()]
    free = [(i, plain(title)) for i, title in enumerate(titles) if title not in own.values()]
    return next(filter(None, ([i for i, title in free if title in names] for names in choices)), [])


def _single(
    path: PathLike, line: int, titles: list[str], places: dict[str, list[int]]
) -> list[int]:
    for column, (first, *others) in places.items():
        if others:
            one, other = titles[first], titles[others[0]]
            case = ", which differ only in letter case" * (
                one != other and one.lower() == other.lower()
            )
            cause = f"the column {column} appears twice, as {one!r} and {other!r}{case}"
            raise CsvError(path, line, f"{cause}; say which is meant with columns=")
    positions = [found[0] for found in places.values()]
    if len(set(positions)) < len(positions):
        raise CsvError(path, line, "columns= gives two columns the same title")
    return positions
