"""Estimate a grid at every time of its meters' readings, check the stated accuracy, and learn what to correct."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gridsense.arrays import Indices
from gridsense.errors import InputError, counted, listing
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.kalman.window import KalmanModel
from gridsense.files.times import step_text
from gridsense.files.writing import check_destination, sparing_inputs, write_atomically
from gridsense.formats.load import load_case
from gridsense.grid.model import Grid
from gridsense.inputs.coordinates import with_coordinates
from gridsense.inputs.corrections.applying import with_corrections
from gridsense.inputs.corrections.file import corrections_bytes
from gridsense.inputs.existing import Existing, read_existing
from gridsense.inputs.filters import kalman_model_of
from gridsense.inputs.learning import learn
from gridsense.inputs.meter_series import MeterSeries, read_meter_series
from gridsense.model.assumptions import grid_assumptions
from gridsense.monitoring.calibration import corrections_of, device_levels, learnt_parameters, source_levels
from gridsense.monitoring.diagnosis import diagnose
from gridsense.monitoring.estimates import Tracker
from gridsense.monitoring.faults import Fault, screened
from gridsense.monitoring.limits import LimitWatch
from gridsense.monitoring.log import MeterLog, check_meters, meter_log
from gridsense.monitoring.promise import PromiseCheck
from gridsense.monitoring.tables import TimeTexts, estimate_columns, meter_rows, voltage_rows
from gridsense.notes import Topic, doubt, without
from gridsense.outcomes import Context, TrackOutcome
from gridsense.progress import announce
from gridsense.question.options import limits_of, roles_in
from gridsense.question.questions import TrackQuestion
from gridsense.studies.settings import filter_settings_of, measurements_of, profiles_of

_MOST_METERS = 3000
_FEWEST_DAYS_TO_CALIBRATE = 3


def track(question: TrackQuestion) -> TrackOutcome:
    if question.calibrate is None:
        return _track(question)
    check_destination(question.calibrate, (".json",))
    with sparing_inputs(question.calibrate, f"`calibrate` {question.calibrate}"):
        return _track(question)


def _track(question: TrackQuestion) -> TrackOutcome:
    case = with_corrections(load_case(question.case, question.three_phase), question.corrections)
    series = MeterSeries.empty()
    if question.readings is not None:
        announce("Reading the readings")
        # With profiles, the roles are for those.
        series = read_meter_series(
            question.readings, {} if question.profiles is not None else roles_in(question.profile_columns)
        )
    kalman = _kalman_model(question, series)
    existing, notes = read_existing(case, measurements_of(question), kalman, partial(series.typical, case))
    _check_sources(existing)
    learning = learn(case, profiles_of(question))
    grid = case if learning is None else learning.grid
    if learning is not None:
        existing = existing.having_learnt(learning.errors)
    estimator = existing.estimator(grid)
    check_meters(list(existing.tables.values()), estimator)
    log, log_notes = meter_log(estimator, series, question.witnesses, learning)
    shown, coordinate_notes = with_coordinates(grid, question.coordinates)
    notes = without(notes, Topic.UNUSED_METERS)  # those have no readings over time
    notes = [*grid.notes, *notes, *(learning.notes if learning else ()), *estimator.existing.notes, *series.notes]
    context = Context(
        case=grid.name,
        grid=shown,
        measurements=existing.name,
        assumptions=grid_assumptions(grid, estimator) | _lines(series, kalman),
        notes=[*notes, *log_notes, *coordinate_notes],
        inputs=question.recorded,
        has_an_uncertain_network=estimator.parameters is not None and estimator.parameters.are_uncertain,
        learnt=learning.summary if learning else None,
    )
    if question.readings is None:
        return TrackOutcome(context, meter_rows(log), 0, log.walls)
    return _tracked(question, context, existing, estimator, log, (case, grid))


def _kalman_model(question: TrackQuestion, series: MeterSeries) -> KalmanModel:
    """The meters report at the step of their readings, unless the options say otherwise."""
    waits = np.diff(np.unique(series.instants).astype(np.int64))
    step = int(np.sort(waits)[len(waits) // 2]) if len(waits) else 1
    kalman = kalman_model_of(filter_settings_of(question), usual_interval=step)
    if not kalman.is_static and kalman.reporting.interval % step:
        raise InputError(f"`interval` must be a multiple of the readings' step, which is {step_text(step)}.")
    return kalman


def _check_sources(existing: Existing) -> None:
    if others := [name for name in existing.named_sets if name != "forecasts"]:
        raise InputError(
            f"The set {others[0]} has no readings. Give `measurements` a table of your meters, or a saved layout."
        )
    if not existing.tables:
        raise InputError("There is no meter to track. Give `measurements` a table of your meters, or a saved layout.")
    if sum(map(len, existing.tables.values())) > _MOST_METERS:
        raise InputError(
            f"The measurements have more than the limit of {_MOST_METERS:,} rows. Track a part of the grid."
        )


def _lines(series: MeterSeries, kalman: KalmanModel) -> dict[str, str]:
    if not len(series.walls):
        return {}
    texts = TimeTexts(series.walls)
    lines = {"Readings": f"{series.place}: {counted(len(texts), 'time')}, from {texts[0]} to {texts[-1]}"}
    if not kalman.is_static:
        lines["Filter"] = (
            f"each meter's last {kalman.reporting.window} reports, {step_text(kalman.reporting.interval)} apart"
        )
    return lines


def _tracked(
    question: TrackQuestion,
    context: Context,
    existing: Existing,
    estimator: Estimator,
    log: MeterLog,
    grids: tuple[Grid, Grid],
) -> TrackOutcome:
    case, grid = grids
    faults = screened(log, estimator.grid)
    _check_that_some_are_sound(log, faults)
    doubts_the_taps = question.tap_sigma != 0
    diagnosis = without_witnesses = diagnose(existing, grid, log, faults, doubts_the_taps)
    if log.is_witness.any():
        unseen = np.where(log.is_witness[:, None], np.int8(Fault.DEAD), faults)
        if (np.isfinite(log.values) & (unseen == Fault.OK)).any():
            without_witnesses = diagnose(existing, grid, log, unseen, doubts_the_taps)
    is_out = diagnosis.faults > 0
    with estimator.naming_the_cause():
        tracker = Tracker(estimator, log, is_out, limits_of(question.limits))
    check = PromiseCheck(log, is_out)
    watch = LimitWatch(tracker, len(log.walls))
    count = 0
    for found in tracker:
        check.add(found)
        watch.add(found)
        count += len(found.times)

    texts = TimeTexts(log.walls)
    notes = [*context.notes, *_unestimated(len(texts), len(tracker.times), count)]
    if tracker.has_linear_estimates:
        notes.append(doubt("The readings are often so far from the case that the estimate is only a linear one."))
    if question.calibrate is not None:
        origin = f"{counted(count, 'time')} on {counted(diagnosis.days, 'day')}, {texts[0]} to {texts[-1]}"
        write_atomically(
            Path(question.calibrate), corrections_bytes(corrections_of(without_witnesses, grid, case, log, origin))
        )
        if diagnosis.days < _FEWEST_DAYS_TO_CALIBRATE:
            notes.append(
                doubt("The corrections rest on under three days, so their levels and spreads may not be typical.")
            )
    return TrackOutcome(
        context=replace(context, notes=notes),
        meters=meter_rows(log, diagnosis, check.by_meter),
        times=count,
        clock=log.walls,
        promise=check.promise(log, diagnosis),
        parameters=learnt_parameters(without_witnesses).declared,
        suspect_taps=learnt_parameters(diagnosis).suspect_taps,
        devices=device_levels(without_witnesses, grid, log),
        sources=source_levels(without_witnesses, log),
        episodes=watch.episodes(log.seconds, texts),
        extremes=watch.extremes,
        scores=check.scores[log.distinct],
        is_set_aside=is_out[log.distinct],
        calibrated="" if question.calibrate is None else str(question.calibrate),
        estimate_columns=partial(estimate_columns, tracker, grid, log.walls),
        estimate_count=count * (len(voltage_rows(grid)[0]) + len(tracker.loadings.labels)),
    )


def _check_that_some_are_sound(log: MeterLog, faults: Indices) -> None:
    if not (np.isfinite(log.values) & (faults == Fault.OK)).any():
        found = listing(Fault(own).text for own in np.unique(faults[faults > 0]).tolist()) or "empty"
        raise InputError(
            f"No reading can be used: they are all {found}. Check their units, which are those of the measurements' "
            "column unit, or else pu, MW, Mvar and kA."
        )


def _unestimated(count: int, with_readings: int, estimated: int) -> list[str]:
    notes = []
    if with_readings < count:
        notes.append(f"There is no estimate at {counted(count - with_readings, 'time')} with no sound reading.")
    if estimated < with_readings:
        text = f"The estimator does not converge at {counted(with_readings - estimated, 'time')}, which are left out."
        notes.append(doubt(f"{text} Check the readings' units and signs."))
    return notes
