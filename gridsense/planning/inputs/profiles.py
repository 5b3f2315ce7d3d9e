"""A history of what loads and generators drew, in MW and Mvar, checked against the case."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, listing, raise_problems
from gridsense.files.numbers import GAP_CODES
from gridsense.files.reading import is_file
from gridsense.files.times import parse_times
from gridsense.grid.model import Grid
from gridsense.planning.inputs.profile_names import DeviceFinder
from gridsense.planning.inputs.profile_tables import MAX_VALUES, Column, RawProfiles, Series, read_profile_table

_MEGAWATTS = {"mw": 1.0, "kw": 1e-3, "w": 1e-6}
_PLAUSIBLE_PEAKS = (0.02, 30.0)  # of all the profiles, over what the case gives those devices
_WILDEST_PEAK = 200.0  # of one profile, over the case's figure
_FEWEST_READINGS = 10


@dataclass(frozen=True, eq=False)
class Profile:
    """What some devices at one bus draw together. With no `q`, they keep the case's ratio of Q to P."""

    devices: tuple[int, ...]
    p: Floats
    q: Floats | None
    q_per_p: float

    def powers(self) -> Floats:
        """Shaped (2, times), with NaN for a gap."""
        return np.array([self.p, self.q_per_p * self.p if self.q is None else self.q])


@dataclass(frozen=True, eq=False)
class Profiles:
    name: str
    times: Indices  # in order
    series: list[Profile]
    notes: list[str]


def read_profiles(source: Any, grid: Grid, unit: str | None) -> Profiles:
    is_own = isinstance(source, str) and source.strip().lower() == "simbench" and not is_file(source)
    raw = _own_profiles(grid) if is_own else read_profile_table(source, DeviceFinder(grid))
    order = _times_with_a_reading(raw)
    times = raw.times[order]
    notes = list(raw.notes)
    problems = _conflicts(raw, grid, unit)
    steps = np.diff(np.unique(raw.times)) / np.timedelta64(1, "h")
    hours = float(np.median(steps)) if len(steps) else 1.0
    unstated = unit is None
    found = []
    left_out = []
    turned = []
    for column in sorted(column for column in raw.series if not column.is_q):
        p = raw.series.pop(column)
        q = raw.series.pop(column._replace(is_q=True), None)
        own = complex(grid.devices.power[list(column.devices)].sum()) * grid.base_mva
        if grid.is_swing[grid.devices.node[column.devices[0]]] or np.isfinite(p.values).sum() < _FEWEST_READINGS:
            left_out.append(p.heading)
            continue
        q = q if q and np.isfinite(q.values).any() else None
        p_unit = p.unit or unit or "mw"
        problems += filter(None, (_wild_value(series) for series in (p, q) if series))
        drawn_p = p.values[order] * _scale(p_unit, own.real, hours)
        drawn_q = None if q is None else q.values[order] * _scale(q.unit or p_unit, own.imag, hours)
        if not is_own and grid.devices.is_generator[list(column.devices)].all() and np.nanmean(drawn_p) > 0:
            drawn_p = -drawn_p
            drawn_q = None if drawn_q is None else -drawn_q
        elif not is_own and own.real > 0 and np.nanmax(drawn_p) <= 0 and np.nanmin(drawn_p) < 0:
            turned.append(p.heading)
        unstated &= not p.unit
        found.append(Profile(column.devices, drawn_p, drawn_q, own.imag / own.real if own.real else 0.0))
    problems += [f"'{series.heading}' is a Q with no P; add its P." for series in raw.series.values()]
    if turned:
        problems.append(f"{listing(turned)} is never above 0, but a load's power is positive; reverse the signs.")
    raise_problems(raw.place, problems)
    if left_out:
        notes.append(
            f"Not used, as at a source or with under {_FEWEST_READINGS} readings: the profile of {listing(left_out)}."
        )
    if not found:
        raise InputError(f"{raw.place} has no profile that can be used. {' '.join(notes)}")
    if not is_own:
        _check_size(found, grid, raw.place, unstated)
    return Profiles(raw.place, times, found, notes)


def _times_with_a_reading(raw: RawProfiles) -> Indices:
    """Their positions, in order of time. A row that is all gaps is the same as no row."""
    has_a_reading = np.zeros(len(raw.times), bool)
    for series in raw.series.values():
        has_a_reading |= ~np.isnan(series.values)
    order = np.argsort(raw.times, kind="stable")
    return order[has_a_reading[order]]


