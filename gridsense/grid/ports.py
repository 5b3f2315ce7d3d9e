"""Every place where something can be read, as rows over the grid's phasors.

The *phasors* are the unknowns of the network. A *port* has a voltage and a current, each a linear
combination of them. Ports are numbered: first the nodes, where the current is that drawn by the devices;
then the terminals, where it enters the branch; then any others.

A balanced grid has one conductor: a phasor for each node, and no other ports. An unbalanced grid has a
phasor for each conductor, and for the currents of devices and switches. Each node and terminal is then
a *whole* with further ports for its phases, and its own power is the sum of theirs.

Each regulator's tap, then each switched capacitor, and then each impedance or tap that is uncertain, is one more
unknown after the phasors. The currents depend on these *parameters*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridsense.arrays import Complexes, Indices, Sparse
from gridsense.grid.branch_terms import BranchTerms, VaryingTerms
from gridsense.grid.capacitors import SwitchedCapacitor

NO_WHOLE = -1
#: The phases of the ports that read the mean of a bus's voltages: between phases, and to neutral.
MEAN = "mean"
MEAN_TO_NEUTRAL = "mean-n"


def _none() -> Indices:
    return np.empty(0, int)


class PortPlaces(NamedTuple):
    """Where some ports are."""

    node: Indices
    whole: Indices
    phase: Sequence[str]


@dataclass(frozen=True, eq=False)
class Ports:
    voltage: Sparse  # (ports, phasors)
    current: Sparse
    node: Indices
    whole: Indices
    phase: Sequence[str]  # as "1", or "1-2" between conductors; "" for a whole
    phasor_node: Indices  # a source's voltage has its node's own number
    of_device: Indices  # where each device's power is forecast
    #: The ports that read a voltage, and those that read one conductor's power and current.
    voltmeters: Indices
    wattmeters: Indices
    #: Those whose power the devices decide.
    injections: Indices
    #: A port's power is this combination of the ports' own V conj(I). None stands for the identity.
    terms: Sparse | None = None
    #: The network's equations: ports whose current is 0, and ports whose power keeps its solved value.
    balances: Indices = field(default_factory=_none)
    leg_shares: Indices = field(default_factory=_none)
    #: The ports of devices whose every change could as well be one of other devices at their bus.
    interchangeable: Indices = field(default_factory=_none)
    #: Ports whose voltage is the negative-sequence voltage of a three-phase bus.
    negative_sequence: Indices = field(default_factory=_none)
    capacitors: Sequence[SwitchedCapacitor] = ()
    #: What else a voltmeter may read: between phases where `voltmeters` do not, and the means.
    other_voltages: Indices = field(default_factory=_none)
    #: Those of a balanced grid are made only when they are needed.
    branch_terms: BranchTerms | None = None
    #: Ports whose "voltage" is the error of an impedance or a tap, and what those errors add to the currents.
    parameters: Indices = field(default_factory=_none)
    varying: VaryingTerms | None = None
    #: How many of the parameters change in time: those of the controls, and of the source's unbalance.
    changing_count: int = 0
    #: Ports at the transformers' terminals that read their taps. Transformers that move together each have one.
    taps: Indices = field(default_factory=_none)

    @classmethod
    def balanced(cls, admittance: Sparse, by_terminal: Sparse, terminal_node: Indices, device_node: Indices) -> "Ports":
        nodes = np.arange(admittance.shape[0])
        node = np.r_[nodes, terminal_node]
        ports = np.arange(len(node))
        voltage = sparse.csr_array((np.ones(len(node)), (ports, node)), (len(node), len(nodes)))
        current = sparse.csr_array(sparse.vstack([-admittance, by_terminal], format="csr"))
        return cls(voltage, current, node, ports, [""] * len(node), nodes, device_node, nodes, ports, nodes)

    @property
    def is_balanced(self) -> bool:
        return self.terms is None

    @property
    def phase_count(self) -> int:
        """How many readings a meter takes at a full site, for each thing that it reads."""
        return 1 if self.is_balanced else 3

    def with_parameters(
        self, varying: VaryingTerms, parameters: PortPlaces, taps: PortPlaces, of_tap: Indices
    ) -> "Ports":
        """These ports, then one for each parameter of the terms, and then one for each tap, with its parameter."""
        count = len(parameters.node)
        reads = np.r_[:count, of_tap]
        added = len(reads)
        reading = sparse.csr_array((np.ones(added), (np.arange(added), reads)), (added, count))

        def extended(matrix: Sparse, corner: Sparse) -> Sparse:
            return sparse.csr_array(sparse.block_diag([matrix, corner], format="csr"))

        return replace(
            self,
            voltage=extended(self.voltage, reading),
            current=extended(self.current, sparse.csr_array((added, count))),
            node=np.r_[self.node, parameters.node, taps.node],
            whole=np.r_[self.whole, parameters.whole, taps.whole],
            phase=[*self.phase, *parameters.phase, *taps.phase],
            phasor_node=np.r_[self.phasor_node, parameters.node],
            terms=None if self.terms is None else extended(self.terms, sparse.csr_array((added, added))),
            parameters=len(self.node) + np.arange(count),
            varying=varying,
            taps=len(self.node) + np.arange(count, added),
        )

    def currents(self, phasors: Complexes) -> Complexes:
        """The current of each port, in one state or in a column for each."""
        as_in_the_case = self.current @ phasors
        return as_in_the_case if self.varying is None else as_in_the_case + self.varying.currents(phasors)

    def currents_at(self, ports: Indices, phasors: Complexes) -> Complexes:
        as_in_the_case = self.current[ports] @ phasors
        return as_in_the_case if self.varying is None else as_in_the_case + self.varying.at(ports).currents(phasors)

    def current_slopes(self, phasors: Complexes) -> Sparse:
        """The derivatives of the currents in this state."""
        return self.current if self.varying is None else self.current + self.varying.slopes(phasors)

    def powers(self, phasors: Complexes) -> Complexes:
        own = (self.voltage @ phasors) * np.conj(self.currents(phasors))
        return own if self.terms is None else self.terms @ own

    def among(self, ports: Indices, wholes: ArrayLike) -> tuple[Indices, Indices]:
        """Those of the `ports` that belong to each of the `wholes`: the position in `wholes`, and the port."""
        membership = sparse.csr_array((np.ones(len(ports)), (self.whole[ports], ports)), (len(self.whole),) * 2)
        found = membership[np.array(wholes, dtype=int)].tocoo()
        return found.row.astype(int), found.col.astype(int)

    def phases_of(self, ports: Indices) -> list[str]:
        return [self.phase[port] for port in ports.tolist()]

    @cached_property
    def other_voltages_at(self) -> dict[int, dict[str, int]]:
        """For a node, its `other_voltages` by phase."""
        found: dict[int, dict[str, int]] = {}
        for port in self.other_voltages.tolist():
            found.setdefault(self.whole.item(port), {})[self.phase[port]] = port
        return found

    @cached_property
    def named(self) -> dict[tuple[int, bool], dict[str, int]]:
        """For a whole, and whether a voltage is meant, its ports by phase."""
        found: dict[tuple[int, bool], dict[str, int]] = {}
        for is_voltage, ports in ((True, self.voltmeters), (False, self.wattmeters)):
            for port, whole in zip(ports.tolist(), self.whole[ports].tolist(), strict=True):
                found.setdefault((whole, is_voltage), {})[self.phase[port]] = port
        return found
