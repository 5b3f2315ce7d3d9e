"""A solved network.

A *bus* is what the user's file names, by a number or by text; arrays of text buses hold objects.
A *node* is one point of the one-line diagram: buses joined by closed switches share a node. Star points,
open line ends and the sources behind an impedance are nodes without a bus. The equations are in `ports`.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import InputError, counted, listing
from gridsense.grid.buses import Bus, BusFinder, CircuitId, quoted
from gridsense.grid.graphs import components
from gridsense.grid.ports import Ports

NO_BUS = -1

_DISTRIBUTION_KV = 60.0


class BranchEnd(NamedTuple):
    """The end at `bus` of a branch to `to_bus`. Parallel circuits count from 1 in file order."""

    bus: Bus
    to_bus: Bus
    circuit: CircuitId | None = None


class Reading(NamedTuple):
    """A measurement in the user's terms and units, with the place where it was written."""

    place: str
    kind: str
    bus: Bus
    to_bus: Bus | None
    circuit: CircuitId | None
    sigma: float
    value: float | None
    device: str = ""  # where it reads only this load or generator of the bus; a power is then the one drawn
    phase: str = ""


class SwitchedOffError(InputError):
    """The case has this bus or branch, but it is dead or open."""


@dataclass(frozen=True)
class Change:
    """Another operating point of the same case."""

    load_scale: float = 1.0
    generation_scale: float = 1.0
    outages: tuple[BranchEnd, ...] = ()
    closings: tuple[BranchEnd, ...] = ()
    #: What some devices draw, by name and in MVA, before the scales are applied.
    powers: Mapping[str, complex] = field(default_factory=dict)
    #: Elements that stay as they are, though their branch is switched: the rest of a bank of regulators.
    spared: frozenset[str] = frozenset()

    def scale_of(self, is_generator: bool) -> float:
        return self.generation_scale if is_generator else self.load_scale


class NamedBranch(NamedTuple):
    """An element of the case, as "line t5", with the branches that it is or is part of, and its other name."""

    name: str
    ends: Sequence[BranchEnd]
    title: str = ""


class Source(Protocol):
    """The data that a grid was solved from."""

    def solve(self, name: str, change: Change) -> "Grid": ...

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        """The measurements that the case itself holds, and notes on those left out.

        Those with no stated accuracy are left out unless `with_unrated`; their sigma is then NaN.
        """

    def named_branches(self) -> list[NamedBranch]:
        """The elements that a scenario may switch by name, open or closed."""

    def own_profiles(self) -> "OwnProfiles | None":
        """The history that comes with the case, if any."""

    def in_three_phases(self, name: str) -> "Source":
        """The same case with each of its conductors."""


#: The times as text, and for each device's name what it draws at them, in MW and Mvar.
OwnProfiles = tuple[Sequence[str], Mapping[str, Callable[[], tuple[Floats, Floats]]]]


class _ReadOnlyArrays:
    def __post_init__(self: Any) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            for array in (value, getattr(value, "data", None)):
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Terminals(_ReadOnlyArrays):
    """Both ends of every branch in service: all the from-ends, then all the to-ends."""

    node: Indices
    bus: Indices
    to_bus: Indices  # NO_BUS inside an extended ward
    circuit: Indices
    is_transformer: Mask
    #: For each terminal, the apparent power that it may carry on a phase, in per unit; 0 if it has no rating.
    ratings: Sequence[float] | Floats = ()
    #: For each branch of an unbalanced grid, its phases, as "13".
    phases: Sequence[str] = ()
    #: A winding of a three-winding transformer leads to two buses, and may be named after either.
    other_names: Mapping[BranchEnd, int] = field(default_factory=dict)

    @property
    def branch_count(self) -> int:
        return len(self.node) // 2

    def end(self, terminal: int) -> BranchEnd:
        return BranchEnd(self.bus.item(terminal), self.to_bus.item(terminal), self.circuit.item(terminal))


@dataclass(frozen=True, eq=False)
class Devices(_ReadOnlyArrays):
    """Loads and generators in service, with the power that each draws in per unit."""

    node: Indices
    bus: Indices
    power: Complexes
    is_generator: Mask
    name: Sequence[str]  # as "load 3"
    titles: Mapping[str, str] = field(default_factory=dict)  # the case's own names, also for those out of service

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(self.name)


