"""The door: a question's options become typed values, and names become solvers, objectives and kinds of meter."""

import math
from dataclasses import fields, replace
from typing import Any

from gridsense.errors import InputError
from gridsense.estimation.existing.forecasts import Deviations
from gridsense.estimation.existing.network import NetworkUncertainty
from gridsense.files.times import read_seconds
from gridsense.files.timing import read_duration
from gridsense.inputs.settings import (
    DataSource,
    FilterSettings,
    GridSource,
    MeasurementSettings,
    MeterOffer,
    ProfileSettings,
    Scoring,
    Settings,
    SiteLimits,
)
from gridsense.meters.kinds import VOLTAGE
from gridsense.placement.objectives import OBJECTIVES
from gridsense.placement.objectives.own import OwnObjective
from gridsense.placement.problem.objective import MatrixObjective
from gridsense.placement.problem.public import Objective
from gridsense.placement.search import Goal
from gridsense.placement.solver import SOLVERS, Solver
from gridsense.question.options import limits_of, roles_in, several
from gridsense.question.questions import CompareQuestion, MeasurementOptions, PlaceQuestion, StudyQuestion, TimeOptions
from gridsense.workers import WorkerChoice, Workers

USUAL_WINDOW = 8


def settings_of(question: StudyQuestion) -> Settings:
    in_the_field = replace(question, preset="field", source_sigma=None) if question.has_grid else question
    return Settings(
        source=_source_of(question),
        measurements=measurements_of(question),
        profiles=profiles_of(question),
        filter=filter_settings_of(question),
        offer=_offer_of(question),
        sites=SiteLimits(question.candidates, question.exclude, question.require),
        scoring=Scoring(
            question.target, objective_of(question.objective), question.weights, limits_of(question.limits)
        ),
        workers=WorkerChoice(question.jobs, question.executor),
        field_preset=(measurements_of(in_the_field), _offer_of(in_the_field)),
        arguments=question.recorded,
    )


def _source_of(question: StudyQuestion) -> GridSource | DataSource:
    if question.has_grid:
        return GridSource(
            question.case, question.three_phase, question.scenarios, question.coordinates, question.outages
        )
    if question.history is not None:
        return DataSource(question.history, is_a_history=True)
    return DataSource(question.case if question.covariance is None else question.covariance, is_a_history=False)


def measurements_of(options: MeasurementOptions) -> MeasurementSettings:
    figures: dict[str, Any] = {item.name: options.setting(item.name) for item in fields(Deviations)}
    return MeasurementSettings(
        sources=several(options.measurements),
        deviations=Deviations(**{name: value for name, value in figures.items() if value is not None}),
        free_swing=options.free_swing,
        free_angles=options.free_angles,
        fill_gaps=options.fill_gaps,
        network=NetworkUncertainty(
            options.impedance_uncertainty or 0.0,
            options.impedance_correlation or 0.0,
            options.tap_sigma or 0.0,
            all_taps=options.all_taps,
            capacitors=options.uncertain_capacitors,
        ),
        branch_table=options.branch_uncertainty,
        corrections=options.corrections,
        has_profiles=options.profiles is not None,
        has_scenarios=not {"scenarios", "outages"}.isdisjoint(options.given),
        given=frozenset(options.given),
    )


def profiles_of(options: MeasurementOptions) -> ProfileSettings:
    return ProfileSettings(
        sources=several(options.profiles),
        forecast=several(options.profile_forecast),
        meter_map=options.meter_map,
        columns=roles_in(options.profile_columns),
        start=options.profile_start,
        step=read_seconds(options.profile_step or "") or 0,
        unit=options.profile_unit,
        typical_times=getattr(options, "profile_times", None) or 1,
        learns_persistence=options.learns_persistence,
        holds_out_last=options.given.get("hold_out") == "last",
    )


def filter_settings_of(question: TimeOptions) -> FilterSettings | None:
    def seconds(time: object) -> int | None:
        return None if time is None else read_duration(str(time), may_be_zero=True)

    if not question.has_time:
        return None
    return FilterSettings(
        persistence=None if question.learns_persistence else seconds(question.persistence),
        transition=getattr(question, "transition", None),
        interval=seconds(question.interval),
        delay=seconds(getattr(question, "delay", None)) or 0,
        window=question.window or USUAL_WINDOW,
        meter_bias=question.meter_bias or 0.0,
    )


def _offer_of(question: StudyQuestion) -> MeterOffer:
    sigma: Any = question.sigma
    costs: Any = question.costs
    voltage_sigma = question.setting("new_voltage_sigma") or VOLTAGE.sigma
    return MeterOffer(question.meter, sigma, costs, question.years, voltage_sigma)


def objective_of(objective: object) -> MatrixObjective:
    """Only the built-in objectives themselves have bounds. Even a class that is derived from one has none."""
    if isinstance(objective, str):
        return OBJECTIVES[objective]
    if not isinstance(objective, Objective):
        raise InputError(
            f"`objective` takes a name, or an instance of a class derived from Objective, not {objective!r:.60}."
        )
    if objective.name in OBJECTIVES:
        raise InputError(f"The name '{objective.name}' is that of a built-in objective. Give yours another.")
    return OwnObjective(objective)


def solver_of(solver: Any, objective: MatrixObjective) -> Solver:
    if not isinstance(solver, str) and not callable(solver):
        raise InputError(f"`solver` takes a name, or a function of a Problem, not {solver!r:.60}.")
    found = SOLVERS[solver] if isinstance(solver, str) else Solver.of(solver)
    if found.is_the_papers and not objective.is_total_error:
        raise InputError(
            f"The paper's solver {found.name} minimises only the RMS error, not `objective` {objective.name}. "
            "Use `solver=auto`, swap or exact."
        )
    return found


def goal_of(question: PlaceQuestion | CompareQuestion) -> Goal:
    """How to search, and when to stop."""
    objective = objective_of(question.objective)
    if not objective.is_a_variance:
        question.refuse(["gap"], "an objective of your own has no floor to come close to.")
    time_limit = math.inf if question.time_limit is None else question.time_limit
    workers = Workers(question.jobs, question.executor)
    return Goal(solver_of(question.solver, objective), question.gap or 0.0, time_limit, mapper=workers.map)
