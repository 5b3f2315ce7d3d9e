"""What the options say of time: how long errors last, and how meters report."""

import numpy as np

from gridsense.estimation.kalman.persistence import Fading
from gridsense.estimation.kalman.reporting import Reporting
from gridsense.estimation.kalman.window import STATIC, KalmanModel
from gridsense.files.times import step_text
from gridsense.files.timing import read_duration
from gridsense.inputs.covariance_files import SiteCovariance
from gridsense.inputs.history.clock import RowTimes, clock_of
from gridsense.inputs.transitions import Process, learn_transition, read_transition
from gridsense.question.questions import StudyOptions

USUAL_INTERVAL = 15 * 60
USUAL_WINDOW = 8


def read_kalman_model(options: StudyOptions, usual_interval: int = USUAL_INTERVAL) -> KalmanModel:
    """The Kalman model of a study. A persistence that is to be learnt, or that a transition gives, is left open."""
    if not options.has_time:
        return STATIC
    reporting = Reporting(
        interval=usual_interval if options.interval is None else read_duration(str(options.interval)),
        delay=0 if options.delay is None else read_duration(str(options.delay), may_be_zero=True),
        window=options.window or USUAL_WINDOW,
        meter_bias=options.meter_bias or 0.0,
    )
    if options.persistence is None or options.learns_persistence:
        return KalmanModel(reporting, None)
    return KalmanModel(reporting, Fading(read_duration(str(options.persistence))))


def on_a_clock(options: StudyOptions, data: SiteCovariance) -> tuple[KalmanModel, RowTimes, list[str]]:
    """The Kalman model of data with no grid, the times of its rows, and notes."""
    kalman = read_kalman_model(options)
    clock = clock_of(data) if options.has_time else None
    notes = []
    if clock is None:
        interval = kalman.reporting.interval
        clock = RowTimes(interval, np.arange(0 if data.history is None else len(data.history)))
        if options.has_time and data.history is not None:
            notes.append(
                f"{data.name} has no dates, so its rows are taken to be in order, and one --interval apart: "
                f"{step_text(interval)}."
            )
    elif options.interval is None and USUAL_INTERVAL % clock.step:
        kalman = read_kalman_model(options, usual_interval=clock.step)
        notes.append(f"The sensors are taken to report at the step of {data.name}, every {step_text(clock.step)}.")
    return kalman, clock, notes


def read_process(options: StudyOptions, data: SiteCovariance, kalman: KalmanModel, clock: RowTimes) -> Process:
    """How data with no grid goes on in time."""
    if options.transition is not None:
        return read_transition(options.transition, data, clock.step)
    if isinstance(kalman.persistence, Fading):
        return kalman.persistence
    assert data.history is not None
    return learn_transition(data, data.history, clock.numbers, clock.step)
