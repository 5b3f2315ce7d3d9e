"""Faults that show beside the other meters, and the times that they concern. All sizes are in each gauge's sigmas."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gridsense.arrays import Floats, Indices, Mask
from gridsense.estimation.model.quantities import Quantity
from gridsense.monitoring.constants import HEALTHY_BIAS, LEAST_BIAS
from gridsense.monitoring.faults import Fault
from gridsense.monitoring.log import MeterLog
from gridsense.monitoring.response import Checked, CrossCheck

#: Other meters check a reading if they foretell it to so many of its sigmas.
_CHECKED_WITHIN = 5.0
_LEAST_GROSS_ERROR = 5.0
_FALSE_ALARMS = 0.003  # in a whole series
_MOST_GROSS_ERRORS_AT_ONE_TIME = 4
_SHORTEST_EPISODE = 6
_SURE = 5.0
_MAD_TO_DEVIATION = 1.4826
#: A voltmeter that moves less than this share as far as the grid has a frozen channel.
_LEAST_SWING = 0.8


def middles(residuals: Floats, is_sound: Mask) -> tuple[Floats, Floats]:
    """Each row's median, and its deviation as the median distance from that gives it."""
    centres, spreads = np.zeros((2, len(residuals)))
    for row in np.flatnonzero(is_sound.any(axis=1)).tolist():
        own = residuals[row, is_sound[row]]
        centres[row] = np.median(own)
        spreads[row] = _MAD_TO_DEVIATION * np.median(np.abs(own - centres[row]))
    return centres, spreads


def gross_errors(
    log: MeterLog, check: CrossCheck, times: Indices, surprises: Floats, is_out: Mask
) -> tuple[Mask, Checked]:
    """The single readings that are far from all the others at their time, and the check without them."""
    checked = check.of(surprises, is_out)
    is_sound = ~is_out & np.isfinite(surprises)
    centres, spreads = middles(checked.residuals, is_sound)
    limits = np.full(
        surprises.shape, max(-float(ndtri(_FALSE_ALARMS / 2 / max(log.values.size, 1))), _LEAST_GROSS_ERROR), np.float32
    )
    # A load may jump, so a power is wrong only if other meters say so, or if it is like none of its own.
    for meter in np.flatnonzero(
        np.isin(log.rows.kind, (Quantity.P, Quantity.Q, Quantity.I)) & is_sound[: len(log.rows)].any(axis=1)
    ):
        sizes = np.abs(log.values[meter, times])
        is_usual = sizes < 3 * np.quantile(sizes[is_sound[meter]], 0.95) + 10 * log.rows.sigma[meter]
        limits[meter] *= np.where(is_usual & (checked.deviations[meter] > _CHECKED_WITHIN), np.inf, 2)
    is_gross = np.zeros(surprises.shape, bool)
    open_times = np.arange(len(times))
    found = checked
    for _ in range(_MOST_GROSS_ERRORS_AT_ONE_TIME):
        scores = np.abs(found.residuals - centres[:, None]) / np.maximum(found.deviations, spreads[:, None])
        scores = np.where((is_sound & ~is_gross)[:, open_times] & (scores > limits[:, open_times]), scores, 0.0)
        has_one = scores.max(axis=0) > 0
        if not has_one.any():
            break
        open_times = open_times[has_one]
        is_gross[scores.argmax(axis=0)[has_one], open_times] = True
        found = check.of(surprises[:, open_times], (is_out | is_gross)[:, open_times])
    return is_gross, check.of(surprises, is_out | is_gross) if is_gross.any() else checked


class Episode(NamedTuple):
    """A meter's fault over some of the times, with the mean of its error in them."""

    meter: int
    times: Indices
    fault: Fault
    offset: float
    sureness: float = np.inf


def _best_run(gains: Floats) -> slice:
    """The run of entries with the largest sum."""
    sums = np.r_[0.0, np.cumsum(gains)]
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return slice(int(np.argmin(sums[: stop + 1])), stop)


