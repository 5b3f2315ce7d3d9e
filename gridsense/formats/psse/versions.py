"""Split a line of a RAW file into fields, and tell which version the file is."""

import re

from gridsense.formats.psse.records import Record

_VERSIONS = range(23, 37)
#: Text in single quotes. A quote within it is doubled, or is an apostrophe before a letter.
_QUOTED = r"'((?:[^']|''(?!\s*,)|'(?=[A-Za-z']))*)'?"
_FIELD = re.compile(rf"""\s*(?:{_QUOTED}|"([^"]*)"?|([^\s,/]+)|(?=,)|(/.*))\s*,?""")
_VERSION_IN_A_COMMENT = re.compile(r"(?:PSS\S{0,4}E[ -]*|\bRAW)(\d\d)", re.IGNORECASE)
#: A bus record that starts with its number and a bare type. Later versions have the name second.
_BUS_OF_VERSION_23 = re.compile(r"\s*\d+[\s,]+-?[1-4][\s,]")
_ADJUSTMENTS = re.compile("TRANSFORMER ADJUSTMENT", re.IGNORECASE)
_FIELDS_OF_A_BUS_OF_VERSION_30 = 11
_FIELDS_OF_A_BUS_OF_VERSION_33 = 13


def split_fields(line: str) -> list[str]:
    """The fields of a line, which commas or blanks separate, up to a comment."""
    matches = _FIELD.findall(line)
    return [single.replace("''", "'") or double or bare for single, double, bare, comment in matches if not comment]


def version_of(first_line: str, bus_line: str, text: str, place: str) -> tuple[int, bool]:
    """The version that the first line states, or else the one that the file looks like; and whether it is a guess."""
    fields = zip(("ic", "sbase", "rev"), split_fields(first_line), strict=False)
    header = Record(f"{place}, line 1", dict(fields))
    version = int(header.number("rev") or _guessed_version(first_line, bus_line, text))
    if version not in _VERSIONS:
        raise header.error(f"version {version} is not read; save it as 29 to {_VERSIONS[-1]}, or as RAWX")
    if version == 27:  # programs differ on whether its transformers have records of their own
        version = 26 if _ADJUSTMENTS.search(text) else 28
    return version, not header.number("rev")


def has_layout_of_version_30(bus_line: str, text: str) -> bool:
    """Whether the buses hold shunts and the generators follow the loads, as they do up to version 30."""
    has_shunts = len(split_fields(bus_line)) == _FIELDS_OF_A_BUS_OF_VERSION_30
    return has_shunts and bool(re.search("(?i)END OF LOAD DATA, BEGIN GENERATOR", text))


def _guessed_version(first_line: str, bus_line: str, text: str) -> int:
    if _BUS_OF_VERSION_23.match(bus_line):
        return 23
    if named := _VERSION_IN_A_COMMENT.search(first_line):
        return int(named[1])
    if _ADJUSTMENTS.search(text):
        return 26
    has_fixed_shunts = re.search("(?i)FIXED (BUS )?SHUNT", text)
    has_voltage_limits = len(split_fields(bus_line)) == _FIELDS_OF_A_BUS_OF_VERSION_33
    return 33 if has_fixed_shunts or has_voltage_limits else 30
