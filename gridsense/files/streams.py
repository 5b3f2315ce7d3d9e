"""Tables too large to hold as cells, read a piece at a time: CSV, Parquet, a workbook or a data frame.

The first rows of a text file go through the usual reader, which finds its encoding, separator and decimal
mark. pandas then reads the rest quickly, and any cell that it does not take for a number is read as usual.
"""

import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError
from gridsense.files.cells import Cell, Sheet, as_cell, sheets_of, sheets_with_figures, text_sheet
from gridsense.files.numbers import GAPS, NumberStyle
from gridsense.files.packing import Member
from gridsense.files.reading import foreign_reader
from gridsense.files.tables import cell_text, number_style
from gridsense.files.text import checked_text, encoding_of, open_text

MAX_STREAM_BYTES = 16 * 2**30

_HEAD_BYTES = 2**22
_HEAD_ROWS = 400
_PREVIEW_ROWS = 30
_CELLS_AT_ONCE = 4_000_000


class Header(NamedTuple):
    """The headings of a sheet, or None if it has none; and the position of its first row of readings."""

    names: list[str] | None
    first_row: int


HeaderFinder = Callable[[Sheet], Header]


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
    #: Takes the columns that hold names, which are not to be read as numbers.
    pieces: Callable[[Collection[int]], Iterator[Piece]]
    style: NumberStyle
    rows_expected: int  # a lower limit
    #: Without one, the headings are made up.
    has_header: bool = True
    #: So many of the first columns were the index of a data frame.
    index_columns: int = 0
    guessed_code_page: bool = False


class Tables(NamedTuple):
    """What opens each table of a file, by the title of its sheet or ''; and the sheets that hold no figures."""

    openers: dict[str, Callable[[], Stream]]
    other_sheets: Sequence[str] = ()


def frame_stream(frame: pd.DataFrame) -> Stream:
    return _of_frames("the data frame", lambda: iter([frame]), len(frame))


def tables_in(member: Member, find_header: HeaderFinder) -> Tables:
    """The tables in a file, which must stay open while they are read."""
    head = member.head(4)
    size = member.size
    if size > MAX_STREAM_BYTES:
        raise InputError(f"{member.place} is larger than the limit of {MAX_STREAM_BYTES // 2**30} GiB. Cut it down.")
    if head == b"PAR1":
        return Tables({"": partial(_of_parquet, member)})
    is_workbook = head.startswith((b"PK\x03\x04", b"\xd0\xcf"))
    if size > _HEAD_BYTES and not is_workbook:
        return Tables({"": partial(_of_long_text, member, find_header)})
    sheets = sheets_of(member)
    openers = {
        sheet.title: partial(_of_sheet, sheet, find_header) for sheet in sheets_with_figures(sheets, member.place)
    }
    return Tables(dict(openers), [sheet.title for sheet in sheets if sheet.rows and sheet.title not in openers])


def previews_of(member: Member, find_header: HeaderFinder) -> Iterator[Stream]:
    """The first rows of the tables that would be read whole, by which one that is too wide is refused quickly."""
    head = member.head(4)
    if head == b"PAR1" or (member.size > _HEAD_BYTES and head != b"PK\x03\x04"):
        return
    for sheet in sheets_of(member, _PREVIEW_ROWS):
        with suppress(InputError):
            yield _of_sheet(sheet, find_header)


def _of_sheet(sheet: Sheet, find_header: HeaderFinder) -> Stream:
    names, first_row = find_header(sheet)
    rows = sheet.rows[first_row:]
    header = names or [f"column {number + 1}" for number in range(max(len(cells) for _, cells in rows))]
    whole = _piece_of(rows, len(header))
    return Stream(
        place=sheet.place,
        header=header,
        head=whole.rows[:_HEAD_ROWS],
        pieces=lambda _: iter([whole]),
        style=number_style(sheet),
        rows_expected=len(sheet.rows),
        has_header=names is not None,
        guessed_code_page=sheet.guessed_code_page,
    )


def _of_long_text(member: Member, find_header: HeaderFinder) -> Stream:
    place = member.place
    encoding = encoding_of(member.file, place)
    with open_text(io.BytesIO(member.head(_HEAD_BYTES)), encoding) as text:
        whole_lines = checked_text(text.read(), place).rpartition("\n")[0]
    (sheet,) = sheets_with_figures([text_sheet(whole_lines, encoding, place, _HEAD_ROWS)], place)
    stream = _of_sheet(sheet, find_header)
    _, first_row = find_header(sheet)
    lines_above = sheet.rows[first_row - 1][0] if first_row else 0
    pieces = partial(_text_pieces, member, encoding, sheet.separator, stream.style, lines_above, len(stream.header))
    rows_expected = int(0.7 * member.size / _HEAD_BYTES * whole_lines.count("\n"))  # later rows may be longer
    return replace(stream, pieces=pieces, rows_expected=rows_expected)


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
    texts = [cell_text(as_cell(cell)) for cell in cells.tolist()]
    return codes % (len(cells) + 1), [*texts, ""]


