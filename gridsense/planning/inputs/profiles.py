"""A history of what loads and generators drew, in MW and Mvar, checked against the case."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, counted, listing, raise_problems
from gridsense.files.numbers import GAP_CODES
from gridsense.files.reading import is_file
from gridsense.files.times import parse_times
from gridsense.grid.model import Grid
from gridsense.notes import doubt
from gridsense.planning.inputs.profile_names import DeviceFinder
from gridsense.planning.inputs.profile_tables import Power, RawProfiles, Series, read_profile_table
from gridsense.planning.inputs.time_series import MAX_VALUES

_MEGAWATTS = {"mw": 1.0, "kw": 1e-3, "w": 1e-6}
_PLAUSIBLE_PEAKS = (0.02, 30.0)  # of all the profiles, over what the case gives those devices
_WILDEST_PEAK = 200.0  # of one profile, over the case's figure
_FEWEST_READINGS = 10
_FEWEST_POINTS_OF_A_SHAPE = 3


class _OwnProfiles(NamedTuple):
    """What a word after --profiles calls the case's own profiles, and what to say of a case with none."""

    name: str
    lacking: str


_OWN_PROFILES = {
    "simbench": _OwnProfiles(
        "SimBench's year", "has no SimBench profiles. Give a SimBench code as the case, or a file of profiles."
    ),
    "case": _OwnProfiles("the case's set of load shapes", "has no load shapes of its own. Give a file of profiles."),
}


@dataclass(frozen=True, eq=False)
class Profile:
    """What some devices at one bus draw together. With no `q`, they keep the case's ratio of Q to P."""

    devices: tuple[int, ...]
    p: Floats
    q: Floats | None
    q_per_p: float

    def powers(self) -> Floats:
        """P and Q, shaped (2, times), with NaN for a gap."""
        q = self.q_per_p * self.p if self.q is None else self.q
        return np.array([self.p, q])


@dataclass(frozen=True, eq=False)
class Profiles:
    """The profiles of one source. Each has an entry for each of the `times`."""

    name: str
    times: Indices  # in order
    series: list[Profile]
    notes: list[str]
    #: Whether they come with the case. They may then be as short as a day.
    is_own: bool = False


def read_profiles(source: Any, grid: Grid, unit: str | None) -> Profiles:
    """The profiles of a table, or for the word case or simbench the case's own.

    `unit` serves the headings that name none.
    """
    word = source.strip().lower() if isinstance(source, str) and not is_file(source) else ""
    is_own = word in _OWN_PROFILES
    raw = _own_profiles(grid, word) if is_own else read_profile_table(source, DeviceFinder(grid))
    fewest_readings = _FEWEST_POINTS_OF_A_SHAPE if is_own else _FEWEST_READINGS
    order = _times_with_a_reading(raw)
    hours = _usual_step_in_hours(raw.times)
    problems = _conflicts(raw, grid, unit)
    is_unit_stated = unit is not None
    found = []
    left_out = []
    wrong_signs = []
    for devices in sorted(power.devices for power in raw.series if not power.is_q):
        # Each series is taken out as it is converted, so that a huge table is not held twice.
        p = raw.series.pop(Power(devices, is_q=False))
        q = raw.series.pop(Power(devices, is_q=True), None)
        if grid.is_swing[grid.devices.node[devices[0]]] or np.isfinite(p.values).sum() < fewest_readings:
            left_out.append(p.heading)
            continue
        if q and not np.isfinite(q.values).any():
            q = None
        if p.unit:
            is_unit_stated = True
        if not is_own:
            problems += _wild_value_problems(p)
            problems += _wild_value_problems(q) if q else []
        in_case = complex(grid.devices.power[list(devices)].sum()) * grid.base_mva
        profile = _in_megawatts(devices, p, q, order, p.unit or unit or "mw", in_case, hours)
        if not is_own:
            if grid.devices.is_generator[list(devices)].all() and np.nanmean(profile.p) > 0:
                profile = _negated(profile)  # the user gave what is generated
            elif in_case.real > 0 and np.nanmax(profile.p) <= 0 and np.nanmin(profile.p) < 0:
                wrong_signs.append(p.heading)
        found.append(profile)
    problems += [f"'{series.heading}' is a Q with no P; add its P." for series in raw.series.values()]
    if wrong_signs:
        problems.append(f"{listing(wrong_signs)} is never above 0, but a load's power is positive; reverse the signs.")
    raise_problems(raw.place, problems)

    notes = list(raw.notes)
    if left_out:
        notes.append(
            f"Not used, as at a source or with under {fewest_readings} readings: the profile of {listing(left_out)}."
        )
    if not found:
        raise InputError(f"{raw.place} has no profile that can be used. {' '.join(notes)}")
    if not is_own:
        _check_size(found, grid, raw.place, is_unit_stated)
    if word == "case":
        notes += _shared_shape_doubt(found)
    return Profiles(raw.place, raw.times[order], found, notes, is_own)


