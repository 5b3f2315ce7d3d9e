"""Find a branch by the buses at its ends, and name it so."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import InputError, listing
from gridsense.grid.buses import Bus, quoted
from gridsense.grid.network import Network
from gridsense.grid.parts import NO_BUS, BranchEnd, SwitchedOffError


class BranchLabel(str):
    """A branch end as it is typed, 4-7 or 4-7/2, which keeps its buses so that they can be shown by name."""

    end: BranchEnd

    def __new__(cls, end: BranchEnd) -> "BranchLabel":
        """The label of an end whose circuit is None unless it must be written."""
        text = f"{quoted(end.bus)}-{quoted(end.to_bus)}"
        if end.circuit is not None:
            text += f"/{end.circuit}"
        label = super().__new__(cls, text)
        label.end = end
        return label

    def __reduce__(self) -> tuple[type["BranchLabel"], tuple[BranchEnd]]:
        return BranchLabel, (self.end,)

    def with_bus_names(self, name_of: Callable[[Bus], str]) -> str:
        """The same label, with other names for the buses whose identity is text."""
        bus, to_bus = (name_of(own) if isinstance(own, str) else own for own in self.end[:2])
        return BranchLabel(BranchEnd(bus, to_bus, self.end.circuit))


class BranchFinder:
    """The branches of one grid, in service or open."""

    def __init__(self, grid: Network) -> None:
        self._grid = grid

    @cached_property
    def _terminals_between(self) -> dict[tuple[Bus, Bus], list[tuple[BranchEnd, int]]]:
        """Every name of every terminal, filed under the lowest buses of its two ends."""
        found = defaultdict(list)
        ends = self._grid.terminals
        names = map(BranchEnd, ends.bus.tolist(), ends.to_bus.tolist(), ends.circuit.tolist())
        for end, terminal in (*zip(names, range(len(ends.bus)), strict=True), *ends.other_names.items()):
            if NO_BUS not in end[:2]:
                found[self._grid.lowest_bus(end.bus), self._grid.lowest_bus(end.to_bus)].append((end, terminal))
        return dict(found)

    def _terminals_named(self, end: BranchEnd) -> list[tuple[BranchEnd, int]]:
        """The terminals that `end` could mean, with their own names.

        A branch may also be named by the buses joined to its own, unless that is another branch's name.
        """
        found = self._terminals_between.get((self._grid.lowest_bus(end.bus), self._grid.lowest_bus(end.to_bus)), [])
        named = [(name, terminal) for name, terminal in found if name[:2] == end[:2]]
        if not named and self.ties_named(end._replace(circuit=None)):
            return []
        return [(name, terminal) for name, terminal in named or found if end.circuit in (None, name.circuit)]

    def find_terminal(self, end: BranchEnd) -> int | None:
        """The terminal that `end` names, or None if no such branch is in service."""
        found = self._terminals_named(end)
        if len(found) > 1:
            options = "; ".join("{}-{} circuit {}".format(*name) for name, _ in found)
            raise InputError(f"parallel branches join buses {end.bus} and {end.to_bus}; name one: {options}.")
        return found[0][1] if found else None

    def end_name(self, end: BranchEnd) -> BranchLabel:
        """The end as it would be typed: 4-7, with its circuit wherever that alone could mean another branch."""
        any_circuit = end._replace(circuit=None)
        is_alone = (end.circuit or 1) == 1 and len(self._terminals_named(any_circuit)) < 2
        return BranchLabel(any_circuit if is_alone else end)

    def ties_named(self, end: BranchEnd) -> list[BranchEnd]:
        ties = (tie for tie in self._grid.open_ties if {tie.bus, tie.to_bus} == {end.bus, end.to_bus})
        return list({tie.circuit: tie for tie in ties if end.circuit in (None, tie.circuit)}.values())

    def tie(self, end: BranchEnd) -> BranchEnd:
        """The open branch or switch that `end` names."""
        ties = self.ties_named(end)
        if len(ties) > 1:
            options = listing(f"{end.bus}-{end.to_bus}/{tie.circuit}" for tie in ties)
            raise InputError(f"several open branches join buses {end.bus} and {end.to_bus}; name one: {options}.")
        if not ties:
            known = listing(dict.fromkeys(f"{tie.bus}-{tie.to_bus}" for tie in self._grid.open_ties))
            mend = f"the open ones are {known}" if known else f"{self._grid.name} has none"
            raise InputError(f"there is no open branch or switch between buses {end.bus} and {end.to_bus}; {mend}.")
        return ties[0]

    def terminal(self, end: BranchEnd) -> int:
        """The terminal that `end` names, which must be in service."""
        node = self._grid.node(end.bus)
        terminal = self.find_terminal(end)
        if terminal is not None:
            return terminal
        which = "branch" if end.circuit is None else f"circuit {end.circuit}"
        if self.ties_named(end):
            raise SwitchedOffError(
                f"the {which} from bus {end.bus} to bus {end.to_bus} is out of service; leave it out."
            )
        ends = self._grid.terminals
        is_here = (ends.node == node) & self._grid.can_be_metered
        neighbours = listing(sorted(set(ends.to_bus[is_here])))
        raise InputError(f"there is no {which} from bus {end.bus} to bus {end.to_bus}; it leads to {neighbours}.")

    def in_service(self, end: BranchEnd) -> BranchEnd:
        """The one name of a branch in service."""
        return self._grid.terminals.end(self.terminal(end))


def number_circuits(from_buses: Iterable[Bus], to_buses: Iterable[Bus]) -> Indices:
    """1 for the first branch between two buses, 2 for the second, and so on."""
    seen: Counter[frozenset[Bus]] = Counter()
    circuits = []
    for start, stop in zip(from_buses, to_buses, strict=True):
        pair = frozenset((start, stop))
        seen[pair] += 1
        circuits.append(seen[pair])
    return np.array(circuits, dtype=int)


def terminal_ratios(tap: Floats, shift_degree: Floats) -> Complexes:
    """The ratio at each from-end and then at each to-end, from the columns of a MATPOWER table. A tap of 0 is 1."""
    at_from_ends = np.where(tap == 0, 1.0, tap) * np.exp(1j * np.deg2rad(shift_degree))
    return np.r_[at_from_ends, np.ones(len(tap))]


def is_among(outages: Iterable[BranchEnd], from_bus: Indices, to_bus: Indices, circuit: Indices) -> Mask:
    """Which branches the outages name, from either end."""
    hit = np.zeros(len(circuit), bool)
    for end in outages:
        forward = (from_bus == end.bus) & (to_bus == end.to_bus)
        backward = (to_bus == end.bus) & (from_bus == end.to_bus)
        hit |= (forward | backward) & (circuit == end.circuit)
    return hit
