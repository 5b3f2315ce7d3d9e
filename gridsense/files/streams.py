"""Tables too large to hold as cells, read a piece at a time: CSV, Parquet, a workbook or a data frame.

The first rows of a text file go through the usual reader, which finds its encoding, separator and decimal
mark. pandas then reads the rest quickly, and any cell that it does not take for a number is read as usual.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gridsense.errors import InputError
from gridsense.files.cells import Cell, Sheet, as_cell, read_one_sheet, text_sheet
from gridsense.files.numbers import NumberStyle
from gridsense.files.reading import PathLike, foreign_reader, is_file, marked_encoding, read_bytes
from gridsense.files.tables import cell_text, number_style

MAX_STREAM_BYTES = 16 * 2**30

_HEAD_BYTES = 2**22
_HEAD_ROWS = 400
_HEADER_SEARCH_ROWS = 50
_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Stream:
    """A table as its header and its `pieces`, which can be gone through once.

    Each piece has its columns numbered from 0, and the rows' numbers in the file as its index.
    """

    place: str
    header: list[str]
    pieces: Iterator[pd.DataFrame]
    style: NumberStyle
    rows_expected: int  # a lower limit


def open_stream(source: Any, is_header: Callable[[Sequence[Cell], Sequence[Cell]], bool]) -> Stream:
    """The table in a file or a data frame. `is_header` tells the header from a title, given the row and the next."""
    if hasattr(source, "itertuples"):
        return _of_frames("the data frame", iter([source]), len(source))
    place = str(source)
    head, size = _head_and_size(source)
    if head.startswith(b"PAR1"):
        return _of_parquet(place)
    is_workbook = head.startswith((b"PK\x03\x04", b"\xd0\xcf"))
    is_read_whole = is_workbook or len(head) == size
    sheet = read_one_sheet(source) if is_read_whole else _head_sheet(head, place)
    header_at = _find_header(sheet, is_header, place)
    header_line, header_cells = sheet.rows[header_at]
    header = list(map(cell_text, header_cells))
    style = number_style(sheet)
    if is_read_whole:
        frame = _frame_of(sheet.rows[header_at + 1 :], header, place)
        return Stream(place, header, iter([frame]), style, len(sheet.rows))
    unmarked_encoding = "cp1252" if sheet.guessed_code_page else "utf-8"
    encoding = marked_encoding(head) or unmarked_encoding
    pieces = _text_pieces(place, encoding, sheet.separator, style, header_line, len(header))
    rows_expected = int(0.7 * size / len(head) * head.count(b"\n"))  # with a margin, as later rows may be longer
    return Stream(place, header, pieces, style, rows_expected)


def _head_and_size(path: PathLike) -> tuple[bytes, int]:
    """The first bytes of a file that is within the limit, and its size."""
    if not is_file(path):
        read_bytes(path)  # says why not
    size = Path(path).stat().st_size
    if size > MAX_STREAM_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_STREAM_BYTES // 2**30} GiB. Cut it down.")
    with foreign_reader(str(path), "a table", "Check the path and its permissions."), Path(path).open("rb") as file:
        return file.read(_HEAD_BYTES), size


def _find_header(sheet: Sheet, is_header: Callable[[Sequence[Cell], Sequence[Cell]], bool], place: str) -> int:
    """The position of the header among the sheet's rows."""
    rows = [cells for _, cells in sheet.rows[: _HEADER_SEARCH_ROWS + 1]]
    for position, (row, below) in enumerate(itertools.pairwise(rows)):
        if is_header(row, below):
            return position
    raise InputError(f"{place} has no header above a column of times. Name the first column time.")


def _head_sheet(head: bytes, place: str) -> Sheet:
    """A sheet of the first whole lines in a file's first bytes."""
    if encoding := marked_encoding(head):
        head = head.decode(encoding, errors="ignore").encode()
    last_line_break = max(head.rfind(b"\n"), head.rfind(b"\r"))
    return text_sheet(head[:last_line_break], place, _HEAD_ROWS)


def _frame_of(rows: Sequence[tuple[int, list[Cell]]], header: list[str], place: str) -> pd.DataFrame:
    """The rows of a sheet as one piece."""
    for number, cells in rows:
        if len(cells) > len(header):
            raise InputError(
                f"{place}: row {number}: there are more cells than the header has names. If commas are decimal marks, "
                "separate the cells with semicolons."
            )
    frame = pd.DataFrame([cells for _, cells in rows], index=[number for number, _ in rows], dtype=object)
    return frame.reindex(columns=range(len(header)))


def _text_pieces(
    place: str, encoding: str, separator: str, style: NumberStyle, lines_above: int, width: int
) -> Iterator[pd.DataFrame]:
    """The pieces of a text file. pandas reads the numbers only if the decimal mark is certain, and else leaves text."""
    marks = style.marks_shown()
    if not marks and separator == ",":
        marks = {"."}
    options = {"decimal": next(iter(marks))} if len(marks) == 1 else {"dtype": str}
    with foreign_reader(place, "a CSV table", "Give every row as many cells as the header."), warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)  # which is all that pandas says of a long row
        with pd.read_csv(
            place,
            sep=separator,
            encoding=encoding,
            encoding_errors="replace",
            compression=None,
            skiprows=lines_above,
            names=range(width),
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            chunksize=max(_CELLS_AT_ONCE // width, 1),
            **options,
        ) as pieces:
            for piece in pieces:
                yield piece.set_axis(piece.index + lines_above + 1)


def _of_parquet(place: str) -> Stream:
    from pyarrow import parquet

    def frames() -> Iterator[pd.DataFrame]:
        with (
            foreign_reader(place, "a Parquet file", "Save it again."),
            parquet.ParquetFile(Path(place), pre_buffer=False, buffer_size=2**14) as file,
        ):
            rows_at_once = max(4 * _CELLS_AT_ONCE // len(file.schema), 1)
            for batch in file.iter_batches(rows_at_once, use_threads=False):
                yield batch.to_pandas()

    with foreign_reader(place, "a Parquet file", "Save it again."):
        return _of_frames(place, frames(), parquet.read_metadata(Path(place)).num_rows)


def _of_frames(place: str, frames: Iterator[pd.DataFrame], rows: int) -> Stream:
    """The stream of data frames that follow one another."""
    first = next(frames, None)
    if first is None or not len(first):
        raise InputError(f"{place} has no rows. Add some.")
    header = [_header_text(name) for name in _with_index_as_column(first.iloc[:1]).columns]

    def pieces() -> Iterator[pd.DataFrame]:
        next_row = 2  # the header counts as row 1
        rows_at_once = max(_CELLS_AT_ONCE // len(header), 1)
        for frame in itertools.chain([first], frames):
            for start in range(0, len(frame), rows_at_once):
                piece = _with_index_as_column(frame.iloc[start : start + rows_at_once])
                piece = piece.set_axis(range(len(header)), axis=1)
                yield piece.set_axis(range(next_row, next_row + len(piece)))
                next_row += len(piece)

    return Stream(place, header, pieces(), NumberStyle([], "."), rows)


def _with_index_as_column(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as a column too, unless that is a mere count."""
    is_count = frame.index.nlevels == 1 and frame.index.dtype.kind in "iu" and frame.index.name is None
    return frame if is_count else frame.reset_index(allow_duplicates=True)


def _header_text(name: object) -> str:
    """The name of a frame's column, with spaces between its levels if it has several."""
    levels = name if isinstance(name, tuple) else (name,)
    return " ".join(cell_text(as_cell(level)) for level in levels).strip()
