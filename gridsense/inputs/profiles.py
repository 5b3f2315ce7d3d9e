"""A history of what loads and generators drew, in MW and Mvar, checked against the case."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, counted, listing, plural
from gridsense.files.reading import is_file
from gridsense.files.times import DAY, HOUR, read_times, step_text
from gridsense.grid.model import Grid
from gridsense.inputs.meter_data import MeterData, PowerSeries, read_meter_data
from gridsense.inputs.meter_data.exports import MAX_VALUES
from gridsense.inputs.settings import ProfileSettings
from gridsense.notes import doubt
from gridsense.outcomes import Readings

_PLAUSIBLE_PEAKS = (0.02, 30.0)  # of all the profiles, over what the case gives those devices
_WILDEST_PEAK = 200.0  # of one profile, over the case's figure
_FAR_FROM_THE_CASE = 10.0
_FEWEST_READINGS = 10
_FEWEST_POINTS_OF_A_SHAPE = 3
_FEWEST_DAYS_OF_A_SEASON = 20
_SEASONS = ("December to February", "March to May", "June to August", "September to November")
_STEP_TO_DOUBT = 4 * HOUR


class _OwnProfiles(NamedTuple):
    """What a word after `profiles` calls the case's own profiles, and what to say of a case with none."""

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
    readings: Readings
    #: As they were read, but without the series. A forecast is put on the same timeline.
    data: MeterData
    #: Whether they come with the case. They may then be as short as a day.
    is_own: bool = False


def read_profiles(
    sources: Sequence[Any], grid: Grid, settings: ProfileSettings, history: Profiles | None = None
) -> Profiles:
    """The profiles in some files, or for the word case or simbench the case's own. A forecast has a `history`."""
    words = [source.strip().lower() for source in sources if isinstance(source, str) and not is_file(source)]
    word = next((word for word in words if word in _OWN_PROFILES), "")
    if word and (len(sources) > 1 or (settings.meter_map is not None and history is None)):
        raise InputError(f"`profiles` {word} goes with no other profiles and no `meter_map`. Give it alone.")
    if word:
        data = _own_profiles(grid, word)
    else:
        data = read_meter_data(sources, grid, settings, None if history is None else history.data)
    fewest_readings = _FEWEST_POINTS_OF_A_SHAPE if word else _FEWEST_READINGS
    found = []
    left_out: list[str] = []
    for devices, series in data.series.items():
        if grid.is_swing[grid.devices.node[devices[0]]] or np.isfinite(series.p).sum() < fewest_readings:
            left_out += series.meters
            continue
        in_case = complex(grid.devices.power[list(devices)].sum())
        q_per_p = in_case.imag / in_case.real if in_case.real else 0.0
        found.append(Profile(devices, series.p, series.q, q_per_p))

    notes = list(data.notes)
    if left_out:
        notes.append(
            f"Not used, as at a source or with under {fewest_readings} readings: the profile of {listing(left_out)}."
        )
    if not found:
        raise InputError(f"{data.place} has no profile that can be used. {' '.join(notes)}")
    if not word:
        _check_signs(found, data, grid)
        _check_size(found, grid, data.place, data.is_unit_stated)
    if word == "case":
        notes += _shared_shape_doubt(found)
    readings = _readings(data, found)
    if history is None:
        notes += [*([] if word else _far_from_the_case(found, data, grid)), *_limits_of_the_history(data, readings)]
    return Profiles(data.place, data.times, found, notes, readings, data._replace(series={}), bool(word))


def _readings(data: MeterData, profiles: Sequence[Profile]) -> Readings:
    meters = {meter for profile in profiles for meter in data.series[profile.devices].meters}
    first, last = (str(time.astype("datetime64[m]")).replace("T", " ") for time in data.times[[0, -1]])
    step = data.timeline.step if data.timeline else float(np.median(np.diff(data.times).astype(float)))
    return Readings(len(meters), first, last, step, list(data.steps or [step]), data.set_aside, data.columns)


