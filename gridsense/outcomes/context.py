"""The question that a study answered, and all that its answer rests on."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from gridsense.arguments import SITE_OPTIONS
from gridsense.errors import counted, listing
from gridsense.estimation.existing.network import NetworkUncertainty
from gridsense.estimation.linear.reconstruction import SitePrior
from gridsense.files.times import step_text
from gridsense.grid.buses import quoted
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.meters.meter import Meter, Site
from gridsense.notes import is_doubt
from gridsense.outcomes.checks import CapacitorCheck, FieldCheck, ImpedanceCheck, TapCheck
from gridsense.outcomes.filters import Filter

_MOST_COLUMNS_NAMED = 2

_UNIT_OF_A_HEADING = re.compile(r"[(\[]([^()\[\]]+)[)\]]\s*$")


class Learnt(NamedTuple):
    """What load profiles showed. `typical_error` is the median, over the profiles, of the error over the mean power."""

    source: str
    devices: int
    devices_without_profile: int
    times: int
    held_out_times: int
    forecast: str
    typical_error: float
    shared_share: float
    factors: int

    @property
    def text(self) -> str:
        shared = "the errors have nothing in common"
        if self.factors:
            factors = counted(self.factors, "factor")
            shared = f"{100 * self.shared_share:.0f} % of the errors' variance is shared, by {factors}"
        return (
            f"from {self.source}, {counted(self.devices, 'device')} at {self.times:,} times. The errors are those of "
            f"{self.forecast} as a forecast, typically {100 * self.typical_error:.0f} % of the mean power; {shared}"
        )


class SetAside(NamedTuple):
    """Readings that were not used for one cause, and the meters or files that they are of."""

    cause: str
    readings: int
    meters: Sequence[str]


class ColumnRead(NamedTuple):
    """How a column was read. One that holds several channels has an entry for each, with the name in its `rows`."""

    heading: str
    role: str
    rows: str = ""
    direction: str = ""
    unit: str = ""
    #: The mean of the readings, as a power where they are of power or energy.
    mean_unit: str = ""
    mean: float | None = None

    @property
    def name(self) -> str:
        return f"'{self.heading[:40]}'" + (f" where '{self.rows[:40]}'" if self.rows else "")

    @property
    def meaning(self) -> str:
        what = f"{self.direction} Q" if self.role == "Q" else self.direction or self.role
        unit = f" in {self.unit}" if self.unit else ""
        mean = "" if self.mean is None else f", mean {self.mean:,.4g} {self.mean_unit}".rstrip()
        is_left_out = self.role == "not used" and self.direction
        return f"not used ({what}{unit}{mean})" if is_left_out else f"{what}{unit}{mean}"


def columns_text(columns: Sequence[ColumnRead]) -> str:
    """The columns in one line. Many that were read alike are counted, with the mean of their means."""
    alike = defaultdict(list)
    for column in columns:
        alike[column._replace(heading="", rows="", mean=None)].append(column)
    parts = []
    for kind, group in alike.items():
        means = [column.mean for column in group if column.mean is not None]
        if means and len(group) <= _MOST_COLUMNS_NAMED:
            parts += [f"{column.name}: {column.meaning}" for column in group]
        else:
            names = listing((column.name for column in group), _MOST_COLUMNS_NAMED)
            parts.append(f"{names}: {kind._replace(mean=sum(means) / len(means) if means else None).meaning}")
    return "; ".join(parts)


@dataclass(frozen=True)
class Readings:
    """What was read of the profiles. The steps are in seconds: that of the study, and those that meters have."""

    meters: int
    first_time: str
    last_time: str
    step: float
    steps: Sequence[float]
    set_aside: Sequence[SetAside]
    columns: Sequence[ColumnRead] = ()

    @property
    def text(self) -> str:
        text = f"{counted(self.meters, 'meter')} from {self.first_time} to {self.last_time}, at a step of "
        text += step_text(self.step)
        if set(self.steps) != {self.step}:
            text += f" (their own: {listing(map(step_text, self.steps), 4)})"
        count = sum(own.readings for own in self.set_aside)
        return f"{text}; {counted(count, 'reading') if count else 'nothing'} set aside"


class Overload(NamedTuple):
    """A branch that is over its rating, with its loading in % where that is highest."""

    at: Site
    is_transformer: bool
    scenario: str | None
    loading: float


@dataclass(frozen=True, eq=False, repr=False)
class Context:
    """The question that was asked."""

    case: str
    grid: Grid | None
    measurements: str
    #: What was assumed, as labelled lines of text.
    assumptions: Mapping[str, str]
    notes: Sequence[str]
    #: The tables and the built-in sets that `measurements` names.
    measurement_sources: Sequence[str] = ()
    #: Whether the existing measurements are a typical set that nobody asked for.
    assumes_measurements: bool = False
    has_forecasts: bool = False
    #: What was assumed of the impedances and the taps, and whether that makes any uncertain.
    network: NetworkUncertainty = field(default_factory=NetworkUncertainty)
    has_an_uncertain_network: bool = False
    target: str = "voltage"
    unit: str = "%"
    objective: str = "rms"
    #: Then its figures have no unit and no floor, and may be negative.
    has_an_own_objective: bool = False
    priced: bool = False
    scenario_weights: Mapping[str, float] = field(default_factory=dict)
    #: The arguments that were given. One that a command line cannot express is an `InMemory`.
    inputs: Mapping[str, Any] = field(default_factory=dict)
    #: Reasons not to act on the answer. They come before the verdict.
    cautions: Sequence[str] = ()
    #: At the operating points that are studied, the worst first.
    overloads: Sequence[Overload] = ()
    #: The kind and the sigma of each device on offer.
    devices: Sequence[tuple[str, float]] = ()
    field_check: FieldCheck | None = None
    #: One for each layout on a feeder with exact impedances. With an exact source, each has a second in the field.
    impedance_checks: Sequence[ImpedanceCheck] = ()
    tap_checks: Sequence[TapCheck] = ()
    capacitor_checks: Sequence[CapacitorCheck] = ()
    learnt: Learnt | None = None
    readings: Readings | None = None
    #: With no grid: the sites' mean and covariance.
    prior: SitePrior | None = None
    #: None for a static estimator.
    filter: Filter | None = None
    #: The files that were read. No output may replace one.
    input_files: Sequence[Path] = ()

    def __post_init__(self) -> None:
        """Move each doubt about the reading from the notes to the cautions."""
        doubts = [note for note in self.notes if is_doubt(note)]
        object.__setattr__(self, "cautions", list(dict.fromkeys([*doubts, *self.cautions])))
        object.__setattr__(self, "notes", [note for note in self.notes if not is_doubt(note)])

    @property
    def title(self) -> str:
        """The name that people know the case by."""
        if self.prior is not None and self.case.startswith("the "):  # a table in memory has no name of its own
            return f"{len(self.prior.sites):,} sites"
        return self.case if self.grid is None else self.grid.shown_name

    @property
    def data_unit(self) -> str:
        """With no grid: the one unit that the sites' headings give, such as "kW", or else ""."""
        if self.prior is None:
            return ""
        units = {column.unit for column in (self.readings.columns if self.readings else ()) if column.unit}
        units = units or {own[1] if (own := _UNIT_OF_A_HEADING.search(str(site))) else "" for site in self.prior.sites}
        return units.pop() if len(units) == 1 else ""

    @property
    def lines(self) -> dict[str, str]:
        """The assumptions, with what was learnt."""
        lines = dict(self.assumptions)
        if self.filter is not None:
            lines["Filter"] = self.filter.text
        if self.readings is not None:
            lines["Read"] = self.readings.text
        if self.readings is not None and self.readings.columns:
            lines["Columns"] = columns_text(self.readings.columns)
        if self.learnt is not None:
            lines["Learnt"] = self.learnt.text
        return lines

    @property
    def objective_unit(self) -> str:
        return "" if self.has_an_own_objective else self.unit

    @property
    def is_of_limits(self) -> bool:
        return self.target == "limits"

    @property
    def is_weighted(self) -> bool:
        return self.is_of_limits or "weights" in self.inputs

    @property
    def drawn_target(self) -> str:
        """The quantity whose errors the pictures show. A study of the limits draws the voltages'."""
        return "voltage" if self.is_of_limits else self.target

    @property
    def minimises_rms(self) -> bool:
        return self.objective == "rms"

    @property
    def minimises_worst(self) -> bool:
        return self.objective == "worst"

    @property
    def minimises_loss(self) -> bool:
        return self.objective == "loss"

    @property
    def limits_the_sites(self) -> bool:
        """Whether an option rules out some layouts, which a proof then says nothing of."""
        return any(name in self.inputs for name in SITE_OPTIONS)

    def in_shown_unit(self, deviations: Mapping[Site, float]) -> dict[Site, float]:
        """Standard deviations by bus, from pu to % of nominal. With no grid they stay in the data's unit."""
        scale = 1.0 if self.grid is None else 100.0
        return {site: scale * deviation for site, deviation in deviations.items()}

    def site(self, meter: Meter) -> str:
        """Where the meter is, as it would be typed."""
        if self.grid is None or meter.to_bus is None:
            return meter.site
        return self.grid.branches.end_name(BranchEnd(meter.bus, meter.to_bus, meter.circuit))

    def short_site(self, meter: Meter) -> str:
        """Where the meter is, as a table shows it: by names, where the buses' identities are mRIDs."""
        site = meter.bus if meter.to_bus is None else self.site(meter)
        return str(site) if self.grid is None else self.grid.short_name(site)

    def typed(self, meter: Meter) -> str:
        """The meter with its device, as a list of sites would have it."""
        return f"{meter.device}:{quoted(meter.bus) if meter.to_bus is None else self.site(meter)}"


def implausible_error(percent: float, bus: Site) -> list[str]:
    """A caution where a voltage is less certain than it would be with no measurement at all."""
    text = (
        f"These figures are not plausible: the voltage at bus {bus} is uncertain by {percent:,.0f} % of nominal, too "
        "much for a linear model. Check the units of the existing measurements' sigmas (pu, MW, Mvar and kA; for V, "
        "kW or A, add a column unit) and of any `tap_sigma`, or add measurements near that bus."
    )
    return [text] if percent > 10 else []


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """What a study finds."""

    context: Context
