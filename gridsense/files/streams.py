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

import numpy as np
import pandas as pd

from gridsense.arrays import Floats
from gridsense.errors import InputError
from gridsense.files.cells import Cell, Sheet, as_cell, read_one_sheet, text_sheet
from gridsense.files.numbers import GAPS, NumberStyle
from gridsense.files.reading import foreign_reader, is_file, marked_encoding, read_bytes
from gridsense.files.tables import cell_text, number_style

MAX_STREAM_BYTES = 16 * 2**30

_HEAD_BYTES = 2**22
_HEAD_ROWS = 400
_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Stream:
    """Each of the `pieces` has its columns numbered from 0, and the rows' numbers in the file as its index."""

    place: str
    header: list[str]
    pieces: Iterator[pd.DataFrame]
    style: NumberStyle
    rows_expected: int  # a lower limit

    def numbers(self, column: pd.Series) -> Floats:
        """NaN for a gap."""
        if column.dtype.kind in "iuf":
            return column.to_numpy(np.float64, na_value=np.nan)
        codes, cells = pd.factorize(column)
        values = np.full(len(cells) + 1, np.nan)
        for at, cell in enumerate(map(as_cell, cells)):
            try:
                if isinstance(cell, float) or cell.lower() not in GAPS:
                    values[at] = cell if isinstance(cell, float) else self.style.parse(cell)
            except ValueError as error:
                where = f"row {column.index[np.argmax(codes == at)]}, column '{self.header[column.name]}'"
                raise InputError(f"{self.place}: {where}: {error}, or leave it empty.") from None
        return values[codes]


def open_stream(source: Any, is_header: Callable[[Sequence[Cell], Sequence[Cell]], bool]) -> Stream:
    """`is_header` tells the header from a title, given the row and the next."""
    if hasattr(source, "itertuples"):
        return _of_frames("the data frame", iter([source]), len(source))
    if not is_file(source):
        read_bytes(source)  # says why not
    place = str(source)
    size = Path(source).stat().st_size
    if size > MAX_STREAM_BYTES:
        raise InputError(f"{place} is larger than the limit of {MAX_STREAM_BYTES // 2**30} GiB. Cut it down.")
    with foreign_reader(place, "a table", "Check the path and its permissions."), Path(source).open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"PAR1"):
        return _of_parquet(place)
    is_whole = len(head) == size or head.startswith((b"PK\x03\x04", b"\xd0\xcf"))
    sheet = read_one_sheet(source) if is_whole else _head_sheet(head, place)
    pairs = zip(sheet.rows[:50], sheet.rows[1:], strict=False)
    at = next((at for at, (row, below) in enumerate(pairs) if is_header(row[1], below[1])), None)
    if at is None:
        raise InputError(f"{place} has no header above a column of times. Name the first column time.")
    header = list(map(cell_text, sheet.rows[at][1]))
    style = number_style(sheet)
    if is_whole:
        return Stream(place, header, iter([_frame_of(sheet.rows[at + 1 :], header, place)]), style, len(sheet.rows))
    encoding = marked_encoding(head) or ("cp1252" if sheet.guessed_code_page else "utf-8")
    lines_above = sheet.rows[at][0]
    pieces = _text_pieces(place, encoding, sheet.separator, style, lines_above, len(header))
    return Stream(place, header, pieces, style, int(0.7 * size / len(head) * head.count(b"\n")))


def _head_sheet(head: bytes, place: str) -> Sheet:
    """The first whole lines."""
    encoding = marked_encoding(head)
    head = head.decode(encoding, errors="ignore").encode() if encoding else head
    return text_sheet(head[: max(head.rfind(b"\n"), head.rfind(b"\r"))], place, _HEAD_ROWS)


def _frame_of(rows: Sequence[tuple[int, list[Cell]]], header: list[str], place: str) -> pd.DataFrame:
    if number := next((number for number, cells in rows if len(cells) > len(header)), None):
        raise InputError(
            f"{place}: row {number}: there are more cells than the header has names. If commas are decimal marks, "
            "separate the cells with semicolons."
        )
    return pd.DataFrame([cells for _, cells in rows], [number for number, _ in rows], dtype=object).reindex(
        columns=range(len(header))
    )


def _text_pieces(
    place: str, encoding: str, separator: str, style: NumberStyle, lines_above: int, width: int
) -> Iterator[pd.DataFrame]:
    marks = style.marks_shown() or ({"."} if separator == "," else set())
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
            for batch in file.iter_batches(max(4 * _CELLS_AT_ONCE // len(file.schema), 1), use_threads=False):
                yield batch.to_pandas()

    with foreign_reader(place, "a Parquet file", "Save it again."):
        return _of_frames(place, frames(), parquet.read_metadata(Path(place)).num_rows)


def _of_frames(place: str, frames: Iterator[pd.DataFrame], rows: int) -> Stream:
    """An index that is no mere count is a column too."""

    def flat(frame: pd.DataFrame) -> pd.DataFrame:
        is_count = frame.index.nlevels == 1 and frame.index.dtype.kind in "iu" and frame.index.name is None
        return frame if is_count else frame.reset_index(allow_duplicates=True)

    first = next(frames, None)
    if first is None or not len(first):
        raise InputError(f"{place} has no rows. Add some.")
    names = (name if isinstance(name, tuple) else (name,) for name in flat(first.iloc[:1]).columns)
    header = [" ".join(cell_text(as_cell(part)) for part in name).strip() for name in names]

    def pieces() -> Iterator[pd.DataFrame]:
        done = 0
        step = max(_CELLS_AT_ONCE // len(header), 1)
        for frame in itertools.chain([first], frames):
            for start in range(0, len(frame), step):
                piece = flat(frame.iloc[start : start + step]).set_axis(range(len(header)), axis=1)
                yield piece.set_axis(range(done + 2, (done := done + len(piece)) + 2))

    return Stream(place, header, pieces(), NumberStyle([], "."), rows)
