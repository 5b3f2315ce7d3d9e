"""The built-in sets of existing measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gridsense.arrays import Indices
from gridsense.errors import InputError
from gridsense.estimation.existing.forecasts import LEAST_SHARE_OF_APPARENT_POWER, Deviations, pseudo_measurements
from gridsense.estimation.existing.taps import TapReading
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS, BranchEnd
from gridsense.grid.source import Reading

POWER_METER_ACCURACY = 0.01

# A meter is no more precise on an idle branch than at this share of a typical device's power.
_LEAST_SHARE_OF_TYPICAL_POWER = 0.1
_LOOSE_ANGLE_SIGMA = 1.0  # radians

# The positions in MATPOWER's 14-bus estimation example.
_EXAMPLE_MAGNITUDES = (2, 3, 6, 8, 10, 14)
_EXAMPLE_P_INJECTIONS = (1, 2, 3, 6, 8)
_EXAMPLE_Q_INJECTIONS = (1, 2)
_EXAMPLE_Q_FLOWS = ((1, 2), (2, 3), (4, 7), (4, 9), (5, 6), (6, 13), (7, 9), (12, 13), (4, 2), (5, 2), (5, 4), (11, 6))
_EXAMPLE_P_FLOWS = (*_EXAMPLE_Q_FLOWS, (9, 10), (9, 14))


@dataclass(frozen=True, eq=False)
class MeasurementSet:
    """Measurements with their name, and for the user's own rows, which come first, each as it was written."""

    name: str
    description: str
    measurements: Measurements
    places: list[Reading] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_values: bool = False
    #: The user's readings of taps. They become rows once the grid has its parameters, and follow the user's others.
    taps: Sequence[TapReading] = ()


def network_constraints(grid: Grid) -> Measurements:
    """The network's own equations. Nothing is drawn at a star point or an open line end.

    A ward's source is known just enough to be observable.
    """
    ports = grid.ports
    nodes = grid.injections(np.flatnonzero(grid.label == NO_BUS))
    is_source = ~grid.is_passive[nodes]
    drawn = grid.port_power[nodes]
    tied = grid.port_power[ports.leg_shares]
    source_sigma = np.abs(grid.devices.power).sum()
    if grid.failure:
        # The branch of such a source can carry about its admittance, whatever the saved loads are.
        source_sigma = np.abs(ports.current.diagonal()[nodes])
    sigma = np.where(is_source, source_sigma, 0.0)
    value = np.where(is_source, [drawn.real, drawn.imag], 0.0)
    return Measurements.join(
        [
            Measurements.powers(nodes, sigma, value).due_to(ErrorCause.SOURCE),
            Measurements.of([[Quantity.I_REAL], [Quantity.I_IMAGINARY]], ports.balances, 0.0, 0.0),
            Measurements.powers(ports.leg_shares, 0.0, [tied.real, tied.imag]),
        ]
    )


def zero_injections_of(grid: Grid) -> Measurements:
    """Exact measurements of P and Q at each node with no load or generator, where nothing is drawn."""
    return Measurements.powers(grid.injections(np.flatnonzero(grid.is_passive)))


def with_shares_settled(grid: Grid, rows: Measurements) -> Measurements:
    """The rows, and the power of each interchangeable device that none of them reads.

    No meter can tell two loads on one phase of a bus apart. Fixing one leaves the other to stand for their sum.
    """
    ports = np.setdiff1d(grid.ports.interchangeable, rows.port)
    if not len(ports):
        return rows
    power = grid.port_power[ports]
    return Measurements.join([rows, Measurements.powers(ports, 0.0, [power.real, power.imag])])


def least_power_mva(grid: Grid) -> float:
    """The reading below which a meter's error stops shrinking. It does not depend on the base MVA."""
    sizes = np.abs(grid.devices.power[~grid.is_swing[grid.devices.node]])
    typical = np.median(sizes[sizes > 0]) * grid.base_mva if sizes.any() else 1.0
    return float(_LEAST_SHARE_OF_TYPICAL_POWER * typical)


def source_voltages(grid: Grid, nodes: Indices, sigma: float) -> MeasurementSet:
    """What is known of a source's magnitude: its set point."""
    rows = Measurements.of(Quantity.V, nodes, sigma, np.abs(grid.voltage[nodes])).due_to(ErrorCause.SOURCE)
    return MeasurementSet("source", f"source voltage to {sigma:g} pu", rows)


def source_angles(grid: Grid, nodes: Indices) -> Measurements:
    """Next to nothing is known of the angle of a source that is not a reference."""
    return Measurements.of(Quantity.VA, nodes, _LOOSE_ANGLE_SIGMA, np.angle(grid.voltage[nodes])).due_to(
        ErrorCause.SOURCE
    )


def _transmission_description(grid: Grid, deviations: Deviations) -> str:
    sigmas = f"{deviations.voltage_sigma:g}, {deviations.injection_sigma:g} and {deviations.flow_sigma:g}"
    return f"σ {sigmas} pu on {grid.base_mva:g} MVA"


