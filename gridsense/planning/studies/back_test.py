"""Replay the half of the data that was not learnt from, and set the errors that occur beside those predicted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.errors import InputError, counted
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.forecasts import assumed_errors, forecast_powers, learnt_shares
from gridsense.estimation.existing.sets import least_power_mva, network_constraints
from gridsense.estimation.fitting.batch import BatchEstimator
from gridsense.estimation.learning.factors import Factors, fill_the_gaps
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid
from gridsense.placement.problem.choice import Layout
from gridsense.planning.inputs.history import LEAST_READINGS, covariance_of
from gridsense.planning.learning import Learning, evenly
from gridsense.planning.meters import Meter
from gridsense.planning.model.errors import ErrorModel
from gridsense.planning.model.targets import Scored, Target
from gridsense.planning.outcomes import BackTest
from gridsense.planning.studies.trials import Trials, runs, summed_up
from gridsense.planning.subject import DataSubject, GridSubject
from gridsense.planning.workers import Workers

_MOST_BUS_TIMES = 4_000_000
_FEWEST_TIMES = 1000
_BLOCKS_OF_A_HISTORY = 52
_FEWEST_ROWS = 20


class _Replayed(NamedTuple):
    squares: Floats  # (scored, times)
    times: Sequence[str]
    periods: Indices
    period_name: str


def back_test(
    model: ErrorModel, layouts: Sequence[Layout], seed: int = 0, most_times: int | None = None
) -> tuple[list[BackTest], list[str]]:
    """A test for each layout, and notes. The model's subject must have been learnt from half of its data."""
    subject = model.candidates.subject
    notes = list[str]()
    meters = [model.meters_of(layout) for layout in layouts]
    if isinstance(subject, GridSubject):
        replays, notes = _replay_profiles(subject, model, meters, seed, most_times)
    else:
        assert isinstance(subject, DataSubject)
        replays = [_replay_history(subject, own, seed, most_times) for own in meters]
    scored = model.points[0].scored
    return [
        _summary(model, scored, model.errors(layout).target.total, replay)
        for layout, replay in zip(layouts, replays, strict=True)
    ], notes


def _summary(model: ErrorModel, scored: Scored, predicted: float, replay: _Replayed) -> BackTest:
    counts = scored.weights > 0
    scale = model.target.scale
    squares = replay.squares[counts]
    weights = scored.weights[counts]
    present = weights @ np.isfinite(squares)
    totals = weights @ np.nan_to_num(squares) * weights.sum() / np.where(present > 0, present, np.nan)
    check = summed_up(predicted, totals, model.rms_of(1.0), replay.periods)
    item, time = np.unravel_index(np.nanargmax(squares), squares.shape)
    by_period = {}
    for period in np.unique(replay.periods[np.isfinite(totals)]):
        by_period[replay.times[int(np.argmax(replay.periods == period))]] = model.rms_of(
            float(np.nanmean(totals[replay.periods == period]))
        )
    return BackTest(
        check=check,
        times=len(totals),
        percentile_95=scale * float(np.nanquantile(squares, 0.95)) ** 0.5,
        worst=scale * float(squares[item, time]) ** 0.5,
        worst_at=scored.labels[np.flatnonzero(counts)[item]],
        worst_time=replay.times[int(time)],
        period_name=replay.period_name,
        by_period=by_period,
    )


