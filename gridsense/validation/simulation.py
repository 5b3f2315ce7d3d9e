"""Try a layout on simulated readings, where there is no data to replay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.forecasts import forecast_powers
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.fitting.batch import FULL_CARE, Care
from gridsense.estimation.learning.factors import Factors
from gridsense.meters.meter import Meter
from gridsense.model.errors import ErrorModel
from gridsense.model.size import SECONDS_OF_A_TRIAL
from gridsense.model.subject import GridSubject
from gridsense.model.targets import Target
from gridsense.model.true_states import (
    assumed_at_injections,
    constants_of,
    made_up_errors,
    power_flows,
    true_networks,
)
from gridsense.outcomes import Check, Reliability
from gridsense.placement.problem.site_model import Layout
from gridsense.progress import expect
from gridsense.validation.trials import Trials, runs, summed_up, window_of
from gridsense.validation.violations import Criteria, Seen, ViolationCounter, observed_calls

#: A last step of this length leaves far less, which moves next to no event across its limit.
_CARE_FOR_EVENTS = Care(tolerance=1e-5)


class _Setting(NamedTuple):
    """What is the same for every trial at one operating point."""

    estimator: Estimator
    meters: Sequence[Meter]
    target: Target
    least_mva: float
    bands: Floats
    criteria: Criteria
    assumed: Factors


def simulate(
    subject: GridSubject, model: ErrorModel, layout: Layout, criteria: Criteria, trials: int, seed: int
) -> tuple[Check, dict[str, Check], Reliability]:
    """The check of all the operating points together, that of each scenario, and what an operator would have seen."""
    meters = model.meters_of(layout)
    least_mva = least_power_mva(subject.grid)
    tasks = []
    for scenario, (point, bands) in enumerate(zip(model.points, model.bands(layout), strict=True)):
        assert point.basis is not None
        estimator = point.basis.estimator
        assumed = assumed_at_injections(estimator.grid, subject.existing.deviations)
        setting = _Setting(estimator, meters, point.basis.target, least_mva, bands, criteria, assumed)
        for run in runs(trials, window_of(estimator, meters)):
            tasks.append((setting, [(seed, scenario, trial) for trial in range(trials)[run]]))
    ages = window_of(tasks[0][0].estimator, meters).count
    expect(SECONDS_OF_A_TRIAL * trials * len(model.points) * ages * len(subject.grid.voltage), "fewer `trials`")
    results = subject.settings.workers.start().map("Simulating", _run_trials, tasks)
    errors = np.concatenate([own for own, _ in results]).reshape(-1, trials)

    predicted = model.errors(layout)
    by_scenario = {}
    for point, own_errors in zip(model.points, errors, strict=True):
        if point.name:
            rms_of_one = model.target.scale / point.scored.weights.sum() ** 0.5
            by_scenario[point.name] = summed_up(predicted.by_scenario[point.name].total, own_errors, rms_of_one)
    shares = np.array([point.share for point in model.points])
    mean_errors = shares[shares > 0] @ errors[shares > 0]
    overall = summed_up(predicted.target.total, mean_errors, model.rms_of(1.0))

    seen = Seen.joined([own for _, own in results])
    coverage = float(shares @ np.nanmean(seen.covered.reshape(-1, trials), axis=1))
    wrong_calls = observed_calls(shares[shares > 0] @ seen.wrong_calls.reshape(-1, trials)[shares > 0])
    reliability = Reliability(coverage, voltage=seen.voltage, loading=seen.loading, wrong_calls=wrong_calls)
    return overall, by_scenario, reliability


def _run_trials(setting: _Setting, seeds: Sequence[tuple[int, ...]]) -> tuple[Floats, Seen]:
    """The weighted squared error of each trial, or NaN where the estimator failed, and what was seen.

    A trial has its own seed. The prediction is for the operating point, so its errors are those of readings of that.
    Limits are crossed, and controls act, where loads differ from their forecast. So those have states of their own.
    """
    estimator = setting.estimator
    grid = estimator.grid
    trials = Trials(estimator, setting.meters, setting.target, setting.least_mva)
    window = trials.stack.window
    networks = true_networks(estimator, seeds)
    counter = ViolationCounter(estimator, setting.criteria)

    def scored(truth: Complexes, estimates: Complexes) -> tuple[Floats, Seen]:
        errors = trials.scored.weights @ trials.squared_errors(estimates, truth[:, 0])
        return errors, counter.seen(truth[:, 0], estimates, setting.bands)

    def at_the_operating_point() -> tuple[Floats, Seen]:
        noise = trials.stack.errors([np.random.default_rng(seed) for seed in seeds])
        truth = _through_the_operating_point(
            estimator, networks, estimator.loads_may_move * trials.as_powers(noise), seeds[0]
        )
        return scored(truth, trials.estimates_with_errors(truth, noise))

    def at_varied_loads(trials: Trials, care: Care) -> tuple[Floats, Seen]:
        random = np.random.default_rng([*seeds[0], 1])
        misses = made_up_errors(setting.assumed, window, random, len(seeds))
        forecast = np.broadcast_to(forecast_powers(grid)[grid.ports.injections, None, None], misses.shape)
        noise = random.standard_normal((len(trials.rows), window.count, len(seeds)))
        sources = trials.source_changes(noise)
        truth = power_flows(estimator, forecast + misses, networks, seeds[0], sources=sources, care=care)
        unsolved = np.flatnonzero(~np.isfinite(truth[0]).all(axis=0))
        if len(unsolved) and grid.control_count:
            # Real loads give way before the voltage collapses, and no estimator is to blame where ours do not.
            milder = (forecast + misses / 2)[..., unsolved]
            truth[..., unsolved] = power_flows(
                estimator, milder, networks[:, unsolved], seeds[0], sources=sources[:, unsolved]
            )
        return scored(truth, trials.estimates(truth, forecast, noise))

    if estimator.loads_vary and grid.control_count:
        return at_varied_loads(trials, FULL_CARE)
    errors, seen = at_the_operating_point()
    if not estimator.loads_vary or not counter.has_limits:
        return errors, seen
    for_events = Trials(estimator, setting.meters, setting.target, setting.least_mva, care=_CARE_FOR_EVENTS)
    _, varied = at_varied_loads(for_events, _CARE_FOR_EVENTS)
    return errors, varied._replace(worst=seen.worst, covered=seen.covered)


def _through_the_operating_point(
    estimator: Estimator, networks: Floats, misses: Complexes, seed: Sequence[int]
) -> Complexes:
    """The true states over the window, in each true network, where the forecasts have these `misses`.

    The forecasts stand still, so the loads wander as their errors do. Now they are at the operating point.
    """
    voltage = estimator.voltage
    if estimator.parameters is None and misses.shape[1] == 1:
        return voltage[:, None, None]
    ports = estimator.grid.ports
    drawn = ports.powers(voltage)[ports.injections, None, None] + (misses[:, :1] - misses)
    truth = power_flows(estimator, drawn, constants_of(estimator, voltage) + networks, seed, start=voltage)
    # Where the loads have wandered past what the grid can carry, it is their forecast that moves instead.
    return np.where(np.isfinite(truth[0]), truth, truth[:, :1])
