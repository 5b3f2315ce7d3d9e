"""A study's options as typed values, in small groups. `studies/settings.py` makes them, with any preset applied.

Files are still only named here. Each reader gets the group that it needs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gridsense.arguments import BySite, Sites, TableSource
from gridsense.estimation.existing.forecasts import Deviations
from gridsense.estimation.existing.network import NetworkUncertainty
from gridsense.meters.kinds import VOLTAGE, MeterKind
from gridsense.placement.problem.objective import MatrixObjective
from gridsense.workers import WorkerChoice


@dataclass(frozen=True)
class MeasurementSettings:
    """What the grid measures already, and how well it is known. With no `sources`, the case decides."""

    sources: Sequence[TableSource] = ()
    deviations: Deviations = field(default_factory=Deviations)
    free_swing: bool = False
    free_angles: bool = False
    fill_gaps: bool = False
    network: NetworkUncertainty = field(default_factory=NetworkUncertainty)
    branch_table: TableSource | None = None
    corrections: Any = None
    has_profiles: bool = False
    has_scenarios: bool = False
    #: The names of the options that the user gave, so that one with no effect can be refused.
    given: frozenset[str] = frozenset()


class ProfileSettings(NamedTuple):
    """Time series of the loads, and how to read and use them. The `step` is in seconds, and 0 if it is not stated."""

    sources: Sequence[TableSource] = ()
    forecast: Sequence[TableSource] = ()
    meter_map: TableSource | None = None
    #: The role of each heading. They serve a history too.
    columns: Mapping[str, str] = {}
    start: str | None = None
    step: int = 0
    unit: str | None = None
    typical_times: int = 1
    learns_persistence: bool = False
    #: Whether a back-test replays the later half of the data, in place of alternate parts.
    holds_out_last: bool = False


class FilterSettings(NamedTuple):
    """A Kalman filter. Times are in seconds. With neither a `persistence` nor a `transition`, they are learnt."""

    persistence: int | None
    transition: Any
    interval: int | None
    delay: int
    window: int
    meter_bias: float


class MeterOffer(NamedTuple):
    """The new meters: a kind, or a catalogue. `voltage_sigma` is a voltage meter's where none is given."""

    meter: TableSource | MeterKind | None = None
    sigma: float | BySite | None = None
    costs: float | BySite | None = None
    years: float | None = None
    voltage_sigma: float = VOLTAGE.sigma


class SiteLimits(NamedTuple):
    candidates: Sites | None = None
    exclude: Sites | None = None
    require: Sites | None = None


class Scoring(NamedTuple):
    """Which error counts. `limits` are of every voltage, in pu."""

    target: str
    objective: MatrixObjective
    weights: Any
    limits: tuple[float, float] | None


class GridSource(NamedTuple):
    """A case, or a tuple of them as scenarios."""

    case: Any
    three_phase: bool
    scenarios: Any
    coordinates: Any
    outages: Any = None


class DataSource(NamedTuple):
    """A covariance, or a history to estimate one from."""

    table: Any
    is_a_history: bool


@dataclass(frozen=True, eq=False)
class Settings:
    source: GridSource | DataSource
    measurements: MeasurementSettings
    profiles: ProfileSettings
    filter: FilterSettings | None
    offer: MeterOffer
    sites: SiteLimits
    scoring: Scoring
    workers: WorkerChoice
    #: What the field preset would make of the measurements and the offer.
    field_preset: tuple[MeasurementSettings, MeterOffer]
    #: The arguments as they were given. They are only shown with the result, and named in messages.
    arguments: Mapping[str, object]

    @property
    def has_time(self) -> bool:
        return self.filter is not None

    def in_the_field(self) -> "Settings":
        measurements, offer = self.field_preset
        return replace(self, measurements=measurements, offer=offer)
