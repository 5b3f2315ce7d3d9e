"""A CGMES case, whose Analog objects are its own meters."""

import math
from collections import defaultdict
from collections.abc import Sequence

from gridsense.errors import counted, listing
from gridsense.formats.cgmes.objects import Item, Model
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Reading
from gridsense.grid.stored.case import StoredCase
from gridsense.grid.stored.names import branch_names
from gridsense.grid.stored.network import StoredNetwork

_KIND_OF_UNIT = {"v": "v", "w": "p", "var": "q", "a": "i", "deg": "va", "rad": "va"}
# The first of these words that a measurementType holds tells what it reads.
_KIND_OF_WORD = {"angle": "va", "reactivepower": "q", "activepower": "p", "voltage": "v", "current": "i"}
_MULTIPLIERS = {"m": 1e-3, "none": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_OUR_MULTIPLIERS = {"v": 1e3, "p": 1e6, "q": 1e6, "i": 1e3}
_SIGMAS_IN_A_BOUND = 3
_TO_EARTH_BELOW_PU = 0.7


class _UnusableError(Exception):
    """An Analog that cannot be a reading. The message follows "Such meters"."""


class CgmesCase(StoredCase):
    """A stored case that also has the meters of its model."""

    def __init__(self, network: StoredNetwork, model: Model) -> None:
        super().__init__(network, model.place)
        self._meters = _Meters(model, network).read() if model.of("Analog") else ([], [])

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        readings, notes = self._meters if with_unrated else ([], [])
        return list(readings), list(notes)


class _Meters:
    """Finds what each Analog reads, and where."""

    def __init__(self, model: Model, network: StoredNetwork) -> None:
        self._model = model
        self._kv = {node.bus: node.kv for node in network.nodes}
        self._terminals = model.by("ConductingEquipment", "Terminal")
        self._values = model.by("Analog", "AnalogValue")
        self._devices = {injector.name.partition(" ")[2]: injector.name for injector in network.injectors}
        self._ends: dict[tuple[str, object], BranchEnd] = {}
        for branch, (end, *_) in zip(network.branches, branch_names(network)[0], strict=True):
            if branch.joins or end.bus == end.to_bus:
                continue
            element = branch.name.partition(" ")[2]
            self._ends[element, end.bus] = end
            if not network.is_star_point(branch.ends[1]):
                self._ends[element, end.to_bus] = BranchEnd(end.to_bus, end.bus, end.circuit)

    def read(self) -> tuple[list[Reading], list[str]]:
        """The readings, and notes on the Analogs that give none."""
        readings = []
        left_out = defaultdict(list)
        for analog in self._model.of("Analog"):
            try:
                readings.append(self._reading(analog))
            except _UnusableError as reason:
                left_out[str(reason)].append(analog.title)
        notes = [
            f"Not used: {counted(len(names), 'Analog')} ({listing(names, 6)}). Such meters {reason}."
            for reason, names in left_out.items()
        ]
        if len({reading.value is None for reading in readings}) > 1:
            notes.append("The values of the Analogs are not used, as some have none.")
            readings = [reading._replace(value=None) for reading in readings]
        return readings, notes

    def _terminal(self, analog: Item) -> Item:
        """The terminal that it names, or else the only one of its equipment."""
        named = self._model.items.get(analog["Terminal"])
        terminals = [named] if named else self._terminals.get(analog["PowerSystemResource"], [])
        if len(terminals) != 1 or self._model.bus_of(terminals[0]) not in self._kv:
            raise _UnusableError("name no terminal that is on a bus")
        return terminals[0]

    def _reading(self, analog: Item) -> Reading:
        kind = _kind(analog)
        terminal = self._terminal(analog)
        bus = self._model.bus_of(terminal)
        equipment = terminal["ConductingEquipment"]
        value, sigma = _value_and_sigma(analog, kind, self._values.get(analog.id, ()), self._kv[bus])
        reading = Reading(f"Analog {analog.title}", kind, bus, None, None, sigma, value)
        if kind in ("v", "va"):
            return reading
        if end := self._ends.get((equipment, bus)):
            return reading._replace(to_bus=end.to_bus, circuit=end.circuit)
        if equipment in self._devices:
            return reading._replace(device=self._devices[equipment])
        raise _UnusableError("read the flow of a switch, a busbar, a shunt or equipment that is out of service")


def _kind(analog: Item) -> str:
    """What an Analog reads: by its unit, or else by its measurementType."""
    unit = analog["unitSymbol"].lower()
    described = analog["measurementType"].lower()
    kind = _KIND_OF_UNIT.get(unit, "")
    if unit in ("", "none"):
        kind = next((kind for word, kind in _KIND_OF_WORD.items() if word in described), "")
    if not kind or (kind == "va" and ("current" in described or "factor" in described)):
        raise _UnusableError("read neither a voltage, its angle, a current, nor an active or reactive power")
    if kind in ("p", "q") and analog["phases"] not in ("", "none", "ABC", "ABCN"):
        raise _UnusableError("read the power of only some of the phases")
    return kind


def _value_and_sigma(analog: Item, kind: str, values: Sequence[Item], kv: float) -> tuple[float | None, float]:
    """Its latest value and its standard deviation, in our units. They are None and NaN where the file gives none."""
    if not values:
        return None, math.nan
    latest = max(values, key=lambda value: value["timeStamp"])
    if kind == "va":
        scale = math.degrees(1) if analog["unitSymbol"] == "rad" else 1.0
    else:
        ours = _OUR_MULTIPLIERS[kind]
        scale = _MULTIPLIERS.get(analog["unitMultiplier"], ours) / ours
    if kind == "v":
        scale /= kv
        if 0 < latest.number("value") * scale < _TO_EARTH_BELOW_PU:
            scale *= 3**0.5
    # The accuracy bounds the error, in % of the sensor's range.
    bound = abs(latest.number("sensorAccuracy") / 100 * analog.number("maxValue")) * scale
    sigma = bound / _SIGMAS_IN_A_BOUND or math.nan
    if not latest["value"]:
        return None, sigma
    value = latest.number("value") * scale
    if kind in ("p", "q") and not analog.flag("positiveFlowIn", True):
        value = -value
    return abs(value) if kind == "i" else value, sigma
