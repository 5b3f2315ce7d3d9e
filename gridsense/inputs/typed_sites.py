"""Sites as they are typed: `8`, `Sawmill`, `4-7/2`, `pmu:8`, `20kV`, `loads`, with commas between them.

A bus's name may hold any of that punctuation itself. So each way to read the text is tried against the
case's buses, and the text is refused if two of them make sense. Double quotes settle it.
"""

import re
from collections.abc import Iterator, Sequence

from gridsense.errors import InputError
from gridsense.grid.buses import BusFinder, Level, circuit_id
from gridsense.inputs.places import DEVICE_WORDS, SiteEntry

NUMBERED_SITE = re.compile(r"(?:(.+):)?(\d{1,18})(?:\s*[-–]\s*(\d{1,18})(?:/(\d{1,9}))?)?", re.ASCII)

_QUOTED = re.compile(r'"[^"]*"')
_CIRCUIT = re.compile(r"/(\d{1,9}|[\w@*&]{1,2})$", re.ASCII)
_MOST_COMMAS_IN_A_NAME = 4
_LONGEST_SITE = 300


def _marks(text: str, pattern: str) -> list[re.Match[str]]:
    """Where the pattern occurs outside quotes."""
    masked = _QUOTED.sub(lambda match: "_" * len(match[0]), text)
    return list(re.finditer(pattern, masked))


def unquoted(text: str) -> str:
    """The text without the spaces and the double quotes around it."""
    text = text.strip()
    return text[1:-1] if _QUOTED.fullmatch(text) else text


def _ways_to_read(text: str) -> Iterator[SiteEntry]:
    """Every entry that the text could be, whether or not its buses exist. The plainest come first."""
    yield from _ways_to_read_site(text, device="")
    for colon in _marks(text, ":"):
        yield from _ways_to_read_site(text[colon.end() :], device=text[: colon.start()].strip())


def _ways_to_read_site(site: str, device: str) -> Iterator[SiteEntry]:
    """The site as a bus, then as a branch, and then as a branch with a circuit."""
    yield SiteEntry("", unquoted(site), device=device)
    for bus, to_bus in _ways_to_split(site):
        yield SiteEntry("", bus, to_bus, None, device)
    if circuit := _CIRCUIT.search(site):
        for bus, to_bus in _ways_to_split(site[: circuit.start()]):
            yield SiteEntry("", bus, to_bus, circuit_id(circuit[1]), device)


def _ways_to_split(ends: str) -> Iterator[tuple[str, str]]:
    """What stands before and after each dash."""
    for dash in _marks(ends, "[-–]"):
        yield unquoted(ends[: dash.start()]), unquoted(ends[dash.end() :])


def _makes_sense(entry: SiteEntry, buses: BusFinder) -> bool:
    """Whether the entry names a bus, a group of buses or a branch, and its device is not a list."""
    if _marks(entry.device, "[,;]"):
        return False
    if entry.to_bus is not None:
        return bool(buses.matches(entry.bus) and buses.matches(entry.to_bus))
    if buses.matches(entry.bus) or entry.bus.lower() in DEVICE_WORDS:
        return True
    return "," not in entry.bus and Level.of(entry.bus) is not None


def _numbered_entry(text: str, buses: BusFinder) -> SiteEntry | None:
    """The entry, if the text gives its buses by number, whether or not they exist."""
    match = NUMBERED_SITE.fullmatch(text)
    if not buses.is_numbered or match is None:
        return None
    device, bus, to_bus, circuit = match.groups()
    if device and (buses.matches(text) or _marks(device, r"[,;:]|\d\s")):
        return None  # what stands before the colon is part of a name, or of a list
    return SiteEntry("", bus, to_bus, int(circuit) if circuit else None, (device or "").strip())


def _meanings(text: str, buses: BusFinder) -> list[SiteEntry]:
    """The entries that the text can sensibly be.

    A number always means the bus number, and a bus's own text goes before any other meaning of it.
    """
    if numbered := _numbered_entry(text, buses):
        return [numbered]
    found = [entry for entry in _ways_to_read(text[:_LONGEST_SITE]) if _makes_sense(entry, buses)]
    found = [entry for entry in found if entry.device == found[0].device]  # a colon is the name's own if it can be
    whole = [entry for entry in found if entry.to_bus is None and buses.is_identity(entry.bus)]
    return whole[:1] or found


def read_site(text: str, buses: BusFinder) -> SiteEntry:
    """The entry for one site. Where none makes sense, the likeliest is given, whose unknown bus is then reported."""
    found = _meanings(text, buses)
    if len(found) > 1:
        spellings = " or ".join(map(_in_quotes, found))
        raise InputError(f"'{text[:80]}' is ambiguous. Write {spellings}, with the quotes.")
    if found:
        return found[0]

    def likelihood(entry: SiteEntry) -> tuple[bool, bool, bool]:
        has_a_known_end = entry.to_bus is not None and any(map(buses.matches, (entry.bus, entry.to_bus)))
        return bool(entry.device), has_a_known_end and not buses.near_misses(text), entry.to_bus is None

    return max(_ways_to_read(text[:_LONGEST_SITE]), key=likelihood)


def _in_quotes(entry: SiteEntry) -> str:
    return f'"{entry.bus}"' if entry.to_bus is None else f'"{entry.bus}"-"{entry.to_bus}"'


def split_sites(text: str, buses: BusFinder, separators: str = "[,;]") -> list[str]:
    """The sites of a list. Spaces also separate sites, where they are not within a name."""
    cuts = [-1, *(mark.start() for mark in _marks(text, separators)), len(text)]
    piece_count = len(cuts) - 1

    def between(start: int, stop: int) -> str:
        return text[cuts[start] + 1 : cuts[stop]].strip()

    def end_of_site(start: int) -> int:
        """The cut that ends the longest name from this one, since a name may hold separators."""
        furthest = min(start + 1 + _MOST_COMMAS_IN_A_NAME, piece_count)
        for stop in range(furthest, start + 1, -1):
            pieces = [between(at, at + 1) for at in range(start, stop)]
            if _is_one_name(between(start, stop), pieces, buses):
                return stop
        return start + 1

    sites = []
    start = 0
    while start < piece_count:
        stop = end_of_site(start)
        sites += _split_at_spaces(between(start, stop), buses)
        start = stop
    return sites


def _are_numbers(texts: Sequence[str], buses: BusFinder) -> bool:
    return buses.is_numbered and all(map(NUMBERED_SITE.fullmatch, texts))


def _is_one_name(whole: str, pieces: Sequence[str], buses: BusFinder) -> bool:
    """Whether a text is one site, though separators cut it into pieces. It is refused if it could be either."""
    if _are_numbers(pieces, buses) or not all(pieces) or not _meanings(whole, buses):
        return False
    if all(_meanings(piece, buses) for piece in pieces):
        raise InputError(f"'{whole[:80]}' could be one site or several. Put each name in double quotes.")
    return True


def _split_at_spaces(text: str, buses: BusFinder) -> list[str]:
    """The words of the text if each is a site, unless the whole is the name of one."""
    if not text:
        return []
    words = re.sub(r"\s*([-–])\s*", r"\1", text).split()
    is_list = len(words) > 1 and all(_meanings(word, buses) for word in words)
    if is_list and (_are_numbers(words, buses) or not _meanings(text, buses)):
        return words
    return [text]
