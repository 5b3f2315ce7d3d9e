"""Where a meter is, for whoever goes out to it: its bus's name, its phases and its coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.planning.meters import Meter

_WIDEST_FEEDER_IN_DEGREES = 3.0


class Whereabouts(NamedTuple):
    """The phases are as "1", or "1-2" between two. A balanced grid has none."""

    bus_name: str = ""
    phases: Sequence[str] = ()
    position: Sequence[float] | None = None


def whereabouts_of(grid: Grid | None, meter: Meter) -> Whereabouts:
    if grid is None:
        return Whereabouts()
    return Whereabouts(grid.bus_names.get(meter.bus, ""), _phases_of(grid, meter), grid.position_of(meter.bus))


def _phases_of(grid: Grid, meter: Meter) -> list[str]:
    if grid.ports.is_balanced or meter.bus not in grid.node_of:
        return []
    node = np.array([grid.node_of[meter.bus]])
    if meter.to_bus is None:
        ports = grid.wattmeters(node) if meter.kind == "injection" else grid.voltmeters(node)
    else:
        terminal = grid.branches.find_terminal(BranchEnd(meter.bus, meter.to_bus, meter.circuit))
        ports = node[:0] if terminal is None else grid.wattmeters(np.array([grid.node_count + terminal]))
    return list(dict.fromkeys(grid.ports.phases_of(ports)))


def why_not_geographic(grid: Grid, are_the_users: bool = False) -> str:
    """Why the grid's coordinates are not longitudes and latitudes, or ''. No format says which they are."""
    if not grid.coordinates:
        return "has no coordinates"
    points = np.array(list(grid.known_coordinates.values()))
    if np.any(np.abs(points) > (180, 90)):
        return "has coordinates that are not in degrees"
    extent = float(np.ptp(points, axis=0).max())
    is_too_wide = grid.is_distribution and extent > _WIDEST_FEEDER_IN_DEGREES
    # A drawing lies around the origin, and often on round figures. The user's own table is doubted only for both.
    is_at_the_origin = 2 * extent > np.abs(points.mean(axis=0)).max()
    is_round = np.all(points == points.round(1))
    is_like_a_drawing = (is_at_the_origin and is_round) if are_the_users else (is_at_the_origin or is_round)
    if is_too_wide or is_like_a_drawing:
        return "has coordinates that look like those of a drawing, not of a map"
    return ""
