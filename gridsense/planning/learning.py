"""Part of stage 1: from load profiles to an operating point, a forecast, and the errors of that forecast."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import InputError, NumericalError, counted, listing
from gridsense.estimation.existing.forecasts import LearntErrors
from gridsense.estimation.learning.factors import Factors, fill_the_gaps, find_factors
from gridsense.estimation.learning.forecasting import MeanForecast, day_numbers
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.grid.source import Change
from gridsense.planning.inputs.profiles import Profile, Profiles, read_profiles
from gridsense.planning.outcomes import Learnt
from gridsense.planning.workers import Workers
from gridsense.progress import announce
from gridsense.question.questions import MeasurementOptions

_FEWEST_DAYS = 4
_FEWEST_DAYS_FOR_WEEKS = 56
_MOST_ERRORS_HELD = 100_000_000
_SERIES_AT_ONCE = 50
_LEAST_ERROR = 0.01  # of a series' mean size: one that never varied is still not known exactly


@dataclass(frozen=True, eq=False)
class History:
    """The profiles with their forecast, which has seen only the times that are not `is_held_out`."""

    profiles: Profiles
    periods: Indices  # the week of each time, or in a short history the day
    period_name: str
    is_held_out: Mask
    mean_forecast: MeanForecast
    own_forecast: Profiles | None
    #: By series: some of its gaps, and what the other series lead one to expect there. They serve the mean forecast.
    fillers: Mapping[int, tuple[Indices, Floats]] = field(default_factory=dict)

    def may_have_a_forecast(self) -> Mask:
        """The times that the user's own forecast reaches, or all of them if the mean forecasts any series."""
        own = self.own_forecast
        times = self.profiles.times
        if own is None or {series.devices for series in self.profiles.series} - {
            series.devices for series in own.series
        }:
            return np.ones(len(times), bool)
        return np.isin(times, own.times)

    def actual_and_forecast(self, at: Indices) -> Iterator[tuple[slice, Floats, Floats]]:
        """At some times, for one run of the series after another, shaped (series, 2, times)."""
        series = self.profiles.series
        own = self.own_forecast
        given = {profile.devices: profile for profile in own.series} if own else {}
        for first in range(0, len(series), _SERIES_AT_ONCE):
            part = slice(first, first + _SERIES_AT_ONCE)
            actual = np.array([profile.powers() for profile in series[part]])
            filled = actual.copy()
            for row in range(len(actual)):
                if first + row in self.fillers:
                    times, powers = self.fillers[first + row]
                    filled[row][:, times] = powers
            forecast = self.mean_forecast.of(filled.reshape(-1, actual.shape[2]), at).reshape(len(actual), 2, -1)
            for row, profile in enumerate(series[part]):
                if own and profile.devices in given:
                    found = np.searchsorted(own.times, self.profiles.times[at]).clip(max=len(own.times) - 1)
                    is_there = own.times[found] == self.profiles.times[at]
                    forecast[row] = np.where(is_there, given[profile.devices].powers()[:, found], np.nan)
            yield part, actual[:, :, at], forecast


@dataclass(frozen=True, eq=False)
class Learning:
    history: History
    case: Grid  # as it was given
    grid: Grid  # at the mean of the profiles
    means: Complexes  # of each series, in MVA
    errors: LearntErrors
    summary: Learnt
    notes: Sequence[str]


def learn(grid: Grid, options: MeasurementOptions) -> Learning | None:
    """From all the times of the profiles, if there are any."""
    return None if options.profiles is None else _learn(grid, _history(grid, options))


def learn_from_half(grid: Grid, options: MeasurementOptions, whole: Learning | None = None) -> Learning | None:
    """From alternate weeks only, so that the others can test it. `whole` spares reading the profiles again."""
    if options.profiles is None:
        return None
    history = _history(grid, options) if whole is None else whole.history
    is_held_out = history.periods % 2 == 1
    forecast = MeanForecast(history.profiles.times, ~is_held_out)
    return _learn(grid, replace(history, is_held_out=is_held_out, mean_forecast=forecast, fillers={}))


