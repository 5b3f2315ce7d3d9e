"""The column `unit` of a table of measurements: from a row's own unit to pu, MW, Mvar, kA and degrees."""

import math
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, listing
from gridsense.estimation.model.measurements import user_units
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid
from gridsense.grid.ports import MEAN_TO_NEUTRAL

_POWERS = {
    f"{prefix}{unit}": factor for prefix, factor in (("", 1e-6), ("k", 1e-3), ("M", 1.0)) for unit in ("W", "var", "VA")
}
_ANGLES = {"degree": 1.0, "degrees": 1.0, "deg": 1.0, "°": 1.0, "rad": math.degrees(1)}
#: By the kind: what one of each unit is worth in the usual one. Volts are first made kV.
_UNITS = {
    "v": {"V": 1e-3, "kV": 1.0},
    "p": _POWERS,
    "q": _POWERS,
    "i": {"A": 1e-3, "kA": 1.0},
    "va": _ANGLES,
    "ia": _ANGLES,
}
_PER_UNIT = ("pu", "p.u.", "p.u", "per unit")
#: Of the voltage between phases: halfway, as a ratio, to that of a phase to the neutral.
_HALFWAY = 3**-0.25


class UnitScale(NamedTuple):
    """What a row's figures are multiplied by, and how its volts were taken where the grid does not say."""

    factor: float = 1.0
    guess: str = ""


def is_a_unit(text: str) -> bool:
    return text.lower() in (*_PER_UNIT, *(name.lower() for units in _UNITS.values() for name in units))


def is_in_volts(kind: str, unit: str) -> bool:
    return kind == "v" and unit.lower() in ("v", "kv")


def factor_of(grid: Grid, node: int, kind: str, unit: str) -> float:
    """What one of a unit is worth in the kind's usual one, or for volts in kV."""
    if unit.lower() in _PER_UNIT and kind not in ("va", "ia"):
        return float(np.nan_to_num(user_units(grid, np.array([Quantity[kind.upper()]]), np.array([node]))[0], nan=1.0))
    if kind == "v" and unit == "%":
        return 0.01
    factors = {name.lower(): factor for name, factor in _UNITS[kind].items()}
    if unit.lower() not in factors:
        known = [name for name in _UNITS[kind] if "VA" not in name] + ["pu"] * (kind not in ("va", "ia"))
        raise InputError(f"the unit '{unit[:20]}' is not one of a '{kind}' measurement; use {listing(known)}.")
    return factors[unit.lower()]


def scale_of_kilovolts(grid: Grid, port: int, kilovolts: float | None, phase: str) -> UnitScale:
    """From the kV that a meter reads, to neutral or between phases, to per unit."""
    base_kv = float(grid.base_kv[grid.ports.node[port]])
    if not base_kv > 0:
        raise InputError("its bus has no base kV, so volts cannot be put in per unit; add it to the case, or use pu.")
    looks_between = None if kilovolts is None else kilovolts > _HALFWAY * base_kv
    guess = ""
    if not grid.ports.is_balanced:
        is_between = (
            bool(np.abs(grid.ports.voltage[[port]].data).max() < _HALFWAY) and grid.ports.phase[port] != MEAN_TO_NEUTRAL
        )
    elif phase:
        is_between = sum(letter in "123abc" for letter in phase.lower()) > 1
    else:
        is_between = looks_between is not False
        guess = {None: "between phases", False: "to neutral", True: ""}[looks_between]
    nominal = base_kv if is_between else base_kv / math.sqrt(3)
    if kilovolts is not None and (looks_between != is_between or not 0.5 < kilovolts / nominal < 1.5):
        way = "between phases" if is_between else "to neutral"
        raise InputError(
            f"{kilovolts:g} kV is far from the {nominal:.4g} kV that is nominal {way}; check the unit and phase."
        )
    return UnitScale(1 / nominal, guess)


def looks_to_neutral(grid: Grid, node: int, kilovolts: float) -> bool:
    return bool(kilovolts < _HALFWAY * grid.base_kv[node])


def plausible_kilovolts(grid: Grid, node: int, kilovolts: Floats) -> float | None:
    """The median of those readings that could be of this bus, between phases or to neutral."""
    shares = kilovolts / (grid.base_kv[node] or np.nan)
    plausible = kilovolts[(shares > 0.4) & (shares < 1.4)]
    return float(np.median(plausible)) if len(plausible) else None
