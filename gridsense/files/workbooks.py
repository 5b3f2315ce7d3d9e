"""Measure an xlsx archive before a library unpacks it, which would take minutes to reach a limit."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator

from gridsense.errors import InputError
from gridsense.files.reading import MAX_UNPACKED_BYTES, foreign_reader

MAX_WORKBOOK_CELLS = 10_000_000
MAX_SHEET_ROWS = 1_048_576  # Excel's own limit
MAX_SHARED_BYTES = 64 * 2**20  # of the texts and styles, which are read whole

_CHUNK_BYTES = 2**22
_ROW_NUMBER = re.compile(rb"row r=[\"'](\d{1,18})")
_COLUMN = re.compile(rb" r=[\"']([A-Z]{1,3})\d")
_FILLED_CELL = re.compile(rb" r=[\"']([A-Z]{1,3})(\d{1,18})[\"'][^>/]*><(?!/)")


def check_workbook(data: bytes, place: str) -> None:
    """Refuse what is not an xlsx archive, or is past a limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        raise InputError(f"{place} is not an xlsx workbook, or is damaged. Save it again as .xlsx.") from None
    with archive, foreign_reader(place, "an xlsx workbook", "Save it again as .xlsx."):
        _check_unpacked_sizes(archive.infolist(), place)
        sheets = [part for part in archive.infolist() if _is_sheet(part.filename)]
        _check_counts(archive, sheets, place)
        _check_spans(archive, sheets, place)


def _is_sheet(name: str) -> bool:
    return name.endswith(".xml") and "sheet" in name.lower()


def _check_unpacked_sizes(parts: list[zipfile.ZipInfo], place: str) -> None:
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise InputError(f"{place} unpacks to more than the limit of 1 GiB. Cut it down.")
    for part in parts:
        if part.file_size > MAX_SHARED_BYTES and re.search("sharedStrings|styles", part.filename):
            raise InputError(f"{place} holds more than the limit of 64 MiB of texts or styles. Save it as CSV.")


def _chunks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """The XML in pieces, cut between two cells."""
    with archive.open(part) as stream:
        rest = b""
        while chunk := stream.read(_CHUNK_BYTES):
            text = rest + chunk
            last_cell = text.rfind(b"c r=", -1000)
            cut = len(text) if last_cell < 0 else last_cell - 1
            rest = text[cut:]
            yield text[:cut]
        yield rest


def _check_counts(archive: zipfile.ZipFile, sheets: list[zipfile.ZipInfo], place: str) -> None:
    """Refuse too many cells or rows, as they are written."""
    cells = 0
    for sheet in sheets:
        rows = 0
        for chunk in _chunks(archive, sheet):
            cells += sum(chunk.count(tag) for tag in (b"<c ", b"<c>", b":c ", b":c>"))
            rows += chunk.count(b"</row>")
            highest_row = max(map(int, _ROW_NUMBER.findall(chunk)), default=0)
            if cells > MAX_WORKBOOK_CELLS or max(rows, highest_row) > MAX_SHEET_ROWS:
                raise InputError(
                    f"{place} is past the limit of {MAX_SHEET_ROWS:,} rows in a sheet or {MAX_WORKBOOK_CELLS:,} cells "
                    "in a workbook. Cut it down, or save it as CSV."
                )


def _check_spans(archive: zipfile.ZipFile, sheets: list[zipfile.ZipInfo], place: str) -> None:
    """Refuse too many cells once the gaps are filled, as one stray cell far out can cause."""
    total = 0
    for sheet in sheets:
        cells, corner = _span(_chunks(archive, sheet))
        total += cells
        if total > MAX_WORKBOOK_CELLS:
            raise InputError(
                f"{place} has a sheet that reaches to cell {corner}, which is past the limit of "
                f"{MAX_WORKBOOK_CELLS:,} cells in a workbook. Delete the stray rows and columns, or save it as CSV."
            )


def _column_number(letters: bytes) -> int:
    """The number of a column: 1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _span(chunks: Iterator[bytes]) -> tuple[int, str]:
    """How many cells a reader makes of a sheet, as it fills the gaps, and the far corner."""
    cells_in_column: Counter[bytes] = Counter()
    last_row = 0
    last_column = b"A"
    for chunk in chunks:
        cells_in_column.update(_COLUMN.findall(chunk))
        if filled := _FILLED_CELL.findall(chunk):
            _, row = filled[-1]
            last_row = max(last_row, int(row))
            columns = {column for column, _ in filled}
            last_column = max(columns | {last_column}, key=_column_number)
    # A cell that is written but empty also makes the reader fill its row up to it.
    corners = [(last_row, last_column)]
    corners += [(count, column) for column, count in cells_in_column.items()]
    return max((rows * _column_number(column), f"{column.decode()}{rows}") for rows, column in corners)
