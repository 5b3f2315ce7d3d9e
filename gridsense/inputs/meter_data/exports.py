"""The readings of one file, as every format's reader leaves them: by channel, in the file's own units.

They wait in a temporary file, so that a year of thousands of meters does not fill the memory.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
from gridsense.errors import InputError
from gridsense.files.times import Times
from gridsense.inputs.meter_data.findings import Faults, ReadingLog
from gridsense.inputs.meter_data.stamps import Stamps
from gridsense.inputs.meter_data.words import Flow, Guess

MAX_VALUES = 360_000_000  # a year of quarter hours, with P and Q, for 5,000 devices
MAX_TIMES = 1_000_000


def too_large(place: str) -> InputError:
    return InputError(
        f"{place} is past the limit of {MAX_VALUES:,} values or {MAX_TIMES:,} times. Give a shorter "
        "history, a longer step, or the totals of each bus."
    )


class Owner(NamedTuple):
    """Whose readings these are, in the file's words."""

    #: A meter or a heading. With no `place` and no map, it is itself a bus or a device.
    name: str = ""
    place: str = ""
    phase: str = ""
    #: Whether a number that names both a bus and a device means the device.
    prefers_device: bool = False

    @property
    def shown(self) -> str:
        return f"'{(self.name or self.place)[:60]}'"


class Channel(NamedTuple):
    """One sort of reading of one meter."""

    owner: Owner
    is_q: bool = False
    flow: Flow = Flow.IMPORT
    #: What tells it from other channels that add up with it, such as a tariff or a phase.
    part: str = ""
    unit: str = ""  # as for P, in lower case
    step: int = 0  # seconds, where the file states it
    may_be_a_register: bool = False
    is_stamped_at_end: bool = False
    #: As they are written: the heading of its column, and where that has several channels, the name in its rows.
    heading: str = ""
    rows: str = ""
    guess: Guess | None = None


class RawReadings(NamedTuple):
    """`revised` says when each was last revised, as YYYYMMDDhhmmss, or is 0."""

    times: Times
    values: Floats
    revised: Indices

    def picked(self, which: Mask) -> "RawReadings":
        return RawReadings(
            Times(self.times.wall[which], self.times.offset[which]), self.values[which], self.revised[which]
        )


class _Chunk(NamedTuple):
    """Where some readings are in the temporary file: their codes, and then their values."""

    start: int
    length: int
    code_size: int
    #: When each of its days was last revised, where the file says so. Each day has as many readings.
    revisions: Sequence[int] = ()


class Export:
    """One file. A reader adds its readings, its faults and the number of its `rows`."""

    def __init__(self, place: str, store: IO[bytes], findings: ReadingLog, check: Callable[["Export"], None]) -> None:
        self.place = place
        self.findings = findings
        self.stamps = Stamps(place)
        self.faults = Faults(place)
        self.rows = 0
        self.readings_added = 0
        #: How many readings each channel has, and how many of each owner's are not 0.
        self.counts: Counter[Channel] = Counter()
        self.not_zero: Counter[Owner] = Counter()
        #: The headings that are not used, since one of them may be why rows seem to repeat.
        self.unused_columns: list[str] = []
        #: Whether its units come from its headings, and whether its times come from `profile_start`.
        self.has_units_in_headings = False
        self.is_undated = False
        self._store = store
        self._check = check
        self._chunks: dict[Channel, list[_Chunk]] = defaultdict(list)

    def add(self, channel: Channel, codes: Indices, values: Floats, revisions: Sequence[int] = ()) -> None:
        """Add readings at the times with these codes. NaN stands for one that is there, but is not to be used."""
        if not len(codes):
            return
        packed = codes.astype(np.int32 if codes.max() < 2**31 else np.int64)
        try:
            start = self._store.seek(0, 2)
            self._store.write(packed.tobytes() + values.astype(np.float64).tobytes())
        except OSError as error:
            raise InputError(
                f"{self.place} cannot be held in a temporary file: {error.strerror}. Point TMPDIR to a larger disk."
            ) from None
        self._chunks[channel].append(_Chunk(start, len(codes), packed.itemsize, revisions))
        self.counts[channel] += len(codes)
        self.readings_added += len(codes)
        self.not_zero[channel.owner] += int(np.count_nonzero(np.abs(values) > 0))

    def check(self, rows_expected: int = 0) -> None:
        """Refuse the file if what has been read of it is too much, or too faulty."""
        if self.readings_added > MAX_VALUES:
            raise too_large(self.place)
        self._check(self)
        self.faults.check(max(self.rows, 2 * rows_expected), self.readings_added)

    def readings(self, channel: Channel) -> RawReadings:
        """A channel's readings in the file's order, but for those with no time."""
        codes = []
        values = []
        revised = []
        for start, length, code_size, revisions in self._chunks[channel]:
            self._store.seek(start)
            data = self._store.read(length * (code_size + 8))
            codes.append(np.frombuffer(data, f"i{code_size}", length))
            values.append(np.frombuffer(data, np.float64, length, length * code_size))
            revised.append(np.repeat(revisions or [0], length // max(len(revisions), 1)))
        wall, offset = self.stamps.times(np.concatenate(codes, dtype=np.int64))
        readings = RawReadings(Times(wall, offset), np.concatenate(values), np.concatenate(revised))
        return readings.picked(~np.isnat(wall))
