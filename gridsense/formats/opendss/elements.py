"""From what the engine reports of each element to the parts of a `Feeder`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gridsense.arrays import Complexes
from gridsense.errors import InputError
from gridsense.formats.opendss.capacitors import switching_of
from gridsense.formats.opendss.engine import HELD_DEVICES, TRANSFORMERS
from gridsense.formats.opendss.names import unescaped
from gridsense.formats.opendss.taps import taps_of
from gridsense.grid.buses import Bus
from gridsense.grid.parts import BranchEnd
from gridsense.grid.phases.feeder import Conductor, Device, Element, Feed

#: What the engine reports, of one element or of the whole circuit.
EngineRecord = Mapping[str, Any]

_LEAST_SIEMENS_OF_METAL = 1e-4
#: A script may give a switch a length, and may write one as a line with next to no impedance.
_MOST_OHMS_OF_A_SWITCH = 0.01
_MOST_OHMS_OF_A_LINK = 2e-6


def name_of(record: EngineRecord) -> str:
    """Our name for an element: its class and its own name, as "load s1a"."""
    return f"{record['kind']} {unescaped(record['name'])}"


def voltages_of(report: EngineRecord) -> dict[Conductor, complex]:
    """The solved voltage of each conductor."""
    solution: dict[Conductor, complex] = {}
    for node, voltage in report["voltages"].items():
        bus, _, number = unescaped(node).rpartition(".")
        solution[bus.lower(), int(number)] = voltage
    return solution


def buses_of(record: EngineRecord) -> list[str]:
    """The bus at each of an element's terminals, without the conductors that follow its name."""
    return [unescaped(bus).partition(".")[0].lower() for bus in record["buses"]]


def _pins_per_terminal(record: EngineRecord) -> int:
    return len(record["nodes"]) // len(record["buses"])


