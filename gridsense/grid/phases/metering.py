"""What a meter reads on each phase of a solved circuit.

A voltmeter reads to the neutral where the bus has one, between phases where its section has no earth,
and otherwise to earth. A wattmeter reads a conductor's current, and its voltage to the neutral, to the
phases' mean or to earth. Neutrals and dead conductors are not phases.
"""

import cmath
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Indices, Sparse
from gridsense.grid.capacitors import SwitchedCapacitor
from gridsense.grid.phases.circuit import Circuit
from gridsense.grid.phases.matrices import Entry, differences, from_entries, picking
from gridsense.grid.phases.sensors import monitored_pins, sensor_rows
from gridsense.grid.phases.terms import circuit_terms, with_unbalance
from gridsense.grid.ports import MEAN, MEAN_TO_NEUTRAL, NO_WHOLE, Ports

_LEAST_PHASE_VOLTAGE = 0.3  # pu
_NEGATIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3)) / 3

#: Of some conductors, in a voltage that is read.
_Weights = list[tuple[int, complex]]


class Wiring(NamedTuple):
    """Where the circuit's parts are in the one-line diagram."""

    node_count: int
    node_of_conductor: Indices
    source_nodes: Indices
    terminal_nodes: Indices
    #: Pairs of a terminal and a pin.
    terminal_pins: Sequence[tuple[int, int]]


class _Bus(NamedTuple):
    """The roles of a node's conductors."""

    phases: list[int]
    neutral: int | None
    is_floating: bool

    def reference(self) -> list[int]:
        """The conductors against whose mean voltage a wattmeter reads; none for the earth."""
        if self.neutral is not None:
            return [self.neutral]
        return self.phases if self.is_floating else []

    def voltmeter_leads(self) -> list[tuple[int, int | None, float]]:
        """Each voltmeter's phase, the conductor that it reads against or None for the earth, and its scale."""
        if self.neutral is not None or not self.is_floating:
            return [(phase, self.neutral, 1.0) for phase in self.phases]
        return self.leads_between_phases()

    def leads_between_phases(self) -> list[tuple[int, int | None, float]]:
        pairs = list(pairwise(self.phases))
        if len(self.phases) > 2:
            pairs.append((self.phases[-1], self.phases[0]))
        return [(phase, other, 3**-0.5) for phase, other in pairs]


class _Group(NamedTuple):
    """Some ports of one sort. Where they have no phase, voltage or current, that is None."""

    whole: Sequence[int] | Indices
    phase: Sequence[str] | None = None
    voltage: Sparse | None = None
    current: Sparse | None = None
    #: What each of the circuit's sums adds to the current.
    by_sum: Sparse | None = None


class _Legs(NamedTuple):
    """How the circuit's legs belong to its devices."""

    device: Indices  # of each leg
    node: Indices  # of each leg
    first: Indices  # each device's first leg
    later: Indices  # all the other legs


