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
TRANSFORMERS = ("transformer", "autotrans")
#: Devices with laws of their own, for which the power in the engine's solution stands in.
HELD_DEVICES = ("isource", "vccs", "indmach012")
DEVICES = ("load", "generator", "pvsystem", "storage", *HELD_DEVICES)
VOLTAGE_CONTROLS = ("regcontrol", "capcontrol")
INVERTER_CONTROLS = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher")
PROTECTION = ("relay", "recloser", "fuse", "swtcontrol")

_OF_TAPS = ("mintap", "maxtap", "numtaps", "xfmrcode", "leadlag")
_OF_A_REGULATOR = (
    *("transformer", "winding", "tapwinding", "bus", "ptphase", "ptratio", "remoteptratio", "ctprim", "vlimit"),
    *("vreg", "band", "r", "x", "ldc_z", "delay", "maxtapchange"),
    *("reversible", "cogen", "revthreshold", "revneutral", "revvreg", "revband", "revr", "revx", "rev_z"),
)
_OF_A_CAPACITOR_CONTROL = (
    *("capacitor", "element", "terminal", "type", "ptratio", "ctratio", "onsetting", "offsetting", "delay"),
    *("voltoverride", "vmin", "vmax", "ptphase", "ctphase"),
)
_CONTROLS_OFF = -1
_SOLID_OHMS = 1e-6
_CONSTANT_POWER = "phases=1 model=1 vminpu=0.05 vmaxpu=20 status=fixed"


def _solve(engine: Any, *settings: str) -> bool:
    """Apply the settings and solve. Return whether the solution converged."""
    from dss import DSSException

    try:
        for command in (*settings, "solve"):
            engine.Text.Command = command
    except DSSException:
        return False
    return bool(engine.ActiveCircuit.Solution.Converged)