class RowGroups(NamedTuple):
    """The rows of a piece by the texts in some columns: each row's group, and each group's texts and first row."""

    group: Indices
    texts: list[tuple[str, ...]]
    first_rows: list[int]

    def rows(self) -> Iterator[Indices]:
        """The positions of each group's rows."""
        order = np.argsort(self.group, kind="stable")
        return iter(np.split(order, np.cumsum(np.bincount(self.group))[:-1]))


def grouped(rows: pd.DataFrame, columns: Sequence[int]) -> RowGroups:
    """The groups, in the order that they are met."""
    group = np.zeros(len(rows), np.int64)
    coded = [texts_of(rows[column]) for column in columns]
    for codes, texts in coded:
        group, _ = pd.factorize(group * len(texts) + codes)
    # A group is first met where the highest number so far goes up.
    first = np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1))
    by_column = [[texts[code] for code in codes[first].tolist()] for codes, texts in coded]
    keys: list[tuple[str, ...]] = list(zip(*by_column, strict=True)) if columns else [()]
    return RowGroups(group, keys, rows.index[first].tolist())


def _piece_of(rows: Sequence[tuple[int, list[Cell]]], width: int) -> Piece:
    """The rows of a sheet as one piece."""
    fitting = {number: cells for number, cells in rows if len(cells) <= width}
    frame = pd.DataFrame(list(fitting.values()), index=list(fitting), dtype=object)
    return Piece(frame.reindex(columns=range(width)), [number for number, _ in rows if number not in fitting])


def _text_pieces(
    member: Member,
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
    member.file.seek(0)
    with (
        foreign_reader(member.place, "a CSV table", "Look for a quote that is not closed."),
        open_text(member.file, encoding) as text,
        pd.read_csv(
            text,
            sep=separator,
            decimal=next(iter(marks)) if len(marks) == 1 else ".",
            dtype=types,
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


def _of_parquet(member: Member) -> Stream:
    from pyarrow import parquet

    def frames() -> Iterator[pd.DataFrame]:
        with foreign_reader(member.place, "a Parquet file", "Save it again."):
            file = parquet.ParquetFile(member.file, pre_buffer=False, buffer_size=2**14)
            rows_at_once = max(4 * _CELLS_AT_ONCE // len(file.schema), 1)
            for batch in file.iter_batches(rows_at_once, use_threads=False):
                yield batch.to_pandas(integer_object_nulls=True)  # as floats, long numbers of meters would lose digits

    with foreign_reader(member.place, "a Parquet file", "Save it again."):
        return _of_frames(member.place, frames, parquet.read_metadata(member.file).num_rows)


def _of_frames(place: str, frames: Callable[[], Iterator[pd.DataFrame]], rows: int) -> Stream:
    """The stream of data frames that follow one another."""
    first = next(frames(), None)
    if first is None or not len(first):
        raise InputError(f"{place} has no rows. Add some.")
    head = _with_index_as_column(first.iloc[:_HEAD_ROWS]).copy()
    header = list(map(_header_text, head.columns))

    def pieces(_: Collection[int]) -> Iterator[Piece]:
        next_row = 2  # the header counts as row 1
        rows_at_once = max(_CELLS_AT_ONCE // len(header), 1)
        for frame in frames():
            for start in range(0, len(frame), rows_at_once):
                piece = _with_index_as_column(frame.iloc[start : start + rows_at_once])
                piece = piece.set_axis(range(len(header)), axis=1)
                yield Piece(piece.set_axis(range(next_row, next_row + len(piece))))
                next_row += len(piece)

    head = head.set_axis(range(len(header)), axis=1)
    cells = head.select_dtypes(object).to_numpy().ravel()
    index_columns = len(header) - first.shape[1]
    return Stream(place, header, head, pieces, NumberStyle(cells, "."), rows, index_columns=index_columns)


def _with_index_as_column(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as a column too, unless that is a mere count."""
    is_count = frame.index.nlevels == 1 and frame.index.dtype.kind in "iu" and frame.index.name is None
    return frame if is_count else frame.reset_index(allow_duplicates=True)


def _header_text(name: object) -> str:
    """The name of a frame's column, with spaces between its levels if it has several."""
    levels = name if isinstance(name, tuple) else (name,)
    return " ".join(cell_text(as_cell(level)) for level in levels).strip()
