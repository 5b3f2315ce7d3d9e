"""The --profile-columns that a refusal offers: a first guess at each role, for the user to correct."""

from gridsense.planning.inputs.meter_data.columns import Role, named_roles, roles_by_content
from gridsense.planning.inputs.meter_data.setting import Names, SeriesTable
from gridsense.planning.inputs.meter_data.stated import SKIP, as_option
from gridsense.planning.inputs.meter_data.time_columns import (
    first_texts,
    time_columns,
)
from gridsense.planning.inputs.meter_data.value_columns import holds_numbers, varies, wide_column
from gridsense.planning.inputs.meter_data.words import (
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
    labels = [column for column in unknown if column not in readings]
    if labels and not at_buses and roles.keys().isdisjoint((Role.METER, Role.PLACE)):
        roles[Role.METER] = labels.pop(0)
    if labels and not holds_numbers(stream, labels[0]):
        roles.setdefault(Role.CHANNEL, labels[0])

    guesses = dict.fromkeys(rest, SKIP) | {column: role.word for role, column in roles.items()}
    guesses |= dict.fromkeys((*times.date, *times.clock), "time")
    if readings and not at_buses:
        guesses[min(readings, key=lambda column: not meaning_of(header[column]).names_a_value)] = "value"
    shown = {table.written[column]: guesses[column] for column in sorted(guesses)[:_MOST_HEADINGS_SHOWN]}
    if Role.CHANNEL in roles:
        channels = first_texts(stream, roles[Role.CHANNEL])[:_MOST_CHANNELS_SHOWN]
        shown |= {name: "import" for name in channels if not meaning_of(name).flow}
    return f"To say what each column is, start from {as_option(shown or {table.written[0]: 'time'})}."
