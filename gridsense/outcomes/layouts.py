"""Layouts with their errors: those that were chosen, and those that were given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gridsense.meters.kinds import reads_a_tap
from gridsense.meters.meter import Meter, Site
from gridsense.meters.readings import tap_places
from gridsense.outcomes.causes import Causes, ErrorBudget
from gridsense.outcomes.certificate import Certificate, error_gap
from gridsense.outcomes.checks import BackTest
from gridsense.outcomes.context import Outcome
from gridsense.outcomes.errors import Errors, past_rounding
from gridsense.outcomes.reliability import Margins, Reliability
from gridsense.outcomes.what_if import WhatIfMaker


@dataclass(frozen=True, eq=False, repr=False)
class ScoredLayout:
    """Some meters, and the error that they leave."""

    meters: Sequence[Meter]
    cost: float | None  # None without a catalogue
    efficacy: float
    after: Errors
    rms_after_loss: float
    objective_after: float
    causes: Causes

    @property
    def error_budget(self) -> ErrorBudget | None:
        return self.causes.budget

    @property
    def rms_if_ignored(self) -> float | None:
        """The RMS error of an estimator that takes the impedances and the taps as exact."""
        return self.causes.rms_if_ignored

    @property
    def rms_static(self) -> float | None:
        """With a filter: the RMS error of a static estimator that has one live reading of each meter."""
        return self.causes.rms_static

    @property
    def rms_if_biased(self) -> float | None:
        """With a filter that allows for no bias: its RMS error if half of each meter's variance were one."""
        return self.causes.rms_if_biased

    @property
    def buses(self) -> list[Site]:
        return [meter.bus for meter in self.meters]

    @property
    def posterior_error(self) -> float:
        return self.after.target.total

    @property
    def rms_after(self) -> float:
        return self.after.target.rms

    @property
    def wrong_calls_after(self) -> float | None:
        return self.after.wrong_calls


@dataclass(frozen=True, eq=False, repr=False)
class ErrorOutcome(Outcome):
    """An outcome that sets the error with new meters beside the error with none."""

    before: Errors
    objective_before: float

    @property
    def wrong_calls_before(self) -> float | None:
        return self.before.wrong_calls


@dataclass(frozen=True, eq=False, repr=False)
class LayoutOutcome(ErrorOutcome, ScoredLayout):
    """An outcome that is one layout."""

    @property
    def prior_error(self) -> float:
        return self.before.target.total

    @property
    def rms_before(self) -> float:
        return self.before.target.rms

    @property
    def tap_telemetry(self) -> list[Meter]:
        """The meters that read a regulator's tap."""
        grid = self.context.grid
        regulated = [] if grid is None or not len(grid.regulators) else tap_places(grid, grid.regulators.all_elements)
        return [meter for meter in self.meters if reads_a_tap(meter.kind) and meter[4:] in regulated]

    @property
    def tap_visits(self) -> list[Meter]:
        """The meters that are visits to read an off-load tap, in their order."""
        return [meter for meter in self.meters if reads_a_tap(meter.kind) and meter not in self.tap_telemetry]


class Step(NamedTuple):
    """What one meter adds to those installed before it, and the RMS error and the objective then."""

    gain: float
    rms: float
    objective: float
    required: bool


class ErrorGoal(NamedTuple):
    """The RMS error that was asked for. Fewer than `fewest_possible` meters are proved not to reach it."""

    rms: float
    fewest_possible: int


class Alternative(NamedTuple):
    """A meter that could stand in place of a chosen one, and the objective then."""

    meter: Meter
    objective: float


class SideBySide(NamedTuple):
    """Chosen `meters` that read the same thing, and the RMS error with the `better` one alone in their place."""

    meters: Sequence[Meter]
    better: Meter
    rms: float


class CheaperLayout(NamedTuple):
    """More meters than the fewest, or others, that reach the error that was asked for at less cost."""

    meters: Sequence[Meter]
    cost: float
    objective: float


class SweepPoint(NamedTuple):
    """What a number of meters, or a budget, can do. `meters` and `certificate` are of the best layout found."""

    limit: float
    #: By solver.
    efficacy: Mapping[str, float]
    rms: Mapping[str, float]
    objective: Mapping[str, float]
    meters: Sequence[Meter]
    certificate: Certificate
    bounds: Mapping[str, float]
    upper_bound: float
    rms_floor: float
    eigenvalue_floor: float | None
    find_errors: Callable[[], Errors]

    @property
    def optimal(self) -> bool:
        return self.certificate.optimal


