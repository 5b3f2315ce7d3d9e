"""The objects of a CGMES model, from all of its profiles, in one table."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from gridsense.errors import InputError

_LARGEST = 1e15


class Item:
    """One object. Its properties go by their names without the class, and a reference is the other's identifier."""

    __slots__ = ("id", "kind", "place", "values")

    def __init__(self, identifier: str, place: str) -> None:
        self.id = identifier
        self.kind = ""
        self.place = place
        self.values: dict[str, str] = {}

    def __getitem__(self, name: str) -> str:
        """A property as text, or '' if the object lacks it."""
        return self.values.get(name, "")

    @property
    def title(self) -> str:
        """What a message calls it."""
        return self["name"] or self.id

    def flag(self, name: str, default: bool = False) -> bool:
        if not self[name]:
            return default
        return self[name].lower() in ("true", "1")

    def number(self, name: str, default: float | None = 0.0) -> float:
        """A property as a number. With a `default` of None, the property is required."""
        text = self[name]
        if not text:
            if default is None:
                raise self.error(f"its {name} is missing; give a number")
            return default
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not abs(number) <= _LARGEST:
            raise self.error(f"its {name} is {text[:20]!r}; give a number")
        return number

    def limit(self, name: str, unlimited: float) -> float:
        """A limit, or `unlimited` if there is none. Exporters write that as the largest number that they have."""
        with suppress(ValueError):
            if abs(float(self[name])) > _LARGEST:
                return unlimited
        return self.number(name, unlimited)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {self.kind} '{self.title}': {problem}.")


class Model:
    """The items, by their identifiers. All must be there before the first call of `of` or `by`, which sorts them."""

    def __init__(self, place: str) -> None:
        self.place = place
        self.items: dict[str, Item] = {}
        self._by_kind: dict[str, list[Item]] = defaultdict(list)

    def of(self, *kinds: str) -> list[Item]:
        """The items of these kinds, each kind in the order of its identifiers."""
        if not self._by_kind:
            for item in sorted(self.items.values(), key=lambda item: item.id):
                self._by_kind[item.kind].append(item)
        return [item for kind in kinds for item in self._by_kind[kind]]

    def kinds(self) -> list[str]:
        return sorted({item.kind for item in self.items.values()})

    def recast(self, items: Iterable[Item], kind: str) -> None:
        """Make these items of another kind."""
        for item in items:
            item.kind = kind
        self._by_kind.clear()

    def bus_of(self, terminal: Item) -> str:
        """The identifier of a terminal's TopologicalNode, or '' if it has none."""
        connectivity_node = self.items.get(terminal["ConnectivityNode"], terminal)
        return terminal["TopologicalNode"] or connectivity_node["TopologicalNode"]

    def by(self, reference: str, *kinds: str) -> dict[str, list[Item]]:
        """The items of these kinds, under the item that each refers to."""
        found = defaultdict(list)
        for item in self.of(*kinds):
            found[item[reference]].append(item)
        return found
