"""Find the loads and generators that a name in a table of readings means."""

import re
from collections import defaultdict
from functools import cached_property

import numpy as np

from gridsense.errors import InputError, listing, suggestion
from gridsense.grid.buses import folded
from gridsense.grid.graphs import components
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS, SwitchedOffError

_HIGHEST_SERVICE_KV = 1.0
_ELEMENT = re.compile(
    r"(bus|load|sgen|generator|gen|pvsystem|asymmetric_load|asymmetric_sgen|storage|motor|x?ward)[\s_.:-]*(.+)",
    re.IGNORECASE,
)


def _device_spellings(who: str) -> list[str]:
    """The names to look up: the text itself, and `load 3` for the likes of `Load_3`."""
    element = _ELEMENT.fullmatch(who)
    if element is None:
        return [folded(who)]
    return [folded(who), folded(f"{element[1]} {element[2]}")]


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
        return bool(self._grid.finder.matches(self._as_bus(who)))

    def _as_bus(self, who: str) -> str:
        """The bus as the case spells it, which may be with the word bus or without: 5, bus 5 or bus5."""
        element = _ELEMENT.fullmatch(who)
        bare = element[2] if element and element[1].lower() == "bus" else who
        return next((text for text in (who, bare, f"bus{bare}") if self._grid.finder.matches(text)), bare)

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
        bus = self._as_bus(who)
        if bus != who or is_bus:
            return self._devices_at(bus)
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
        devices = self._at_bus.get(bus) or self._behind_service_transformers.get(grid.node(bus))
        if not devices:
            raise InputError(
                f"bus {bus} has no load or generator in {grid.name}; add one to the case, or drop the profile."
            )
        return tuple(devices)

    def is_behind_a_transformer(self, who: str, devices: tuple[int, ...]) -> bool:
        """Whether the text names a bus that has these devices only through its service transformer."""
        buses = self._grid.finder.matches(self._as_bus(who))
        return not self._devices_named(who) and bool(buses) and self._grid.devices.bus.item(devices[0]) not in buses

    @cached_property
    def _behind_service_transformers(self) -> dict[int, list[int]]:
        """For a node with transformers down to low voltage, the devices that only it feeds through them."""
        grid = self._grid
        ends = grid.terminals.node.reshape(2, -1)
        is_low = (grid.base_kv <= _HIGHEST_SERVICE_KV) | (grid.label == NO_BUS)
        is_low &= ~grid.is_swing
        part = components(ends[:, is_low[ends].all(axis=0)], grid.node_count)
        feeding = defaultdict(set)
        for high, low in np.c_[ends, ends[::-1]].T.tolist():
            if is_low[low] and not is_low[high]:
                feeding[part[low]].add(high)
        behind = defaultdict(list)
        for device, node in enumerate(grid.devices.node.tolist()):
            if len(feeding[part[node]]) == 1:
                behind[min(feeding[part[node]])].append(device)
        return behind

    def on_phases(self, devices: tuple[int, ...], phases: str) -> tuple[int, ...]:
        """Those of the devices that are on these phases and no other."""
        own = self._grid.devices.phases
        return tuple(device for device in devices if own and set(own[device]) <= set(phases))

    def _hint(self, who: str) -> str:
        """What the user may have meant by a name that is not known."""
        if hint := suggestion(who, self._named):
            return hint
        if near_misses := self._grid.finder.near_misses(who):
            return f" Did you mean '{near_misses[0]}'?"
        return " Write a bus, or a device as load 3; for meters, give a `meter_map`."
