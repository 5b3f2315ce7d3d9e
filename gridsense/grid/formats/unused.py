"""The note that several formats give on devices whose control is not modelled."""

from gridsense.errors import counted
from gridsense.notes import Note, UnusedPart, explained


def held_at_solved_power(device: str, count: int) -> Note:
    """The note on devices, such as DC converters, whose control is not modelled."""
    text = f"Not modelled: the control of {counted(count, device)}; the solved power stands in as a load or generator."
    return explained(text, UnusedPart("control", device, count))
