"""The law of a CapControl."""

import math
from collections.abc import Mapping
from typing import Any

from gridsense.formats.opendss.names import unescaped
from gridsense.formats.opendss.values import is_yes
from gridsense.grid.capacitors import CapacitorControl, SwitchedCapacitor
from gridsense.grid.phases.feeder import Switching

_READ = ("voltage", "current", "kvar")


def switching_of(name: str, control: Mapping[str, Any]) -> Switching | None:
    """None for a control that goes by the time, the power factor or a shape."""
    reads = control["type"]
    if reads not in _READ:
        return None
    per_volt = float(control["ptratio"])
    scale = {"voltage": per_volt, "current": float(control["ctratio"]), "kvar": 1.0}[reads]
    overrides = is_yes(control["voltoverride"]) and reads != "voltage"
    law = CapacitorControl(
        reads,
        on=scale * float(control["onsetting"]),
        off=scale * float(control["offsetting"]),
        voltage_phase=_phase(control["ptphase"]),
        current_phase=_phase(control["ctphase"]),
        is_delta=control["is_delta"],
        lowest_volts=per_volt * float(control["vmin"]) if overrides else 0.0,
        highest_volts=per_volt * float(control["vmax"]) if overrides else math.inf,
        delay=float(control["delay"]),
    )
    capacitor = SwitchedCapacitor(name, law, len(control["states"]), sum(control["states"]))
    kind, _, watched = control["element"].partition(".")
    return Switching(capacitor, control["admittance"], f"{kind} {unescaped(watched)}", control["pins"])


def _phase(text: str) -> int | str:
    return int(text) - 1 if text.isdigit() else text
