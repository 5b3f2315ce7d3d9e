"""What the name of a sheet, a file or a zip says of a table that names no meter."""

from collections.abc import Sequence
from typing import NamedTuple

from gridsense.inputs.meter_data.rules import Names, SeriesTable
from gridsense.inputs.meter_data.words import (
    Flow,
    Guess,
    Meaning,
    without_flow,
    words_of,
)


class MeterOfTheFile(NamedTuple):
    name: str
    meaning: Meaning
    doubts: Sequence[str] = ()


def meter_of_the_file(table: SeriesTable, names: Names) -> MeterOfTheFile:
    """Whose readings these are. The name of a sheet goes before that of its file, and that before its zip's."""
    options = []
    for name in table.names:
        bare, way = (name, Meaning()) if names.knows(name) else without_flow(name)
        if way.flow is Flow.EXPORT and "export" in words_of(name):  # which may only say where the file is from
            way = way._replace(guess=Guess("export", has_two_meanings=True))
        meaning = way._replace(is_q=table.meaning.is_q) if way.flow else table.meaning
        if names.knows(bare):
            options.append(MeterOfTheFile(bare, meaning))
    if not options:
        return MeterOfTheFile(table.names[-1], table.meaning)
    first, *others = options
    rivals = [other.name for other in others if other.name != first.name]
    if rivals and names.can_be_wrong:
        text = f"{table.stream.place} names no meter. It is taken to be of {first.name}, and not of {rivals[0]}."
        return first._replace(doubts=[f"{text} If that is wrong, rename it, or add a column named bus."])
    return first
