"""The steps that the rows of a history are at. Only a filter needs that."""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Indices
from gridsense.errors import InputError
from gridsense.estimation.learning.lags import step_numbers
from gridsense.inputs.covariance_files import SiteCovariance


class RowTimes(NamedTuple):
    """The seconds in a step, and the number of the step that each row is at."""

    step: int
    numbers: Indices


def clock_of(data: SiteCovariance) -> RowTimes | None:
    """The clock of a history's rows, or None if they have no dates."""
    if data.time_fault:
        raise InputError(data.time_fault)
    if data.instants is None:
        return None
    step = int(np.quantile(np.diff(data.instants).astype(float), 0.5, method="lower"))
    if step <= 0:
        raise InputError(f"Most rows of {data.name} have the same time as the one before. Give each row its own time.")
    return RowTimes(step, step_numbers(data.instants, step))
