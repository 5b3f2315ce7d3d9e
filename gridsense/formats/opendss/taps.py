"""A transformer's taps, and the law of the RegControl that moves them."""

import cmath
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridsense.formats.opendss.names import unescaped
from gridsense.formats.opendss.values import is_yes
from gridsense.grid.phases.feeder import Conductor, Sensor
from gridsense.grid.taps import TapChanger, TapControl

#: The engine's range, for a winding whose script gives none.
_DEFAULTS = {"mintap": 0.9, "maxtap": 1.1, "numtaps": 32}

Record = Mapping[str, Any]


class Taps(NamedTuple):
    """The `winding` is None for a transformer that shows no taps."""

    winding: int | None
    changer: TapChanger
    sensor: Sensor | None = None


def taps_of(record: Record, pins: Sequence[Conductor]) -> Taps:
    winding = _tapped_winding(record)
    ratio = float(record["taps"][winding or 0])
    if winding is None:
        return Taps(None, TapChanger(ratio))
    lowest, highest, count = (_of_winding(record, key, winding) for key in _DEFAULTS)
    has_positions = bool(record["regulators"]) or "numtaps" in record["ranges"]
    if not has_positions or count < 1 or highest <= lowest:
        return Taps(winding, TapChanger(ratio))
    step = (highest - lowest) / count
    position = round((ratio - (lowest + highest) / 2) / step, 6)
    changer = TapChanger(ratio, step, position, lowest, highest)
    acting = acting_regulators(record)
    if not acting or is_reversed(record, acting[0]):
        return Taps(winding, changer)
    control, sensor = _law(record, acting[0], pins, step)
    return Taps(winding, changer._replace(control=control), sensor)


def acting_regulators(record: Record) -> list[Record]:
    return [own for own in record.get("regulators", ()) if own["acts"] and int(own["maxtapchange"]) > 0]


def _of_winding(record: Record, key: str, winding: int) -> float:
    return float(record["ranges"][key][winding]) if key in record["ranges"] else _DEFAULTS[key]


def _tapped_winding(record: Record) -> int | None:
    """The winding that a regulator moves; or the first that is off its nominal tap, or that is given a range."""
    if regulators := acting_regulators(record) or record["regulators"]:
        return int(regulators[0]["tapwinding"]) - 1
    windings = range(len(record["taps"]))
    found = [winding for winding in windings if float(record["taps"][winding]) != 1]
    for key, default in _DEFAULTS.items():
        found += [winding for winding in windings if abs(_of_winding(record, key, winding) - default) > 1e-9]
    if not found and _DEFAULTS.keys() & record["ranges"].keys():
        return 0
    return found[0] if found else None


def _watched_pins(record: Record, regulator: Record) -> range:
    size = len(record["nodes"]) // len(record["buses"])
    first = size * (int(regulator["winding"]) - 1)
    return range(first, first + size)


def _flows_back(record: Record, regulator: Record) -> bool:
    """Whether the control has noticed that power flows backwards through it."""
    if regulator["bus"] or not (is_yes(regulator["reversible"]) or is_yes(regulator["cogen"])):
        return False
    pins = _watched_pins(record, regulator)
    watts = np.vdot(record["currents"][pins], record["voltages"][pins]).real
    return bool(watts > 1e3 * float(regulator["revthreshold"]))


def is_reversed(record: Record, regulator: Record) -> bool:
    """Whether it has turned round, to rest at neutral or to regulate the side of the source, which it cannot move."""
    return _flows_back(record, regulator) and (is_yes(regulator["revneutral"]) or not is_yes(regulator["cogen"]))


def _delta_direction(record: Record) -> int:
    """1 if each winding of a delta runs to the next phase, and -1 if it runs to the one before."""
    first, second = (connection.lower().startswith("d") for connection in record["conns"][:2])
    if first == second:
        return 1
    high_side_is_delta = first if float(record["kvs"][0]) >= float(record["kvs"][1]) else second
    leads = str(record["ranges"].get("leadlag")).lower() in ("lead", "euro")
    return 1 if high_side_is_delta == leads else -1


def _leads(record: Record, regulator: Record) -> tuple[int, int]:
    """The two pins between which the control's voltage transformer is."""
    pins = _watched_pins(record, regulator)
    phases = record["phases"]
    if record["conns"][int(regulator["winding"]) - 1].lower().startswith("d"):
        turn = _delta_direction(record) if phases > 2 else 1
        returns = [(phase + turn) % max(phases, min(phases + 1, 3)) for phase in range(phases)]
    else:
        returns = [phases + phase * (record["kind"] == "autotrans") for phase in range(phases)]
    pairs = [(pins[phase], pins[back]) for phase, back in enumerate(returns)]
    choice = regulator["ptphase"]
    if choice in ("max", "min"):
        pairs.sort(key=lambda pair: abs(record["voltages"][pair[0]] - record["voltages"][pair[1]]))
        return pairs[-1 if choice == "max" else 0]
    return pairs[int(choice) - 1 if int(choice) <= phases else 0]


def _law(record: Record, regulator: Record, pins: Sequence[Conductor], step: float) -> tuple[TapControl, Sensor]:
    """The control keeps |V / PT - (R + jX) I / CT| within its band. All is put in per unit of the winding."""
    keys = ("vreg", "band", "r", "x", "ldc_z")
    if _flows_back(record, regulator):
        keys = ("revvreg", "revband", "revr", "revx", "rev_z")
    set_point, band, r, x, z = (float(regulator[key]) for key in keys)
    winding = int(regulator["winding"]) - 1
    is_delta = record["conns"][winding].lower().startswith("d")
    rated_volts = 1e3 * float(record["kvs"][winding]) / (1 if is_delta or record["phases"] == 1 else 3**0.5)
    per_relay_volt = float(regulator["ptratio"]) / rated_volts

    lead, back = _leads(record, regulator)
    across = record["voltages"][lead] - record["voltages"][back]
    sensor = Sensor([pins[lead], pins[back]], [1 / rated_volts, -1 / rated_volts], lead)
    limit = float(regulator["vlimit"])
    if limit and abs(across) / rated_volts > limit * per_relay_volt - step:
        band = step / per_relay_volt  # it holds its own terminal just under the limit
        set_point = limit - band / 2
    elif regulator["bus"]:
        sensor = _remote_sensor(regulator, is_delta, per_relay_volt / float(regulator["remoteptratio"]), lead)
    elif any(float(regulator[key]) for key in ("r", "x", "ldc_z")):  # these turn it on in either direction
        compensation = complex(r, x)
        if float(regulator["ldc_z"]):  # that takes only the current's size, so turn the current against the voltage
            compensation = -cmath.rect(z, cmath.phase(across) - cmath.phase(record["currents"][lead]))
        sensor = sensor._replace(per_ampere=compensation * per_relay_volt / float(regulator["ctprim"]))
    control = TapControl(
        set_point=set_point * per_relay_volt,
        band=band * per_relay_volt,
        direction=1 if regulator["tapwinding"] == regulator["winding"] else -1,
        most_steps=int(regulator["maxtapchange"]),
        delay=float(regulator["delay"]),
    )
    return control, sensor


def _remote_sensor(regulator: Record, is_delta: bool, per_volt: float, pin: int) -> Sensor:
    """At a remote bus it reads the first conductor that is named: to earth, or on a delta to the second."""
    bus, *named = unescaped(regulator["bus"]).split(".")
    first, second = [*map(int, named), *(1, 2)[len(named) :]][:2]
    return Sensor([(bus, first), (bus, second if is_delta else 0)], [per_volt, -per_volt], pin)
