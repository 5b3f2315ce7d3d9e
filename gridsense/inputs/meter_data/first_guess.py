"""The `profile_columns` that a refusal offers: a first guess at each role, for the user to correct."""

from collections.abc import Sequence

from gridsense.errors import listing
from gridsense.inputs.meter_data.columns import Role, named_roles, roles_by_content
from gridsense.inputs.meter_data.rules import Names, SeriesTable
from gridsense.inputs.meter_data.stated import SKIP, as_option
from gridsense.inputs.meter_data.time_columns import (
    first_texts,
    time_columns,
)
from gridsense.inputs.meter_data.value_columns import holds_numbers, varies, wide_column
from gridsense.inputs.meter_data.words import (
    Flow,
    is_measured,
    meaning_of,
)

_MOST_HEADINGS_SHOWN = 12
_MOST_CHANNELS_SHOWN = 4


def option_to_start_from(table: SeriesTable, names: Names) -> str:
    stream = table.stream
    header = stream.header
    times = time_columns(stream, table.stated)
    rest = [column for column in range(len(header)) if column not in times.all]
    known = (column for column in rest if names.knows(wide_column(header[column], names.knows).name))
    at_buses = set(known if names.can_be_wrong else ())
    rest = [column for column in rest if column not in at_buses]
    roles = named_roles(stream, rest, table.stated)
    roles |= roles_by_content(stream, [column for column in rest if column not in roles.values()], roles)
    unknown = [column for column in rest if column not in roles.values()]
    readings = [column for column in unknown if varies(stream, column) or meaning_of(header[column]).unit]
    labels = [column for column in unknown if column not in readings and not holds_numbers(stream, column)]
    for column in labels:
        if any(is_measured(text) is not None for text in first_texts(stream, column)):
            roles.setdefault(Role.QUALITY, column)
    labels = [column for column in labels if column not in roles.values()]
    is_of_one_meter = names.can_be_wrong and any(map(names.knows, table.names))
    if labels and not (at_buses or is_of_one_meter) and roles.keys().isdisjoint((Role.METER, Role.PLACE)):
        roles[Role.METER] = labels.pop(0)
    if labels and len(first_texts(stream, labels[0])) > 1:
        roles.setdefault(Role.CHANNEL, labels[0])

    guesses = dict.fromkeys(rest, SKIP)
    guesses |= {column: role.word for role, column in roles.items() if first_texts(stream, column)}
    guesses |= dict.fromkeys((*times.date, *times.clock), "time")
    if not at_buses:
        guesses |= _roles_of_readings(header, readings)
    shown = {table.written[column]: guesses[column] for column in sorted(guesses)[:_MOST_HEADINGS_SHOWN]}
    if Role.CHANNEL in roles:
        channels = first_texts(stream, roles[Role.CHANNEL])[:_MOST_CHANNELS_SHOWN]
        shown |= {name: "import" for name in channels if not meaning_of(name).flow}
    sentences = [f"To say what each column is, start from {as_option(shown or {table.written[0]: 'time'})}."]
    if skipped := [repr(table.written[column]) for column in readings if guesses[column] == SKIP]:
        sentences.append(f"That leaves out {listing(skipped, 4)}: write import or export for any that must count.")
    if len(set(table.written)) < len(table.written):
        sentences.append("First give each column a heading of its own.")
    return " ".join(sentences)


def _roles_of_readings(header: Sequence[str], columns: Sequence[int]) -> dict[int, str]:
    """One column for each direction of P and of Q. More might count the same energy twice."""
    meanings = {column: meaning_of(header[column]) for column in columns}

    def rank(column: int) -> tuple[bool, ...]:
        own = meanings[column]
        return not own.is_power, not own.names_a_value, own.flow is None

    column_of: dict[str, int] = {}
    for column in sorted(columns, key=rank):
        own = meanings[column]
        supplies = own.flow in (Flow.EXPORT, Flow.GENERATION) and own.guess is None
        role = own.flow.name.lower() if own.flow and supplies else "value"
        column_of.setdefault(f"reactive {role}" if own.is_q else role, column)
    return {column: role for role, column in column_of.items()}