def _learn(grid: Grid, history: History) -> Learning:
    profiles = history.profiles
    known = np.flatnonzero(~history.is_held_out)
    series = profiles.series
    with_a_forecast = known[history.may_have_a_forecast()[known]]
    at = with_a_forecast[evenly(len(with_a_forecast), _MOST_ERRORS_HELD // (2 * len(series)))]
    history, factors = _factors_of_the_errors(grid, history, at)
    means = np.empty(len(series), complex)
    sizes = np.empty(len(series))
    for number, profile in enumerate(series):
        actual = profile.powers()[:, known]
        means[number] = np.nanmean(actual, axis=1, dtype=float) @ (1, 1j)
        sizes[number] = np.nanmean(np.hypot(*actual), dtype=float)
    shared = np.sum(factors.loadings**2, axis=(1, 2))
    own = np.trace(factors.own, axis1=1, axis2=2)
    factors = factors._replace(own=factors.own + ((_LEAST_ERROR * sizes) ** 2 * (own == 0))[:, None, None] * np.eye(2))
    devices = grid.devices
    covered = {device for profile in series for device in profile.devices}
    others = [
        name
        for device, name in enumerate(devices.name)
        if device not in covered and not grid.is_swing[devices.node[device]] and devices.bus[device] != NO_BUS
    ]
    learnt = LearntErrors(
        factors=factors,
        devices={
            devices.name[device]: (number, share)
            for number, profile in enumerate(series)
            for device, share in zip(profile.devices, _shares(grid, profile).tolist(), strict=True)
        },
        devices_without_q=frozenset(
            devices.name[device] for profile in series if profile.q is None for device in profile.devices
        ),
    )
    summary = Learnt(
        source=profiles.name,
        devices=len(covered),
        devices_without_profile=len(others),
        times=len(with_a_forecast),
        held_out_times=int(history.is_held_out.sum()),
        forecast=history.own_forecast.name
        if history.own_forecast
        else f"the mean by {history.mean_forecast.way}".replace(" by nothing", ""),
        typical_error=float(np.median(np.sqrt(shared + own)[sizes > 0] / sizes[sizes > 0])) if sizes.any() else 0.0,
        shared_share=float(shared.sum() / (shared + own).sum()) if own.any() else 0.0,
        factors=factors.loadings.shape[2],
    )
    notes = [*profiles.notes, *(history.own_forecast.notes if history.own_forecast else ())]
    if history.own_forecast and len(with_a_forecast) < len(known):
        notes.append(
            f"{history.own_forecast.name} covers {len(with_a_forecast):,} of the {len(known):,} times. "
            "The errors are learnt from those, and the mean powers from all."
        )
    if others:
        notes.append(
            f"No profile for {counted(len(others), 'device')} ({listing(others, 6)}): "
            "the case's power and the assumed uncertainty are kept."
        )
    if learnt.devices_without_q:
        notes.append(
            f"No profile of Q for {counted(len(learnt.devices_without_q), 'device')}: "
            "Q follows P, at the case's power factor."
        )
    if history.own_forecast and (
        lacking := len({p.devices for p in series} - {p.devices for p in history.own_forecast.series})
    ):
        notes.append(
            f"{history.own_forecast.name} lacks {counted(lacking, 'profile')}, for which the mean is the forecast."
        )
    at_the_mean = _at_powers(grid, grid.name, _device_powers(grid, series, means))
    return Learning(history, grid, at_the_mean, means, learnt, summary, notes)


def _factors_of_the_errors(grid: Grid, history: History, at: Indices) -> tuple[History, Factors]:
    """The history with its gaps filled for the forecast, and the errors of that forecast at the times `at`.

    A mean over the days that a series happens to have would err in its own way, and hide what the series share.
    """
    errors = _errors(grid, history, at)
    is_gap = np.isnan(errors[:, 0]) | np.isnan(errors[:, 1])
    factors = find_factors(errors.copy() if is_gap.any() else errors)
    if not is_gap.any():
        return history, factors
    fill_the_gaps(errors, factors)
    fillers = {}
    for part, actual, forecast in history.actual_and_forecast(at):
        expected = np.where(np.isnan(actual), forecast + errors[part], actual)
        for row, gaps in enumerate(is_gap[part]):
            if gaps.any():
                fillers[part.start + row] = at[gaps], expected[row][:, gaps].astype(np.float32)
    history = replace(history, fillers=fillers)
    return history, find_factors(_errors(grid, history, at))


def _errors(grid: Grid, history: History, at: Indices) -> Floats:
    """Of the forecast, shaped (series, 2, times), with NaN for a gap."""
    series = history.profiles.series
    errors = np.empty((len(series), 2, len(at)), np.float32)
    for part, actual, forecast in history.actual_and_forecast(at):
        announce(f"Forecasting the profiles: {part.start / len(series):.0%}")
        errors[part] = actual - forecast
        if len(blind := np.flatnonzero(np.isfinite(errors[part]).all(axis=1).sum(axis=1) < 2)):
            names = listing(grid.devices.name[series[part.start + row].devices[0]] for row in blind)
            raise InputError(
                f"{history.profiles.name} has too few readings with a forecast for {names}. "
                "Add more, or drop the profile."
            )
    return errors


def evenly(count: int, most: int) -> Indices:
    """All of so many times, or `most` of them, one at random from each stretch so that no hour is favoured."""
    if count <= most:
        return np.arange(count)
    edges = np.linspace(0, count, most + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def _history(grid: Grid, options: MeasurementOptions) -> History:
    profiles = read_profiles(options.profiles, grid, options.profile_unit)
    own = (
        None
        if options.profile_forecast is None
        else read_profiles(options.profile_forecast, grid, options.profile_unit)
    )
    days = day_numbers(profiles.times)
    count = len(np.unique(days))
    if count < _FEWEST_DAYS:
        raise InputError(
            f"{profiles.name} covers {counted(count, 'day')}. Give at least {_FEWEST_DAYS}, and a year if you can."
        )
    by_week = count >= _FEWEST_DAYS_FOR_WEEKS
    periods = np.unique(days // 7 if by_week else days, return_inverse=True)[1]
    none_held_out = np.zeros(len(periods), bool)
    forecast = MeanForecast(profiles.times, ~none_held_out)
    return History(profiles, periods, "week" if by_week else "day", none_held_out, forecast, own)


def _shares(grid: Grid, profile: Profile) -> Floats:
    """A series' devices share any change by their sizes."""
    sizes = np.abs(grid.devices.power[list(profile.devices)]) + 1e-300
    return sizes / sizes.sum()


def _device_powers(grid: Grid, series: Sequence[Profile], powers: Complexes) -> dict[str, complex]:
    """What each device draws, in MVA, where each series draws its power."""
    by_name: dict[str, complex] = {}
    for profile, power in zip(series, powers.tolist(), strict=True):
        own = grid.devices.power[list(profile.devices)] * grid.base_mva
        names = (grid.devices.name[device] for device in profile.devices)
        by_name.update(zip(names, (own + _shares(grid, profile) * (power - own.sum())).tolist(), strict=True))
    return by_name


def _at_powers(grid: Grid, name: str, powers: Mapping[str, complex]) -> Grid:
    try:
        changed = grid.changed(name, Change(powers=powers))
    except NumericalError as error:
        raise NumericalError(f"With the powers of the profiles: {error}") from None
    return replace(changed, notes=tuple(dict.fromkeys([*grid.notes, *changed.notes])), coordinates=grid.coordinates)


def typical_times(learning: Learning, count: int, workers: Workers) -> list[tuple[str, float, Grid]]:
    """Group the times by the total that is drawn, from most export to most import, and take each group's mean."""
    history = learning.history
    case = learning.case
    series = history.profiles.series
    known = np.flatnonzero(~history.is_held_out)
    if count > len(known):
        raise InputError(f"--profile-times asks for {count} groups of only {len(known)} times. Ask for fewer.")
    total = sum(
        np.nan_to_num(profile.p[known] - mean.real) for profile, mean in zip(series, learning.means, strict=True)
    )
    tasks = []
    shares = []
    for number, group in enumerate(np.array_split(known[np.argsort(total, kind="stable")], count), 1):
        parts = (profile.powers()[:, group] for profile in series)
        powers = np.array(
            [
                np.ma.masked_invalid(part).mean(axis=1, dtype=float).filled([mean.real, mean.imag]) @ (1, 1j)
                for part, mean in zip(parts, learning.means, strict=True)
            ]
        )
        name = f"{number}: {powers.real.sum():.3g} MW drawn"
        tasks.append((case, name, _device_powers(case, series, powers)))
        shares.append(len(group) / len(known))
    grids = workers.map("Solving the typical times", _at_powers, tasks)
    return [(grid.name, share, grid) for share, grid in zip(shares, grids, strict=True)]
