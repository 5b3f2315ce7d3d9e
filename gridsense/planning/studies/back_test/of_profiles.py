"""Replay load profiles through the power flow and the nonlinear estimator."""

from collections.abc import Sequence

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
from gridsense.planning.learning import Learning, evenly
from gridsense.planning.meters import Meter
from gridsense.planning.model.errors import ErrorModel
from gridsense.planning.model.targets import Target
from gridsense.planning.studies.back_test.replay import Replay
from gridsense.planning.studies.trials import Trials, runs
from gridsense.planning.subject import GridSubject
from gridsense.planning.workers import Workers

_MOST_BUS_TIMES = 4_000_000
_FEWEST_TIMES = 1000


def replay_profiles(
    subject: GridSubject, model: ErrorModel, layouts: Sequence[Sequence[Meter]], seed: int, most_times: int | None
) -> tuple[list[Replay], list[str]]:
    """A replay for each layout, and notes."""
    learning = subject.learning
    grid = subject.grid
    estimator = model.points[0].estimator
    assert learning is not None and estimator is not None
    history = learning.history
    at, notes = _times_to_replay(learning, most_times)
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
    return [Replay(own, times, history.periods[at], history.period_name) for own in squares], notes


def _times_to_replay(learning: Learning, most_times: int | None) -> tuple[Indices, list[str]]:
    """The times that were held out, or an even sample of them, and notes on those left out."""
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
    affordable = max(_MOST_BUS_TIMES // len(learning.grid.voltage), _FEWEST_TIMES)
    at = held_out[evenly(len(held_out), most_times or affordable)]
    if len(at) < len(held_out) and most_times is None:
        notes.append(f"The back-test replays {len(at):,} of {len(held_out):,} times. For more, give --trials.")
    return at, notes


def _what_happened(learning: Learning, at: Indices, seed: int) -> tuple[Complexes, Complexes, Indices]:
    """What each of the injections drew and how far its forecast was off, in per unit, and the times with a forecast."""
    grid = learning.grid
    injections = grid.ports.injections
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
    # Devices with no profile get errors of the size that was assumed for them.
    own_deviations = np.sqrt(assumed.own.diagonal(axis1=1, axis2=2))
    made_up = own_deviations[:, :, None] * random.standard_normal((len(drawn), 2, count))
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
        injections = np.searchsorted(grid.ports.injections, forecasts.port)
        turned = forecast[injections] * np.exp(-1j * forecasts.turn)[:, None]
        values[rows.is_forecast] = np.where((forecasts.kind == Quantity.P)[:, None], turned.real, turned.imag)
        squares.append(np.where(is_solved, trials.squared_errors(values, truth), np.nan))
    return np.array(squares, np.float32)


def _growth(estimator: Estimator, rows: Measurements, truth: Complexes, least: float) -> Floats:
    """The factor on each row's sigma at each time. A new meter of power or current errs by a share of its reading."""
    growth = np.ones((len(rows), truth.shape[1]))
    follows = (np.arange(len(rows)) >= len(estimator.measurements)) & ~np.isin(rows.kind, (Quantity.V, Quantity.VA))
    admittance = estimator.grid.ports.current[rows.port[follows]]
    now = np.maximum(np.abs(admittance @ truth), least)
    usual = np.maximum(np.abs(admittance @ estimator.voltage[:, None]), least)
    growth[follows] = now / usual
    return growth