def _each(engine: Any, kinds: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """The class and the name of each element of these classes, which is made the active one in turn."""
    for kind in kinds:
        engine.SetActiveClass(kind)
        more = engine.ActiveClass.First
        while more:
            yield kind, engine.ActiveClass.Name
            more = engine.ActiveClass.Next


def _complex(values: Any) -> Any:
    """Complex numbers from the engine's list of real and imaginary parts."""
    return np.array(values, float).view(complex)


def _admittance(element: Any) -> Any:
    entries = _complex(element.Yprim)
    size = round(len(entries) ** 0.5)
    return entries.reshape(size, size).T  # the engine lists it by columns


def _by_winding(element: Any, key: str) -> list[str]:
    """The values of a property that the engine writes as "[wye, delta]"."""
    text = element.Properties(key).Val
    return text.strip("[] ").replace(",", " ").split()


def _rated_power(element: Any, kind: str) -> complex:
    """A device's rated power in volt-amperes."""
    kw = element.Properties("pmpp" if kind == "pvsystem" else "kw").Val
    kvar = element.Properties("kvar").Val
    return 1e3 * complex(float(kw), float(kvar))


def _own_figures(circuit: Any, element: Any, kind: str) -> dict[str, Any]:
    """The power that the script asks of a device, with its multiplier, and the kV that it is written for."""
    power = _rated_power(element, kind)
    if kind == "pvsystem":
        power = power.real * float(element.Properties("irradiance").Val)
    elif kind != "storage" and element.Properties("status").Val.lower() == "variable":
        power *= circuit.Solution.LoadMult if kind == "load" else circuit.Solution.GenMult
    return {"power": power, "kv": float(element.Properties("kv").Val)}


def _shaping(circuit: Any, element: Any, kind: str) -> dict[str, Any]:
    """The name of the shape that a device follows, with what its values multiply, in kW and kvar."""
    names = (element.Properties(key).Val for key in ("yearly", "daily", "duty"))
    shape = next((name for name in names if name and name.lower() != "none"), "")
    if not shape or kind == "storage":
        return {}
    power = _rated_power(element, kind) / 1e3
    if kind == "pvsystem":
        irradiance, kva, share = (float(element.Properties(key).Val) for key in ("irradiance", "kva", "%pmpp"))
        return {"shape": shape, "power": power.real * irradiance, "most": min(kva, power.real * share / 100)}
    status = element.Properties("status").Val.lower()
    if status == "fixed":
        return {}
    scale = circuit.Solution.LoadMult if kind == "load" else circuit.Solution.GenMult
    return {"shape": shape, "power": power, "scale": 1.0 if status == "exempt" else scale}


def _neutral_ohms(element: Any) -> complex | None:
    """The impedance that a wye load puts between its star point and the earth, or None."""
    if element.NodeOrder[-1] == 0 or _is_delta(element):
        return None
    resistance = float(element.Properties("rneut").Val)
    if resistance < 0:
        return None
    return complex(resistance, float(element.Properties("xneut").Val)) or _SOLID_OHMS


def _earthing_ohms(element: Any) -> complex | None:
    """A load's neutral impedance, if it holds the star point at the earth.

    The engine's iteration slowly takes back the current in that impedance, so only a very small one holds.
    """
    ohms = _neutral_ohms(element)
    if ohms is None:
        return None
    volts = np.abs(_complex(element.Voltages))
    return ohms if volts[-1] < 1e-4 * volts.max() else None


def _is_delta(element: Any) -> bool:
    return bool(element.Properties("conn").Val.lower().startswith(("d", "ll")))


def _active_record(circuit: Any, kind: str, name: str) -> dict[str, Any]:
    """The active element as plain data."""
    element = circuit.ActiveCktElement
    record = {
        "kind": kind,
        "name": name,
        "buses": list(element.BusNames),
        "phases": element.NumPhases,
        "nodes": np.array(element.NodeOrder).tolist(),
        "admittance": _admittance(element),
    }
    if kind in TRANSFORMERS:
        record["conns"] = _by_winding(element, "conns")
        record["kvs"] = _by_winding(element, "kvs")
        record["taps"] = _by_winding(element, "taps")
    elif kind == "vsource":
        record["kvs"] = [element.Properties("basekv").Val]
        record["hertz"] = float(element.Properties("frequency").Val), circuit.Solution.Frequency
    if kind in BRANCHES:
        record["amperes"] = element.NormalAmps
    if kind not in BRANCHES or kind in TRANSFORMERS:
        record["voltages"] = _complex(element.Voltages)
        record["currents"] = _complex(element.Currents)
    if kind == "line":
        record["is_switch"] = element.Properties("switch").Val.lower().startswith(("y", "t"))
    if kind in HELD_DEVICES:
        record["is_delta"] = kind == "indmach012" and element.NumPhases > 1  # its star point is never connected
        if not record["is_delta"] and len(record["nodes"]) == element.NumPhases:
            record["nodes"].append(0)  # the current returns through the earth
            record["voltages"] = np.r_[record["voltages"], 0]
    elif kind in DEVICES:
        record["is_delta"] = _is_delta(element)
        record["shaping"] = _shaping(circuit, element, kind)
        if kind == "load" and _neutral_ohms(element) is not None:
            record["earthing_ohms"] = _earthing_ohms(element)
        record["figures"] = _own_figures(circuit, element, kind)
        is_live = np.abs(record["voltages"]).max() > 1
        if not is_live:
            record["rated"] = _rated_power(element, kind)
    return record


def _is_open(element: Any, terminal: int) -> bool:
    """Whether every phase of the terminal is open. The engine's conductor 0 asks whether any is."""
    if not element.IsOpen(terminal, 0):
        return False
    return all(element.IsOpen(terminal, phase) for phase in range(1, element.NumPhases + 1))


def _is_switched_off(element: Any) -> bool:
    return not element.Enabled or _is_open(element, 1) or _is_open(element, 2)


def _activated(circuit: Any, kind: str, name: str) -> Any:
    """The element with this class and name, made the active one."""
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
    """Set up another operating point. Its switching is given, so protection must not add its own."""
    circuit = engine.ActiveCircuit
    for _ in _each(engine, (*PROTECTION, *point["frozen_controls"])):
        circuit.ActiveCktElement.Enabled = False
    if point["load_scale"] != 1:
        for load in circuit.Loads:
            kw = load.kW
            kvar = load.kvar
            load.kW = kw * point["load_scale"]
            load.kvar = kvar * point["load_scale"]
    for number, (kind, name) in enumerate(point["replaced"]):
        element = _activated(circuit, kind, name)
        ohms = _earthing_ohms(element) if kind == "load" else None
        bus = element.BusNames[0].partition(".")[0]
        star_point = f"{bus}.{element.NodeOrder[-1]}"
        element.Enabled = False
        if ohms is not None:
            engine.Text.Command = f"new reactor.%earthing{number} phases=1 r={ohms.real!r} x={ohms.imag!r}"
            _activated(circuit, "reactor", f"%earthing{number}").BusNames = [star_point, f"{bus}.0"]
    for number, (nodes, kv, kw, kvar) in enumerate(point["held_legs"]):
        supplied = f"kw={-kw!r} kvar={-kvar!r} maxkvar=1e12 minkvar=-1e12"
        engine.Text.Command = f"new generator.%held{number} {_CONSTANT_POWER} kv={kv!r} {supplied}"
        _activated(circuit, "generator", f"%held{number}").BusNames = [nodes]
    for kind, name in point["closed"]:
        _close(_activated(circuit, kind, name))
    for kind, name in point["opened"]:
        _open(_activated(circuit, kind, name))


def _base_kvs(circuit: Any) -> dict[str, float]:
    bases = {}
    for number, bus in enumerate(circuit.AllBusNames):
        circuit.SetActiveBusi(number)
        bases[bus] = circuit.ActiveBus.kVBase
    return bases


def _records_if_closed(circuit: Any, switched_off: list[tuple[str, str]]) -> dict[tuple[str, str], dict[str, Any]]:
    """The records of these elements once closed, as a scenario may close them. This spoils the solution."""
    records = {}
    with suppress(Exception):
        for kind, name in switched_off:
            _close(_activated(circuit, kind, name))
        if switched_off:
            circuit.Solution.BuildYMatrix(2, True)
        for kind, name in switched_off:
            circuit.SetActiveElement(f"{kind}.{name}")
            records[kind, name] = _active_record(circuit, kind, name)
    return records


def _given_ranges(engine: Any, kinds: tuple[str, ...]) -> dict[tuple[str, str], dict[str, Any]]:
    """What the script itself says of each element's taps. The engine gives every winding a range, asked or not."""
    found = {}
    for kind, name in _each(engine, kinds):
        given = {
            key.lower(): value for key, value in json.loads(engine.ActiveCircuit.ActiveDSSElement.ToJSON()).items()
        }
        found[kind, name.lower()] = {key: given[key] for key in _OF_TAPS if key in given}
    return found


def _add_taps(engine: Any, records: list[dict[str, Any]], controls_act: bool) -> None:
    """Give each transformer's record the `ranges` of its taps, and the settings of its `regulators`."""
    element = engine.ActiveCircuit.ActiveCktElement
    regulators: dict[str, list[dict[str, Any]]] = {}
    for _ in _each(engine, ("regcontrol",)):
        settings = {key: element.Properties(key).Val.lower() for key in _OF_A_REGULATOR}
        settings["acts"] = controls_act and element.Enabled
        regulators.setdefault(settings["transformer"], []).append(settings)
    ranges = _given_ranges(engine, ("xfmrcode", *TRANSFORMERS))
    for record in records:
        if record["kind"] in TRANSFORMERS:
            own = ranges[record["kind"], record["name"].lower()]
            record["ranges"] = ranges.get(("xfmrcode", str(own.get("xfmrcode")).lower()), {}) | own
            record["regulators"] = regulators.get(record["name"].lower(), [])


def _add_capacitor_controls(engine: Any, records: list[dict[str, Any]]) -> None:
    """Give each switched capacitor's record its `control`, with its steps. This spoils the solution."""
    circuit = engine.ActiveCircuit
    element = circuit.ActiveCktElement
    controls: dict[str, dict[str, Any]] = {}
    for _ in _each(engine, ("capcontrol",)):
        settings: dict[str, Any] = {key: element.Properties(key).Val.lower() for key in _OF_A_CAPACITOR_CONTROL}
        if element.Enabled:
            controls.setdefault(settings["capacitor"], settings)
    switched = [own for own in records if own["kind"] == "capacitor" and own["name"].lower() in controls]
    for record in switched:
        control = record["control"] = controls[record["name"].lower()]
        watched = _activated(circuit, *control["element"].split(".", 1))
        first = watched.NumConductors * (int(control["terminal"]) - 1)
        control["pins"] = list(range(first, first + watched.NumPhases))
        banks = circuit.Capacitors
        banks.Name = record["name"]
        control["is_delta"] = banks.IsDelta
        control["states"] = [0 if _is_open(element, 1) else int(state) for state in banks.States]
        banks.Close()
    if switched:
        circuit.Solution.BuildYMatrix(2, False)
    for record in switched:
        record["control"]["admittance"] = _admittance(_activated(circuit, "capacitor", record["name"]))


def _report(engine: Any, controls_act: bool) -> dict[str, Any]:
    """The solved circuit as plain data."""
    circuit = engine.ActiveCircuit
    element = circuit.ActiveCktElement
    bases = _base_kvs(circuit)
    voltages = dict(zip(circuit.AllNodeNames, _complex(circuit.AllBusVolts).tolist(), strict=True))
    elements = []
    switched_off = []
    idle = []
    for kind, name in _each(engine, ("vsource", *BRANCHES, *DEVICES)):
        if kind in HELD_DEVICES and not (element.Enabled and np.any(element.Powers)):
            idle.append(kind)
        elif element.Enabled:
            elements.append(_active_record(circuit, kind, name))
        if kind in ("line", "transformer") and _is_switched_off(element):
            switched_off.append((kind, name))
    if controls_act:
        _add_capacitor_controls(engine, elements)
    closed = _records_if_closed(circuit, switched_off)
    _add_taps(engine, [*elements, *closed.values()], controls_act)
    return {
        "bases": bases,
        "voltages": voltages,
        "elements": elements,
        "closed": closed,
        "switched_off": switched_off,
        "idle": idle,
        "load_scale": circuit.Solution.LoadMult,
        "is_a_snapshot": circuit.Solution.Mode == 0,
    }


def _solve_tightly(engine: Any) -> bool:
    """Solve with the controls still, at the tightest tolerance that converges. Return whether any does.

    Rounding may keep a feeder with a floating section from the tighter ones.
    """
    return any(_solve(engine, f"set controlmode=off tolerance=1e-{digits}") for digits in (10, 8, 6, 5, 4))


def _most_iterations(circuit: Any) -> int:
    """The limit of iterations. The star point of a load with a neutral impedance needs thousands to settle."""
    has_slow_star = any(load.Rneut >= 0 and abs(complex(load.Rneut, load.Xneut)) > 0.01 for load in circuit.Loads)
    return 20_000 if has_slow_star else 200


def _solve_and_report(engine: Any, has_bases: bool, point: dict[str, Any] | None) -> dict[str, Any]:
    engine.Text.Command = "makebuslist"
    engine.ActiveCircuit.SetActiveBusi(0)
    if has_bases and not engine.ActiveCircuit.ActiveBus.kVBase:
        engine.Text.Command = "calcvoltagebases"
    has_settled = _solve(engine, f"set maxiterations={_most_iterations(engine.ActiveCircuit)} maxcontroliter=200")
    controls = _controls(engine)
    controls_act = engine.ActiveCircuit.Solution.ControlMode != _CONTROLS_OFF
    if point is not None:
        _move_to(engine, point)
        has_settled = _solve(engine)
    if not _solve_tightly(engine):
        return {"diverged": True}
    return _report(engine, controls_act) | {
        "has_settled": has_settled,
        "controls": controls,
        "controls_act": controls_act,
    }


def run(commands: list[str], has_bases: bool, point: dict[str, Any] | None = None) -> dict[str, Any]:
    """The report of the script's own operating point, or of another `point` that its controls reach from there.

    If the engine objects, the answer is its `error`, and `at` is the number of the command, or -1 after the last.
    """
    from dss import DSS, DSSException

    DSS.AllowEditor = DSS.AllowForms = DSS.AllowDOScmd = DSS.AllowChangeDir = False
    for number, command in enumerate(commands):
        try:
            if command == "solve":
                _solve(DSS)  # the last solution is the one that must converge
            else:
                DSS.Text.Command = command
        except DSSException as error:
            return {"error": str(error.args[-1]), "at": number}
    try:
        return _solve_and_report(DSS, has_bases, point)
    except DSSException as error:
        return {"error": str(error.args[-1]), "at": -1}


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # the engine prints
        pickle.dump(run(**json.load(sys.stdin)), answer)
