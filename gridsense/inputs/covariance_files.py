"""Read a covariance matrix, and the names of its sites."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridsense.arguments import is_path
from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, listing, raise_problems
from gridsense.estimation.linear.reconstruction import SitePrior
from gridsense.files.cells import Cell, Sheet, read_one_sheet
from gridsense.files.numbers import is_number
from gridsense.files.reading import foreign_reader, read_bytes
from gridsense.files.spreadsheets import unescaped
from gridsense.files.tables import cell_text, column_name, number_style
from gridsense.inputs.covariance_checks import A_COVARIANCE, checked_covariance, not_square
from gridsense.meters.meter import Site
from gridsense.outcomes import Readings

MAX_SITES = 4000
PREVIEW_ROWS = 30

NumberedRows = list[tuple[int, list[Cell]]]

_WHOLE_NUMBER = re.compile(r"0|[1-9]\d{0,14}", re.ASCII)


@dataclass
class SiteCovariance:
    """The covariance of some sites that have no grid. `method` tells the user how it was found."""

    name: str
    sites: list[Site]
    matrix: Floats
    method: str
    notes: list[str]
    history: Floats | None = None  # the rows that it was estimated from
    #: The time of each of those rows; or else what is wrong with their times, if they have any.
    instants: Indices | None = None
    time_fault: str = ""
    readings: Readings | None = None

    @cached_property
    def prior(self) -> SitePrior:
        mean = np.zeros(len(self.sites)) if self.history is None else np.nanmean(self.history, axis=0)
        return SitePrior(self.sites, mean, self.matrix)


def site_names(cells: Sequence[Cell], place: str) -> list[Site]:
    """The columns' own names; where all are whole numbers, those numbers."""
    names = [unescaped(cell_text(cell)) for cell in cells]
    if "" in names:
        raise InputError(f"{place}: site {names.index('') + 1} of {len(names)} has no name in the header. Give it one.")
    twice = [name for name, count in Counter(names).items() if count > 1]
    if twice:
        raise InputError(f"{place}: more than one column is named {listing(twice)}. Give each site its own name.")
    if all(map(_WHOLE_NUMBER.fullmatch, names)):
        return [int(name) for name in names]
    return list(names)


def code_page_notes(place: str, is_guessed: bool, sites: Sequence[Site]) -> list[str]:
    """A note on the names that may be garbled, if the file's encoding had to be guessed."""
    doubtful = [site for site in sites if not str(site).isascii()]
    if not is_guessed or not doubtful:
        return []
    return [
        f"{place} is not UTF-8 and was read as Windows-1252. If {listing(doubtful, 3)} looks wrong, save it as UTF-8."
    ]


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
    masked = np.ma.masked_array(array.astype(float), np.ma.getmask(source))
    return np.ma.filled(masked, np.nan)


def is_array(source: Any) -> bool:
    """Whether the source is an array or a numpy file, and not a table."""
    if is_path(source):
        return str(source).lower().endswith((".npy", ".npz"))
    return not hasattr(source, "itertuples")


def read_square_matrix(source: Any, what: str) -> tuple[str, list[Site] | None, Floats, list[str]]:
    """The name, any sites, the numbers and the notes of an array, a data frame, an npy file or a table."""
    notes: list[str] = []
    sites: list[Site] | None = None
    if is_array(source):
        name = str(source) if is_path(source) else f"the {what.removeprefix('a ')}"
        matrix = real_matrix(source, name)
    else:
        _check_width(read_one_sheet(source, PREVIEW_ROWS))
        if hasattr(source, "columns") and set(source.index) == set(source.columns) and source.index.is_unique:
            source = source.loc[source.columns]  # the rows in the order of the columns
        sheet = read_one_sheet(source)
        name = sheet.place
        sites, matrix = _from_sheet(sheet, what)
        notes = code_page_notes(name, sheet.guessed_code_page, sites or [])
    return name, sites, matrix, notes


def read_covariance(source: Any) -> SiteCovariance:
    """The covariance in a matrix, which may name its columns and its rows."""
    name, sites, matrix, notes = read_square_matrix(source, A_COVARIANCE)
    method = "as given"
    if not sites:
        method = "as given; the sites are numbered from 0"
        sites = list(range(matrix.shape[1]))
    return SiteCovariance(name, sites, checked_covariance(matrix, sites, name, notes), method, notes)


def _is_text(cell: Cell) -> bool:
    return isinstance(cell, str) and not is_number(cell) and cell.lower() not in ("nan", "inf", "-inf")


