"""The child process: it runs vetted commands through the OpenDSS engine, and reports the solved elements.

It is run by its path and imports nothing of gridsense. The commands come as JSON on stdin, and the answer
goes to stdout as a pickle of plain data.
"""

import json
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

BRANCHES = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault")
DEVICES = ("load", "generator", "pvsystem", "storage")
VOLTAGE_CONTROLS = ("regcontrol", "capcontrol")
INVERTER_CONTROLS = ("invcontrol", "expcontrol", "storagecontroller")
PROTECTION = ("relay", "recloser", "fuse", "swtcontrol")

_CONTROLS_OFF = -1
_CONSTANT_POWER = "phases=1 model=1 vminpu=0.05 vmaxpu=20 status=fixed"


def _solve(engine: Any, *settings: str) -> bool:
    from dss import DSSException

    try:
        for command in (*settings, "solve"):
            engine.Text.Command = command
    except DSSException:
        return False
    return bool(engine.ActiveCircuit.Solution.Converged)


def _each(engine: Any, kinds: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """Makes each element of these classes the active one."""
    for kind in kinds:
        engine.SetActiveClass(kind)
        more = engine.ActiveClass.First
        while more:
            yield kind, engine.ActiveClass.Name
            more = engine.ActiveClass.Next


def _complex(values: Any) -> Any:
    return np.array(values, float).view(complex)


def _admittance(element: Any) -> Any:
    entries = _complex(element.Yprim)
    return entries.reshape(2 * (round(len(entries) ** 0.5),)).T


def _described(circuit: Any, kind: str, name: str) -> dict[str, Any]:
    element = circuit.ActiveCktElement
    found = {"kind": kind, "name": name, "buses": list(element.BusNames), "phases": element.NumPhases}
    found |= {"nodes": np.array(element.NodeOrder).tolist(), "admittance": _admittance(element)}
    if kind in ("transformer", "autotrans"):
        found |= {key: element.Properties(key).Val.strip("[] ").replace(",", " ").split() for key in ("conns", "kvs")}
    elif kind == "vsource":
        found["kvs"] = [element.Properties("basekv").Val]
    if kind in BRANCHES:
        found["amperes"] = element.NormalAmps
    else:
        found |= {"voltages": _complex(element.Voltages), "currents": _complex(element.Currents)}
    if kind in DEVICES:
        found["is_delta"] = element.Properties("conn").Val.lower().startswith(("d", "ll"))
        if not np.abs(found["voltages"]).max() > 1:
            watts, vars_ = (element.Properties(key).Val for key in ("pmpp" if kind == "pvsystem" else "kw", "kvar"))
            found["rated"] = 1e3 * complex(float(watts), float(vars_))
    return found


def _is_open(element: Any, terminal: int) -> bool:
    return bool(element.IsOpen(terminal, 0)) and all(element.IsOpen(terminal, k + 1) for k in range(element.NumPhases))


def _activated(circuit: Any, kind: str, name: str) -> Any:
    circuit.SetActiveElement(f"{kind}.{name}")
    return circuit.ActiveCktElement


def _close(element: Any) -> None:
    element.Enabled = True
    for terminal in range(1, element.NumTerminals + 1):
        element.Close(terminal, 0)


def _open(element: Any) -> None:
    for terminal in range(1, element.NumTerminals + 1):
        element.Open(terminal, 0)


def _controls(engine: Any) -> set[str]:
    """The classes of which a control is enabled."""
    element = engine.ActiveCircuit.ActiveCktElement
    return {kind for kind, _ in _each(engine, (*VOLTAGE_CONTROLS, *INVERTER_CONTROLS)) if element.Enabled}


def _move_to(engine: Any, point: dict[str, Any]) -> None:
    """Another operating point. Its switching is given, so protection must not add its own."""
    circuit = engine.ActiveCircuit
    for _ in _each(engine, (*PROTECTION, *point["frozen_controls"])):
        circuit.ActiveCktElement.Enabled = False
    if point["load_scale"] != 1:
        for load in circuit.Loads:
            watts = load.kW
            vars_ = load.kvar
            load.kW = watts * point["load_scale"]
            load.kvar = vars_ * point["load_scale"]
    for kind, name in point["replaced"]:
        _activated(circuit, kind, name).Enabled = False
    for number, (nodes, kv, kw, kvar) in enumerate(point["held_legs"]):
        supplied = f"kw={-kw!r} kvar={-kvar!r} maxkvar=1e12 minkvar=-1e12"
        engine.Text.Command = f"new generator.%held{number} {_CONSTANT_POWER} kv={kv!r} {supplied}"
        _activated(circuit, "generator", f"%held{number}").BusNames = [nodes]
    for kind, name in point["closed"]:
        _close(_activated(circuit, kind, name))
    for kind, name in point["opened"]:
        _open(_activated(circuit, kind, name))


def _report(engine: Any) -> dict[str, Any]:
    circuit = engine.ActiveCircuit
    elements = []
    switched_off = []
    element = circuit.ActiveCktElement
    bases = {}
    for number, bus in enumerate(circuit.AllBusNames):
        circuit.SetActiveBusi(number)
        bases[bus] = circuit.ActiveBus.kVBase
    voltages = dict(zip(circuit.AllNodeNames, _complex(circuit.AllBusVolts).tolist(), strict=True))
    for kind, name in _each(engine, ("vsource", *BRANCHES, *DEVICES)):
        if element.Enabled:
            elements.append(_described(circuit, kind, name))
        if kind in ("line", "transformer") and (not element.Enabled or _is_open(element, 1) or _is_open(element, 2)):
            switched_off.append((kind, name))
    # A scenario may close these, so their admittance when closed is wanted too.
    closed = {}
    with suppress(Exception):
        for kind, name in switched_off:
            _close(_activated(circuit, kind, name))
        if switched_off:
            circuit.Solution.BuildYMatrix(2, True)
        for kind, name in switched_off:
            circuit.SetActiveElement(f"{kind}.{name}")
            closed[kind, name] = _described(circuit, kind, name)
    found = {"bases": bases, "voltages": voltages, "elements": elements, "closed": closed}
    return found | {"switched_off": switched_off, "load_scale": circuit.Solution.LoadMult}


def run(commands: list[str], has_bases: bool, point: dict[str, Any] | None = None) -> dict[str, Any]:
    """The script's own operating point, or another `point` that its controls reach from there."""
    from dss import DSS, DSSException

    DSS.AllowEditor = DSS.AllowForms = DSS.AllowDOScmd = DSS.AllowChangeDir = False
    at = -1
    try:
        for at, command in enumerate(commands):  # noqa: B007
            if command == "solve":
                _solve(DSS)  # the last solution is the one that must converge
            else:
                DSS.Text.Command = command
        at = -1
        DSS.Text.Command = "makebuslist"
        DSS.ActiveCircuit.SetActiveBusi(0)
        if has_bases and not DSS.ActiveCircuit.ActiveBus.kVBase:
            DSS.Text.Command = "calcvoltagebases"
        has_settled = _solve(DSS, "set maxiterations=200 maxcontroliter=200")
        controls = _controls(DSS)
        controls_act = DSS.ActiveCircuit.Solution.ControlMode != _CONTROLS_OFF
        if point is not None:
            _move_to(DSS, point)
            has_settled = _solve(DSS)
        # Rounding may keep a feeder with a floating section from the tighter tolerances.
        if not any(_solve(DSS, f"set controlmode=off tolerance=1e-{digits}") for digits in (10, 8, 6)):
            return {"diverged": True}
        return _report(DSS) | {"has_settled": has_settled, "controls": controls, "controls_act": controls_act}
    except DSSException as error:
        return {"error": str(error.args[-1]), "at": at}


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # the engine prints
        pickle.dump(run(**json.load(sys.stdin)), answer)