def _shared_shape_doubt(profiles: list[Profile]) -> list[str]:
    """A doubt if most devices follow the shape of another. Such shapes hide each device's own error."""
    shapes = set()
    for profile in profiles:
        sample = profile.p[:: len(profile.p) // 500 + 1]
        peak = np.abs(sample).max() or 1.0
        shapes.add(np.round(sample / peak, 3).tobytes())
    if 2 * len(shapes) > len(profiles):
        return []
    return [
        doubt(
            f"{len(profiles):,} devices share {counted(len(shapes), 'load shape')}, so they move in step. Real loads "
            "do not, and the error that these meters leave is larger. Run this without --profiles too."
        )
    ]


def _in_megawatts(
    devices: tuple[int, ...], p: Series, q: Series | None, order: Indices, p_unit: str, in_case: complex, hours: float
) -> Profile:
    """The profile at the times that `order` picks. `in_case` is the devices' power in the case, in MVA."""
    drawn_p = p.values[order] * _megawatts_per_unit(p_unit, in_case.real, hours)
    drawn_q = None
    if q is not None:
        drawn_q = q.values[order] * _megawatts_per_unit(q.unit or p_unit, in_case.imag, hours)
    q_per_p = in_case.imag / in_case.real if in_case.real else 0.0
    return Profile(devices, drawn_p, drawn_q, q_per_p)


def _negated(profile: Profile) -> Profile:
    return replace(profile, p=-profile.p, q=None if profile.q is None else -profile.q)


def _usual_step_in_hours(times: Indices) -> float:
    steps = np.diff(np.unique(times)) / np.timedelta64(1, "h")
    return float(np.median(steps)) if len(steps) else 1.0


def _times_with_a_reading(raw: RawProfiles) -> Indices:
    """The positions of the times that have any reading, in order of time. A row of gaps is the same as no row."""
    has_a_reading = np.zeros(len(raw.times), bool)
    for series in raw.series.values():
        has_a_reading |= ~np.isnan(series.values)
    order = np.argsort(raw.times, kind="stable")
    return order[has_a_reading[order]]


def _own_profiles(grid: Grid, word: str) -> RawProfiles:
    """The profiles that come with the case, thinned out if they would be past the limit of values."""
    words = _OWN_PROFILES[word]
    own = grid.source.own_profiles()
    if own is None:
        raise InputError(f"{grid.name} {words.lacking}")
    texts, drawn = own
    devices = {device: drawn[name] for device, name in enumerate(grid.devices.name) if name in drawn}
    # The step is odd, so that every quarter of an hour has its turn.
    value_count = 2 * len(devices) * len(texts)
    step = 2 * (value_count // (MAX_VALUES + 1)) + 1
    raw = RawProfiles(words.name, times=parse_times(texts[::step]))
    for device, powers in devices.items():
        name = grid.devices.name[device]
        p, q = powers()
        raw.series[Power((device,), is_q=False)] = Series(name, "mw", p[::step].astype(np.float32))
        if not grid.holds_voltage[grid.devices.node[device]]:
            raw.series[Power((device,), is_q=True)] = Series(name, "mw", q[::step].astype(np.float32))
    if step > 1:
        raw.notes.append(f"With so many devices, one time in {step} of {words.name} is used.")
    return raw


def _conflicts(raw: RawProfiles, grid: Grid, unit: str | None) -> list[str]:
    """The problems of a device that is in two profiles, and of a heading that contradicts --profile-unit."""
    uses: Counter[int] = Counter()
    for power in raw.series:
        if not power.is_q:
            uses.update(power.devices)
    problems = [
        f"{grid.devices.name[device]} has its own profile, and is in that of bus {grid.devices.bus[device]}; keep one."
        for device, count in uses.items()
        if count > 1
    ]
    in_other_units = [series.heading for series in raw.series.values() if series.unit not in ("", unit)]
    if unit and in_other_units:
        problems.append(f"'{in_other_units[0]}' names another unit than --profile-unit does; drop the option.")
    return problems


def _megawatts_per_unit(unit: str, in_case: float, hours: float) -> float:
    """What one of the unit is in MW. An energy is that of one step of `hours`, and pu is of the power `in_case`."""
    if unit == "pu":
        return in_case
    if unit.endswith("h"):
        return _MEGAWATTS[unit.removesuffix("h")] / hours
    return _MEGAWATTS[unit]


def _wild_value_problems(series: Series) -> list[str]:
    """The problem with a series' largest value, if it is wild. One such value would outweigh a year of errors."""
    values = series.values[~np.isnan(series.values)]
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return []
    wildest = values[np.abs(values).argmax()]
    sample = sizes[:: len(sizes) // 2000 + 1]
    usual = np.quantile(sample, 0.9, method="lower")
    next_largest = np.abs(values[values != wildest]).max(initial=0)
    is_code = wildest in np.array(GAP_CODES, np.float32) and abs(wildest) > 4 * next_largest
    if not (is_code or abs(wildest) > 1000 * usual):
        return []
    return [f"'{series.heading}' holds {wildest:g}, far from its other readings; if that means a gap, empty the cell."]


def _check_size(profiles: list[Profile], grid: Grid, place: str, is_unit_stated: bool) -> None:
    """Refuse profiles that are so far from the case's powers that their unit must be wrong."""
    peaks = np.array([np.nanmax(np.abs(profile.p)) for profile in profiles], float)
    sizes = np.abs(grid.devices.power) * grid.base_mva
    in_case = np.array([sizes[list(profile.devices)].sum() for profile in profiles])
    mend = "Name the unit in the headings, as in '5 P (kW)', or give --profile-unit"
    if not is_unit_stated and len(peaks) > 1 and np.allclose(peaks, 1.0, atol=0.01):
        raise InputError(
            f"{place}: every profile peaks at 1, so they seem to be multipliers of the case's powers. {mend} pu."
        )
    has_power = in_case > 0
    if not has_power.any():
        return
    total_peak = peaks[has_power].sum()
    total_in_case = in_case[has_power].sum()
    ratio = total_peak / total_in_case
    if not _PLAUSIBLE_PEAKS[0] <= ratio <= _PLAUSIBLE_PEAKS[1]:
        raise InputError(
            f"{place}: the profiles' peaks add up to {total_peak:,.4g} MW, where the case gives those devices "
            f"{total_in_case:,.4g} MVA. Are they in {_likely_unit(ratio)}? {mend}."
        )
    expected = np.maximum(in_case, np.median(in_case[has_power]))
    wild = np.flatnonzero(peaks > _WILDEST_PEAK * expected)
    if len(wild):
        buses = listing(grid.devices.bus[profiles[at].devices[0]] for at in wild)
        raise InputError(
            f"{place}: the profile at bus {buses} is over {_WILDEST_PEAK:g} times the case's power. {mend}."
        )


def _likely_unit(ratio: float) -> str:
    """The unit that would explain profiles so many times the case's powers."""
    if ratio > 3e4:
        return "W"
    if ratio > 1:
        return "kW"
    return "a larger unit"