def pins_of(record: EngineRecord) -> list[Conductor]:
    """The conductor at each of an element's pins, terminal by terminal."""
    buses = buses_of(record)
    per_terminal = _pins_per_terminal(record)
    pins: list[Conductor] = [(buses[pin // per_terminal], number) for pin, number in enumerate(record["nodes"])]
    if record["kind"] == "autotrans" and record["conns"][0].lower().startswith("s"):
        # The series winding ends at the second terminal's bus.
        phases = record["phases"]
        pins[phases : 2 * phases] = pins[per_terminal : per_terminal + phases]
    return pins


class BranchNames:
    """Gives the elements their branches, in turn.

    Elements on different conductors between two buses, such as a bank of regulators, are one branch.
    """

    def __init__(self) -> None:
        #: For each pair of buses, its parallel branches, each with the conductors of every element in it.
        self._between: dict[frozenset[Bus], dict[BranchEnd, list[set[Conductor]]]] = defaultdict(dict)

    def of(self, record: EngineRecord) -> list[BranchEnd]:
        """The element's branches: one from its first bus to each other, and so none for a shunt."""
        first, *others = dict.fromkeys(buses_of(record))
        if not others:
            return []
        conductors = {(bus, number) for bus, number in pins_of(record) if number != 0}
        return [self._join(first, other, conductors) for other in others]

    def _join(self, bus: Bus, to_bus: Bus, conductors: set[Conductor]) -> BranchEnd:
        """Add an element to the first branch that has none on the same conductors, or else to a new branch."""
        parallel = self._between[frozenset((bus, to_bus))]
        for branch, taken in parallel.items():
            if conductors not in taken:
                taken.append(conductors)
                return branch
        branch = BranchEnd(bus, to_bus, len(parallel) + 1)
        parallel[branch] = [conductors]
        return branch


def _windings(record: EngineRecord) -> Iterator[range]:
    """The pins of each winding of a transformer. A three-phase delta leaves its terminal's last pin unused."""
    per_terminal = _pins_per_terminal(record)
    for winding, connection in enumerate(record["conns"]):
        has_no_star = connection.lower().startswith("d") and record["phases"] > 2
        first = winding * per_terminal
        count = record["phases"] if has_no_star else per_terminal
        yield range(first, first + count)


def _metal(record: EngineRecord, branches: Sequence[BranchEnd]) -> Sequence[Sequence[int]]:
    """The groups of an element's pins that metal joins."""
    kind = record["kind"]
    if kind == "transformer":
        return list(_windings(record))
    if kind == "autotrans":
        series, common, *others = _windings(record)
        return [[*series, *common], *others]
    is_shunt_capacitor = kind == "capacitor" and not branches
    if len(record["buses"]) != 2 or is_shunt_capacitor:
        return []
    half = len(record["nodes"]) // 2
    across = np.abs(record["admittance"].diagonal(half)).tolist()
    return [(pin, pin + half) for pin in range(half) if across[pin] > _LEAST_SIEMENS_OF_METAL]


def _is_switch(record: EngineRecord) -> bool:
    """Whether an element is a switch, by the script's word or by its impedance, and all its conductors are closed."""
    if record["kind"] != "line":
        return False
    most_ohms = _MOST_OHMS_OF_A_SWITCH if record["is_switch"] else _MOST_OHMS_OF_A_LINK
    siemens = np.abs(record["admittance"].diagonal(len(record["nodes"]) // 2))
    return bool(siemens.min() * most_ohms >= 1)


def element_of(record: EngineRecord, branches: Sequence[BranchEnd]) -> Element:
    """A line, a transformer or a shunt, as part of these branches."""
    element = Element(
        pins=pins_of(record),
        admittance=record["admittance"],
        metal=_metal(record, branches),
        branches=branches,
        is_transformer=record["kind"] in TRANSFORMERS,
        is_switch=_is_switch(record),
        amperes=record["amperes"],
        switching=switching_of(name_of(record), record["control"]) if "control" in record else None,
        name=name_of(record).lower(),
    )
    if not element.is_transformer:
        return element
    winding, changer, sensor = taps_of(record, element.pins)
    tapped_pins = () if winding is None else list(_windings(record))[winding]
    return element._replace(tapped_pins=tapped_pins, tap_changer=changer, sensor=sensor)


def earthing_of(record: EngineRecord) -> Element:
    """The shunt through which a load earths its own star point."""
    bus, number = pins_of(record)[-1]
    admittance = np.array([[1, -1], [-1, 1]], complex) / record["earthing_ohms"]
    return Element([(bus, number), (bus, 0)], admittance, metal=[(0, 1)])


def feed_of(record: EngineRecord, place: str) -> Feed:
    """A Vsource, with the voltages behind its impedance found from the solution."""
    pins = pins_of(record)
    half = len(record["nodes"]) // 2
    impedance = np.linalg.inv(record["admittance"][:half, :half])
    emf = record["voltages"][:half] - record["voltages"][half:] - impedance @ record["currents"][:half]
    source = f"{place}: Vsource.{unescaped(record['name'])}"
    own_hertz, solved_hertz = record["hertz"]
    if abs(own_hertz - solved_hertz) > 1e-3:
        raise InputError(
            f"{source} runs at {own_hertz:g} Hz, but the circuit is solved at {solved_hertz:g} Hz, so it gives no "
            "voltage. Put 'Set DefaultBaseFrequency' before 'New Circuit', and give no other frequency."
        )
    if not abs(emf[0]) > 0:
        raise InputError(f"{source} has no voltage. Give it one, or disable it.")
    return Feed(pins[:half], pins[half:], impedance, emf)


def _most_equal(across: Complexes, currents: Complexes) -> Complexes:
    """A closed delta's currents, with the circulating one that makes the legs' powers most alike."""
    powers = across * np.conj(currents)
    by_circulation = across - across.mean()
    weight = np.vdot(by_circulation, by_circulation) or 1
    circulating = np.conj(np.vdot(by_circulation, powers) / weight)
    return currents - circulating


def has_idle_earthing(record: EngineRecord) -> bool:
    """Whether this is a load with a neutral impedance that the engine's solution sends no current through."""
    return "earthing_ohms" in record and record["earthing_ohms"] is None


def _star_floats(record: EngineRecord) -> bool:
    """Whether a load with an idle neutral impedance has no other way back for its current."""
    if not has_idle_earthing(record) or record["phases"] < 2:
        return False
    currents = record["currents"][: record["phases"]]
    return bool(abs(currents.sum()) < 1e-4 * np.abs(currents).max())


def device_of(record: EngineRecord, load_scale: float) -> Device:
    """A load or generator, whose legs hold their solved powers. A dead one has its rated power instead.

    A wye leg runs to the last conductor, and a delta leg to the next. A floating star is the delta that draws the same.
    """
    kind = record["kind"]
    numbers = record["nodes"]
    leg_count = record["phases"]
    starts = np.arange(leg_count)
    currents = record["currents"][:leg_count]
    if _star_floats(record):
        numbers = numbers[:-1]
        leg_count = 1 if leg_count == 2 else leg_count
        starts = starts[:leg_count]
        currents = currents[:leg_count]
    if record["is_delta"] or _star_floats(record):
        stops = (starts + 1) % len(numbers)
        currents = np.cumsum(currents)
    else:
        stops = np.full(leg_count, len(numbers) - 1)
    across = record["voltages"][starts] - record["voltages"][stops]
    is_closed_delta = leg_count == len(numbers)
    if is_closed_delta:
        currents = _most_equal(across, currents)
    powers = across * np.conj(currents)
    is_generator = powers.sum().real < 0 if kind in ("storage", *HELD_DEVICES) else kind != "load"
    if "rated" in record:
        factor = load_scale if kind == "load" else -1
        powers = np.full(leg_count, record["rated"] / leg_count * factor)
    legs = [(numbers[start], numbers[stop]) for start, stop in zip(starts, stops, strict=True)]
    return Device(name_of(record), buses_of(record)[0], legs, powers, is_generator)
