"""Add a layout to a pandapower net, as rows of `net.measurement`."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gridsense.arrays import Complexes
from gridsense.errors import GridsenseError, InputError, listing
from gridsense.estimation.existing.forecasts import Deviations
from gridsense.estimation.existing.injections import Injections
from gridsense.estimation.existing.readings import has_values, locate_readings, with_default_sigmas
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements, user_units
from gridsense.estimation.model.quantities import Quantity
from gridsense.formats.load import load_case
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Reading
from gridsense.inputs.existing import CASE_TABLE, NET_TABLE, read_existing
from gridsense.meters.kinds import (
    SENSOR,
    reads_a_tap,
)
from gridsense.meters.meter import Meter
from gridsense.meters.readings import meter_readings
from gridsense.outcomes import Context
from gridsense.question.questions import MeasurementOptions
from gridsense.studies.settings import measurements_of

_FREEDOMS = ("free_swing", "free_angles", "source_sigma", "preset")
_CONTRADICTION = 5.0  # in standard deviations
_LEAST_SIGMA = 1e-7  # pandapower has no exact meter


def net_with_meters(net: Any, meters: Sequence[Meter], context: Context) -> Any:
    """A copy of the net, in which each new row holds what its meter would read."""
    from gridsense.formats.pandapower.measurements import with_readings
    from gridsense.formats.pandapower.net import PandapowerCase

    if context.grid and not context.grid.ports.is_balanced:
        raise InputError("net.measurement has no phases, so it cannot hold these meters. Save the layout instead.")
    grid = load_case(net) if hasattr(net, "measurement") else None
    if grid is None or not isinstance(grid.source, PandapowerCase):
        raise InputError(f"Meters can be added to a pandapower net, not to a {type(net).__name__}.")
    _check_places(grid, meters)
    if taps := [meter.site for meter in meters if reads_a_tap(meter.kind)]:
        warnings.warn(
            f"net.measurement cannot hold the taps of {listing(taps)}. Set tap_pos as it is read.", stacklevel=3
        )
    sources = context.measurement_sources
    with_unrated = CASE_TABLE in sources or (NET_TABLE in sources and "forecasts" in sources)
    old, _ = grid.source.readings(grid.name, with_unrated)
    as_estimated, voltage = _present_state(grid, context) if has_values(old) else (grid, grid.voltage)
    return with_readings(net, grid.source.branches, _new_readings(as_estimated, voltage, meters, old))


def _check_places(grid: Grid, meters: Sequence[Meter]) -> None:
    """Refuse a meter whose bus or branch the net does not have in service."""
    for meter in meters:
        if meter.kind == SENSOR.name:
            raise InputError("This layout was made without a grid, so it cannot be added to a net.")
        if meter.to_bus is None:
            grid.node(meter.bus)
        else:
            grid.branches.terminal(BranchEnd(meter.bus, meter.to_bus, meter.circuit))


def _new_readings(grid: Grid, voltage: Complexes, meters: Sequence[Meter], old: Sequence[Reading]) -> list[Reading]:
    """What the meters read at these voltages. Beside `old` rows that have no values, they have none either."""
    rows, owners = meter_readings(grid, voltage, meters, least_power_mva(grid))
    owners = owners[rows.kind != Quantity.TAP]
    rows = _as_pandapower_reads(grid, rows[rows.kind != Quantity.TAP], voltage)
    unit = user_units(grid, rows.kind, rows.port)
    values = StateModel(grid).readings(rows, voltage) * unit
    if old and not has_values(old):
        values[:] = np.nan
    injections = Injections(grid)
    injections.summed(with_default_sigmas(grid, locate_readings(grid, old, [], []), Deviations(), []))
    readings: list[Reading] = []
    for kind, port, sigma, value, owner in zip(
        rows.kind, rows.port.tolist(), (rows.sigma * unit).tolist(), values.tolist(), owners, strict=True
    ):
        meter = meters[owner]
        where = grid.terminals.end(port - grid.node_count) if port >= grid.node_count else (meter.bus, None, None)
        bus, to_bus, circuit = where
        name = f"{meter.device} {meter.site}"
        quantity = Quantity(kind).name.lower()
        reading = Reading(name, quantity, bus, to_bus, circuit, sigma or _LEAST_SIGMA, value)
        is_injection = kind in (Quantity.P, Quantity.Q) and port < grid.node_count
        if is_injection:
            readings += _by_bus(grid, reading, injections.parts.get((reading.kind, port), {}))
        else:
            readings.append(reading)
    return readings


def _present_state(grid: Grid, context: Context) -> tuple[Grid, Complexes]:
    """The power flow, unless the net's own readings are plainly of another state: then their estimate.

    That allows for the network's errors as the study did, so it comes with the grid that has those.
    """
    freedoms = {name: value for name, value in context.inputs.items() if name in _FREEDOMS}
    with suppress(GridsenseError):
        existing, _ = read_existing(grid, measurements_of(MeasurementOptions(fill_gaps=True, **freedoms)))
        estimator = replace(existing, network=context.network).estimator(grid)
        own = estimator.measurements
        if np.abs(estimator.model.weighted_residuals(own, own.value, estimator.grid.voltage)).max() > _CONTRADICTION:
            return estimator.grid, estimator.voltage
    return grid, grid.voltage


def _as_pandapower_reads(grid: Grid, rows: Measurements, voltage: Complexes) -> Measurements:
    """The rows with each current phasor as a magnitude and an angle, whose errors are those along and across it.

    A current that is lost in its noise has no angle. Beside the PMU's voltage, P and Q then say the same.
    """
    magnitude, current = map(np.abs, StateModel(grid).phasors(rows, voltage))
    is_real = rows.kind == Quantity.I_REAL
    is_imaginary = rows.kind == Quantity.I_IMAGINARY
    is_faint = current <= 3 * rows.sigma
    cases = [is_real & is_faint, is_imaginary & is_faint, is_real, is_imaginary]
    kind = np.select(cases, [Quantity.P, Quantity.Q, Quantity.I, Quantity.IA], rows.kind)
    factor = np.select(cases, [magnitude, magnitude, 1.0, 1 / np.maximum(current, 1e-300)], 1.0)
    return Measurements.of(kind, rows.port, rows.sigma * factor)


def _by_bus(grid: Grid, total: Reading, old_variances: Mapping[Bus, float]) -> Iterator[Reading]:
    """A row for each of the joined buses, in place of a meter of their total, as pandapower adds such rows up.

    Its variance is shared out as that of the old rows is, which leaves the sum just as precise as the
    meter and the old sum are together.
    """
    here = grid.devices.node == grid.node(total.bus)
    buses = grid.devices.bus[here]
    power = grid.devices.power[here] * grid.base_mva
    shares = old_variances if any(old_variances.values()) else dict.fromkeys(buses.tolist() or [total.bus], 1.0)
    own = {bus: float((power.real if total.kind == "p" else power.imag)[buses == bus].sum()) for bus in shares}
    unassigned = (total.value or 0.0) - sum(own.values())
    for bus, share in shares.items():
        if fraction := share / sum(shares.values()):
            yield total._replace(bus=bus, sigma=total.sigma * fraction**0.5, value=own[bus] + fraction * unassigned)