def _base_notes(grid: Grid, deviations: Deviations) -> list[str]:
    """A note if the sigmas are absurdly small, as pandapower's default base of 1 MVA makes them in transmission."""
    sizes = np.abs(grid.devices.power[grid.devices.power != 0])
    if not sizes.size or deviations.injection_sigma > 2e-3 * np.median(sizes):
        return []
    return [
        f"On this case's base the existing injections are read to {deviations.injection_sigma * grid.base_mva:g} MW, "
        f"where a typical one is {np.median(sizes) * grid.base_mva:.3g} MVA. If that is too good, raise "
        "`injection_sigma` and `flow_sigma`."
    ]


def full_set(grid: Grid, deviations: Deviations) -> MeasurementSet:
    """The voltage and the injection at every bus, and the flow on every branch."""
    parts = [
        Measurements.of(Quantity.V, grid.voltmeters(), deviations.voltage_sigma),
        Measurements.powers(grid.wattmeters(grid.bus_nodes), deviations.injection_sigma),
        Measurements.powers(grid.wattmeters(grid.node_count + grid.branch_terminals), deviations.flow_sigma),
    ]
    text = f"voltage and injection at every bus, flow on every branch; {_transmission_description(grid, deviations)}"
    return MeasurementSet("full", text, Measurements.join(parts), notes=_base_notes(grid, deviations))


def _fits_the_example(grid: Grid) -> bool:
    """Whether the grid has just the buses 1 to 14, and every branch that MATPOWER's example reads, even if open."""
    if {*grid.buses, *grid.dead_buses} != set(range(1, 15)):
        return False
    terminal_count = min(len(grid.terminals.node), 99)
    ends = [grid.terminals.end(terminal) for terminal in range(terminal_count)]
    linked = {frozenset(end[:2]) for end in (*ends, *grid.open_ties)}
    return all(frozenset(pair) in linked for pair in _EXAMPLE_P_FLOWS)


def matpower14_set(grid: Grid, deviations: Deviations) -> MeasurementSet:
    """The measurements of MATPOWER's 14-bus estimation example, but for those on equipment that is out."""

    def flows(ends: tuple[tuple[int, int], ...]) -> list[int]:
        found = (grid.branches.find_terminal(BranchEnd(*end)) for end in ends)
        return [grid.node_count + terminal for terminal in found if terminal is not None]

    def nodes(buses: tuple[int, ...]) -> list[int]:
        return [grid.node_of[bus] for bus in buses if bus in grid.node_of]

    if not _fits_the_example(grid):
        raise InputError(
            f"The set matpower14 is for the IEEE 14-bus case, and {grid.name} has other buses or branches. "
            "Use `measurements=full`, feeder or a file."
        )
    parts = [
        Measurements.of(Quantity.V, nodes(_EXAMPLE_MAGNITUDES), deviations.voltage_sigma),
        Measurements.of(Quantity.P, nodes(_EXAMPLE_P_INJECTIONS), deviations.injection_sigma),
        Measurements.of(Quantity.Q, nodes(_EXAMPLE_Q_INJECTIONS), deviations.injection_sigma),
        Measurements.of(Quantity.P, flows(_EXAMPLE_P_FLOWS), deviations.flow_sigma),
        Measurements.of(Quantity.Q, flows(_EXAMPLE_Q_FLOWS), deviations.flow_sigma),
    ]
    text = f"{sum(map(len, parts))} voltages, injections and flows; {_transmission_description(grid, deviations)}"
    return MeasurementSet("matpower14", text, Measurements.join(parts))


def forecast_set(grid: Grid, deviations: Deviations, given: Measurements | None = None) -> MeasurementSet:
    """A forecast of every injection but those that are `given`."""
    if not grid.devices.power[~grid.is_swing[grid.devices.node]].any():
        raise InputError(
            f"{grid.name} has no load or generation, so there is nothing to forecast. "
            "Add the loads, or use `measurements=full`."
        )
    rows = pseudo_measurements(grid, np.flatnonzero(~grid.is_swing), deviations, given)
    return MeasurementSet("forecasts", deviations.forecast_text, rows)


def feeder_set(grid: Grid, deviations: Deviations) -> MeasurementSet:
    """The forecasts, and a power meter at the head of the feeder."""
    forecasts = forecast_set(grid, deviations)
    heads = grid.wattmeters(np.flatnonzero(grid.is_swing))
    gross = np.abs(grid.devices.power[~grid.is_swing[grid.devices.node]]).sum()
    # Where generation balances the load the head reads almost nothing, but its meter is no better for it.
    least_power = LEAST_SHARE_OF_APPARENT_POWER * gross / len(heads)
    head_power = np.maximum(np.abs(grid.port_power[heads]), least_power)
    rows = Measurements.join([Measurements.powers(heads, POWER_METER_ACCURACY * head_power), forecasts.measurements])
    phases = "" if grid.ports.is_balanced else " on each phase"
    text = f"power at the feeder head{phases} to {POWER_METER_ACCURACY * 100:g} %, {forecasts.description}"
    return MeasurementSet("feeder", text, rows)


BUILT_IN_SETS = {"matpower14": matpower14_set, "full": full_set, "feeder": feeder_set, "forecasts": forecast_set}
