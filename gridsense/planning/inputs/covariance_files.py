"""Read a covariance matrix, and refuse a matrix that is not one."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, listing, raise_problems
from gridsense.files.cells import Cell, Sheet, read_one_sheet
from gridsense.files.numbers import is_number
from gridsense.files.reading import foreign_reader, read_bytes
from gridsense.files.spreadsheets import unescaped
from gridsense.files.tables import cell_text, column_name, number_style
from gridsense.planning.meters import Site
from gridsense.question.values import is_path

MAX_SITES = 4000
PREVIEW_ROWS = 30

# What rounding to about five digits can do to a correlation.
_ROUNDING = 2e-5
_WHOLE_NUMBER = re.compile(r"0|[1-9]\d{0,14}", re.ASCII)


@dataclass
class SiteCovariance:
    name: str
    sites: list[Site]
    matrix: Floats
    method: str
    notes: list[str]
    history: Floats | None = None  # the rows that it was estimated from


def site_names(cells: Sequence[Cell], place: str) -> list[Site]:
    """The columns' own names; where all are whole numbers, those numbers."""
    names = [unescaped(cell_text(cell)) for cell in cells]
    if "" in names:
        raise InputError(f"{place}: site {names.index('') + 1} of {len(names)} has no name in the header. Give it one.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{place}: more than one column is named {listing(twice)}. Give each site its own name.")
    return [int(name) for name in names] if all(map(_WHOLE_NUMBER.fullmatch, names)) else list(names)


def code_page_notes(sheet: Sheet, sites: Sequence[Site]) -> list[str]:
    doubtful = [site for site in sites if sheet.guessed_code_page and not str(site).isascii()]
    text = (
        f"{sheet.place} is not UTF-8 and was read as Windows-1252. "
        f"If {listing(doubtful, 3)} looks wrong, save it as UTF-8."
    )
    return [text] if doubtful else []


def check_site_count(count: int, place: str) -> None:
    if count > MAX_SITES:
        raise InputError(f"{place} has {count:,} sites, which is past the limit of {MAX_SITES:,}. Keep fewer.")


def real_matrix(source: Any, place: str) -> Floats:
    """A copy, as floats, of a two-dimensional array or of an npy file."""
    with foreign_reader(place, "a matrix of numbers", "Save it with numpy.save, or as CSV."):
        array = np.load(io.BytesIO(read_bytes(source)), allow_pickle=False) if is_path(source) else np.asarray(source)
        if not isinstance(array, np.ndarray):
            raise InputError(f"{place} is an archive of several arrays. Save the one matrix with numpy.save.")
        if array.dtype.kind not in "iuf" or array.ndim != 2 or not array.size:
            raise InputError(
                f"{place} must be a two-dimensional array of real numbers, not {array.dtype} of shape {array.shape}."
            )
    check_site_count(array.shape[1], place)
    return np.ma.filled(np.ma.masked_array(array.astype(float), np.ma.getmask(source)), np.nan)


def is_array(source: Any) -> bool:
    return str(source).lower().endswith((".npy", ".npz")) if is_path(source) else not hasattr(source, "itertuples")


def read_covariance(source: Any) -> SiteCovariance:
    """From an array, a data frame, an npy file or a table, which may name its columns and its rows."""
    notes: list[str] = []
    sites: list[Site] | None = None
    if is_array(source):
        name = str(source) if is_path(source) else "the covariance"
        matrix = real_matrix(source, name)
    else:
        _check_width(read_one_sheet(source, PREVIEW_ROWS))
        labelled = hasattr(source, "columns") and set(source.index) == set(source.columns) and source.index.is_unique
        sheet = read_one_sheet(source.loc[source.columns] if labelled else source)
        name = sheet.place
        (sites, matrix) = _from_sheet(sheet)
        notes = code_page_notes(sheet, sites or [])
    method = "as given" if sites else "as given; the sites are numbered from 0"
    sites = sites or list(range(matrix.shape[1]))
    return SiteCovariance(name, sites, checked_covariance(matrix, sites, name, notes), method, notes)


def _is_text(cell: Cell) -> bool:
    return isinstance(cell, str) and not is_number(cell) and cell.lower() not in ("nan", "inf", "-inf")


def _check_width(preview: Sheet) -> None:
    """Refuse too many sites by the first rows. Under a corner that is no number, whole numbers may be labels."""
    row = [cell for cell in preview.rows[-1][1] if cell != ""]
    has_corner = any(len(cells) >= len(row) - 1 and _is_text(cells[0]) for _, cells in preview.rows)
    has_label = _is_text(row[0]) or (has_corner and cell_text(row[0]).isdecimal())
    check_site_count(len(row) - has_label, preview.place)


