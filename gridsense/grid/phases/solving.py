"""Solve a feeder, and give it the one-line diagram that every study works on."""

from dataclasses import replace

import numpy as np

from gridsense.arrays import Complexes
from gridsense.errors import InputError, listing
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid, dead_bus_note
from gridsense.grid.parts import NO_BUS, BranchEnd, Devices, Terminals
from gridsense.grid.phases.circuit import Circuit
from gridsense.grid.phases.feeder import Device, Feeder
from gridsense.grid.phases.metering import Metering, Wiring
from gridsense.grid.ports import Ports
from gridsense.grid.source import Change, Source

_AGREEMENT = 2e-5  # pu


def base_mva_for(devices: list[Device]) -> float:
    """A power of ten that keeps every current under about 1 pu, like the voltages beside which it is solved."""
    return float(10 ** np.ceil(np.log10(max(sum(np.abs(device.powers).sum() for device in devices) / 1e6, 1e-3))))


def _changed(device: Device, change: Change) -> Device:
    powers = device.powers
    if device.name in change.powers:
        powers = powers + (1e6 * change.powers[device.name] - powers.sum()) / len(powers)
    return device._replace(powers=powers * change.scale_of(device.is_generator))


def with_changed_powers(feeder: Feeder, change: Change) -> Feeder:
    """After any change, the other program's solution no longer holds."""
    if change == Change():
        return feeder
    return replace(feeder, devices=[_changed(device, change) for device in feeder.devices], solution={})


def solve_feeder(feeder: Feeder, name: str, change: Change, source: Source) -> Grid:
    """The feeder must have the powers and the branches that the `change` asks for."""
    circuit = Circuit(feeder, name)
    phasors = circuit.solve()
    labels = list(dict.fromkeys(bus for bus, _ in circuit.conductors))
    number = {bus: node for node, bus in enumerate(labels)}
    node_of = {bus: number[own] for bus in feeder.base_volts if (own := feeder.joined.get(bus, bus)) in number}
    kind = object if isinstance(labels[0], str) else int
    terminals, terminal_pins = _terminals(circuit, node_of, len(labels), kind)
    sources = len(labels) + np.arange(len(feeder.feeds))
    conductor_nodes = np.array([number[bus] for bus, _ in circuit.conductors])
    wiring = Wiring(sources[-1] + 1, conductor_nodes, sources, terminals.node, terminal_pins)
    ports, order = Metering(circuit, wiring, phasors).ports()
    is_swing = np.arange(wiring.node_count) >= len(labels)
    devices = circuit.devices
    dead = tuple(bus for bus in feeder.base_volts if bus not in node_of)
    grid = Grid(
        name=name,
        base_mva=feeder.base_mva,
        label=np.array([*labels, *[NO_BUS] * len(sources)], kind),
        node_of=node_of,
        base_kv=circuit.volts[circuit.phasor_conductor[order[: wiring.node_count]]] * 3**0.5 / 1000,
        voltage=phasors[order],
        is_swing=is_swing,
        ports=ports,
        terminals=replace(terminals, phases=_phases(ports, wiring.node_count, terminals.branch_count)),
        devices=Devices(
            node=np.array([node_of[device.bus] for device in devices], int),
            bus=np.array([device.bus for device in devices], kind),
            power=np.array([device.powers.sum() for device in devices], complex) / (1e6 * feeder.base_mva),
            is_generator=np.array([device.is_generator for device in devices], bool),
            name=[device.name for device in devices],
            titles=feeder.titles,
        ),
        source=source,
        change=change,
        holds_voltage=is_swing,
        open_ties=tuple(feeder.open_ties),
        bus_names=feeder.bus_names,
        coordinates=feeder.coordinates,
        limits=feeder.limits,
        title=feeder.title,
        frozen_controls=feeder.frozen_controls,
        dead_buses=dead,
        notes=(*feeder.notes, *dead_bus_note(dead)),
    )
    if feeder.solution:
        _check_against(grid, np.r_[circuit.given_voltages(), phasors[len(circuit.conductors) :]][order])
    return grid


def _terminals(
    circuit: Circuit, node_of: dict[Bus, int], first_source: int, kind: type
) -> tuple[Terminals, list[tuple[int, int]]]:
    """The live branches, then one from each source to its bus; and the pins at each terminal."""
    feeder = circuit.feeder
    numbers = dict[BranchEnd, int]()
    is_transformer = list[bool]()
    pins = []
    watts: dict[int, float] = {}
    for element, first in zip(feeder.elements, circuit.first_pins.tolist(), strict=False):
        for end in element.branches:
            if end.bus in node_of and end.to_bus in node_of:
                if (branch := numbers.setdefault(end, len(numbers))) == len(is_transformer):
                    is_transformer.append(False)
                is_transformer[branch] |= element.is_transformer
                watts.setdefault(branch, element.amperes * feeder.base_volts[element.pins[0][0]])
                own = enumerate(element.pins, first)
                pins += [(branch, bus == end.to_bus, pin) for pin, (bus, _) in own if bus in end[:2]]
    ends = [*numbers, *(BranchEnd(NO_BUS, feed.pins[0][0], 1) for feed in feeder.feeds)]
    starts, stops, circuits = (list(column) for column in zip(*ends, strict=True))
    sources = range(first_source, first_source + len(feeder.feeds))
    terminals = Terminals(
        node=np.array([*(node_of[end.bus] for end in numbers), *sources, *(node_of[bus] for bus in stops)]),
        bus=np.array(starts + stops, kind),
        to_bus=np.array(stops + starts, kind),
        circuit=np.tile(circuits, 2),
        is_transformer=np.tile([*is_transformer, *[False] * len(sources)], 2),
        ratings=np.tile([*watts.values(), *[0.0] * len(sources)], 2) / (1e6 * feeder.base_mva),
    )
    return terminals, [(branch + is_far * len(ends), pin) for branch, is_far, pin in pins]


def _phases(ports: Ports, first: int, count: int) -> list[str]:
    """Those at the from-end, or for a source's branch at the other."""
    ends = ((ports.named.get((first + branch + side, False)) for side in (0, count)) for branch in range(count))
    return ["".join(next(filter(None, found), ())) for found in ends]


def _check_against(grid: Grid, given: Complexes) -> None:
    """Any difference from the other program's solution is an element that we model otherwise."""
    ports = grid.voltmeters()
    moves = np.abs(grid.ports.voltage @ (grid.voltage - given))[ports]
    if moves.max() > _AGREEMENT:
        buses = dict.fromkeys(map(grid.bus_at, ports[np.argsort(-moves, kind="stable")[:6]].tolist()))
        raise InputError(
            f"{grid.name} holds something that is not modelled: our equations miss its own solution by "
            f"{moves.max():.1g} pu, most at bus {listing(buses, 3)}. Look there for a device with an unusual "
            "connection, a neutral impedance of its own, or a phase that is missing."
        )
