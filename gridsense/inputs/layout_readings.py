"""A layout that `place` or `cover` has saved, as the measurements that its meters give."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridsense.arguments import is_path
from gridsense.errors import InputError
from gridsense.estimation.existing.readings import usual_name
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.existing.taps import transformers_at
from gridsense.estimation.model.measurements import port_place, user_units
from gridsense.estimation.model.quantities import Quantity
from gridsense.files.cells import read_sheets
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Reading
from gridsense.inputs.places import GridPlaces
from gridsense.inputs.plans import GridOfAPlan, split_name
from gridsense.inputs.site_lists import has_columns, read_sites
from gridsense.meters.kinds import TAP, OwnKindName, kind_of, reads_a_tap
from gridsense.meters.meter import Meter
from gridsense.meters.readings import meter_readings

#: A phasor meter reports a current's size and angle, whose errors are those along it and across it.
_IN_POLAR = {Quantity.I_REAL: Quantity.I, Quantity.I_IMAGINARY: Quantity.IA}


def is_a_layout(source: Any) -> bool:
    if is_path(source):
        file, grid_name = split_name(str(source))
        if grid_name or Path(file).suffix.lower() == ".json":
            return True
    elif not hasattr(source, "itertuples"):
        return hasattr(source, "meters") or isinstance(source, GridOfAPlan)
    sheets = read_sheets(source, 100)
    return has_columns(sheets, ("order", "device", "kind")) or has_columns(sheets, ("format_version",))


def layout_readings(source: Any, grid: Grid, has_time: bool) -> tuple[str, list[Reading], list[str]]:
    """The layout's name, a reading for all that its meters read, and notes."""
    places = GridPlaces(grid.name, grid, [grid], free_swing=True)
    found = read_sites(source, "the layout", places, None)
    meters = []
    for entry in found.entries:
        try:
            kind = entry.kind if isinstance(entry.kind, OwnKindName) else kind_of(entry.kind)
            if kind is None or entry.sigma is None:
                raise InputError(
                    "it has no built-in kind and sigma. Save the layout from `place()`, or list its readings."
                )
            meter = Meter(entry.device, kind, entry.sigma, 0.0, *places.locate(entry))
            meters.append(meter.timed(entry.timing) if has_time else meter)
        except InputError as error:
            found.problems.append(f"{entry.place}: {error}")
    if not found.entries:
        found.problems.append("it holds no meter; add some.")
    found.finish()
    readings = [
        *_of_phasors(grid, meters),
        *(own for meter in meters if reads_a_tap(meter.kind) for own in _of_taps(grid, meter)),
    ]
    return found.name, _named(readings), found.notes


def _of_phasors(grid: Grid, meters: Sequence[Meter]) -> list[Reading]:
    """A sigma that is a share of the reading is taken of the case's own power flow."""
    rows, owners = meter_readings(grid, grid.voltage, meters, least_power_mva(grid))
    kinds = np.array([_IN_POLAR.get(kind, kind) for kind in rows.kind.tolist()], int)
    currents = np.abs(grid.ports.currents(grid.voltage))[rows.port]
    sigmas = np.where(
        kinds == Quantity.IA, rows.sigma / np.maximum(currents, np.maximum(rows.sigma, 1e-300)), rows.sigma
    )
    sigmas = np.maximum(sigmas, 1e-8) * user_units(grid, kinds, rows.port)
    readings = []
    for kind, port, sigma, owner in zip(
        kinds.tolist(), rows.port.tolist(), sigmas.tolist(), owners.tolist(), strict=True
    ):
        place = f"meter {owner + 1}", Quantity(kind).name.lower(), *port_place(grid, port)
        readings.append(Reading(*place, sigma, None, phase=grid.ports.phase[port], timing=meters[owner].timing))
    return readings


def _of_taps(grid: Grid, meter: Meter) -> list[Reading]:
    """As positions, where the case has them."""
    assert meter.to_bus is not None
    end = BranchEnd(meter.bus, meter.to_bus, meter.circuit)
    terms = grid.branch_terms
    readings = []
    for element in transformers_at(grid, grid.branches.terminal(end)):
        step = abs(terms.tap_changers[element].step)
        reading = Reading(meter.site, TAP, *end, meter.sigma / (step or 1), None, phase=terms.phases[element])
        readings.append(
            reading._replace(is_a_position=bool(step), unit="position" if step else "ratio", timing=meter.timing)
        )
    return readings


def _named(readings: Sequence[Reading]) -> list[Reading]:
    """Two meters may read one thing. The second then has a number after its name."""
    counts: dict[str, int] = {}
    named = []
    for reading in readings:
        name = usual_name(reading)
        counts[name] = counts.get(name, 0) + 1
        named.append(reading._replace(name=name if counts[name] == 1 else f"{name} #{counts[name]}"))
    return named
