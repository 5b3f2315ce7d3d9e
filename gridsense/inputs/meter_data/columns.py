"""What each column of a table of readings is for."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from gridsense.errors import InputError
from gridsense.files.numbers import is_number
from gridsense.files.streams import Stream
from gridsense.files.tables import is_total
from gridsense.inputs.meter_data.rules import Names, SeriesTable
from gridsense.inputs.meter_data.stated import SKIP, as_option
from gridsense.inputs.meter_data.time_columns import (
    Slots,
    TimeColumns,
    first_step,
    first_texts,
    names_a_time,
    slots_of,
    time_columns,
)
from gridsense.inputs.meter_data.value_columns import (
    ValueColumn,
    holds_numbers,
    long_columns,
    varies,
    wide_column,
)
from gridsense.inputs.meter_data.words import (
    Flow,
    Meaning,
    is_measured,
    meaning_of,
    words_of,
)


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

    @property
    def word(self) -> str:
        """The heading that gives a column this role."""
        return _HEADINGS[self].split()[0]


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
_REMARKS = (SKIP, "note", "notes", "comment", "comments", "remark", "remarks")


@dataclass(frozen=True)
class ColumnRoles:
    times: TimeColumns
    roles: Mapping[Role, int]
    #: The readings are in either of these.
    values: Mapping[int, ValueColumn]
    slots: Slots | None
    unused: Sequence[int]
    doubts: Sequence[str] = ()

    @property
    def of_readings(self) -> Collection[int]:
        return self.slots.columns if self.slots else self.values.keys()

    def role_of(self, column: int) -> str:
        """The word for what a column with no readings was taken for."""
        if column in (*self.times.date, *self.times.clock):
            return "time"
        role = next((role for role, own in self.roles.items() if own == column), None)
        return "not used" if role is None else role.word


def find_columns(table: SeriesTable, names: Names, holds_powers: bool = True) -> ColumnRoles:
    stream = table.stream
    knows = names.knows
    header = stream.header
    _check_stated_roles(table, knows)
    times = time_columns(stream, table.stated)
    rest = [column for column, name in enumerate(header) if column not in times.all and name.lower() not in _REMARKS]
    roles = named_roles(stream, rest, table.stated)
    if roles.get(Role.METER) not in table.stated:
        roles |= _mapped_meters(stream, rest, roles, names)
    rest = [column for column in rest if column not in roles.values()]
    is_long = Role.PLACE in roles or Role.METER in roles

    values: dict[int, ValueColumn] = {}
    doubts = []
    slots = None if times.clock else slots_of(header, rest)
    if slots and not is_long:
        slots = _slots_with_no_meter_column(stream, times, slots, knows)
        in_front = [column for column in (*rest, *times.all) if slots and column < slots.columns[0]]
        if slots and in_front and not times.date and (in_front[0] in rest or slots.are_dated):
            roles[Role.METER] = in_front[0]
            if holds_powers and not names.has_a_map and table.written[in_front[0]] not in ("", "index"):
                doubts.append(_meter_column_doubt(table, in_front[0]))
    if slots is None and not is_long:
        values = {column: wide_column(header[column], knows) for column in rest}
        values, doubts = _without_a_step_for_a_bus(table, times, values, knows)
        if not _is_of_one_meter(table, values, knows):
            sums = [column for column, own in values.items() if is_total(own.name) and not knows(own.name)]
            values = {column: own for column, own in values.items() if column not in sums}
            return ColumnRoles(times, roles, values, None, sums, doubts)
    if slots is None:
        values = long_columns(table, rest, holds_powers)
    rest = [column for column in rest if column not in (*values, *roles.values(), *(slots.columns if slots else ()))]
    roles |= roles_by_content(stream, rest, roles)
    return ColumnRoles(times, roles, values, slots, [column for column in rest if column not in roles.values()], doubts)


def _is_a_role(heading: str, knows: Callable[[str], bool]) -> bool:
    """Whether all of a heading is understood."""
    keys = {key for headings in _HEADINGS.values() for key in headings.split()}
    if heading.lower() in _REMARKS or _key(heading) in keys or names_a_time(heading):
        return True
    meaning = meaning_of(heading)
    is_a_reading = meaning.names_a_value and (meaning.guess is None or meaning.guess.has_two_meanings)
    return is_a_reading or heading.lower() in ("year", "month", "minute") or knows(wide_column(heading, knows).name)


def _check_stated_roles(table: SeriesTable, knows: Callable[[str], bool]) -> None:
    for column in table.stated:
        if not _is_a_role(table.stream.header[column], knows):
            raise InputError(
                f"`profile_columns` gives '{table.written[column]}' the role '{table.stream.header[column]}', which is "
                "not known. Use time, meter, bus, value, unit, channel, quality, skip, or a heading like export kWh."
            )


def _meter_column_doubt(table: SeriesTable, column: int) -> str:
    heading = table.written[column]
    return (
        f"{table.stream.place}: the column '{heading}' is taken to name each row's bus or device, though its heading "
        f"is not known. If it names meters, give a `meter_map`; if it is right, give {as_option({heading: 'bus'})}."
    )


def _without_a_step_for_a_bus(
    table: SeriesTable, times: TimeColumns, values: dict[int, ValueColumn], knows: Callable[[str], bool]
) -> tuple[dict[int, ValueColumn], list[str]]:
    """The columns, and any doubt. The one number in headings like `kWh 60` may be the minutes of the step."""
    numbers = {own.name for own in values.values() if knows(own.name)}
    number = "".join(numbers)
    columns = [column for column, own in values.items() if own.name == number]
    if len(numbers) != 1 or not number.isdecimal() or table.stated.intersection(columns):
        return values, []
    heading = table.written[columns[0]]
    if heading == number or 60 * int(number) != first_step(table.stream, times):
        return values, []
    of_the_file = next((name for name in table.names if knows(name)), number)
    start = f"{table.stream.place}: the {number} in '{heading}' could be a bus, or the minutes of the step."
    if of_the_file == number:
        mend = as_option({heading: "value"})
        return values, [f"{start} It is taken for a bus. If it is none, name the file after the bus, and give {mend}."]
    values = {column: values[column]._replace(name=of_the_file) for column in columns}
    mend = as_option({heading: f"bus {number}"})
    return values, [f"{start} The readings go to {of_the_file}, after the file's name. If that is wrong, give {mend}."]


def _is_of_one_meter(table: SeriesTable, values: Mapping[int, ValueColumn], knows: Callable[[str], bool]) -> bool:
    """Whether the headings say what is read, and not where. Foreign ones may, if the file's name says where."""
    if any(knows(own.name) for own in values.values()):
        return False
    if any(meaning_of(table.stream.header[column]).is_only_a_value for column in values):
        return True
    readings = [column for column in values if varies(table.stream, column)]
    return len(readings) == 1 and any(map(knows, table.names))


