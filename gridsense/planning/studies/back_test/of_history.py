"""Replay a history of values by site, with no grid."""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Floats
from gridsense.planning.learning import evenly, held_out
from gridsense.planning.meters import Meter
from gridsense.planning.outcomes import Reliability
from gridsense.planning.studies.back_test.replay import Replay
from gridsense.planning.subject import DataSubject, history_blocks

_FEWEST_WHOLE_ROWS = 10


def replay_history(
    subject: DataSubject, meters: Sequence[Meter], bands: Floats, seed: int, most_times: int | None
) -> Replay:
    """The errors of the best linear estimate of every site, from the sensors that have a reading."""
    data = subject.data
    assert data.history is not None
    blocks = history_blocks(len(data.history))
    is_held_out = held_out(blocks, subject.question)
    sites = np.array([data.sites.index(meter.bus) for meter in meters], int)
    sigma = np.array([meter.sigma for meter in meters])
    rows = np.flatnonzero(is_held_out & np.isfinite(data.history).any(axis=1))
    # The prediction is for sensors that work, so their gaps are skipped where that leaves enough.
    whole = rows[np.isfinite(data.history[np.ix_(rows, sites)]).all(axis=1)]
    if len(whole) >= _FEWEST_WHOLE_ROWS and len(np.unique(blocks[whole])) > 1:
        rows = whole
    rows = rows[evenly(len(rows), most_times or len(rows))]
    truth = (data.history[rows] - np.nanmean(data.history[~is_held_out], axis=0)).T
    readings = truth[sites] + sigma[:, None] * np.random.default_rng(seed).standard_normal((len(sites), len(rows)))
    patterns, pattern_of = np.unique(np.isfinite(readings).T, axis=0, return_inverse=True)
    estimates = np.zeros_like(truth)
    for number, is_read in enumerate(patterns):
        read = sites[is_read]
        times = pattern_of.ravel() == number
        observed = data.matrix[np.ix_(read, read)] + np.diag(sigma[is_read] ** 2)
        factors = np.linalg.lstsq(observed, readings[is_read][:, times], rcond=1e-13)[0]
        estimates[:, times] = data.matrix[:, read] @ factors
    errors = np.abs(estimates - truth)
    is_covered = errors <= bands[:, None] + 1e-9 * np.nanmax(np.abs(truth))
    reliability = Reliability(coverage=float(is_covered[np.isfinite(errors)].mean()))
    return Replay(errors**2, [f"reading {row + 1}" for row in rows.tolist()], blocks[rows], "block", reliability)
