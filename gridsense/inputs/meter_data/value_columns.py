"""Which columns hold the readings, and what their headings say of them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from gridsense.errors import InputError, listing
from gridsense.files.numbers import GAPS, is_number
from gridsense.files.streams import Stream
from gridsense.inputs.meter_data.headings import meanings_of
from gridsense.inputs.meter_data.rules import SeriesTable
from gridsense.inputs.meter_data.time_columns import (
    first_texts,
)
from gridsense.inputs.meter_data.words import (
    Flow,
    Meaning,
    is_at_the_grid,
    meaning_of,
    settled_flow,
    without_flow,
    words_of,
)


class ValueColumn(NamedTuple):
    """A column of readings. Where the table has a column for each meter, the heading gives its `name`."""

    name: str
    meaning: Meaning


def varies(stream: Stream, column: int) -> bool:
    """Whether a column holds numbers that change, as readings do and codes do not."""
    return holds_numbers(stream, column) and len(first_texts(stream, column)) > 1


def holds_numbers(stream: Stream, column: int) -> bool:
    texts = [text for text in first_texts(stream, column) if text.lower() not in GAPS]
    return 2 * sum(map(is_number, texts[:20])) >= len(texts[:20])


def wide_column(heading: str, knows: Callable[[str], bool]) -> ValueColumn:
    """The first meaning of a heading that names a meter, a bus or a device, or else the likeliest."""
    options = [ValueColumn(heading, Meaning())]
    for text, way in ((heading, Meaning()), without_flow(heading)):
        options += [
            ValueColumn(who, way._replace(is_q=is_q, unit=unit)) for who, is_q, unit in meanings_of(text) if who
        ]
    likeliest = options[min(1, len(options) - 1)]
    return next((option for option in options if knows(option.name)), likeliest)


def long_columns(table: SeriesTable, columns: Sequence[int], holds_powers: bool) -> dict[int, ValueColumn]:
    """The columns of readings where a row is of one meter. No two of them may count the same energy."""
    stream = table.stream
    meanings = {column: meaning_of(stream.header[column]) for column in columns if holds_numbers(stream, column)}
    powers = [column for column, meaning in meanings.items() if meaning.is_power]
    named = [column for column in powers if meanings[column].names_a_value]
    if not named:
        named = powers if holds_powers else list(meanings)
        if len(named) > 1:
            named = [column for column in named if varies(stream, column)]
        if len(named) != 1:
            what = "of P or of energy, named as p_kw, kwh or consumption (kWh)" if holds_powers else "of readings"
            raise InputError(f"{stream.place} needs {'a' if holds_powers else 'one'} column {what}.")
    ways = {column: (meanings[column].flow or Flow.IMPORT, meanings[column].guess) for column in named}
    of_p = [way for column, way in ways.items() if not meanings[column].is_q]
    alike = defaultdict(list)
    for column, way in ways.items():
        alike[meanings[column].is_q, settled_flow(*way, of_p)[0]].append(column)
    values: dict[int, Meaning] = {}
    for group in alike.values():
        stated = [column for column in group if column in table.stated]
        if len(stated) > 1:  # the user has said that they add up
            values |= {column: meanings[column]._replace(part=f"column {column}") for column in stated}
            continue
        kept = stated or _without_repeats(table, group, meanings, {flow for _, flow in alike})
        values |= {column: meanings[column] for column in kept}
    return {column: ValueColumn("", values[column]) for column in sorted(values)}


def _without_repeats(
    table: SeriesTable, columns: Sequence[int], meanings: Mapping[int, Meaning], flows: Collection[Flow]
) -> Sequence[int]:
    """Of columns with the same direction, those that add up. An interval's energy goes before a power or a register.

    Among the table's `flows`, an export goes with the import from the grid, and a generation with all that is consumed.
    """
    header = table.stream.header

    def rank(column: int) -> tuple[bool, ...]:
        own = meanings[column]
        return own.is_register, not own.unit, not own.unit.endswith("h"), "total" not in words_of(header[column])

    best = min(map(rank, columns))
    kept = [column for column in columns if rank(column) == best]
    parts = {meanings[column].part for column in kept}
    if len(kept) == 1 or (len(parts) == len(kept) and "" not in parts):
        return kept
    if Flow.EXPORT in flows or Flow.GENERATION in flows:
        fitting = [column for column in kept if is_at_the_grid(header[column]) == (Flow.EXPORT in flows)]
        if len(fitting) == 1 and len(kept) == 2 and not any(meanings[column].guess for column in kept):
            return fitting
    names = listing(f"'{table.written[column]}'" for column in kept)
    raise InputError(
        f"{table.stream.place}: it is not clear whether the columns {names} add up. Keep one column of P and at most "
        "one of Q, or name them as import and export."
    )
