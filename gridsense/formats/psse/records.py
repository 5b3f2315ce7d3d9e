"""The records that a RAW and a RAWX file are both read into."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from gridsense.errors import InputError


class Record(NamedTuple):
    """One element's fields, by their names in RAWX, and its place in the file."""

    place: str
    fields: Mapping[str, object]

    def text(self, name: str, default: str = "") -> str:
        """A field as text, with single spaces between its words."""
        value = self.fields.get(name)
        if value is None:
            return default
        return " ".join(str(value).split()) or default

    def number(self, name: str, default: float | None = 0.0) -> float:
        """A field as a number. With a `default` of None, the field is required."""
        value = self.fields.get(name)
        if (value is None or value == "") and default is not None:
            return default
        try:
            number = float(str(value).replace("D", "E"))  # Fortran writes exponents with a D
        except ValueError:
            number = math.nan
        if not abs(number) < 1e15:
            raise self.error(
                f"{name.upper()} is '{self.text(name)[:20]}', not a number; check the line and the version"
            )
        return number

    def is_text(self, name: str) -> bool:
        """Whether a field holds something else than a number."""
        try:
            float(self.text(name, "0"))
        except ValueError:
            return True
        return False

    def names_a_bus(self, name: str) -> bool:
        """Whether a field that may be 0 holds a bus, by its number or its name."""
        return self.is_text(name) or self.number(name) != 0

    def pair(self, real: str, imaginary: str) -> complex:
        """Two fields as one complex number."""
        return complex(self.number(real), self.number(imaginary))

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}.")


#: The records of each section, and an empty list for a section that the file lacks.
Records = dict[str, list[Record]]


def in_service(records: Iterable[Record], status: str = "stat", default: float = 1) -> Iterator[Record]:
    """The records whose `status` field is not 0."""
    return (record for record in records if record.number(status, default))
