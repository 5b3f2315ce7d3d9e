"""Read a RAW or a RAWX file into the same records."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import dropwhile
from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.files.reading import parse_json
from gridsense.grid.formats.psse import layouts

FIRST_VERSION = 29
LAST_VERSION = 35
MAX_LINES = 3_000_000

_FIELD = re.compile(r"""\s*(?:'([^']*)'?|"([^"]*)"?|([^\s,/]+)|(?=,)|(/.*))\s*,?""")
_VERSION_IN_A_COMMENT = re.compile(r"PSS\S{0,4}E[ -]*(\d\d)", re.IGNORECASE)
_LONGEST_LINE = 1000


class Record(NamedTuple):
    place: str
    fields: Mapping[str, object]

    def text(self, name: str, default: str = "") -> str:
        value = self.fields.get(name)
        return " ".join(("" if value is None else str(value)).split()) or default

    def number(self, name: str, default: float | None = 0.0) -> float:
        """With no default it is required."""
        value = self.fields.get(name)
        if (value is None or value == "") and default is not None:
            return default
        try:
            number = float(str(value).replace("D", "E"))
        except ValueError:
            number = math.nan
        if not abs(number) < 1e15:
            raise self.error(
                f"{name.upper()} is '{self.text(name)[:20]}', not a number; check the line and the version"
            )
        return number

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}.")


Records = dict[str, list[Record]]


def split_fields(line: str) -> list[str]:
    """By commas or blanks, up to a comment."""
    return [single or double or bare for single, double, bare, comment in _FIELD.findall(line) if not comment]


def _version(first: str, text: str, place: str) -> int:
    header = Record(f"{place}, line 1", dict(zip(("ic", "sbase", "rev"), split_fields(first), strict=False)))
    named = _VERSION_IN_A_COMMENT.search(first)
    guess = int(named[1]) if named else 33 if re.search("(?i)FIXED (BUS )?SHUNT", text) else 30
    version = int(header.number("rev") or guess)
    if not FIRST_VERSION <= version <= LAST_VERSION:
        raise header.error(f"version {version} is not read; save it as {FIRST_VERSION} to {LAST_VERSION}, or as RAWX")
    return version


class _Raw:
    def __init__(self, text: str, place: str) -> None:
        if text.count("\n") > MAX_LINES:
            raise InputError(f"{place} has more than the limit of {MAX_LINES:,} lines. Cut the case down.")
        self.place = place
        self.records = defaultdict[str, list[Record]](list)
        lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
        lines = list(dropwhile(lambda line: not line[1].strip(), lines))
        first = lines[0][1][:_LONGEST_LINE] if lines else ""
        self.version = _version(first, text, place)
        self.at = 1
        self.layouts = {name: [line.split() for line in own] for name, own in layouts.lines(self.version).items()}
        self.records["caseid"].append(self._record(["ic", "sbase"], split_fields(first)))
        self._lines = ((at, fields) for at, line in lines[3:] if (fields := split_fields(line[:_LONGEST_LINE])))

    def _record(self, names: list[str], fields: list[str]) -> Record:
        return Record(f"{self.place}, line {self.at}", dict(zip(names, fields, strict=False)))

    def _next(self, section: str) -> list[str]:
        if line := next(self._lines, None):
            self.at = line[0]
            return line[1]
        raise InputError(f"{self.place} ends within its {section} data. Check that it was saved in full.")

    def _counted(self, section: str, count: float) -> Iterator[list[str]]:
        return (self._next(section) for _ in range(int(count)))

    def read(self) -> Records:
        fields = self._next("bus")
        if self.version > 33 and (fields[0] == "0" or not fields[0].isdecimal()):
            while fields[0] != "0":
                if threshold := re.search(r"THRSHZ=\s*([\d.Ee+-]+)", " ".join(fields)):
                    self.records["general"] = [self._record(["thrshz"], [threshold[1]])]
                fields = self._next("system-wide")
            fields = self._next("bus")
        sections = layouts.sections(self.version)
        for number, section in enumerate(sections):
            while fields[0].strip() != "0":
                if fields == ["Q"] or fields == ["q"]:
                    return self.records
                if section == "sub":
                    return self.records | {"sub": [self._record([], [])]}
                self._take(section, fields)
                fields = self._next(section)
            if number < sections.index("transformer"):
                fields = self._next(sections[number + 1])
            elif line := next(self._lines, None):
                self.at, fields = line
            else:
                return self.records | {"early_end": [self._record([], [])] * (number < sections.index("swshunt"))}
        return self.records

    def _take(self, section: str, fields: list[str]) -> None:
        if section == "impcor":
            self._take_table(fields)
        elif section == "gne":
            self._take_user_model(fields)
        elif section in self.layouts:
            first, *more = self.layouts[section]
            record = self._record(first, fields)
            values = dict(record.fields)
            for names in more[: 3 if section == "transformer" and not record.number("kbus") else None]:
                values.update(zip(names, self._next(section), strict=False))
            self.records[section].append(record._replace(fields=values))
            if section == "ntermdc":
                for own in self._counted(section, record.number("nconv")):
                    names = ["name", *self.layouts["ntermdcconv"][0]]
                    self.records["ntermdcconv"].append(self._record(names, [record.text("name"), *own]))
                list(self._counted(section, record.number("ndcbs") + record.number("ndcln")))

    def _take_table(self, fields: list[str]) -> None:
        table = fields[0]
        values = fields[1:]
        names = ["itable", "tap", "refact", "imfact"]
        width = 3 if self.version > 33 else 2
        while True:
            points = [self._record(names, [table, *values[at : at + width]]) for at in range(0, len(values), width)]
            used = [point for point in points if point.pair("refact", "imfact")]
            self.records["impcor"] += used
            if width == 2 or len(used) != 6 or len(points) != 6:
                return
            values = self._next("impcor")

    def _take_user_model(self, fields: list[str]) -> None:
        count = int(self._record([".", ".", "nterm"], fields).number("nterm", 1))
        sizes = self._record(["nreal", "nintg", "nchar"], fields[max(3 + count, 0) :])
        record = self._record(["name", ".", ".", *["bus1", "bus2"][:count]], fields)
        self.records["gne"].append(record._replace(fields={**record.fields, "stat": self._next("gne")[0]}))
        list(self._counted("gne", sum(-(-sizes.number(name) // 10) for name in ("nreal", "nintg", "nchar"))))


def raw_records(text: str, place: str) -> Records:
    return defaultdict(list, _Raw(text, place).read())


def rawx_records(text: str, place: str) -> Records:
    document = parse_json(text, place)
    records = defaultdict[str, list[Record]](list)
    network = document.get("network")
    if not isinstance(network, dict):
        raise InputError(f"{place} has no 'network', so it is no RAWX case. Save it again from PSS/E.")
    for section, table in network.items():
        names, rows = (table.get("fields"), table.get("data") or []) if isinstance(table, dict) else (None, None)
        if not isinstance(names, list) or not isinstance(rows, list):
            raise InputError(f"{place}: the table '{section[:30]}' needs lists of fields and of data. Save it again.")
        for number, row in enumerate(rows if all(isinstance(row, list) for row in rows) else [rows], 1):
            fields = {str(name).lower(): value for name, value in zip(names, row, strict=False)}
            records[section.lower()].append(Record(f"{place}, {section} {number}", fields))
    return records
