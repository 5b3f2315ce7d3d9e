"""Read a RAW file, whose sections come in a fixed order and each end at a line that starts with 0."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import dropwhile

from gridsense.errors import InputError
from gridsense.formats.psse import layouts
from gridsense.formats.psse.records import Record, Records
from gridsense.formats.psse.versions import has_layout_of_version_30, split_fields, version_of

MAX_LINES = 3_000_000

_SOLVER_SETTINGS = ("GENERAL", "GAUSS", "NEWTON", "ADJUST", "TYSL", "SOLVER", "RATING", "SWDRATNAM")
_LONGEST_LINE = 1000
_HEADER_LINES = 3
_NAMED_ZERO = re.compile(r"""\s*0\s*,\s*['"]""")
_QUIT = (["Q"], ["q"])
_END_OF_FILE = "\x1a"  # as DOS marks it
_POINTS_ON_A_FULL_LINE = 6  # of an impedance correction table
_VALUES_ON_A_FULL_LINE = 10  # of a user-written model


def _lines_of_fields(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line that has any."""
    for number, line in lines:
        if fields := split_fields(line[:_LONGEST_LINE]):
            yield number, fields


class RawReader:
    def __init__(self, text: str, place: str) -> None:
        if text.count("\n") > MAX_LINES:
            raise InputError(f"{place} has more than the limit of {MAX_LINES:,} lines. Cut the case down.")
        lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
        lines = list(dropwhile(lambda numbered: not numbered[1].strip(), lines))
        first_line = lines[0][1][:_LONGEST_LINE] if lines else ""
        self._place = place
        bus_line = next((line[:_LONGEST_LINE] for _, line in lines[_HEADER_LINES:] if line.strip()), "")
        self._version, is_guessed = version_of(first_line, bus_line, text, place)
        is_mislabelled = self._version > 30 and has_layout_of_version_30(bus_line, text)
        if is_mislabelled:
            self._version = 30
        #: The version that the file is read as, if that is not what it states.
        self.guessed_version = self._version if is_guessed or is_mislabelled else None
        self._layouts = layouts.field_names(self._version)
        self._line_number = 1
        self._named_zeros = {number for number, line in lines if _NAMED_ZERO.match(line)}
        self._lines = _lines_of_fields(lines[_HEADER_LINES:])
        self._records: Records = defaultdict(list)
        self._records["caseid"].append(self._record(["ic", "sbase"], split_fields(first_line)))
        if is_mislabelled:
            self._mark("mislabelled")

    def _record(self, names: list[str], fields: list[str]) -> Record:
        return Record(f"{self._place}, line {self._line_number}", dict(zip(names, fields, strict=False)))

    def _mark(self, name: str) -> None:
        """Leave an empty record under this name, to say only that the file has such a thing."""
        self._records[name] = [self._record([], [])]

    def _next_if_any(self) -> list[str]:
        """The fields of the next line, or none at the end of the file."""
        line = next(self._lines, None)
        if line is None:
            return []
        self._line_number, fields = line
        return fields

    def _next(self, section: str) -> list[str]:
        """The fields of the next line, which this section needs."""
        fields = self._next_if_any()
        if not fields:
            raise InputError(f"{self._place} ends within its {section} data. Check that it was saved in full.")
        return fields

    def _skip(self, section: str, line_count: float) -> None:
        for _ in range(int(line_count)):
            self._next(section)

    def read(self) -> Records:
        """The records up to a Q, the substations or the end of the file, which may come after the transformers."""
        sections = layouts.sections(self._version)
        last_needed = sections.index("transformer" if "transformer" in sections else "acline")
        for position, section in enumerate(sections):
            if section == "bus":
                fields = self._first_bus_line()
            elif position <= last_needed:
                fields = self._next(section)
            else:
                fields = self._next_if_any()
            if not fields:
                if position <= sections.index("swshunt"):
                    self._mark("early_end")
                break
            if not self._take_section(section, fields):
                break
        else:
            self._take_the_rest()
        return self._records

    def _take_the_rest(self) -> None:
        """Keep the lines between the last section of this version and the Q, so that they are reported."""
        while (fields := self._next_if_any()) and fields not in _QUIT:
            if fields[0].strip() not in ("0", _END_OF_FILE):
                self._records["surplus"].append(self._record([], []))

    def _first_bus_line(self) -> list[str]:
        """The first line of the buses, after the system-wide data that may precede them from version 34."""
        fields = self._next("bus")
        is_a_bus = fields[0].isdecimal() and fields[0] != "0"
        if self._version < 34 or is_a_bus:
            return fields
        while fields[0] != "0":
            if threshold := re.search(r"THRSHZ=\s*([\d.Ee+-]+)", " ".join(fields)):
                self._records["general"] = [self._record(["thrshz"], [threshold[1]])]
            elif fields[0].upper() not in _SOLVER_SETTINGS:
                self._records[f"system-wide {fields[0]}"].append(self._record([], []))
            fields = self._next("system-wide")
        return self._next("bus")

    def _ends(self, section: str, fields: list[str]) -> bool:
        """Whether this line ends the section. A zone or an owner with a name may have the number 0."""
        is_a_record = section in ("zone", "owner") and self._line_number in self._named_zeros
        return fields[0].strip() == "0" and not is_a_record

    def _take_section(self, section: str, fields: list[str]) -> bool:
        """Take the section that starts with these fields, and say whether to read on."""
        while not self._ends(section, fields):
            if fields in _QUIT:
                return False
            if section == "sub":
                self._mark("sub")
                return False
            if section == "impcor":
                self._take_correction_table(fields)
            elif section == "gne":
                self._take_user_model(fields)
            elif section in self._layouts:
                self._take_record(section, fields)
            else:
                self._records[section].append(self._record([], []))
            fields = self._next(section)
        return True

    def _take_record(self, section: str, fields: list[str]) -> None:
        """Take the record that starts with these fields, with its later lines."""
        first_names, *later_lines = self._layouts[section]
        record = self._record(first_names, fields)
        if section == "transformer" and not record.names_a_bus("kbus"):
            later_lines.pop()  # there is no third winding
        values = dict(record.fields)
        for names in later_lines:
            values.update(zip(names, self._next(section), strict=False))
        self._records[section].append(record._replace(fields=values))
        if section == "ntermdc":
            self._take_converters(record)

    def _take_converters(self, dc_line: Record) -> None:
        """Take the converters of a multi-terminal DC line, each under the line's name, and skip its buses and links."""
        names = ["name", *self._layouts["ntermdcconv"][0]]
        for _ in range(int(dc_line.number("nconv"))):
            fields = [dc_line.text("name"), *self._next("ntermdc")]
            self._records["ntermdcconv"].append(self._record(names, fields))
        self._skip("ntermdc", dc_line.number("ndcbs") + dc_line.number("ndcln"))

    def _take_correction_table(self, fields: list[str]) -> None:
        """Take a record for each point. From version 34 the factors are complex, and a full line is continued."""
        table, *values = fields
        names = ["itable", "tap", "refact", "imfact"]
        width = 3 if self._version > 33 else 2
        while True:
            points = [self._record(names, [table, *values[at : at + width]]) for at in range(0, len(values), width)]
            used = [point for point in points if point.pair("refact", "imfact")]
            self._records["impcor"] += used
            is_full = len(used) == len(points) == _POINTS_ON_A_FULL_LINE
            if self._version < 34 or not is_full:
                return
            values = self._next("impcor")

    def _take_user_model(self, fields: list[str]) -> None:
        """Take the buses and the status of a user-written model, and skip its lines of values."""
        bus_count = int(self._record([".", ".", "nterm"], fields).number("nterm", 1))
        size_names = ["nreal", "nintg", "nchar"]
        sizes = self._record(size_names, fields[max(3 + bus_count, 0) :])
        bus_names = ["bus1", "bus2"][:bus_count]
        record = self._record(["name", ".", ".", *bus_names], fields)
        status = self._next("gne")[0]
        self._records["gne"].append(record._replace(fields={**record.fields, "stat": status}))
        line_counts = [math.ceil(sizes.number(name) / _VALUES_ON_A_FULL_LINE) for name in size_names]
        self._skip("gne", sum(line_counts))
