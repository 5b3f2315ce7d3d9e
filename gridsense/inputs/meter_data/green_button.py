"""Read Green Button XML (NAESB ESPI), which North American utilities give their customers."""

import calendar
import datetime
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import IO, Any, NamedTuple

import numpy as np
from defusedxml import ElementTree

from gridsense.errors import InputError
from gridsense.files.packing import Member
from gridsense.files.reading import foreign_reader
from gridsense.files.times import HOUR
from gridsense.inputs.meter_data.exports import Channel, Export, Owner
from gridsense.inputs.meter_data.findings import SetAsideCause
from gridsense.inputs.meter_data.words import Flow

#: By the code of a unit: whether it is reactive, and the unit as for P.
_UNITS = {"72": (False, "wh"), "38": (False, "w"), "73": (True, "wh"), "63": (True, "w")}
#: By the code of a direction, for P and for Q. Lagging Q is drawn. Other codes add up both directions.
_FLOWS = {
    False: {Flow.IMPORT: "0 1 8 15 18", Flow.EXPORT: "19 10 16 17", Flow.NET: "4"},
    True: {Flow.IMPORT: "0 1 2 5 15 16", Flow.EXPORT: "19 3 13 17 18", Flow.NET: "4 9 12"},
}
_QUADRANTS = ("9", "12", "15", "16", "17", "18")
_ELECTRICITY = ("0", "1", "2", "26")
_REGISTERS = ("1", "2", "3", "9", "13", "14")
_MEANS = ("0", "2", "12", "26")  # the qualifiers that are no peak, threshold or rating
_ALL_PHASES = ("0", "224", "225", "768", "769", "784")
_NEUTRALS = ("16", "17")
_TARIFFS = ("tou", "cpp", "consumptionTier")
_NOT_MEASURED = frozenset({"8", "9", "10", "15"})  # estimated in two ways, questionable, and adjusted for the weather
_FORECAST = "12"
_NO_RULE = 0xFFFFFFFF
_EPOCH = datetime.datetime(1970, 1, 1)


class _Entry(NamedTuple):
    """One entry of the feed. A row of its `readings` is: start, duration, value, and whether it has a quality."""

    number: int
    title: str
    address: str
    related: Sequence[str]
    fields: dict[str, str]
    readings: Any = None


class _Series(NamedTuple):
    """The blocks of one MeterReading. Those of different `tariff`s add up."""

    channel: Channel
    tariff: str
    blocks: list[Any]


def is_xml(head: str) -> bool:
    return head.lstrip().startswith("<")


def read_green_button(member: Member, export: Export, knows: Callable[[str], bool], is_a_forecast: bool) -> None:
    """Add a feed's readings. A meter goes by its title, its id or the file's name, whichever the caller `knows`."""
    with foreign_reader(member.place, "Green Button XML", "Download it again."):
        bad = _NOT_MEASURED if is_a_forecast else _NOT_MEASURED | {_FORECAST}
        entries = _entries(member.file, bad)
        if not entries["IntervalBlock"] or not entries["ReadingType"]:
            raise InputError(
                f"{member.place} is XML with no IntervalBlock or no ReadingType. Give Green Button interval data."
            )
        points = entries["UsagePoint"]
        of_the_file = next(filter(knows, member.names), member.names[0])
        found: dict[tuple[int, Channel], _Series] = {}
        for block in entries["IntervalBlock"]:
            series = _parent(block, entries["MeterReading"]) or block
            owner = Owner(_name(_parent(series, points), points, of_the_file, knows))
            reading_type = _related(series, entries["ReadingType"])
            fields = reading_type.fields
            export.rows += len(block.readings)
            channel = _channel_of(fields, owner)
            if isinstance(channel, SetAsideCause):
                export.findings.set_aside(channel, owner.shown, len(block.readings))
                continue
            tariff = " ".join(fields.get(name, "0") for name in _TARIFFS)
            key = reading_type.number if series is block else series.number, channel
            found.setdefault(key, _Series(channel, tariff, [])).blocks.append(_completed(block, fields, bad))
        local_time = next((entry.fields for entry in entries["LocalTimeParameters"]), {})
        alike = defaultdict(list)
        for own in found.values():
            alike[own.channel.owner, own.channel.is_q, own.channel.flow, own.channel.part].append(own)
        for group in alike.values():
            _add(export, group, local_time)


