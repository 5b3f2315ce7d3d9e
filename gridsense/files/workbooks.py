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
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(f"{place} unpacks to more than the limit of 1 GiB. Cut it down.")
        if any(
            part.file_size > MAX_SHARED_BYTES and re.search("sharedStrings|styles", part.filename) for part in parts
        ):
            raise InputError(f"{place} holds more than the limit of 64 MiB of texts or styles. Save it as CSV.")
        sheets = [part for part in parts if part.filename.endswith(".xml") and "sheet" in part.filename.lower()]
        _check_counts((_chunks(archive, sheet) for sheet in sheets), place)
        spanned = 0
        for sheet in sheets:
            cells, corner = _span(_chunks(archive, sheet))
            if (spanned := spanned + cells) > MAX_WORKBOOK_CELLS:
                raise InputError(
                    f"{place} has a sheet that reaches to cell {corner}, which is past the limit of "
                    f"{MAX_WORKBOOK_CELLS:,} cells in a workbook. Delete the stray rows and columns, or save it as CSV."
                )


def _chunks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """The XML in pieces that part between two cells."""
    with archive.open(part) as stream:
        rest = b""
        while chunk := stream.read(_CHUNK_BYTES):
            text = rest + chunk
            cut = text.rfind(b"c r=", -1000)
            whole, rest = (text, b"") if cut < 0 else (text[: cut - 1], text[cut - 1 :])
            yield whole
        yield rest


def _check_counts(sheets: Iterator[Iterator[bytes]], place: str) -> None:
    cells = 0
    for chunks in sheets:
        rows = 0
        for chunk in chunks:
            cells += sum(map(chunk.count, (b"<c ", b"<c>", b":c ", b":c>")))
            rows += chunk.count(b"</row>")
            if cells > MAX_WORKBOOK_CELLS or max([rows, *map(int, _ROW_NUMBER.findall(chunk))]) > MAX_SHEET_ROWS:
                raise InputError(
                    f"{place} is past the limit of {MAX_SHEET_ROWS:,} rows in a sheet or {MAX_WORKBOOK_CELLS:,} cells "
                    "in a workbook. Cut it down, or save it as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _span(chunks: Iterator[bytes]) -> tuple[int, str]:
    """How many cells a reader makes of a sheet, as it fills the gaps, and the far corner."""
    written: Counter[bytes] = Counter()
    last_row = 0
    last_column = b"A"
    for chunk in chunks:
        written.update(_COLUMN.findall(chunk))
        if filled := _FILLED_CELL.findall(chunk):
            last_row = max(last_row, int(filled[-1][1]))
            last_column = max({last_column, *(column for column, _ in filled)}, key=_column_number)
    spans = [(last_row, last_column), *((count, column) for column, count in written.items())]
    return max((rows * _column_number(column), f"{column.decode()}{rows}") for rows, column in spans)
