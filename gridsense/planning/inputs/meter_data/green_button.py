"""Read Green Button XML (NAESB ESPI), which North American utilities give their customers."""

import calendar
import datetime
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import IO, Any, NamedTuple

import numpy as np
from defusedxml import ElementTree

from gridsense.errors import InputError
from gridsense.files.reading import foreign_reader, marked_encoding
from gridsense.files.times import HOUR
from gridsense.planning.inputs.meter_data.columns import file_name
from gridsense.planning.inputs.meter_data.exports import Channel, Export, Owner
from gridsense.planning.inputs.meter_data.findings import Cause
from gridsense.planning.inputs.meter_data.words import Flow

#: By the code of a unit: whether it is reactive, and the unit as for P.
_UNITS = {"72": (False, "wh"), "38": (False, "w"), "73": (True, "wh"), "63": (True, "w")}
_FLOWS = {"0": Flow.IMPORT, "1": Flow.IMPORT, "4": Flow.NET, "19": Flow.EXPORT}
_ELECTRICITY = ("0", "1", "2")
_NOT_MEASURED = ("8", "9", "10", "12")  # estimated in two ways, questionable, and forecast
_NO_RULE = 0xFFFFFFFF
_EPOCH = datetime.datetime(1970, 1, 1)


class _Entry(NamedTuple):
    """One entry of the feed. Its `readings` have a row for each: start, duration and value."""

    number: int
    title: str
    address: str
    related: Sequence[str]
    fields: dict[str, str]
    readings: Any = None


def is_xml(head: bytes) -> bool:
    return head[:4096].decode(marked_encoding(head) or "latin-1", errors="ignore").lstrip().startswith("<")


def read_green_button(file: IO[bytes], place: str, export: Export, knows: Callable[[str], bool]) -> None:
    """Add a feed's readings. A meter goes by its title, its id or the file's name, whichever the caller `knows`."""
    with foreign_reader(place, "Green Button XML", "Download it again."):
        entries = _entries(file)
        if not entries["IntervalBlock"] or not entries["ReadingType"]:
            raise InputError(
                f"{place} is XML with no IntervalBlock or no ReadingType. Give Green Button interval data."
            )
        points = entries["UsagePoint"]
        found: dict[Channel, dict[int, list[Any]]] = defaultdict(lambda: defaultdict(list))
        for block in entries["IntervalBlock"]:
            series = _parent(block, entries["MeterReading"]) or block
            point = _parent(series, points)
            owner = Owner(_name(point, points, file_name(place), knows))
            fields = _related(series, entries["ReadingType"]).fields
            unit = _UNITS.get(fields.get("uom", ""))
            flow = _FLOWS.get(fields.get("flowDirection", "1"))
            export.rows += len(block.readings)
            if unit is None or flow is None or fields.get("commodity", "1") not in _ELECTRICITY:
                export.findings.set_aside(Cause.NOT_POWER, owner.shown, len(block.readings))
                continue
            readings = block.readings * (1, 1, 10.0 ** int(fields.get("powerOfTenMultiplier", "0")))
            readings[readings[:, 1] <= 0, 1] = int(fields.get("intervalLength", "0"))
            is_a_register = fields.get("accumulationBehaviour") in ("1", "3", "9")
            channel = Channel(owner, unit[0], flow, unit=unit[1], may_be_a_register=is_a_register)
            found[channel][0 if series is block else series.number].append(readings)
        local_time = next((entry.fields for entry in entries["LocalTimeParameters"]), {})
        for channel, by_series in found.items():
            _add(export, channel, [np.concatenate(blocks) for blocks in by_series.values()], local_time)


def _entries(file: IO[bytes]) -> dict[str, list[_Entry]]:
    """The entries by their kind."""
    entries = defaultdict(list)
    for number, (_, element) in enumerate(ElementTree.iterparse(file, forbid_dtd=True)):
        if element.tag.rpartition("}")[2] != "entry":
            continue
        links = [(link.get("rel"), link.get("href", "").rstrip("/")) for link in element.findall("{*}link")]
        address = next((href for wanted in ("self", "up") for relation, href in links if relation == wanted), "")
        related = [href for relation, href in links if relation == "related"]
        title = (element.findtext("{*}title") or "").strip()
        for content in element.findall("{*}content/*"):
            kind = content.tag.rpartition("}")[2].replace("BLock", "Block")
            fields = {part.tag.rpartition("}")[2]: part.text.strip() for part in content if part.text}
            readings = np.array([_reading(own) for own in content.findall("{*}IntervalReading")]).reshape(-1, 3)
            entries[kind].append(_Entry(number, title, address, related, fields, readings))
        element.clear()
    return entries


