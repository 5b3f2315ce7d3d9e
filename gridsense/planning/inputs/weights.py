"""How much each bus or site counts."""

from collections.abc import Callable
from typing import Any

from gridsense.errors import InputError, check_number, raise_problems
from gridsense.files.tables import Table
from gridsense.planning.inputs.site_lists import SiteEntry
from gridsense.planning.meters import Place, Site


def read_weights(source: Any, locate: Callable[[SiteEntry], Place], notes: list[str]) -> dict[Site, float]:
    """From a table with the columns bus and weight, or a mapping. A bus that is not named weighs 1."""
    if source is None:
        return {}
    rows: list[tuple[str, str, Any]]
    if hasattr(source, "items") and not hasattr(source, "itertuples"):
        name, problems = "weights", []
        rows = [(f"bus {bus}", str(bus), weight) for bus, weight in source.items()]
    else:
        table = Table(source, ["bus", "weight"], aliases={"site": "bus"})
        name, problems = table.place, table.problems
        cells = [(row, row.text("bus", required=True), row.number("weight", required=True, whole=1)) for row in table]
        rows = [(f"row {row.position}", bus, weight) for row, bus, weight in cells if not row.faulty]
        notes += table.notes
    weights: dict[Site, float] = {}
    first_place: dict[str, str] = {}
    for place, bus, weight in rows:
        try:
            site = locate(SiteEntry(place, bus))[0]
            if first_place.setdefault(bus, place) != place:
                raise InputError(f"{bus} has a weight in {first_place[bus]} already; keep one.")
            weights[site] = max(check_number("the weight", weight, most=1e15), weights.get(site, 0.0))
        except InputError as error:
            problems.append(f"{place}: {error}")
    raise_problems(name, problems)
    return weights
