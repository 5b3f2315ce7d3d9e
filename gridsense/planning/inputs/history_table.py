"""The table of a history, which has a row for each time and a column for each site.

It needs neither times nor a header, so both are guessed.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from gridsense.arrays import Floats
from gridsense.errors import InputError, raise_problems
from gridsense.files.cells import Cell, Sheet
from gridsense.files.numbers import GAPS, is_number
from gridsense.files.streams import numbers_of
from gridsense.files.tables import cell_text, column_name, is_total, number_style

LEAST_READINGS = 3

_TIME_NAME = re.compile(
    r"(|t|(utc|local|unix)?_?(time|date|date_?time|time_?stamp|time_?step)(_(utc|local|s|h|min))?|year|month|day|"
    r"hour|minute|second|step|index|sample|period|epoch|unnamed:_0|zeit|datum)(_*[(\[].*)?"
)
_DATE_OR_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d")
_SITE_COLUMNS = ("bus", "site", "node", "meter", "sensor", "station", "id", "name")
_STATISTICS = ("mean", "average", "avg", "median", "min", "minimum", "max", "maximum", "std", "stdev", "count")

NumberedRows = list[tuple[int, list[Cell]]]
RowProblem = tuple[int, str]  # the row's number in the file, and the whole message


@dataclass(frozen=True)
class HistoryTable:
    """The values of each column of readings, by its number, with NaN for a gap."""

    header: Sequence[str]
    values: Mapping[int, Floats]
    has_header: bool
    why_unused: Mapping[int, str]  # by column, where the user should be told
    stamps: Sequence[str]  # for each row, what its columns of dates and times hold; or none


def is_gap(cell: Cell) -> bool:
    """Whether the cell is empty, or says that a value is missing."""
    return isinstance(cell, str) and cell.lower() in GAPS


def _is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or is_number(cell)


def history_table(sheet: Sheet, surely_has_header: bool) -> HistoryTable:
    """The table of a sheet that has a row for each time and a column for each site."""
    top, rows = _header_and_rows(sheet, surely_has_header)
    if top is None:
        width = max(len(cells) for _, cells in rows)
        header = [f"column {number}" for number in range(1, width + 1)]
    else:
        _check_shape(top, rows, sheet.place)
        header = [cell_text(cell) for cell in top]
    value_columns, why_unused = _columns_of_values(header, rows, has_header=top is not None)
    frame = pd.DataFrame([cells[: len(header)] for _, cells in rows], [number for number, _ in rows], dtype=object)
    frame = frame.reindex(columns=range(len(header))).infer_objects()  # columns of floats need no parsing
    style = number_style(sheet)
    problems = _row_problems(rows, len(header))
    values = {}
    for column in value_columns:
        values[column], faults = numbers_of(frame[column], style)
        name = header[column] if header[column] and not is_number(header[column]) else f"column '{header[column]}'"
        problems += [(row, f"row {row}, {name}: {fault}, or leave it empty.") for row, fault in faults.items()]
    raise_problems(sheet.place, [problem for _, problem in sorted(problems)])
    return HistoryTable(header, values, top is not None, why_unused, _stamps(header, rows, value_columns))


def _stamps(header: Sequence[str], rows: NumberedRows, value_columns: Sequence[int]) -> list[str]:
    """The text of a date and of a time in each row, or else of a first column that holds no readings."""
    _, first = rows[0]
    others = [column for column in range(min(len(header), len(first))) if column not in value_columns]
    columns = [column for column in others if _DATE_OR_TIME.search(cell_text(first[column]))]
    has_a_clock = [column for column in columns if ":" in cell_text(first[column])]
    if len(columns) != 2 or len(has_a_clock) != 1 or len(cell_text(first[has_a_clock[0]])) > len("12:00:00 AM"):
        columns = (has_a_clock or columns or others)[:1]
    else:
        columns.sort(key=has_a_clock.__contains__)
    if not columns:
        return []
    return [" ".join(cell_text(cells[column]) for column in columns if column < len(cells)) for _, cells in rows]


def _is_time_name(cell: Cell) -> bool:
    name = re.sub(r"[\s/-]+", "_", cell_text(cell).lower().lstrip("# "))
    return bool(_TIME_NAME.fullmatch(name))


def _header_and_rows(sheet: Sheet, surely_has_header: bool) -> tuple[list[Cell] | None, NumberedRows]:
    """The header, if there is one, and the rows of readings. Titles, remarks and repeated headers are dropped."""
    rows = [row for row in sheet.rows if not cell_text(row[1][0]).startswith("# ")]
    width = 0
    if rows:
        widths = Counter(len(cells) for _, cells in reversed(rows))
        width, _ = widths.most_common(1)[0]
    while len(rows) > 1 and _is_title(rows[0][1], rows[1][1], width):
        rows = rows[1:]
    if len(rows) < LEAST_READINGS:
        raise InputError(f"{sheet.place} has fewer than {LEAST_READINGS} rows of readings. Give a longer history.")
    _, top = rows[0]
    header = top
    if len(top) == width - 1 and not any(map(_is_numeric, top)) and not _is_time_name(top[0]):
        header = ["", *top]  # R writes no name above its row labels
    below = [cells for _, cells in rows[1:50]]
    if surely_has_header or _is_header(header, below, sheet.place):
        return header, [row for row in rows if row[1] != top]
    return None, rows


def _is_title(cells: Sequence[Cell], below: Sequence[Cell], width: int) -> bool:
    """Whether a row at the top is a title: it is short, and is not several cells above numbers."""
    if len(cells) >= width:
        return False
    return len(cells) == 1 or not _is_numeric(below[-1])


def _is_header(cells: Sequence[Cell], below: Sequence[Sequence[Cell]], place: str) -> bool:
    """Whether the first row is a header. Sites may be named by numbers, so it is judged beside the rows under it."""
    has_empty_corner = cells[0] == ""
    if not has_empty_corner and _is_time_name(cells[0]):
        return True
    above_numbers = []
    for column, cell in enumerate(cells):
        if not is_gap(cell) and any(len(row) > column and _is_numeric(row[column]) for row in below):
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


def _check_shape(header: Sequence[Cell], rows: NumberedRows, place: str) -> None:
    """Refuse a table that is turned on its side, or is in the long form."""
    mend = "Give a row for each time and a column for each site."
    times = [cell for cell in header if _DATE_OR_TIME.match(cell_text(cell))]
    if len(times) > len(header) / 2:
        raise InputError(f"{place} has times in its header. {mend}")
    names = [name for name in map(column_name, header[:3]) if name in _SITE_COLUMNS]
    if names and len({cells[0] for _, cells in rows}) <= len(rows) / 2:
        raise InputError(f"{place} has a column '{names[0]}', so it seems to have a row for each reading. {mend}")


def _columns_of_values(header: Sequence[str], rows: NumberedRows, has_header: bool) -> tuple[list[int], dict[int, str]]:
    """The columns that hold readings, and why others do not, where that may surprise the user."""
    value_columns = []
    why_unused = {}
    for column, name in enumerate(header):
        filled = [cells[column] for _, cells in rows if len(cells) > column and not is_gap(cells[column])]
        has_numbers = any(map(_is_numeric, filled))
        is_first = column == 0
        is_time = has_header and _is_time_name(name)
        if not is_first and name.lower() in ("", "t"):
            is_time = False
        if is_time:
            if has_numbers and not is_first:
                why_unused[column] = "is named like a time"
        elif has_numbers:
            value_columns.append(column)
        elif filled:
            if not is_first:
                why_unused[column] = "holds no numbers"
        elif has_header and name:
            value_columns.append(column)  # a site that was never read
    return value_columns, why_unused


def _row_problems(rows: NumberedRows, width: int) -> list[RowProblem]:
    """The rows that are too long, or that sum up the others."""
    problems = []
    for number, cells in rows:
        if len(cells) > width:
            problems.append((number, f"row {number}: there are more cells than the header has names."))
        label = cells[0]
        if is_total(label) or cell_text(label).lower().rstrip(":") in _STATISTICS:
            problem = f"row {number}: '{label}' looks like a summary of the other rows; delete the row."
            problems.append((number, problem))
    return problems
