"""Solve a feeder, and give it the one-line diagram that every study works on."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import chain

import numpy as np

from gridsense.arrays import Complexes, Indices
from gridsense.errors import InputError, listing
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid, Source, dead_bus_note
from gridsense.grid.parts import NO_BUS, BranchEnd, Devices, Terminals
from gridsense.grid.phases.circuit import Circuit
from gridsense.grid.phases.feeder import Device, Element, Feeder
from gridsense.grid.phases.metering import PortBuilder, Wiring
from gridsense.grid.phases.newton import solve_circuit
from gridsense.grid.ports import Ports
from gridsense.grid.source import Change
from gridsense.notes import Unused, unused_parts

_AGREEMENT = 2e-5  # pu


def base_mva_for(devices: list[Device]) -> float:
    """A power of ten that keeps every current under about 1 pu, like the voltages beside which it is solved."""
    total_mva = sum(np.abs(device.powers).sum() for device in devices) / 1e6
    return float(10 ** np.ceil(np.log10(max(total_mva, 1e-3))))


def _changed(device: Device, change: Change) -> Device:
    """The device with the change's power and scale. Its legs share a change of power equally."""
    powers = device.powers
    if device.name in change.powers:
        powers = powers + (1e6 * change.powers[device.name] - powers.sum()) / len(powers)
    scale = change.scale_of(device.is_generator)
    return device._replace(powers=powers * scale)


def with_changed_powers(feeder: Feeder, change: Change) -> Feeder:
    """The feeder with the change's powers. After any change it loses the other program's solution."""
    if change == Change():
        return feeder
    return replace(feeder, devices=[_changed(device, change) for device in feeder.devices], solution={})


def solve_feeder(feeder: Feeder, name: str, change: Change, source: Source) -> Grid:
    """The solved grid of a feeder, which must already have the powers and the branches that the `change` asks for.

    The nodes are the live buses, and then one for each source.
    """
    circuit = Circuit(feeder, name)
    phasors = solve_circuit(circuit)
    labels = list(dict.fromkeys(bus for bus, _ in circuit.conductors))
    node_of = _nodes_of_buses(feeder, labels)
    bus_type = object if isinstance(labels[0], str) else int
    source_nodes = len(labels) + np.arange(len(feeder.feeds))
    node_count = len(labels) + len(source_nodes)
    terminals, terminal_pins = _terminals(circuit, node_of, source_nodes, bus_type)
    conductor_nodes = np.array([node_of[bus] for bus, _ in circuit.conductors])
    wiring = Wiring(node_count, conductor_nodes, source_nodes, terminals.node, terminal_pins)
    ports, order = PortBuilder(circuit, wiring, phasors).ports()
    node_volts = circuit.volts[circuit.phasor_conductor[order[:node_count]]]
    is_swing = np.arange(node_count) >= len(labels)
    dead = tuple(bus for bus in feeder.base_volts if bus not in node_of)
    grid = Grid(
        name=name,
        base_mva=feeder.base_mva,
        label=np.array([*labels, *[NO_BUS] * len(source_nodes)], bus_type),
        node_of=node_of,
        base_kv=node_volts * 3**0.5 / 1000,
        voltage=phasors[order],
        is_swing=is_swing,
        ports=ports,
        terminals=replace(terminals, phases=_branch_phases(ports, node_count, terminals.branch_count)),
        devices=_devices(circuit, node_of, bus_type),
        source=source,
        change=change,
        holds_voltage=is_swing,
        open_ties=tuple(feeder.open_ties),
        switches=_whole_switches(circuit),
        bus_names=feeder.bus_names,
        coordinates=feeder.coordinates,
        coordinates_are_degrees=feeder.coordinates_are_degrees,
        limits=feeder.limits,
        title=feeder.title,
        frozen_controls=feeder.frozen_controls,
        dead_buses=dead,
        notes=(*_with_absent_phases(circuit, node_of), *dead_bus_note(dead)),
    )
    if feeder.solution:
        given = np.r_[circuit.given_voltages(), phasors[len(circuit.conductors) :]]
        _check_against(grid, given[order])
    return grid


def _with_absent_phases(circuit: Circuit, node_of: dict[Bus, int]) -> list[str]:
    """The feeder's notes, where what is unused includes the devices of live buses that are on a phase that is not."""
    feeder = circuit.feeder
    unused = Unused()
    for part in unused_parts(feeder.notes):
        unused.add(*part)
    live_legs = {device.name: len(device.legs) for device in circuit.devices}
    for device in feeder.devices:
        live = live_legs.get(device.name, 0)
        if device.bus in node_of and live < sum(start != stop for start, stop in device.legs):
            where = "in part on an absent phase" if live else "on an absent phase"
            unused.add("device", f"{device.name} {where}")
    return [*(note for note in feeder.notes if not unused_parts([note])), *unused.notes()]


def _nodes_of_buses(feeder: Feeder, labels: list[Bus]) -> dict[Bus, int]:
    """The node of each live bus, where `labels` has the bus that stands for each node."""
    node_of_label = {bus: node for node, bus in enumerate(labels)}
    node_of = {}
    for bus in feeder.base_volts:
        label = feeder.joined.get(bus, bus)
        if label in node_of_label:
            node_of[bus] = node_of_label[label]
    return node_of


