"""A grid tracked through a series of readings: its estimates, its meters, and what is wrong in its case."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from gridsense.arrays import Floats, Indices
from gridsense.grid.buses import Bus, CircuitId
from gridsense.meters.meter import Site
from gridsense.outcomes.context import Outcome
from gridsense.outcomes.estimate import ParameterEstimate

#: A record is to be corrected if the readings put it so many deviations from the case's value.
CLEARLY_OFF = 3.0
#: The readings cannot tell a parameter if they leave more than this share of its deviation.
_UNTOLD_ABOVE = 0.7


class Cause(StrEnum):
    """Why the stated accuracy does not hold."""

    TAPS = "taps"
    IMPEDANCES = "impedances"
    SOURCE_LEVEL = "source level"
    SOURCE_SPREAD = "source spread"
    DEVICE_LEVELS = "device levels"
    DEVICE_SPREADS = "device spreads"
    UNKNOWN = "unknown"


class Promise(NamedTuple):
    """The error at the meters judged, in % of nominal. Both figures include those meters' own errors."""

    observed_rms: float
    predicted_rms: float
    coverage: float
    agrees: bool
    meter_count: int
    has_witnesses: bool
    cause: Cause | None


class FaultSpan(NamedTuple):
    fault: str
    readings: int
    first: str
    last: str


class TrackedMeter(NamedTuple):
    """`state` is "ok", or the fault of most of its readings that were set aside. Its figures are in its `unit`."""

    name: str
    kind: str
    bus: Bus
    to_bus: Bus | None
    circuit: CircuitId | None
    phase: str | None
    unit: str
    state: str
    bias: float | None
    bias_std: float | None
    readings: int
    set_aside: int
    is_witness: bool
    observed_rms: float | None
    predicted_rms: float | None
    faults: Sequence[FaultSpan]


class LimitEpisode(NamedTuple):
    """A run of times with some estimate past a limit. `at` is furthest out, with this `value` in pu or in %."""

    kind: str
    start: str
    end: str
    times: int
    at: Site
    phase: str | None
    value: float
    limit: float
    most_at_once: int
    #: The chance that the limit was truly passed, at the time and the place where that is surest.
    confidence: float


class DeviceLevel(NamedTuple):
    """A device's mean power drawn, the deviation of that, its spread in time, and the case's figure."""

    name: str
    bus: Bus
    p_mw: float
    q_mvar: float
    p_std_mw: float
    q_std_mvar: float
    p_spread_mw: float
    q_spread_mvar: float
    p_mw_in_case: float
    q_mvar_in_case: float
    is_metered: bool


class SourceLevel(NamedTuple):
    """The unbalance is the two parts of the negative sequence over the positive. It is None where it cannot be told."""

    bus: Bus
    vm_pu: float
    vm_std_pu: float
    vm_pu_in_case: float
    spread_pu: float
    unbalance: Sequence[float] | None
    unbalance_std: float | None


class Extremes(NamedTuple):
    """A row each for the lowest voltage, the highest and the highest loading, with a column for each time."""

    values: Floats
    deviations: Floats
    voltage_limits: tuple[float, float] | None


@dataclass(frozen=True, eq=False, repr=False)
class TrackOutcome(Outcome):
    meters: Sequence[TrackedMeter]
    #: How many times have an estimate, and every time of the readings, as the file's clock shows it.
    times: int
    clock: Indices
    promise: Promise | None = None
    parameters: Sequence[ParameterEstimate] = ()
    #: Taps that the options take as exact, and that the readings put elsewhere.
    suspect_taps: Sequence[ParameterEstimate] = ()
    devices: Sequence[DeviceLevel] = ()
    sources: Sequence[SourceLevel] = ()
    episodes: Sequence[LimitEpisode] = ()
    extremes: Extremes | None = None
    #: For each meter and time: its residual over that residual's deviation, and whether it was set aside.
    scores: Floats | None = None
    is_set_aside: Floats | None = None
    #: Where the corrections were saved, if they were.
    calibrated: str = ""
    #: Gives the columns of the table of estimates, one run of times after another; and that table's length.
    estimate_columns: Callable[[], Iterator[Mapping[str, Any]]] | None = None
    estimate_count: int = 0

    @property
    def observed_rms(self) -> float | None:
        return self.promise.observed_rms if self.promise else None

    @property
    def predicted_rms(self) -> float | None:
        return self.promise.predicted_rms if self.promise else None

    @property
    def coverage(self) -> float | None:
        return self.promise.coverage if self.promise else None

    @property
    def agrees(self) -> bool | None:
        return self.promise.agrees if self.promise else None

    @property
    def to_correct(self) -> list[ParameterEstimate]:
        """The impedances and the taps that are plainly not as the case has them, the furthest first."""
        off = [
            row for row in (*self.parameters, *self.suspect_taps) if abs(row.estimate or 0.0) > CLEARLY_OFF * row.std
        ]
        return sorted(off, key=lambda row: -round(abs(row.estimate or 0.0), 4))

    @property
    def cannot_tell(self) -> list[ParameterEstimate]:
        return [
            row for row in self.parameters if row.std > _UNTOLD_ABOVE * row.prior_std and row not in self.to_correct
        ]