def _key(heading: str) -> str:
    words = words_of(heading.partition("(")[0])
    if len(words) > 1 and words[-1] in ("id", "name", "number", "no", "nr"):
        words.pop()
    return "".join(words)


def named_roles(stream: Stream, columns: Sequence[int], stated: Collection[int] = ()) -> dict[Role, int]:
    """The roles that the headings give. Those of the `stated` columns go first."""
    columns = sorted(columns, key=lambda column: column not in stated)
    meanings = {column: meaning_of(stream.header[column]) for column in columns}
    by_key = {_key(stream.header[column]): column for column in reversed(columns) if not meanings[column].unit}
    values = {column for column, own in meanings.items() if own.names_a_value and holds_numbers(stream, column)}
    for key in ("load", "register", "flow", "measurement"):  # each of these may head the readings themselves
        candidate = by_key.get(key)
        if candidate is None or not holds_numbers(stream, candidate):
            continue
        if not values - {candidate}:
            del by_key[key]
    roles: dict[Role, int] = {}
    for role, headings in _HEADINGS.items():
        keys = headings.split()
        if role is Role.METER and Role.PLACE in roles:
            keys.remove("id")  # beside a bus it is more often the number of the row
        found = (by_key.get(key, by_key.get(f"{key}id")) for key in keys)
        free = [column for column in found if column is not None and column not in roles.values()]
        if free:
            roles[role] = min(free, key=lambda column: column not in stated)
    return roles


def _mapped_meters(stream: Stream, columns: Sequence[int], roles: Mapping[Role, int], names: Names) -> dict[Role, int]:
    """The column whose names the meter map lists. A file may have several ids for a meter, under any heading."""
    if not names.has_a_map or any(names.knows(wide_column(stream.header[at], names.knows).name) for at in columns):
        return {}
    named = [roles[role] for role in (Role.METER, Role.PLACE) if role in roles]
    others = [at for at in columns[:10] if at not in roles.values() and not meaning_of(stream.header[at]).names_a_value]
    for column in (*named, *others):
        texts = first_texts(stream, column)
        if 2 * sum(map(names.is_mapped, texts)) > len(texts):
            return {} if column in named else {Role.METER: column}
    return {}


def roles_by_content(stream: Stream, columns: Sequence[int], taken: Mapping[Role, int]) -> dict[Role, int]:
    """The roles of the columns whose headings say little, such as `type`, but whose words do."""
    roles: dict[Role, int] = {}
    for column in columns:
        texts = first_texts(stream, column)
        meanings = [meaning_of(text) for text in texts]
        if not texts or any(map(is_number, texts)):
            continue
        if all(own.unit and own.is_only_a_value and not own.flow for own in meanings):
            roles.setdefault(Role.UNIT, column)
        elif all(own.is_only_a_value for own in meanings) or _are_both_ways(meanings):
            roles.setdefault(Role.CHANNEL, column)
        elif (all(is_measured(text) is not None for text in texts) and max(map(len, texts)) > 1) or (
            "estimated" in words_of(stream.header[column]) and any(is_measured(text) for text in texts)
        ):
            roles.setdefault(Role.QUALITY, column)
        elif all(re.fullmatch(r"PT\d+[HMS]", text) for text in texts):
            roles.setdefault(Role.STEP, column)
    return {role: column for role, column in roles.items() if role not in taken}


def _are_both_ways(meanings: Sequence[Meaning]) -> bool:
    flows = {own.flow for own in meanings}
    return Flow.IMPORT in flows and not flows.isdisjoint((Flow.EXPORT, Flow.GENERATION))


def _slots_with_no_meter_column(
    stream: Stream, times: TimeColumns, slots: Slots, knows: Callable[[str], bool]
) -> Slots | None:
    """The slots, unless their headings are more likely the numbers of buses or meters."""
    first = stream.header[slots.columns[0]]
    if slots.are_dated or ":" in first:
        return slots
    are_names = any(knows(wide_column(stream.header[column], knows).name) for column in slots.columns)
    has_a_row_a_day = bool(times.date) and not any(":" in text[11:] for text in first_texts(stream, times.date[0]))
    has_names_in_front = not times.date and slots.columns[0] == 1 and 0 not in times.all
    is_likely = has_names_in_front or (has_a_row_a_day and slots.seconds is not None)
    return slots if is_likely and not are_names else None