@dataclass(frozen=True, eq=False, repr=False)
class Grid(_ReadOnlyArrays):
    """A case with its power flow solved. `load_case` makes one, and every study accepts one.

    `name`, `buses`, `dead_buses` and `notes` are public; the other attributes may change.
    """

    name: str
    base_mva: float
    label: Indices  # for each node, its lowest bus or NO_BUS
    node_of: Mapping[Bus, int]
    base_kv: Floats
    voltage: Complexes  # the phasors of `ports`
    is_swing: Mask
    ports: Ports
    terminals: Terminals
    devices: Devices
    source: Source
    change: Change
    holds_voltage: Mask  # in the power flow
    open_ties: tuple[BranchEnd, ...] = ()
    bus_names: Mapping[Bus, str] = field(default_factory=dict)
    coordinates: Mapping[Bus, tuple[float, float]] = field(default_factory=dict)
    dead_buses: tuple[Bus, ...] = ()
    notes: tuple[str, ...] = ()
    #: For the buses that have any, the lowest and the highest voltage allowed, in per unit.
    limits: Mapping[Bus, tuple[float, float]] = field(default_factory=dict)
    #: The controls, as "taps", that would act at this operating point, but stay as the case has them.
    frozen_controls: str = ""
    #: Why the case's own loads have no power flow. The voltages and powers here are then only a start.
    failure: str = ""

    def __repr__(self) -> str:
        return f"<Grid {self.name}: {counted(len(self.node_of), 'bus')}>"

    @property
    def buses(self) -> list[Bus]:
        """Every energised bus, in file order."""
        return list(self.node_of)

    @property
    def node_count(self) -> int:
        return len(self.label)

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
        """A source behind an impedance goes by the bus that it feeds."""
        node, ends = self.ports.node[port], self.terminals
        is_hidden = self.is_swing[node] and self.label[node] == NO_BUS
        return ends.to_bus.item(int(np.argmax(ends.node == node))) if is_hidden else self.label.item(node)

    @cached_property
    def can_be_metered(self) -> Mask:
        """The terminals of real equipment that sit on an energised bus."""
        return (self.label[self.terminals.node] != NO_BUS) & (self.terminals.to_bus != NO_BUS)

    @cached_property
    def island(self) -> Indices:
        """For each node, the number of the part of the network that branches connect it to."""
        return components(self.terminals.node.reshape(2, -1), self.node_count)

    @cached_property
    def branch_terminals(self) -> Indices:
        """One terminal of each branch: the from-end, or the to-end where only that is on a bus."""
        count = self.terminals.branch_count
        chosen = np.arange(count) + count * ~self.can_be_metered[:count]
        return chosen[self.can_be_metered[chosen]]

    @cached_property
    def is_passive(self) -> Mask:
        """The nodes with no load, generator or source."""
        passive = ~self.is_swing
        passive[self.devices.node] = False
        return passive

    @cached_property
    def is_distribution(self) -> bool:
        """Nearly radial and serving its loads below 60 kV; strictly radial if the case gives no voltages."""
        if not self.ports.is_balanced:
            return True
        ends = np.where(self.is_swing[self.terminals.node], -1, self.terminals.node).reshape(2, -1)
        ends = np.sort(ends[:, ends[0] != ends[1]], axis=0)
        loops = len(np.unique(ends[0] * self.node_count + ends[1])) - np.count_nonzero(~self.is_swing)
        is_high = np.r_[self.base_kv >= _DISTRIBUTION_KV, True]  # the last stands for the swing buses
        high = np.unique(ends[:, is_high[ends].all(axis=0)], axis=1)
        if high.shape[1] - len(np.unique(high)) >= max(0.02 * self.node_count, 3):
            return False  # a meshed transmission grid, whatever lies behind its transformers
        known_kv = self.base_kv[(self.base_kv > 0) & ~self.is_swing & ~self.is_passive]
        if not known_kv.size:
            return bool(loops <= 0)
        return bool(np.mean(known_kv < _DISTRIBUTION_KV) >= 0.8 and loops <= 0.25 * self.node_count)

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
        """A bus whose identity is text, such as an mRID, goes by its name, if that means no other bus."""
        name = self.bus_names.get(bus, "") if isinstance(bus, str) else ""
        return name if name and self.finder.matches(name) == [bus] else str(bus)

    def node(self, bus: Bus) -> int:
        """The node of a bus, which must be energised."""
        if bus in self.node_of:
            return self.node_of[bus]
        if bus in self.dead_buses:
            raise SwitchedOffError(f"bus {bus} is not energised in {self.name}; leave it out.")
        raise InputError(f"{self.name} has no bus {bus}; its buses are {listing(self.node_of, 6)}.")

    @cached_property
    def _terminals_between(self) -> dict[tuple[Bus, Bus], list[tuple[BranchEnd, int]]]:
        """Every name of every terminal, filed under the lowest buses of its two ends."""
        found, ends = defaultdict(list), self.terminals
        names = map(BranchEnd, ends.bus.tolist(), ends.to_bus.tolist(), ends.circuit.tolist())
        for end, terminal in (*zip(names, range(len(ends.bus)), strict=True), *ends.other_names.items()):
            if NO_BUS not in end[:2]:
                found[self.lowest_bus(end.bus), self.lowest_bus(end.to_bus)].append((end, terminal))
        return dict(found)

    def terminals_at(self, nodes: Indices) -> tuple[Indices, Indices]:
        """Every terminal that can be metered at the nodes: the node's position in `nodes`, and the terminal."""
        usable = np.flatnonzero(self.can_be_metered)
        incidence = sparse.csr_array(
            (np.ones(len(usable)), (self.terminals.node[usable], usable)), (self.node_count, len(self.terminals.node))
        )
        found = incidence[nodes].tocoo()
        return found.row, found.col

    def lowest_bus(self, bus: Bus) -> Bus:
        """The bus that stands for all those joined to `bus` by closed switches."""
        return self.label.item(self.node_of[bus]) if bus in self.node_of else bus

    def _terminals_named(self, end: BranchEnd) -> list[tuple[BranchEnd, int]]:
        """A branch may also be named by the buses joined to its own, unless that is another branch's name."""
        found = self._terminals_between.get((self.lowest_bus(end.bus), self.lowest_bus(end.to_bus)), [])
        named = [(name, terminal) for name, terminal in found if name[:2] == end[:2]]
        if not named and self._ties_named(end._replace(circuit=None)):
            return []
        return [(name, terminal) for name, terminal in named or found if end.circuit in (None, name.circuit)]

    def find_terminal(self, end: BranchEnd) -> int | None:
        """The terminal that `end` names, or None if no such branch is in service."""
        found = self._terminals_named(end)
        if len(found) > 1:
            options = "; ".join("{}-{} circuit {}".format(*name) for name, _ in found)
            raise InputError(f"parallel branches join buses {end.bus} and {end.to_bus}; name one: {options}.")
        return found[0][1] if found else None

    def end_name(self, end: BranchEnd) -> str:
        """As it would be typed: 4-7, with its circuit wherever that alone could mean another branch."""
        is_alone = (end.circuit or 1) == 1 and len(self._terminals_named(end._replace(circuit=None))) < 2
        return f"{quoted(end.bus)}-{quoted(end.to_bus)}" + ("" if is_alone else f"/{end.circuit}")

    def _ties_named(self, end: BranchEnd) -> list[BranchEnd]:
        ties = (tie for tie in self.open_ties if {tie.bus, tie.to_bus} == {end.bus, end.to_bus})
        return list({tie.circuit: tie for tie in ties if end.circuit in (None, tie.circuit)}.values())

    def tie(self, end: BranchEnd) -> BranchEnd:
        """The open branch or switch that `end` names."""
        ties = self._ties_named(end)
        if len(ties) > 1:
            options = listing(f"{end.bus}-{end.to_bus}/{tie.circuit}" for tie in ties)
            raise InputError(f"several open branches join buses {end.bus} and {end.to_bus}; name one: {options}.")
        if not ties:
            known = listing(dict.fromkeys(f"{tie.bus}-{tie.to_bus}" for tie in self.open_ties))
            mend = f"the open ones are {known}" if known else f"{self.name} has none"
            raise InputError(f"there is no open branch or switch between buses {end.bus} and {end.to_bus}; {mend}.")
        return ties[0]

    def terminal(self, end: BranchEnd) -> int:
        """The terminal that `end` names, which must be in service."""
        node = self.node(end.bus)
        terminal = self.find_terminal(end)
        if terminal is not None:
            return terminal
        which = "branch" if end.circuit is None else f"circuit {end.circuit}"
        if self._ties_named(end):
            raise SwitchedOffError(
                f"the {which} from bus {end.bus} to bus {end.to_bus} is out of service; leave it out."
            )
        neighbours = listing(sorted(set(self.terminals.to_bus[(self.terminals.node == node) & self.can_be_metered])))
        raise InputError(f"there is no {which} from bus {end.bus} to bus {end.to_bus}; it leads to {neighbours}.")

    def branch_to_open(self, end: BranchEnd) -> BranchEnd:
        """The one name of a branch in service."""
        return self.terminals.end(self.terminal(end))

    def changed(self, name: str, change: Change) -> "Grid":
        """The same case at another operating point."""
        outages = tuple(map(self.branch_to_open, change.outages))
        closings = tuple(map(self.tie, change.closings))
        grid = self.source.solve(
            name, replace(change, outages=outages, closings=closings, powers=change.powers or self.change.powers)
        )
        for tie in closings:
            if grid._ties_named(tie):
                raise InputError(
                    f"{tie.bus}-{tie.to_bus} carries nothing even when closed: a bus at it is out of service or has no "
                    "source, or it is an outage too. Correct the row."
                )
        return grid


def number_circuits(from_buses: Iterable[Bus], to_buses: Iterable[Bus]) -> Indices:
    """1 for the first branch between two buses, 2 for the second, and so on."""
    seen: Counter[frozenset[Bus]] = Counter()
    circuits = []
    for start, stop in zip(from_buses, to_buses, strict=True):
        pair = frozenset((start, stop))
        seen[pair] += 1
        circuits.append(seen[pair])
    return np.array(circuits, dtype=int)


def is_among(outages: Iterable[BranchEnd], from_bus: Indices, to_bus: Indices, circuit: Indices) -> Mask:
    """Which branches the outages name, from either end."""
    hit = np.zeros(len(circuit), bool)
    for end in outages:
        forward, backward = (
            (from_bus == end.bus) & (to_bus == end.to_bus),
            (to_bus == end.bus) & (from_bus == end.to_bus),
        )
        hit |= (forward | backward) & (circuit == end.circuit)
    return hit


def dead_bus_note(dead_buses: Iterable[Bus]) -> list[str]:
    dead = list(dead_buses)
    return [f"Left out, as not energised: {counted(len(dead), 'bus')} ({listing(dead)})."] if dead else []
