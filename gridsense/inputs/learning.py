"""From load profiles to an operating point, a forecast, and the errors of that forecast."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Mask, Sparse
from gridsense.errors import InputError, NumericalError, counted, listing
from gridsense.estimation.existing.forecasts import LearntErrors, learnt_shares
from gridsense.estimation.learning.factors import Factors, fill_the_gaps, find_factors
from gridsense.estimation.learning.forecasting import MeanForecast, day_numbers
from gridsense.estimation.learning.lags import LagCorrelations, find_lag_correlations, step_numbers
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.grid.source import Change
from gridsense.inputs.profiles import Profile, Profiles, read_profiles
from gridsense.inputs.settings import ProfileSettings
from gridsense.notes import Topic, without
from gridsense.outcomes import Learnt
from gridsense.progress import announce
from gridsense.workers import Workers

_FEWEST_DAYS = 4
_FEWEST_DAYS_FOR_WEEKS = 56
_FEWEST_DAYS_FOR_LAGS = 11
_MOST_ERRORS_HELD = 100_000_000
_SERIES_AT_ONCE = 50
_LEAST_ERROR = 0.01  # of a series' mean size: one that never varied is still not known exactly
_SHORT_HISTORY = (
    "The load shapes are too short to learn a forecast by the hour. "
    "Each device's mean is its forecast, so its daily cycle counts as error."
)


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

    @property
    def step(self) -> float:
        """The seconds from one time to the next."""
        return self.profiles.readings.step

    @property
    def steps(self) -> Indices:
        """The number of steps from the first time to each."""
        return step_numbers(self.profiles.times, self.step)

    @property
    def without_own_forecast(self) -> set[tuple[int, ...]]:
        """The devices of each series that the user's own forecast lacks, so that the mean forecasts it."""
        devices = {profile.devices for profile in self.profiles.series}
        if self.own_forecast is None:
            return devices
        return devices - {profile.devices for profile in self.own_forecast.series}

    def may_have_a_forecast(self) -> Mask:
        """The times that the user's own forecast reaches, or all of them if the mean forecasts any series."""
        times = self.profiles.times
        if self.own_forecast is None or self.without_own_forecast:
            return np.ones(len(times), bool)
        return np.isin(times, self.own_forecast.times)

    def actual_and_forecast(self, at: Indices) -> Iterator[tuple[slice, Floats, Floats]]:
        """One run of the series after another, with its powers and their forecast at the times `at`.

        Both are shaped (series, 2, times).
        """
        series = self.profiles.series
        times = self.profiles.times[at]
        own = self.own_forecast
        given = {profile.devices: profile for profile in own.series} if own else {}
        for first in range(0, len(series), _SERIES_AT_ONCE):
            part = slice(first, first + _SERIES_AT_ONCE)
            actual = np.array([profile.powers() for profile in series[part]])
            forecast = self._mean_forecast_of(actual, first, at)
            for row, profile in enumerate(series[part]):
                if own and profile.devices in given:
                    forecast[row] = _powers_at(times, given[profile.devices], own.times)
            yield part, actual[:, :, at], forecast

    def _mean_forecast_of(self, actual: Floats, first: int, at: Indices) -> Floats:
        """The mean forecast, at the times `at`, of a run of series that begins with number `first`."""
        filled = actual.copy()
        for row in range(len(actual)):
            if first + row in self.fillers:
                gaps, powers = self.fillers[first + row]
                filled[row][:, gaps] = powers
        series_count, _, time_count = actual.shape
        forecast = self.mean_forecast.of(filled.reshape(-1, time_count), at)
        return forecast.reshape(series_count, 2, -1)


def _powers_at(times: Indices, profile: Profile, own_times: Indices) -> Floats:
    """A profile's P and Q at some times, with NaN at those that are not among its `own_times`."""
    found = np.searchsorted(own_times, times).clip(max=len(own_times) - 1)
    return np.where(own_times[found] == times, profile.powers()[:, found], np.nan)


