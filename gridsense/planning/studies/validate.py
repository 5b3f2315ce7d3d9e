"""Check the linear prediction against the full estimator on simulated readings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from gridsense.arrays import Floats
from gridsense.errors import InputError, NumericalError, check_count
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.measurements import Measurements
from gridsense.estimation.wls import estimate_voltages
from gridsense.placement.solve import Goal
from gridsense.planning.grid_subject import GridSubject
from gridsense.planning.inputs.catalogue import Catalogue, Device
from gridsense.planning.layouts import layout_meters, refuse_unused_device
from gridsense.planning.meters import Meter, meter_readings
from gridsense.planning.offer import Offer
from gridsense.planning.options import SiteList, StudyOptions, refuse_unused
from gridsense.planning.outcomes import Check, ValidationOutcome
from gridsense.planning.points import Recipe
from gridsense.planning.studies.place import checked_limits, solve_offer
from gridsense.planning.study import Study

CONFIDENCE = 0.99
DEFAULT_TRIALS = 400
LEAST_TRIALS, MAX_TRIALS = 10, 1_000_000

_TRIALS_PER_TASK = 20


def validate(
    case: Any,
    layout: SiteList | None,
    count: int | None,
    budget: float | None,
    trials: int,
    seed: int,
    options: StudyOptions,
    inputs: Mapping[str, Any],
) -> ValidationOutcome:
    trials = check_count("--trials", trials, least=LEAST_TRIALS, most=MAX_TRIALS)
    seed = check_count("--seed", seed, least=0)
    refuse_unused(
        options, ["covariance", "history", "coordinates"], "validate runs a grid's estimator and draws nothing."
    )
    if (layout is None) == (count is None and budget is None):
        raise InputError("Give a layout to check, such as 8,10,12,14, or else -m or --budget to place one first.")
    count, budget = checked_limits(count, budget)
    subject = GridSubject(case, options)
    if layout is None:
        study, solution = solve_offer(Offer(subject, options), count, budget, Goal())
        sites = solution.layout
    else:
        refuse_unused(options, ["candidates", "exclude", "require"], "the layout is given.")
        given = layout_meters(subject, layout, "layout to check", options)
        refuse_unused_device(subject, given, options)
        study = Study(subject, given)
        sites = tuple(range(len(study.meters)))
    meters, predicted = study.meters_of(sites), study.errors(sites)
    runs = [range(start, min(start + _TRIALS_PER_TASK, trials)) for start in range(0, trials, _TRIALS_PER_TASK)]
    tasks = [
        (estimator, meters, subject.recipe, [(seed, scenario, trial) for trial in run])
        for scenario, estimator in enumerate(subject.estimators)
        for run in runs
    ]
    errors = np.concatenate(subject.workers.map("Simulating", _squared_errors, tasks)).reshape(-1, trials)
    shares = np.array([point.share for point in study.points])
    mean = shares[shares > 0] @ errors[shares > 0]
    by_scenario = {
        point.name: _check(
            predicted.by_scenario[point.name].total, own, subject.scale / point.items.weights.sum() ** 0.5
        )
        for point, own in zip(study.points, errors, strict=True)
        if point.name
    }
    overall = _check(predicted.target.total, mean, study.rms_of(1.0))
    devices = Catalogue(list(dict.fromkeys(map(Device.of, meters))))
    return ValidationOutcome(
        study.context(inputs, meters=devices.description), meters, trials, seed, CONFIDENCE, overall, by_scenario
    )


def _squared_errors(
    estimator: Estimator, meters: Sequence[Meter], recipe: Recipe, seeds: Sequence[tuple[int, ...]]
) -> Floats:
    """The weighted squared error of each trial, or NaN where the estimator failed. A trial has its own seed."""
    model, truth = estimator.model, estimator.voltage
    added = meter_readings(estimator.grid, truth, meters, recipe.least_mva)[0]
    measurements = Measurements.join([estimator.measurements, added])
    items, quantities, factors = recipe.targets(model)
    exact_readings, exact_targets = model.readings(measurements, truth), model.readings(quantities, truth)
    errors = np.full(len(seeds), np.nan)
    for number, seed in enumerate(seeds):
        values = exact_readings + measurements.sigma * np.random.default_rng(seed).standard_normal(len(measurements))
        try:
            voltage = estimate_voltages(model, measurements, values, truth)
        except NumericalError:
            continue
        errors[number] = items.row_weights @ (factors * model.residuals(quantities, exact_targets, voltage)) ** 2
    return errors


def _check(predicted: float, errors: Floats, rms_of_one: float) -> Check:
    good = errors[np.isfinite(errors)]
    if len(good) < 2:
        raise NumericalError(
            f"The nonlinear estimator failed in {len(errors) - len(good)} of {len(errors)} trials, so the linear "
            "prediction cannot be trusted here. The errors are too large for the grid, or exact meters (sigma 0) "
            "repeat one another; use more realistic deviations."
        )
    mean = float(good.mean())
    half = float(stdtrit(len(good) - 1, (1 + CONFIDENCE) / 2) * good.std(ddof=1) / len(good) ** 0.5)
    low, high = max(mean - half, 0.0), mean + half
    rms = [float(rms_of_one * total**0.5) for total in (predicted, mean, low, high)]
    return Check(predicted, mean, (low, high), rms[0], rms[1], (rms[2], rms[3]), len(errors) - len(good))
