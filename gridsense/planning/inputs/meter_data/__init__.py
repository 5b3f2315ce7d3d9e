"""Read what meter systems export, into the power that each set of devices drew at each time.

Each format's reader adds its readings to an `Export`. The `Locator` says which devices they belong to, `runs.py` makes
powers of them, and `assembly.py` adds those up on one `Timeline`. `Findings` has all that was set aside on the way.
"""

import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, counted, listing
from gridsense.files.reading import MAX_UNPACKED_BYTES, foreign_reader
from gridsense.files.streams import head_and_size
from gridsense.files.times import read_step
from gridsense.grid.model import Grid
from gridsense.notes import doubt
from gridsense.planning.inputs.meter_data import exports as limits
from gridsense.planning.inputs.meter_data.assembly import Assembler, Devices, Meter, local_clock, meters_by_devices
from gridsense.planning.inputs.meter_data.exports import Export, too_large
from gridsense.planning.inputs.meter_data.findings import Findings
from gridsense.planning.inputs.meter_data.green_button import is_xml, read_green_button
from gridsense.planning.inputs.meter_data.meter_map import Locator
from gridsense.planning.inputs.meter_data.nem12 import is_nem12, read_nem12
from gridsense.planning.inputs.meter_data.tables import GivenTimes, TableReader
from gridsense.planning.inputs.meter_data.timeline import Samples, Timeline, all_keys, on_keys
from gridsense.planning.inputs.meter_data.words import meaning_of, words_of
from gridsense.planning.outcomes import SetAside
from gridsense.progress import announce
from gridsense.question.questions import MeasurementOptions
from gridsense.question.values import is_path

_MOST_BYTES_IN_MEMORY = 2**25


class Series(NamedTuple):
    """What some devices drew at each time, in MW and Mvar, with NaN for a gap."""

    meters: Sequence[str]
    p: Floats
    q: Floats | None
    #: Whether its channels said which way the power goes.
    has_directions: bool = False


class MeterData(NamedTuple):
    place: str
    times: Indices
    series: dict[Devices, Series]
    notes: list[str]
    timeline: Timeline | None = None
    #: How many meters have each step, in seconds.
    steps: dict[int, int] | None = None
    set_aside: Sequence[SetAside] = ()
    is_unit_stated: bool = True
    has_offsets: bool = False


def read_meter_data(
    sources: Sequence[Any], grid: Grid, options: MeasurementOptions, history: MeterData | None = None
) -> MeterData:
    """The powers in these files or data frames. A forecast is put on the timeline of its `history`."""
    findings = Findings()
    locator = Locator(grid, options.meter_map, findings)
    given = GivenTimes(options.profile_start, read_step(options.profile_step or "") or 0)
    with tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY) as store:
        links = {}
        for source in sources:
            export = Export(str(source) if is_path(source) else "the data frame", store, findings, locator.check)
            _read(source, export, locator, given, is_one_of_several=len(sources) > 1)
            export.stamps.finish(export.faults)
            links[export] = locator.links(export)
            export.check()
        exports = list(links)
        place = listing(dict.fromkeys(export.place for export in exports), 3)
        if not any(export.counts for export in exports):
            raise _nothing_read(place, findings)
        if history is None:
            locator.check_the_map_is_used()
            if given.start and not any(export.is_undated for export in exports):
                raise InputError(f"--profile-start would have no effect: {place} has times of its own.")
        _check_units(exports, options.profile_unit, findings)
        groups = meters_by_devices(links, grid, options.profile_unit)
        meters = [meter for group in groups.values() for meter in group]
        if not meters:
            raise _nothing_read(place, findings)
        assembler = Assembler(grid, findings, screens=history is None)
        timeline = history.timeline if history else None
        own_timeline = assembler.survey(meters, timeline.clock if timeline else local_clock(meters))
        timeline = timeline or own_timeline
        keys, series = _assembled(groups, assembler, timeline, exports, place)
    if not series:
        raise _nothing_read(place, findings)
    for export in exports:
        export.faults.report(findings)
    if repeated := int(np.sum(keys % 2)):
        findings.note(f"{place}: a clock change repeats {counted(repeated, 'time')}, and both readings are kept.")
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
        is_unit_stated=bool(options.profile_unit) or any(own.unit for export in exports for own in export.counts),
        has_offsets=any(has_offsets),
    )


