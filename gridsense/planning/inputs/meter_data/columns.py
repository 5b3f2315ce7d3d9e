"""What each column of a table of readings is for."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from gridsense.errors import InputError, listing
from gridsense.files.numbers import GAPS, is_number
from gridsense.files.streams import Stream
from gridsense.files.tables import is_total
from gridsense.planning.inputs.meter_data.headings import meanings_of
from gridsense.planning.inputs.meter_data.meter_map import Locator
from gridsense.planning.inputs.meter_data.time_columns import Slots, TimeColumns, first_texts, slots_of, time_columns
from gridsense.planning.inputs.meter_data.words import Flow, Meaning, is_measured, meaning_of, without_flow, words_of


class Role(Enum):
    """What a column says of the readings in its row."""

    PLACE = auto()
    METER = auto()
    CHANNEL = auto()
    UNIT = auto()
    PHASE = auto()
    STEP = auto()
    MULTIPLIER = auto()
    QUALITY = auto()
    IS_ESTIMATED = auto()
    IS_VALID = auto()
    ZONE = auto()


#: The headings of each role, with no spaces, the best first. An `id`, `name` or `number` may follow.
_HEADINGS = {
    Role.PLACE: "bus device element node load name",
    Role.METER: (
        "meter meterserial serial nmi mpan mprn cups prm pod ean eancode esiid lclid usagepoint servicepoint "
        "meteringpoint zähler zählpunkt site customer household house home premise account dataid device load id"
    ),
    Role.CHANNEL: (
        "channel direction flow flowdirection register suffix nmisuffix obis obiscode consumptioncategory "
        "importexport variable measurement"
    ),
    Role.UNIT: "unit units uom unitofmeasure einheit eenheid",
    Role.PHASE: "phase phases",
    Role.STEP: "duration intervallength intervalminutes durationminutes durationseconds resolution",
    Role.MULTIPLIER: "multiplier metermultiplier ctratio scale scalingfactor",
    Role.QUALITY: (
        "quality qualityflag qualitycode qualitymethod dataquality rowquality readquality readingquality flag flags "
        "status readstatus readingstatus statuscode validation validationstatus validatiestatus"
    ),
    Role.IS_ESTIMATED: "estimated isestimated estimate substituted interpolated missing ismissing",
    Role.IS_VALID: "valid isvalid",
    Role.ZONE: "timezone tz utcoffset offset",
}
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")


class ValueColumn(NamedTuple):
    """A column of readings. Where the table has a column for each meter, the heading gives its `name`."""

    name: str
    meaning: Meaning


@dataclass(frozen=True)
class Columns:
    times: TimeColumns
    roles: Mapping[Role, int]
    #: The readings are in either of these.
    values: Mapping[int, ValueColumn]
    slots: Slots | None
    unused: Sequence[int]

    @property
    def of_readings(self) -> Sequence[int]:
        return self.slots.columns if self.slots else list(self.values)


def find_columns(stream: Stream, locator: Locator) -> Columns:
    knows = locator.knows
    header = stream.header
    times = time_columns(stream)
    rest = [column for column, name in enumerate(header) if column not in times.all and name.lower() not in _REMARKS]
    roles = _named_roles(stream, rest)
    roles |= _mapped_meters(stream, rest, roles, locator)
    rest = [column for column in rest if column not in roles.values()]
    is_long = Role.PLACE in roles or Role.METER in roles

    values: dict[int, ValueColumn] = {}
    slots = None if times.clock else slots_of(header, rest)
    if slots and not is_long:
        slots = _slots_with_no_meter_column(stream, times, slots, knows)
        if slots and (names := [column for column in rest if column < slots.columns[0]]) and not times.date:
            roles[Role.METER] = names[0]
    if slots is None and not is_long:
        values = {column: _wide_column(header[column], knows) for column in rest}
        is_one_meter = not any(knows(own.name) for own in values.values()) and any(
            meaning_of(header[column]).is_only_a_value for column in rest
        )
        if not is_one_meter:
            sums = [column for column, own in values.items() if is_total(own.name) and not knows(own.name)]
            return Columns(times, roles, {key: own for key, own in values.items() if key not in sums}, None, sums)
    if slots is None:
        values = _long_columns(stream, rest)
    rest = [column for column in rest if column not in (*values, *roles.values(), *(slots.columns if slots else ()))]
    roles |= _roles_by_content(stream, rest, roles)
    return Columns(times, roles, values, slots, [column for column in rest if column not in roles.values()])


def _key(heading: str) -> str:
    words = words_of(heading.partition("(")[0])
    if len(words) > 1 and words[-1] in ("id", "name", "number", "no", "nr"):
        words.pop()
    return "".join(words)


def _named_roles(stream: Stream, columns: Sequence[int]) -> dict[Role, int]:
    meanings = {column: meaning_of(stream.header[column]) for column in columns}
    by_key = {_key(stream.header[column]): column for column in reversed(columns) if not meanings[column].unit}
    values = {column for column, own in meanings.items() if own.names_a_value and _holds_numbers(stream, column)}
    for key in ("load", "register", "flow", "measurement"):  # each of these may head the readings themselves
        candidate = by_key.get(key)
        if candidate is None or not _holds_numbers(stream, candidate):
            continue
        if not values - {candidate}:
            del by_key[key]
    roles: dict[Role, int] = {}
    for role, headings in _HEADINGS.items():
        keys = headings.split()
        if role is Role.METER and Role.PLACE in roles:
            keys.remove("id")  # beside a bus it is more often the number of the row
        found = (by_key.get(key, by_key.get(f"{key}id")) for key in keys)
        column = next((column for column in found if column is not None and column not in roles.values()), None)
        if column is not None:
            roles[role] = column
    return roles


def _mapped_meters(
    stream: Stream, columns: Sequence[int], roles: Mapping[Role, int], locator: Locator
) -> dict[Role, int]:
    """The column whose names the meter map lists. A file may have several ids for a meter, under any heading."""
    if not locator.has_a_map or any(
        locator.knows(_wide_column(stream.header[at], locator.knows).name) for at in columns
    ):
        return {}
    named = [roles[role] for role in (Role.METER, Role.PLACE) if role in roles]
    others = [at for at in columns[:10] if at not in roles.values() and not meaning_of(stream.header[at]).names_a_value]
    for column in (*named, *others):
        texts = first_texts(stream, column)
        if 2 * sum(map(locator.is_mapped, texts)) > len(texts):
            return {} if column in named else {Role.METER: column}
    return {}


def _roles_by_content(stream: Stream, columns: Sequence[int], taken: Mapping[Role, int]) -> dict[Role, int]:
    """The roles of the columns whose headings say little, such as `type`, but whose words do."""
    roles: dict[Role, int] = {}
    for column in columns:
        texts = first_texts(stream, column)
        meanings = [meaning_of(text) for text in texts]
        if not texts or any(map(is_number, texts)):
            continue
        if all(own.unit and own.is_only_a_value and not own.flow for own in meanings):
            roles.setdefault(Role.UNIT, column)
        elif all(own.is_only_a_value for own in meanings) or {Flow.IMPORT, Flow.EXPORT} <= {
            own.flow for own in meanings
        }:
            roles.setdefault(Role.CHANNEL, column)
        elif all(is_measured(text) is not None for text in texts) and max(map(len, texts)) > 1:
            roles.setdefault(Role.QUALITY, column)
    return {role: column for role, column in roles.items() if role not in taken}


def _holds_numbers(stream: Stream, column: int) -> bool:
    texts = [text for text in first_texts(stream, column) if text.lower() not in GAPS]
    return 2 * sum(map(is_number, texts[:20])) >= len(texts[:20])


def _slots_with_no_meter_column(
    stream: Stream, times: TimeColumns, slots: Slots, knows: Callable[[str], bool]
) -> Slots | None:
    """The slots, unless their headings are more likely the numbers of buses or meters."""
    first = stream.header[slots.columns[0]]
    if slots.are_dated or ":" in first:
        return slots
    are_names = any(knows(_wide_column(stream.header[column], knows).name) for column in slots.columns)
    has_a_row_a_day = bool(times.date) and not any(":" in text[11:] for text in first_texts(stream, times.date[0]))
    has_names_in_front = not times.date and slots.columns[0] == 1 and 0 not in times.all
    is_likely = has_names_in_front or (has_a_row_a_day and slots.seconds is not None)
    return slots if is_likely and not are_names else None


def _wide_column(heading: str, knows: Callable[[str], bool]) -> ValueColumn:
    """The first meaning of a heading that names a meter, a bus or a device, or else the likeliest."""
    bare, flow = without_flow(heading)
    options = [ValueColumn(heading, Meaning())]
    for text, own_flow in ((heading, None), (bare, flow)):
        options += [ValueColumn(who, Meaning(is_q, own_flow, unit)) for who, is_q, unit in meanings_of(text) if who]
    likeliest = options[min(1, len(options) - 1)]
    return next((option for option in options if knows(option.name)), likeliest)


def _long_columns(stream: Stream, columns: Sequence[int]) -> dict[int, ValueColumn]:
    """The columns of readings where a row is of one meter. No two of them may count the same energy."""
    header = stream.header
    meanings = {column: meaning_of(header[column]) for column in columns if _holds_numbers(stream, column)}
    powers = [column for column, meaning in meanings.items() if meaning.is_power]
    named = [column for column in powers if meanings[column].names_a_value]
    if not named and len(powers) != 1:
        raise InputError(f"{stream.place} needs a column of P or of energy, named as p_kw, kwh or consumption (kWh).")
    alike = defaultdict(list)
    for column in named or powers:
        alike[meanings[column].is_q, meanings[column].flow or Flow.IMPORT].append(column)
    kept = [column for group in alike.values() for column in _without_repeats(stream, group, meanings)]
    return {column: ValueColumn("", meanings[column]) for column in sorted(kept)}


def _without_repeats(stream: Stream, columns: Sequence[int], meanings: Mapping[int, Meaning]) -> Sequence[int]:
    """Of columns with the same direction, those that add up. An interval's energy goes before a power or a register."""

    def rank(column: int) -> tuple[bool, bool, bool, bool]:
        own = meanings[column]
        return own.is_register, not own.unit, not own.unit.endswith("h"), "total" not in words_of(stream.header[column])

    best = min(map(rank, columns))
    kept = [column for column in columns if rank(column) == best]
    parts = {meanings[column].part for column in kept}
    are_parts = len(parts) == len(kept) and "" not in parts
    if len(kept) > 1 and not are_parts:
        names = listing(f"'{stream.header[column]}'" for column in kept)
        raise InputError(
            f"{stream.place}: it is not clear whether the columns {names} add up. Keep one column of P and at most one "
            "of Q, or name them as import and export."
        )
    return kept


def file_name(place: str) -> str:
    """The name of the meter, where a file is of one and does not name it."""
    return Path(place).stem
