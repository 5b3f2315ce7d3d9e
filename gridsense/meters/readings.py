"""Where on a grid a kind of meter can go, and what meters there read."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.estimation.existing.network import NetworkUncertainty, off_load_deviations
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.meters.kinds import (
    TAP,
    VOLTAGES,
    definition_of,
    reads_an_injection,
    reads_only_the_voltage,
    sits_on_a_branch,
)
from gridsense.meters.meter import Meter, Place

#: Of one meter's readings. Unlike magnitude and angle, the rectangular parts of a current stay linear when it is small.
_ORDER = ("v", "va", "i_real", "i_imaginary", "p", "q", "i", TAP)


def tap_places(grid: Grid, elements: Iterable[int]) -> list[Place]:
    """The tapped winding of each of these transformers. Those of a bank have one place."""
    terminals = grid.branch_terms.terminal[np.array(sorted(elements), int)]
    return list(dict.fromkeys(map(grid.terminals.end, terminals[grid.can_be_metered[terminals]].tolist())))


def uncertain_tap_places(grid: Grid, network: NetworkUncertainty, with_regulators: bool) -> list[Place]:
    off_load = np.flatnonzero(off_load_deviations(grid, network)).tolist() if network.has_taps else []
    return tap_places(grid, [*off_load, *(grid.regulators.all_elements if with_regulators else ())])


def useful_places(grid: Grid, kind: str, free_swing: bool) -> list[Place]:
    """Everywhere that a meter of this kind would read something unknown, unless it reads a tap."""
    if sits_on_a_branch(kind):
        ends = grid.terminals
        usable = grid.can_be_metered
        buses = ends.bus[usable].tolist()
        to_buses = ends.to_bus[usable].tolist()
        circuits = ends.circuit[usable].tolist()
        return list(zip(buses, to_buses, circuits, strict=True))
    nodes = grid.bus_nodes
    if reads_only_the_voltage(kind) and not free_swing:
        nodes = nodes[~grid.is_swing[nodes]]
    elif reads_an_injection(kind):
        nodes = nodes[~grid.is_passive[nodes]]
    return [(bus, None, None) for bus in grid.label[nodes].tolist()]


def reading_count(grid: Grid, meters: Sequence[Meter]) -> int:
    """How many numbers the meters read at one time, or a little more."""
    count = 0
    branches_at = np.bincount(grid.terminals.node, minlength=grid.node_count)
    for name, meter_count in Counter(meter.kind for meter in meters).items():
        kind = definition_of(name)
        count += meter_count * (len(kind.at_bus) + len(kind.on_branch))
        if kind.on_each_branch:
            nodes = [grid.node_of[meter.bus] for meter in meters if meter.kind == name and meter.bus in grid.node_of]
            count += len(kind.on_each_branch) * int(branches_at[nodes].sum())
    return count * grid.ports.phase_count


def _port(grid: Grid, meter: Meter) -> int:
    """Where the meter reads, or -1 if an outage has cut it off."""
    if meter.bus not in grid.node_of:
        return -1
    if meter.to_bus is None:
        return grid.node_of[meter.bus]
    terminal = grid.branches.find_terminal(BranchEnd(meter.bus, meter.to_bus, meter.circuit))
    return -1 if terminal is None else grid.node_count + terminal


def meter_readings(
    grid: Grid, voltage: Complexes, meters: Sequence[Meter], least_mva: float
) -> tuple[Measurements, Indices]:
    """What the meters read at these voltages, in the meters' order, and the meter of each reading."""
    ports = np.array([_port(grid, meter) for meter in meters], dtype=int)
    sigmas = np.array([meter.sigma for meter in meters])
    kinds = np.array([meter.kind for meter in meters], dtype=str)
    definitions = [definition_of(name) for name in dict.fromkeys(meter.kind for meter in meters)]
    nodes = grid.ports.node[ports]
    current: Floats = np.abs(grid.ports.currents(voltage))
    power = current * np.abs(grid.ports.voltage @ voltage)

    def meters_reading(quantity: str, where: str) -> Indices:
        """The meters that read this there, and are not cut off."""
        names = [kind.name for kind in definitions if quantity in getattr(kind, where)]
        return np.flatnonzero(np.isin(kinds, names) & (ports >= 0)) if names else np.arange(0)

    ports_by_quantity = dict.fromkeys(VOLTAGES, grid.ports.voltmeters) | {TAP: grid.ports.taps}
    parts = []
    owners = []
    for quantity in _ORDER:
        on_one, on_each, at_bus = (meters_reading(quantity, own) for own in ("on_branch", "on_each_branch", "at_bus"))
        meter_of_branch, terminals = grid.terminals_at(nodes[on_each])
        reading = np.r_[on_one, on_each[meter_of_branch], at_bus]
        wholes = np.r_[ports[on_one], grid.node_count + terminals, nodes[at_bus]]
        found, at = grid.ports.among(ports_by_quantity.get(quantity, grid.ports.wattmeters), wholes)
        sigma = sigmas[reading[found]]
        if quantity not in ports_by_quantity:  # then it is a share of what flows
            sizes = power if quantity in ("p", "q") else current
            sigma = sigma * np.maximum(sizes[at], least_mva / grid.base_mva)
        parts.append(Measurements.of([[Quantity[quantity.upper()]]], at, sigma))
        owners.append(reading[found])
    owner = np.concatenate(owners)
    order = np.argsort(owner, kind="stable")
    return Measurements.join(parts)[order].due_to(ErrorCause.NEW_METERS), owner[order]
