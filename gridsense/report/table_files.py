"""The results of `estimate`, `sweep`, `compare` and `rollout` as files for a spreadsheet."""

from gridsense.errors import InputError, check_choice
from gridsense.files.spreadsheets import csv_bytes, xlsx_bytes
from gridsense.files.tables import NOTES_HEADER
from gridsense.outcomes import Outcome
from gridsense.report import verdicts
from gridsense.report.records import JsonObject, as_tables

_WHY_EMPTY = {"parameters": ": the network is taken as exact", "readings": ": the measurements are a built-in set"}


def table_rows(result: Outcome, name: str | None) -> list[JsonObject]:
    """The table of this name, or the main one."""
    tables = as_tables(result)
    return tables[next(iter(tables)) if name is None else check_choice("The table", name, list(tables))]()


def table_bytes(result: Outcome, suffix: str, name: str | None) -> bytes:
    """A CSV file holds one table. A workbook holds them all, with the assumptions and the notes."""
    if suffix == ".csv" or name is not None:
        if not (rows := flattened(table_rows(result, name))):
            raise InputError(f"There are no {name} to write{_WHY_EMPTY.get(str(name).lower(), '')}.")
        return csv_bytes(rows) if suffix == ".csv" else xlsx_bytes({str(name).lower(): rows})
    return xlsx_bytes(all_tables(result))


def all_tables(result: Outcome) -> dict[str, list[JsonObject]]:
    return with_notes(result, {title: rows for title, make in as_tables(result).items() if (rows := flattened(make()))})


def with_notes(result: Outcome, tables: dict[str, list[JsonObject]]) -> dict[str, list[JsonObject]]:
    """The tables, and a last one with the answer, the assumptions, the notes and the units."""
    from gridsense.report import handing_over
    from gridsense.report.summaries import summarise

    context = result.context
    summary = summarise(result)
    headlines = [f"{line}." for line in (summary.headline, handing_over.to_buy(result)) if line]
    about = [("Answer", line) for line in (*headlines, *summary.verdict, *handing_over.explanations(result))]
    about += [*context.lines.items(), *(("Note", note) for note in verdicts.notes(result))]
    units = handing_over.units_of((column for rows in tables.values() for column in rows[0]), context)
    about += [("Unit", f"{columns}: {unit}") for columns, unit in units.items()]
    return tables | {"notes": [dict(zip(NOTES_HEADER, note, strict=True)) for note in about]}


def flattened(rows: list[JsonObject]) -> list[JsonObject]:
    return [
        {key: ", ".join(map(str, value)) if isinstance(value, list) else value for key, value in row.items()}
        for row in rows
    ]
