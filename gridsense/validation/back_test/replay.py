"""The errors that a replay of data gave, and their sum beside the prediction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.model.errors import ErrorModel
from gridsense.outcomes import BackTest, Reliability
from gridsense.placement.problem.site_model import Layout
from gridsense.validation.trials import summed_up


class Replay(NamedTuple):
    """The squared error of each scored item at each time, and the period that each time is in."""

    squares: Floats
    times: Sequence[str]
    periods: Indices
    period_name: str
    reliability: Reliability


def summarised(replay: Replay, model: ErrorModel, layout: Layout) -> BackTest:
    scored = model.points[0].scored
    counts = scored.weights > 0
    squares = replay.squares[counts]
    weights = scored.weights[counts]
    # At a time when some items have no value, the others stand for them.
    present = weights @ np.isfinite(squares)
    totals = weights @ np.nan_to_num(squares) * weights.sum() / np.where(present > 0, present, np.nan)
    predicted = model.errors(layout).target.total
    check = summed_up(predicted, totals, model.rms_of(1.0), replay.periods)

    by_period = {}
    for period in np.unique(replay.periods[np.isfinite(totals)]):
        is_within = replay.periods == period
        start = replay.times[int(np.argmax(is_within))]
        by_period[start] = model.rms_of(float(np.nanmean(totals[is_within])))
    is_ranked = scored.ranked_weights > 0
    squares = replay.squares[is_ranked]
    worst_item, worst_time = np.unravel_index(np.nanargmax(squares), squares.shape)
    scale = model.target.scale
    return BackTest(
        check=check,
        times=len(totals),
        percentile_95=scale * float(np.nanquantile(squares, 0.95)) ** 0.5,
        worst=scale * float(squares[worst_item, worst_time]) ** 0.5,
        worst_at=scored.labels[np.flatnonzero(is_ranked)[worst_item]],
        worst_time=replay.times[int(worst_time)],
        period_name=replay.period_name,
        by_period=by_period,
    )
