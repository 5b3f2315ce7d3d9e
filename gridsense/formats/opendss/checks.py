"""What is doubtful in the engine's solution: devices far from their own power, and regulators that hold nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridsense.errors import listing
from gridsense.formats.opendss.capacitors import switching_of
from gridsense.formats.opendss.elements import EngineRecord, device_of, name_of
from gridsense.formats.opendss.engine import INVERTER_CONTROLS
from gridsense.formats.opendss.taps import acting_regulators, is_reversed
from gridsense.notes import Note, Topic, doubt

#: A power is far from its figure, and a voltage from its rating, if either is so many times the other.
_FAR_POWER = 1.5
_FAR_VOLTAGE = 1.25
#: Of all the devices' power. A smaller difference is noted, but does not come before the answer.
_SHARE_THAT_MATTERS = 0.01


class _Stray(NamedTuple):
    watts_off: float
    text: str


def stray_power_notes(report: EngineRecord) -> list[str]:
    """A note on the loads and generators whose solved power is far from their own figure."""
    records = [record for record in report["elements"] if "figures" in record and "rated" not in record]
    strays = sorted(filter(None, (_stray(record, report["is_a_snapshot"]) for record in records)), reverse=True)
    if not strays:
        return []
    text = (
        f"The solved power is far from the script's own figure at {listing((stray.text for stray in strays), 3)}. "
        "Away from its rated voltage, OpenDSS takes a device as an impedance. Check its kV, phases and connection."
    )
    total = sum(abs(record["figures"]["power"]) for record in records)
    matters = sum(stray.watts_off for stray in strays) > _SHARE_THAT_MATTERS * total
    return [(doubt if matters else Note)(text, Topic.STRAY_POWERS)]


def _is_far(first: float, second: float, factor: float) -> bool:
    return max(first, second) > factor * min(first, second)


def _stray(record: EngineRecord, is_a_snapshot: bool) -> _Stray | None:
    figures = record["figures"]
    solved = complex(device_of(record, 1.0).powers.sum())
    own = complex(figures["power"])
    is_load = record["kind"] == "load"
    # A generator's Q is often its control's.
    solved_size, own_size = (abs(power if is_load else power.real) for power in (solved, own))
    if not own_size or not _is_far(solved_size, own_size, _FAR_POWER):
        return None
    volts = record["voltages"]
    has_three_wires = record["phases"] > 1
    kv = float(np.abs(volts[0] - volts[1 if record["is_delta"] else -1])) / 1e3
    kv *= 3**0.5 if has_three_wires and not record["is_delta"] else 1
    is_off_its_voltage = _is_far(kv, figures["kv"], _FAR_VOLTAGE)
    if not is_off_its_voltage and not (is_load and is_a_snapshot):
        return None  # a shape or a control has set it
    unit = "kVA" if is_load else "kW"
    text = f"{solved_size / 1e3:,.4g} {unit} for {own_size / 1e3:,.4g} {unit}"
    if is_off_its_voltage:
        text += f", written for {figures['kv']:.4g} kV on {kv:.3g} kV"
    return _Stray(abs(solved_size - own_size), f"{name_of(record)} ({text})")


def regulator_notes(report: EngineRecord) -> Iterator[str]:
    """Notes on the regulators that are not modelled as the script has them."""
    acting = [(record, acting_regulators(record)) for record in report["elements"]]
    if turned := [name_of(record) for record, own in acting if own and is_reversed(record, own[0])]:
        yield Note(
            f"Power flows backwards through {listing(turned, 4)}, whose control has turned round and holds no voltage. "
            "Its tap is taken to stay where it is.",
            Topic.REGULATORS,
        )
    if shared := [name_of(record) for record, own in acting if len(own) > 1]:
        yield Note(f"Several RegControls move {listing(shared, 4)}. Only the first is modelled.", Topic.REGULATORS)


def held_control_notes(report: EngineRecord) -> list[str]:
    """A note on the controls that act at each operating point, but in no simulation."""
    held = [name_of(own) for own in report["elements"] if "control" in own and not switching_of("", own["control"])]
    if not set(INVERTER_CONTROLS).isdisjoint(report["controls"]):
        held.append("the inverters and storage")
    text = (
        f"The controls of {listing(held, 4)} settle as in OpenDSS at each operating point. Neither the error nor a "
        "simulation includes their action."
    )
    return [text] if held else []