@dataclass(frozen=True, eq=False)
class Learning:
    """What the profiles teach: an operating point, and the errors of the forecast around it."""

    history: History
    case: Grid  # as it was given
    grid: Grid  # at the mean of the profiles
    means: Complexes  # of each series, in MVA
    errors: LearntErrors
    summary: Learnt
    notes: Sequence[str]

    def to_injections(self, grid: Grid) -> Sparse:
        """What turns a change in each series, in MVA, into that of each of a grid's injections, in per unit."""
        injections = grid.ports.injections
        devices, series, shares = learnt_shares(grid, self.errors)
        rows = np.searchsorted(injections, grid.ports.of_device[devices])
        scales = np.where(grid.devices.is_generator[devices], grid.change.generation_scale, grid.change.load_scale)
        return sparse.csc_array((scales * shares / grid.base_mva, (rows, series)), (len(injections), len(self.means)))

    def forecast_at(self, times: Indices) -> Complexes:
        """How far each series' forecast is from its mean at any times, which need not be the history's."""
        history = self.history
        known = history.profiles.times
        both = np.r_[known, times.astype(known.dtype)]
        by_means = MeanForecast(both, np.arange(len(both)) < len(known))
        own = history.own_forecast
        given = {profile.devices: profile for profile in own.series} if own else {}
        changes = np.empty((len(self.means), len(times)), np.complex64)
        for number, profile in enumerate(history.profiles.series):
            padded = np.pad(profile.powers(), ((0, 0), (0, len(times))), constant_values=np.nan)
            forecast = by_means.of(padded, np.arange(len(known), len(both)))
            if own and profile.devices in given:
                stated = _powers_at(both[len(known) :], given[profile.devices], own.times)
                forecast = np.where(np.isnan(stated), forecast, stated)
            changes[number] = np.nan_to_num(forecast[0] + 1j * forecast[1] - self.means[number])
        return changes


def learn(grid: Grid, settings: ProfileSettings) -> Learning | None:
    """What all the times of the profiles teach, or None if there are no profiles."""
    if not settings.sources:
        return None
    return _learn(grid, _history(grid, settings), settings.learns_persistence)


