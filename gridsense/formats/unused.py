"""The note that several formats give on devices whose control is not modelled."""

from gridsense.errors import counted
from gridsense.notes import Note, UnusedPart, explained


def held_as_solved(device: str, count: int, in_its_place: str) -> Note:
    """The note on devices whose control is not modelled."""
    text = f"Not modelled: the control of {counted(count, device)}; {in_its_place}."
    return explained(text, UnusedPart("control", device, count))


def held_at_solved_power(device: str, count: int) -> Note:
    """That note on devices, such as DC converters, that only draw or supply a power."""
    return held_as_solved(device, count, "the solved power stands in as a load or generator")