def _whole_switches(circuit: Circuit) -> tuple[tuple[Bus, Bus], ...]:
    """The pairs of buses of which closed switches join every live conductor."""
    live = set(circuit.conductors)
    count_at = Counter(bus for bus, _ in live)
    joined = defaultdict(set)
    for element in circuit.feeder.elements:
        if element.is_switch:
            for end in element.branches:
                joined[end.bus, end.to_bus].update(live.intersection(element.pins))
    return tuple(
        (bus, to_bus)
        for (bus, to_bus), conductors in joined.items()
        if conductors and len(conductors) == count_at[bus] + count_at[to_bus]
    )


def _devices(circuit: Circuit, node_of: dict[Bus, int], bus_type: type) -> Devices:
    devices = circuit.devices
    return Devices(
        node=np.array([node_of[device.bus] for device in devices], int),
        bus=np.array([device.bus for device in devices], bus_type),
        power=np.array([device.powers.sum() for device in devices], complex) / (1e6 * circuit.feeder.base_mva),
        is_generator=np.array([device.is_generator for device in devices], bool),
        name=[device.name for device in devices],
        titles=circuit.feeder.titles,
        phases=["".join(str(phase) for phase in (1, 2, 3) if phase in chain(*device.legs)) for device in devices],
    )


def _terminals(
    circuit: Circuit, node_of: dict[Bus, int], source_nodes: Indices, bus_type: type
) -> tuple[Terminals, list[tuple[int, int]]]:
    """The terminals of the live branches and of one from each source to its bus; and pairs of a terminal and a pin."""
    feeder = circuit.feeder
    elements_of: dict[BranchEnd, list[Element]] = defaultdict(list)
    for element in feeder.elements:
        for end in element.branches:
            if end.bus in node_of and end.to_bus in node_of:
                elements_of[end].append(element)
    branches = list(elements_of)
    from_nodes = [node_of[end.bus] for end in branches]
    is_transformer = []
    watts = []
    for elements in elements_of.values():
        is_transformer.append(any(element.is_transformer for element in elements))
        first_bus, _ = elements[0].pins[0]
        watts.append(elements[0].amperes * feeder.base_volts[first_bus])

    ends = list(branches)
    for feed, node in zip(feeder.feeds, source_nodes.tolist(), strict=True):
        fed_bus, _ = feed.pins[0]
        ends.append(BranchEnd(NO_BUS, fed_bus, 1))
        from_nodes.append(node)
        is_transformer.append(False)
        watts.append(0.0)

    from_buses = [end.bus for end in ends]
    to_buses = [end.to_bus for end in ends]
    terminals = Terminals(
        node=np.array(from_nodes + [node_of[bus] for bus in to_buses]),
        bus=np.array(from_buses + to_buses, bus_type),
        to_bus=np.array(to_buses + from_buses, bus_type),
        circuit=np.tile(np.array([end.circuit for end in ends]), 2),
        is_transformer=np.tile(is_transformer, 2),
        ratings=np.tile(watts, 2) / (1e6 * feeder.base_mva),
    )
    return terminals, _terminal_pins(circuit, branches, terminals.branch_count)


def _terminal_pins(circuit: Circuit, branches: list[BranchEnd], branch_count: int) -> list[tuple[int, int]]:
    """Pairs of a terminal and one of its pins. The `branches` come first, of `branch_count` in all."""
    number_of = {end: branch for branch, end in enumerate(branches)}
    pairs = []
    for element, pins in circuit.elements_with_pins():
        for end in element.branches:
            if end not in number_of:
                continue
            for pin, (bus, _) in enumerate(element.pins, pins.start):
                if bus == end.to_bus:
                    pairs.append((number_of[end] + branch_count, pin))
                elif bus == end.bus:
                    pairs.append((number_of[end], pin))
    return pairs


def _branch_phases(ports: Ports, node_count: int, branch_count: int) -> list[str]:
    """Each branch's phases, as "13": those at its from-end, or for a source's branch those at its to-end."""
    phases = []
    for from_port in range(node_count, node_count + branch_count):
        at_from_end = ports.named.get((from_port, False), {})
        at_to_end = ports.named.get((from_port + branch_count, False), {})
        phases.append("".join(at_from_end or at_to_end))
    return phases


def _check_against(grid: Grid, given: Complexes) -> None:
    """Refuse a grid that misses the other program's solution: that means an element which we model otherwise."""
    ports = grid.voltmeters()
    moves = np.abs(grid.ports.voltage @ (grid.voltage - given))[ports]
    if moves.max() > _AGREEMENT:
        worst = ports[np.argsort(-moves, kind="stable")[:6]]
        buses = dict.fromkeys(map(grid.bus_at, worst.tolist()))
        raise InputError(
            f"{grid.name} holds something that is not modelled: our equations miss its own solution by "
            f"{moves.max():.1g} pu, most at bus {listing(buses, 3)}. Look there for a device with an unusual "
            "connection, a neutral impedance of its own, or a phase that is missing."
        )
