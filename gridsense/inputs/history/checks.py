"""What no sensor could have read: dead and frozen stretches become gaps, and a wild value is refused."""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import raise_problems
from gridsense.files.numbers import GAP_CODES
from gridsense.files.times import HOUR
from gridsense.inputs.meter_data import screening
from gridsense.inputs.meter_data.findings import ReadingLog, Remark, SetAsideCause
from gridsense.meters.meter import Site

# How far a value may lie from the middle of its column, in multiples of the range that holds most of the column.
_SPANS_TO_REFUSE = 1000
_SPANS_TO_DOUBT = 20


def without_dead_readings(
    values: Floats, instants: Indices | None, sites: Sequence[Site], findings: ReadingLog
) -> Floats:
    """A copy with gaps where a meter was dead or frozen. Rows with no times count as hours."""
    times = np.arange(len(values)) * HOUR if instants is None else instants.astype(np.int64)
    step = max(int(np.median(np.diff(times))), 1) if len(times) > 1 else HOUR
    values = values.copy()
    for site, column in zip(sites, values.T, strict=True):
        at = np.flatnonzero(np.isfinite(column) & ~np.isin(column, GAP_CODES))
        read = column[at]
        if len(read) > 1 and np.ptp(read) == 0:
            findings.remark(Remark.CONSTANT, f"'{site}'")
            continue
        if len(read) < 2:
            continue
        # A run goes on across a gap.
        is_flat = screening.flat_runs(step * np.arange(len(at)), np.full(len(at), step), read)
        is_dead, is_frozen = screening.dead_and_frozen(times[at], read, is_flat)
        for is_bad, cause in ((is_dead, SetAsideCause.DEAD), (is_frozen, SetAsideCause.FLAT_RUN)):
            findings.set_aside(cause, f"'{site}'", int(is_bad.sum()))
            column[at[is_bad]] = np.nan
        if (is_flat & ~is_dead & ~is_frozen & (read != 0)).any():
            findings.remark(Remark.FLAT_RUN, f"'{site}'")
        if screening.rises_like_a_register(read, is_expected=False):
            findings.remark(Remark.RISING_SITE, f"'{site}'")
    return values


def check_values(values: Floats, sites: Sequence[Site], place: str, notes: list[str]) -> None:
    """Refuse a wild value, and note a doubtful one, since one would outweigh all the rest of a covariance."""
    problems = []
    for site, with_gaps in zip(sites, values.T, strict=True):
        column = with_gaps[~np.isnan(with_gaps)]
        if not column.size:
            continue
        is_code = np.isin(column, GAP_CODES)
        codes = column[is_code]
        low, high = np.quantile(column, [0.1, 0.9], method="nearest")
        if (np.abs(column) > 1e40).any():
            problems.append(f"{site} has a value that is infinite or absurd; empty that cell.")
        elif codes.size and (column[~is_code] >= codes.max() / 4).all():
            problems.append(f"{site} holds {codes[0]:g}, which looks like a code for a gap; empty those cells.")
        elif high > low:
            middle = (low + high) / 2
            wildest = column[np.abs(column - middle).argmax()]
            spans = abs(wildest - middle) / (high - low)
            text = f"{site} holds {wildest:g}, where most of its readings lie from {low:g} to {high:g}"
            if spans > _SPANS_TO_REFUSE:
                problems.append(f"{text}; if that is a code for a gap, or no reading, empty the cell.")
            elif spans > _SPANS_TO_DOUBT:
                notes.append(f"{place}: {text}. If that is no true reading, empty the cell.")
    raise_problems(place, problems)
