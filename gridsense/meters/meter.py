"""The kinds of meter, where each can go, and what it reads."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.errors import listing, suggestion
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.files.timing import Timing
from gridsense.grid.buses import Bus, CircuitId, quoted
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd

#: Each kind's default accuracy.
DEFAULT_SIGMA = {"voltage": 0.01, "pmu": 0.002, "flow": 0.01, "injection": 0.01, "current": 0.01}
KINDS = tuple(DEFAULT_SIGMA)
_ON_A_BRANCH = frozenset({"flow", "current"})

_Part = tuple[Measurements, Indices]  # some readings, and the meter of each

Site = Bus  # or the name of a column, where there is no grid


def kind_of(text: str) -> str | None:
    """The kind that is spelt so, if any. A device that reads several things has a kind such as voltage+flow."""
    written = [part.strip() for part in text.lower().split("+")]
    known = [part for part in KINDS if part in written]
    if len(known) != len(written):
        return None
    if "pmu" in known and len(known) > 1:
        return None
    return "+".join(known)


def parts_of(kind: str) -> list[str]:
    """The simple kinds that a kind is made of: voltage and flow for voltage+flow."""
    return kind.split("+")


def unknown_kind(text: str) -> str:
    """The advice that follows a message about a kind that is not known."""
    return f"{suggestion(text, KINDS)} Use {listing(KINDS)}, or several but pmu joined by +, as voltage+flow"


def sits_on_a_branch(kind: str) -> bool:
    return not _ON_A_BRANCH.isdisjoint(parts_of(kind))


class _MeterItems(NamedTuple):
    device: str
    kind: str
    sigma: float
    cost: float
    bus: Site
    to_bus: Bus | None = None
    circuit: CircuitId | None = None


class Meter(_MeterItems):
    """One device at one place. A flow or current meter sits at `bus`, on the branch to `to_bus`.

    Its own `timing` is not one of the tuple's items, so that a meter unpacks in the same way in every study.
    """

    timing = Timing()

    def timed(self, timing: Timing) -> "Meter":
        """The same meter with this timing."""
        if timing == self.timing:
            return self
        meter = Meter(*self)
        meter.timing = timing
        return meter

    def _replace(self, /, **changes: Any) -> "Meter":
        return super()._replace(**changes).timed(self.timing)

    @property
    def site(self) -> str:
        """The place as a layout spells it: 8, 4-7, or 4-7/2 for a second circuit."""
        return site_text(self.bus, self.to_bus, self.circuit)


Place = tuple[Site, Bus | None, CircuitId | None]


def site_text(bus: Site, to_bus: Bus | None = None, circuit: CircuitId | None = None) -> str:
    if to_bus is None:
        return str(bus)
    ends = f"{quoted(bus)}-{quoted(to_bus)}"
    if not circuit or circuit == 1:
        return ends
    return f"{ends}/{circuit}"


def accuracy_text(kind: str, sigma: float) -> str:
    """A sigma in the words that suit this kind of meter."""
    if kind == "voltage":
        return f"σ {sigma:g} pu"
    if kind == "sensor":
        return f"σ {sigma:g}"
    share = f"{sigma * 100:g} % of the reading"
    if "voltage" in parts_of(kind):
        return f"σ {sigma:g} pu and {share}"
    return f"σ {share}"


def useful_places(grid: Grid, kind: str, free_swing: bool) -> list[Place]:
    """Everywhere that a meter of this kind would read something unknown."""
    if sits_on_a_branch(kind):
        ends = grid.terminals
        usable = grid.can_be_metered
        buses = ends.bus[usable].tolist()
        to_buses = ends.to_bus[usable].tolist()
        circuits = ends.circuit[usable].tolist()
        return list(zip(buses, to_buses, circuits, strict=True))
    nodes = grid.bus_nodes
    if kind == "voltage" and not free_swing:
        nodes = nodes[~grid.is_swing[nodes]]
    elif "injection" in parts_of(kind):
        nodes = nodes[~grid.is_passive[nodes]]
    return [(bus, None, None) for bus in grid.label[nodes].tolist()]


def reading_count(kind: str) -> int:
    """How many numbers a meter reads on one phase, not counting the two that a PMU reads on each branch."""
    return sum(1 if part in ("voltage", "current") else 2 for part in parts_of(kind))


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
    least = least_mva / grid.base_mva
    current = np.abs(grid.ports.currents(voltage))
    power = current * np.abs(grid.ports.voltage @ voltage)

    def meters_of(part: str) -> Indices:
        """The meters that are not cut off, and are of this kind, alone or with others."""
        return np.flatnonzero((np.strings.find(kinds, part) >= 0) & (ports >= 0))

    def read(quantities: list[Quantity], owners: Indices, wholes: Indices, sizes: Floats | None = None) -> _Part:
        """The readings of the meters `owners` at every phase of their ports, `wholes`.

        With `sizes`, which has one for each port, a meter's sigma is a share of that. Without, voltages are read.
        """
        if sizes is None:
            found, at = grid.ports.among(grid.ports.voltmeters, wholes)
            sigma = sigmas[owners[found]]
        else:
            found, at = grid.ports.among(grid.ports.wattmeters, wholes)
            sigma = sigmas[owners[found]] * np.maximum(sizes[at], least)
        readings = Measurements.of([[quantity] for quantity in quantities], at, sigma)
        return readings, np.tile(owners[found], len(quantities))

    nodes = grid.ports.node[ports]
    voltmeters = meters_of("voltage")
    pmus = meters_of("pmu")
    flows = meters_of("flow")
    injections = meters_of("injection")
    ammeters = meters_of("current")
    pmu_of_branch, terminals = grid.terminals_at(ports[pmus])
    parts = [
        read([Quantity.V], voltmeters, nodes[voltmeters]),
        read([Quantity.V, Quantity.VA], pmus, ports[pmus]),
        # Unlike magnitude and angle, the rectangular parts of a current stay linear when it is small.
        read([Quantity.I_REAL, Quantity.I_IMAGINARY], pmus[pmu_of_branch], grid.node_count + terminals, current),
        read([Quantity.P, Quantity.Q], np.r_[flows, injections], np.r_[ports[flows], nodes[injections]], power),
        read([Quantity.I], ammeters, ports[ammeters], current),
    ]
    owner = np.concatenate([owners for _, owners in parts])
    order = np.argsort(owner, kind="stable")
    return Measurements.join([readings for readings, _ in parts])[order].due_to(ErrorCause.NEW_METERS), owner[order]
