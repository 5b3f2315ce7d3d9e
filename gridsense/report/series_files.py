"""A track's estimates as a data frame or a file. They are made one run of times after another, and written so."""

import codecs
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from gridsense.errors import InputError, check_choice
from gridsense.files.spreadsheets import escaped, xlsx_bytes
from gridsense.files.suffixes import TRACK_TABLES
from gridsense.files.writing import Content
from gridsense.outcomes import TrackOutcome
from gridsense.report import table_files

if TYPE_CHECKING:
    import pandas as pd

#: A sheet holds about a million rows, and takes minutes to write at that.
_MOST_ROWS_OF_A_SHEET = 1_000_000


def is_the_estimates(table: str | None) -> bool:
    return table is None or check_choice("The table", table, TRACK_TABLES) == TRACK_TABLES[0]


def _labels(values: list[Any], is_for_a_spreadsheet: bool) -> Any:
    if all(own is None or isinstance(own, int) for own in values):
        return pa.array(values, pa.int64())
    texts = [None if own is None else str(own) for own in values]
    return pa.array(list(map(escaped, texts)) if is_for_a_spreadsheet else texts, pa.string())


def _parts(result: TrackOutcome, is_for_a_spreadsheet: bool = False) -> Iterator[Any]:
    """The table in parts. With no readings, it is the empty table of those."""
    if result.estimate_columns is None or not result.times:
        names = ["time", *(f"{meter.name} ({meter.unit})" for meter in result.meters)]
        names = [str(escaped(name)) for name in names] if is_for_a_spreadsheet else names
        yield pa.table([pa.array([], pa.timestamp("s")), *[pa.array([], pa.float64())] * len(result.meters)], names)
        return
    labels = None
    for part in result.estimate_columns():
        labels = labels or {name: _labels(own, is_for_a_spreadsheet) for name, own in part["labels"].items()}
        count, times = part["value"].shape
        repeated = {name: own.take(np.tile(np.arange(count), times)) for name, own in labels.items()}
        unit = repeated.pop("unit")
        figures = {name: part[name].T.ravel().round(7) for name in ("value", "std")}
        yield pa.table({"time": np.repeat(part["time"], count), **repeated, **figures, "unit": unit})


def estimates_frame(result: TrackOutcome) -> "pd.DataFrame":
    import pandas as pd

    return pa.concat_tables(_parts(result)).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)


def _write(parts: Iterator[Any], suffix: str, stream: BinaryIO) -> None:
    first = next(parts)
    if suffix == ".csv":
        stream.write(codecs.BOM_UTF8)  # without it, Excel misreads any name that is not ASCII
    with (csv.CSVWriter if suffix == ".csv" else parquet.ParquetWriter)(stream, first.schema) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(part)


def series_content(result: TrackOutcome, suffix: str, table: str | None) -> Content:
    """A workbook holds all the tables, and any other file one."""
    if not is_the_estimates(table):
        if suffix != ".parquet":
            return table_files.table_bytes(result, suffix, table)
        rows = table_files.flattened(table_files.table_rows(result, table))
        return partial(_write, iter([pa.Table.from_pylist(rows)]), suffix)
    if suffix != ".xlsx":
        return partial(_write, _parts(result, suffix == ".csv"), suffix)
    if result.estimate_count > _MOST_ROWS_OF_A_SHEET:
        raise InputError(
            f"The {result.estimate_count:,} estimates are past a workbook's limit of {_MOST_ROWS_OF_A_SHEET:,} rows. "
            "Write them as .parquet or .csv."
        )
    whole = pa.concat_tables(_parts(result))
    if not result.times:
        return xlsx_bytes({"readings": [dict.fromkeys(whole.column_names)]})
    others = {} if table else table_files.all_tables(result)
    return xlsx_bytes({TRACK_TABLES[0]: whole.to_pylist(), **others})