def _from_sheet(sheet: Sheet) -> tuple[list[Site] | None, Floats]:
    rows = sheet.rows
    place = sheet.place
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    while len(rows) > 2 and len(rows[0][1]) < max(width - 1, 2) and _is_text(rows[0][1][0]):
        rows = rows[1:]
    if width > 1 and all(cells[0] == "" for _, cells in rows):
        return _from_sheet(Sheet(place, [(number, cells[1:]) for number, cells in rows], sheet.usual_decimal_mark))
    first = rows[0][1]
    has_header = (
        len(rows) == width + 1
        or any(map(_is_text, first[1:] or first))
        or (_is_text(first[0]) and not _is_text(rows[-1][1][0]))
    )
    has_header = has_header or (len(rows) == width and _is_text(first[0]))
    # Fractions beside a corner that is no number are the first row of a matrix with a damaged cell.
    if len(rows) == width > 1 and not any(map(_is_text, first[1:])):
        has_header = has_header and all(cell_text(cell).isdecimal() for cell in first[1:])
    body = rows[has_header:]
    has_labels = len(body) == width - 1 and (has_header or _is_text(first[0]))
    labels = [cells[0] for _, cells in body] if has_labels else None
    names = first[len(first) - len(body) :] if has_header and has_labels else first if has_header else labels
    sites = None if names is None else site_names(names, place)
    if sites is not None and labels is not None and labels != names:
        texts, columns = ([column_name(cell) for cell in cells] for cells in (labels, names or []))
        if sorted(texts) == sorted(set(columns)):
            body = [body[texts.index(name)] for name in columns]
        elif texts != [str(number) for number in range(len(texts))]:
            strangers = listing((label for label, text in zip(labels, texts, strict=True) if text not in columns), 3)
            raise InputError(
                f"{place} is not a covariance: its first column does not repeat the header's names ({strangers}). "
                "Name rows and columns alike; a table of readings over time goes after --history."
            )
    if len(body) != width - has_labels or (sites is not None and len(sites) != len(body)):
        raise InputError(_not_square(place, len(body), width))

    check_site_count(len(body), place)
    style = number_style(sheet)
    problems = []
    matrix = np.zeros((len(body), len(body)))
    for row, (number, cells) in enumerate(body):
        if len(cells) != width:
            problems.append(
                f"row {number}: it has {len(cells)} cells where the others have {width}; give the whole matrix."
            )
            continue
        for column, cell in enumerate(cells[has_labels:]):
            try:
                matrix[row, column] = cell if isinstance(cell, float) else style.parse(cell)
            except ValueError as error:
                problems.append(f"row {number}, column {column + 1 + has_labels}: {error}.")
    raise_problems(place, problems)
    return sites, matrix


def _not_square(place: str, rows: int, columns: int) -> str:
    return (
        f"{place} is not a covariance: it is not square, with {rows:,} rows and {columns:,} columns. "
        "A table of readings over time goes after --history."
    )


def checked_covariance(matrix: Floats, sites: Sequence[Site], place: str, notes: list[str]) -> Floats:
    """The matrix, rid of what rounding did to its symmetry and its eigenvalues. Judged as correlations."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(_not_square(place, *matrix.shape))

    def refuse(reason: str, at: Sequence[int], mend: str) -> InputError:
        row, column = at
        entry = f"the entry for {sites[row]} and {sites[column]} is {matrix[row, column]:g}"
        return InputError(f"{place} is not a covariance: {reason} ({entry}). {mend}")

    if not (sound := np.abs(matrix) < 1e100).all():
        raise refuse("not every entry is a finite number", np.argwhere(~sound)[0], "Fill it in.")
    variances = matrix.diagonal()
    if variances.min() < -1e-14 * variances.max():
        raise refuse("a variance is negative", [int(variances.argmin())] * 2, "Check how it was made.")
    if not variances.max() > 1e-100:
        raise InputError(f"In {place} nothing varies, so there is no error to reduce. Check the data.")
    deviations = np.sqrt(np.maximum(variances, 1e-24 * variances.max()))
    correlation = matrix / np.outer(deviations, deviations)
    skew = np.abs(correlation - correlation.T)
    if skew.max() > _ROUNDING:
        row, column = divmod(int(skew.argmax()), len(skew))
        raise refuse(
            "it is not symmetric", (row, column), f"Its mirror image is {matrix[column, row]:g}; make them equal."
        )
    correlation = (correlation + correlation.T) / 2
    try:
        np.linalg.cholesky(correlation + 1e-13 * np.eye(len(sites)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
    else:
        return (matrix + matrix.T) / 2
    if values[0] < -_ROUNDING * len(sites) ** 0.5:
        involved = listing(sites[site] for site in np.argsort(-np.abs(vectors[:, 0]), kind="stable")[:3])
        raise InputError(
            f"{place} is not a covariance: it is not positive semidefinite. As correlations it has the negative "
            f"eigenvalue {values[0]:.3g}, mostly among {involved}. "
            "Save it with more digits, or give the readings after --history."
        )
    if values[0] < -1e-10:
        notes.append(
            f"{place}: negative eigenvalues, down to {values[0]:.1e} as correlations, "
            "were taken for rounding and set to 0."
        )
    root = deviations[:, None] * vectors * np.sqrt(values.clip(0))
    return root @ root.T
