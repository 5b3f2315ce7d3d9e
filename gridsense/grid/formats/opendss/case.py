"""An OpenDSS feeder as the engine solved it. Other operating points keep its taps and capacitors."""

from dataclasses import replace
from pathlib import Path

from gridsense.errors import InputError
from gridsense.grid.formats.opendss.bases import base_volts
from gridsense.grid.formats.opendss.child import solved
from gridsense.grid.formats.opendss.elements import BranchNames, device_of, element_of, feed_of
from gridsense.grid.formats.opendss.script import Script
from gridsense.grid.model import BranchEnd, Change, Grid, Reading
from gridsense.grid.phases.feeder import Conductor, Element, Feeder
from gridsense.grid.phases.solving import base_mva_for, solve_feeder
from gridsense.progress import announce

_CONTROL_NOTE = "Not modelled: the action of regulators and other controls; they stay as OpenDSS solved them."
_UNSETTLED_NOTE = "The controls did not settle in OpenDSS; taps and capacitors are as its last step left them."


class OpenDssCase:
    def __init__(self, path: Path, place: str) -> None:
        script = Script(path, place)
        announce("Solving in OpenDSS")
        found = solved(script, place)
        names, elements, switched_off = BranchNames(), [], set(found["switched_off"])
        #: Each open element as it is now, if it is there at all, and as it would be when closed.
        self._switches: list[tuple[Element | None, Element]] = []
        now = {}
        for record in found["elements"]:
            if (key := (record["kind"], record["name"])) in switched_off:
                now[key] = element_of(record, ())
            elif "amperes" in record:
                elements.append(element_of(record, names.of(record)))
        for key, record in found["closed"].items():
            self._switches.append((now.pop(key, None), element_of(record, names.of(record))))
        devices = [device_of(record, found["load_scale"]) for record in found["elements"] if "is_delta" in record]
        solution: dict[Conductor, complex] = {}
        for node, voltage in found["voltages"].items():
            bus, _, number = node.rpartition(".")
            solution[bus.lower(), int(number)] = voltage
        records = [*(record for record in found["elements"] if "is_delta" not in record), *found["closed"].values()]
        bases, base_notes = base_volts({bus.lower(): kv for bus, kv in found["bases"].items()}, records, solution)
        feeds = [feed_of(record) for record in found["elements"] if record["kind"] == "vsource"]
        if not feeds:
            raise InputError(f"{place} has no source that is enabled. Enable its Vsource.")
        has_controls = any("control." in command.text[:30] for command in script.commands)
        notes = [*dict.fromkeys(script.notes), *base_notes, *[_CONTROL_NOTE] * has_controls]
        self._feeder = Feeder(
            bases,
            [*elements, *now.values()],
            devices,
            feeds,
            base_mva_for(devices),
            solution,
            titles={device.name: device.name.partition(" ")[2] for device in devices},
            coordinates={bus: point for bus, point in script.coordinates.items() if bus in bases},
            notes=notes + [_UNSETTLED_NOTE] * (not found["has_settled"]),
        )

    def solve(self, name: str, change: Change) -> Grid:
        def is_named(element: Element, ends: tuple[BranchEnd, ...]) -> bool:
            return any(end in ends or BranchEnd(end.to_bus, end.bus, end.circuit) in ends for end in element.branches)

        elements, ties = list(self._feeder.elements), list[BranchEnd]()
        for now, closed in self._switches:
            if is_named(closed, change.closings):
                elements.append(closed)
            else:
                elements += [now] if now else []
                ties += closed.branches
        if change.outages:
            ties += [end for element in elements if is_named(element, change.outages) for end in element.branches]
            elements = [element for element in elements if not is_named(element, change.outages)]
        feeder = replace(self._feeder, elements=elements, open_ties=list(dict.fromkeys(ties)))
        return solve_feeder(feeder, name, change, self)

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        return [], []

    def own_profiles(self) -> None:
        return None

    def in_three_phases(self, name: str) -> "OpenDssCase":
        return self
