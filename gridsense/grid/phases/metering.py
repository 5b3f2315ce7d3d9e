"""What a meter reads on each phase of a solved circuit.

A voltmeter reads to the neutral where the bus has one, between phases where its section has no earth,
and otherwise to earth. A wattmeter reads a conductor's current, and its voltage to the neutral, to the
phases' mean or to earth. Neutrals and dead conductors are not phases.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Indices, Sparse
from gridsense.grid.phases.circuit import Circuit, picking
from gridsense.grid.ports import NO_WHOLE, Ports

_LEAST_PHASE_VOLTAGE = 0.3
_NEGATIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3)) / 3


class Wiring(NamedTuple):
    """Where the circuit's parts are in the one-line diagram."""

    node_count: int
    node_of_conductor: Indices
    source_nodes: Indices
    terminal_nodes: Indices
    #: Pairs of a terminal and a pin.
    terminal_pins: Sequence[tuple[int, int]]


class _Bus(NamedTuple):
    phases: list[int]
    neutral: int  # or -1
    is_floating: bool


class _Group(NamedTuple):
    """Some ports of one sort."""

    whole: Sequence[int] | Indices
    phase: Sequence[str] | None = None
    voltage: Sparse | None = None
    current: Sparse | None = None


def _matrix(entries: Sequence[tuple[int, int, complex]], shape: tuple[int, int]) -> Sparse:
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    return sparse.csr_array((np.array(values), (np.array(rows, int), np.array(columns, int))), shape)


