"""Numbers as spreadsheets write them: decimal commas, digit groups, currencies, percentages and
fractions."""

import math
import re
import unicodedata
import warnings
from array import array
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from ..._support.types import Floats, Integers
from .header import METRIC, CsvError
from .text import MAYBE_MISSING, MISSING

_OTHER = {".": ",", ",": "."}
_TIDY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "'": " ", "’": " "}
)
_NARROW = {wide: unicodedata.normalize("NFKC", chr(wide)) for wide in range(0xFF01, 0xFF5F)}
_INFINITIES = {
    sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}
_WORST = {"reward": -math.inf, "cost": math.inf}  # which make an action unavailable
_CURRENCY = re.compile(
    r"\s*((US|HK|NZ|R|A|C|S)?[$¢£¥₠-₿円元]|(?<![^\W\d])(USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY|SEK|NOK"
    r"|DKK|PLN|CZK|BRL|MXN|ZAR|kr\.?|Rs\.?|zł|Kč)(?![^\W\d]))\s*"
)
_COMMA_IS_DECIMAL = re.compile(r"(?m)^\s*-?(\d{1,3}(\.\d{3})+,\d+|\d+,\d{1,2})\s*$")
# A number for each choice of decimal mark. The other mark, or a space, may group the digits.
_FORMS = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{other} ]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


class Numbers:
    """The numbers of one file, in the order read.

    "1,250" has two readings. The file's other numbers settle which is meant, since it has one
    decimal mark. If none does, a point is the decimal mark and a comma is an error.
    """

    def __init__(self, path: str, decimal: str | None, gaps: bool) -> None:
        """With `gaps`, a missing number is NaN."""
        if decimal not in (None, *_OTHER):
            raise ValueError(f'decimal: expected "." or ",", got {decimal!r}')
        self._path, self._mark, self._values = path, decimal, array("d")
        self._undecided: list[tuple[int, int, str, dict[str, float]]] = []
        self._gaps, self._comma_elsewhere = gaps, False
        self._currencies: dict[str, str] = {}  # of each column

    def notice(self, cells: list[Sequence[str]]) -> None:
        """Columns that are not read may show the decimal mark too."""
        for column in cells if self._mark is None and not self._comma_elsewhere else ():
            self._comma_elsewhere |= bool(_COMMA_IS_DECIMAL.search("\n".join(column)))

    def extend(self, lines: Sequence[int], columns: Mapping[str, Sequence[str]]) -> None:
        """Add each row's numbers; all at once if they are plain."""
        text = "\0".join(map("\0".join, columns.values()))
        foreign = [".", ","] if self._mark is None else [_OTHER[self._mark]]
        if not any(mark in text for mark in ("_", *foreign)):
            with suppress(ValueError):
                cells = text.replace(",", ".").split("\0")
                values = np.fromiter(map(float, cells), np.float64, len(cells))
                if len(cells) == len(columns) * len(lines) and np.isfinite(values).all():
                    return self._values.frombytes(values.reshape(len(columns), -1).T.tobytes())
        for line, *cells in zip(lines, *columns.values(), strict=True):
            for column, cell in zip(columns, cells, strict=True):
                self._add(cell.translate(_NARROW).strip(), line, column)

    def _add(self, text: str, line: int, column: str) -> None:
        if self._gaps and (text in MISSING or text in MAYBE_MISSING):
            return self._values.append(math.nan)
        if _INFINITIES.get(text.translate(_TIDY).lower(), 0) == _WORST.get(column):
            return self._values.append(_WORST[column])
        if "_" not in text and (self._mark == "." or "." not in text):
            try:
                value = float(text)
            except ValueError:
                pass
            else:
                if math.isfinite(value):
                    return self._values.append(value)
        readings = _readings(text)
        if not readings:
            raise CsvError(
                self._path,
                line,
                f"the {column.removeprefix(METRIC)} {text!r} is not a finite number",
            )
        if sign := _CURRENCY.search(text):
            first = self._currencies.setdefault(column, sign[1])
            if first and first != sign[1]:
                self._currencies[column] = ""  # one warning will do
                cause = f"{text!r} is not in {first}, as those above are, and is not converted"
                warnings.warn(f"{self._path}, line {line}: {cause}", stacklevel=6)
        if self._mark is None and len(readings) == 1:
            (self._mark,) = readings
        if self._mark is None and readings["."] != readings[","]:
            self._undecided.append((len(self._values), line, text, readings))
        elif (self._mark or ".") not in readings:
            cause = f"the {column} {text!r} does not use the file's decimal mark {self._mark!r}"
            raise CsvError(self._path, line, cause)
        return self._values.append(readings[self._mark or "."])

    def finish(self, delimiter: str, labels: list[list[str]]) -> Floats:
        """A label such as "3,5" may be a number or a pair, so it only raises a doubt."""
        if self._mark is None and self._comma_elsewhere:
            self._mark = ","
        self.notice([*labels] if self._undecided else [])
        if (
            self._mark is None
            and (delimiter == ";" or self._comma_elsewhere)
            and self._undecided
            and "." in self._undecided[0][2]
        ):
            _, line, text, readings = self._undecided[0]
            warnings.warn(
                f"{self._path}, line {line}: {text!r} is read as {readings['.']:g}. If its point "
                'groups thousands, pass decimal=","',
                stacklevel=5,
            )
        for index, line, text, readings in self._undecided:
            if self._mark is None and "," in text:
                both = f"{readings[',']:g} or {readings['.']:g}"
                raise CsvError(self._path, line, f"{text!r} may be {both}; state the decimal mark")
            self._values[index] = readings[self._mark or "."]
        return np.frombuffer(self._values)


def check_typed(source: str, column: str, values: Floats, lines: Integers) -> Floats:
    """Numbers that were never text follow the same rule for infinities."""
    if (wrong := np.isinf(values) & (values != _WORST.get(column))).any():
        cause = f"the {column.removeprefix(METRIC)} {values[wrong][0]} is not a finite number"
        raise CsvError(source, lines[wrong.argmax()], cause)
    return values


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that makes the text a number."""
    text, is_money = _CURRENCY.subn("", text.translate(_TIDY), count=1)
    text = "0" if is_money and text.strip() == "-" else text.strip()  # an accountant's zero
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1]
    elif text.endswith("-"):  # as SAP and ledgers write it
        text = "-" + text[:-1].rstrip()
    top, _, bottom = (text[:-1] + "/100" if text.endswith("%") else text).partition("/")
    top, divisor = top.strip(), bottom.strip() if "/" in text or bottom else "1"
    if not divisor.isdecimal() or not float(divisor):
        return {}
    readings = {
        mark: float(top.replace(_OTHER[mark], "").replace(" ", "").replace(mark, "."))
        / float(divisor)
        for mark, form in _FORMS.items()
        if form.fullmatch(top)
    }
    return {mark: value for mark, value in readings.items() if math.isfinite(value)}
