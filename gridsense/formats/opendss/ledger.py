"""The elements that we follow ourselves: meters, fuses, and those of classes that are not modelled."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from gridsense.errors import InputError
from gridsense.formats.opendss.tokens import Parameter
from gridsense.formats.opendss.values import is_yes
from gridsense.formats.opendss.vocabulary import CONNECTED_CLASSES, PROPERTIES, words
from gridsense.notes import Unused


@dataclass
class DefinedElement:
    """An element, with the place where it is defined and the latest value of each property."""

    kind: str
    name: str
    place: str
    values: dict[str, str] = field(default_factory=dict)

    @property
    def is_enabled(self) -> bool:
        return is_yes(self.values.get("enabled", "yes").strip())

    @property
    def carries_current(self) -> bool:
        """Whether an element of a class that is not modelled may change the power flow."""
        if not self.is_enabled:
            return False
        return self.kind in words(CONNECTED_CLASSES) or any(name.startswith("bus") for name in self.values)


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The names that the pattern of a BatchEdit picks."""
    try:
        return [name for name in names if re.search(pattern, name, re.IGNORECASE)]
    except re.error:
        raise InputError(f"'{pattern[:30]}' is not a regular expression; correct it.") from None


class Ledger:
    """Keeps an `DefinedElement` for each element that it is told of."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str], DefinedElement] = {}

    def of_kinds(self, listed: str) -> list[DefinedElement]:
        return [entry for entry in self._entries.values() if entry.kind in words(listed)]

    def edit(self, kind: str, name: str, given: Iterable[Parameter], place: str) -> DefinedElement:
        """Set properties of an element, which is added if it is new."""
        entry = self._entries.setdefault((kind, name.lower()), DefinedElement(kind, name.lower(), place))
        for item in given:
            key = item.name.lower()
            if key == "like" and (model := self._entries.get((kind, item.value.lower()))):
                entry.values |= model.values | {"enabled": "yes"}
            elif key:
                entry.values["enabled" if key.startswith("en") else key] = item.value
        return entry

    def edit_matching(self, kind: str, pattern: str, given: list[Parameter]) -> None:
        for name in matching(pattern, [entry.name for entry in self.of_kinds(kind)]):
            self.edit(kind, name, given, "")

    def count_unmodelled(self, unused: Unused) -> None:
        """Count the elements of classes that are not modelled, and refuse one that may change the power flow."""
        for entry in self._entries.values():
            if entry.kind in PROPERTIES:
                continue
            if entry.carries_current:
                raise InputError(
                    f"{entry.place}: the class '{entry.kind[:30]}' is not modelled; "
                    "disable it, or put a load or a generator in its place."
                )
            unused.add("class", entry.kind)