@dataclass(frozen=True, eq=False, repr=False)
class SweepOutcome(ErrorOutcome):
    by_cost: bool
    points: Sequence[SweepPoint]
    #: With a filter, as a layout has them: one for each point.
    rms_static: Sequence[float | None] = ()
    rms_if_biased: Sequence[float | None] = ()


@dataclass(frozen=True, eq=False, repr=False)
class PlacementOutcome(LayoutOutcome):
    certificate: Certificate
    steps: Sequence[Step]
    solver: str
    #: On the efficacy.
    bounds: Mapping[str, float]
    upper_bound: float
    gap: float
    rms_floor: float
    count: int | None
    budget: float | None
    goal: ErrorGoal | None
    #: Why the search ended early, if it did.
    stopped: str
    #: Whether a longer search could prove more.
    can_search_further: bool
    #: Makes the curve around this layout, which only the report needs.
    neighbourhood: Callable[[], SweepOutcome]
    #: A better layout than that of the user's own solver, if we found one.
    better: Sequence[Meter] = ()
    #: Of a layout chosen in the same way from half of a history.
    back_test: BackTest | None = None
    #: The same test, learnt from the earlier half of a history and replayed on the later.
    back_test_last: BackTest | None = None
    #: With profiles, replays them for the `margins`.
    find_margins: Callable[[], Margins | None] | None = None
    #: With `cheapest`: no layout that costs less can reach the error that was asked for.
    least_cost: float | None = None
    cheaper: CheaperLayout | None = None
    side_by_side: Sequence[SideBySide] = ()
    find_alternatives: Callable[[], Sequence[Sequence[Alternative]]] = list
    what_if: WhatIfMaker | None = None

    @cached_property
    def alternatives(self) -> Sequence[Sequence[Alternative]]:
        """For each meter, the other sites at which it would leave under 1 % more error, the best first."""
        return self.find_alternatives()

    @cached_property
    def margins(self) -> Margins | None:
        return None if self.find_margins is None else self.find_margins()

    @property
    def margin_all(self) -> float | None:
        """With profiles, the margin that held at all buses at once in 99 % of their times, in % of nominal."""
        return None if self.margins is None else self.margins.after

    @property
    def optimal(self) -> bool:
        return self.certificate.optimal

    @property
    def error_gap(self) -> float | None:
        return error_gap(self.rms_after, self.rms_floor)


@dataclass(frozen=True, eq=False, repr=False)
class GivenLayout(ScoredLayout):
    """A layout that the user gave. Its `vital_meter` is the one whose loss would raise the error most."""

    name: str
    vital_meter: Meter
    error_after_loss: float


@dataclass(frozen=True, eq=False, repr=False)
class ComparedLayout(GivenLayout):
    """A given layout beside `best`, the best one found of the same count, or with a catalogue of the same cost."""

    certificate: Certificate
    best: Sequence[Meter]
    best_efficacy: float
    best_rms: float
    upper_bound: float
    rms_floor: float
    back_test: BackTest | None = None
    reliability: Reliability | None = None

    @property
    def optimal(self) -> bool:
        return self.certificate.optimal

    @property
    def best_is_optimal(self) -> bool:
        return self.certificate.best_is_optimal

    @property
    def shortfall(self) -> float:
        """The share of the best layout's efficacy that this one misses."""
        return max(1 - self.efficacy / self.best_efficacy, 0.0) if self.best_efficacy > 0 else 0.0


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonOutcome(ErrorOutcome):
    layouts: Sequence[ComparedLayout]
    #: What the back-test showed with no new meters.
    reliability_before: Reliability | None = None
    what_if: WhatIfMaker | None = None

    @property
    def leader(self) -> ComparedLayout:
        """The layout that does best, or the first of several that do equally well."""
        if self.context.minimises_rms:
            return max(self.layouts, key=lambda layout: past_rounding(layout.efficacy))
        return min(self.layouts, key=lambda layout: past_rounding(layout.objective_after))


@dataclass(frozen=True, eq=False, repr=False)
class ScoreOutcome(LayoutOutcome, GivenLayout):
    #: Searches for the best layout like this one, which takes far longer than the score.
    against_the_best: Callable[[], ComparedLayout]
    what_if: WhatIfMaker | None = None

    @property
    def bus_errors(self) -> dict[Site, float]:
        """The voltage error at each bus in % of nominal; with no grid, each site's error in its own unit."""
        return self.context.in_shown_unit(self.after.bus_std)

    @cached_property
    def shortfall(self) -> float:
        """The share of the best layout's efficacy that this one misses. Reading it starts a search."""
        return self.against_the_best().shortfall
