"""Read a RAWX file, which is JSON with a table for each section."""

from collections import defaultdict
from typing import Any

from gridsense.errors import InputError
from gridsense.files.reading import parse_json
from gridsense.formats.psse.records import Record, Records


def rawx_records(text: str, place: str) -> Records:
    network = parse_json(text, place).get("network")
    if not isinstance(network, dict):
        raise InputError(f"{place} has no 'network', so it is no RAWX case. Save it again from PSS/E.")
    records: Records = defaultdict(list)
    for section, table in network.items():
        names, rows = _names_and_rows(table, section, place)
        for number, row in enumerate(rows, 1):
            fields = {str(name).strip().lower(): value for name, value in zip(names, row, strict=False)}
            records[section.lower()].append(Record(f"{place}, {section} {number}", fields))
    return records


def _names_and_rows(table: Any, section: str, place: str) -> tuple[list[Any], list[list[Any]]]:
    """The names of a table's fields, and its rows. A table of one row may give it bare, outside a list of rows."""
    if not isinstance(table, dict):
        table = {}
    names = table.get("fields")
    data = table.get("data") or []
    if not isinstance(names, list) or not isinstance(data, list):
        raise InputError(f"{place}: the table '{section[:30]}' needs lists of fields and of data. Save it again.")
    if all(isinstance(row, list) for row in data):
        return names, data
    return names, [data]
