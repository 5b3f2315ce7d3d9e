"""How much each bus or site counts."""

from typing import Any

from gridsense.errors import InputError, check_number, raise_problems
from gridsense.files.tables import Table
from gridsense.planning.inputs.places import Places
from gridsense.planning.meters import Site


def read_weights(source: Any, places: Places) -> tuple[dict[Site, float], list[str]]:
    """From a table with the columns bus and weight, or a mapping.

    A bus's own weight goes before that of its voltage level, and a bus with neither weighs 1.
    """
    if source is None:
        return {}, []
    rows: list[tuple[str, str, Any]]
    if hasattr(source, "items") and not hasattr(source, "itertuples"):
        name = "weights"
        problems = []
        notes = []
        rows = [(f"bus {bus}", str(bus), weight) for bus, weight in source.items()]
    else:
        table = Table(source, ["bus", "weight"], aliases={"site": "bus", "level": "bus"})
        name = table.place
        problems = table.problems
        notes = table.notes
        cells = [
            (
                row,
                (row.label if places.grid else row.text)("bus", required=True),
                row.number("weight", required=True, whole=1),
            )
            for row in table
        ]
        rows = [(f"row {row.position}", bus, weight) for row, bus, weight in cells if not row.faulty]
    own: dict[Site, tuple[float, str]] = {}
    by_level: dict[Site, tuple[float, str]] = {}
    for place, written, weight in rows:
        try:
            level = places.at_level(written)
            for site in level or [places.site(written)]:
                first = (by_level if level else own).setdefault(
                    site, (check_number("the weight", weight, most=1e15), place)
                )
                if first[1] != place:
                    raise InputError(f"{site} has a weight in {first[1]} already; keep one.")
        except InputError as error:
            problems.append(f"{place}: {error}")
    raise_problems(name, problems)
    for site in own:
        by_level.pop(places.whole_bus((site, None, None))[0], None)
    return {site: weight for site, (weight, _) in (by_level | own).items()}, notes
