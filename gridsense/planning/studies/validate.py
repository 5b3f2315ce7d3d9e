"""Check the linear prediction against the full estimator: on simulated readings, or on data held back."""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Floats
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.placement.problem.choice import Layout
from gridsense.placement.search import Goal
from gridsense.planning.inputs.catalogue import Catalogue
from gridsense.planning.meters import Meter
from gridsense.planning.model.errors import ErrorModel
from gridsense.planning.model.targets import Target
from gridsense.planning.outcomes import CONFIDENCE, Check, ValidationOutcome
from gridsense.planning.sites.candidates import Candidates
from gridsense.planning.sites.layouts import layout_meters, refuse_unused_device
from gridsense.planning.studies.back_test import back_test
from gridsense.planning.studies.place import choose
from gridsense.planning.studies.trials import Trials, runs, summed_up
from gridsense.planning.subject import GridSubject
from gridsense.planning.workbench import Workbench
from gridsense.planning.workers import Workers
from gridsense.question.questions import ValidateQuestion

_DEFAULT_TRIALS = 400


def validate(bench: Workbench, question: ValidateQuestion) -> ValidationOutcome:
    bench = bench.from_half() or bench
    subject = bench.subject
    seed = question.seed
    if question.layout is None:
        model, solution = choose(bench, question.m, question.budget, Goal())
        layout = solution.layout
    else:
        given, notes = layout_meters(subject, question.layout, "layout to check")
        if not bench.stays_open:
            refuse_unused_device(subject, given)
        model = bench.passing_model(Candidates(subject, given, notes=notes))
        layout = tuple(range(len(given)))
    meters = model.meters_of(layout)
    if isinstance(subject, GridSubject) and subject.learning is None:
        trials = question.trials or _DEFAULT_TRIALS
        overall, by_scenario = _simulate(subject, model, layout, trials, seed)
        context = model.context(devices=Catalogue.of(meters))
        return ValidationOutcome(context, meters, trials, seed, CONFIDENCE, overall, by_scenario)
    (test,), notes = back_test(model, [layout], seed, question.trials)
    context = model.context(notes, Catalogue.of(meters))
    return ValidationOutcome(context, meters, test.times, seed, CONFIDENCE, test.check, {}, test)


def _simulate(
    subject: GridSubject, model: ErrorModel, layout: Layout, trials: int, seed: int
) -> tuple[Check, dict[str, Check]]:
    """The check of all the operating points together, and of each scenario."""
    meters = model.meters_of(layout)
    least_mva = least_power_mva(subject.grid)
    tasks = []
    for scenario, point in enumerate(model.points):
        assert point.estimator is not None
        for run in runs(trials, point.estimator):
            seeds = [(seed, scenario, trial) for trial in range(trials)[run]]
            tasks.append((point.estimator, meters, model.target, least_mva, seeds))
    workers = Workers(subject.question.jobs, subject.question.executor)
    errors = np.concatenate(workers.map("Simulating", squared_errors, tasks)).reshape(-1, trials)

    predicted = model.errors(layout)
    by_scenario = {}
    for point, own_errors in zip(model.points, errors, strict=True):
        if point.name:
            rms_of_one = model.target.scale / point.scored.weights.sum() ** 0.5
            by_scenario[point.name] = summed_up(predicted.by_scenario[point.name].total, own_errors, rms_of_one)
    shares = np.array([point.share for point in model.points])
    mean_errors = shares[shares > 0] @ errors[shares > 0]
    return summed_up(predicted.target.total, mean_errors, model.rms_of(1.0)), by_scenario


def squared_errors(
    estimator: Estimator, meters: Sequence[Meter], target: Target, least_mva: float, seeds: Sequence[tuple[int, ...]]
) -> Floats:
    """The weighted squared error of each trial, or NaN where the estimator failed. A trial has its own seed."""
    trials = Trials(estimator, meters, target, least_mva)
    noise = np.column_stack([trials.rows.noise(np.random.default_rng(seed)) for seed in seeds])
    values = estimator.model.readings(trials.rows, estimator.voltage)[:, None] + noise
    return trials.scored.weights @ trials.squared_errors(values, estimator.voltage[:, None])
