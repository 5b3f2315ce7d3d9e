"""Let the engine's regulators and capacitor controls settle at another operating point.

A load that is only scaled keeps its own model in the engine. A device whose power is given, by a profile or as a
share of a generator's output, is held there: constant powers stand in for its legs.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gridsense.formats.opendss.checks import regulator_notes
from gridsense.formats.opendss.child import solved
from gridsense.formats.opendss.elements import device_of, element_of, name_of, voltages_of
from gridsense.formats.opendss.engine import INVERTER_CONTROLS
from gridsense.formats.opendss.names import escaped
from gridsense.formats.opendss.script import Script
from gridsense.grid.phases.circuit import Circuit
from gridsense.grid.phases.feeder import Device, Element, Feeder
from gridsense.grid.source import Change
from gridsense.notes import Note, Topic, without
from gridsense.progress import announce

UNSETTLED_NOTE = Note(
    "The controls did not settle in OpenDSS; taps and capacitors are as its last step left them.",
    Topic.UNSETTLED_CONTROLS,
)


def _in_the_engine(name: str) -> list[str]:
    """The class and the name by which the engine knows an element such as "load s1a"."""
    kind, _, own = name.partition(" ")
    return [kind, escaped(own)]


def _is_load(device: Device) -> bool:
    return device.name.startswith("load ")


def _held_devices(devices: Sequence[Device], change: Change) -> list[Device]:
    """The devices whose power is given, and must be held.

    One control may run many inverters, so generators and storage are held all together or not at all.
    """
    loads = [device for device in devices if _is_load(device) and device.name in change.powers]
    others = [device for device in devices if not _is_load(device)]
    if any(device.name in change.powers or change.scale_of(device.is_generator) != 1 for device in others):
        return loads + others
    return loads


def _fed(feeder: Feeder, name: str, devices: Sequence[Device]) -> list[Device]:
    """The engine cannot solve a constant power that is cut off from every source."""
    live = set(Circuit(feeder, name).conductors) if devices else set()
    return [device for device in devices if any((device.bus, start) in live for start, _ in device.legs)]


def _held_legs(feeder: Feeder, devices: Sequence[Device]) -> list[tuple[str, float, float, float]]:
    """Each leg's nodes, its kV, and the kW and kvar that it draws."""
    legs = []
    for device in devices:
        for (start, stop), power in zip(device.legs, device.powers.tolist(), strict=True):
            if power and start != stop:
                nodes = f"{escaped(str(device.bus))}.{start}.{stop}"
                legs.append((nodes, feeder.base_volts[device.bus] / 1e3, power.real / 1e3, power.imag / 1e3))
    return legs


def settled(
    script: Script,
    name: str,
    feeder: Feeder,
    elements: Mapping[str, Element],
    change: Change,
    *,
    opened: Collection[str],
    closed: Collection[str],
    controls: Collection[str],
) -> Feeder:
    """The feeder with the engine's taps, capacitors and solution.

    The `feeder` that is given must already have the powers that the change asks for. Its elements begin with
    the `elements`, and the rest stay as they are.
    """
    announce("Letting the controls settle in OpenDSS")
    held = _held_devices(feeder.devices, change)
    holds_generators = not all(map(_is_load, held))
    frozen = []
    if holds_generators:
        frozen = [kind for kind in INVERTER_CONTROLS if kind in controls]
    point: dict[str, Any] = {
        "load_scale": change.load_scale,
        "replaced": [_in_the_engine(device.name) for device in held],
        "held_legs": _held_legs(feeder, _fed(feeder, name, held) if opened else held),
        "frozen_controls": frozen,
        "opened": list(map(_in_the_engine, opened)),
        "closed": list(map(_in_the_engine, closed)),
    }
    report = solved(script, name, point)
    records = {name_of(record): record for record in report["elements"]}
    devices = [
        device_of(records[device.name], report["load_scale"]) if device.name in records else device
        for device in feeder.devices
    ]
    settled_elements = [element_of(records[key], element.branches) for key, element in elements.items()]
    notes = [*without(feeder.notes, Topic.UNSETTLED_CONTROLS, Topic.REGULATORS), *regulator_notes(report)]
    if not report["has_settled"]:
        notes.append(UNSETTLED_NOTE)
    return replace(
        feeder,
        elements=[*settled_elements, *feeder.elements[len(elements) :]],
        devices=devices,
        solution=voltages_of(report),
        notes=notes,
        frozen_controls="inverter and storage controls" if frozen else "",
    )
