"""Check the linear prediction against the full estimator on simulated readings."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from gridsense.arrays import Floats
from gridsense.errors import NumericalError
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.measurements import Measurements
from gridsense.estimation.sets import least_power_mva
from gridsense.estimation.wls import estimate_voltages
from gridsense.placement.search import Goal
from gridsense.planning.inputs.catalogue import Catalogue
from gridsense.planning.meters import Meter, meter_readings
from gridsense.planning.model.errors import build_model
from gridsense.planning.model.targets import Target
from gridsense.planning.outcomes import Check, ValidationOutcome
from gridsense.planning.sites.candidates import Candidates, list_candidates
from gridsense.planning.sites.layouts import layout_meters, refuse_unused_device
from gridsense.planning.studies.place import choose
from gridsense.planning.subject import read_grid_subject
from gridsense.planning.workers import Workers
from gridsense.question.questions import ValidateQuestion

CONFIDENCE = 0.99

_TRIALS_PER_TASK = 20


def validate(question: ValidateQuestion) -> ValidationOutcome:
    subject, trials, seed = read_grid_subject(question), question.trials, question.seed
    if question.layout is None:
        model, solution = choose(list_candidates(subject), question.m, question.budget, Goal())
        sites = solution.layout
    else:
        given, notes = layout_meters(subject, question.layout, "layout to check")
        refuse_unused_device(subject, given)
        model, sites = build_model(Candidates(subject, given, notes=notes)), tuple(range(len(given)))
    meters, predicted, least_mva = model.meters_of(sites), model.errors(sites), least_power_mva(subject.grid)
    runs = [range(start, min(start + _TRIALS_PER_TASK, trials)) for start in range(0, trials, _TRIALS_PER_TASK)]
    tasks = [
        (point.estimator, meters, model.target, least_mva, [(seed, scenario, trial) for trial in run])
        for scenario, point in enumerate(model.points)
        for run in runs
    ]
    errors = np.concatenate(
        Workers(question.jobs, question.executor).map("Simulating", _squared_errors, tasks)
    ).reshape(-1, trials)
    shares = np.array([point.share for point in model.points])
    mean = shares[shares > 0] @ errors[shares > 0]
    by_scenario = {
        point.name: _check(
            predicted.by_scenario[point.name].total, own, model.target.scale / point.scored.weights.sum() ** 0.5
        )
        for point, own in zip(model.points, errors, strict=True)
        if point.name
    }
    overall = _check(predicted.target.total, mean, model.rms_of(1.0))
    return ValidationOutcome(
        model.context(devices=Catalogue.of(meters)), meters, trials, seed, CONFIDENCE, overall, by_scenario
    )


def _squared_errors(
    estimator: Estimator, meters: Sequence[Meter], target: Target, least_mva: float, seeds: Sequence[tuple[int, ...]]
) -> Floats:
    """The weighted squared error of each trial, or NaN where the estimator failed. A trial has its own seed."""
    model, truth = estimator.model, estimator.voltage
    added = meter_readings(estimator.grid, truth, meters, least_mva)[0]
    measurements = Measurements.join([estimator.measurements, added])
    scored, quantities, factors = target.quantities(model)
    exact_readings, exact_targets = model.readings(measurements, truth), model.readings(quantities, truth)
    errors = np.full(len(seeds), np.nan)
    for number, seed in enumerate(seeds):
        values = exact_readings + measurements.noise(np.random.default_rng(seed))
        try:
            voltage = estimate_voltages(model, measurements, values, truth)
        except NumericalError:
            continue
        errors[number] = scored.row_weights @ (factors * model.residuals(quantities, exact_targets, voltage)) ** 2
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
