"""What the studies find, as plain data. Totals are sums of variances in pu²; RMS and worst are in `unit`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from gridsense.arrays import Floats
from gridsense.errors import counted
from gridsense.grid.buses import Bus, CircuitId, quoted
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.planning.meters import Meter, Site
from gridsense.question.questions import SITE_OPTIONS

#: A layout that leaves this much more error than one made for the field preset gets a warning.
FIELD_TOLERANCE = 0.1
#: Of the interval around a simulated or replayed error.
CONFIDENCE = 0.99


class Accuracy(NamedTuple):
    total: float
    rms: float
    worst: float
    worst_at: Site


class Violation(NamedTuple):
    """A bus or a branch that is surely outside a limit, where it is furthest out."""

    at: Site
    phase: str | None
    scenario: str | None
    value: float
    limit: float


class LimitCheck(NamedTuple):
    """The buses, or the branches, that have limits. `margin` must be kept from a limit to be sure of all of those."""

    inside: Sequence[Site]
    uncertain: Sequence[Site]
    outside: Sequence[Site]
    margin: float
    #: One for each that is outside, the furthest first; and the same for sources whose voltage is taken as exact.
    violations: Sequence[Violation]
    source_violations: Sequence[Violation]
    #: How many have no limits, and the margin that would cover those too.
    without_limits: int
    margin_for_all: float
    #: The controls that stay as the case has them, where they would act.
    frozen_controls: str | None


def error_gap(error: float, floor: float) -> float | None:
    """The share by which an error exceeds its floor; None with no floor."""
    return max(error / floor - 1, 0.0) if floor > 0 else None


class Standing(NamedTuple):
    """The objective with a layout, with the best layout found, and the proved floor, in the result's unit."""

    value: float
    best: float
    floor: float

    @property
    def gap(self) -> float | None:
        return error_gap(self.value, self.floor)

    @property
    def possible_fall(self) -> float:
        """The share of the value that a better layout could still remove."""
        return 1 - self.floor / (self.value or 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class Errors:
    """The error with some layout, or with none."""

    target: Accuracy
    voltage: Accuracy | None  # where the target is something else
    by_scenario: Mapping[str, Accuracy]
    bus_std: Mapping[Site, float]  # of each bus's worst phase in pu, or of each site in its own unit
    limits: LimitCheck | None = None
    ratings: LimitCheck | None = None

    @property
    def worst_case(self) -> tuple[str, Accuracy]:
        """The scenario that holds the largest error of all, with its accuracy. With no scenarios its name is ''."""
        return max(self.by_scenario.items(), key=lambda item: float(f"{item[1].worst:.9e}"), default=("", self.target))


class Check(NamedTuple):
    """Predicted against simulated error. The interval is for the mean of the simulated error."""

    predicted_error: float
    observed_error: float
    interval: tuple[float, float]
    predicted_rms: float
    observed_rms: float
    rms_interval: tuple[float, float]
    failed_trials: int

    @property
    def agrees(self) -> bool:
        return not self.failed_trials and self.interval[0] <= self.predicted_error <= self.interval[1]


class BackTest(NamedTuple):
    """A layout on data that it has not seen, in the result's unit. `by_period` is each week's RMS error."""

    check: Check
    times: int
    percentile_95: float
    worst: float
    worst_at: Site
    worst_time: str
    period_name: str
    by_period: Mapping[str, float]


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


class FieldCheck(NamedTuple):
    """How an answer that assumes an exact source fares under the field preset, in the result's unit."""

    rms_before: float
    rms_after: float
    best_rms: float  # of a quick layout made for the preset
    best: Sequence[Meter]
    scenarios: Sequence[str] = ()  # those that were used, if not all
    rms_by_layout: Mapping[str, float] | None = None
    proposal_rms: float | None = None  # of the better layout that a comparison proposes
    target_error: float | None = None
    meters_needed: int | None = None  # for the target error, where the answer's are too few; None if none reach it

    @property
    def excess(self) -> float:
        return self.rms_after / self.best_rms - 1 if self.best_rms > 0 else 0.0

    @property
    def is_worse(self) -> bool:
        return self.excess > FIELD_TOLERANCE

    @property
    def proposal_is_worse(self) -> bool:
        return self.proposal_rms is not None and self.proposal_rms > (1 + FIELD_TOLERANCE) * self.best_rms

    @property
    def is_misleading(self) -> bool:
        return self.is_worse or self.proposal_is_worse or self.needs_more_meters

    @property
    def needs_more_meters(self) -> bool:
        return self.target_error is not None and self.best_rms > self.target_error


@dataclass(frozen=True, eq=False, repr=False)
class Context:
    """The question that was asked."""

    case: str
    grid: Grid | None
    measurements: str
    #: What was assumed, as labelled lines of text.
    assumptions: Mapping[str, str]
    notes: Sequence[str]
    target: str = "voltage"
    unit: str = "%"
    objective: str = "rms"
    priced: bool = False
    scenario_weights: Mapping[str, float] = field(default_factory=dict)
    #: The arguments that were given. One that a command line cannot express is an `InMemory`.
    inputs: Mapping[str, Any] = field(default_factory=dict)
    #: Reasons not to act on the answer. They come before the verdict.
    cautions: Sequence[str] = ()
    #: The kind and the sigma of each device on offer.
    devices: Sequence[tuple[str, float]] = ()
    field_check: FieldCheck | None = None
    learnt: Learnt | None = None

    @property
    def lines(self) -> dict[str, str]:
        """The assumptions, with what was learnt."""
        if (learnt := self.learnt) is None:
            return dict(self.assumptions)
        factors = counted(learnt.factors, "factor")
        shared = f"{100 * learnt.shared_share:.0f} % of the errors' variance is shared, by {factors}"
        text = (
            f"from {learnt.source}, {counted(learnt.devices, 'device')} at {learnt.times:,} times. The forecast is "
            f"{learnt.forecast}. It typically errs by {100 * learnt.typical_error:.0f} % of the mean power; "
            f"{shared if learnt.factors else 'the errors have nothing in common'}"
        )
        return {**self.assumptions, "Learnt": text}

    @property
    def limits_the_sites(self) -> bool:
        """Whether an option rules out some layouts, which a proof then says nothing of."""
        return any(name in self.inputs for name in SITE_OPTIONS)

    def site(self, meter: Meter) -> str:
        """Where the meter is, as it would be typed."""
        if self.grid is None or meter.to_bus is None:
            return meter.site
        return self.grid.branches.end_name(BranchEnd(meter.bus, meter.to_bus, meter.circuit))


def implausible_error(percent: float, bus: Site) -> list[str]:
    """A caution where a voltage is less certain than it would be with no measurement at all."""
    text = (
        f"These figures are not plausible: the voltage at bus {bus} is uncertain by {percent:,.0f} % of nominal, too "
        "much for a linear model. Check the units of the existing measurements' sigmas (pu, MW, Mvar and kA, not V, "
        "kW or A), or add measurements near that bus."
    )
    return [text] if percent > 10 else []


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    context: Context


@dataclass(frozen=True, eq=False, repr=False)
class ScoredLayout:
    """Some meters, and the error that they leave."""

    meters: Sequence[Meter]
    cost: float | None  # None without a catalogue
    efficacy: float
    after: Errors
    rms_after_loss: float
    standing: Standing

    @property
    def buses(self) -> list[Site]:
        return [meter.bus for meter in self.meters]

    @property
    def posterior_error(self) -> float:
        return self.after.target.total

    @property
    def rms_after(self) -> float:
        return self.after.target.rms


class Step(NamedTuple):
    """What one meter adds to those installed before it."""

    gain: float
    rms: float
    required: bool


class ErrorGoal(NamedTuple):
    """The RMS error that was asked for. Fewer than `fewest_possible` meters are proved not to reach it."""

    rms: float
    fewest_possible: int


class SweepPoint(NamedTuple):
    """What a number of meters, or a budget, can do."""

    limit: float
    efficacy: Mapping[str, float]  # by solver
    rms: Mapping[str, float]
    meters: Sequence[Meter]  # the best that any solver found
    bounds: Mapping[str, float]
    upper_bound: float
    rms_floor: float
    eigenvalue_floor: float | None
    optimal: bool


@dataclass(frozen=True, eq=False, repr=False)
class SweepOutcome(Outcome):
    before: Errors
    by_cost: bool
    points: Sequence[SweepPoint]
    #: The objective with no meter, and at each point by solver, with its floor.
    start: float
    standings: Sequence[Mapping[str, Standing]]


@dataclass(frozen=True, eq=False, repr=False)
class PlacementOutcome(Outcome, ScoredLayout):
    before: Errors
    steps: Sequence[Step]
    solver: str
    bounds: Mapping[str, float]
    upper_bound: float
    gap: float
    optimal: bool
    rms_floor: float
    count: int | None
    budget: float | None
    goal: ErrorGoal | None
    stopped: str
    #: Makes the curve around this layout, which only the report needs.
    neighbourhood: Callable[[], SweepOutcome]
    #: Of a layout chosen in the same way from half of a history.
    back_test: BackTest | None = None

    @property
    def prior_error(self) -> float:
        return self.before.target.total

    @property
    def rms_before(self) -> float:
        return self.before.target.rms

    @property
    def error_gap(self) -> float | None:
        return error_gap(self.rms_after, self.rms_floor)


@dataclass(frozen=True, eq=False, repr=False)
class ComparedLayout(ScoredLayout):
    """`best` is the best layout found of the same count, or with a catalogue of the same cost."""

    name: str
    vital_meter: Meter
    error_after_loss: float
    best: Sequence[Meter]
    best_efficacy: float
    best_rms: float
    best_is_optimal: bool
    upper_bound: float
    rms_floor: float
    optimal: bool
    has_a_better_rival: bool
    back_test: BackTest | None = None

    @property
    def shortfall(self) -> float:
        """The share of the best layout's efficacy that this one misses."""
        return max(1 - self.efficacy / self.best_efficacy, 0.0) if self.best_efficacy > 0 else 0.0


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonOutcome(Outcome):
    before: Errors
    layouts: Sequence[ComparedLayout]

    @property
    def leader(self) -> ComparedLayout:
        if self.context.objective != "rms":
            return min(self.layouts, key=lambda layout: float(f"{layout.standing.value:.9e}"))
        return max(self.layouts, key=lambda layout: float(f"{layout.efficacy:.9e}"))


class BusEstimate(NamedTuple):
    bus: Bus
    vm_pu: float
    va_degree: float
    vm_std_pu: float
    va_std_degree: float


class FlaggedReading(NamedTuple):
    place: str
    kind: str
    bus: Bus
    to_bus: Bus | None
    normalised_residual: float | None = None


class FitTest(NamedTuple):
    chi_squared: float
    chi_squared_limit: float
    degrees_of_freedom: int
    failed: bool


class InjectionEstimate(NamedTuple):
    """What the loads and generators draw at a bus, with those at the buses joined to it."""

    bus: Bus
    p_mw: float
    q_mvar: float
    p_std_mw: float
    q_std_mvar: float


class FlowEstimate(NamedTuple):
    """What enters the branch at `bus`."""

    bus: Bus
    to_bus: Bus
    circuit: CircuitId
    p_mw: float
    q_mvar: float
    p_std_mw: float
    q_std_mvar: float


class CheckedReading(NamedTuple):
    """In the reading's own unit. What needs a value, or a sigma above 0, is None without one."""

    place: str
    kind: str
    bus: Bus
    to_bus: Bus | None
    circuit: CircuitId | None
    value: float | None
    sigma: float
    estimate: float
    residual: float | None
    normalised_residual: float | None
    redundancy: float | None


class Uncertainty(Protocol):
    """The parts of an estimate that are worked out only when they are asked for."""

    @property
    def powers(self) -> tuple[list[InjectionEstimate], list[FlowEstimate]]: ...

    def covariance(self, buses: Sequence[Bus], angles: bool) -> Floats: ...


@dataclass(frozen=True, eq=False, repr=False)
class EstimateOutcome(Outcome):
    buses: Sequence[BusEstimate]
    fit: FitTest | None  # None where no values were read
    bad_data: Sequence[FlaggedReading]
    critical: Sequence[FlaggedReading]
    readings: Sequence[CheckedReading]
    uncertainty: Uncertainty

    @property
    def injections(self) -> list[InjectionEstimate]:
        return self.uncertainty.powers[0]

    @property
    def flows(self) -> list[FlowEstimate]:
        return self.uncertainty.powers[1]


@dataclass(frozen=True, eq=False, repr=False)
class ValidationOutcome(Outcome):
    meters: Sequence[Meter]
    trials: int
    seed: int
    confidence: float
    overall: Check
    by_scenario: Mapping[str, Check]
    back_test: BackTest | None = None

    @property
    def agrees(self) -> bool:
        return self.overall.agrees


@dataclass(frozen=True, eq=False, repr=False)
class CoverOutcome(Outcome):
    buses: list[Bus]
    fewest_possible: int
    #: Where measurements are made observable: the meters, and with a catalogue the least that any others could cost.
    added: Sequence[Meter] | None = None
    least_cost: float | None = None

    @property
    def cost(self) -> float | None:
        return None if self.least_cost is None else sum(meter.cost for meter in self.added or ())

    @property
    def optimal(self) -> bool:
        if self.least_cost is not None:
            return self.least_cost >= (self.cost or 0.0) * (1 - 1e-9)
        return self.fewest_possible >= len(self.buses)

    @property
    def meters(self) -> list[str]:
        """The layout as it would be typed, which leaves the meters' accuracy and cost open."""
        if self.added is None:
            return [f"pmu:{quoted(bus)}" for bus in self.buses]
        sites = (quoted(meter.bus) if meter.to_bus is None else self.context.site(meter) for meter in self.added)
        return [f"{meter.device}:{site}" for meter, site in zip(self.added, sites, strict=True)]
