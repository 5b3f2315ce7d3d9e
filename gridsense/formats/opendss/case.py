"""An OpenDSS feeder as the engine solved it. At another operating point its controls settle anew."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from gridsense.errors import InputError
from gridsense.formats.opendss.bases import base_volts
from gridsense.formats.opendss.checks import held_control_notes, regulator_notes, stray_power_notes
from gridsense.formats.opendss.child import solved
from gridsense.formats.opendss.elements import (
    BranchNames,
    EngineRecord,
    device_of,
    earthing_of,
    element_of,
    feed_of,
    has_idle_earthing,
    name_of,
    voltages_of,
)
from gridsense.formats.opendss.engine import BRANCHES, DEVICES, HELD_DEVICES
from gridsense.formats.opendss.meters import meter_readings, terminals_by_element
from gridsense.formats.opendss.names import unescaped
from gridsense.formats.opendss.profiles import followers_of, placeholder_notes, shape_profiles
from gridsense.formats.opendss.script import Script
from gridsense.formats.opendss.settling import UNSETTLED_NOTE, settled
from gridsense.formats.unused import held_at_solved_power
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.phases.feeder import Element, Feeder
from gridsense.grid.phases.solving import base_mva_for, solve_feeder, with_changed_powers
from gridsense.grid.source import Change, NamedBranch, OwnProfiles, Reading
from gridsense.notes import Unused
from gridsense.progress import announce

_OFF_NOTE = "The script turns its controls off, so taps and capacitors stay as it sets them."


class OpenDssCase:
    """The `Source` of a grid that is read from an OpenDSS script."""

    def __init__(self, path: Path, place: str) -> None:
        self._script = Script(path, place)
        announce("Solving in OpenDSS")
        report = solved(self._script, place)
        self._acting_controls: Collection[str] = report["controls"] if report["controls_act"] else ()
        #: The lines, transformers and shunts in service, by name.
        self._in_service: dict[str, Element] = {}
        #: The open ones as they are, since one end may be live.
        self._as_open: dict[str, Element] = {}
        #: The open and the disabled ones as they would be if closed.
        self._if_closed: dict[str, Element] = {}
        self._earthings = [earthing_of(record) for record in report["elements"] if record.get("earthing_ohms")]
        self._sort_elements(report)
        self._followers = followers_of(report["elements"])
        self._metered_terminals = terminals_by_element(report["elements"], self._script.meters)
        #: The meters' readings and notes, kept once asked for, as placing them takes a power flow.
        self._readings: tuple[list[Reading], list[str]] | None = None
        self._as_given: Grid | None = None
        feeder = _feeder_without_elements(self._script, report, place)
        self._feeder = replace(feeder, notes=[*placeholder_notes(self._followers, self._script.shapes), *feeder.notes])

    def _sort_elements(self, report: EngineRecord) -> None:
        names = BranchNames()
        switched_off = set(report["switched_off"])
        for record in report["elements"]:
            if (record["kind"], record["name"]) in switched_off:
                self._as_open[name_of(record)] = element_of(record, ())
            elif record["kind"] in BRANCHES:
                self._in_service[name_of(record)] = element_of(record, names.of(record))
        for record in report["closed"].values():
            self._if_closed[name_of(record)] = element_of(record, names.of(record))

    def named_branches(self) -> list[NamedBranch]:
        elements = self._in_service | self._if_closed
        return [NamedBranch(name, element.branches) for name, element in elements.items() if element.branches]

    def solve(self, name: str, change: Change) -> Grid:
        closed = _on_branches(self._if_closed, change.closings, change.spared)
        newly_closed = {key: self._if_closed[key] for key in closed}
        still_open = {key: element for key, element in self._as_open.items() if key not in closed}
        elements = self._in_service | newly_closed | still_open
        opened = _on_branches(elements, change.outages, change.spared)

        switched_off = [element for key, element in self._if_closed.items() if key not in closed]
        for key in opened:
            switched_off.append(elements.pop(key))
        carrying = [element for key, element in newly_closed.items() if key not in opened]
        carrying += [elements[key] for key in change.spared if key in elements]

        open_ties = _open_ties(switched_off, carrying)
        feeder = replace(self._feeder, elements=[*elements.values(), *self._earthings], open_ties=open_ties)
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
        grid = solve_feeder(feeder, name, change, self)
        if self._script.meters and change == Change():
            self._as_given = grid  # for its meters, which need not solve it again
        return grid

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        if not with_unrated or not self._script.meters:
            return [], []
        if self._readings is None:
            branches = {key: element.branches for key, element in self._in_service.items()}
            grid = self._as_given or self.solve(name, Change())
            self._readings = meter_readings(self._script.meters, self._metered_terminals, branches, grid)
        readings, notes = self._readings
        return list(readings), list(notes)

    def own_profiles(self) -> OwnProfiles | None:
        return shape_profiles(self._followers, self._script.shapes)

    def in_three_phases(self, name: str) -> "OpenDssCase":
        return self


def _feeder_without_elements(script: Script, report: EngineRecord, place: str) -> Feeder:
    """All of the feeder but its elements, which depend on the switching of each operating point."""
    records = report["elements"]
    devices = [device_of(record, report["load_scale"]) for record in records if record["kind"] in DEVICES]
    solution = voltages_of(report)
    network = [record for record in records if record["kind"] not in DEVICES]
    network += report["closed"].values()
    given_bases = {unescaped(bus).lower(): kv for bus, kv in report["bases"].items()}
    bases, base_notes = base_volts(given_bases, network, solution)
    feeds = [feed_of(record, place) for record in records if record["kind"] == "vsource"]
    if not feeds:
        raise InputError(f"{place} has no source that is enabled. Enable its Vsource.")

    unused = Unused()
    unused.add("property", "load.rneut", sum(map(has_idle_earthing, records)))
    for kind in report["idle"]:
        unused.add("class", kind)
    held = Counter(record["kind"] for record in records if record["kind"] in HELD_DEVICES)
    held_notes = [held_at_solved_power(kind, count) for kind, count in held.items()]
    notes = [*dict.fromkeys(script.notes), *base_notes, *held_notes, *unused.notes()]
    notes += [*stray_power_notes(report), *regulator_notes(report)]
    frozen_controls = ""
    if report["controls_act"]:
        notes += held_control_notes(report)
    elif report["controls"]:
        notes.append(_OFF_NOTE)
        frozen_controls = "regulators and other controls"
    if not report["has_settled"]:
        notes.append(UNSETTLED_NOTE)
    return Feeder(
        base_volts=bases,
        elements=[],
        devices=devices,
        feeds=feeds,
        base_mva=base_mva_for(devices),
        solution=solution,
        titles={device.name: device.name.partition(" ")[2] for device in devices},
        coordinates={bus: point for bus, point in script.coordinates.items() if bus in bases},
        coordinates_are_degrees=True if script.coordinate_commands == {"latlongcoords"} else None,
        notes=notes,
        title=script.circuit_name,
        frozen_controls=frozen_controls,
    )


def _on_branches(elements: dict[str, Element], ends: Collection[BranchEnd], spared: Collection[str]) -> list[str]:
    """The names of the elements, but for the `spared`, on the branches that the `ends` name from either side."""
    wanted = set(ends)
    wanted.update(BranchEnd(end.to_bus, end.bus, end.circuit) for end in ends)
    return [key for key, element in elements.items() if key not in spared and not wanted.isdisjoint(element.branches)]


def _open_ties(switched_off: list[Element], carrying: list[Element]) -> list[BranchEnd]:
    """The branches of the elements that are switched off, unless another element of the branch is `carrying`."""
    partly_closed = {end for element in carrying for end in element.branches}
    ends = dict.fromkeys(end for element in switched_off for end in element.branches)
    return [end for end in ends if end not in partly_closed]
