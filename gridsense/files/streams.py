"""Tables too large to hold as cells, read a piece at a time: CSV, Parquet, a workbook or a data frame.

The first rows of a text file go through the usual reader, which finds its encoding, separator and decimal
mark. pandas then reads the rest quickly, and any cell that it does not take for a number is read as usual.
"""

import itertools
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError
from gridsense.files.cells import Cell, Sheet, as_cell, read_one_sheet, text_sheet
from gridsense.files.numbers import GAPS, NumberStyle, is_number
from gridsense.files.reading import PathLike, foreign_reader, is_file, marked_encoding, read_bytes
from gridsense.files.tables import HEADER_SEARCH_ROWS, cell_text, number_style

MAX_STREAM_BYTES = 16 * 2**30

_HEAD_BYTES = 2**22
_HEAD_ROWS = 400
_CELLS_AT_ONCE = 4_000_000


HeaderTest = Callable[[Sequence[Cell], Sequence[Cell]], bool]


class Piece(NamedTuple):
    """Some rows of a table. Their columns are numbered from 0, and their index is their number in the file."""

    rows: pd.DataFrame
    #: The numbers of the rows that are left out, as they have more cells than the header.
    overlong: Sequence[int] = ()


@dataclass(frozen=True)
class Stream:
    """A table as its header, its first rows, and all its rows in `pieces`."""

    place: str
    header: list[str]
    head: pd.DataFrame
    #: Takes the columns that hold names, which are not to be read as numbers. It can be called once.
    pieces: Callable[[Collection[int]], Iterator[Piece]]
    style: NumberStyle
    rows_expected: int  # a lower limit


def open_stream(source: Any, header_tests: Sequence[HeaderTest]) -> Stream:
    """The table in a file or a data frame.

    Each of the `header_tests` tells the header from a title, given the row and the next. They are tried in turn.
    """
    if hasattr(source, "itertuples"):
        return _of_frames("the data frame", iter([source]), len(source))
    place = str(source)
    head, size = head_and_size(source)
    if head.startswith(b"PAR1"):
        return _of_parquet(place)
    is_workbook = head.startswith((b"PK\x03\x04", b"\xd0\xcf"))
    is_read_whole = is_workbook or len(head) == size
    sheet = read_one_sheet(source) if is_read_whole else _head_sheet(head, place)
    header_at = _find_header(sheet, header_tests, place)
    header_line, header_cells = sheet.rows[header_at]
    header = _with_the_row_above(list(map(cell_text, header_cells)), sheet.rows[header_at - 1][1] if header_at else [])
    style = number_style(sheet)
    first = _piece_of(sheet.rows[header_at + 1 :], len(header))
    if is_read_whole:
        return Stream(place, header, first.rows[:_HEAD_ROWS], lambda _: iter([first]), style, len(sheet.rows))
    unmarked_encoding = "cp1252" if sheet.guessed_code_page else "utf-8"
    encoding = marked_encoding(head) or unmarked_encoding
    pieces = partial(_text_pieces, place, encoding, sheet.separator, style, header_line, len(header))
    rows_expected = int(0.7 * size / len(head) * head.count(b"\n"))  # with a margin, as later rows may be longer
    return Stream(place, header, first.rows, pieces, style, rows_expected)


def numbers_of(column: pd.Series, style: NumberStyle) -> tuple[Floats, dict[int, str]]:
    """A column's values, with NaN for a gap; and by their rows, what is wrong with the cells that are no numbers."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan), {}
    codes, cells = pd.factorize(column)
    values = np.full(len(cells) + 1, np.nan)  # the last is for an empty cell, whose code is -1
    faults = {}
    for code, cell in enumerate(map(as_cell, cells.tolist())):
        if isinstance(cell, float):
            values[code] = cell
        elif cell.lower() not in GAPS:
            try:
                values[code] = style.parse(cell)
            except ValueError as error:
                faults[code] = str(error)
    faulty = np.flatnonzero(np.isin(codes, list(faults)))
    return values[codes], dict(zip(column.index[faulty].tolist(), map(faults.__getitem__, codes[faulty]), strict=True))


def texts_of(column: pd.Series) -> tuple[Indices, list[str]]:
    """Each cell's code, and the text of each code in the order that they are met. The last is that of an empty cell."""
    codes, cells = pd.factorize(column)
    # A long whole number, such as a meter's, would lose digits as a float.
    texts = [str(cell) if isinstance(cell, int) else cell_text(as_cell(cell)) for cell in cells.tolist()]
    return codes % (len(cells) + 1), [*texts, ""]


def head_and_size(path: PathLike) -> tuple[bytes, int]:
    """The first bytes of a file that is within the limit, and its size."""
    if not is_file(path):
        read_bytes(path)  # says why not
    size = Path(path).stat().st_size
    if size > MAX_STREAM_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_STREAM_BYTES // 2**30} GiB. Cut it down.")
    with foreign_reader(str(path), "a table", "Check the path and its permissions."), Path(path).open("rb") as file:
        return file.read(_HEAD_BYTES), size


