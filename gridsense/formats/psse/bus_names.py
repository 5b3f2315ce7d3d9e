"""Extended bus names: a record may give a bus as its name and base kV in quotes, in place of its number."""

import math
from collections import defaultdict
from contextlib import suppress

from gridsense.errors import listing
from gridsense.formats.psse.records import Record, Records

_BUS_FIELDS = {"ibus", "jbus", "kbus", "ireg", "ipr", "ipi", "ibus1", "ibus2", "ib", "vconv", "vconvn", "bus1", "bus2"}
_LONGEST_NAME = 40


def number_the_buses(records: Records) -> None:
    """Replace, in place, each extended bus name by the number of its bus."""
    by_name = defaultdict(list)
    for bus in records["bus"]:
        by_name[bus.text("name").upper()].append(bus)
    for section, section_records in records.items():
        if section == "bus":
            continue
        for position, record in enumerate(section_records):
            named = [field for field in sorted(_BUS_FIELDS.intersection(record.fields)) if record.is_text(field)]
            if named:
                numbers = {field: _number(record, field, by_name) for field in named}
                section_records[position] = record._replace(fields={**record.fields, **numbers})


def _number(record: Record, field: str, by_name: dict[str, list[Record]]) -> float:
    """The number of the one bus that this field names. A minus sign before it only marks the metered end."""
    text = record.text(field)[:_LONGEST_NAME]
    found = _matches(text, by_name) or _matches(text.removeprefix("-"), by_name)
    numbers = [bus.number("ibus", None) for bus in found]
    if not numbers:
        raise record.error(
            f"{field.upper()} is '{text}', which is neither a number nor the name and base kV of a bus; "
            "check the line and the version"
        )
    if len(numbers) > 1:
        buses = listing(f"{number:.15g}" for number in numbers)
        raise record.error(f"'{text}' is the name and base kV of buses {buses}; give the bus's number")
    return numbers[0]


def _matches(text: str, by_name: dict[str, list[Record]]) -> list[Record]:
    """The buses with this name and base kV. A name of full length runs into its kV, so every split is tried."""
    found = {}
    for split in range(1, len(text)):
        for bus in by_name.get(text[:split].strip().upper(), ()):
            with suppress(ValueError):
                if math.isclose(float(text[split:]), bus.number("baskv"), rel_tol=1e-3):
                    found[bus.place] = bus
    return list(found.values())
