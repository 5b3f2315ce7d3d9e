"""The user's own positions for the buses in a diagram."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridsense.errors import InputError, counted
from gridsense.files.tables import Table
from gridsense.grid.model import Grid

_ALIASES = {"lon": "x", "lng": "x", "longitude": "x", "lat": "y", "latitude": "y"}


def read_coordinates(source: Any, grid: Grid, notes: list[str]) -> dict[int, tuple[float, float]]:
    """From a table with the columns bus, x and y, or a mapping from bus to (x, y)."""
    points = _from_mapping(source, grid) if isinstance(source, Mapping) else _from_table(source, grid, notes)
    if missing := grid.node_of.keys() - points.keys():
        notes.append(f"No coordinates for {counted(len(missing), 'bus')}; a diagram puts them near their neighbours.")
    return points


def _from_mapping(source: Mapping[Any, Any], grid: Grid) -> dict[int, tuple[float, float]]:
    points = {}
    for bus, point in source.items():
        if bus not in grid.dead_buses:
            grid.node(bus)
        try:
            x, y = np.asarray_chkfinite(point, dtype=float).tolist()
        except (TypeError, ValueError):
            raise InputError(f"The coordinates of bus {bus} must be two finite numbers, not {point!r}.") from None
        points[int(bus)] = x, y
    return points


def _from_table(source: Any, grid: Grid, notes: list[str]) -> dict[int, tuple[float, float]]:
    table, points = Table(source, ["bus", "x", "y"], aliases=_ALIASES), {}
    known = {*grid.node_of, *grid.dead_buses}
    for row in table:
        bus = row.integer("bus", required=True)
        x, y = (row.number(axis, required=True, signed=True) for axis in "xy")
        if bus is not None and (bus in points or bus not in known):
            row.complain(
                f"bus {bus} is listed twice; keep one." if bus in points else f"{grid.name} has no bus {bus}; drop it."
            )
        elif bus is not None and x is not None and y is not None:
            points[bus] = x, y
    table.finish()
    notes += table.notes
    return points
