"""Notes to the user that the code must also be able to recognise, without reading their words."""

from collections.abc import Iterable
from enum import Enum, auto


class Topic(Enum):
    UNUSED_READINGS = auto()
    DEAD_BUSES = auto()
    UNBALANCE = auto()
    UNSETTLED_CONTROLS = auto()


class Note(str):
    """A sentence with its topic. Any other note is plain text."""

    topic: Topic | None

    def __new__(cls, text: str, topic: Topic | None = None) -> "Note":
        note = super().__new__(cls, text)
        note.topic = topic
        return note


def is_about(note: str, *topics: Topic) -> bool:
    return isinstance(note, Note) and note.topic in topics


def without(notes: Iterable[str], *topics: Topic) -> list[str]:
    """The notes that are about none of these topics."""
    return [note for note in notes if not is_about(note, *topics)]