def _episode(log: MeterLog, meter: int, times: Indices, residuals: Floats) -> Episode:
    """The fault that these residuals of a meter show."""
    read = log.values[meter, times] / log.rows.sigma[meter]
    expected = read - residuals
    offset = float(residuals.mean())
    ratio = float(read @ expected / max(expected @ expected, 1e-300))
    kind = log.rows.kind[meter]
    fault = Fault.BIAS
    if kind == Quantity.V:
        fault = Fault.WRONG_SCALE if abs(ratio - 1) > 0.05 else fault
    elif kind in (Quantity.P, Quantity.Q, Quantity.I) and abs(ratio - 1) > 0.2:
        fault = Fault.REVERSED_SIGN if -1.7 < ratio < -0.5 else Fault.WRONG_SCALE
    return Episode(meter, times, fault, offset)


def of_a_wrong_meter(log: MeterLog, meter: int, times: Indices, residuals: Floats) -> Episode:
    """The fault of a meter whose mean is off. It concerns all the times, unless some are plainly sound."""
    mean = residuals.mean()
    run = _best_run(np.sign(mean) * residuals - abs(mean) / 2)
    run = _best_run(np.sign(mean) * residuals - abs(residuals[run].mean()) / 2)
    rest = np.delete(residuals, run)
    if len(rest) >= max(0.1 * len(times), 2 * _SHORTEST_EPISODE):
        inside = _episode(log, meter, times[run], residuals[run])
        size = (lambda own: abs(own.mean())) if inside.fault is Fault.BIAS else (lambda own: np.abs(own).mean())
        if size(rest) < 0.3 * size(residuals[run]):
            return inside
    return _episode(log, meter, times, residuals)


def passing_fault(log: MeterLog, checked: Checked, is_sound: Mask, independent_share: float) -> Episode | None:
    """The surest fault that a meter has for a part of the time. So large a share of the times count as independent."""
    centres, spreads = middles(checked.residuals, is_sound)
    found = []
    for meter in np.flatnonzero(is_sound[: len(log.rows)].sum(axis=1) > 4 * _SHORTEST_EPISODE).tolist():
        times = np.flatnonzero(is_sound[meter])
        residuals = checked.residuals[meter, times] - centres[meter]
        spread = max(spreads[meter], float(np.median(checked.deviations[meter, times])))
        for sign in (1, -1):
            run = _best_run(sign * residuals - spread)
            count = run.stop - run.start
            if count < _SHORTEST_EPISODE:
                continue
            episode = _episode(log, meter, times[run], residuals[run])
            doubt = spread * np.hypot(max(count * independent_share, 1) ** -0.5, 0.6 * HEALTHY_BIAS)
            is_checked = log.is_voltage[meter] or spread < _CHECKED_WITHIN
            if abs(episode.offset) > max(_SURE * doubt, LEAST_BIAS) and (
                is_checked or episode.fault is Fault.REVERSED_SIGN
            ):
                found.append(episode._replace(sureness=abs(episode.offset) / doubt))
    return max(found, key=lambda own: own.sureness, default=None)


def sluggish_voltmeter(log: MeterLog, checked: Checked, is_sound: Mask) -> Episode | None:
    """The voltmeter that most plainly follows the grid by too little, as when one of its three channels is frozen."""
    found = []
    voltmeters = np.flatnonzero(log.is_voltage & (is_sound[: len(log.rows)].sum(axis=1) > 8 * _SHORTEST_EPISODE))
    for meter in voltmeters.tolist():
        times = np.flatnonzero(is_sound[meter])
        read = log.values[meter, times] / log.rows.sigma[meter]
        expected = read - checked.residuals[meter, times]
        is_told = expected.std() > 2 * np.median(checked.deviations[meter, times])
        if not (is_told and _follows_by_too_little(read, expected)):
            continue
        # The model may expect too wide a swing. So most of the voltmeters that move with it must show it too.
        pairs = [log.values[[meter, other]][:, is_sound[meter] & is_sound[other]] for other in voltmeters.tolist()]
        alike = [pair for pair in pairs if pair.shape[1] > len(times) / 3 and _move_together(*pair)]
        if 2 * sum(_follows_by_too_little(*pair) for pair in alike) >= len(alike):
            found.append(Episode(meter, times, Fault.FROZEN, 0.0, expected.std() / read.std()))
    return max(found, key=lambda own: own.sureness, default=None)


def _move_together(first: Floats, second: Floats) -> bool:
    return first.std() > 0 and second.std() > 0 and np.corrcoef(first, second)[0, 1] > 0.9


def _follows_by_too_little(read: Floats, expected: Floats) -> bool:
    return read.std() < _LEAST_SWING * expected.std() and _move_together(read, expected)
