"""An OpenDSS feeder as the engine solved it. At another operating point its controls settle anew."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from gridsense.errors import InputError
from gridsense.grid.formats.opendss.bases import base_volts
from gridsense.grid.formats.opendss.child import solved
from gridsense.grid.formats.opendss.elements import (
    BranchNames,
    EngineRecord,
    device_of,
    element_of,
    feed_of,
    name_of,
    voltages_of,
)
from gridsense.grid.formats.opendss.names import unescaped
from gridsense.grid.formats.opendss.script import Script
from gridsense.grid.formats.opendss.settling import UNSETTLED_NOTE, settled
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.phases.feeder import Element, Feeder
from gridsense.grid.phases.solving import base_mva_for, solve_feeder, with_changed_powers
from gridsense.grid.source import Change, NamedBranch, Reading
from gridsense.progress import announce

_ACTING_NOTE = (
    "Regulators and other controls settle as in OpenDSS at each operating point. "
    "The uncertainty does not include their action."
)
_OFF_NOTE = "The script turns its controls off, so taps and capacitors stay as it sets them."


class OpenDssCase:
    def __init__(self, path: Path, place: str) -> None:
        self._script = script = Script(path, place)
        announce("Solving in OpenDSS")
        found = solved(script, place)
        self._acting_controls: Collection[str] = found["controls"] if found["controls_act"] else ()
        #: By name: the elements in service; the open ones as they are, where one end is live; and those if closed.
        self._in_service: dict[str, Element] = {}
        self._as_open: dict[str, Element] = {}
        self._if_closed: dict[str, Element] = {}
        self._sort_elements(found)

        devices = [device_of(record, found["load_scale"]) for record in found["elements"] if "is_delta" in record]
        solution = voltages_of(found)
        records = [*(record for record in found["elements"] if "is_delta" not in record), *found["closed"].values()]
        given_bases = {unescaped(bus).lower(): kv for bus, kv in found["bases"].items()}
        bases, base_notes = base_volts(given_bases, records, solution)
        feeds = [feed_of(record) for record in found["elements"] if record["kind"] == "vsource"]
        if not feeds:
            raise InputError(f"{place} has no source that is enabled. Enable its Vsource.")

        notes = [*dict.fromkeys(script.notes), *base_notes]
        if found["controls"]:
            notes.append(_ACTING_NOTE if found["controls_act"] else _OFF_NOTE)
        if not found["has_settled"]:
            notes.append(UNSETTLED_NOTE)
        are_off = found["controls"] and not found["controls_act"]
        self._feeder = Feeder(
            bases,
            [],
            devices,
            feeds,
            base_mva_for(devices),
            solution,
            titles={device.name: device.name.partition(" ")[2] for device in devices},
            coordinates={bus: point for bus, point in script.coordinates.items() if bus in bases},
            notes=notes,
            title=script.circuit_name,
            frozen_controls="regulators and other controls" if are_off else "",
        )

    def _sort_elements(self, found: EngineRecord) -> None:
        names = BranchNames()
        switched_off = set(found["switched_off"])
        for record in found["elements"]:
            if (record["kind"], record["name"]) in switched_off:
                self._as_open[name_of(record)] = element_of(record, ())
            elif "amperes" in record:
                self._in_service[name_of(record)] = element_of(record, names.of(record))
        for record in found["closed"].values():
            self._if_closed[name_of(record)] = element_of(record, names.of(record))

    def named_branches(self) -> list[NamedBranch]:
        elements = self._in_service | self._if_closed
        return [NamedBranch(name, element.branches) for name, element in elements.items() if element.branches]

    def solve(self, name: str, change: Change) -> Grid:
        closed = _named(self._if_closed, change.closings, change.spared)
        elements = {key: element for key, element in self._as_open.items() if key not in closed}
        elements = self._in_service | {key: self._if_closed[key] for key in closed} | elements
        opened = _named(elements, change.outages, change.spared)

        switched_off = [self._if_closed[key] for key in self._if_closed if key not in closed]
        switched_off += [elements.pop(key) for key in opened]
        partly_closed = {end for key in closed for end in self._if_closed[key].branches if key not in opened}
        partly_closed |= {end for key in change.spared if key in elements for end in elements[key].branches}
        ties = dict.fromkeys(end for element in switched_off for end in element.branches if end not in partly_closed)

        feeder = replace(self._feeder, elements=list(elements.values()), open_ties=list(ties))
        feeder = with_changed_powers(feeder, change)
        if self._acting_controls and change != Change():
            feeder = settled(
                self._script,
                name,
                feeder,
                elements,
                change,
                opened=opened,
                closed=closed,
                controls=self._acting_controls,
            )
        return solve_feeder(feeder, name, change, self)

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        return [], []

    def own_profiles(self) -> None:
        return None

    def in_three_phases(self, name: str) -> "OpenDssCase":
        return self


def _named(elements: dict[str, Element], ends: Collection[BranchEnd], spared: Collection[str]) -> list[str]:
    """The elements on the branches that the `ends` name, from either side."""
    wanted = {*ends, *(BranchEnd(end.to_bus, end.bus, end.circuit) for end in ends)}
    return [key for key, element in elements.items() if key not in spared and not wanted.isdisjoint(element.branches)]
