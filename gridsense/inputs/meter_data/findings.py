"""What was set aside or is doubtful in the readings, by cause and by meter."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable
from enum import Enum

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import counted, listing, raise_problems
from gridsense.grid.buses import folded
from gridsense.inputs.meter_data.stated import as_option
from gridsense.inputs.meter_data.words import Guess
from gridsense.notes import doubt
from gridsense.outcomes import ColumnRead, SetAside

# A file is refused if more of it than this cannot be read.
_ROWS_FOR_A_FAULT = 1000
_READINGS_FOR_A_FAULT = 10_000
_MOST_FAULTS_LISTED = 1000


class SetAsideCause(Enum):
    """Why readings are set aside. The name is the JSON's word for it."""

    FLAGGED = "flagged as missing or estimated"
    GAP_CODE = "a code for a gap"
    CATCH_UP = "a spike that catches up after a gap"
    SPIKE = "a spike, a hundred times the meter's usual peak"
    FLAT_RUN = "a flat run, the same value for a day or more"
    DEAD = "what a dead meter gives, 0 or far under its usual level"
    REGISTER_FALL = "a fall of a cumulative register"
    NOT_POWER = "not an active or a reactive power or energy"
    OTHER_CHANNEL = "a channel other than import and export"
    COUNTED_TWICE = "counted in another channel of the same meter"
    NOT_IN_THE_MAP = "of a meter that `meter_map` does not list"
    SWITCHED_OFF = "of a bus or a device that is dead or out of service"
    NO_LOAD = "all 0, and of no load or generator in the case"
    EXTRA_HOUR = "past the 24 hours of its row"
    REVISED = "replaced by a later revision of their day"
    UNREADABLE = "unreadable"


class Remark(Enum):
    """What is said of meters whose readings are used."""

    REGISTER = "Read as cumulative registers, so their differences are used"
    RISING = "Only ever rising, like a cumulative register, but read as a power; if it is one, name its unit as kWh"
    RISING_SITE = (
        "Only ever rising, like a cumulative register, but read as it stands; if it is one, give its differences"
    )
    CONSTANT = "These never change, so they count as known; drop any that is a dead or frozen meter"
    ONLY_GENERATION = "Only a generation is given for a load, so what it consumes is missing"
    NET_NEVER_NEGATIVE = (
        "A net channel is never negative, yet is taken to hold the generation of another channel; if it is the "
        "import, say so with `profile_columns`"
    )
    FLAT_RUN = "Kept, but check the flat runs, with the same value for a day or more"
    SPIKE = "Kept, but check the spikes, of over ten times the usual peak"
    STEP_CHANGES = "The step changes, and each reading counts for its own"
    IRREGULAR = "The readings come at irregular times, and are averaged over each step"
    FILLED = "At a bus with several meters, a small one's gaps are filled with its mean for that hour"
    EXCHANGED = "Taken to replace an earlier meter at its bus, as it starts when that one ends"
    BEHIND_A_TRANSFORMER = "Taken for the loads behind the bus's service transformer"
    PHASES_ADDED = "Added to the total of the bus, as the case has no load on that phase alone"


_SAID_FIRST = (
    SetAsideCause.NOT_IN_THE_MAP,
    Remark.RISING,
    Remark.RISING_SITE,
    Remark.ONLY_GENERATION,
    Remark.NET_NEVER_NEGATIVE,
)