def _reading(element: Any) -> tuple[float, float, float]:
    start, duration, value = (
        (element.findtext(path) or "").strip()
        for path in ("{*}timePeriod/{*}start", "{*}timePeriod/{*}duration", "{*}value")
    )
    if not start:
        raise ValueError("an IntervalReading has no start")
    was_measured = (element.findtext("{*}ReadingQuality/{*}quality") or "").strip() not in _NOT_MEASURED
    return float(start), float(duration or 0), float(value) if value and was_measured else np.nan


def _nearest_before(entry: _Entry, others: Sequence[_Entry]) -> _Entry | None:
    earlier = [other for other in others if other.number < entry.number]
    return earlier[-1] if earlier else next(iter(others), None)


def _parent(entry: _Entry, parents: Sequence[_Entry]) -> _Entry | None:
    """The one whose links lead to the entry, or where links are missing the last before it."""
    for parent in parents:
        if any(link and f"{entry.address}/".startswith(f"{link}/") for link in (parent.address, *parent.related)):
            return parent
    return _nearest_before(entry, parents)


def _related(entry: _Entry, others: Sequence[_Entry]) -> _Entry:
    """The one that the entry links to, or else the nearest in the feed."""
    linked = (other for other in others if other.address and other.address in entry.related)
    return next(linked, None) or min(others, key=lambda other: abs(other.number - entry.number))


def _name(point: _Entry | None, points: Sequence[_Entry], of_the_file: str, knows: Callable[[str], bool]) -> str:
    if point is None:
        return of_the_file
    names = [point.title] if sum(other.title == point.title for other in points) == 1 else []
    if len(points) == 1:
        names.insert(0, of_the_file)
    names = [name for name in names if name]
    own_id = point.address.rpartition("/")[2]
    # A short id is only a count, which must not pass for the number of a bus.
    names += [own_id] if len(own_id) > 3 or not names else []
    return next(filter(knows, names), names[0])


def _add(export: Export, channel: Channel, series: Sequence[Any], local_time: dict[str, str]) -> None:
    """Add a channel. Where the feed has it at several steps, such as by hour and by day, the finest is used."""
    series = [own for own in series if len(own)]
    finest = min((np.median(own[:, 1]) for own in series), default=0)
    for own in series:
        if np.median(own[:, 1]) > finest:
            export.findings.set_aside(Cause.COUNTED_TWICE, channel.owner.shown, len(own))
            continue
        export.findings.set_aside(Cause.FLAGGED, channel.owner.shown, int(np.isnan(own[:, 2]).sum()))
        codes = np.array([export.stamps.code(1, _stamp(int(start), local_time)) for start in own[:, 0]])
        for step in np.unique(own[:, 1]):
            has_step = own[:, 1] == step
            export.add(channel._replace(step=int(step)), codes[has_step], own[has_step, 2])


def _stamp(instant: int, local_time: dict[str, str]) -> str:
    """Unix time as the local clock showed it, with its offset."""
    offset = int(local_time.get("tzOffset", "0"))
    shift = int(local_time.get("dstOffset", "0"))
    standard = _EPOCH + datetime.timedelta(seconds=instant + offset)
    start, end = (_change(local_time.get(rule, ""), standard.year) for rule in ("dstStartRule", "dstEndRule"))
    if start and end:
        has_started = standard >= start
        has_ended = standard + datetime.timedelta(seconds=shift) >= end
        is_summer = has_started and not has_ended if start < end else has_started or not has_ended
        offset += shift if is_summer else 0
    return datetime.datetime.fromtimestamp(instant, datetime.timezone(datetime.timedelta(seconds=offset))).isoformat()


@cache
def _change(written: str, year: int) -> datetime.datetime | None:
    """When the clocks change in a year, by a rule that packs the month, the sort of day and the time into 32 bits."""
    rule = int(written or "0", 16)
    month = rule >> 28
    if rule == _NO_RULE or not 1 <= month <= 12:
        return None
    sort = rule >> 25 & 7
    day = max(rule >> 20 & 31, 1)
    weekday = (rule >> 17 & 7) - 1
    last_day = calendar.monthrange(year, month)[1]
    if sort:  # 1 is the weekday on or after the day, 2 to 6 the first to the fifth of the month, and 7 the last
        earliest = day if sort == 1 else min(7 * (sort - 2) + 1, last_day - 6)
        day = earliest + (weekday - calendar.weekday(year, month, earliest)) % 7
    seconds = HOUR * (rule >> 12 & 31) + (rule & 4095)
    return datetime.datetime(year, month, 1) + datetime.timedelta(days=day - 1, seconds=seconds)
