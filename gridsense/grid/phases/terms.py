"""The terms of a circuit's equations that depend on an element's impedance or tap. See `branch_terms.py`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Indices, Mask, Sparse
from gridsense.grid.branch_terms import BranchTerms
from gridsense.grid.capacitors import WHOLE_BANK
from gridsense.grid.phases.circuit import Circuit
from gridsense.grid.phases.feeder import Element
from gridsense.grid.phases.matrices import Entry, from_entries, picking
from gridsense.grid.taps import TapChanger


class _Terms(NamedTuple):
    """Some terms, each of which adds to one of the circuit's *sums*: the current into a pin, or a drop of voltage."""

    rows: Sparse
    sums: Indices
    element: Indices
    impedance_power: Indices
    tap_power: Indices


def circuit_terms(
    circuit: Circuit,
    terminal_pins: Sequence[tuple[int, int]],
    branch_count: int,
    by_sum: Sparse,
    order: Indices,
    sensor_ports: Mapping[int, int],
) -> BranchTerms:
    """`by_sum` gives the ports' currents from the circuit's sums, and `order` is that of the ports' phasors."""
    elements = circuit.feeder.elements
    element_of_pin = np.repeat(np.arange(len(elements)), [len(element.pins) for element in elements])
    is_transformer = np.array([element.is_transformer for element in elements], bool)
    is_tapped = np.zeros(len(element_of_pin), bool)
    for element, pins in circuit.elements_with_pins():
        if element.is_transformer:
            is_tapped[[pins.start + pin for pin in element.tapped_pins or _first_winding(element)]] = True
    parts = _terms(circuit, element_of_pin, is_transformer, is_tapped)
    parts += [
        _of_a_capacitor(circuit, number, *own)
        for number, own in enumerate(circuit.elements_with_pins())
        if own[0].switching
    ]

    terminals, pins = np.array(terminal_pins, int).reshape(-1, 2).T
    places = terminals % branch_count, element_of_pin[pins]
    of_branch = sparse.csr_array((np.ones(len(pins)), places), (branch_count, len(elements)))
    # Each element takes the terminal of its first tapped pin, or else of its first pin.
    first = np.lexsort((pins, ~is_tapped[pins]))
    on_branches, own = np.unique(element_of_pin[pins[first]], return_index=True)
    terminal = np.full(len(elements), -1)
    terminal[on_branches] = terminals[first[own]]

    is_a_branch = terminal >= 0
    is_switch = np.array([element.is_switch for element in elements], bool)
    phases = [""] * len(elements)
    for number in np.flatnonzero(is_a_branch & (np.diff(of_branch.indptr)[terminal % branch_count] > 1)).tolist():
        phases[number] = _phases(elements[number])
    return BranchTerms(
        terminal=terminal,
        is_line=is_a_branch & ~is_transformer & ~is_switch,
        is_transformer=is_a_branch & is_transformer,
        tap_changers={
            number: _tap_changer(elements[number], sensor_ports.get(number))
            for number in np.flatnonzero(is_a_branch & is_transformer).tolist()
        },
        has_taps=is_a_branch & np.array([bool(element.tapped_pins) for element in elements], bool),
        phases=phases,
        of_branch=of_branch,
        rows=sparse.vstack([part.rows for part in parts], format="csr")[:, order],
        into=by_sum[:, np.concatenate([part.sums for part in parts])],
        element=np.concatenate([part.element for part in parts]),
        impedance_power=np.concatenate([part.impedance_power for part in parts]),
        tap_power=np.concatenate([part.tap_power for part in parts]),
    )


