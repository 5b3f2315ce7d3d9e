"""The cells of a CSV file, a workbook or a data frame, before any header is looked for."""

import csv
import datetime
import io
import numbers
import os
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from gridsense.errors import InputError
from gridsense.files.numbers import is_number
from gridsense.files.packing import Member, members
from gridsense.files.reading import MAX_FILE_BYTES, checked_size, foreign_reader, read_bytes
from gridsense.files.text import WINDOWS, decode
from gridsense.files.tracking import PathLike
from gridsense.files.workbooks import check_workbook

MAX_CELLS = 20_000_000
MAX_ROWS = 2_000_000

Cell = str | float
_SEPARATORS = "\t;|,"


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, each with its number in the file. An empty cell is ''."""

    place: str
    rows: list[tuple[int, list[Cell]]]
    usual_decimal_mark: str = "."
    guessed_code_page: bool = False
    separator: str = ""
    #: Its name, in a workbook of several.
    title: str = ""


def read_sheets(source: Any, first_rows: int | None = None) -> list[Sheet]:
    """Every sheet of a file, whose kind is told by its content, or of a pandas data frame.

    With `first_rows` the rest are not read, so that a limit can be checked quickly.
    """
    if hasattr(source, "itertuples"):
        return [_frame_sheet(source, first_rows)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be the path of a file or a data frame, not {source!r:.60}.")
    sheets = []
    for member in members(io.BytesIO(read_bytes(source)), str(source)):
        sheets += sheets_of(member, first_rows)
    return sheets


def sheets_of(member: Member, first_rows: int | None = None) -> list[Sheet]:
    """Every sheet of a workbook, or the one of a text file."""
    place = member.place
    data = checked_size(member.file.read(MAX_FILE_BYTES + 1), place)
    member.file.seek(0)
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheets(data, place, first_rows)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{place} is an old or password-protected workbook. Save it as plain .xlsx or CSV.")
    return [text_sheet(*decode(data, place), place, first_rows)]


def _frame_sheet(frame: Any, first_rows: int | None) -> Sheet:
    place = "the data frame"
    if len(frame) > MAX_ROWS or frame.size > MAX_CELLS:
        raise InputError(too_large(place))
    frame = frame.iloc[:first_rows]
    with_gaps_as_none = frame.astype(object).where(frame.notna(), None)
    rows = [list(frame.columns), *with_gaps_as_none.to_numpy()]
    return Sheet(place, _tidy(enumerate(rows, 1), place, first_rows))


def read_one_sheet(source: PathLike | Any, first_rows: int | None = None) -> Sheet:
    """The only sheet that holds a table, for tables that have no fixed column names to be found by."""
    sheets = sheets_with_figures(read_sheets(source, first_rows), str(source))
    if len(sheets) > 1:
        found = "; ".join(sheet.place for sheet in sheets)
        raise InputError(f"More than one sheet holds a table: {found}. Keep one.")
    return sheets[0]


def sheets_with_figures(sheets: Sequence[Sheet], place: str) -> list[Sheet]:
    """The sheets that hold numbers, or if none does, those that hold anything."""
    filled = [sheet for sheet in sheets if sheet.rows]
    if not filled:
        raise InputError(f"{place} has no rows. Add some.")
    if len(filled) > 1:
        filled = list(filter(_has_numbers, filled)) or filled
    return [replace(sheet, rows=[(number, _uncommented(cells)) for number, cells in sheet.rows]) for sheet in filled]


def _has_numbers(sheet: Sheet) -> bool:
    """Whether there is a number beyond the first column."""
    return any(isinstance(cell, float) for _, row in sheet.rows for cell in row[1:])


def _uncommented(cells: list[Cell]) -> list[Cell]:
    """The row without a leading '# ', behind which numpy.savetxt writes its header."""
    first = cells[0]
    if len(cells) == 1 or not isinstance(first, str):
        return cells
    return [first.removeprefix("# "), *cells[1:]]


def as_cell(value: object) -> Cell:
    """Any value as a float if it is a number, or else as trimmed text."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip().strip("\u200b\ufeff"))
    if value is None:
        return ""
    if isinstance(value, np.timedelta64):  # which passes for a whole number
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.15g}s"
    if isinstance(value, numbers.Integral) and abs(int(value)) > 2**53:
        return str(value)  # as a float, a meter's long number would lose digits
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value)


def _tidy(
    rows: Iterable[tuple[int, Iterable[object]]], place: str, first_rows: int | None
) -> list[tuple[int, list[Cell]]]:
    """The numbered rows as cells, without blank rows or the empty cells that end a row."""
    kept = []
    cell_count = 0
    for number, values in rows:
        cells = [as_cell(value) for value in values]
        cell_count += len(cells)
        if cell_count > MAX_CELLS or number > MAX_ROWS:
            raise InputError(too_large(place))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append((number, cells))
        if len(kept) == first_rows:
            break
    return kept


