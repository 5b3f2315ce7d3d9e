"""What the controls read: the regulators' compensated voltages, and the pins that capacitors' controls watch."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Indices, Sparse
from gridsense.grid.phases.circuit import Circuit
from gridsense.grid.phases.feeder import Conductor
from gridsense.grid.phases.matrices import Entry, from_entries


class SensorRows(NamedTuple):
    rows: Sparse
    #: What each of the circuit's sums adds to each row.
    by_sum: Sparse
    #: A conductor that each row reads.
    conductor: Indices
    #: The row of each element whose sensor is live. Those that read the same conductors share one.
    row_of: Mapping[int, int]


def sensor_rows(circuit: Circuit) -> SensorRows:
    row_of_leads: dict[tuple[int, ...], int] = {}
    row_of = {}
    by_voltage: list[Entry] = []
    by_current: list[Entry] = []
    for number, (element, pins) in enumerate(circuit.elements_with_pins()):
        sensor = element.sensor
        if sensor is None or not element.branches:
            continue
        weights: dict[Conductor, complex] = dict(zip(sensor.conductors, sensor.per_volt, strict=True))
        weights = {conductor: weight for conductor, weight in weights.items() if conductor[1] != 0}
        leads = tuple(circuit.indices(list(weights)).tolist())
        pin = pins.start + sensor.pin
        conductor = circuit.pin_conductors[pin]
        if not leads or min(*leads, conductor) < 0:
            continue
        if leads not in row_of_leads:
            row = row_of_leads[leads] = len(row_of_leads)
            volts = circuit.volts[list(leads)] * list(weights.values())
            by_voltage += [(row, lead, own) for lead, own in zip(leads, volts, strict=True)]
            base_amperes = 1e6 * circuit.feeder.base_mva / circuit.volts[conductor]
            by_current.append((row, pin, sensor.per_ampere * base_amperes))
        row_of[number] = row_of_leads[leads]
    count = len(row_of_leads)
    of_pins = from_entries(by_current, (count, len(circuit.pin_conductors)))
    rows = from_entries(by_voltage, (count, circuit.phasor_count)) + of_pins @ circuit.pin_currents
    first_leads = np.array([leads[0] for leads in row_of_leads], int)
    return SensorRows(sparse.csr_array(rows), of_pins @ circuit.pin_currents_by_sum, first_leads, row_of)


def monitored_pins(circuit: Circuit) -> dict[int, Indices]:
    """For each switched capacitor, the pins that its control reads. One that is dead, or reads a dead pin, has none."""
    pins_of = {element.name: pins for element, pins in circuit.elements_with_pins()}
    found = {}
    for number, (element, own) in enumerate(circuit.elements_with_pins()):
        switching = element.switching
        if switching is not None and switching.monitored in pins_of and circuit.pin_conductors[own.start] >= 0:
            pins = pins_of[switching.monitored].start + np.array(switching.pins)
            if circuit.pin_conductors[pins].min() >= 0:
                found[number] = pins
    return found
