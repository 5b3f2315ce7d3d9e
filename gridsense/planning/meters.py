"""The kinds of meter, where each can go, and what it reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Indices
from gridsense.estimation.measurements import Kind, Measurements
from gridsense.grid.buses import Bus, quoted
from gridsense.grid.model import BranchEnd, Grid

#: Each kind's default accuracy.
DEFAULT_SIGMA = {"voltage": 0.01, "pmu": 0.002, "flow": 0.01, "injection": 0.01}
KINDS = tuple(DEFAULT_SIGMA)

# A meter is no more precise on an idle branch than at this share of a typical device's power.
_LEAST_SHARE_OF_TYPICAL_POWER = 0.1

Site = Bus  # or the name of a column, where there is no grid


class Meter(NamedTuple):
    """One device at one place. A flow meter sits at `bus`, on the branch to `to_bus`."""

    device: str
    kind: str
    sigma: float
    cost: float
    bus: Site
    to_bus: Bus | None = None
    circuit: int | None = None

    @property
    def site(self) -> str:
        """The place as a layout spells it: 8, 4-7, or 4-7/2 for a second circuit."""
        return site_text(self.bus, self.to_bus, self.circuit)


Place = tuple[Site, Bus | None, int | None]


def site_text(bus: Site, to_bus: Bus | None = None, circuit: int | None = None) -> str:
    if to_bus is None:
        return str(bus)
    return f"{quoted(bus)}-{quoted(to_bus)}" + (f"/{circuit}" if (circuit or 1) > 1 else "")


def accuracy_text(kind: str, sigma: float) -> str:
    if kind == "voltage":
        return f"σ {sigma:g} pu"
    return f"σ {sigma * 100:g} % of the reading" if kind in KINDS else f"σ {sigma:g}"


def useful_places(grid: Grid, kind: str, free_swing: bool) -> list[Place]:
    """Everywhere that a meter of this kind would read something unknown."""
    if kind == "flow":
        ends, usable = grid.terminals, grid.can_be_metered
        return list(zip(*(column[usable].tolist() for column in (ends.bus, ends.to_bus, ends.circuit)), strict=True))
    nodes = grid.bus_nodes
    if kind == "voltage" and not free_swing:
        nodes = nodes[~grid.is_swing[nodes]]
    elif kind == "injection":
        nodes = nodes[~grid.is_passive[nodes]]
    return [(bus, None, None) for bus in grid.label[nodes].tolist()]


def least_power_mva(grid: Grid) -> float:
    """The reading below which a meter's error stops shrinking. It does not depend on the base MVA."""
    sizes = np.abs(grid.devices.power[~grid.is_swing[grid.devices.node]])
    typical = np.median(sizes[sizes > 0]) * grid.base_mva if sizes.any() else 1.0
    return float(_LEAST_SHARE_OF_TYPICAL_POWER * typical)


def _port(grid: Grid, meter: Meter) -> int:
    """Where the meter reads, or -1 if an outage has cut it off."""
    if meter.bus not in grid.node_of:
        return -1
    if meter.to_bus is None:
        return grid.node_of[meter.bus]
    terminal = grid.find_terminal(BranchEnd(meter.bus, meter.to_bus, meter.circuit))
    return -1 if terminal is None else grid.node_count + terminal


def meter_readings(
    grid: Grid, voltage: Complexes, meters: Sequence[Meter], least_mva: float
) -> tuple[Measurements, Indices]:
    """What the meters read at these voltages, in the meters' order, and the meter of each reading."""
    ports = np.array([_port(grid, meter) for meter in meters], dtype=int)
    kinds = np.where(ports >= 0, np.array([KINDS.index(meter.kind) for meter in meters], dtype=int), -1)
    sigmas = np.array([meter.sigma for meter in meters])
    of_kind = {kind: np.flatnonzero(kinds == number) for number, kind in enumerate(KINDS)}
    current = np.abs(np.r_[grid.admittance @ voltage, grid.terminals.admittance @ voltage])
    power = current * np.abs(np.r_[voltage, voltage[grid.terminals.node]])
    least = least_mva / grid.base_mva

    plain, pmus, powers = of_kind["voltage"], of_kind["pmu"], np.r_[of_kind["flow"], of_kind["injection"]]
    pmu_of_branch, terminals = grid.terminals_at(ports[pmus])
    pmu_of_branch, branch_ports = pmus[pmu_of_branch], grid.node_count + terminals
    current_sigma = sigmas[pmu_of_branch] * np.maximum(current[branch_ports], least)
    parts = [
        (Measurements.of(Kind.V, ports[plain], sigmas[plain]), plain),
        (Measurements.of([[Kind.V], [Kind.VA]], ports[pmus], sigmas[pmus]), np.tile(pmus, 2)),
        # Unlike magnitude and angle, the rectangular parts of a current stay linear when it is small.
        (Measurements.of([[Kind.I_REAL], [Kind.I_IMAGINARY]], branch_ports, current_sigma), np.tile(pmu_of_branch, 2)),
        (
            Measurements.powers(ports[powers], sigmas[powers] * np.maximum(power[ports[powers]], least)),
            np.tile(powers, 2),
        ),
    ]
    owner = np.concatenate([owners for _, owners in parts])
    order = np.argsort(owner, kind="stable")
    return Measurements.join([readings for readings, _ in parts])[order], owner[order]