def _channel_of(fields: dict[str, str], owner: Owner) -> Channel | SetAsideCause:
    """The channel that a ReadingType describes, or why it is set aside."""
    if fields.get("uom") not in _UNITS or fields.get("commodity", "1") not in _ELECTRICITY:
        return SetAsideCause.NOT_POWER
    is_q, unit = _UNITS[fields["uom"]]
    direction = fields.get("flowDirection", "1")
    flow = next((flow for flow, codes in _FLOWS[is_q].items() if direction in codes.split()), None)
    phase = fields.get("phase", "0")
    is_a_peak = unit == "w" and fields.get("dataQualifier", "0") not in _MEANS
    if flow is None or is_a_peak or phase in _NEUTRALS:
        return SetAsideCause.OTHER_CHANNEL
    parts = [f"phase {phase}"] * (phase not in _ALL_PHASES) + [f"direction {direction}"] * (direction in _QUADRANTS)
    is_a_register = fields.get("accumulationBehaviour") in _REGISTERS
    part = " ".join(parts)
    return Channel(owner, is_q, flow, part, unit, may_be_a_register=is_a_register, heading="IntervalReading", rows=part)


def _completed(block: _Entry, fields: dict[str, str], bad: Collection[str]) -> Any:
    """A block's starts, durations and values, with what it leaves to its ReadingType."""
    starts, durations, values, has_a_quality = block.readings.T
    durations = np.where(durations > 0, durations, int(fields.get("intervalLength", "0")))
    if np.isnan(starts).any():
        if not block.fields.get("start") or not durations.all():
            raise ValueError("an IntervalReading has no timePeriod, and there is no interval and intervalLength")
        starts = np.where(np.isnan(starts), float(block.fields["start"]) + np.cumsum(durations) - durations, starts)
    if fields.get("defaultQuality") in bad:
        values = np.where(has_a_quality > 0, values, np.nan)
    return np.c_[starts, durations, values * 10.0 ** int(fields.get("powerOfTenMultiplier", "0"))]


def _entries(file: IO[bytes], bad: Collection[str]) -> dict[str, list[_Entry]]:
    """The entries by their kind. A reading with any `bad` quality has no value."""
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
            fields["start"] = (content.findtext("{*}interval/{*}start") or "").strip()
            readings = np.array([_reading(own, bad) for own in content.findall("{*}IntervalReading")]).reshape(-1, 4)
            entries[kind].append(_Entry(number, title, address, related, fields, readings))
        element.clear()
    return entries


def _reading(element: Any, bad: Collection[str]) -> tuple[float, float, float, float]:
    start, duration, value = (
        (element.findtext(path) or "").strip()
        for path in ("{*}timePeriod/{*}start", "{*}timePeriod/{*}duration", "{*}value")
    )
    qualities = [(own.text or "").strip() for own in element.findall("{*}ReadingQuality/{*}quality")]
    was_measured = bool(value) and not any(quality in bad for quality in qualities)
    return float(start or "nan"), float(duration or 0), float(value) if was_measured else np.nan, any(qualities)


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


def _add(export: Export, group: Sequence[_Series], local_time: dict[str, str]) -> None:
    """Add the best of the series that hold the same energy: each interval's energy, at the finest step."""
    series = [(own, np.concatenate(own.blocks)) for own in group if any(map(len, own.blocks))]

    def rank(own: _Series, readings: Any) -> tuple[float, ...]:
        step = float(np.median(readings[:, 1]))
        return max(step, HOUR), own.channel.may_be_a_register, own.channel.unit == "w", step

    best = min((rank(*pair) for pair in series), default=())
    kept = [pair for pair in series if rank(*pair) == best]
    starts = [start for _, readings in kept for start in readings[:, 0].tolist()]
    do_overlap = len(set(starts)) < len(starts)
    for own, readings in series:
        channel = own.channel
        if rank(own, readings) != best:
            export.findings.set_aside(SetAsideCause.COUNTED_TWICE, channel.owner.shown, len(readings))
            continue
        if do_overlap and own.tariff.strip("0 "):
            channel = channel._replace(part=f"{channel.part} tariff {own.tariff}")
        export.findings.set_aside(SetAsideCause.FLAGGED, channel.owner.shown, int(np.isnan(readings[:, 2]).sum()))
        codes = np.array([export.stamps.code(1, _stamp(int(start), local_time)) for start in readings[:, 0]])
        for step in np.unique(readings[:, 1]):
            has_step = readings[:, 1] == step
            export.add(channel._replace(step=int(step)), codes[has_step], readings[has_step, 2])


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
