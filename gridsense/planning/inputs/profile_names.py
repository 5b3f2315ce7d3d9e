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
    """`unit` is as for P, in lower case, or ''."""

    who: str
    is_q: bool
    unit: str


def readings_of(text: str) -> list[Heading]:
    """Each way to read a heading such as `5`, `Sawmill Q (kvar)` or `p_mw_load_3`. The first has no device."""
    found = []
    for pattern in _LABELS:
        if match := pattern.fullmatch(text[:200]):
            unit = (match["unit"] or "").lower().replace(".", "")
            quantity = (match["quantity"] or "").lower()
            found.append(
                Heading(match["who"], "var" in unit or quantity.startswith(("q", "re")), unit.replace("var", "w"))
            )
    return found


class DeviceFinder:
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
        for name in devices.titles.keys() - devices.names:
            for text in (name, devices.titles[name]):
                self._named.setdefault(folded(text), [])

    def knows(self, who: str) -> bool:
        element = _ELEMENT.fullmatch(who)
        spellings = [who, *([f"{element[1]} {element[2]}"] if element else [])]
        buses = [who, *([element[2]] if element and element[1].lower() == "bus" else [])]
        return any(folded(text) in self._named for text in spellings) or any(map(self._grid.finder.matches, buses))

    def devices(self, who: str, is_device: bool = False) -> tuple[int, ...]:
        """The devices that a bus, a device's own name or the likes of `load 3` means."""
        grid = self._grid
        element = _ELEMENT.fullmatch(who)
        named = self._named.get(folded(who)) or (element and self._named.get(folded(f"{element[1]} {element[2]}")))
        is_bus = bool(grid.finder.matches(who)) and not (is_device and named)
        if named and (not is_bus or not who.isdecimal()):
            if len(named) > 1 or (is_bus and grid.finder.matches(who) != [grid.devices.bus.item(named[0])]):
                options = [grid.devices.name[device] for device in named] + [
                    f"bus {b}" for b in grid.finder.matches(who)
                ]
                raise InputError(f"'{who}' could be {listing(options)}; write one of those.")
            return (named[0],)
        if not is_bus and self.knows(who) and not (element and element[1].lower() == "bus"):
            raise SwitchedOffError
        if not is_bus and not (element and element[1].lower() == "bus"):
            hint = suggestion(who, self._named) or "".join(
                f" Did you mean '{name}'?" for name in grid.finder.near_misses(who)[:1]
            )
            raise InputError(
                f"{grid.name} has no bus or device '{who[:60]}'.{hint or ' Write a bus, or a device as load 3.'}"
            )
        bus = grid.bus(who if is_bus or element is None else element[2])
        grid.node(bus)
        if bus not in self._at_bus:
            raise InputError(
                f"bus {bus} has no load or generator in {grid.name}; add one to the case, or drop the profile."
            )
        return tuple(self._at_bus[bus])
