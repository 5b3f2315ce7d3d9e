"""Replay a history of values by site, with no grid."""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.inputs.history.clock import RowTimes
from gridsense.inputs.learning import evenly
from gridsense.inputs.transitions import whole_steps
from gridsense.meters.meter import Meter
from gridsense.model.data_form import Reports
from gridsense.model.subject import DataSubject, history_blocks
from gridsense.validation.back_test.replay import Replay
from gridsense.validation.linear_filter import LinearFilter, coverage_of

_FEWEST_WHOLE_ROWS = 10


def replay_history(
    subject: DataSubject, meters: Sequence[Meter], bands: Floats, seed: int, most_times: int | None
) -> Replay:
    """The errors of the best linear estimate of every site, from the sensors that have a reading."""
    data = subject.data
    assert data.history is not None
    blocks = history_blocks(len(data.history))
    is_held_out = subject.is_held_out
    assert is_held_out is not None
    estimator = LinearFilter(subject, meters)
    values = data.history - np.nanmean(data.history[~is_held_out], axis=0)
    rows = np.flatnonzero(is_held_out & np.isfinite(values).any(axis=1))
    reported = _reported(values, subject.clock, estimator.reports, rows, data.name)
    # The prediction is for sensors that work, so their gaps are skipped where that leaves enough.
    kept = np.flatnonzero(np.isfinite(reported).all(axis=0))
    if len(kept) < _FEWEST_WHOLE_ROWS or len(np.unique(blocks[rows[kept]])) < 2:
        kept = np.arange(len(rows))
    kept = kept[evenly(len(kept), most_times or len(kept))]
    rows = rows[kept]
    truth = values[rows].T
    errors = estimator.estimates(reported[:, kept], np.random.default_rng(seed)) - truth
    times = [f"reading {row + 1}" for row in rows.tolist()]
    return Replay(errors**2, times, blocks[rows], "block", coverage_of(errors, bands, truth))


def _reported(values: Floats, clock: RowTimes, reports: Reports, rows: Indices, name: str) -> Floats:
    """What each report (rows) holds at each of the history's `rows`, or NaN."""
    steps_back = np.array([whole_steps(age, clock.step, name) for age in reports.ages.tolist()], int)
    wanted = clock.numbers[rows] - steps_back[:, None]
    found = np.searchsorted(clock.numbers, wanted)
    return np.where(clock.numbers[found] == wanted, values[found, reports.sites[:, None]], np.nan)
