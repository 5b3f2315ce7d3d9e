"""What the options say of time: how long errors last, and how meters report."""

import numpy as np

from gridsense.estimation.kalman.persistence import Fading
from gridsense.estimation.kalman.reporting import Reporting
from gridsense.estimation.kalman.window import STATIC, KalmanModel
from gridsense.files.times import step_text
from gridsense.inputs.covariance_files import SiteCovariance
from gridsense.inputs.history.clock import RowTimes, clock_of
from gridsense.inputs.settings import FilterSettings
from gridsense.inputs.transitions import Process, learn_transition, read_transition

USUAL_INTERVAL = 15 * 60


def kalman_model_of(settings: FilterSettings | None, usual_interval: int = USUAL_INTERVAL) -> KalmanModel:
    """The Kalman model of a study. A persistence that is to be learnt, or that a transition gives, is left open."""
    if settings is None:
        return STATIC
    reporting = Reporting(settings.interval or usual_interval, settings.delay, settings.window, settings.meter_bias)
    return KalmanModel(reporting, None if settings.persistence is None else Fading(settings.persistence))


def on_a_clock(settings: FilterSettings | None, data: SiteCovariance) -> tuple[KalmanModel, RowTimes, list[str]]:
    """The Kalman model of data with no grid, the times of its rows, and notes."""
    kalman = kalman_model_of(settings)
    clock = clock_of(data) if settings is not None else None
    notes = []
    if clock is None:
        interval = kalman.reporting.interval
        clock = RowTimes(interval, np.arange(0 if data.history is None else len(data.history)))
        if settings is not None and data.history is not None:
            notes.append(
                f"{data.name} has no dates, so its rows are taken to be in order, and one `interval` apart: "
                f"{step_text(interval)}."
            )
    elif settings is not None and settings.interval is None and USUAL_INTERVAL % clock.step:
        kalman = kalman_model_of(settings, usual_interval=clock.step)
        notes.append(f"The sensors are taken to report at the step of {data.name}, every {step_text(clock.step)}.")
    return kalman, clock, notes


def read_process(
    settings: FilterSettings | None, data: SiteCovariance, kalman: KalmanModel, clock: RowTimes
) -> Process:
    """How data with no grid goes on in time."""
    if settings is not None and settings.transition is not None:
        return read_transition(settings.transition, data, clock.step)
    if isinstance(kalman.persistence, Fading):
        return kalman.persistence
    assert data.history is not None
    return learn_transition(data, data.history, clock.numbers, clock.step)
