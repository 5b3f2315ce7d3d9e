"""Part of stage 1: from load profiles to an operating point, a forecast, and the errors of that forecast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import InputError, NumericalError, counted, listing
from gridsense.estimation.factors import find_factors
from gridsense.estimation.forecasting import MeanForecast, day_numbers
from gridsense.estimation.forecasts import LearntErrors
from gridsense.grid.model import NO_BUS, Change, Grid
from gridsense.planning.inputs.profiles import Profile, Profiles, read_profiles
from gridsense.planning.outcomes import Learnt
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

    def actual_and_forecast(self, at: Indices) -> Iterator[tuple[slice, Floats, Floats]]:
        """At some times, for one run of the series after another, shaped (series, 2, times)."""
        series, own = self.profiles.series, self.own_forecast
        given = {profile.devices: profile for profile in own.series} if own else {}
        for first in range(0, len(series), _SERIES_AT_ONCE):
            part = slice(first, first + _SERIES_AT_ONCE)
            actual = np.array([profile.powers() for profile in series[part]])
            forecast = self.mean_forecast.of(actual.reshape(-1, actual.shape[2]), at).reshape(len(actual), 2, -1)
            for row, profile in enumerate(series[part]):
                if own and profile.devices in given:
                    found = np.searchsorted(own.times, self.profiles.times[at]).clip(max=len(own.times) - 1)
                    is_there = own.times[found] == self.profiles.times[at]
                    forecast[row] = np.where(is_there, given[profile.devices].powers()[:, found], np.nan)
            yield part, actual[:, :, at], forecast


@dataclass(frozen=True, eq=False)
class Learning:
    history: History
    grid: Grid  # at the mean of the profiles
    means: Complexes  # of each series, in MVA
    errors: LearntErrors
    summary: Learnt
    notes: Sequence[str]


def learn(grid: Grid, options: MeasurementOptions, hold_out: bool = False) -> Learning | None:
    """With `hold_out`, from alternate weeks only."""
    if options.profiles is None:
        return None
    history = _history(grid, options, hold_out)
    profiles, known = history.profiles, np.flatnonzero(~history.is_held_out)
    series = profiles.series
    at = known[evenly(len(known), _MOST_ERRORS_HELD // (2 * len(series)))]
    errors = np.empty((len(series), 2, len(at)), np.float32)
    means, sizes = np.empty(len(series), complex), np.empty(len(series))
    for part, actual, forecast in history.actual_and_forecast(at):
        announce(f"Forecasting the profiles: {part.start / len(series):.0%}")
        errors[part] = actual - forecast
        if len(blind := np.flatnonzero(np.isfinite(errors[part]).all(axis=1).sum(axis=1) < 2)):
            names = listing(grid.devices.name[series[part.start + row].devices[0]] for row in blind)
            raise InputError(
                f"{profiles.name} has too few readings with a forecast for {names}. Add more, or drop the profile."
            )
        means[part] = np.nanmean(actual, axis=2, dtype=float) @ (1, 1j)
        sizes[part] = np.nanmean(np.hypot(actual[:, 0], actual[:, 1]), axis=1, dtype=float)
    factors = find_factors(errors)
    shared, own = np.sum(factors.loadings**2, axis=(1, 2)), np.trace(factors.own, axis1=1, axis2=2)
    factors = factors._replace(own=factors.own + ((_LEAST_ERROR * sizes) ** 2 * (own == 0))[:, None, None] * np.eye(2))
    devices, covered = grid.devices, {device for profile in series for device in profile.devices}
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
        times=len(known),
        held_out_times=int(history.is_held_out.sum()),
        forecast=history.own_forecast.name
        if history.own_forecast
        else f"the mean by {history.mean_forecast.way}".replace(" by nothing", ""),
        typical_error=float(np.median(np.sqrt(shared + own)[sizes > 0] / sizes[sizes > 0])) if sizes.any() else 0.0,
        shared_share=float(shared.sum() / (shared + own).sum()) if own.any() else 0.0,
        factors=factors.loadings.shape[2],
    )
    notes = [*profiles.notes, *(history.own_forecast.notes if history.own_forecast else ())]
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
    return Learning(history, at_powers(grid, grid.name, series, means), means, learnt, summary, notes)


def evenly(count: int, most: int) -> Indices:
    """All of so many times, or `most` of them, one at random from each stretch so that no hour is favoured."""
    if count <= most:
        return np.arange(count)
    edges = np.linspace(0, count, most + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def _history(grid: Grid, options: MeasurementOptions, hold_out: bool) -> History:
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
    is_held_out = (periods % 2 == 1) & hold_out
    return History(
        profiles, periods, "week" if by_week else "day", is_held_out, MeanForecast(profiles.times, ~is_held_out), own
    )


def _shares(grid: Grid, profile: Profile) -> Floats:
    """A series' devices share any change by their sizes."""
    sizes = np.abs(grid.devices.power[list(profile.devices)]) + 1e-300
    return sizes / sizes.sum()


def at_powers(grid: Grid, name: str, series: Sequence[Profile], powers: Complexes) -> Grid:
    """The grid where each series draws its power."""
    by_name: dict[str, complex] = {}
    for profile, power in zip(series, powers.tolist(), strict=True):
        own = grid.devices.power[list(profile.devices)] * grid.base_mva
        names = (grid.devices.name[device] for device in profile.devices)
        by_name.update(zip(names, (own + _shares(grid, profile) * (power - own.sum())).tolist(), strict=True))
    try:
        return replace(grid.changed(name, Change(powers=by_name)), notes=grid.notes, coordinates=grid.coordinates)
    except NumericalError as error:
        raise NumericalError(f"With the powers of the profiles: {error}") from None


def typical_times(learning: Learning, case: Grid, count: int) -> list[tuple[str, float, Grid]]:
    """Group the times by the total that is drawn, from most export to most import, and take each group's mean."""
    history = learning.history
    series, known = history.profiles.series, np.flatnonzero(~history.is_held_out)
    if count > len(known):
        raise InputError(f"--profile-times asks for {count} groups of only {len(known)} times. Ask for fewer.")
    total = sum(
        np.nan_to_num(profile.p[known] - mean.real) for profile, mean in zip(series, learning.means, strict=True)
    )
    points = []
    for number, group in enumerate(np.array_split(known[np.argsort(total, kind="stable")], count), 1):
        parts = (profile.powers()[:, group] for profile in series)
        powers = np.array(
            [
                np.ma.masked_invalid(part).mean(axis=1, dtype=float).filled([mean.real, mean.imag]) @ (1, 1j)
                for part, mean in zip(parts, learning.means, strict=True)
            ]
        )
        name = f"{number}: {powers.real.sum():.3g} MW drawn"
        points.append((name, len(group) / len(known), at_powers(case, name, series, powers)))
    return points
