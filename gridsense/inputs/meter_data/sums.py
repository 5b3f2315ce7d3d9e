"""Add up a meter's channels, and the meters of a bus, where each may have gaps."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridsense.files.times import DAY, HOUR
from gridsense.inputs.meter_data.findings import ReadingLog, Remark
from gridsense.inputs.meter_data.timeline import Samples, Timeline, all_keys, on_keys

#: A channel that has no row for this share of its meter's times leaves out its zeros.
_HABITUALLY_ABSENT = 0.2
#: The most of a bus's usual power that may be filled in.
_MOST_FILLED = 0.25
_LONGEST_EXCHANGE = 7 * DAY


def net_power(channels: Sequence[Samples], are_whole_days: bool) -> Samples:
    """The sum of a meter's channels, which have their signs.

    An absent row is 0 where its channel often has none. In a table it is also 0 where another channel is not.
    """
    if len(channels) == 1:
        return channels[0]
    keys = all_keys(channels)
    values = np.array([on_keys(channel, keys, absent=0.0) for channel in channels])
    total = values.sum(axis=0)
    is_active = (np.abs(values) > 0).any(axis=0) & (not are_whole_days)
    for channel in channels:
        if len(channel.keys) > (1 - _HABITUALLY_ABSENT) * len(keys) and len(channel.keys) < len(keys):
            total[~np.isin(keys, channel.keys) & ~is_active] = np.nan
    return Samples(keys, total)


def total_power(meters: Mapping[str, Samples], timeline: Timeline, findings: ReadingLog) -> Samples:
    """The sum of meters. It has a gap where those with no reading usually draw over a quarter of the power."""
    if len(meters) > 1:
        meters = _with_exchanges_joined(meters, timeline, findings)
    if len(meters) == 1:
        return next(iter(meters.values()))
    keys = all_keys(list(meters.values()))
    hours = timeline.times(keys).astype(np.int64) % DAY // HOUR
    total, usual, lacking = np.zeros((3, len(keys)))
    gaps = {}
    for name, samples in meters.items():
        values = on_keys(samples, keys)
        is_gap = np.isnan(values)
        read = np.where(is_gap, 0.0, values)
        counts = np.maximum(np.bincount(hours, ~is_gap), 1)
        sizes = (np.bincount(hours, np.abs(read)) / counts)[hours]
        usual += sizes
        total += read
        if is_gap.any():
            total += is_gap * (np.bincount(hours, read) / counts)[hours]
            lacking += is_gap * sizes
            gaps[name] = np.packbits(is_gap)
    is_kept = lacking <= _MOST_FILLED * usual
    kept = np.packbits(is_kept)
    for name, own in gaps.items():
        if (own & kept).any():
            findings.remark(Remark.FILLED, name)
    return Samples(keys, np.where(is_kept, total, np.nan))


def _with_exchanges_joined(
    meters: Mapping[str, Samples], timeline: Timeline, findings: ReadingLog
) -> dict[str, Samples]:
    """The meters, where one that starts as another ends carries on its readings."""
    longest_pause = 2 * _LONGEST_EXCHANGE / timeline.step
    longest_overlap = 2 * DAY / timeline.step
    joined: dict[str, Samples] = {}
    for name, samples in sorted(meters.items(), key=lambda item: item[1].keys[0]):
        first, last = samples.keys[[0, -1]]
        pauses = {
            old: first - own.keys[-1] for old, own in joined.items() if own.keys[0] < first and own.keys[-1] < last
        }
        fitting = [old for old, pause in pauses.items() if -longest_overlap <= pause <= longest_pause]
        if not fitting:
            joined[name] = samples
            continue
        old = min(fitting, key=lambda own: abs(pauses[own]))
        keys, values = joined[old]
        is_before = keys < first
        joined[old] = Samples(np.r_[keys[is_before], samples.keys], np.r_[values[is_before], samples.values])
        findings.remark(Remark.EXCHANGED, name)
    return joined
