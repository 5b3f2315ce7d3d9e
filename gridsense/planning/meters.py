"""The kinds of meter, where each can go, and what it reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.errors import listing, suggestion
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.buses import Bus, CircuitId, quoted
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd

#: Each kind's default accuracy.
DEFAULT_SIGMA = {"voltage": 0.01, "pmu": 0.002, "flow": 0.01, "injection": 0.01, "current": 0.01}
KINDS = tuple(DEFAULT_SIGMA)
_ON_A_BRANCH = frozenset({"flow", "current"})

_Part = tuple[Measurements, Indices]

Site = Bus  # or the name of a column, where there is no grid


def kind_of(text: str) -> str | None:
    """The kind that is spelt so, if any. A device that reads several things has a kind such as voltage+flow."""
    parts = [part.strip() for part in text.lower().split("+")]
    kind = [part for part in KINDS if part in parts]
    return "+".join(kind) if len(kind) == len(parts) and (len(kind) == 1 or "pmu" not in kind) else None


def unknown_kind(text: str) -> str:
    return f"{suggestion(text, KINDS)} Use {listing(KINDS)}, or several but pmu joined by +, as voltage+flow"


def sits_on_a_branch(kind: str) -> bool:
    return not _ON_A_BRANCH.isdisjoint(kind.split("+"))


class Meter(NamedTuple):
    """One device at one place. A flow or current meter sits at `bus`, on the branch to `to_bus`."""

    device: str
    kind: str
    sigma: float
    cost: float
    bus: Site
    to_bus: Bus | None = None
    circuit: CircuitId | None = None

    @property
    def site(self) -> str:
        """The place as a layout spells it: 8, 4-7, or 4-7/2 for a second circuit."""
        return site_text(self.bus, self.to_bus, self.circuit)


Place = tuple[Site, Bus | None, CircuitId | None]


def site_text(bus: Site, to_bus: Bus | None = None, circuit: CircuitId | None = None) -> str:
    if to_bus is None:
        return str(bus)
    return f"{quoted(bus)}-{quoted(to_bus)}" + (f"/{circuit}" if (circuit or 1) != 1 else "")


def accuracy_text(kind: str, sigma: float) -> str:
    if kind == "voltage":
        return f"σ {sigma:g} pu"
    share = f"{sigma * 100:g} % of the reading"
    return f"σ {sigma:g}" if kind == "sensor" else f"σ {sigma:g} pu and {share}" if "voltage" in kind else f"σ {share}"


def useful_places(grid: Grid, kind: str, free_swing: bool) -> list[Place]:
    """Everywhere that a meter of this kind would read something unknown."""
    if sits_on_a_branch(kind):
        ends = grid.terminals
        usable = grid.can_be_metered
        return list(zip(*(column[usable].tolist() for column in (ends.bus, ends.to_bus, ends.circuit)), strict=True))
    nodes = grid.bus_nodes
    if kind == "voltage" and not free_swing:
        nodes = nodes[~grid.is_swing[nodes]]
    elif "injection" in kind:
        nodes = nodes[~grid.is_passive[nodes]]
    return [(bus, None, None) for bus in grid.label[nodes].tolist()]


def reading_count(kind: str) -> int:
    """But for a PMU's two on each branch."""
    return sum(1 if part in ("voltage", "current") else 2 for part in kind.split("+"))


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
    of_kind = {part: np.flatnonzero((np.strings.find(kinds, part) >= 0) & (ports >= 0)) for part in KINDS}
    table = grid.ports
    least = least_mva / grid.base_mva
    current = np.abs(table.current @ voltage)
    power = current * np.abs(table.voltage @ voltage)

    def read(kinds: list[Quantity], owners: Indices, wholes: Indices, sizes: Floats | None = None) -> _Part:
        """At every phase. A sigma is of the `sizes`, if the ports have any."""
        found, at = table.among(table.voltmeters if sizes is None else table.wattmeters, wholes)
        sigma = sigmas[owners[found]] * (1.0 if sizes is None else np.maximum(sizes[at], least))
        return Measurements.of([[kind] for kind in kinds], at, sigma), np.tile(owners[found], len(kinds))

    nodes = table.node[ports]
    (plain, pmus, flows, injections, ammeters) = (of_kind[kind] for kind in KINDS)
    pmu_of_branch, terminals = grid.terminals_at(ports[pmus])
    parts = [
        read([Quantity.V], plain, nodes[plain]),
        read([Quantity.V, Quantity.VA], pmus, ports[pmus]),
        # Unlike magnitude and angle, the rectangular parts of a current stay linear when it is small.
        read([Quantity.I_REAL, Quantity.I_IMAGINARY], pmus[pmu_of_branch], grid.node_count + terminals, current),
        read([Quantity.P, Quantity.Q], np.r_[flows, injections], np.r_[ports[flows], nodes[injections]], power),
        read([Quantity.I], ammeters, ports[ammeters], current),
    ]
    owner = np.concatenate([owners for _, owners in parts])
    order = np.argsort(owner, kind="stable")
    return Measurements.join([readings for readings, _ in parts])[order], owner[order]