def _replay_profiles(
    subject: GridSubject, model: ErrorModel, layouts: Sequence[Sequence[Meter]], seed: int, most_times: int | None
) -> tuple[list[_Replayed], list[str]]:
    learning = subject.learning
    grid = subject.grid
    estimator = model.points[0].estimator
    assert learning is not None and estimator is not None
    history = learning.history
    notes = []
    held_out = np.flatnonzero(history.is_held_out & history.may_have_a_forecast())
    is_whole = np.ones(len(held_out), bool)
    for profile in history.profiles.series:
        is_whole &= np.isfinite(profile.powers()[:, held_out]).all(axis=0)
    if 2 * is_whole.sum() < len(held_out):
        notes.append("At most times some profile has a gap. The back-test fills it with an error like those learnt.")
    elif not is_whole.all():
        notes.append(f"The back-test skips {counted(int(np.sum(~is_whole)), 'time')} at which a profile has a gap.")
        held_out = held_out[is_whole]
    at = held_out[evenly(len(held_out), most_times or max(_MOST_BUS_TIMES // len(grid.voltage), _FEWEST_TIMES))]
    if len(at) < len(held_out) and most_times is None:
        notes.append(f"The back-test replays {len(at):,} of {len(held_out):,} times. For more, give --trials.")
    drawn, errors, has_forecast = _what_happened(learning, at, seed)
    at = at[has_forecast]
    drawn = drawn[:, has_forecast]
    errors = errors[:, has_forecast]
    if len(np.unique(history.periods[at])) < 2:
        raise InputError(
            f"{history.profiles.name} leaves under two {history.period_name}s to replay. Give a longer history."
        )
    assumed = Factors(*(part[grid.ports.injections] for part in assumed_errors(grid, subject.existing.deviations)))
    tasks = [
        (estimator, layouts, model.target, assumed, drawn[:, run], errors[:, run], (seed, run.start))
        for run in runs(len(at), estimator)
    ]
    workers = Workers(subject.question.jobs, subject.question.executor)
    squares = np.concatenate(workers.map("Replaying", _replay, tasks), axis=2)
    times = [text.replace("T", " ") for text in np.datetime_as_string(history.profiles.times[at], "m").tolist()]
    return [_Replayed(own, times, history.periods[at], history.period_name) for own in squares], notes


def _what_happened(learning: Learning, at: Indices, seed: int) -> tuple[Complexes, Complexes, Indices]:
    """What each of the injections drew and how far its forecast was off, in per unit, and the times with a forecast."""
    grid = learning.grid
    injections = learning.grid.ports.injections
    devices, series, shares = learnt_shares(grid, learning.errors)
    rows = np.searchsorted(injections, grid.ports.of_device[devices])
    spread = sparse.csc_array((shares / grid.base_mva, (rows, series)), (len(injections), len(learning.means)))
    actual, forecast = np.empty((2, len(learning.means), 2, len(at)), np.float32)
    for part, own_actual, own_forecast in learning.history.actual_and_forecast(at):
        actual[part] = own_actual
        forecast[part] = own_forecast
    errors = actual - forecast
    has_an_error = np.isfinite(errors).all(axis=1).any(axis=0)
    fill_the_gaps(errors, learning.errors.factors, np.random.default_rng([seed, 2]))
    actual = np.where(np.isnan(actual), forecast + errors, actual)
    changes = np.nan_to_num(actual[:, 0] + 1j * actual[:, 1] - learning.means[:, None])
    drawn = forecast_powers(grid)[injections, None] + spread @ changes
    return drawn, -(spread @ (errors[:, 0] + 1j * errors[:, 1])), has_an_error


def power_flows(grid: Grid, drawn: Complexes) -> Complexes:
    """The voltages for each column of the injections' powers. A power flow is the estimate from exact measurements."""
    ports = grid.ports.injections
    nodes = grid.ports.node[grid.ports.injections]
    has_p = ~grid.is_swing[nodes]
    has_q = ~grid.holds_voltage[nodes]
    held = grid.holds_voltage & ~grid.is_swing
    powers = Measurements.join([Measurements.of(Quantity.P, ports[has_p]), Measurements.of(Quantity.Q, ports[has_q])])
    network = network_constraints(grid)
    magnitudes = Measurements.of(Quantity.V, np.flatnonzero(held), 0.0, np.abs(grid.voltage[np.flatnonzero(held)]))
    fixed = Measurements.join([magnitudes, network[network.port >= grid.node_count]])
    values = np.r_[drawn.real[has_p], drawn.imag[has_q], np.tile(fixed.value[:, None], drawn.shape[1])]
    return BatchEstimator(StateModel(grid), Measurements.join([powers, fixed]), grid.voltage).estimate(values)


def _replay(
    estimator: Estimator,
    layouts: Sequence[Sequence[Meter]],
    target: Target,
    assumed: Factors,
    drawn: Complexes,
    errors: Complexes,
    seed: tuple[int, int],
) -> Floats:
    """The squared errors, shaped (layouts, scored, times). Every layout meets the same forecasts."""
    grid = estimator.grid
    random = np.random.default_rng(seed)
    count = drawn.shape[1]
    truth = power_flows(grid, drawn)
    is_solved = np.isfinite(truth[0])
    truth = np.where(is_solved, truth, grid.voltage[:, None])
    made_up = np.sqrt(assumed.own.diagonal(axis1=1, axis2=2))[:, :, None] * random.standard_normal(
        (len(drawn), 2, count)
    )
    made_up += assumed.loadings @ random.standard_normal((assumed.loadings.shape[2], count))
    # Where a generator holds the voltage, its Q is not the one in `drawn`, and the forecast does not know.
    forecast = drawn + errors + made_up[:, 0] + 1j * made_up[:, 1]
    least_mva = least_power_mva(grid)
    squares = []
    for meters in layouts:
        trials = Trials(estimator, meters, target, least_mva)
        rows = trials.rows
        equations = trials.batch.equations
        sigma = rows.sigma[:, None] * _growth(estimator, rows, truth, least_mva / grid.base_mva)
        noise = np.random.default_rng([*seed, 1]).standard_normal(sigma.shape)
        values = equations.readings(*equations.phasors(truth)) + sigma * noise
        forecasts = rows[rows.is_forecast]
        turned = (
            forecast[np.searchsorted(grid.ports.injections, forecasts.port)] * np.exp(-1j * forecasts.turn)[:, None]
        )
        values[rows.is_forecast] = np.where((forecasts.kind == Quantity.P)[:, None], turned.real, turned.imag)
        squares.append(np.where(is_solved, trials.squared_errors(values, truth), np.nan))
    return np.array(squares, np.float32)


def _growth(estimator: Estimator, rows: Measurements, truth: Complexes, least: float) -> Floats:
    """A new meter of power or current errs by a share of what it reads at each time. Other sigmas stay."""
    growth = np.ones((len(rows), truth.shape[1]))
    follows = (np.arange(len(rows)) >= len(estimator.measurements)) & ~np.isin(rows.kind, (Quantity.V, Quantity.VA))
    admittance = estimator.grid.ports.current[rows.port[follows]]
    now, usual = (np.maximum(np.abs(admittance @ voltage), least) for voltage in (truth, estimator.voltage[:, None]))
    growth[follows] = now / usual
    return growth


def _blocks(count: int) -> Indices:
    """In a year's history, each is about a week."""
    return np.arange(count) * min(_BLOCKS_OF_A_HISTORY, count // 2) // count


def from_alternate_blocks(subject: DataSubject) -> DataSubject:
    """The subject as half of its history shows it."""
    data = subject.data
    assert data.history is not None
    half = data.history[_blocks(len(data.history)) % 2 == 0]
    if len(data.history) < _FEWEST_ROWS or np.isfinite(half).sum(axis=0).min() < LEAST_READINGS:
        raise InputError(
            f"{data.name} is too short, or a site in it has too many gaps, to hold half of it back for a test."
        )
    return replace(subject, data=replace(covariance_of(half, data.sites, data.name, []), history=data.history))


def _replay_history(subject: DataSubject, meters: Sequence[Meter], seed: int, most_times: int | None) -> _Replayed:
    """The best linear estimate of every site, from the sensors that have a reading."""
    data = subject.data
    assert data.history is not None
    blocks = _blocks(len(data.history))
    sites = np.array([data.sites.index(meter.bus) for meter in meters], int)
    sigma = np.array([meter.sigma for meter in meters])
    rows = np.flatnonzero((blocks % 2 == 1) & np.isfinite(data.history).any(axis=1))
    # The prediction is for sensors that work, so their gaps are skipped where that leaves enough.
    whole = rows[np.isfinite(data.history[np.ix_(rows, sites)]).all(axis=1)]
    if len(whole) >= _FEWEST_ROWS // 2 and len(np.unique(blocks[whole])) > 1:
        rows = whole
    rows = rows[evenly(len(rows), most_times or len(rows))]
    truth = (data.history[rows] - np.nanmean(data.history[blocks % 2 == 0], axis=0)).T
    readings = truth[sites] + sigma[:, None] * np.random.default_rng(seed).standard_normal((len(sites), len(rows)))
    patterns, pattern_of = np.unique(np.isfinite(readings).T, axis=0, return_inverse=True)
    estimates = np.zeros_like(truth)
    for number, is_read in enumerate(patterns):
        read = sites[is_read]
        times = pattern_of.ravel() == number
        observed = data.matrix[np.ix_(read, read)] + np.diag(sigma[is_read] ** 2)
        estimates[:, times] = (
            data.matrix[:, read] @ np.linalg.lstsq(observed, readings[is_read][:, times], rcond=1e-13)[0]
        )
    return _Replayed((estimates - truth) ** 2, [f"reading {row + 1}" for row in rows.tolist()], blocks[rows], "block")
