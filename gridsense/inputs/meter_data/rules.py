"""What the reader of time series is told beside the files, and a table as it then sees it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from gridsense.files.streams import Stream
from gridsense.inputs.meter_data.exports import Export
from gridsense.inputs.meter_data.stated import SKIP, StatedRoles
from gridsense.inputs.meter_data.words import Meaning


class Names(Protocol):
    """The meters, buses or sites that readings may be of."""

    #: Whether only some names are known, so that a known one may be met by chance.
    can_be_wrong: bool

    @property
    def has_a_map(self) -> bool: ...

    def is_mapped(self, name: str) -> bool: ...

    def knows(self, name: str) -> bool: ...

    def check(self, export: Export) -> None:
        """Record the names that mean nothing as faults."""


class GivenTimes(NamedTuple):
    """What `profile_start` and `profile_step` say."""

    start: str | None = None
    step: int = 0


class ReadingRules(NamedTuple):
    """A history may hold any quantity. Profiles hold powers, and the rest is set aside."""

    names: Names
    stated: StatedRoles
    times: GivenTimes = GivenTimes()
    holds_powers: bool = True
    is_a_forecast: bool = False
    #: Refuses a table by its first rows, if it is too wide.
    check_width: Callable[[Stream], None] | None = None


class SeriesTable(NamedTuple):
    """A table whose `stream` has the user's roles in place of some headings, which are the `stated` columns."""

    stream: Stream
    #: The headings as the file has them.
    written: Sequence[str]
    #: Of its sheet, its file and its zip; and what those say of its readings.
    names: Sequence[str]
    meaning: Meaning = Meaning()
    stated: frozenset[int] = frozenset()

    def with_stated(self, stated: StatedRoles) -> "SeriesTable":
        """The table as the user describes it. Its first rows, which show roles too, get the channels' new names."""
        if not stated:
            return self
        roles = {column: role for column, name in enumerate(self.written) if (role := stated.of_heading(name))}
        head = self.stream.head.map(lambda cell: stated.of_value(cell) if isinstance(cell, str) and cell else cell)
        return self._replace(stream=replace(self.stream, head=head.mask(head.isin([SKIP])))).with_roles(roles)

    def with_roles(self, roles: Mapping[int, str]) -> "SeriesTable":
        header = [roles.get(column, heading) for column, heading in enumerate(self.stream.header)]
        head = self.stream.head.copy()
        for column in (column for column, role in roles.items() if role == SKIP):
            head[column] = None  # so that its content gives it no role
        return self._replace(stream=replace(self.stream, header=header, head=head), stated=self.stated | set(roles))
