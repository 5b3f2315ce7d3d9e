"""A script's Sensors, Monitors and EnergyMeters as readings."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gridsense.errors import InputError, listing
from gridsense.formats.opendss.elements import EngineRecord, name_of, pins_of
from gridsense.formats.opendss.ledger import DefinedElement
from gridsense.formats.opendss.values import number_in, numbers_in
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Reading

_SENSOR_KINDS = {"kvs": "v", "currents": "i", "kws": "p", "kvars": "q"}
# What a monitor's mode may add to 0, for voltages and currents, or to 1, for powers.
_SEQUENCES = 16
_MAGNITUDES = 32
_TOTALS = 64
# Why a meter, or a part of it, is not used.
_NOT_LIVE = "its element is missing, dead or switched off"
_OTHER_MODE = "its mode records no voltage, current or power of a phase"
_NO_FLOW = "its element's own current or power is no quantity of the model"
_OTHER_VOLTAGE = "its voltages are not between the conductors that a voltmeter reads there"


class Terminal(NamedTuple):
    """A terminal of an element: its bus, and the numbers of its phases there."""

    bus: Bus
    phases: list[str]


def terminals_by_element(
    records: Sequence[EngineRecord], meters: Sequence[DefinedElement]
) -> dict[str, list[Terminal]]:
    """The terminals of each element that has a meter."""
    metered = {_element_name(meter) for meter in meters}
    terminals = {}
    for record in records:
        if name_of(record) in metered:
            terminals[name_of(record)] = _terminals_of(record)
    return terminals


def _terminals_of(record: EngineRecord) -> list[Terminal]:
    """An element's terminals. Each has the same number of pins, of which the phases come first."""
    pins = pins_of(record)
    pins_each = len(pins) // len(record["buses"])
    terminals = []
    for first in range(0, len(pins), pins_each):
        phase_pins = pins[first : first + record["phases"]]
        bus, _ = phase_pins[0]
        terminals.append(Terminal(bus, [str(number) for _, number in phase_pins]))
    return terminals


def _element_name(meter: DefinedElement) -> str:
    return meter.values.get("element", "").lower().replace(".", " ", 1)