class ReadingLog:
    """Gathers the notes on a set of exports."""

    def __init__(self, said_first: Collection[SetAsideCause | Remark] = ()) -> None:
        self._said_first = (*_SAID_FIRST, *said_first)
        self._set_aside: dict[SetAsideCause, Counter[str]] = defaultdict(Counter)
        self._examples: dict[SetAsideCause | Remark, str] = {}
        self._remarks: dict[Remark, dict[str, None]] = defaultdict(dict)
        self._notes: dict[str, None] = {}
        #: By how a column was read: the sum and the count of its readings.
        self._columns: dict[ColumnRead, list[float]] = {}
        self._guesses: dict[tuple[Guess, str], str] = {}

    def set_aside(self, cause: SetAsideCause, meter: str, count: int, example: str = "") -> None:
        if count:
            self._set_aside[cause][meter] += int(count)
            self._examples.setdefault(cause, example)

    def remark(self, remark: Remark, meter: str, example: str = "") -> None:
        self._remarks[remark][meter] = None
        self._examples.setdefault(remark, example)

    def note(self, text: str) -> None:
        self._notes[text] = None

    def column(self, heading: str, role: str) -> None:
        """Record the role of a column that holds no readings."""
        self._columns.setdefault(ColumnRead(heading, role), [0.0, 0])

    def column_of_readings(self, column: ColumnRead, values: Floats) -> None:
        """Record how some readings were read. They count towards the mean of their column."""
        sums = self._columns.setdefault(column, [0.0, 0])
        sums[0] += float(np.nansum(values))
        sums[1] += int(np.isfinite(values).sum())

    def guessed(self, guess: Guess, direction: str, written: str) -> None:
        """Record that the direction of a heading or a channel, as it is `written`, rests on a doubtful word."""
        self._guesses.setdefault((guess, direction), written)

    def columns(self) -> list[ColumnRead]:
        return [own._replace(mean=total / count if count else None) for own, (total, count) in self._columns.items()]

    def all_set_aside(self) -> list[SetAside]:
        return [SetAside(cause.name.lower(), own.total(), list(own)) for cause, own in self._set_aside.items()]

    def notes(self) -> list[str]:
        notes = [*(_guess_doubt(*key, written) for key, written in self._guesses.items()), *self._notes]
        for cause, meters in self._set_aside.items():
            if cause is not SetAsideCause.UNREADABLE:  # these have notes of their own, with their rows
                readings = counted(meters.total(), "reading")
                text = f"Set aside, as {cause.value}: {readings} of {listing(meters, 12)}{self._example(cause)}."
                notes.append(doubt(text) if cause in self._said_first else text)
        for remark, names in self._remarks.items():
            text = f"{remark.value}: {listing(names, 6)}{self._example(remark)}."
            notes.append(doubt(text) if remark in self._said_first else text)
        return notes

    def _example(self, kind: SetAsideCause | Remark) -> str:
        return f" (first: {self._examples[kind]})" if self._examples[kind] else ""


def _guess_doubt(guess: Guess, direction: str, written: str) -> str:
    what = "has two meanings" if guess.has_two_meanings else "is not known"
    taken = "what the customer draws" if direction == "import" else "what the customer sends out"
    other = "export" if direction == "import" else "import"
    # The word alone serves every heading that has it, unless it is run together with others.
    is_run_together = guess.word in folded(written) and guess.word not in re.findall(r"[^\W_]+", folded(written))
    key = written if is_run_together else guess.word
    return doubt(
        f"'{written[:60]}' is read as {direction}, {taken}, but the word '{guess.word}' {what}. If that is wrong, give "
        f"{as_option({key: other})}; if it is right, give it with ={direction}."
    )


class Faults:
    """The rows of one file that cannot be read. A few in a long file are set aside, and more refuse it."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._problems: dict[Hashable, str] = {}
        self._sizes: dict[Hashable, int] = {}
        self._unlisted = 0
        self._is_of_headings = False
        #: Gives the sentence that ends a refusal which other headings could mend.
        self.mend_of_headings: Callable[[], str] = str

    def add(self, key: Hashable, problem: str, size: int = 1, is_of_headings: bool = False) -> None:
        """Record a problem, of one row or of `size` readings. Those with the same `key` count once."""
        self._is_of_headings |= is_of_headings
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
            mend = self.mend_of_headings() if self._is_of_headings else ""
            raise_problems(self._place, self._in_order(), mend)

    def report(self, findings: ReadingLog) -> None:
        if self.count:
            findings.set_aside(SetAsideCause.UNREADABLE, self._place, self.count)
            rows = counted(self.count, "row")
            findings.note(f"Set aside, as unreadable: {rows} of {self._place}. The first is {self._in_order()[0]}")

    def _in_order(self) -> list[str]:
        """The problems of names and times, and then those of rows by their number."""
        keys = sorted(self._problems, key=lambda key: key if isinstance(key, int) else 0)
        return [self._problems[key] for key in keys]
