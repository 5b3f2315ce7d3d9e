"""A note on a part of a case that is not used, for a reader that can say more of it than its name."""

from gridsense.errors import counted
from gridsense.notes import Note, UnusedPart


def explained(text: str, *parts: UnusedPart) -> Note:
    """A note with this text, which reports these parts under the JSON key `unused`."""
    note = Note(text)
    note.unused = parts
    return note


def held_at_solved_power(device: str, count: int) -> Note:
    """The note on devices, such as DC converters, whose control is not modelled."""
    text = f"Not modelled: the control of {counted(count, device)}; the solved power stands in as a load or generator."
    return explained(text, UnusedPart("control", device, count))
