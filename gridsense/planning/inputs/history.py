"""Read a table of time by site."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, listing, raise_problems
from gridsense.files.cells import Cell, Sheet, read_one_sheet
from gridsense.files.numbers import GAP_CODES, GAPS, is_number
from gridsense.files.tables import cell_text, column_name, is_total, number_style
from gridsense.planning.inputs.covariance_files import (
    MAX_SITES,
    PREVIEW_ROWS,
    SiteCovariance,
    check_site_count,
    checked_covariance,
    code_page_notes,
    is_array,
    real_matrix,
    site_names,
)
from gridsense.planning.inputs.history_estimator import estimate_covariance
from gridsense.planning.meters import Site
from gridsense.question.values import is_path

LEAST_READINGS = 3

_STATISTICS = frozenset(
    {"mean", "average", "avg", "median", "min", "minimum", "max", "maximum", "std", "stdev", "count"}
)
_SITE_COLUMNS = frozenset({"bus", "site", "node", "meter", "sensor", "station", "id", "name"})
_DATE_OR_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d")
_TIME_NAME = re.compile(
    r"(|t|(utc|local|unix)?_?(time|date|date_?time|time_?stamp|time_?step)(_(utc|local|s|h|min))?|year|month|day|"
    r"hour|minute|second|step|index|sample|period|epoch|unnamed:_0|zeit|datum)(_*[(\[].*)?"
)

NumberedRows = list[tuple[int, list[Cell]]]


def read_history(source: Any) -> SiteCovariance:
    """From an array, a data frame, an npy file or a table, with a row for each time and a column for each site."""
    notes: list[str] = []
    sites: list[Site]
    if is_array(source):
        name = str(source) if is_path(source) else "the history"
        values = real_matrix(source, name)
        sites = list(range(values.shape[1]))
    else:
        _check_width(read_one_sheet(source, PREVIEW_ROWS), hasattr(source, "columns"))
        sheet = read_one_sheet(source)
        name = sheet.place
        (sites, values) = _from_sheet(sheet, notes, hasattr(source, "columns"))
        notes += code_page_notes(sheet, sites)
    _check_values(values, sites, name, notes)
    kept = np.isfinite(values).sum(axis=0) >= LEAST_READINGS
    if not kept.any():
        raise InputError(f"{name} has no site with {LEAST_READINGS} or more readings. Give a longer history.")
    if not kept.all():
        short = listing(site for site, keep in zip(sites, kept, strict=True) if not keep)
        notes.append(f"Left out, with fewer than {LEAST_READINGS} readings: {short}.")
    sites = [site for site, keep in zip(sites, kept, strict=True) if keep]
    return covariance_of(values[:, kept], sites, name, notes)


def covariance_of(values: Floats, sites: list[Site], name: str, notes: list[str]) -> SiteCovariance:
    matrix, method = estimate_covariance(values, sites, notes)
    return SiteCovariance(name, sites, checked_covariance(matrix, sites, name, notes), method, notes, values)


def _check_width(preview: Sheet, surely_has_header: bool) -> None:
    """Refuse too many sites by the first rows."""
    if max(len(cells) for _, cells in preview.rows) > MAX_SITES:
        _from_sheet(preview, [], surely_has_header)


def _check_values(values: Floats, sites: Sequence[Site], place: str, notes: list[str]) -> None:
    """One wild value would outweigh all the rest of a covariance."""
    problems = []
    for site, column in zip(sites, values.T, strict=True):
        column = column[~np.isnan(column)]
        if not column.size:
            continue
        coded = np.isin(column, GAP_CODES)
        (low, high) = np.quantile(column, [0.1, 0.9], method="nearest")
        if (np.abs(column) > 1e40).any():
            problems.append(f"{site} has a value that is infinite or absurd; empty that cell.")
        elif coded.any() and not (column[~coded] < column[coded].max() / 4).any():
            problems.append(f"{site} holds {column[coded][0]:g}, which looks like a code for a gap; empty those cells.")
        elif high > low:
            wildest = column[np.abs(column - (low + high) / 2).argmax()]
            spans = abs(wildest - (low + high) / 2) / (high - low)
            text = f"{site} holds {wildest:g}, where most of its readings lie from {low:g} to {high:g}"
            if spans > 1000:
                problems.append(f"{text}; if that is a code for a gap, or no reading, empty the cell.")
            elif spans > 20:
                notes.append(f"{place}: {text}. If that is no true reading, empty the cell.")
    raise_problems(place, problems)


def _is_gap(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in GAPS


def _is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or is_number(cell)


def _is_time_name(cell: Cell) -> bool:
    return bool(_TIME_NAME.fullmatch(re.sub(r"[\s/-]+", "_", cell_text(cell).lower().lstrip("# "))))


def _is_header(cells: Sequence[Cell], below: Sequence[Sequence[Cell]], place: str) -> bool:
    """Sites may be named by numbers, so a row of numbers is judged beside the rows under it."""
    if _is_time_name(cells[0]) and cells[0] != "":
        return True
    numeric_below = [any(len(row) > at and _is_numeric(row[at]) for row in below) for at in range(len(cells))]
    tops = [cell for cell, numeric in zip(cells, numeric_below, strict=True) if numeric and not _is_gap(cell)]
    if not tops or not all(map(_is_numeric, tops)):
        return True
    texts = [cell_text(cell).removesuffix(".0" * (cells[0] == "")) for cell in tops]
    if not all(map(str.isdecimal, texts)) or len(set(texts)) < len(texts):
        return False
    if cells[0] != "" and all(
        cell_text(cell).lstrip("-").isdecimal() for row in below for cell in row if _is_numeric(cell)
    ):
        raise InputError(
            f"{place}: the first row could be the sites' numbers or their first readings. "
            "Add a first column named time."
        )
    return True


def _header_and_rows(sheet: Sheet, surely_has_header: bool) -> tuple[list[Cell] | None, NumberedRows]:
    rows = [row for row in sheet.rows if not cell_text(row[1][0]).startswith("# ")]
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0] if rows else 0
    while len(rows) > 1 and len(top := rows[0][1]) < width:
        is_above_numbers = _is_numeric(rows[1][1][-1])
        if is_above_numbers and len(top) > 1:
            break
        rows = rows[1:]
    if len(rows) < LEAST_READINGS:
        raise InputError(f"{sheet.place} has fewer than {LEAST_READINGS} rows of readings. Give a longer history.")
    top = rows[0][1]
    below = [cells for _, cells in rows[1:50]]
    # R writes no name above its row labels.
    header = (
        ["", *top] if len(top) == width - 1 and not any(map(_is_numeric, top)) and not _is_time_name(top[0]) else top
    )
    if not (surely_has_header or _is_header(header, below, sheet.place)):
        return None, rows
    return header, [row for row in rows if row[1] != top]


def _check_shape(header: Sequence[Cell], rows: NumberedRows, place: str) -> None:
    mend = "Give a row for each time and a column for each site."
    if sum(bool(_DATE_OR_TIME.match(cell_text(cell))) for cell in header) > len(header) / 2:
        raise InputError(f"{place} has times in its header. {mend}")
    names = [name for name in map(column_name, header[:3]) if name in _SITE_COLUMNS]
    if names and len({cells[0] for _, cells in rows}) <= len(rows) / 2:
        raise InputError(f"{place} has a column '{names[0]}', so it seems to have a row for each reading. {mend}")


def _from_sheet(sheet: Sheet, notes: list[str], surely_has_header: bool) -> tuple[list[Site], Floats]:
    (header, rows) = _header_and_rows(sheet, surely_has_header)
    place = sheet.place
    width = len(header) if header else max(len(cells) for _, cells in rows)
    _check_shape(header or [], rows, place)
    style = number_style(sheet)
    problems = [
        (number, ": there are more cells than the header has names.") for number, row in rows if len(row) > width
    ]
    problems += [
        (number, f": '{row[0]}' looks like a summary of the other rows; delete the row.")
        for number, row in rows
        if is_total(row[0]) or cell_text(row[0]).lower().rstrip(":") in _STATISTICS
    ]
    columns: dict[int, Floats] = {}
    for at in range(width):
        name = cell_text(header[at]) if header else f"column {at + 1}"
        cells = [(row, cells[at]) for row, (_, cells) in enumerate(rows) if len(cells) > at and not _is_gap(cells[at])]
        has_numbers = any(_is_numeric(cell) for _, cell in cells)
        is_time = bool(header) and _is_time_name(name) and not (at and name.lower() in ("", "t"))
        if is_time or (not has_numbers and (cells or not name or not header)):
            if at and cells and is_time == has_numbers:
                why = "is named like a time" if is_time else "holds no numbers"
                notes.append(f"{place}: the column '{name}' {why} and is not used.")
            continue
        column = np.full(len(rows), np.nan)
        for row, cell in cells:
            try:
                column[row] = cell if isinstance(cell, float) else style.parse(cell)
            except ValueError as error:
                problems.append((rows[row][0], f", {name}: {error}, or leave it empty."))
        if _counts_up(column):
            notes.append(
                f"{place}: the column '{name}' counts up evenly, so it is taken for a time and not for a site."
            )
        else:
            columns[at] = column
    raise_problems(place, [f"row {number}{problem}" for number, problem in sorted(problems)])
    check_site_count(len(columns), place)
    if not columns:
        raise InputError(f"{place} has no column of readings. Give a column for each site and a row for each time.")
    if header is None:
        notes.append(f"{place} has no header, so its sites are numbered from 0.")
    sites: list[Site] = site_names([header[at] for at in columns], place) if header else list(range(len(columns)))
    return sites, np.column_stack(list(columns.values()))


def _counts_up(column: Floats) -> bool:
    """Like a clock or a calendar, which may stand still for some rows and start again."""
    steps = np.diff(column)
    moves = steps[steps != 0]
    if len(steps) < 5 or not len(moves) or not (usual := np.median(moves)) > 0:
        return False
    is_even = np.abs(moves / usual - 1) < 1e-3
    return bool(is_even.mean() > 0.74 and len(moves) >= 5 and ((moves > 0) | (moves < -2.5 * usual)).all())
