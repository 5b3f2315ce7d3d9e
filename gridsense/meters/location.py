"""Where a meter is, for whoever goes out to it: its station, its bus's name, its phases and its coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.meters.kinds import definition_of, reads_an_injection
from gridsense.meters.meter import Meter


class MeterLocation(NamedTuple):
    """The phases are as "1", or "1-2" between two. A balanced grid has none."""

    bus_name: str = ""
    phases: Sequence[str] = ()
    position: Sequence[float] | None = None
    #: The secondary substation whose low-voltage grid it is in, if any.
    station: str = ""


def location_of(grid: Grid | None, meter: Meter) -> MeterLocation:
    if grid is None:
        return MeterLocation()
    name = grid.bus_names.get(meter.bus, "")
    return MeterLocation(name, _phases_of(grid, meter), grid.position_of(meter.bus), station_of(grid, meter))


def station_of(grid: Grid, meter: Meter) -> str:
    return grid.stations.name_at(grid.node_of[meter.bus]) if meter.bus in grid.node_of else ""


def _phases_of(grid: Grid, meter: Meter) -> list[str]:
    if grid.ports.is_balanced or meter.bus not in grid.node_of:
        return []
    node = np.array([grid.node_of[meter.bus]])
    if meter.to_bus is None:
        ports = (
            grid.wattmeters(node)
            if reads_an_injection(meter.kind) and "v" not in definition_of(meter.kind).at_bus
            else grid.voltmeters(node)
        )
    else:
        terminal = grid.branches.find_terminal(BranchEnd(meter.bus, meter.to_bus, meter.circuit))
        ports = node[:0] if terminal is None else grid.wattmeters(np.array([grid.node_count + terminal]))
    return list(dict.fromkeys(grid.ports.phases_of(ports)))
