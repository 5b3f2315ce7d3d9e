"""The error that is left with some meters, and what it lets an operator tell of the limits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from gridsense.arrays import Floats
from gridsense.meters.meter import Site

#: Of the interval around a simulated or replayed error, and of being sure of a limit.
CONFIDENCE = 0.99


def past_rounding(value: float) -> float:
    """The value to ten digits, so that rounding does not decide between figures that are equal."""
    return float(f"{value:.9e}")


class Accuracy(NamedTuple):
    """The error of all the scored buses or branches together, and of the worst one."""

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


class Levels(NamedTuple):
    """The voltages or the flows at one operating point, the half widths of their bands, and their limits or NaN."""

    scenario: str
    labels: Sequence[Site]
    phases: Sequence[str]
    values: Floats
    spreads: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Errors:
    """The error with some layout, or with none."""

    target: Accuracy
    voltage: Accuracy | None  # where the target is something else
    by_scenario: Mapping[str, Accuracy]
    bus_std: Mapping[Site, float]  # of each bus's worst phase in pu, or of each site in its own unit
    limits: LimitCheck | None = None
    ratings: LimitCheck | None = None
    #: Where the target is not the voltage: the error of each bus's or branch's worst phase, in the target's unit.
    target_std: Mapping[Site, float] = field(default_factory=dict)
    #: For each operating point. Only a study of flows or of loadings has the second.
    voltages: Sequence[Levels] = ()
    loadings: Sequence[Levels] = ()
    find_wrong_calls: Callable[[], Mapping[Site, float] | None] = field(kw_only=True)

    @cached_property
    def wrong_calls_by_site(self) -> Mapping[Site, float] | None:
        """The chance that the estimate and the truth are on different sides of a limit. None if there is no limit."""
        return self.find_wrong_calls()

    @property
    def wrong_calls(self) -> float | None:
        """The expected number of missed violations and false alarms at one time."""
        return None if self.wrong_calls_by_site is None else float(sum(self.wrong_calls_by_site.values()))

    @property
    def worst_case(self) -> tuple[str, Accuracy]:
        """The scenario that holds the largest error of all, with its accuracy. With no scenarios its name is ''."""
        if not self.by_scenario:
            return "", self.target
        name = max(self.by_scenario, key=lambda name: past_rounding(self.by_scenario[name].worst))
        return name, self.by_scenario[name]
