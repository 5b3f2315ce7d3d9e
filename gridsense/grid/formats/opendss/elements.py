"""From what the engine reports of each element to the parts of a `Feeder`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gridsense.arrays import Complexes
from gridsense.errors import InputError
from gridsense.grid.buses import Bus
from gridsense.grid.formats.opendss.names import unescaped
from gridsense.grid.parts import BranchEnd
from gridsense.grid.phases.feeder import Conductor, Device, Element, Feed

EngineRecord = Mapping[str, Any]

_LEAST_SIEMENS_OF_METAL = 1e-4


def name_of(record: EngineRecord) -> str:
    """As "load s1a"."""
    return f"{record['kind']} {unescaped(record['name'])}"


def voltages_of(found: EngineRecord) -> dict[Conductor, complex]:
    solution: dict[Conductor, complex] = {}
    for node, voltage in found["voltages"].items():
        bus, _, number = unescaped(node).rpartition(".")
        solution[bus.lower(), int(number)] = voltage
    return solution


def buses_of(record: EngineRecord) -> list[str]:
    return [unescaped(bus).partition(".")[0].lower() for bus in record["buses"]]


def pins_of(record: EngineRecord) -> list[Conductor]:
    buses = buses_of(record)
    each = len(record["nodes"]) // len(buses)
    return [(buses[at // each], number) for at, number in enumerate(record["nodes"])]


class BranchNames:
    """Elements on different conductors between two buses, such as a bank of regulators, are one branch."""

    def __init__(self) -> None:
        self._circuits: dict[frozenset[Bus], list[tuple[BranchEnd, list[set[Conductor]]]]] = defaultdict(list)

    def of(self, record: EngineRecord) -> list[BranchEnd]:
        first, *others = dict.fromkeys(buses_of(record))
        if not others:
            return []
        pins = {pin for pin in pins_of(record) if pin[1]}
        found = []
        for other in others:
            circuits = self._circuits[frozenset((first, other))]
            free = next((circuit for circuit in circuits if pins not in circuit[1]), None)
            if free is None:
                circuits.append(free := (BranchEnd(first, other, len(circuits) + 1), []))
            free[1].append(pins)
            found.append(free[0])
        return found


def _windings(record: EngineRecord) -> Iterator[range]:
    each = len(record["nodes"]) // len(record["buses"])
    for at, connection in enumerate(record["conns"]):
        has_no_star = connection.lower().startswith("d") and record["phases"] > 2
        yield range(at * each, at * each + (record["phases"] if has_no_star else each))


def element_of(record: EngineRecord, branches: Sequence[BranchEnd]) -> Element:
    admittance = record["admittance"]
    kind = record["kind"]
    half = len(record["nodes"]) // 2
    metal: Sequence[Sequence[int]] = []
    if kind == "transformer":
        metal = list(_windings(record))
    elif kind == "autotrans":
        metal = [range(len(record["nodes"]))]
    elif len(record["buses"]) == 2 and (branches or kind != "capacitor"):
        across = np.abs(admittance.diagonal(half)).tolist()
        metal = [(pin, pin + half) for pin in range(half) if across[pin] > _LEAST_SIEMENS_OF_METAL]
    return Element(pins_of(record), admittance, metal, branches, "conns" in record, record["amperes"])


def feed_of(record: EngineRecord) -> Feed:
    pins = pins_of(record)
    half = len(record["nodes"]) // 2
    impedance = np.linalg.inv(record["admittance"][:half, :half])
    emf = record["voltages"][:half] - record["voltages"][half:] - impedance @ record["currents"][:half]
    if not abs(emf[0]) > 0:
        raise InputError(f"Vsource.{unescaped(record['name'])} has no voltage. Give it one, or disable it.")
    return Feed(pins[:half], pins[half:], impedance, emf)


def _most_equal(across: Complexes, currents: Complexes) -> Complexes:
    """A closed delta's currents, with the circulating one that makes the legs' powers most alike."""
    powers = across * np.conj(currents)
    by_circulation = across - across.mean()
    return currents - np.conj(np.vdot(by_circulation, powers) / (np.vdot(by_circulation, by_circulation) or 1))


def device_of(record: EngineRecord, load_scale: float) -> Device:
    """A wye leg runs to the last conductor, and a delta leg to the next. Each holds its solved power."""
    numbers = record["nodes"]
    count = record["phases"]
    currents = record["currents"]
    starts = np.arange(count)
    stops = (starts + 1) % len(numbers) if record["is_delta"] else np.full(count, len(numbers) - 1)
    across = record["voltages"][starts] - record["voltages"][stops]
    currents = np.cumsum(currents[:count]) if record["is_delta"] else currents[:count]
    powers = across * np.conj(_most_equal(across, currents) if count == len(numbers) else currents)
    is_generator = record["kind"] != "load" and (record["kind"] != "storage" or powers.sum().real < 0)
    if "rated" in record:
        powers = np.full(count, record["rated"] / count * (load_scale if record["kind"] == "load" else -1))
    legs = [(numbers[start], numbers[stop]) for start, stop in zip(starts, stops, strict=True)]
    return Device(name_of(record), buses_of(record)[0], legs, powers, is_generator)