class Metering:
    def __init__(self, circuit: Circuit, wiring: Wiring, phasors: Complexes) -> None:
        self._circuit = circuit
        self._wiring = wiring
        self._phasors = phasors
        self._size = len(phasors)
        self._numbers = [str(number) for _, number in circuit.conductors]
        self._buses = self._sorted_conductors()
        self._phases = np.array([phase for bus in self._buses.values() for phase in bus.phases], int)
        entries: list[tuple[int, int, complex]] = []
        for phases, neutral, is_floating in self._buses.values():
            reference = [neutral] if neutral >= 0 else phases if is_floating else []
            entries += [(phase, phase, 1.0) for phase in phases]
            entries += [(phase, other, -1 / len(reference)) for phase in phases for other in reference]
        self._to_reference = _matrix(entries, (len(circuit.conductors), self._size))

    def _sorted_conductors(self) -> dict[int, _Bus]:
        circuit = self._circuit
        at_node = defaultdict(list)
        for conductor, node in enumerate(self._wiring.node_of_conductor.tolist()):
            at_node[node].append(conductor)
        # A transformer's star point that no line or device uses is no neutral wire.
        wired = set(circuit.leg_ends.ravel().tolist())
        for element, first in zip(circuit.feeder.elements, circuit.first_pins.tolist(), strict=False):
            if element.branches and not element.is_transformer:
                wired.update(circuit.pin_conductors[first : first + len(element.pins)].tolist())
        returns = set(circuit.leg_ends[1].tolist()) - set(circuit.leg_ends[0].tolist())
        buses = {}
        voltages = self._phasors.tolist()
        for node, own in at_node.items():
            main = [conductor for conductor in own if circuit.conductors[conductor][1] <= 3]
            is_floating = len(main) > 1 and bool(circuit.is_floating[main].all())
            centre = sum(voltages[conductor] for conductor in main) / len(main) if is_floating else 0
            phases = [conductor for conductor in own if abs(voltages[conductor] - centre) > _LEAST_PHASE_VOLTAGE]
            neutrals = [c for c in own if c not in phases and c in wired and (c not in main or c in returns)]
            buses[node] = _Bus(phases, neutrals[0] if neutrals else -1, is_floating and len(phases) > 1)
        return buses

    def _voltmeters(self) -> _Group:
        nodes = list[int]()
        names = []
        entries = list[tuple[int, int, complex]]()
        numbers = self._numbers
        for node, (phases, neutral, is_floating) in self._buses.items():
            is_between = is_floating and neutral < 0
            others = [*phases[1:], *phases[:1] * (len(phases) > 2)] if is_between else [neutral] * len(phases)
            for phase, other in zip(phases, others, strict=False):
                scale = 3**-0.5 if is_between else 1.0
                entries += [(len(nodes), phase, scale), *[(len(nodes), other, -scale)] * (other >= 0)]
                names.append(numbers[phase] + f"-{numbers[other]}" * (other >= 0))
                nodes.append(node)
        return _Group(nodes, names, _matrix(entries, (len(nodes), self._size)))

    def _wattmeters(self) -> _Group:
        """At the sources, at the buses with devices, and at the terminals."""
        circuit = self._circuit
        wiring = self._wiring
        loaded = np.intersect1d(self._phases, circuit.leg_ends)
        terminals, pins = np.array(wiring.terminal_pins, int).reshape(-1, 2).T
        on_a_phase = np.isin(circuit.pin_conductors[pins], self._phases)
        terminals = terminals[on_a_phase]
        pins = pins[on_a_phase]
        count = len(circuit.conductors)
        places, place_of = np.unique(terminals * count + circuit.pin_conductors[pins], return_inverse=True)
        conductors = np.r_[circuit.feed_conductors, loaded, places % count]
        wholes = [wiring.source_nodes[circuit.feed_of], wiring.node_of_conductor[loaded]]
        currents = [
            circuit.feed_currents,
            circuit.drawn_currents[loaded],
            picking(place_of, len(places)).T @ circuit.pin_currents[pins],
        ]
        return _Group(
            np.concatenate([*wholes, wiring.node_count + places // count]),
            [self._numbers[conductor] for conductor in conductors.tolist()],
            self._to_reference[conductors],
            sparse.vstack(currents, format="csr"),
        )

    def _negative_sequence(self) -> _Group:
        """Of the buses with three phases, whichever way these turn."""
        nodes = list[int]()
        entries = []
        for node, bus in self._buses.items():
            if len(bus.phases) == 3:
                ways = (_NEGATIVE_SEQUENCE, _NEGATIVE_SEQUENCE.conj())
                weights = min(ways, key=lambda way: abs(way @ self._phasors[bus.phases]))
                entries += [(len(nodes), phase, weight) for phase, weight in zip(bus.phases, weights, strict=True)]
                nodes.append(node)
        return _Group(nodes, voltage=_matrix(entries, (len(nodes), self._size)))

    def _interchangeable(self, device_of_leg: Indices) -> Indices:
        """The devices whose currents are a combination of those of earlier devices at the same node."""
        circuit = self._circuit
        count = len(circuit.conductors)
        spans = picking(circuit.leg_ends[0], count) - picking(circuit.leg_ends[1], count)
        per_power = sparse.diags_array(1 / (circuit.leg_voltages @ self._phasors)) @ spans
        by_device = sparse.csr_array(picking(device_of_leg, len(circuit.devices)).T @ per_power)
        at_node = defaultdict(list)
        for device, conductor in dict(zip(device_of_leg.tolist(), circuit.leg_ends.max(axis=0), strict=True)).items():
            at_node[self._wiring.node_of_conductor[conductor]].append(device)
        found = []
        for first, *others in (devices for devices in at_node.values() if len(devices) > 1):
            rows = by_device[[first, *others]]
            currents = rows[:, np.unique(rows.indices)].toarray()
            distinct = [0]
            for at, device in enumerate(others, 1):
                if np.linalg.matrix_rank(currents[[*distinct, at]], rtol=1e-9) > len(distinct):
                    distinct.append(at)
                else:
                    found.append(device)
        return np.array(found, int)

    def ports(self) -> tuple[Ports, Indices]:
        """The ports, and the order of the circuit's phasors in them: first one of each node."""
        circuit = self._circuit
        wiring = self._wiring
        phasor_node = wiring.node_of_conductor[circuit.phasor_conductor]
        phasor_node[circuit.sources] = wiring.source_nodes
        leading = np.unique(phasor_node, return_index=True)[1]
        order = np.r_[leading, np.delete(np.arange(self._size), leading)]

        wholes = np.arange(wiring.node_count + len(wiring.terminal_nodes))
        source_of = np.full(len(wholes), -1)
        source_of[wiring.source_nodes] = circuit.sources
        counts = np.array([len(device.legs) for device in circuit.devices], int)
        device_of = np.repeat(np.arange(len(counts)), counts)
        first_legs = np.cumsum(counts) - counts
        leg_nodes = wiring.node_of_conductor[circuit.leg_ends.max(axis=0)]
        # The legs of a device share its error equally, so each later one keeps its difference from the first.
        later = np.delete(np.arange(len(device_of)), first_legs)
        groups = {
            "wholes": _Group(wholes, voltage=picking(source_of, self._size)),
            "voltmeters": self._voltmeters(),
            "wattmeters": self._wattmeters(),
            "devices": _Group(leg_nodes[first_legs]),
            "negative_sequence": self._negative_sequence(),
            "legs": _Group(leg_nodes, None, circuit.leg_voltages, circuit.leg_currents),
            "leg_shares": _Group(leg_nodes[later]),
            "balances": _Group(wiring.node_of_conductor[circuit.balance_conductor], current=circuit.balances),
        }
        sizes = [len(group.whole) for group in groups.values()]
        at = dict(zip(groups, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True))
        whole = np.concatenate([np.asarray(group.whole, int) for group in groups.values()])
        node = np.r_[: wiring.node_count, wiring.terminal_nodes][whole]
        terms = [
            (at["wattmeters"], at["wattmeters"], 1.0),
            (whole[at["wattmeters"]], at["wattmeters"], 1.0),
            (at["devices"][device_of], at["legs"], 1.0),
            (at["leg_shares"], at["legs"][later], 1.0),
            (at["leg_shares"], at["legs"][first_legs[device_of[later]]], -1.0),
        ]
        rows, columns, signs = np.hstack([np.broadcast_arrays(*term) for term in terms])
        whole[np.r_[at["legs"], at["leg_shares"], at["balances"]]] = NO_WHOLE

        def stacked(parts: Sequence[Sparse | None]) -> Sparse:
            pairs = zip(parts, sizes, strict=True)
            blocks = [sparse.csr_array((size, self._size)) if part is None else part for part, size in pairs]
            return sparse.csr_array(sparse.vstack(blocks, format="csr"))[:, order]

        ports = Ports(
            voltage=stacked([group.voltage for group in groups.values()]),
            current=stacked([group.current for group in groups.values()]),
            node=node,
            whole=whole,
            phase=[phase for group in groups.values() for phase in group.phase or [""] * len(group.whole)],
            phasor_node=phasor_node[order],
            of_device=at["devices"],
            injections=at["devices"],
            interchangeable=at["devices"][self._interchangeable(device_of)],
            terms=sparse.csr_array((signs, (rows.astype(int), columns.astype(int))), (len(whole),) * 2),
            **{name: at[name] for name in ("voltmeters", "wattmeters", "balances", "leg_shares", "negative_sequence")},
        )
        return ports, order
