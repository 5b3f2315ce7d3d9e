"""Find the readings of one channel that are not what they seem. Each test gives a mask, and changes nothing."""

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
from gridsense.files.times import DAY

_NINES = (999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 99999999)
_FULL_WORDS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
_CODES = np.array([*_NINES, *_FULL_WORDS])
_SMALL_CODES = (-1, -9, -99)
_FEWEST_RISES = 10
_FEWEST_RESETS = 3
_FEWEST_IN_A_FLAT_RUN = 5
#: A quantity is steady, as a voltage is, if nearly all its readings are within this share of their median.
_STEADY = 0.15
_DEAD_BELOW = 0.6  # of that median


def usual_peak(values: Floats) -> float:
    """The size that all but a hundredth of the readings are within, not counting zeros; or 0."""
    sizes = np.abs(values)
    sizes = sizes[sizes > 0]
    return float(np.quantile(sizes[:: len(sizes) // 5000 + 1], 0.99, method="lower")) if len(sizes) else 0.0


def gap_codes(values: Floats) -> Mask:
    """The likes of -999 and 32767, where the other readings are much smaller or never negative."""
    is_code = np.abs(values) > 1e30
    candidates = np.flatnonzero((np.abs(values) >= _CODES.min()) | (values <= -1))
    candidates = candidates[np.isin(np.abs(values[candidates]), _CODES) | np.isin(values[candidates], _SMALL_CODES)]
    if not len(candidates):
        return is_code
    others = np.delete(values, candidates)
    own = values[candidates]
    is_far = (np.abs(own) >= _CODES.min()) & (np.abs(own) > 2 * usual_peak(others))
    has_the_wrong_sign = (own < 0) & (not (others < 0).any()) & (others > 0).any()
    is_code[candidates] |= is_far | has_the_wrong_sign
    return is_code


def rises_like_a_register(values: Floats, is_expected: bool) -> bool:
    """Whether the values hardly ever fall, except back to about 0. Where one `is_expected`, it need not rise."""
    read = values[~np.isnan(values)]
    moves = np.diff(read)
    rises = np.count_nonzero(moves > 0)
    falls = moves < 0
    slips = np.count_nonzero(falls & (read[1:] > read[:-1] / 2))
    rises_enough = is_expected or rises >= _FEWEST_RISES
    return bool(rises_enough and slips <= rises / 100 and 3 * falls.sum() <= rises and read.any())


def register_differences(times: Indices, steps: Indices, totals: Floats) -> tuple[Floats, Mask]:
    """The energy since the previous reading, or NaN after a gap; and where a fall leaves it unknown.

    A register that often falls at one time of day starts again from 0 then.
    """
    energies = np.diff(totals, prepend=np.nan)
    energies[1:][np.diff(times) > 1.5 * steps[1:]] = np.nan
    falls = np.flatnonzero(energies < 0)
    time_of_day = (times[falls] + steps[falls] // 2) % DAY // steps[falls]
    usual_time = np.bincount(time_of_day, minlength=1).argmax()
    is_reset = time_of_day == usual_time
    if is_reset.sum() < max(_FEWEST_RESETS, len(falls) / 2):
        is_reset[:] = False
    energies[falls[is_reset]] = totals[falls[is_reset]]
    # A single wrong total spoils the differences on both its sides, and either may be the one that falls.
    is_unknown = np.zeros(len(totals), bool)
    is_unknown[np.clip(falls[~is_reset, None] + (-1, 0, 1), 0, len(totals) - 1)] = True
    return energies, is_unknown


def catch_ups(times: Indices, steps: Indices, powers: Floats) -> Mask:
    """The readings that hold the energy of the silence before them, and any zeros of that silence."""
    is_spoilt = np.zeros(len(powers), bool)
    active = np.flatnonzero(np.abs(powers) > 0)
    spans = np.diff(times[active]) / steps[active[1:]]
    follows_silence = spans > 1.5
    if not follows_silence.any() or follows_silence.mean() > 0.5:
        return is_spoilt
    sizes = np.abs(powers[active[1:]])
    others = sizes[~follows_silence]
    is_high = sizes > 1.5 * np.quantile(others, 0.999)
    fills_the_silence = sizes > 0.3 * spans * np.nanmean(np.abs(powers))
    for at in np.flatnonzero(follows_silence & is_high & fills_the_silence).tolist():
        is_spoilt[active[at] + 1 : active[at + 1] + 1] = True
    return is_spoilt & ~np.isnan(powers)


def flat_runs(times: Indices, steps: Indices, powers: Floats) -> Mask:
    """The readings in runs of one value that last a day or more."""
    is_same = (powers[1:] == powers[:-1]) & (np.diff(times) <= 1.5 * steps[1:])
    if not is_same.any():
        return np.zeros(len(powers), bool)
    run = np.cumsum(np.r_[True, ~is_same])
    is_long = (np.bincount(run, steps) >= DAY) & (np.bincount(run) >= _FEWEST_IN_A_FLAT_RUN)
    return is_long[run]


def is_out_of_character(times: Indices, powers: Floats, is_flat: Mask, most_flat: float = 0.5) -> Mask:
    """Which readings of flat runs are unlike the rest: the meter is otherwise never 0, or seldom repeats itself.

    Runs that come again and again, or fill more than `most_flat` of the time, are the habit of a plant that shuts down.
    """
    rest = powers[~is_flat & ~np.isnan(powers)]
    if _do_recur(times, powers, is_flat) or is_flat.mean() > most_flat or len(rest) < 2 * _FEWEST_RISES:
        return np.zeros(len(powers), bool)
    is_never_zero = np.mean(rest == 0) < 0.01
    seldom_repeats = np.mean(np.diff(rest) == 0) < 0.2
    return is_flat & np.where(powers == 0, is_never_zero, seldom_repeats)


def _do_recur(times: Indices, values: Floats, is_flat: Mask) -> bool:
    run_count = np.count_nonzero(is_flat & (np.diff(values, prepend=np.nan) != 0))
    return bool(run_count > max(2, np.ptp(times) / (14 * DAY)))


def dead_and_frozen(times: Indices, values: Floats, is_flat: Mask) -> tuple[Mask, Mask]:
    """The readings of any quantity that a dead meter gave, and those of a frozen one.

    Unlike a load, a steady quantity never stands still for a day, and never falls by half.
    """
    live = values[~is_flat & (values != 0)]
    if len(live) < 2 * _FEWEST_RISES:
        has_only_runs = is_flat.mean() > 0.9 and not _do_recur(times, values, is_flat)
        is_stuck = is_flat & has_only_runs
        return is_stuck & (values == 0), is_stuck & (values != 0)
    low, middle, high = np.quantile(live, [0.05, 0.5, 0.95])
    is_steady = (1 - _STEADY) * middle < low and high < (1 + _STEADY) * middle and np.mean(values[~is_flat] == 0) < 0.25
    if is_steady:
        is_dead = (values >= 0) & (values < _DEAD_BELOW * middle)
        return is_dead, is_flat & ~is_dead
    is_stuck = is_out_of_character(times, values, is_flat, most_flat=1.0)
    return is_stuck & (values == 0), is_stuck & (values != 0)