def learn_from_half(grid: Grid, settings: ProfileSettings, whole: Learning | None = None) -> Learning | None:
    """What half of the weeks teach, so that the others can test it. `whole` spares reading the profiles again."""
    if not settings.sources:
        return None
    history = _history(grid, settings) if whole is None else whole.history
    days = day_numbers(history.profiles.times)
    if settings.learns_persistence and history.period_name == "day" and days[-1] - days[0] >= _FEWEST_DAYS_FOR_LAGS:
        # Alternate days would hide how an error comes back a day later.
        history = replace(history, periods=(days - days[0]) // 3, period_name="three-day block")
    is_held_out = held_out(history.periods, settings.holds_out_last)
    forecast = MeanForecast(history.profiles.times, ~is_held_out)
    half = replace(history, is_held_out=is_held_out, mean_forecast=forecast, fillers={})
    return _learn(grid, half, settings.learns_persistence)


def held_out(periods: Indices, holds_out_last: bool) -> Mask:
    """Which times are kept back for a test, given the number of the period that each is in."""
    if holds_out_last:
        return periods > periods.max() // 2
    return periods % 2 == 1


def _learn(grid: Grid, history: History, with_lags: bool) -> Learning:
    """What the times of a history that are not held out teach."""
    series = history.profiles.series
    known = np.flatnonzero(~history.is_held_out)
    with_a_forecast = known[history.may_have_a_forecast()[known]]
    most_times = _MOST_ERRORS_HELD // (2 * len(series))
    at = with_a_forecast[evenly(len(with_a_forecast), most_times)]
    history, factors = _factors_of_the_errors(grid, history, at)
    means, sizes = _means_and_sizes(series, known)
    errors = _learnt_errors(grid, series, _with_least_error(factors, sizes))
    if with_lags:
        errors = replace(errors, lags=_lag_correlations(grid, history, at, factors))
    without_profile = _devices_without_profile(grid, series)
    typical_error, shared_share = _typical_error_and_shared_share(factors, sizes)
    summary = Learnt(
        source=history.profiles.name,
        devices=len(_devices_of(series)),
        devices_without_profile=len(without_profile),
        times=len(with_a_forecast),
        held_out_times=int(history.is_held_out.sum()),
        forecast=_forecast_name(history),
        typical_error=typical_error,
        shared_share=shared_share,
        factors=factors.loadings.shape[2],
    )
    notes = _notes(history, errors, without_profile, len(with_a_forecast), len(known))
    at_the_mean = _at_powers(grid, grid.name, _device_powers(grid, series, means))
    return Learning(history, grid, at_the_mean, means, errors, summary, notes)


def _means_and_sizes(series: Sequence[Profile], times: Indices) -> tuple[Complexes, Floats]:
    """The mean of each series' P + jQ over these times, and the mean of its magnitude."""
    means = np.empty(len(series), complex)
    sizes = np.empty(len(series))
    for number, profile in enumerate(series):
        actual = profile.powers()[:, times]
        means[number] = np.nanmean(actual, axis=1, dtype=float) @ (1, 1j)
        sizes[number] = np.nanmean(np.hypot(*actual), dtype=float)
    return means, sizes


def _with_least_error(factors: Factors, sizes: Floats) -> Factors:
    """The factors, with a small error for each series that has none of its own."""
    has_no_error = np.trace(factors.own, axis1=1, axis2=2) == 0
    added_variance = np.where(has_no_error, (_LEAST_ERROR * sizes) ** 2, 0.0)
    return factors._replace(own=factors.own + added_variance[:, None, None] * np.eye(2))


def _typical_error_and_shared_share(factors: Factors, sizes: Floats) -> tuple[float, float]:
    """The median error as a share of a series' size, and the share of the variance that is common to series."""
    shared = np.sum(factors.loadings**2, axis=(1, 2))
    own = np.trace(factors.own, axis1=1, axis2=2)
    variances = shared + own
    typical_error = 0.0
    if sizes.any():
        has_size = sizes > 0
        typical_error = float(np.median(np.sqrt(variances[has_size]) / sizes[has_size]))
    shared_share = float(shared.sum() / variances.sum()) if own.any() else 0.0
    return typical_error, shared_share


def _learnt_errors(grid: Grid, series: Sequence[Profile], factors: Factors) -> LearntErrors:
    """The factors, with each device's series and its share of that series."""
    series_and_share = {}
    without_q = []
    for number, profile in enumerate(series):
        names = [grid.devices.name[device] for device in profile.devices]
        for name, share in zip(names, _shares(grid, profile).tolist(), strict=True):
            series_and_share[name] = number, share
        if profile.q is None:
            without_q += names
    return LearntErrors(factors=factors, devices=series_and_share, devices_without_q=frozenset(without_q))


def _devices_of(series: Sequence[Profile]) -> set[int]:
    return {device for profile in series for device in profile.devices}


def _devices_without_profile(grid: Grid, series: Sequence[Profile]) -> list[str]:
    """The names of the devices that could have a profile and have none."""
    devices = grid.devices
    covered = _devices_of(series)
    return [
        name
        for device, name in enumerate(devices.name)
        if device not in covered and not grid.is_swing[devices.node[device]] and devices.bus[device] != NO_BUS
    ]


def _forecast_name(history: History) -> str:
    if history.own_forecast:
        return history.own_forecast.name
    way = history.mean_forecast.way
    return "the mean" if way is None else f"the mean by {way}"


def _notes(
    history: History, errors: LearntErrors, without_profile: Sequence[str], forecast_times: int, known_times: int
) -> list[str]:
    """The notes from reading the profiles, and on what they and the user's own forecast lack."""
    own = history.own_forecast
    notes = list(history.profiles.notes)
    if own:
        notes += own.notes
    if own and forecast_times < known_times:
        notes.append(
            f"{own.name} covers {forecast_times:,} of the {known_times:,} times. "
            "The errors are learnt from those, and the mean powers from all."
        )
    if without_profile:
        notes.append(
            f"No profile for {counted(len(without_profile), 'device')} ({listing(without_profile, 6)}): "
            "the case's power and the assumed uncertainty are kept."
        )
    if errors.devices_without_q:
        notes.append(
            f"No profile of Q for {counted(len(errors.devices_without_q), 'device')}: "
            "Q follows P, at the case's power factor."
        )
    if own and history.without_own_forecast:
        lacking = counted(len(history.without_own_forecast), "profile")
        notes.append(f"{own.name} lacks {lacking}, for which the mean is the forecast.")
    return notes


def _factors_of_the_errors(grid: Grid, history: History, at: Indices) -> tuple[History, Factors]:
    """The history with its gaps filled for the forecast, and the errors of that forecast at the times `at`.

    A mean over the days that a series happens to have would err in its own way, and hide what the series share.
    """
    errors = _errors(grid, history, at)
    is_gap = np.isnan(errors[:, 0]) | np.isnan(errors[:, 1])
    if not is_gap.any():
        return history, find_factors(errors)
    fill_the_gaps(errors, find_factors(errors.copy()))
    fillers = {}
    for part, actual, forecast in history.actual_and_forecast(at):
        expected = np.where(np.isnan(actual), forecast + errors[part], actual)
        for row, gaps in enumerate(is_gap[part]):
            if gaps.any():
                fillers[part.start + row] = at[gaps], expected[row][:, gaps].astype(np.float32)
    history = replace(history, fillers=fillers)
    return history, find_factors(_errors(grid, history, at))


def _lag_correlations(grid: Grid, history: History, at: Indices, factors: Factors) -> LagCorrelations:
    """How long the errors of the forecast last, from the times `at`."""
    errors = _errors(grid, history, at)
    announce("Finding how long the errors last")
    steps = history.steps[at]
    lags = find_lag_correlations(errors, factors, steps, history.step)
    if history.own_forecast is not None:
        return lags
    return lags.corrected(history.mean_forecast.overstatement(at, steps, len(lags.together)))


def _errors(grid: Grid, history: History, at: Indices) -> Floats:
    """The errors of the forecast at the times `at`, shaped (series, 2, times), with NaN for a gap."""
    series = history.profiles.series
    errors = np.empty((len(series), 2, len(at)), np.float32)
    for part, actual, forecast in history.actual_and_forecast(at):
        announce(f"Forecasting the profiles: {part.start / len(series):.0%}")
        errors[part] = actual - forecast
        has_an_error = np.isfinite(errors[part]).all(axis=1)
        too_short = np.flatnonzero(has_an_error.sum(axis=1) < 2)
        if len(too_short):
            names = listing(grid.devices.name[series[part.start + row].devices[0]] for row in too_short)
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


def _history(grid: Grid, settings: ProfileSettings) -> History:
    """The profiles and any forecast that the options give, with no time held out."""
    profiles = read_profiles(settings.sources, grid, settings)
    own = None
    if settings.forecast:
        own = read_profiles(settings.forecast, grid, settings, profiles)
    days = day_numbers(profiles.times)
    count = len(np.unique(days))
    if count < _FEWEST_DAYS and not profiles.is_own:
        raise InputError(
            f"{profiles.name} covers {counted(count, 'day')}. Give at least {_FEWEST_DAYS}, and a year if you can."
        )
    if count >= _FEWEST_DAYS_FOR_WEEKS:
        period_name = "week"
        period_numbers = days // 7
    elif count >= _FEWEST_DAYS:
        period_name = "day"
        period_numbers = days
    else:
        period_name = "hour"
        period_numbers = profiles.times.astype("datetime64[h]")
        profiles = replace(profiles, notes=[*profiles.notes, _SHORT_HISTORY])
    _, periods = np.unique(period_numbers, return_inverse=True)
    none_held_out = np.zeros(len(periods), bool)
    forecast = MeanForecast(profiles.times, ~none_held_out)
    return History(profiles, periods, period_name, none_held_out, forecast, own)


def _shares(grid: Grid, profile: Profile) -> Floats:
    """Each device's share of any change in its series, which goes by their sizes."""
    sizes = np.abs(grid.devices.power[list(profile.devices)]) + 1e-300
    return sizes / sizes.sum()


def _device_powers(grid: Grid, series: Sequence[Profile], powers: Complexes) -> dict[str, complex]:
    """What each device draws, in MVA, where each series draws its power."""
    by_name: dict[str, complex] = {}
    for profile, power in zip(series, powers.tolist(), strict=True):
        own = grid.devices.power[list(profile.devices)] * grid.base_mva
        names = (grid.devices.name[device] for device in profile.devices)
        drawn = own + _shares(grid, profile) * (power - own.sum())
        by_name.update(zip(names, drawn.tolist(), strict=True))
    return by_name


def _at_powers(grid: Grid, name: str, powers: Mapping[str, complex]) -> Grid:
    """The grid solved with these powers of its devices. It keeps its coordinates, and the notes that still hold."""
    try:
        changed = grid.changed(name, Change(powers=powers))
    except NumericalError as error:
        raise NumericalError(f"With the powers of the profiles: {error}") from None
    notes = tuple(without(dict.fromkeys([*grid.notes, *changed.notes]), Topic.PLACEHOLDER_LOADS))
    kept = {name: getattr(grid, name) for name in ("coordinates", "coordinates_are_degrees", "files")}
    return replace(changed, notes=notes, **kept)


def typical_times(learning: Learning, count: int, workers: Workers) -> list[tuple[str, float, Grid]]:
    """The name, the share of the time and the grid of each of `count` typical operating points.

    The times are grouped by the total that is drawn, from most export to most import, and each group gives its mean.
    """
    history = learning.history
    case = learning.case
    series = history.profiles.series
    known = np.flatnonzero(~history.is_held_out)
    if count > len(known):
        raise InputError(f"`profile_times` asks for {count} groups of only {len(known)} times. Ask for fewer.")
    total = sum(
        np.nan_to_num(profile.p[known] - mean.real) for profile, mean in zip(series, learning.means, strict=True)
    )
    tasks = []
    shares = []
    by_total = known[np.argsort(total, kind="stable")]
    for number, group in enumerate(np.array_split(by_total, count), 1):
        powers = np.array(
            [_mean_over(group, profile, mean) for profile, mean in zip(series, learning.means, strict=True)]
        )
        name = f"{number}: {powers.real.sum():.3g} MW drawn"
        tasks.append((case, name, _device_powers(case, series, powers)))
        shares.append(len(group) / len(known))
    grids = workers.map("Solving the typical times", _at_powers, tasks)
    return [(grid.name, share, grid) for share, grid in zip(shares, grids, strict=True)]


def _mean_over(times: Indices, profile: Profile, overall: complex) -> complex:
    """A profile's mean P + jQ at some times. Where they are all gaps, its `overall` mean stands in."""
    powers = np.ma.masked_invalid(profile.powers()[:, times])
    means = powers.mean(axis=1, dtype=float).filled([overall.real, overall.imag])
    return means @ (1, 1j)
