"""Find the header of a time series under any titles. A history need have neither times nor a header."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence

from gridsense.errors import InputError
from gridsense.files.cells import Cell, Sheet
from gridsense.files.numbers import GAPS, is_number
from gridsense.files.streams import Header
from gridsense.files.tables import HEADER_SEARCH_ROWS, cell_text
from gridsense.inputs.meter_data.time_columns import FEWEST_SLOTS, is_date, names_a_time
from gridsense.inputs.meter_data.words import meaning_of

_COUNTS_THE_ROWS = re.compile(
    r"(|t|(utc|local|unix)?_?(time|date|date_?time|time_?stamp|time_?step)(_(utc|local|s|h|min))?|year|month|day|"
    r"hour|minute|second|step|index|sample|period|epoch|unnamed:_0|zeit|datum)(_*[(\[].*)?"
)

Rows = Sequence[Sequence[Cell]]


def find_header(sheet: Sheet, may_lack_one: bool) -> Header:
    rows = [cells for _, cells in sheet.rows[: HEADER_SEARCH_ROWS + 1]]
    position = _position(rows, _is_dated_header)
    if position is None and may_lack_one:
        return _header_by_its_shape(sheet)
    if position is None:
        position = _position(rows, _is_undated_header)
    if position is None:
        raise InputError(
            f"{sheet.place} has no header above its readings. Name the first column time, and the others by bus."
        )
    header = list(map(cell_text, rows[position]))
    header = _with_the_row_above(header, rows[position - 1] if position else [])
    return Header(_with_the_unit_above(header, rows[:position]), position + 1)


def counts_the_rows(heading: Cell) -> bool:
    """Whether a heading names a time or a running number, which no site would be called."""
    return bool(_COUNTS_THE_ROWS.fullmatch(re.sub(r"[\s/-]+", "_", cell_text(heading).lower().lstrip("# "))))


def _position(rows: Rows, is_header: Callable[[Sequence[Cell], Sequence[Cell]], bool]) -> int | None:
    """The first row that passes the test, given that row and the next."""
    found = [position for position, pair in enumerate(itertools.pairwise(rows)) if is_header(*pair)]
    for position in found:
        later = rows[position + 2] if position + 2 in found else rows[position]
        heads_one_row_of_facts = later != rows[position] and not any(map(_is_numeric, later))
        if not heads_one_row_of_facts:
            return position
    return None


def _with_the_row_above(header: list[str], above: Sequence[Cell]) -> list[str]:
    """A header whose cells repeat, such as a row of units, joined to the names above it."""
    if len(above) != len(header) or len(set(header)) == len(header):
        return header
    units = ["" if text.lower() in GAPS else text for text in header]
    return [f"{cell_text(name)} {text}".strip() for name, text in zip(above, units, strict=True)]


def _with_the_unit_above(header: list[str], titles: Rows) -> list[str]:
    """A unit that stands alone among the titles is that of headings such as VALUE, which name none."""
    cells = {cell_text(cell).strip("()[] ") for row in titles for cell in row}
    units = [text for text in cells if re.fullmatch(r"(?i)[km]?wh?", text)]
    meanings = list(map(meaning_of, header))
    if len(units) != 1 or any(own.unit for own in meanings):
        return header
    return [f"{name} {units[0]}" if own.is_only_a_value else name for name, own in zip(header, meanings, strict=True)]


def _is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or is_number(cell)


def _is_dated_header(row: Sequence[Cell], below: Sequence[Cell]) -> bool:
    """Whether the row names a time above readings, or stands above a date, or is itself a row of dates."""
    dates = sum(map(is_date, row))
    if dates or len(row) < 2:
        return dates >= FEWEST_SLOTS
    has_numbers = any(map(_is_numeric, below))
    if any(map(names_a_time, row)):
        return has_numbers or (any(map(is_date, below)) and len(below) != 2)
    is_above_a_date = any(is_date(cell) and not _is_numeric(above) for above, cell in zip(row, below, strict=False))
    return has_numbers and is_above_a_date and len(row) >= len(below)


def _is_undated_header(row: Sequence[Cell], below: Sequence[Cell]) -> bool:
    """Whether the row is as wide as the next, and that is mostly numbers."""
    return len(row) >= len(below) and 2 * sum(map(_is_numeric, below)) >= len(below) and not any(map(is_date, row))


def _header_by_its_shape(sheet: Sheet) -> Header:
    """The first row that is no title or remark, unless that holds readings already."""
    rows = {at: cells for at, (_, cells) in enumerate(sheet.rows) if not cell_text(cells[0]).startswith("# ")}
    if len(rows) < 2:
        raise InputError(f"{sheet.place} has too few rows of readings. Give a longer history.")
    width, _ = Counter(map(len, reversed(rows.values()))).most_common(1)[0]
    pairs = itertools.pairwise(rows)
    position = next((at for at, below in pairs if not _is_title(rows[at], rows[below], width)), max(rows))
    top = rows[position]
    if len(top) == width - 1 and not any(map(_is_numeric, top)) and not counts_the_rows(top[0]):
        top = ["", *top]  # R writes no name above its row labels
    below = [cells for at, cells in rows.items() if position < at < position + HEADER_SEARCH_ROWS]
    if _is_header(top, below, sheet.place):
        return Header(list(map(cell_text, top)), position + 1)
    return Header(None, position)


def _is_title(cells: Sequence[Cell], below: Sequence[Cell], width: int) -> bool:
    """Whether a row at the top is a title: it is short, and is not several cells above numbers."""
    if len(cells) >= width:
        return False
    return len(cells) == 1 or not _is_numeric(below[-1])


def _is_header(cells: Sequence[Cell], below: Rows, place: str) -> bool:
    """Whether the first row is a header. Sites may be named by numbers, so it is judged beside the rows under it."""
    has_empty_corner = cells[0] == ""
    if not has_empty_corner and counts_the_rows(cells[0]):
        return True
    above_numbers = []
    for column, cell in enumerate(cells):
        is_gap = cell_text(cell).lower() in GAPS
        if not is_gap and any(len(row) > column and _is_numeric(row[column]) for row in below):
            above_numbers.append(cell)
    if not above_numbers or not all(map(_is_numeric, above_numbers)):
        return True
    texts = [cell_text(cell) for cell in above_numbers]
    if has_empty_corner:
        texts = [text.removesuffix(".0") for text in texts]
    if not all(map(str.isdecimal, texts)) or len(set(texts)) < len(texts):
        return False
    if not has_empty_corner and all(map(_has_only_whole_numbers, below)):
        raise InputError(
            f"{place}: the first row could be the sites' numbers or their first readings. "
            "Add a first column named time."
        )
    return True


def _has_only_whole_numbers(row: Sequence[Cell]) -> bool:
    return all(cell_text(cell).lstrip("-").isdecimal() for cell in row if _is_numeric(cell))
