"""One allowance, shared among many grids."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.meters.location import MeterLocation
from gridsense.meters.meter import Meter, Site
from gridsense.outcomes.certificate import error_gap
from gridsense.outcomes.context import Outcome


class Extremes(NamedTuple):
    """Of a grid's power flows: voltages in pu, and the loading in % of the rating, or None with no ratings."""

    lowest_voltage: float
    highest_voltage: float
    highest_loading: float | None
    buses_past_a_limit: int
    overloaded_branches: int


@dataclass(frozen=True)
class PlannedGrid:
    """A grid with the meters that it gets. One that gets none has no `rank`. Its `cost` includes the visit."""

    rank: int | None
    name: str
    case: str
    weight: float
    bus_count: int
    meters: Sequence[Meter]
    #: The meters as they would be typed.
    layout: str
    cost: float
    rms_before: float
    rms_after: float
    objective_before: float
    objective_after: float
    worst_before: float
    worst_after: float
    worst_after_at: Site
    has_limits: bool
    #: The buses that are too close to a voltage limit to tell, before and after; and those surely outside one.
    uncertain_before: Sequence[Site]
    uncertain: Sequence[Site]
    outside: Sequence[Site]
    #: The meters' sites and the uncertain buses, as a table shows them.
    site_names: Sequence[str]
    uncertain_names: Sequence[str]
    measurements: str
    cautions: Sequence[str]
    notes: Sequence[str]
    #: Of the case's files, by which a later study knows the grid wherever it lies. None if it has no file.
    case_sha256: str | None
    #: One for each meter; and whether their positions are longitudes and latitudes.
    locations: Sequence[MeterLocation]
    is_on_a_map: bool
    #: The fields of `Extremes`.
    lowest_voltage: float
    highest_voltage: float
    highest_loading: float | None
    buses_past_a_limit: int
    overloaded_branches: int
    wrong_calls_before: float | None
    wrong_calls_after: float | None

    @property
    def is_past_a_limit(self) -> bool:
        return bool(self.buses_past_a_limit or self.overloaded_branches)

    @property
    def buses(self) -> list[Site]:
        return [meter.bus for meter in self.meters]


class FailedGrid(NamedTuple):
    name: str
    case: str
    reason: str


class MoneyPoint(NamedTuple):
    """The best plan that was found within a `limit` on the count or the cost, and the floor under any."""

    limit: float
    rms_after: float
    objective_after: float
    objective_floor: float


@dataclass(frozen=True, eq=False, repr=False)
class RolloutOutcome(Outcome):
    """The `grids` are in the order to equip them. The errors are over all their buses, and leave out the `failed`."""

    grids: Sequence[PlannedGrid]
    failed: Sequence[FailedGrid]
    count: int | None
    budget: float | None
    target_error: float | None
    cost: float
    #: With a target: no plan that costs less brings every grid to it.
    least_cost: float | None
    #: Whether an option or a grid's own row rules out some layouts, which the proof then says nothing of.
    limits_the_sites: bool
    optimal: bool
    rms_before: float
    rms_after: float
    rms_floor: float
    #: With the same count or money, spread evenly.
    rms_even: float
    objective_before: float
    objective_after: float
    objective_floor: float
    objective_even: float
    curve: Sequence[MoneyPoint]
    #: The case, where the grids are the parts of one network.
    network: str | None = None
    #: With a target: the grids that an even spread would leave over it, unless chance gave them one more meter.
    missed_by_even: int = 0

    @property
    def wrong_calls_before(self) -> float | None:
        return _sum_of([grid.wrong_calls_before for grid in self.grids])

    @property
    def wrong_calls_after(self) -> float | None:
        return _sum_of([grid.wrong_calls_after for grid in self.grids])

    @property
    def meters(self) -> list[Meter]:
        """The plan as one layout."""
        if self.network is None:
            raise InputError("This plan is of separate grids, so it is no layout. Give one of its grids.")
        return [meter for grid in self.grids for meter in grid.meters]

    @property
    def error_gap(self) -> float | None:
        return error_gap(self.rms_after, self.rms_floor)

    @property
    def objective_gap(self) -> float | None:
        return error_gap(self.objective_after, self.objective_floor)

    @property
    def equipped(self) -> list[PlannedGrid]:
        return [grid for grid in self.grids if grid.meters]

    @property
    def meter_count(self) -> int:
        return sum(len(grid.meters) for grid in self.grids)


def _sum_of(figures: Sequence[float | None]) -> float | None:
    known = [figure for figure in figures if figure is not None]
    return sum(known) if known else None
