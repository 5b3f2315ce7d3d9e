"""Read a table of time by site."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, listing, raise_problems
from gridsense.files.cells import Cell, Sheet, read_one_sheet
from gridsense.files.numbers import is_number
from gridsense.files.tables import cell_text, is_total, number_style
from gridsense.planning.inputs.covariance_files import (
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
from gridsense.planning.options import is_path

LEAST_READINGS = 3

_GAPS = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"})
_STATISTICS = frozenset(
    {"mean", "average", "avg", "median", "min", "minimum", "max", "maximum", "std", "stdev", "count"}
)
_GAP_CODES = (-999.0, -999.9, -9999.0, -99999.0)
_TIME_NAME = re.compile(
    r"(|t|(utc|local|unix)?_?(time|date|date_?time|time_?stamp|time_?step)(_(utc|local|s|h|min))?|year|month|day|"
    r"hour|minute|second|step|index|sample|period|epoch|unnamed:_0|zeit|datum)(_*[(\[].*)?"
)


def read_history(source: Any) -> SiteCovariance:
    """From an array, a data frame, an npy file or a table, with a row for each time and a column for each site."""
    notes: list[str] = []
    sites: list[Site]
    if is_array(source):
        name = str(source) if is_path(source) else "the history"
        values = real_matrix(source, name)
        sites = list(range(values.shape[1]))
    else:
        sheet = read_one_sheet(source)
        name, (sites, values) = sheet.place, _from_sheet(sheet, notes, hasattr(source, "columns"))
        notes += code_page_notes(sheet, sites)
    _check_values(values, sites, name)
    kept = np.isfinite(values).sum(axis=0) >= LEAST_READINGS
    if not kept.any():
        raise InputError(f"{name} has no site with {LEAST_READINGS} or more readings. Give a longer history.")
    if not kept.all():
        short = listing(site for site, keep in zip(sites, kept, strict=True) if not keep)
        notes.append(f"Left out, with fewer than {LEAST_READINGS} readings: {short}.")
    sites = [site for site, keep in zip(sites, kept, strict=True) if keep]
    matrix, method = estimate_covariance(values[:, kept], sites, notes)
    return SiteCovariance(name, sites, checked_covariance(matrix, sites, name, notes), method, notes)


def _check_values(values: Floats, sites: Sequence[Site], place: str) -> None:
    problems = []
    for site, column in zip(sites, values.T, strict=True):
        coded = np.isin(column, _GAP_CODES)
        if (np.abs(column) > 1e40).any():
            problems.append(f"{site} has a value that is infinite or absurd; empty that cell.")
        elif coded.any() and not (column[~coded] < column[coded].max() / 4).any():
            problems.append(f"{site} holds {column[coded][0]:g}, which looks like a code for a gap; empty those cells.")
    raise_problems(place, problems)


def _is_gap(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _GAPS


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
    texts = list(map(cell_text, tops))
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


def _from_sheet(sheet: Sheet, notes: list[str], surely_has_header: bool) -> tuple[list[Site], Floats]:
    rows, place = (
        [row for row in sheet.rows if not cell_text(row[1][0]).startswith("# ") or len(row[1]) > 1],
        sheet.place,
    )
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0] if rows else 0
    while len(rows) > 1 and len(rows[0][1]) < width and not any(map(_is_numeric, rows[0][1][1:])):
        if len(rows[0][1]) > 1 and any(map(_is_numeric, rows[1][1])) and _is_numeric(rows[1][1][-1]):
            break
        rows = rows[1:]
    if len(rows) < LEAST_READINGS:
        raise InputError(f"{place} has fewer than {LEAST_READINGS} rows of readings. Give a longer history.")
    has_header = surely_has_header or _is_header(rows[0][1], [cells for _, cells in rows[1:50]], place)
    header = rows[0][1] if has_header else None
    rows = [row for row in rows if row[1] != header]
    width = len(header) if header else max(len(cells) for _, cells in rows)
    check_site_count(width - 1, place)

    style, problems = number_style(sheet), []
    problems += [
        f"row {number}: there are more cells than the header has names." for number, cells in rows if len(cells) > width
    ]
    problems += [
        f"row {number}: '{cells[0]}' looks like a summary of the other rows; delete the row."
        for number, cells in rows
        if is_total(cells[0]) or cell_text(cells[0]).lower().rstrip(":") in _STATISTICS
    ]
    columns: dict[int, Floats] = {}
    for at in range(width):
        if header and _is_time_name(header[at]) and (header[at] != "" or at == 0):
            continue
        cells = [(row, cells[at]) for row, (_, cells) in enumerate(rows) if len(cells) > at and not _is_gap(cells[at])]
        name = cell_text(header[at]) if header else f"column {at + 1}"
        if not any(_is_numeric(cell) for _, cell in cells) and (cells or not name or not header):
            if at and cells:
                notes.append(f"{place}: the column '{name}' holds no numbers and is not used.")
            continue
        column = columns[at] = np.full(len(rows), np.nan)
        for row, cell in cells:
            try:
                column[row] = cell if isinstance(cell, float) else style.parse(cell)
            except ValueError as error:
                problems.append(f"row {rows[row][0]}, {name}: {error}, or leave it empty.")
    raise_problems(place, sorted(problems, key=lambda problem: int(re.findall(r"\d+", problem)[0])))
    if 0 in columns and len(columns) > 1 and _counts_up(columns[0]):
        notes.append(f"{place}: the first column counts up evenly, so it is taken for the time and not for a site.")
        del columns[0]
    if not columns:
        raise InputError(f"{place} has no column of readings. Give a column for each site and a row for each time.")
    if header is None:
        notes.append(f"{place} has no header, so its sites are numbered from 0.")
    sites: list[Site] = site_names([header[at] for at in columns], place) if header else list(range(len(columns)))
    return sites, np.column_stack(list(columns.values()))


def _counts_up(column: Floats) -> bool:
    steps = np.diff(column)
    return len(steps) >= 5 and bool((steps > 0).all() and np.mean(np.abs(steps / np.median(steps) - 1) < 1e-3) > 0.8)