def _check_width(preview: Sheet) -> None:
    """Refuse too many sites by the first rows. Under a corner that is no number, whole numbers may be labels."""
    _, last = preview.rows[-1]
    row = [cell for cell in last if cell != ""]
    has_corner = any(len(cells) >= len(row) - 1 and _is_text(cells[0]) for _, cells in preview.rows)
    has_label = _is_text(row[0]) or (has_corner and cell_text(row[0]).isdecimal())
    check_site_count(len(row) - 1 if has_label else len(row), preview.place)


def _from_sheet(sheet: Sheet, what: str) -> tuple[list[Site] | None, Floats]:
    """The sites, if a header or a first column names them, and the matrix."""
    place = sheet.place
    widths = Counter(len(cells) for _, cells in reversed(sheet.rows))
    width, _ = widths.most_common(1)[0]
    rows = _without_titles(sheet.rows, width)
    if width > 1 and all(cells[0] == "" for _, cells in rows):
        without_margin = [(number, cells[1:]) for number, cells in rows]
        return _from_sheet(Sheet(place, without_margin, sheet.usual_decimal_mark), what)

    _, first = rows[0]
    has_header = _has_header(rows, width)
    body = rows[1:] if has_header else rows
    has_labels = len(body) == width - 1 and (has_header or _is_text(first[0]))
    labels = [cells[0] for _, cells in body]
    sites = None
    if has_header and has_labels:
        names = first[len(first) - len(body) :]
        sites = site_names(names, place)
        if labels != names:
            body = _in_the_headers_order(body, labels, names, place, what)
    elif has_header:
        sites = site_names(first, place)
    elif has_labels:
        sites = site_names(labels, place)

    first_column = 1 if has_labels else 0
    if len(body) != width - first_column or (sites is not None and len(sites) != len(body)):
        raise not_square(place, len(body), width, what)
    check_site_count(len(body), place)
    return sites, _matrix(sheet, body, first_column, width)


def _without_titles(rows: NumberedRows, width: int) -> NumberedRows:
    """The rows from the first that is not a short line of text."""
    while len(rows) > 2:
        _, top = rows[0]
        if len(top) >= max(width - 1, 2) or not _is_text(top[0]):
            break
        rows = rows[1:]
    return rows


def _has_header(rows: NumberedRows, width: int) -> bool:
    """Whether the first row names the columns."""
    _, first = rows[0]
    _, last = rows[-1]
    corner, *others = first
    if len(rows) == width + 1 or any(map(_is_text, others)):
        return True
    if not _is_text(corner):
        return False
    if len(rows) == width:
        # Fractions beside a corner that is no number are the first row of a matrix with a damaged cell.
        return width == 1 or all(cell_text(cell).isdecimal() for cell in others)
    return not others or not _is_text(last[0])


def _in_the_headers_order(
    body: NumberedRows, labels: Sequence[Cell], names: Sequence[Cell], place: str, what: str
) -> NumberedRows:
    """The rows, sorted so that their labels follow the header's names. Labels that only count from 0 say nothing."""
    row_names = [column_name(cell) for cell in labels]
    column_names = [column_name(cell) for cell in names]
    if sorted(row_names) == sorted(set(column_names)):
        return [body[row_names.index(name)] for name in column_names]
    if row_names == [str(number) for number in range(len(row_names))]:
        return body
    strangers = [label for label, name in zip(labels, row_names, strict=True) if name not in column_names]
    raise InputError(
        f"{place} is not {what}: its first column does not repeat the header's names ({listing(strangers, 3)}). "
        "Name rows and columns alike; a table of readings over time goes in `history`."
    )


def _matrix(sheet: Sheet, body: NumberedRows, first_column: int, width: int) -> Floats:
    """The numbers of these rows, from `first_column` on."""
    style = number_style(sheet)
    problems = []
    matrix = np.zeros((len(body), len(body)))
    for row, (number, cells) in enumerate(body):
        if len(cells) != width:
            problems.append(
                f"row {number}: it has {len(cells)} cells where the others have {width}; give the whole matrix."
            )
            continue
        for column, cell in enumerate(cells[first_column:]):
            try:
                matrix[row, column] = cell if isinstance(cell, float) else style.parse(cell)
            except ValueError as error:
                problems.append(f"row {number}, column {first_column + column + 1}: {error}.")
    raise_problems(sheet.place, problems)
    return matrix
