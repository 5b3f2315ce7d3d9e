"""The user's own positions for the buses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridsense.errors import InputError, counted
from gridsense.files.tables import Table
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid

Points = dict[Bus, tuple[float, float]]

_ALIASES = {"lon": "x", "lng": "x", "longitude": "x", "lat": "y", "latitude": "y"}


def with_coordinates(grid: Grid, source: Any) -> tuple[Grid, list[str]]:
    """The grid with the positions in a table of bus, x and y, or in a mapping from bus to (x, y), if any; and notes."""
    notes: list[str] = []
    are_degrees = None
    if source is None:
        return grid, notes
    if isinstance(source, Mapping):
        points = _from_mapping(source, grid)
    else:
        table = Table(source, ["bus", "x", "y"], aliases=_ALIASES)
        points = _from_table(table, grid)
        notes = table.notes
        are_degrees = {"x", "y"}.isdisjoint(table.headings) or None
    grid = replace(grid, coordinates=points, coordinates_are_degrees=are_degrees)
    if missing := grid.node_of.keys() - grid.known_coordinates.keys():
        notes.append(f"No coordinates for {counted(len(missing), 'bus')}; a diagram puts them near their neighbours.")
    return grid, notes


def _new_bus(grid: Grid, written: object, points: Points) -> Bus:
    """The bus that is written, which must not be among the `points` yet. It may be dead."""
    bus = grid.bus(written)
    if bus not in grid.dead_buses:
        grid.node(bus)  # refuses a bus that has no node
    if bus in points:
        raise InputError(f"bus {bus} is listed twice; keep one.")
    return bus


def _from_mapping(source: Mapping[Any, Any], grid: Grid) -> Points:
    points: Points = {}
    for written, point in source.items():
        try:
            x, y = np.asarray_chkfinite(point, dtype=float).tolist()
        except (TypeError, ValueError):
            raise InputError(f"The coordinates of bus {written} must be two finite numbers, not {point!r}.") from None
        points[_new_bus(grid, written, points)] = x, y
    return points


def _from_table(table: Table, grid: Grid) -> Points:
    points: Points = {}
    for row in table:
        written = row.label("bus", required=True)
        bus = row.attempt(_new_bus, grid, written, points) if written else None
        x = row.number("x", required=True, signed=True)
        y = row.number("y", required=True, signed=True)
        if bus is not None and x is not None and y is not None:
            points[bus] = x, y
    table.finish()
    return points
