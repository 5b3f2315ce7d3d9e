"""Read what meter systems export, into the power that each set of devices drew at each time.

Each format's reader adds its readings to an `Export`. The `Locator` says which devices they belong to, `runs.py` makes
powers of them, and `assembly.py` adds those up on one `Timeline`. `ReadingLog` has all that was set aside on the way.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, counted, listing
from gridsense.grid.model import Grid
from gridsense.inputs.meter_data import exports as limits
from gridsense.inputs.meter_data.assembly import Assembler, Devices, MeterRecord, local_clock, meters_by_devices
from gridsense.inputs.meter_data.exports import Export, too_large
from gridsense.inputs.meter_data.findings import ReadingLog
from gridsense.inputs.meter_data.meter_map import Locator
from gridsense.inputs.meter_data.reader import SeriesReader, place_of
from gridsense.inputs.meter_data.rules import GivenTimes, ReadingRules
from gridsense.inputs.meter_data.stated import StatedRoles
from gridsense.inputs.meter_data.timeline import Samples, Timeline, all_keys, on_keys
from gridsense.inputs.settings import ProfileSettings
from gridsense.notes import doubt
from gridsense.outcomes import ColumnRead, SetAside
from gridsense.progress import announce


class PowerSeries(NamedTuple):
    """What some devices drew at each time, in MW and Mvar, with NaN for a gap."""

    meters: Sequence[str]
    p: Floats
    q: Floats | None
    #: Whether its channels said which way the power goes.
    has_directions: bool = False


class MeterData(NamedTuple):
    place: str
    times: Indices
    series: dict[Devices, PowerSeries]
    notes: list[str]
    timeline: Timeline | None = None
    #: How many meters have each step, in seconds.
    steps: dict[int, int] | None = None
    set_aside: Sequence[SetAside] = ()
    is_unit_stated: bool = True
    has_offsets: bool = False
    columns: Sequence[ColumnRead] = ()


def read_meter_data(
    sources: Sequence[Any], grid: Grid, settings: ProfileSettings, history: MeterData | None = None
) -> MeterData:
    """The powers in these files or data frames. A forecast is put on the timeline of its `history`."""
    findings = ReadingLog()
    locator = Locator(grid, settings.meter_map, findings)
    given = GivenTimes(settings.start, settings.step)
    stated = StatedRoles(settings.columns)
    with SeriesReader(ReadingRules(locator, stated, given, is_a_forecast=history is not None), findings) as reader:
        links = {}
        for source in sources:
            for export in reader.read(source, is_one_of_several=len(sources) > 1):
                links[export] = locator.links(export)
                export.check()
        exports = list(links)
        place = listing(dict.fromkeys(map(place_of, sources)), 3)
        if not settings.forecast:  # or else some may be for its columns
            for text in stated.unused_doubts(place):
                findings.note(text)
        if not any(export.counts for export in exports):
            raise _nothing_read(place, findings)
        if history is None:
            locator.check_the_map_is_used()
            if given.start and not any(export.is_undated for export in exports):
                raise InputError(f"`profile_start` would have no effect: {place} has times of its own.")
        _check_units(exports, settings.unit, findings)
        groups = meters_by_devices(links, grid, settings.unit)
        meters = [meter for group in groups.values() for meter in group]
        if not meters:
            raise _nothing_read(place, findings)
        assembler = Assembler(grid, findings, screens=history is None)
        timeline = history.timeline if history else None
        own_timeline = assembler.survey(
            meters, timeline.clock if timeline else local_clock([own.sources for own in meters])
        )
        timeline = timeline or own_timeline
        keys, series = _assembled(groups, assembler, timeline, exports, place)
    if not series:
        raise _nothing_read(place, findings)
    for export in exports:
        export.faults.report(findings)
    if repeated := int(np.sum(keys % 2)):
        findings.note(f"{place}: a clock change repeats {counted(repeated, 'time stamp')}, and both readings are kept.")
    has_offsets = [bool(export.stamps.offsets) for export in exports]
    _check_clocks([*has_offsets, *([history.has_offsets] if history else [])], timeline, findings)
    return MeterData(
        place=place,
        times=timeline.times(keys),
        series=series,
        notes=findings.notes(),
        timeline=timeline,
        steps=dict(sorted(assembler.steps.items())),
        set_aside=findings.all_set_aside(),
        is_unit_stated=bool(settings.unit) or any(own.unit for export in exports for own in export.counts),
        has_offsets=any(has_offsets),
        columns=findings.columns(),
    )


def _nothing_read(place: str, findings: ReadingLog) -> InputError:
    text = f"{place} holds no profile of a load or generator in service. Add some."
    return InputError(" ".join([text, *findings.notes()]))


def _check_units(exports: Sequence[Export], unit: str | None, findings: ReadingLog) -> None:
    """A file's own unit goes before `profile_unit`. Headings that leave the option nothing to say are refused."""
    is_needed = any(not channel.unit for export in exports for channel in export.counts)
    for export in exports:
        other = next((channel for channel in export.counts if channel.unit not in ("", unit)), None)
        if unit is None or other is None:
            continue
        if export.has_units_in_headings and not is_needed:
            raise InputError(
                f"{export.place}: {other.owner.shown} names another unit than `profile_unit` does; drop the option."
            )
        findings.note(f"{export.place} states its own units, which are used in place of `profile_unit`.")


def _check_clocks(has_offsets: Sequence[bool], timeline: Timeline, findings: ReadingLog) -> None:
    if any(has_offsets) and not all(has_offsets):
        text = "Some files state their offset from UTC and some do not. Times with none are taken to be"
        if any(timeline.clock.offsets):
            findings.note(f"{text} on the local clock of the others.")
        else:
            findings.note(doubt(f"{text} in UTC too. If they are local times, add their offset, as +01:00."))


def _assembled(
    groups: dict[Devices, list[MeterRecord]],
    assembler: Assembler,
    timeline: Timeline,
    exports: Sequence[Export],
    place: str,
) -> tuple[Indices, dict[Devices, PowerSeries]]:
    """The keys of the times that have any reading, and each group's powers at them."""
    keys = np.empty(0, np.int64)
    found: dict[Devices, list[Samples]] = {}
    for number, (devices, meters) in enumerate(groups.items()):
        announce(f"Checking the meters: {number / len(groups):.0%}")
        drawn = assembler.drawn(devices, meters, timeline)
        for export in exports:
            export.faults.check(export.rows, export.readings_added)
        if drawn is None:
            continue
        found[devices] = []
        for samples in filter(None, drawn):
            is_read = ~np.isnan(samples.values)
            read = Samples(samples.keys[is_read], samples.values[is_read].astype(np.float32))
            keys = all_keys([read._replace(keys=keys), read])
            # Spread over the keys so far, a series shares their array and needs none of its own.
            found[devices].append(Samples(keys, on_keys(read, keys)))
        if len(keys) > limits.MAX_TIMES or len(keys) * len(found) > limits.MAX_VALUES:
            raise too_large(place)
    series = {}
    for devices in list(found):
        p, *q = (on_keys(samples, keys) for samples in found.pop(devices))
        meters = groups[devices]
        has_directions = any(meter.has_directions for meter in meters)
        series[devices] = PowerSeries([meter.name for meter in meters], p, q[0] if q else None, has_directions)
    return keys, series
