"""A solved network, with the case that it was read from. `network.py` says what buses and nodes are."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import InputError, counted, listing
from gridsense.grid.branch_terms import BranchTerms, balanced_terms
from gridsense.grid.branches import BranchFinder, BranchLabel
from gridsense.grid.buses import Bus, BusFinder
from gridsense.grid.distribution import is_a_distribution_grid
from gridsense.grid.graphs import components
from gridsense.grid.network import Network
from gridsense.grid.parts import NO_BUS
from gridsense.grid.source import Change, NamedBranch, OwnProfiles, Reading
from gridsense.grid.stations import Stations
from gridsense.grid.taps import Regulators
from gridsense.notes import Topic, doubt


class Source(Protocol):
    """The data that a grid was solved from."""

    def solve(self, name: str, change: Change) -> "Grid":
        """The grid, called `name`, at the operating point that the change gives."""

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        """The measurements that the case itself holds, and notes on those left out.

        Those with no stated accuracy are left out unless `with_unrated`; their sigma is then NaN. Without it, only a
        pandapower net gives any, as what is given then replaces the default set of measurements.
        """

    def named_branches(self) -> list[NamedBranch]:
        """The elements that a scenario may switch by name, open or closed."""

    def own_profiles(self) -> OwnProfiles | None:
        """The history that comes with the case, if any."""

    def in_three_phases(self, name: str) -> "Source":
        """The same case as an unbalanced source, which models each of its conductors."""


@dataclass(frozen=True, eq=False, repr=False)
class Grid(Network):
    """A case with its power flow solved. `load_case` makes one, and every study accepts one.

    Attributes:
        name: The case's name, or its file's.
        buses: Every energised bus, in the order of the file.
        dead_buses: Those that no source reaches, which are left out.
        notes: What was left out or assumed in reading it.

    Examples:
        >>> grid = gs.load_case("ieee14")
        >>> len(grid.buses), gs.place(grid, m=1).buses
        (14, [8])
    """

    source: Source
    change: Change
    holds_voltage: Mask  # in the power flow
    #: The pairs of buses that a closed switch joins on all their phases, where each still has a node of its own.
    switches: tuple[tuple[Bus, Bus], ...] = ()
    bus_names: Mapping[Bus, str] = field(default_factory=dict)
    coordinates: Mapping[Bus, tuple[float, float]] = field(default_factory=dict)
    #: Whether they are longitudes and latitudes, where their file says so.
    coordinates_are_degrees: bool | None = None
    notes: tuple[str, ...] = ()
    #: For the buses that have any, the lowest and the highest voltage allowed, in per unit.
    limits: Mapping[Bus, tuple[float, float]] = field(default_factory=dict)
    #: The controls, as "taps", that would act at this operating point, but stay as the case has them.
    frozen_controls: str = ""
    #: The network's own name for itself, where the file's name says less. People are shown this.
    title: str = ""
    #: Why the case's own loads have no power flow. The voltages and powers here are then only a start.
    failure: str = ""
    #: The files that it was read from, with those that a script includes.
    files: tuple[Path, ...] = ()

    def __repr__(self) -> str:
        return f"<Grid {self.name}: {counted(len(self.node_of), 'bus')}>"

    @property
    def shown_name(self) -> str:
        """The name that titles a study of this grid."""
        return self.title or self.name

    @property
    def buses(self) -> list[Bus]:
        """Every energised bus, in file order."""
        return list(self.node_of)

    @property
    def bus_nodes(self) -> Indices:
        return np.flatnonzero(self.label != NO_BUS)

    @cached_property
    def port_power(self) -> Complexes:
        return self.ports.powers(self.voltage)

    @property
    def drawn_power(self) -> Complexes:
        """Load minus generation at each node, shunts excluded."""
        return self.port_power[: self.node_count]

    @property
    def terminal_power(self) -> Complexes:
        return self.port_power[self.node_count :][: len(self.terminals.node)]

    @cached_property
    def is_injection(self) -> Mask:
        """The ports of nodes, with their phases and devices."""
        return (self.ports.whole >= 0) & (self.ports.whole < self.node_count)

    def voltmeters(self, nodes: Indices | None = None) -> Indices:
        """The ports of the voltages at these nodes, or at every bus."""
        return self.ports.among(self.ports.voltmeters, self.bus_nodes if nodes is None else nodes)[1]

    def wattmeters(self, wholes: Indices) -> Indices:
        return self.ports.among(self.ports.wattmeters, wholes)[1]

    def injections(self, nodes: Indices) -> Indices:
        return self.ports.among(self.ports.injections, nodes)[1]

    def magnitudes(self, voltage: Complexes) -> Floats:
        """What the `voltmeters` would read."""
        return np.abs(self.ports.voltage @ voltage)[self.voltmeters()]

    def bus_at(self, port: int) -> Bus:
        """The bus of a port. A source behind an impedance goes by the bus that it feeds."""
        node = self.ports.node[port]
        ends = self.terminals
        is_hidden = self.is_swing[node] and self.label[node] == NO_BUS
        return ends.to_bus.item(int(np.argmax(ends.node == node))) if is_hidden else self.label.item(node)

    @cached_property
    def island(self) -> Indices:
        """For each node, the number of the part of the network that branches connect it to."""
        return components(self.terminals.node.reshape(2, -1), self.node_count)

    @cached_property
    def branch_terminals(self) -> Indices:
        """One terminal of each branch: the from-end, or the to-end where only that is on a bus."""
        count = self.terminals.branch_count
        from_ends = np.arange(count)
        chosen = np.where(self.can_be_metered[:count], from_ends, from_ends + count)
        return chosen[self.can_be_metered[chosen]]

    @cached_property
    def branch_terms(self) -> BranchTerms:
        return self.ports.branch_terms or balanced_terms(self.terminals, self.ports.current, self.voltage)

    @cached_property
    def regulators(self) -> Regulators:
        may_have_any = self.ports.branch_terms or any(own.control for own in self.terminals.tap_changers.values())
        return Regulators.of(self.branch_terms.tap_changers if may_have_any else {})

    @property
    def control_count(self) -> int:
        """How many regulators and switched capacitors act."""
        return len(self.regulators) + len(self.ports.capacitors)

    @cached_property
    def is_distribution(self) -> bool:
        return is_a_distribution_grid(self)

    @cached_property
    def stations(self) -> Stations:
        return Stations.of(self)

    @cached_property
    def branches(self) -> BranchFinder:
        return BranchFinder(self)

    @cached_property
    def finder(self) -> BusFinder:
        return BusFinder(self.name, [*self.node_of, *self.dead_buses], self.bus_names)

    def bus(self, written: object) -> Bus:
        """The bus that a number or a name means."""
        return self.finder.find(written)

    def shown(self, bus: Bus) -> str:
        """A bus as people are sent to it: with its name, where that holds another number."""
        name = self.finder.otherwise_numbered.get(bus)
        return self.short_name(bus) if name is None else f"{bus} ({name})"

    def short_name(self, bus: Bus) -> str:
        """A bus, or a branch end, as it is shown in a table.

        A bus whose identity is text, such as an mRID, goes by its name, if that means no other bus.
        """
        if isinstance(bus, BranchLabel):
            return bus.with_bus_names(self.short_name)
        name = self.bus_names.get(bus, "") if isinstance(bus, str) else ""
        return name if name and self.finder.matches(name) == [bus] else str(bus)

    def terminals_at(self, nodes: Indices) -> tuple[Indices, Indices]:
        """Every terminal that can be metered at the nodes: the node's position in `nodes`, and the terminal."""
        usable = np.flatnonzero(self.can_be_metered)
        incidence = sparse.csr_array(
            (np.ones(len(usable)), (self.terminals.node[usable], usable)), (self.node_count, len(self.terminals.node))
        )
        found = incidence[nodes].tocoo()
        return found.row, found.col

    @cached_property
    def known_coordinates(self) -> dict[Bus, tuple[float, float]]:
        """A GIS writes 0, 0 for a place that it does not know. That is told by its distance from all the others."""
        others = {bus: xy for bus, xy in self.coordinates.items() if any(xy)}
        points = np.array(list(others.values()))
        is_far = len(others) > 1 and np.abs(points.mean(axis=0)).max() > 5 * np.ptp(points, axis=0).max()
        return others if is_far or self.coordinates_are_degrees else dict(self.coordinates)

    @cached_property
    def node_coordinates(self) -> dict[int, tuple[float, float]]:
        """Of buses that share a node, the first gives its coordinates."""
        return {self.node_of[bus]: xy for bus, xy in reversed(self.known_coordinates.items()) if bus in self.node_of}

    def position_of(self, bus: Bus) -> tuple[float, float] | None:
        """The bus's coordinates, or else those of a bus that closed switches join to it."""
        if bus in self.known_coordinates or bus not in self.node_of:
            return self.known_coordinates.get(bus)
        return self.node_coordinates.get(self.node_of[bus])

    def changed(self, name: str, change: Change) -> "Grid":
        """The same case at another operating point."""
        outages = tuple(map(self.branches.in_service, change.outages))
        closings = tuple(map(self.branches.tie, change.closings))
        powers = change.powers or self.change.powers
        grid = self.source.solve(name, replace(change, outages=outages, closings=closings, powers=powers))
        for tie in closings:
            if grid.branches.ties_named(tie):
                raise InputError(
                    f"{tie.bus}-{tie.to_bus} carries nothing even when closed: a bus at it is out of service or has no "
                    "source, or it is an outage too. Correct the row."
                )
        return grid


def dead_bus_note(dead_buses: Iterable[Bus]) -> list[str]:
    dead = list(dead_buses)
    if not dead:
        return []
    return [doubt(f"Left out, as not energised: {counted(len(dead), 'bus')} ({listing(dead)}).", Topic.DEAD_BUSES)]
