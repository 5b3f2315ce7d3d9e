"""Numbers as people type them, and as spreadsheets in different countries write them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

#: What programs write for a reading that is missing.
GAPS = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "?", "\\n", "no data", "missing"})
GAP_CODES = (-999.0, -999.9, -9999.0, -99999.0)

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '’\u00a0\u202f]\d{3})+(?:[.,]\d*)?")
# By the mark between the thousands.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}
_CURRENCY = (
    r"[A-Z]{0,2}\$|[€£¥₹₩]|USD|EUR|GBP|CHF|JPY|CNY|INR|AUD|CAD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|KRW|kr\.?|zł|Kč"
)
_MONEY = re.compile(rf"(?:({_CURRENCY})\s*)?(.*?)(?:\s*({_CURRENCY}))?", re.IGNORECASE | re.DOTALL)


def split_currency(text: str) -> tuple[str, str]:
    """The figure in a price, and its currency sign or code, if it has one."""
    match = _MONEY.fullmatch(text[:100])
    assert match is not None
    before, figure, after = match.groups()
    currency = before or after
    if not currency:
        return text, ""
    return figure, currency.upper()


def _reading(text: str, decimal: str) -> float | None:
    """The value of `text` where `decimal` is the decimal mark, if it has one there."""
    grouping = _OTHER_MARK[decimal]
    if grouping in text:
        if not _GROUPED[grouping].fullmatch(text):
            return None
        text = text.replace(grouping, "")
    text = text.replace(decimal, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def _readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that makes it a number."""
    if text.endswith("%") and text.count("%") == 1:
        per_cents = _readings(text[:-1].rstrip())
        # Moving the point gives the very float that 0.007 is, which 0.7 / 100 is not.
        return {mark: float(Decimal(repr(value)).scaleb(-2)) for mark, value in per_cents.items()}
    text = text.replace("−", "-")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    readings = {}
    for mark in ".,":
        value = _reading(text, mark)
        if value is not None:
            readings[mark] = value
    return readings


def is_number(text: str) -> bool:
    """Whether `text` is a number in some convention."""
    return bool(_readings(text))


class NumberStyle:
    """The decimal mark of one table, learnt from those of its cells that can be read only one way."""

    def __init__(self, cells: Iterable[object], usual_mark: str) -> None:
        self._cells = cells
        self._usual_mark = usual_mark
        self._shown: set[str] | None = None

    def marks_shown(self) -> set[str]:
        """The decimal marks of the cells that can be read only one way. The cells are gone through once, on demand."""
        if self._shown is None:
            self._shown = set()
            for cell in self._cells:
                if isinstance(cell, str) and any(mark in cell for mark in {".", ","} - self._shown):
                    figure, _ = split_currency(cell)
                    readings = _readings(figure)
                    if len(readings) == 1:
                        self._shown.update(readings)
        return self._shown

    def parse(self, text: str, has_few_decimals: bool = False) -> float:
        """The finite value of a cell, where 5% is 0.05. Raises ValueError with the cause and the mend.

        A price or a count `has_few_decimals`, so that 6,000 is six thousand unless the table says otherwise.
        """
        if _PLAIN.fullmatch(text) and self.marks_shown() == {"."}:  # the usual case, taken quickly
            value = float(text)
            if math.isfinite(value):
                return value
        readings = _readings(text)
        values = set(readings.values())
        if not values or not all(map(math.isfinite, values)):
            raise ValueError(f"'{text[:40]}' is not a number; write digits only, with no unit")
        if len(values) == 1:
            return values.pop()
        shown = self.marks_shown()
        if len(shown) == 1:
            return readings[next(iter(shown))]
        usual_mark_decides = self._usual_mark in text or (has_few_decimals and self._usual_mark == ".")
        if not shown and usual_mark_decides:
            return readings[self._usual_mark]
        raise ValueError(
            f"'{text}' could be {min(values):g} or {max(values):g}; use one decimal mark throughout "
            "and no thousands separator"
        )


def typed_number(text: str, per_cent: float | None = None, is_money: bool = False, is_whole: bool = False) -> float:
    """The value of an option. It may end in % where `per_cent` says what 1 % is worth. Raises ValueError."""
    text = text.strip()
    if is_money:
        text, _ = split_currency(text)
    if text.endswith("%") and per_cent is None:
        raise ValueError(f"'{text[:40]}' is a percentage, which has no meaning here; write the figure itself")
    try:
        return float(text)
    except ValueError:
        if per_cent == 1 and "%" in text:  # the option is itself in per cent
            text = text[:-1].strip()
        return NumberStyle([], ".").parse(text, has_few_decimals=is_money or is_whole)
