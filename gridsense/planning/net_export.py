"""Add a layout to a pandapower net, as rows of `net.measurement`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridsense.errors import InputError
from gridsense.estimation.equations import StateModel
from gridsense.estimation.measurements import Kind, user_units
from gridsense.grid.load import load_case
from gridsense.grid.model import BranchEnd, Reading
from gridsense.planning.meters import Meter, least_power_mva, meter_readings

_POLAR = {Kind.I_REAL: Kind.I, Kind.I_IMAGINARY: Kind.IA}


def net_with_meters(net: Any, meters: Sequence[Meter]) -> Any:
    """A copy of the net. Each new row's value is what the meter would read at the net's power flow."""
    from gridsense.grid.pandapower_measurements import with_readings
    from gridsense.grid.pandapower_net import PandapowerCase

    grid = load_case(net) if hasattr(net, "measurement") else None
    if grid is None or not isinstance(grid.source, PandapowerCase):
        raise InputError(f"Meters can be added to a pandapower net, not to a {type(net).__name__}.")
    for meter in meters:
        if isinstance(meter.bus, str) or meter.kind == "sensor":
            raise InputError("This layout was made without a grid, so it cannot be added to a net.")
        if meter.to_bus is None:
            grid.node(meter.bus)
        else:
            grid.terminal(BranchEnd(meter.bus, meter.to_bus, meter.circuit))
    least_mva = least_power_mva(grid)
    rows, owners = meter_readings(grid, grid.voltage, meters, least_mva)
    # pandapower knows a current phasor by magnitude and angle, whose errors are those along and across it.
    is_angle = rows.kind == Kind.I_IMAGINARY
    current = np.abs(grid.terminals.admittance @ grid.voltage)[rows.port[is_angle] - grid.node_count]
    rows.sigma[is_angle] = np.minimum(rows.sigma[is_angle] / np.maximum(current, 1e-300), np.pi)
    rows.kind[:] = [_POLAR.get(kind, kind) for kind in rows.kind.tolist()]
    unit = user_units(grid, rows.kind, rows.port)
    values, sigmas = StateModel(grid).readings(rows, grid.voltage) * unit, rows.sigma * unit
    old = net.measurement
    if len(old) and old["value"].isna().all():
        values[:] = np.nan
    readings = []
    for kind, port, sigma, value, owner in zip(
        rows.kind, rows.port, sigmas.tolist(), values.tolist(), owners, strict=True
    ):
        meter = meters[owner]
        bus, to_bus, circuit = (
            grid.terminals.end(port - grid.node_count) if port >= grid.node_count else (int(meter.bus), None, None)
        )
        readings.append(
            Reading(f"{meter.device} {meter.site}", Kind(kind).name.lower(), bus, to_bus, circuit, sigma, value)
        )
    return with_readings(net, grid.source.branches, readings)