class PortBuilder:
    """Makes the ports of a circuit, whose solved `phasors` tell its phases from its neutrals."""

    def __init__(self, circuit: Circuit, wiring: Wiring, phasors: Complexes) -> None:
        self._circuit = circuit
        self._wiring = wiring
        self._phasors = phasors
        self._size = len(phasors)
        self._conductor_names = [str(number) for _, number in circuit.conductors]
        self._buses = self._buses_by_node()
        self._legs = self._legs_of_devices()
        self._sensors = sensor_rows(circuit)
        self._monitored = monitored_pins(circuit)

    def ports(self) -> tuple[Ports, Indices]:
        """The ports, and the order of the circuit's phasors in them: first one of each node."""
        wiring = self._wiring
        phasor_node = wiring.node_of_conductor[self._circuit.phasor_conductor]
        phasor_node[self._circuit.sources] = wiring.source_nodes
        _, leading = np.unique(phasor_node, return_index=True)
        order = np.r_[leading, np.delete(np.arange(self._size), leading)]

        groups = self._groups()
        sizes = [len(group.whole) for group in groups.values()]
        numbers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        ports_of = dict(zip(groups, numbers, strict=True))
        whole = np.concatenate([np.asarray(group.whole, int) for group in groups.values()])
        node_of_whole = np.r_[: wiring.node_count, wiring.terminal_nodes]
        node = node_of_whole[whole]
        for sort in ("legs", "leg_shares", "balances", "sensors", "monitors"):
            whole[ports_of[sort]] = NO_WHOLE
        phases: list[str] = []
        for group in groups.values():
            phases += group.phase or [""] * len(group.whole)

        sum_count = self._circuit.balances_by_sum.shape[1]
        by_sum = _stacked([group.by_sum for group in groups.values()], sizes, sum_count)
        branch_count = len(wiring.terminal_nodes) // 2
        sensor_ports = {element: ports_of["sensors"].item(row) for element, row in self._sensors.row_of.items()}
        ports = Ports(
            voltage=_stacked([group.voltage for group in groups.values()], sizes, self._size)[:, order],
            current=_stacked([group.current for group in groups.values()], sizes, self._size)[:, order],
            node=node,
            whole=whole,
            phase=phases,
            phasor_node=phasor_node[order],
            of_device=ports_of["devices"],
            voltmeters=ports_of["voltmeters"],
            wattmeters=ports_of["wattmeters"],
            injections=ports_of["devices"],
            terms=self._power_terms(ports_of, whole),
            balances=ports_of["balances"],
            leg_shares=ports_of["leg_shares"],
            interchangeable=ports_of["devices"][self._interchangeable()],
            negative_sequence=ports_of["negative_sequence"],
            branch_terms=with_unbalance(
                self._circuit,
                ports_of["balances"],
                order,
                circuit_terms(self._circuit, wiring.terminal_pins, branch_count, by_sum, order, sensor_ports),
            ),
            other_voltages=ports_of["other_voltages"],
            capacitors=self._capacitors(ports_of["monitors"]),
        )
        return ports, order

    def _groups(self) -> dict[str, _Group]:
        """Every sort of port, in the order in which they are numbered."""
        circuit = self._circuit
        wiring = self._wiring
        legs = self._legs
        wholes = np.arange(wiring.node_count + len(wiring.terminal_nodes))
        source_of = np.full(len(wholes), -1)
        source_of[wiring.source_nodes] = circuit.sources
        return {
            "wholes": _Group(wholes, voltage=picking(source_of, self._size)),
            "voltmeters": self._voltmeters(),
            "wattmeters": self._wattmeters(),
            "devices": _Group(legs.node[legs.first]),
            "negative_sequence": self._negative_sequence(),
            "legs": _Group(legs.node, voltage=circuit.leg_voltages, current=circuit.leg_currents),
            "leg_shares": _Group(legs.node[legs.later]),
            "balances": _Group(
                wiring.node_of_conductor[circuit.balance_conductor],
                current=circuit.balances,
                by_sum=circuit.balances_by_sum,
            ),
            # A compensated voltage is kept as a current, since only those depend on the taps.
            "sensors": _Group(
                wiring.node_of_conductor[self._sensors.conductor],
                current=self._sensors.rows,
                by_sum=self._sensors.by_sum,
            ),
            "monitors": self._monitors(),
            "other_voltages": self._other_voltages(),
        }

    def _monitors(self) -> _Group:
        circuit = self._circuit
        pins = np.concatenate([np.arange(0), *self._monitored.values()])
        conductors = circuit.pin_conductors[pins]
        return _Group(
            self._wiring.node_of_conductor[conductors],
            voltage=picking(conductors, self._size),
            current=circuit.pin_currents[pins],
            by_sum=circuit.pin_currents_by_sum[pins],
        )

    def _capacitors(self, monitors: Indices) -> list[SwitchedCapacitor]:
        circuit = self._circuit
        ports = iter(monitors.tolist())
        found = []
        for number, pins in self._monitored.items():
            element = circuit.feeder.elements[number]
            assert element.switching is not None
            node = self._wiring.node_of_conductor.item(circuit.indices(element.pins[:1])[0])
            volts = circuit.volts.item(circuit.pin_conductors[pins[0]])
            placed = element.switching.capacitor._replace(element=number, node=node, ports=[next(ports) for _ in pins])
            found.append(placed._replace(base_volts=volts, base_amperes=1e6 * circuit.feeder.base_mva / volts))
        return found

    def _power_terms(self, ports_of: Mapping[str, Indices], whole: Indices) -> Sparse:
        """The matrix that gives each port's power from the ports' own V conj(I)."""
        legs = self._legs
        wattmeters = ports_of["wattmeters"]
        leg_ports = ports_of["legs"]
        first_of_later = legs.first[legs.device[legs.later]]
        # Each term is some ports, the ports whose own power they take, and its sign.
        terms = [
            (wattmeters, wattmeters, 1.0),
            (whole[wattmeters], wattmeters, 1.0),
            (ports_of["devices"][legs.device], leg_ports, 1.0),
            # The legs of a device share its error equally, so each later one keeps its difference from the first.
            (ports_of["leg_shares"], leg_ports[legs.later], 1.0),
            (ports_of["leg_shares"], leg_ports[first_of_later], -1.0),
        ]
        rows, columns, signs = np.hstack([np.broadcast_arrays(*term) for term in terms])
        return sparse.csr_array((signs, (rows.astype(int), columns.astype(int))), (len(whole), len(whole)))

    def _legs_of_devices(self) -> _Legs:
        counts = np.array([len(device.legs) for device in self._circuit.devices], int)
        device = np.repeat(np.arange(len(counts)), counts)
        node = self._wiring.node_of_conductor[self._circuit.leg_ends.max(axis=0)]
        first = np.cumsum(counts) - counts
        return _Legs(device, node, first, later=np.delete(np.arange(len(device)), first))

    def _wired_conductors(self) -> set[int]:
        """The conductors that a line or a device uses. A star point alone is no neutral wire."""
        circuit = self._circuit
        wired = set(circuit.leg_ends.ravel().tolist()) - set(circuit.indices(list(circuit.star_points)).tolist())
        for element, pins in circuit.elements_with_pins():
            if element.branches and not element.is_transformer:
                wired.update(circuit.pin_conductors[pins].tolist())
        return wired

    def _buses_by_node(self) -> dict[int, _Bus]:
        """Each node's phases and neutral.

        A phase has a voltage. A neutral has none but is wired, and is numbered above 3 or only takes current back.
        """
        circuit = self._circuit
        at_node = defaultdict(list)
        for conductor, node in enumerate(self._wiring.node_of_conductor.tolist()):
            at_node[node].append(conductor)
        wired = self._wired_conductors()
        starts, stops = circuit.leg_ends.tolist()
        returns = set(stops) - set(starts)
        voltages = self._phasors.tolist()
        buses = {}
        for node, conductors in at_node.items():
            main = [conductor for conductor in conductors if circuit.conductors[conductor][1] <= 3]
            is_floating = len(main) > 1 and bool(circuit.is_floating[main].all())
            centre = sum(voltages[conductor] for conductor in main) / len(main) if is_floating else 0
            phases = []
            neutrals = []
            for conductor in conductors:
                if abs(voltages[conductor] - centre) > _LEAST_PHASE_VOLTAGE:
                    phases.append(conductor)
                elif conductor in wired and (conductor not in main or conductor in returns):
                    neutrals.append(conductor)
            buses[node] = _Bus(phases, neutrals[0] if neutrals else None, is_floating and len(phases) > 1)
        return buses

    def _voltmeters(self) -> _Group:
        return self._reading(
            [(node, *self._lead(*own)) for node, bus in self._buses.items() for own in bus.voltmeter_leads()]
        )

    def _lead(self, phase: int, other: int | None, scale: float) -> tuple[str, _Weights]:
        if other is None:
            return self._conductor_names[phase], [(phase, scale)]
        return f"{self._conductor_names[phase]}-{self._conductor_names[other]}", [(phase, scale), (other, -scale)]

    def _reading(self, voltages: Sequence[tuple[int, str, _Weights]]) -> _Group:
        """Ports from the node, the phase and the conductors' weights of each."""
        entries = [(row, *own) for row, (_, _, weights) in enumerate(voltages) for own in weights]
        rows = from_entries(entries, (len(voltages), self._size))
        return _Group([node for node, _, _ in voltages], [name for _, name, _ in voltages], rows)

    def _other_voltages(self) -> _Group:
        phasors = self._phasors.tolist()

        def mean(leads: Sequence[_Weights]) -> _Weights:
            """Each is turned to the angle 0, so the size of their sum is the sum of their sizes, to second order."""
            turns = [
                cmath.rect(1 / len(leads), -cmath.phase(sum(phasors[at] * own for at, own in lead))) for lead in leads
            ]
            return [(at, turn * own) for lead, turn in zip(leads, turns, strict=True) for at, own in lead]

        voltages = []
        for node, bus in self._buses.items():
            if len(bus.phases) > 1:
                between = dict(self._lead(*own) for own in bus.leads_between_phases())
                voltages.append((node, MEAN, mean(list(between.values()))))
                if bus.neutral is not None or not bus.is_floating:
                    voltages.append(
                        (node, MEAN_TO_NEUTRAL, mean([self._lead(*own)[1] for own in bus.voltmeter_leads()]))
                    )
                    voltages += [(node, *own) for own in between.items()]
        return self._reading(voltages)

    def _to_reference(self) -> Sparse:
        """For each conductor that is a phase, the voltage that a wattmeter on it reads."""
        entries: list[Entry] = []
        for bus in self._buses.values():
            reference = bus.reference()
            entries += [(phase, phase, 1.0) for phase in bus.phases]
            entries += [(phase, other, -1 / len(reference)) for phase, other in product(bus.phases, reference)]
        return from_entries(entries, (len(self._circuit.conductors), self._size))

    def _terminal_phases(self, phases: Indices) -> tuple[Indices, Indices, Sparse]:
        """For each phase of each terminal: the terminal, the conductor, and a row that sums its pins."""
        circuit = self._circuit
        terminals, pins = np.array(self._wiring.terminal_pins, int).reshape(-1, 2).T
        on_a_phase = np.isin(circuit.pin_conductors[pins], phases)
        terminals = terminals[on_a_phase]
        pins = pins[on_a_phase]
        # A terminal and a conductor are coded as one number, to find the distinct pairs.
        count = len(circuit.conductors)
        pairs, pair_of_pin = np.unique(terminals * count + circuit.pin_conductors[pins], return_inverse=True)
        summing = picking(pair_of_pin, len(pairs)).T @ picking(pins, len(circuit.pin_conductors))
        return pairs // count, pairs % count, summing

    def _wattmeters(self) -> _Group:
        """A port for each phase of the sources, of the buses with devices, and of the terminals."""
        circuit = self._circuit
        wiring = self._wiring
        phases = np.array([phase for bus in self._buses.values() for phase in bus.phases], int)
        loaded = np.intersect1d(phases, circuit.leg_ends)
        terminals, terminal_conductors, summing = self._terminal_phases(phases)
        conductors = np.r_[circuit.feed_conductors, loaded, terminal_conductors]
        wholes = [wiring.source_nodes[circuit.feed_of], wiring.node_of_conductor[loaded], wiring.node_count + terminals]
        currents = [circuit.feed_currents, circuit.drawn_currents[loaded], summing @ circuit.pin_currents]
        by_sum = summing @ circuit.pin_currents_by_sum
        sizes = [len(conductors) - len(terminals), len(terminals)]
        return _Group(
            whole=np.concatenate(wholes),
            phase=[self._conductor_names[conductor] for conductor in conductors.tolist()],
            voltage=self._to_reference()[conductors],
            current=sparse.vstack(currents, format="csr"),
            by_sum=_stacked([None, by_sum], sizes, by_sum.shape[1]),
        )

    def _negative_sequence(self) -> _Group:
        """A port for the negative-sequence voltage of each bus with three phases, whichever way these turn."""
        nodes: list[int] = []
        entries = []
        ways = (_NEGATIVE_SEQUENCE, _NEGATIVE_SEQUENCE.conj())
        for node, bus in self._buses.items():
            if len(bus.phases) == 3:
                weights = min(ways, key=lambda way: abs(way @ self._phasors[bus.phases]))
                entries += [(len(nodes), phase, weight) for phase, weight in zip(bus.phases, weights, strict=True)]
                nodes.append(node)
        return _Group(nodes, voltage=from_entries(entries, (len(nodes), self._size)))

    def _interchangeable(self) -> Indices:
        """The devices whose currents are a combination of those of earlier devices at the same node."""
        circuit = self._circuit
        legs = self._legs
        spans = differences(circuit.leg_ends[0], circuit.leg_ends[1], len(circuit.conductors))
        per_power = sparse.diags_array(1 / (circuit.leg_voltages @ self._phasors)) @ spans
        by_device = sparse.csr_array(picking(legs.device, len(circuit.devices)).T @ per_power)
        at_node = defaultdict(list)
        for device, node in enumerate(legs.node[legs.first].tolist()):
            at_node[node].append(device)
        interchangeable = []
        for devices in at_node.values():
            if len(devices) > 1:
                interchangeable += [devices[row] for row in _dependent_rows(by_device[devices])]
        return np.array(interchangeable, int)


def _stacked(parts: Sequence[Sparse | None], sizes: Sequence[int], width: int) -> Sparse:
    """The groups' rows in one matrix, with empty rows for a group that has none."""
    blocks = []
    for part, size in zip(parts, sizes, strict=True):
        blocks.append(sparse.csr_array((size, width)) if part is None else part)
    return sparse.csr_array(sparse.vstack(blocks, format="csr"))


def _dependent_rows(matrix: Sparse) -> list[int]:
    """The rows, after the first, that are a combination of earlier ones."""
    rows = matrix[:, np.unique(matrix.indices)].toarray()
    independent = [0]
    dependent = []
    for row in range(1, len(rows)):
        if np.linalg.matrix_rank(rows[[*independent, row]], rtol=1e-9) > len(independent):
            independent.append(row)
        else:
            dependent.append(row)
    return dependent
