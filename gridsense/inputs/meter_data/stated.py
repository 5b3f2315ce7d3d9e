"""What `profile_columns` says of the headings, of the names of channels and of sheets."""

import re
from collections.abc import Mapping

from gridsense.errors import InputError, listing
from gridsense.grid.buses import folded
from gridsense.inputs.meter_data.words import meaning_of, shown_unit
from gridsense.notes import doubt

SKIP = "skip"


def as_option(roles: dict[str, str]) -> str:
    """The option with these roles, as it would be typed."""
    text = ",".join(f"{heading}={role}" for heading, role in roles.items())
    return "`profile_columns` '{}'".format(text.replace("'", "'\\''"))


class StatedRoles:
    """A role is another heading, which takes the place of the file's own."""

    def __init__(self, roles: Mapping[str, str]) -> None:
        self._roles = {folded(heading): SKIP if role.lower() == SKIP else role for heading, role in roles.items()}
        self._unused = {folded(heading): heading for heading in roles}

    def __bool__(self) -> bool:
        return bool(self._roles)

    def of_value(self, text: str) -> str:
        """The role of a channel's name, a flag, a unit or a sheet; or else the text itself."""
        self._unused.pop(folded(text), None)
        return self._roles.get(folded(text), text)

    def of_heading(self, heading: str) -> str | None:
        """The role of a column, or None. It keeps the heading's unit if it names none."""
        if folded(heading) in self._roles:
            role = self.of_value(heading)
            own = meaning_of(heading)
            meaning = meaning_of(role)
            is_of_readings = meaning.is_only_a_value or re.fullmatch(r"(?i)(bus |load |gen |sgen )?\d+.*", role)
            lacks_the_unit = own.unit and not meaning.unit and is_of_readings
            return f"{role} {shown_unit(own.unit, own.is_q or meaning.is_q)}" if lacks_the_unit else role
        renamed = self.of_name(heading)
        return None if renamed == heading else renamed

    def of_name(self, name: str) -> str:
        """The role of a channel or a file, or else its name with any direction that is given to a word in it."""
        if folded(name) in self._roles:
            return self.of_value(name)
        return re.sub(r"[^\W_]+", self._as_a_direction, name)

    def _as_a_direction(self, word: re.Match[str]) -> str:
        role = self._roles.get(folded(word[0]), "")
        return self.of_value(word[0]) if role and meaning_of(role).flow else word[0]

    def unused_doubts(self, place: str) -> list[str]:
        """A doubt about what was stated and never met. If that is all, the option is refused."""
        if not self._unused:
            return []
        text = f"{place} has no heading, channel or sheet {listing(map(repr, self._unused.values()), 4)}."
        if len(self._unused) == len(self._roles):
            raise InputError(f"`profile_columns` would have no effect: {text} Spell it as the file does.")
        return [doubt(f"Part of `profile_columns` has no effect: {text}")]