def _nothing_read(place: str, findings: Findings) -> InputError:
    text = f"{place} holds no profile of a load or generator in service. Add some."
    return InputError(" ".join([text, *findings.notes()]))


def _read(source: Any, export: Export, locator: Locator, given: GivenTimes, is_one_of_several: bool) -> None:
    """Add a source's readings to the export. A file's format is told by its content."""
    holds_q = False
    if not hasattr(source, "itertuples"):
        if not is_path(source):
            raise InputError(f"Profiles must be files or data frames, not a {type(source).__name__}.")
        head, _ = head_and_size(source)
        if _is_a_zip_of_exports(source, head):
            _read_zip(source, export, locator)
            return
        with Path(source).open("rb") as file:
            if _read_standard_format(file, head, export.place, export, locator):
                return
        holds_q = is_one_of_several and _is_named_as_q(export)
    TableReader(source, export, locator, given, holds_q).read()


def _is_named_as_q(export: Export) -> bool:
    """Whether a file's name ends like feeder_Q. P and Q often come as two files with the same headings."""
    last_word = "".join(words_of(Path(export.place).stem)[-1:])
    is_q = meaning_of(last_word).is_q
    if is_q:
        export.findings.note(f"By its name, {export.place} holds Q wherever its headings name no unit.")
    return is_q


def _read_standard_format(file: IO[bytes], head: bytes, place: str, export: Export, locator: Locator) -> bool:
    """Read the file if it is NEM12 or Green Button, and tell whether it was."""
    if is_nem12(head):
        read_nem12(file, head, export)
    elif is_xml(head):
        read_green_button(file, place, export, locator.knows)
    else:
        return False
    return True


def _is_a_zip_of_exports(path: Any, head: bytes) -> bool:
    if not head.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(path):
        return False
    with foreign_reader(str(path), "a zip", "Download it again."), zipfile.ZipFile(path) as archive:
        return "[Content_Types].xml" not in archive.namelist()  # which a workbook has


def _read_zip(path: Any, export: Export, locator: Locator) -> None:
    with foreign_reader(export.place, "a zip", "Download it again."), zipfile.ZipFile(path) as archive:
        members = [own for own in archive.infolist() if not own.is_dir() and not own.filename.startswith("__MACOSX")]
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise InputError(f"{export.place} unpacks to over {MAX_UNPACKED_BYTES // 2**30} GiB. Unpack it first.")
        for member in members:
            with archive.open(member) as file:
                head = file.read(4096)
                file.seek(0)
                if not _read_standard_format(file, head, member.filename, export, locator):
                    raise InputError(
                        f"{export.place} holds {member.filename}, which is neither NEM12 nor Green Button. Unpack it."
                    )


def _check_units(exports: Sequence[Export], unit: str | None, findings: Findings) -> None:
    """A file's own unit goes before --profile-unit. Headings that leave the option nothing to say are refused."""
    is_needed = any(not channel.unit for export in exports for channel in export.counts)
    for export in exports:
        other = next((channel for channel in export.counts if channel.unit not in ("", unit)), None)
        if unit is None or other is None:
            continue
        if export.has_units_in_headings and not is_needed:
            raise InputError(
                f"{export.place}: {other.owner.shown} names another unit than --profile-unit does; drop the option."
            )
        findings.note(f"{export.place} states its own units, which are used in place of --profile-unit.")


def _check_clocks(has_offsets: Sequence[bool], timeline: Timeline, findings: Findings) -> None:
    if any(has_offsets) and not all(has_offsets):
        text = "Some files state their offset from UTC and some do not. Times with none are taken to be"
        if any(timeline.clock.offsets):
            findings.note(f"{text} on the local clock of the others.")
        else:
            findings.note(doubt(f"{text} in UTC too. If they are local times, add their offset, as +01:00."))


def _assembled(
    groups: dict[Devices, list[Meter]], assembler: Assembler, timeline: Timeline, exports: Sequence[Export], place: str
) -> tuple[Indices, dict[Devices, Series]]:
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
        series[devices] = Series([meter.name for meter in meters], p, q[0] if q else None, has_directions)
    return keys, series