def _find_header(sheet: Sheet, header_tests: Sequence[HeaderTest], place: str) -> int:
    """The position of the header among the sheet's rows."""
    rows = [cells for _, cells in sheet.rows[: HEADER_SEARCH_ROWS + 1]]
    for is_header in header_tests:
        found = [position for position, pair in enumerate(itertools.pairwise(rows)) if is_header(*pair)]
        for position in found:
            later = rows[position + 2] if position + 2 in found else rows[position]
            heads_one_row_of_facts = later != rows[position] and not any(is_number(cell_text(cell)) for cell in later)
            if not heads_one_row_of_facts:
                return position
    raise InputError(f"{place} has no header above its readings. Name the first column time, and the others by bus.")


def _with_the_row_above(header: list[str], above: Sequence[Cell]) -> list[str]:
    """A header whose cells repeat, such as a row of units, joined to the names above it."""
    if len(above) != len(header) or len(set(header)) == len(header):
        return header
    return [f"{cell_text(name)} {text}".strip() for name, text in zip(above, header, strict=True)]


def _head_sheet(head: bytes, place: str) -> Sheet:
    """A sheet of the first whole lines in a file's first bytes."""
    if encoding := marked_encoding(head):
        head = head.decode(encoding, errors="ignore").encode()
    last_line_break = max(head.rfind(b"\n"), head.rfind(b"\r"))
    return text_sheet(head[:last_line_break], place, _HEAD_ROWS)


def _piece_of(rows: Sequence[tuple[int, list[Cell]]], width: int) -> Piece:
    """The rows of a sheet as one piece."""
    fitting = {number: cells for number, cells in rows if len(cells) <= width}
    frame = pd.DataFrame(list(fitting.values()), index=list(fitting), dtype=object)
    return Piece(frame.reindex(columns=range(width)), [number for number, _ in rows if number not in fitting])


def _text_pieces(
    place: str,
    encoding: str,
    separator: str,
    style: NumberStyle,
    lines_above: int,
    width: int,
    text_columns: Collection[int],
) -> Iterator[Piece]:
    """The pieces of a text file. pandas reads the numbers only if the decimal mark is certain, and else leaves text."""
    marks = style.marks_shown()
    if not marks and separator == ",":
        marks = {"."}
    as_text = text_columns if len(marks) == 1 else range(width)
    # One more column takes the first cell too many, or the empty one after a last separator.
    types = dict.fromkeys([*as_text, width], object)
    with (
        foreign_reader(place, "a CSV table", "Look for a quote that is not closed."),
        pd.read_csv(
            place,
            sep=separator,
            decimal=next(iter(marks)) if len(marks) == 1 else ".",
            dtype=types,
            encoding=encoding,
            encoding_errors="replace",
            compression=None,
            skiprows=lines_above,
            names=range(width + 1),
            index_col=False,
            on_bad_lines="warn",
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            chunksize=max(_CELLS_AT_ONCE // width, 1),
        ) as frames,
    ):
        next_row = lines_above + 1
        while True:
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")  # which is all that pandas says of a row that is longer still
                frame = next(frames, None)
            if frame is None:
                return
            skipped = [int(row) for own in warned for row in re.findall(r"Skipping line (\d+)", str(own.message))]
            rows = np.arange(next_row, next_row + len(frame) + len(skipped))
            next_row += len(rows)
            frame = frame.set_axis(rows[~np.isin(rows, skipped)][: len(frame)])
            is_overlong = frame.pop(width).notna()
            overlong = [*skipped, *frame.index[is_overlong].tolist()]
            yield Piece(frame[~is_overlong] if is_overlong.any() else frame, overlong)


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
    head = _with_index_as_column(first.iloc[:_HEAD_ROWS])
    header = list(map(_header_text, head.columns))

    def pieces(_: Collection[int]) -> Iterator[Piece]:
        next_row = 2  # the header counts as row 1
        rows_at_once = max(_CELLS_AT_ONCE // len(header), 1)
        for frame in itertools.chain([first], frames):
            for start in range(0, len(frame), rows_at_once):
                piece = _with_index_as_column(frame.iloc[start : start + rows_at_once])
                piece = piece.set_axis(range(len(header)), axis=1)
                yield Piece(piece.set_axis(range(next_row, next_row + len(piece))))
                next_row += len(piece)

    return Stream(place, header, head.set_axis(range(len(header)), axis=1), pieces, NumberStyle([], "."), rows)


def _with_index_as_column(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as a column too, unless that is a mere count."""
    is_count = frame.index.nlevels == 1 and frame.index.dtype.kind in "iu" and frame.index.name is None
    return frame if is_count else frame.reset_index(allow_duplicates=True)


def _header_text(name: object) -> str:
    """The name of a frame's column, with spaces between its levels if it has several."""
    levels = name if isinstance(name, tuple) else (name,)
    return " ".join(cell_text(as_cell(level)) for level in levels).strip()
