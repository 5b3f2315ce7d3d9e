"""Which bus a user means: by its number, by its text where the format has no numbers, or by its name."""

import difflib
import operator
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.errors import InputError, listing

#: A bus's identity in its case.
Bus = int | str
#: Tells parallel branches apart: a number, or the text that a file has for it.
CircuitId = int | str

_NUMBER = re.compile(r"[+-]?\d{1,18}(?:\.0*)?", re.ASCII)
_LEVEL = re.compile(r"([<>]=?|=)?\s*(\d{1,9}(?:[.,]\d{1,9})?)\s*(k?)v", re.IGNORECASE)
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_NAMES_COMPARED_IN_ALL = 200_000


def folded(text: str) -> str:
    """A name in a form that ignores letter case, spaces and the way that accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def circuit_id(text: str) -> CircuitId:
    return int(Decimal(text)) if _NUMBER.fullmatch(text) else text.upper()


def quoted(bus: Bus) -> str:
    """A bus as it is typed within a branch end: in quotes where its own punctuation could be taken for the list's."""
    return f'"{bus}"' if isinstance(bus, str) and re.search(r"[-–:/,;]", bus) else str(bus)


class BusFinder:
    def __init__(self, case: str, buses: Iterable[Bus], names: Mapping[Bus, str]) -> None:
        self._case = case
        self._buses = dict.fromkeys(buses)
        self._names = names
        self.is_numbered = not any(isinstance(bus, str) for bus in self._buses)
        self._misses: dict[str, list[str]] = {}

    @cached_property
    def _by_text(self) -> dict[str, list[Bus]]:
        """The buses that each folded text means. A bus's own text goes before another's name."""
        by_name = defaultdict(list)
        by_identity = defaultdict(list)
        for bus, name in self._names.items():
            by_name[folded(name)].append(bus)
        if not self.is_numbered:
            for bus in self._buses:
                by_identity[folded(str(bus))].append(bus)
        return {**by_name, **by_identity}

    def matches(self, written: object) -> list[Bus]:
        """Every bus that this could mean. A number is a bus number, whether or not the case has it."""
        text = str(written).strip()
        if self.is_numbered and _NUMBER.fullmatch(text):
            return [int(Decimal(text))]
        if text in self._buses:
            return [text]
        wanted = folded(text)
        return self._by_text.get(wanted) or self._by_text.get(wanted.removeprefix("_"), [])

    def is_identity(self, text: str) -> bool:
        """Whether this is a bus's own text, and not just its name."""
        return any(folded(str(bus)) == folded(text) for bus in self.matches(text))

    def near_misses(self, text: str) -> list[str]:
        """The names that are close to this text. A misspelt table has many rows, so only the first few get any."""
        wanted = folded(text)
        can_afford_search = len(self._misses) * len(self._buses) < _NAMES_COMPARED_IN_ALL
        if wanted not in self._misses and can_afford_search:
            texts = map(str, [*self._names.values(), *([] if self.is_numbered else self._buses)])
            spellings = {folded(name): name for name in texts}
            close = difflib.get_close_matches(wanted, spellings, n=3, cutoff=0.7)
            close = close or [name for name in spellings if len(wanted) > 2 and wanted in name][:3]
            self._misses[wanted] = [spellings[name] for name in close]
        return self._misses.get(wanted, [])

    def find(self, written: object) -> Bus:
        found = self.matches(written)
        text = str(written).strip()[:80]
        if len(found) > 1:
            what = "number" if self.is_numbered else "identifier"
            raise InputError(
                f"the name '{text}' is ambiguous: it is that of buses {listing(found)}. Give the bus's {what}."
            )
        if found:
            return found[0]
        close = self.near_misses(text)
        if close:
            raise InputError(f"{self._case} has no bus '{text}'. Did you mean {' or '.join(map(repr, close))}?")
        known = self._buses if self.is_numbered else [self._names.get(bus) or bus for bus in self._buses]
        raise InputError(f"{self._case} has no bus '{text}'. Its buses are {listing(known, 6)}.")

    @cached_property
    def otherwise_numbered(self) -> dict[Bus, str]:
        """The names that hold another number than their bus's, as "Bus 94" for bus 149.

        Numbers that only a few names share, such as voltage levels, are no numbering.
        """
        endings = {bus: found[-1] for bus, name in self._names.items() if (found := re.findall(r"\d{1,18}", name))}
        if not self.is_numbered or len(set(endings.values())) < min(10, len(endings) / 2):
            return {}
        return {
            bus: self._names[bus]
            for bus, number in endings.items()
            if int(number) != bus and not re.match(rf"(?i)(bus|node)?[ _]*0*{bus}\b(?!\.)", self._names[bus])
        }


class Level(NamedTuple):
    """A voltage level such as 20kV or 400V, or a range such as >=110kV."""

    comparison: str
    kv: float

    @classmethod
    def of(cls, text: str) -> "Level | None":
        if (match := _LEVEL.fullmatch(text.strip())) is None:
            return None
        return cls(match[1] or "=", float(match[2].replace(",", ".")) / (1 if match[3] else 1000))

    def holds(self, base_kv: Floats) -> Mask:
        """Which base voltages are at this level. A level may be typed as messages round it."""
        is_equal = np.isclose(base_kv, self.kv, rtol=1e-3, atol=0)
        if self.comparison == "=":
            return is_equal
        is_beyond = _COMPARISONS[self.comparison](base_kv, self.kv)
        return (base_kv > 0) & np.where(is_equal, "=" in self.comparison, is_beyond)


PHASE_LETTERS = str.maketrans("abc", "123")
