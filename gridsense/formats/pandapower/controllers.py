"""A net's tap controllers. Their settings are read as data, and no saved object is ever loaded or run."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl, run_control
from pandapower.control.run_control import ControllerNotConverged

from gridsense.formats.pandapower.solving import run_power_flow

_KINDS = {kind.__name__: kind for kind in (DiscreteTapControl, ContinuousTapControl)}
_MOST_ROUNDS = 100


class TapController(NamedTuple):
    """It keeps the voltage at one `side` of a transformer between two limits, in per unit."""

    table: str
    element: int
    side: str
    lower: float
    upper: float
    is_stepless: bool


class Controllers(NamedTuple):
    """Those in service: the tap controllers, and how many there are of other kinds."""

    taps: Sequence[TapController] = ()
    others: int = 0


def _unwrapped(entry: dict[str, Any]) -> Any:
    """A saved object as plain data. A controller becomes its class's name and its attributes."""
    if "_module" not in entry:
        return entry
    content = entry.get("_object")
    if entry.get("_class") in ("DataFrame", *_KINDS) and isinstance(content, str):
        content = json.loads(content, object_hook=_unwrapped)
    is_data = str(entry["_module"]).partition(".")[0] in ("numpy", "builtins", "pandas")
    return content if is_data else (entry.get("_class"), content)


def saved_controllers(table: Any) -> Controllers:
    """The controllers of a JSON file's table, or of a workbook's sheet."""
    if isinstance(table, dict):
        saved = _unwrapped(table)
        table = pd.DataFrame(saved["data"], columns=saved["columns"])
    return controllers_of(table)


def controllers_of(table: Any) -> Controllers:
    if not isinstance(table, pd.DataFrame):
        return Controllers()
    taps: list[TapController] = []
    others = 0
    for row in table.to_dict("records"):
        if row.get("in_service", True):
            own = list(_tap_controllers(*_kind_and_settings(row.get("object", row.get("controller")))))
            taps += own
            others += not own
    return Controllers(taps, others)


def _kind_and_settings(controller: Any) -> tuple[str, Any]:
    if isinstance(controller, str):
        controller = json.loads(controller, object_hook=_unwrapped)
    if isinstance(controller, tuple):
        return controller
    # A class that is derived from one of pandapower's has a law of its own.
    return (type(controller).__name__, vars(controller)) if type(controller) in _KINDS.values() else ("", {})


def _tap_controllers(kind: str, settings: Mapping[str, Any]) -> Iterator[TapController]:
    """One for each transformer of a controller. Versions before 3 have other names for two settings."""
    if kind not in _KINDS:
        return
    table = settings.get("element") or {"2W": "trafo", "3W": "trafo3w"}[settings["trafotype"]]
    elements = settings.get("element_index", settings.get("tid"))
    is_stepless = _KINDS[kind] is ContinuousTapControl
    if is_stepless:
        set_point, tolerance = (np.array(settings[key], float) for key in ("vm_set_pu", "tol"))
        limits = set_point - tolerance, set_point + tolerance
    else:
        limits = settings["vm_lower_pu"], settings["vm_upper_pu"]
    for element, side, lower, upper in np.broadcast(np.atleast_1d(elements), settings["side"], *limits):
        yield TapController(table, int(element), str(side), float(lower), float(upper), is_stepless)


def can_act(net: Any, controller: TapController) -> bool:
    """Whether the net says enough of the transformer's taps for a controller to move its ratio."""
    if controller.element not in net[controller.table].index:
        return False
    taps = net[controller.table].loc[controller.element]
    has_a_range = taps[["tap_min", "tap_max", "tap_neutral", "tap_step_percent"]].notna().all()
    changes_the_ratio = str(taps.get("tap_changer_type")) in ("Ratio", "Symmetrical", "Tabular")
    return bool(has_a_range and changes_the_ratio and taps["tap_step_percent"] and pd.notna(taps["tap_side"]))


def settle_taps(net: Any, controllers: Sequence[TapController], name: str) -> bool:
    """Solve the net in place, with pandapower's own controllers of these settings. Return whether they settle."""
    if not controllers:
        run_power_flow(net, name)
        return True
    for table, element, side, lower, upper, is_stepless in controllers:
        taps = net[table]
        taps["tap_pos"] = taps["tap_pos"].astype(float).fillna(taps["tap_neutral"].astype(float))
        if is_stepless:
            ContinuousTapControl(net, element, (lower + upper) / 2, (upper - lower) / 2, side, table)
        else:
            DiscreteTapControl(net, element, lower, upper, side, table)
    try:
        run_control(net, run=lambda own, **_: run_power_flow(own, name), max_iter=_MOST_ROUNDS)
    except ControllerNotConverged:
        return False
    return True
