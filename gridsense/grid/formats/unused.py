"""A note on a part of a case that is not used, for a reader that can say more of it than its name."""

from gridsense.notes import Note, UnusedPart


def explained(text: str, *parts: UnusedPart) -> Note:
    """A note with this text, which reports these parts under the JSON key `unused`."""
    note = Note(text)
    note.unused = parts
    return note
