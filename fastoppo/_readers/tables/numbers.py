"""Numbers as spreadsheets write them: decimal commas, digit groups, currencies, percentages and
fractions. Only the distinct cells of a column that pandas has left as text come here."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

_OTHER = {".": ",", ",": "."}
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "'": " ", "’": " ", "∞": "inf"})
_CURRENCY = re.compile(
    r"\s*((US|HK|NZ|R|A|C|S)?[$¢£¥₠-₿円元]|(?<![^\W\d])(USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY|SEK|NOK"
    r"|DKK|PLN|CZK|BRL|MXN|ZAR|kr\.?|Rs\.?|zł|Kč)(?![^\W\d]))\s*"
)
# A number for each choice of decimal mark. The other mark, or a space, may group the digits.
_FORMS = {
    mark: re.compile(
        rf"[+-]?((([1-9]\d{{0,2}}([{other} ]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?|(?i:inf(inity)?))"
    )
    for mark, other in _OTHER.items()
}


def find_mark(cells: Iterable[str]) -> str | None:
    """A file has one decimal mark. The first number with only one reading shows it."""
    found = (readings(cell) for cell in cells if "." in cell or "," in cell)
    return next((next(iter(x)) for x in found if len(x) == 1), None)


def currency(cell: str) -> str | None:
    return found[1] if (found := _CURRENCY.search(cell)) else None


def value(cell: str, mark: str) -> float:
    """NaN if it is no number."""
    if _OTHER[mark] not in cell and "_" not in cell:
        with suppress(ValueError):
            return float(cell.replace(mark, "."))
    return readings(cell).get(mark, math.nan)


def readings(cell: str) -> dict[str, float]:
    """The value under each decimal mark that makes the text a number."""
    text = unicodedata.normalize("NFKC", cell).translate(_TIDY)
    text, is_money = _CURRENCY.subn("", text, count=1)
    text = text.strip()
    if is_money and text == "-":  # an accountant's zero
        text = "0"
    elif text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1]
    elif text.endswith("-"):  # as ledgers write it
        text = "-" + text[:-1].rstrip()
    top, slash, bottom = re.sub("%$", "/100", text).partition("/")
    top, divisor = top.strip(), bottom.strip() if slash else "1"
    if not divisor.isdecimal() or not float(divisor):
        return {}
    marks = [mark for mark, form in _FORMS.items() if form.fullmatch(top)]
    digits = {x: top.replace(_OTHER[x], "").replace(" ", "").replace(x, ".") for x in marks}
    return {mark: float(digits[mark]) / float(divisor) for mark in marks}