def _limits_of_the_history(data: MeterData, readings: Readings) -> list[str]:
    """Notes on missing seasons and on a coarse step. Both make the errors seem smaller than they are."""
    notes = []
    days = np.unique(data.times.astype("datetime64[D]"))
    seasons = (days.astype("datetime64[M]").astype(np.int64) + 1) % 12 // 3
    days_covered = np.bincount(seasons, minlength=4) * max(readings.step / DAY, 1)
    lacking = [name for name, count in zip(_SEASONS, days_covered, strict=True) if count < _FEWEST_DAYS_OF_A_SEASON]
    if lacking:
        which = (
            "most seasons" if len(lacking) > 2 else f"the {plural('season', len(lacking))} of {' and '.join(lacking)}"
        )
        notes.append(
            f"The history, from {days[0]} to {days[-1]}, lacks {which}. Loads differ by season, so over a year the "
            "error and the margin are probably larger than shown. Give a whole year if you can."
        )
    coarsest = max(readings.steps)
    if coarsest > HOUR:
        whose = "The history's step" if len(readings.steps) == 1 else "The step of some meters"
        text = (
            f"{whose} is {step_text(coarsest)}, which is coarse. A mean over so long hides the peaks, so the real "
            "error and margin are larger than shown. Give hourly or finer readings if you can."
        )
        notes.append(doubt(text) if readings.step >= _STEP_TO_DOUBT else text)
    return notes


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
            "do not, and the error that these meters leave is larger. Run this without `profiles` too."
        )
    ]


def _own_profiles(grid: Grid, word: str) -> MeterData:
    """The profiles that come with the case, thinned out if they would be past the limit of values."""
    words = _OWN_PROFILES[word]
    own = grid.source.own_profiles()
    if own is None:
        raise InputError(f"{grid.name} {words.lacking}")
    texts, drawn = own
    devices = {device: drawn[name] for device, name in enumerate(grid.devices.name) if name in drawn}
    # The stride is odd, so that every quarter of an hour has its turn.
    value_count = 2 * len(devices) * len(texts)
    stride = 2 * (value_count // (MAX_VALUES + 1)) + 1
    times = read_times(texts[::stride]).wall
    order = np.argsort(times, kind="stable")
    series: dict[tuple[int, ...], PowerSeries] = {}
    for device, powers in devices.items():
        p, q = (values[::stride][order].astype(np.float32) for values in powers())
        has_q = not grid.holds_voltage[grid.devices.node[device]] and np.isfinite(q).any()
        series[device,] = PowerSeries([grid.devices.name[device]], p, q if has_q else None)
    notes = [f"With so many devices, one time in {stride} of {words.name} is used."] if stride > 1 else []
    return MeterData(words.name, times[order], series, notes)


def _check_signs(profiles: Sequence[Profile], data: MeterData, grid: Grid) -> None:
    wrong: list[str] = []
    for profile in profiles:
        series = data.series[profile.devices]
        is_a_load = grid.devices.power[list(profile.devices)].sum().real > 0
        if is_a_load and not series.has_directions and np.nanmax(profile.p) <= 0 and np.nanmin(profile.p) < 0:
            wrong += series.meters
    if wrong:
        raise InputError(
            f"{data.place}: {listing(wrong)} is never above 0, but a load's power is positive; reverse the signs."
        )


def _far_from_the_case(profiles: Sequence[Profile], data: MeterData, grid: Grid) -> list[str]:
    """A note on the profiles whose mean is far above the case's power, or whose peak is far below it."""
    ratios = {}
    for profile in profiles:
        in_case = np.abs(grid.devices.power[list(profile.devices)]).sum() * grid.base_mva
        sizes = np.abs(profile.p)
        name = listing(data.series[profile.devices].meters, 3)
        if in_case and np.nanmean(sizes) > _FAR_FROM_THE_CASE * in_case:
            ratios[f"{name} (a mean of {np.nanmean(sizes) / in_case:,.0f} times it)"] = np.nanmean(sizes) / in_case
        elif np.nanmax(sizes) < in_case / _FAR_FROM_THE_CASE:
            share = np.nanmax(sizes) / in_case
            ratios[f"{name} (a peak of {100 * share:.2g} % of it)"] = 1 / max(share, 1e-9)
    furthest_first = sorted(ratios, key=lambda text: -ratios[text])
    return (
        [f"Far from the case's power, so check the unit and the bus: {listing(furthest_first, 6)}."] if ratios else []
    )


def _check_size(profiles: list[Profile], grid: Grid, place: str, is_unit_stated: bool) -> None:
    """Refuse profiles that are so far from the case's powers that their unit must be wrong."""
    peaks = np.array([np.nanmax(np.abs(profile.p)) for profile in profiles], float)
    sizes = np.abs(grid.devices.power) * grid.base_mva
    in_case = np.array([sizes[list(profile.devices)].sum() for profile in profiles])
    mend = "Name the unit in the headings, as in '5 P (kW)', or give `profile_unit`"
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
        if is_unit_stated:
            mend = (
                "Correct the unit, or the case's loads; for a sample of the customers, give a `meter_map` with a scale"
            )
        else:
            mend = f"Are they in {_likely_unit(ratio)}, or an energy for each step? {mend}"
        raise InputError(
            f"{place}: the profiles' peaks add up to {total_peak:,.4g} MW, where the case gives those devices "
            f"{total_in_case:,.4g} MVA. {mend}."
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
