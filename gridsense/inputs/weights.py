"""How much each bus or site counts."""

from typing import Any, NamedTuple

from gridsense.errors import InputError, check_number, raise_problems
from gridsense.files.tables import Table
from gridsense.inputs.places import Places
from gridsense.meters.meter import Site


class _Entry(NamedTuple):
    """A weight as it was given, for a bus or a voltage level."""

    place: str
    written: str
    weight: Any


def read_weights(source: Any, places: Places) -> tuple[dict[Site, float], list[str]]:
    """The weight of each site, and notes, from a table with the columns bus and weight, or a mapping.

    A bus's own weight goes before that of its voltage level, and a bus with neither weighs 1.
    """
    if source is None:
        return {}, []
    if hasattr(source, "items") and not hasattr(source, "itertuples"):
        entries = [_Entry(f"bus {bus}", str(bus), weight) for bus, weight in source.items()]
        return _by_site(entries, places, "weights", problems=[]), []
    table = Table(source, ["bus", "weight"], aliases={"site": "bus", "level": "bus"})
    entries = []
    for row in table:
        written = row.label("bus", required=True) if places.grid else row.text("bus", required=True)
        weight = row.number("weight", required=True, whole=1)
        if not row.faulty:
            entries.append(_Entry(f"row {row.position}", written, weight))
    return _by_site(entries, places, table.place, table.problems), table.notes


def _by_site(entries: list[_Entry], places: Places, name: str, problems: list[str]) -> dict[Site, float]:
    """The weight of each site. Any problems are raised together with the `problems` found so far."""
    own: dict[Site, _Entry] = {}
    by_level: dict[Site, _Entry] = {}
    for entry in entries:
        try:
            level = places.group(entry.written)
            sites = level or [places.site(entry.written)]
            checked = entry._replace(weight=check_number("the weight", entry.weight, most=1e15))
            given = by_level if level else own
            for site in sites:
                first = given.setdefault(site, checked)
                if first.place != entry.place:
                    raise InputError(f"{site} has a weight in {first.place} already; keep one.")
        except InputError as error:
            problems.append(f"{entry.place}: {error}")
    raise_problems(name, problems)
    for site in own:
        bus, _, _ = places.whole_bus((site, None, None))
        by_level.pop(bus, None)
    return {site: entry.weight for site, entry in (by_level | own).items()}
