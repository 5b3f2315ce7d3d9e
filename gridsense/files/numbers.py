"""Numbers as spreadsheets in different countries write them."""

import math
import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '’\u00a0\u202f]\d{3})+(?:[.,]\d*)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?") for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}


def _reading(text: str, decimal: str) -> float | None:
    """The value of `text` where `decimal` is the decimal mark, if it has one there."""
    grouping = _OTHER[decimal]
    if grouping in text:
        if not _GROUPED[grouping].fullmatch(text):
            return None
        text = text.replace(grouping, "")
    text = text.replace(decimal, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def _readings(text: str) -> dict[str, float]:
    text = text.replace("−", "-")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    return {mark: value for mark in ".," if (value := _reading(text, mark)) is not None}


def is_number(text: str) -> bool:
    """Whether `text` is a number in some convention."""
    return bool(_readings(text))


class NumberStyle:
    """The decimal mark of one table, learnt from those of its cells that can be read only one way."""

    def __init__(self, cells: Iterable[object], usual_mark: str) -> None:
        self._cells = cells
        self._usual_mark = usual_mark
        self._shown: set[str] | None = None

    def _marks_shown(self) -> set[str]:
        if self._shown is None:
            self._shown = set()
            for cell in self._cells:
                if isinstance(cell, str) and any(mark in cell for mark in {".", ","} - self._shown):
                    readings = _readings(cell)
                    if len(readings) == 1:
                        self._shown.update(readings)
        return self._shown

    def parse(self, text: str) -> float:
        """The finite value of a cell. Raises ValueError with the cause and the mend."""
        if _PLAIN.fullmatch(text) and self._marks_shown() == {"."} and math.isfinite(value := float(text)):
            return value
        readings = _readings(text)
        values = set(readings.values())
        if text.endswith("%"):
            raise ValueError(f"'{text[:40]}' is a percentage; write the figure itself, such as 0.3 for a share of 30 %")
        if not values or not all(map(math.isfinite, values)):
            raise ValueError(f"'{text[:40]}' is not a number; write digits only, with no unit")
        if len(values) == 1:
            return values.pop()
        shown = self._marks_shown()
        if len(shown) == 1:
            return readings[next(iter(shown))]
        if not shown and self._usual_mark in text:
            return readings[self._usual_mark]
        raise ValueError(
            f"'{text}' could be {min(values):g} or {max(values):g}; use one decimal mark throughout "
            "and no thousands separator"
        )