def _own_profiles(grid: Grid) -> RawProfiles:
    own = grid.source.own_profiles()
    if own is None:
        raise InputError(
            f"{grid.name} has no SimBench profiles. Give a SimBench code as the case, or a file of profiles."
        )
    texts, drawn = own
    devices = {device: drawn[name] for device, name in enumerate(grid.devices.name) if name in drawn}
    # Odd, so that every quarter of an hour has its turn.
    step = 2 * (2 * len(devices) * len(texts) // (MAX_VALUES + 1)) + 1
    raw = RawProfiles("SimBench's year", times=parse_times(texts[::step]))
    for device, powers in devices.items():
        for is_q, values in zip((False, True), powers(), strict=True):
            if not (is_q and grid.holds_voltage[grid.devices.node[device]]):
                raw.series[Column((device,), is_q)] = Series(
                    grid.devices.name[device], "mw", values[::step].astype(np.float32)
                )
    raw.notes += [f"With so many devices, one time in {step} of SimBench's year is used."] * (step > 1)
    return raw


def _conflicts(raw: RawProfiles, grid: Grid, unit: str | None) -> list[str]:
    uses = Counter(device for column in raw.series if not column.is_q for device in column.devices)
    problems = [
        f"{grid.devices.name[device]} has its own profile, and is in that of bus {grid.devices.bus[device]}; keep one."
        for device, count in uses.items()
        if count > 1
    ]
    if others := [series.heading for series in raw.series.values() if unit and series.unit not in ("", unit)]:
        problems.append(f"'{others[0]}' names another unit than --profile-unit does; drop the option.")
    return problems


def _scale(unit: str, own: float, hours: float) -> float:
    """MW to one of the unit. An energy is that of one step, and pu is of the case's own power."""
    return own if unit == "pu" else _MEGAWATTS[unit.removesuffix("h")] / (hours if unit.endswith("h") else 1.0)


def _wild_value(series: Series) -> str:
    """One such value would outweigh a year of errors."""
    values = series.values[~np.isnan(series.values)]
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return ""
    wildest = values[np.abs(values).argmax()]
    usual = np.quantile(sizes[:: len(sizes) // 2000 + 1], 0.9, method="lower")
    others = np.abs(values[values != wildest]).max(initial=0)
    is_code = wildest in np.array(GAP_CODES, np.float32) and abs(wildest) > 4 * others
    if not (is_code or abs(wildest) > 1000 * usual):
        return ""
    return f"'{series.heading}' holds {wildest:g}, far from its other readings; if that means a gap, empty the cell."


def _check_size(profiles: list[Profile], grid: Grid, place: str, is_unit_unstated: bool) -> None:
    peaks = np.array([np.nanmax(np.abs(profile.p)) for profile in profiles], float)
    sizes = np.abs(grid.devices.power) * grid.base_mva
    own = np.array([sizes[list(profile.devices)].sum() for profile in profiles])
    mend = "Name the unit in the headings, as in '5 P (kW)', or give --profile-unit"
    if is_unit_unstated and len(peaks) > 1 and np.allclose(peaks, 1.0, atol=0.01):
        raise InputError(
            f"{place}: every profile peaks at 1, so they seem to be multipliers of the case's powers. {mend} pu."
        )
    if not (known := own > 0).any():
        return
    ratio = peaks[known].sum() / own[known].sum()
    if not _PLAUSIBLE_PEAKS[0] <= ratio <= _PLAUSIBLE_PEAKS[1]:
        guess = "in W" if ratio > 3e4 else "in kW" if ratio > 1 else "in a larger unit"
        raise InputError(
            f"{place}: the profiles' peaks add up to {peaks[known].sum():,.4g} MW, where the case gives those devices "
            f"{own[known].sum():,.4g} MVA. Are they {guess}? {mend}."
        )
    if len(wild := np.flatnonzero(peaks > _WILDEST_PEAK * np.maximum(own, np.median(own[known])))):
        buses = listing(grid.devices.bus[profiles[at].devices[0]] for at in wild)
        raise InputError(
            f"{place}: the profile at bus {buses} is over {_WILDEST_PEAK:g} times the case's power. {mend}."
        )
