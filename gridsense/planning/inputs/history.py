"""The covariance of the sites in a history, which has a row for each time and a column for each site."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, listing, raise_problems
from gridsense.files.cells import Sheet, read_one_sheet
from gridsense.files.numbers import GAP_CODES
from gridsense.planning.inputs.covariance_checks import checked_covariance
from gridsense.planning.inputs.covariance_files import (
    MAX_SITES,
    PREVIEW_ROWS,
    SiteCovariance,
    check_site_count,
    code_page_notes,
    is_array,
    real_matrix,
    site_names,
)
from gridsense.planning.inputs.history_estimator import estimate_covariance
from gridsense.planning.inputs.history_table import LEAST_READINGS, history_table
from gridsense.planning.meters import Site
from gridsense.question.values import is_path

__all__ = ["LEAST_READINGS", "covariance_of", "read_history"]

# How far a value may lie from the middle of its column, in multiples of the range that holds most of the column.
_SPANS_TO_REFUSE = 1000
_SPANS_TO_DOUBT = 20


def read_history(source: Any) -> SiteCovariance:
    """The covariance of a history in an array, a data frame, an npy file or a table."""
    notes: list[str] = []
    sites: list[Site]
    stamps: Sequence[str] = ()
    if is_array(source):
        name = str(source) if is_path(source) else "the history"
        values = real_matrix(source, name)
        sites = list(range(values.shape[1]))
    else:
        is_frame = hasattr(source, "columns")
        _check_width(read_one_sheet(source, PREVIEW_ROWS), surely_has_header=is_frame)
        sheet = read_one_sheet(source)
        name = sheet.place
        sites, values, stamps = _from_sheet(sheet, notes, surely_has_header=is_frame)
        notes += code_page_notes(sheet, sites)
        if is_frame and not stamps:
            stamps = _stamps_of_the_index(source, len(values))
    _check_values(values, sites, name, notes)
    kept = np.isfinite(values).sum(axis=0) >= LEAST_READINGS
    if not kept.any():
        raise InputError(f"{name} has no site with {LEAST_READINGS} or more readings. Give a longer history.")
    if not kept.all():
        short = listing(site for site, keep in zip(sites, kept, strict=True) if not keep)
        notes.append(f"Left out, with fewer than {LEAST_READINGS} readings: {short}.")
    sites = [site for site, keep in zip(sites, kept, strict=True) if keep]
    return replace(covariance_of(values[:, kept], sites, name, notes), stamps=stamps)


def _stamps_of_the_index(frame: Any, count: int) -> list[str]:
    """The labels of a frame's rows that hold anything, if they may be times and there are so many."""
    labels = frame.index[frame.notna().any(axis=1)]
    if len(labels) != count or labels.dtype.kind in "iuf":
        return []
    return [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]


def covariance_of(values: Floats, sites: list[Site], name: str, notes: list[str]) -> SiteCovariance:
    """The checked covariance of the columns of `values`, in which NaN is a gap. It adds to `notes`."""
    matrix, method = estimate_covariance(values, sites, notes)
    matrix = checked_covariance(matrix, sites, name, notes)
    return SiteCovariance(name, sites, matrix, method, notes, values)


def _check_width(preview: Sheet, surely_has_header: bool) -> None:
    """Refuse too many sites by the first rows, before the whole file is read."""
    if max(len(cells) for _, cells in preview.rows) > MAX_SITES:
        _from_sheet(preview, [], surely_has_header)


def _from_sheet(sheet: Sheet, notes: list[str], surely_has_header: bool) -> tuple[list[Site], Floats, Sequence[str]]:
    """The sites of a sheet, their values, shaped (times, sites), and any times. It adds to `notes`."""
    place = sheet.place
    table = history_table(sheet, surely_has_header)
    names = []
    columns = []
    for column, name in enumerate(table.header):
        if column in table.why_unused:
            notes.append(f"{place}: the column '{name}' {table.why_unused[column]} and is not used.")
        values = table.values.get(column)
        if values is None:
            continue
        if _counts_up(values):
            notes.append(
                f"{place}: the column '{name}' counts up evenly, so it is taken for a time and not for a site."
            )
        else:
            names.append(name)
            columns.append(values)
    check_site_count(len(columns), place)
    if not columns:
        raise InputError(f"{place} has no column of readings. Give a column for each site and a row for each time.")
    if table.has_header:
        return site_names(names, place), np.column_stack(columns), table.stamps
    notes.append(f"{place} has no header, so its sites are numbered from 0.")
    return list(range(len(columns))), np.column_stack(columns), table.stamps


def _counts_up(column: Floats) -> bool:
    """Whether a column rises evenly, like a clock or a calendar, which may stand still and may start again."""
    steps = np.diff(column)
    moves = steps[steps != 0]
    if len(moves) < 5:
        return False
    usual = np.median(moves)
    if not usual > 0:
        return False
    is_even = np.abs(moves / usual - 1) < 1e-3
    starts_again = moves < -2.5 * usual
    return bool(is_even.mean() > 0.74 and ((moves > 0) | starts_again).all())


def _check_values(values: Floats, sites: Sequence[Site], place: str, notes: list[str]) -> None:
    """Refuse a wild value, and note a doubtful one, since one would outweigh all the rest of a covariance."""
    problems = []
    for site, with_gaps in zip(sites, values.T, strict=True):
        column = with_gaps[~np.isnan(with_gaps)]
        if not column.size:
            continue
        is_code = np.isin(column, GAP_CODES)
        codes = column[is_code]
        low, high = np.quantile(column, [0.1, 0.9], method="nearest")
        if (np.abs(column) > 1e40).any():
            problems.append(f"{site} has a value that is infinite or absurd; empty that cell.")
        elif codes.size and (column[~is_code] >= codes.max() / 4).all():
            problems.append(f"{site} holds {codes[0]:g}, which looks like a code for a gap; empty those cells.")
        elif high > low:
            middle = (low + high) / 2
            wildest = column[np.abs(column - middle).argmax()]
            spans = abs(wildest - middle) / (high - low)
            text = f"{site} holds {wildest:g}, where most of its readings lie from {low:g} to {high:g}"
            if spans > _SPANS_TO_REFUSE:
                problems.append(f"{text}; if that is a code for a gap, or no reading, empty the cell.")
            elif spans > _SPANS_TO_DOUBT:
                notes.append(f"{place}: {text}. If that is no true reading, empty the cell.")
    raise_problems(place, problems)