class _Meter:
    """One meter at a live terminal. It collects its `readings`, and the `reasons` for any that are left out."""

    def __init__(self, entry: DefinedElement, terminal: Terminal, branches: Sequence[BranchEnd], grid: Grid) -> None:
        self.readings: list[Reading] = []
        self.reasons: set[str] = set()
        self._entry = entry
        self._grid = grid
        self._phases = terminal.phases
        self._node = grid.node(terminal.bus)
        self._blank = Reading(f"{entry.kind} {entry.name}", "v", terminal.bus, None, None, math.nan, None)
        #: A reading of the element's flow, and the phases on which a wattmeter can take it.
        self._flow: Reading | None = None
        self._flow_phases: Mapping[str, int] = {}
        self._find_flow(terminal.bus, branches)

    def _find_flow(self, bus: Bus, branches: Sequence[BranchEnd]) -> None:
        grid = self._grid
        name = _element_name(self._entry)
        ends = [end for end in branches if bus in (end.bus, end.to_bus)]
        if name in grid.devices.names:
            self._flow = self._blank._replace(device=name)
        elif len(ends) == 1:
            end = ends[0] if ends[0].bus == bus else BranchEnd(bus, ends[0].bus, ends[0].circuit)
            terminal = grid.branches.find_terminal(end)
            if terminal is not None:
                self._flow = self._blank._replace(to_bus=end.to_bus, circuit=end.circuit)
                self._flow_phases = grid.ports.named.get((grid.node_count + terminal, False), {})

    def read(self) -> None:
        if self._entry.kind == "energymeter":
            self._add_total("p")
            self._add_total("q")
        elif self._entry.kind == "monitor":
            self._read_monitor(round(number_in(self._entry.values.get("mode", "0"))))
        else:
            self._read_sensor()

    def _read_monitor(self, mode: int) -> None:
        if mode in (0, _MAGNITUDES):
            self._add_voltages()
            self._add_flows("i")
        elif mode == 1:
            self._add_flows("p")
            self._add_flows("q")
        elif mode in (1 + _TOTALS, 1 + _SEQUENCES, 1 + _SEQUENCES + _TOTALS):
            self._add_total("p")
            self._add_total("q")
        else:
            self.reasons.add(_OTHER_MODE)

    def _read_sensor(self) -> None:
        """Add what the sensor has values for. One with none reads voltages and currents."""
        given = {kind: numbers_in(self._entry.values.get(key, "")) for key, kind in _SENSOR_KINDS.items()}
        given = {kind: values for kind, values in given.items() if any(values)}
        for kind, values in (given or {"v": [], "i": []}).items():
            if kind == "v":
                self._add_voltages(values)
            else:
                self._add_flows(kind, [value / 1e3 for value in values])

    def _add(self, reading: Reading, value: float | None) -> None:
        sigma = math.nan
        if value and "%error" in self._entry.values:
            sigma = abs(value * number_in(self._entry.values["%error"])) / 100 or math.nan
        self.readings.append(reading._replace(sigma=sigma, value=value))

    def _add_voltages(self, kvs: Sequence[float] = ()) -> None:
        """Add the voltage of each phase. A sensor's `kvs` are to neutral, or between phases if it is in delta."""
        voltmeters = self._grid.ports.named.get((self._node, True), {})
        by_first_lead = {name.partition("-")[0]: name for name in voltmeters}
        is_delta = self._entry.values.get("conn", "").lower().startswith(("d", "ll"))
        is_reversed = is_delta and self._entry.values.get("deltadirection", "").strip().startswith("-")
        base_kv = self._grid.base_kv[self._node] / (1 if is_delta else 3**0.5)
        for at, phase in enumerate(self._phases[: len(kvs) or None]):
            name = by_first_lead.get(self._phases[at - 1] if is_reversed else phase)
            if name is None:
                continue
            value = float(kvs[at] / base_kv) if kvs else None
            is_between_phases = name.partition("-")[2] in ("1", "2", "3")
            if value is not None and (is_between_phases != is_delta or not 0.5 < value < 1.5):
                self.reasons.add(_OTHER_VOLTAGE)
            else:
                self._add(self._blank._replace(phase=name), value)

    def _add_flows(self, kind: str, values: Sequence[float] = ()) -> None:
        """Add a current or a power for each phase. Of a device, only the total power is in the model."""
        if self._flow is None or (self._flow.device and kind == "i"):
            self.reasons.add(_NO_FLOW)
        elif self._flow.device:
            self._add(self._flow._replace(kind=kind), sum(values) if values else None)
        else:
            for at, phase in enumerate(self._phases[: len(values) or None]):
                if phase in self._flow_phases:
                    self._add(self._flow._replace(kind=kind, phase=phase), values[at] if values else None)

    def _add_total(self, kind: str) -> None:
        """Add the power of all phases together, unless the element has only some of its branch's."""
        if self._flow is not None and self._flow_phases.keys() <= set(self._phases):
            self._add(self._flow._replace(kind=kind), None)
        else:
            self._add_flows(kind)


def meter_readings(
    meters: Sequence[DefinedElement],
    terminals: Mapping[str, Sequence[Terminal]],
    branches: Mapping[str, Sequence[BranchEnd]],
    grid: Grid,
) -> tuple[list[Reading], list[str]]:
    """The readings of the meters, and notes on those left out. `terminals` and `branches` are by element."""
    readings = []
    left_out = defaultdict(list)
    for entry in meters:
        element = _element_name(entry)
        try:
            by_number = dict(enumerate(terminals.get(element, ()), 1))
            terminal = by_number.get(round(number_in(entry.values.get("terminal", "1"))))
            if terminal is None or terminal.bus not in grid.node_of:
                left_out[_NOT_LIVE].append(f"{entry.kind} {entry.name}")
                continue
            meter = _Meter(entry, terminal, branches.get(element, ()), grid)
            meter.read()
        except InputError as error:
            raise InputError(f"{entry.place}: {error}") from None
        readings += meter.readings
        for reason in sorted(meter.reasons):
            left_out[reason].append(f"{entry.kind} {entry.name}")
    notes = [f"Not used in full, as {reason}: {listing(names)}." for reason, names in left_out.items()]
    has_value = [reading.value is not None for reading in readings]
    if any(has_value) and not all(has_value):
        readings = [reading._replace(value=None) for reading in readings]
        notes.append("The Sensors' values are not used, as other meters of the script have none.")
    return readings, notes
