"""Check the linear prediction against the full estimator: on simulated readings, or on data held back."""

from dataclasses import replace

from gridsense.inputs.catalogue import Catalogue
from gridsense.model.errors import ErrorModel
from gridsense.model.other_estimators import OtherEstimators
from gridsense.model.sites.candidates import Candidates
from gridsense.model.sites.layouts import layout_meters, refuse_unused_device
from gridsense.model.subject import DataSubject, GridSubject
from gridsense.model.workbench import Workbench
from gridsense.outcomes import CONFIDENCE, ValidationOutcome
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal
from gridsense.placement.solve import solve
from gridsense.progress import naming_sites
from gridsense.question.questions import ValidateQuestion
from gridsense.studies.place import checked_candidates
from gridsense.validation.back_test import back_test
from gridsense.validation.linear_filter import simulate_process
from gridsense.validation.simulation import simulate
from gridsense.validation.violations import Criteria, detection_notes

_DEFAULT_TRIALS = 400


def validate(bench: Workbench, question: ValidateQuestion) -> ValidationOutcome:
    bench = bench.from_half() or bench
    subject = bench.subject
    if question.layout is None:
        model = bench.model(checked_candidates(bench, question.m, question.budget, Goal()))
        with naming_sites(model.site_name):
            solution = solve(model.problem(question.m, question.budget), Goal())
        layout = solution.layout
    else:
        given, notes = layout_meters(subject, question.layout, "layout to check")
        if not bench.stays_open:
            refuse_unused_device(subject, given)
        model = bench.passing_model(Candidates(subject, given, notes=notes))
        layout = tuple(range(len(given)))
    others = OtherEstimators(model, [layout])
    outcome = _tried(model, layout, question)
    before, after = (model.errors(own, question.loading_limit).wrong_calls for own in ((), layout))
    return replace(
        outcome,
        rms_static=others.static[0],
        rms_if_biased=others.biased[0],
        wrong_calls_before=before,
        wrong_calls_after=after,
    )


def _tried(model: ErrorModel, layout: Layout, question: ValidateQuestion) -> ValidationOutcome:
    """A back-test if there is data to replay, and else a simulation."""
    subject = model.candidates.subject
    meters = model.meters_of(layout)
    seed = question.seed
    trials = question.trials or _DEFAULT_TRIALS
    if isinstance(subject, GridSubject) and subject.learning is None:
        criteria = Criteria(model.target.limits, question.loading_limit)
        overall, by_scenario, reliability = simulate(subject, model, layout, criteria, trials, seed)
        context = model.context(detection_notes(subject, reliability), Catalogue.of(meters))
        return ValidationOutcome(context, meters, trials, seed, CONFIDENCE, overall, by_scenario, reliability)
    if isinstance(subject, DataSubject) and subject.data.history is None:
        overall, reliability = simulate_process(subject, model, layout, trials, seed)
        context = model.context((), Catalogue.of(meters))
        return ValidationOutcome(context, meters, trials, seed, CONFIDENCE, overall, {}, reliability)
    ((test, reliability),), notes = back_test(model, [layout], question.loading_limit, seed, question.trials)
    context = model.context(notes, Catalogue.of(meters))
    return ValidationOutcome(context, meters, test.times, seed, CONFIDENCE, test.check, {}, reliability, test)
