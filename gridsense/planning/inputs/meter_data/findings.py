"""What was set aside or is doubtful in the readings, by cause and by meter."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from enum import Enum

from gridsense.errors import counted, listing, raise_problems
from gridsense.notes import doubt
from gridsense.planning.outcomes import SetAside

# A file is refused if more of it than this cannot be read.
_ROWS_FOR_A_FAULT = 1000
_READINGS_FOR_A_FAULT = 10_000
_MOST_FAULTS_LISTED = 1000


class Cause(Enum):
    """Why readings are set aside. The name is the JSON's word for it."""

    FLAGGED = "flagged as missing or estimated"
    GAP_CODE = "a code for a gap"
    CATCH_UP = "a spike that catches up after a gap"
    SPIKE = "a spike, a hundred times the meter's usual peak"
    FLAT_RUN = "a flat run, the same value for a day or more"
    REGISTER_FALL = "a fall of a cumulative register"
    NOT_POWER = "not an active or a reactive power or energy"
    OTHER_CHANNEL = "a channel other than import and export"
    COUNTED_TWICE = "counted in another channel of the same meter"
    NOT_IN_THE_MAP = "of a meter that --meter-map does not list"
    SWITCHED_OFF = "of a bus or a device that is dead or out of service"
    NO_LOAD = "all 0, and of no load or generator in the case"
    EXTRA_HOUR = "past the 24 hours of its row"
    UNREADABLE = "unreadable"


class Remark(Enum):
    """What is said of meters whose readings are used."""

    REGISTER = "Read as cumulative registers, so their differences are used"
    RISING = "Only ever rising, like a cumulative register, but read as a power; if it is one, name its unit as kWh"
    ONLY_GENERATION = "Only a generation is given for a load, so what it consumes is missing"
    FLAT_RUN = "Kept, but check the flat runs, with the same value for a day or more"
    SPIKE = "Kept, but check the spikes, of over ten times the usual peak"
    STEP_CHANGES = "The step changes, and each reading counts for its own"
    IRREGULAR = "The readings come at irregular times, and are averaged over each step"
    FILLED = "At a bus with several meters, a small one's gaps are filled with its mean for that hour"
    EXCHANGED = "Taken to replace an earlier meter at its bus, as it starts when that one ends"
    BEHIND_A_TRANSFORMER = "Taken for the loads behind the bus's service transformer"
    PHASES_ADDED = "Added to the total of the bus, as the case has no load on that phase alone"


class Findings:
    """Gathers the notes on a set of exports."""

    def __init__(self) -> None:
        self._set_aside: dict[Cause, Counter[str]] = defaultdict(Counter)
        self._examples: dict[Cause | Remark, str] = {}
        self._remarks: dict[Remark, dict[str, None]] = defaultdict(dict)
        self._notes: dict[str, None] = {}

    def set_aside(self, cause: Cause, meter: str, count: int, example: str = "") -> None:
        if count:
            self._set_aside[cause][meter] += int(count)
            self._examples.setdefault(cause, example)

    def remark(self, remark: Remark, meter: str, example: str = "") -> None:
        self._remarks[remark][meter] = None
        self._examples.setdefault(remark, example)

    def note(self, text: str) -> None:
        self._notes[text] = None

    def all_set_aside(self) -> list[SetAside]:
        return [SetAside(cause.name.lower(), own.total(), list(own)) for cause, own in self._set_aside.items()]

    def notes(self) -> list[str]:
        notes = list(self._notes)
        for cause, meters in self._set_aside.items():
            if cause is not Cause.UNREADABLE:  # these have notes of their own, with their rows
                readings = counted(meters.total(), "reading")
                text = f"Set aside, as {cause.value}: {readings} of {listing(meters, 6)}{self._example(cause)}."
                notes.append(doubt(text) if cause is Cause.NOT_IN_THE_MAP else text)
        for remark, names in self._remarks.items():
            text = f"{remark.value}: {listing(names, 6)}{self._example(remark)}."
            notes.append(doubt(text) if remark in (Remark.RISING, Remark.ONLY_GENERATION) else text)
        return notes

    def _example(self, kind: Cause | Remark) -> str:
        return f" (first: {self._examples[kind]})" if self._examples[kind] else ""


class Faults:
    """The rows of one file that cannot be read. A few in a long file are set aside, and more refuse it."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._problems: dict[Hashable, str] = {}
        self._sizes: dict[Hashable, int] = {}
        self._unlisted = 0

    def add(self, key: Hashable, problem: str, size: int = 1) -> None:
        """Record a problem, of one row or of `size` readings. Those with the same `key` count once."""
        if key in self._problems or len(self._problems) < _MOST_FAULTS_LISTED:
            self._problems.setdefault(key, problem)
            self._sizes[key] = size
        else:
            self._unlisted += size

    @property
    def count(self) -> int:
        return sum(self._sizes.values()) + self._unlisted

    def check(self, rows: int, readings: int) -> None:
        """Refuse a file of this size if it has too many."""
        if self.count > max(rows // _ROWS_FOR_A_FAULT, readings // _READINGS_FOR_A_FAULT):
            raise_problems(self._place, self._in_order())

    def report(self, findings: Findings) -> None:
        if self.count:
            findings.set_aside(Cause.UNREADABLE, self._place, self.count)
            rows = counted(self.count, "row")
            findings.note(f"Set aside, as unreadable: {rows} of {self._place}. The first is {self._in_order()[0]}")

    def _in_order(self) -> list[str]:
        """The problems of names and times, and then those of rows by their number."""
        keys = sorted(self._problems, key=lambda key: key if isinstance(key, int) else 0)
        return [self._problems[key] for key in keys]
