"""What a profile's heading says: which devices it is of, whether it is P or Q, and in what unit."""

import re
from collections import defaultdict
from typing import NamedTuple

from gridsense.errors import InputError, listing, suggestion
from gridsense.grid.buses import folded
from gridsense.grid.model import Grid
from gridsense.grid.parts import SwitchedOffError

_UNIT = r"(?P<unit>[km]?(?:wh?|varh?)|p\.?u\.?)"
_QUANTITY = r"(?P<quantity>p|q|(?:re)?active(?:[ _](?:power|energy))?|power|energy|value)"
_GAP = r"[\s_.:,;|/()\[\]-]"
_LABELS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<who>)(?:{_QUANTITY}{_GAP}*)?(?:in )?(?:{_UNIT}{_GAP}*)?",
        rf"(?P<who>.+?)(?:{_GAP}+{_QUANTITY})?(?:{_GAP}+(?:in )?{_UNIT})?[)\]]?",
        rf"{_QUANTITY}{_GAP}+{_UNIT}{_GAP}+(?P<who>.+)",
        rf"{_QUANTITY}{_GAP}*(?P<who>.+?)(?:{_GAP}+{_UNIT})?[)\]]?",
    )
]
_ELEMENT = re.compile(
    r"(bus|load|sgen|generator|gen|pvsystem|asymmetric_load|asymmetric_sgen|storage|motor|x?ward)[\s_.:-]*(.+)",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    """One meaning of a heading. `who` names a bus or a device. `unit` is as for P, in lower case, or ''."""

    who: str
    is_q: bool
    unit: str


def meanings_of(text: str) -> list[Heading]:
    """Each way to read a heading such as `5`, `Sawmill Q (kvar)` or `p_mw_load_3`. One with no device comes first."""
    found = []
    for pattern in _LABELS:
        if match := pattern.fullmatch(text[:200]):
            unit = (match["unit"] or "").lower().replace(".", "")
            quantity = (match["quantity"] or "").lower()
            is_q = "var" in unit or quantity.startswith(("q", "re"))
            found.append(Heading(match["who"], is_q, unit.replace("var", "w")))
    return found


def _device_spellings(who: str) -> list[str]:
    """The names to look up: the text itself, and `load 3` for the likes of `Load_3`."""
    element = _ELEMENT.fullmatch(who)
    if element is None:
        return [folded(who)]
    return [folded(who), folded(f"{element[1]} {element[2]}")]


def _after_the_word_bus(who: str) -> str | None:
    """The 5 of `bus 5`, or None if the text does not begin so."""
    element = _ELEMENT.fullmatch(who)
    if element and element[1].lower() == "bus":
        return element[2]
    return None


class DeviceFinder:
    """Finds the loads and generators of a grid by the names that a table of profiles gives them."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        devices = grid.devices
        self._at_bus = defaultdict(list)
        self._named = defaultdict(list)
        for device, (bus, name) in enumerate(zip(devices.bus.tolist(), devices.name, strict=True)):
            self._at_bus[bus].append(device)
            self._named[folded(name)].append(device)
            if name in devices.titles and folded(devices.titles[name]) != folded(name):
                self._named[folded(devices.titles[name])].append(device)
        # A device that is switched off is known, and stands for nothing.
        for name in devices.titles.keys() - devices.names:
            for text in (name, devices.titles[name]):
                self._named.setdefault(folded(text), [])

    def knows(self, who: str) -> bool:
        """Whether the text names a bus or a device, in service or not."""
        if any(spelling in self._named for spelling in _device_spellings(who)):
            return True
        if self._grid.finder.matches(who):
            return True
        bus = _after_the_word_bus(who)
        return bus is not None and bool(self._grid.finder.matches(bus))

    def devices(self, who: str, prefers_device: bool = False) -> tuple[int, ...]:
        """The devices that a bus, a device's own name or the likes of `load 3` means.

        A number that names both a bus and a device means the bus, unless the caller `prefers_device`.
        """
        named = self._devices_named(who)
        buses = self._grid.finder.matches(who)
        is_bus = bool(buses) and not (prefers_device and named)
        if named and not (is_bus and who.isdecimal()):
            is_another_bus = is_bus and buses != [self._grid.devices.bus.item(named[0])]
            if len(named) > 1 or is_another_bus:
                options = [self._grid.devices.name[device] for device in named]
                options += [f"bus {bus}" for bus in buses]
                raise InputError(f"'{who}' could be {listing(options)}; write one of those.")
            return (named[0],)
        if is_bus:
            return self._devices_at(who)
        written_bus = _after_the_word_bus(who)
        if written_bus is not None:
            return self._devices_at(written_bus)
        if self.knows(who):
            raise SwitchedOffError
        raise InputError(f"{self._grid.name} has no bus or device '{who[:60]}'.{self._hint(who)}")

    def _devices_named(self, who: str) -> list[int]:
        for spelling in _device_spellings(who):
            if self._named.get(spelling):
                return self._named[spelling]
        return []

    def _devices_at(self, written_bus: str) -> tuple[int, ...]:
        grid = self._grid
        bus = grid.bus(written_bus)
        grid.node(bus)  # refuses a bus that is not live
        if bus not in self._at_bus:
            raise InputError(
                f"bus {bus} has no load or generator in {grid.name}; add one to the case, or drop the profile."
            )
        return tuple(self._at_bus[bus])

    def _hint(self, who: str) -> str:
        """What the user may have meant by a name that is not known."""
        if hint := suggestion(who, self._named):
            return hint
        if near_misses := self._grid.finder.near_misses(who):
            return f" Did you mean '{near_misses[0]}'?"
        return " Write a bus, or a device as load 3."
