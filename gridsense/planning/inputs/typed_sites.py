"""Sites as they are typed: `8`, `Sawmill`, `4-7/2`, `pmu:8`, `20kV`, with commas between them.

A bus's name may hold any of that punctuation itself. So each way to read the text is tried against the
case's buses, and the text is refused if two of them make sense. Double quotes settle it.
"""

import re
from collections.abc import Iterator

from gridsense.errors import InputError
from gridsense.grid.buses import BusFinder, Level, circuit_id
from gridsense.planning.inputs.places import SiteEntry

NUMBERED_SITE = re.compile(r"(?:(.+):)?(\d{1,18})(?:\s*[-–]\s*(\d{1,18})(?:/(\d{1,9}))?)?", re.ASCII)

_QUOTED = re.compile(r'"[^"]*"')
_CIRCUIT = re.compile(r"/(\d{1,9}|[\w@*&]{1,2})$", re.ASCII)
_MOST_COMMAS_IN_A_NAME = 4
_LONGEST_SITE = 300


def _marks(text: str, pattern: str) -> list[re.Match[str]]:
    """Where the pattern occurs outside quotes."""
    return list(re.finditer(pattern, _QUOTED.sub(lambda match: "_" * len(match[0]), text)))


def unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if _QUOTED.fullmatch(text) else text


def _ways_to_read(text: str) -> Iterator[SiteEntry]:
    """The plainest first."""
    for colon in (None, *_marks(text, ":")):
        device, site = ("", text) if colon is None else (text[: colon.start()].strip(), text[colon.end() :])
        yield SiteEntry("", unquoted(site), device=device)
        circuit = _CIRCUIT.search(site)
        for ends, number in [(site, None), *([(site[: circuit.start()], circuit_id(circuit[1]))] if circuit else [])]:
            for dash in _marks(ends, "[-–]"):
                yield SiteEntry("", unquoted(ends[: dash.start()]), unquoted(ends[dash.end() :]), number, device)


def _is_known(buses: BusFinder, written: str | None) -> bool:
    return written is None or bool(buses.matches(written))


def _sensible_readings(text: str, buses: BusFinder) -> list[SiteEntry]:
    """A number always means the bus number, and a bus's own text goes before any other reading of it."""
    if buses.is_numbered and (match := NUMBERED_SITE.fullmatch(text)) and not (match[1] and buses.matches(text)):
        device, bus, to_bus, circuit = match.groups()
        if not device or not _marks(device, r"[,;:]|\d\s"):
            return [SiteEntry("", bus, to_bus, int(circuit) if circuit else None, (device or "").strip())]
    found = [
        entry
        for entry in _ways_to_read(text[:_LONGEST_SITE])
        if not _marks(entry.device, "[,;]")
        and (_is_known(buses, entry.bus) or (entry.to_bus is None and "," not in entry.bus and Level.of(entry.bus)))
        and _is_known(buses, entry.to_bus)
    ]
    found = [entry for entry in found if entry.device == found[0].device]  # a colon is the name's own if it can be
    whole = [entry for entry in found if entry.to_bus is None and buses.is_identity(entry.bus)]
    return whole[:1] or found


def read_site(text: str, buses: BusFinder) -> SiteEntry:
    """One site. Where no reading makes sense, the likeliest is given, whose unknown bus is then reported."""
    found = _sensible_readings(text, buses)
    if len(found) > 1:
        spellings = (f'"{e.bus}"' + ("" if e.to_bus is None else f'-"{e.to_bus}"') for e in found)
        raise InputError(f"'{text[:80]}' is ambiguous. Write {' or '.join(spellings)}, with the quotes.")
    if found:
        return found[0]
    ways = list(_ways_to_read(text[:_LONGEST_SITE]))

    def likelihood(entry: SiteEntry) -> tuple[bool, bool, bool]:
        has_a_known_end = entry.to_bus is not None and any(_is_known(buses, end) for end in (entry.bus, entry.to_bus))
        return bool(entry.device), has_a_known_end and not buses.near_misses(text), entry.to_bus is None

    return max(ways, key=likelihood)


def split_sites(text: str, buses: BusFinder, separators: str = "[,;]") -> list[str]:
    """The sites of a list. Spaces also separate sites, where they are not within a name."""
    cuts = [-1, *(mark.start() for mark in _marks(text, separators)), len(text)]
    sites = []
    first = 0

    def piece(start: int, stop: int) -> str:
        return text[cuts[start] + 1 : cuts[stop]].strip()

    while first < len(cuts) - 1:
        last = first + 1
        for longer in range(min(first + 1 + _MOST_COMMAS_IN_A_NAME, len(cuts) - 1), first + 1, -1):
            parts = [piece(at, at + 1) for at in range(first, longer)]
            are_numbers = buses.is_numbered and all(map(NUMBERED_SITE.fullmatch, parts))
            if not are_numbers and all(parts) and _sensible_readings(piece(first, longer), buses):
                if all(_sensible_readings(part, buses) for part in parts):
                    whole = piece(first, longer)
                    raise InputError(f"'{whole[:80]}' could be one site or several. Put each name in double quotes.")
                last = longer
                break
        site = piece(first, last)
        words = re.sub(r"\s*([-–])\s*", r"\1", piece(first, last)).split()
        is_list = len(words) > 1 and all(_sensible_readings(word, buses) for word in words)
        are_numbers = buses.is_numbered and all(map(NUMBERED_SITE.fullmatch, words))
        sites += words if is_list and (are_numbers or not _sensible_readings(site, buses)) else [site] * bool(site)
        first = last
    return sites
