"""The buses, nodes and branches of a solved network.

A *bus* is what the user's file names, by a number or by text; arrays of text buses hold objects.
A *node* is one point of the one-line diagram: buses joined by closed switches share a node. Star points,
open line ends and the sources behind an impedance are nodes without a bus. The equations are in `ports`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import InputError, listing
from gridsense.grid.buses import Bus
from gridsense.grid.parts import NO_BUS, BranchEnd, Devices, ReadOnlyArrays, SwitchedOffError, Terminals
from gridsense.grid.ports import Ports


@dataclass(frozen=True, eq=False, repr=False)
class Network(ReadOnlyArrays):
    """What is connected to what, and at which voltage. A `Grid` adds the case, its names and its limits."""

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
    open_ties: tuple[BranchEnd, ...] = field(default=(), kw_only=True)
    dead_buses: tuple[Bus, ...] = field(default=(), kw_only=True)

    @property
    def node_count(self) -> int:
        return len(self.label)

    @cached_property
    def can_be_metered(self) -> Mask:
        """The terminals of real equipment that sit on an energised bus."""
        return (self.label[self.terminals.node] != NO_BUS) & (self.terminals.to_bus != NO_BUS)

    @cached_property
    def is_passive(self) -> Mask:
        """The nodes with no load, generator or source."""
        passive = ~self.is_swing
        passive[self.devices.node] = False
        return passive

    def node(self, bus: Bus) -> int:
        """The node of a bus, which must be energised."""
        if bus in self.node_of:
            return self.node_of[bus]
        if bus in self.dead_buses:
            raise SwitchedOffError(f"bus {bus} is not energised in {self.name}; leave it out.")
        raise InputError(f"{self.name} has no bus {bus}; its buses are {listing(self.node_of, 6)}.")

    def lowest_bus(self, bus: Bus) -> Bus:
        """The bus that stands for all those joined to `bus` by closed switches."""
        return self.label.item(self.node_of[bus]) if bus in self.node_of else bus
