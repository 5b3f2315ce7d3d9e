"""Whether an operator could rely on the estimate: how often its errors stay in their band, and what trouble it sees."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Detection(NamedTuple):
    """Counts over buses or branches and times. An event is truly past its limit, and the rest are `quiet`."""

    events: int
    missed: int
    false_alarms: int
    quiet: int

    @property
    def sensitivity(self) -> float | None:
        """The share of the events that the estimate shows."""
        return 1 - self.missed / self.events if self.events else None

    @property
    def specificity(self) -> float | None:
        """The share of the rest that raise no alarm."""
        return 1 - self.false_alarms / self.quiet if self.quiet else None


class ObservedCalls(NamedTuple):
    """The missed events and the false alarms at one time, on average, with the interval of that mean."""

    mean: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Reliability:
    """What trying a layout showed. Only a back-test on profiles has a `margin_all`, in % of nominal voltage."""

    #: The share of the errors that were within their own bus's 99 % band.
    coverage: float
    coverage_by_hour: Mapping[int, float] = field(default_factory=dict)
    coverage_by_month: Mapping[int, float] = field(default_factory=dict)
    margin_all: float | None = None
    margin_all_coverage: float | None = None
    #: None where there are no limits, or no ratings.
    voltage: Detection | None = None
    loading: Detection | None = None
    wrong_calls: ObservedCalls | None = None


class Margins(NamedTuple):
    """The margin that held at all buses at once in 99 % of the profiles' times, in % of nominal voltage."""

    before: float | None
    after: float