def with_unbalance(circuit: Circuit, balances: Indices, order: Indices, terms: BranchTerms) -> BranchTerms:
    """The terms, and those of each three-phase source's unbalance. The last `balances` are those of the sources."""
    of_pins = balances[len(balances) - len(circuit.feed_of) :]
    phasor_of = np.argsort(order)
    entries: list[Entry] = []
    ports: list[int] = []
    unbalances: dict[int, int] = {}
    for number, feed in enumerate(circuit.feeder.feeds):
        phasor = phasor_of.item(circuit.sources[number])
        for part in (1, 1j) if len(feed.pins) == 3 else ():
            entries += [
                (len(entries) + pin, phasor, -part * own) for pin, own in enumerate(np.conj(feed.emf / feed.emf[0]))
            ]
            ports += of_pins[circuit.feed_of == number].tolist()
            unbalances[len(terms.terminal) + len(unbalances)] = phasor  # a source's phasor has its node's number
    count = len(unbalances)
    no_more = np.zeros(count, bool)
    return replace(
        terms,
        terminal=np.r_[terms.terminal, np.full(count, -1)],
        is_line=np.r_[terms.is_line, no_more],
        is_transformer=np.r_[terms.is_transformer, no_more],
        has_taps=np.r_[terms.has_taps, no_more],
        phases=[*terms.phases, *[""] * count],
        rows=sparse.vstack([terms.rows, from_entries(entries, (len(entries), len(order)))], format="csr"),
        into=sparse.hstack([terms.into, picking(ports, terms.into.shape[0]).T], format="csr"),
        element=np.r_[terms.element, np.repeat(list(unbalances), 3).astype(int)],
        impedance_power=np.r_[terms.impedance_power, np.ones(len(entries), int)],
        tap_power=np.r_[terms.tap_power, np.zeros(len(entries), int)],
        unbalances=unbalances,
    )


def _tap_changer(element: Element, sensor_port: int | None) -> TapChanger:
    """The element's tap changer. Its control is left out unless that reads a live voltage."""
    changer = element.tap_changer or TapChanger(1.0)
    if changer.control is None or sensor_port is None:
        return changer._replace(control=None)
    return changer._replace(control=changer.control._replace(port=sensor_port))


def _of_a_capacitor(circuit: Circuit, number: int, element: Element, own: slice) -> _Terms:
    """What its change adds to the currents. That takes the place of an impedance's error, with the power 1."""
    assert element.switching is not None
    rows = sparse.csr_array(element.switching.admittance / WHOLE_BANK) @ circuit.element_parts.pin_voltages[own]
    pins = np.arange(own.start, own.stop)
    return _Terms(rows, pins, np.full(len(pins), number), np.ones(len(pins), int), np.zeros(len(pins), int))


def _first_winding(element: Element) -> list[int]:
    first_bus, _ = element.pins[0]
    return [pin for pin, (bus, _) in enumerate(element.pins) if bus == first_bus]


def _phases(element: Element) -> str:
    numbers = {element.pins[pin][1] for pin in _first_winding(element)}
    return "".join(str(number) for number in (1, 2, 3) if number in numbers)


def _terms(circuit: Circuit, element_of_pin: Indices, is_transformer: Mask, is_tapped: Mask) -> list[_Terms]:
    """The terms of  I = rest V + carried J  and of  driving V - impedance J = 0.

    A tap divides the voltages and the currents at its pins by 1 + t. A transformer's whole admittance is divided
    by 1 + e, with its small magnetising part, whereas a line's `rest` is its capacitance and stays.
    """
    parts = circuit.element_parts
    pins = np.flatnonzero(is_transformer[element_of_pin])
    turns = is_tapped[pins].astype(int)
    tapped_voltages = sparse.diags_array(is_tapped.astype(float)) @ parts.pin_voltages
    other_voltages = parts.pin_voltages - tapped_voltages
    element_of_drop = element_of_pin[parts.pin_of_current]
    drops = np.arange(len(element_of_drop))

    def of_pins(rows: Sparse, impedance_power: int, tap_power: Indices) -> _Terms:
        return _Terms(rows, pins, element_of_pin[pins], np.full(len(pins), impedance_power), tap_power)

    def of_drops(rows: Sparse, impedance_power: int, tap_power: int) -> _Terms:
        powers = (np.full(len(drops), power) for power in (impedance_power, tap_power))
        return _Terms(rows, len(element_of_pin) + drops, element_of_drop, *powers)

    return [
        of_pins(parts.rest[pins] @ tapped_voltages, -1, -turns - 1),
        of_pins(parts.rest[pins] @ other_voltages, -1, -turns),
        of_pins(parts.carried[pins], 0, -turns),
        of_drops(parts.driving @ tapped_voltages, 0, -1),
        of_drops(-parts.drops, 1, 0),
    ]
