"""Notes to the user that the code must also be able to recognise, without reading their words."""

from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple

from gridsense.errors import listing


class Topic(Enum):
    UNUSED_METERS = auto()
    UNUSED_READINGS = auto()
    DEAD_BUSES = auto()
    UNBALANCE = auto()
    REGULATORS = auto()
    STRAY_POWERS = auto()
    UNSETTLED_CONTROLS = auto()
    PLACEHOLDER_LOADS = auto()


class UnusedPart(NamedTuple):
    """Something in a file that is neither used nor known to be harmless, and how often it occurs."""

    #: Its sort, such as class, option, property, table or device.
    kind: str
    name: str
    number: int


class Note(str):
    """A sentence with what the code needs to know of it. Any other note is plain text."""

    topic: Topic | None = None
    #: Whether it doubts that the model is the user's grid. Such a note comes before the answer.
    is_doubt = False
    unused: Sequence[UnusedPart] = ()

    def __new__(cls, text: str, topic: Topic | None = None) -> "Note":
        note = super().__new__(cls, text)
        note.topic = topic
        return note


def doubt(text: str, topic: Topic | None = None) -> Note:
    """A note that doubts the reading of a file: buses left out, a base overridden, a solution that does not fit."""
    note = Note(text, topic)
    note.is_doubt = True
    return note


def explained(text: str, *parts: UnusedPart) -> Note:
    """A note with this text, which reports these parts under the JSON key `unused`."""
    note = Note(text)
    note.unused = list(parts)
    return note


def reworded(note: str, text: str) -> str:
    """The note in other words, with all else that is known of it."""
    if text == note:
        return note
    other = Note(text)
    vars(other).update(getattr(note, "__dict__", {}), first_wording=note)
    return other


def first_wording(note: str) -> str:
    """The note as it was before it was `reworded`, by which a repeat of it is recognised."""
    return getattr(note, "first_wording", note)


def is_doubt(note: str) -> bool:
    return isinstance(note, Note) and note.is_doubt


def is_about(note: str, *topics: Topic) -> bool:
    return isinstance(note, Note) and note.topic in topics


def without(notes: Iterable[str], *topics: Topic) -> list[str]:
    """The notes that are about none of these topics."""
    return [note for note in notes if not is_about(note, *topics)]


class Unused:
    """Counts what a file holds that its reader neither uses nor knows to be harmless.

    A reader lists what it knows, and adds all the rest here. So a part that nobody foresaw still gets a note.
    """

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()

    def add(self, kind: str, name: str, number: int = 1) -> None:
        """Count a part, as ("class", "Isource") or ("option", "hour")."""
        if number:
            self._counts[kind, name[:80]] += number

    def notes(self) -> list[str]:
        """One note on all that was counted, or none."""
        parts = [UnusedPart(kind, name, number) for (kind, name), number in self._counts.items()]
        if not parts:
            return []
        return [explained(f"In the case, but not used: {listing(map(_part_text, parts))}.", *parts)]


def _part_text(part: UnusedPart) -> str:
    text = f"the {part.kind} {part.name}"
    return text if part.number == 1 else f"{text} ({part.number:,})"


def unused_parts(notes: Iterable[str]) -> list[UnusedPart]:
    """All that these notes report as not used."""
    return [part for note in notes if isinstance(note, Note) for part in note.unused]