def too_large(place: str) -> str:
    return f"{place} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Cut it down."


def _workbook_sheets(data: bytes, place: str, first_rows: int | None) -> list[Sheet]:
    import openpyxl

    check_workbook(data, place)
    with foreign_reader(place, "an xlsx workbook", "Save it again as .xlsx or CSV."), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions, which hold no data
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=False)
        sheets = []
        for sheet in values.worksheets:
            if sheet.sheet_state == "visible":
                name = place if len(values.worksheets) == 1 else f"{place}, sheet '{sheet.title}'"
                rows = _sheet_rows(sheet, formulas[sheet.title])
                sheets.append(Sheet(name, _tidy(rows, name, first_rows), title=sheet.title))
        return sheets


def _sheet_rows(values: Any, formulas: Any) -> Iterator[tuple[int, list[object]]]:
    """The numbered rows of a worksheet, which is given twice: with its cached values, and with its formulas."""
    values.reset_dimensions()  # some writers store a wrong size
    formulas.reset_dimensions()
    for number, (cached, written) in enumerate(zip(values.rows, formulas.values, strict=True), 1):
        yield number, [_as_shown(cell, formula) for cell, formula in zip(cached, written, strict=True)]


def _as_shown(cell: Any, formula: object) -> object:
    """A workbook's cell as its user sees it.

    A formula that was never calculated shows as its text, so that it cannot pass for a gap.
    A cell that shows 1% is read as that, since it may mean a share of another figure.
    """
    if cell.value is None and cell.data_type != "str":
        return formula
    if type(cell.value) in (int, float):
        format_without_literals = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        if "%" in format_without_literals:
            per_cent = Decimal(repr(cell.value)).scaleb(2)
            return f"{per_cent:e}%"
    return cell.value


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of a CSV text, each with the number of the line that it ends on."""
    lines = (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


def _votes(text: str, separator: str) -> int:
    """How many of the first lines this separator splits. For a comma, only those that it splits alike count."""
    try:
        widths = [len(row) for _, row in islice(_split(text[: 2**20], separator), 200) if len(row) > 1]
    except csv.Error:  # a very wide row is one huge cell to the wrong separator
        return 0
    if separator != ",":
        return len(widths)
    return max(Counter(widths).values(), default=0)


def _separator(text: str) -> str:
    """The separator that splits most lines alike. A comma loses a tie, as it may be a decimal mark."""
    votes = {separator: _votes(text, separator) for separator in _SEPARATORS}
    best = max(votes, key=lambda separator: votes[separator])
    if best == ",":
        # Decimal commas and a title can outvote the true separator, but its header has no comma.
        lines = text[: 2**16].split("\n")
        enough_votes = max(votes[","] - 5, 2)
        for separator in _SEPARATORS.replace(",", ""):
            header = next((line for line in lines if separator in line), None)
            if header is not None and "," not in header and votes[separator] >= enough_votes:
                return separator
    if votes[best]:
        return best
    # numpy.savetxt and MATLAB put spaces between numbers.
    last_line = text.rstrip().rpartition("\n")[2].strip()
    is_several_numbers = all(map(is_number, last_line.split())) and not is_number(last_line)
    return " " if is_several_numbers else ","


def text_sheet(text: str, encoding: str, place: str, first_rows: int | None) -> Sheet:
    """The sheet in a text file, whose separator is found from its lines unless Excel's `sep=;` states it."""
    first_line = text[:8].partition("\n")[0]
    try:
        if first_line.lower().startswith("sep=") and len(first_line) == 5:
            separator = first_line[4]
            text = text[5:]
        else:
            separator = _separator(text)
        if separator == " ":
            text = re.sub(r"(?m)^# ", "", text)
        if text.count("\n") > MAX_ROWS or text.count(separator) > MAX_CELLS:
            raise InputError(too_large(place))
        rows = _tidy(_split(text, separator), place, first_rows)
    except csv.Error as error:
        raise InputError(f"{place} is not a CSV table ({error}). Look for a quote that is not closed.") from None
    expects_decimal_comma = separator == ";" or (separator == "\t" and _may_group_with_dots(rows))
    usual_mark = "," if expects_decimal_comma else "."
    return Sheet(place, rows, usual_mark, encoding == WINDOWS, separator)


def _may_group_with_dots(rows: list[tuple[int, list[Cell]]]) -> bool:
    """Whether one column holds the likes of both 987 and 1.150."""
    with_hundreds = set()
    with_thousands = set()
    for _, row in rows[1:500]:
        for column, cell in enumerate(row):
            if re.fullmatch(r"-?\d{3}", str(cell)):
                with_hundreds.add(column)
            elif re.fullmatch(r"-?[1-9]\d?\.\d{3}", str(cell)):
                with_thousands.add(column)
    return bool(with_hundreds & with_thousands)
