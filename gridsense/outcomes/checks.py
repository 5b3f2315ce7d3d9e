"""How an answer fares when it is tried: by simulation, on data held back, and under the field preset."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gridsense.meters.meter import Meter, Site

#: A layout that leaves this much more error than one made for the field preset gets a warning.
FIELD_TOLERANCE = 0.1
#: A feeder whose impedances are taken as exact is checked with this uncertainty.
USUAL_IMPEDANCE_UNCERTAINTY = 0.1
#: A layout gets a warning if that, or a doubt of its taps or its capacitors, raises its error by more than this share.
NETWORK_TOLERANCE = 0.25
#: With an exact source every error is too small, and rises by a larger share. Only a doubling gets the warning.
_TOLERANCE_WITH_AN_EXACT_SOURCE = 1.0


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
        """The share by which the answer's error is above that of the layout made for the preset."""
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


class ImpedanceCheck(NamedTuple):
    """A layout's RMS error with exact impedances, and with the usual uncertainty, in the result's unit."""

    name: str  # "" for a layout that was chosen
    rms_if_exact: float
    rms_if_uncertain: float
    has_an_exact_source: bool
    #: Whether the field preset stands in for the study's own assumptions.
    is_in_the_field: bool = False

    @property
    def rise(self) -> float:
        return _rise(self.rms_if_exact, self.rms_if_uncertain)

    @property
    def is_misleading(self) -> bool:
        tolerance = _TOLERANCE_WITH_AN_EXACT_SOURCE if self.has_an_exact_source else NETWORK_TOLERANCE
        return self.rms_if_uncertain > (1 + tolerance) * self.rms_if_exact


class TapCheck(NamedTuple):
    """A layout's RMS error with exact off-load taps, and with a doubt of one step in each, in the result's unit."""

    name: str
    rms_if_exact: float
    rms_if_uncertain: float
    #: The transformers whose doubt matters, as branch ends: first the one that it would help most to read.
    transformers: Sequence[Site]
    #: The deviation that stands for one step at the first of them.
    step: float

    @property
    def rise(self) -> float:
        return _rise(self.rms_if_exact, self.rms_if_uncertain)

    @property
    def is_misleading(self) -> bool:
        return self.rise > NETWORK_TOLERANCE


class CapacitorCheck(NamedTuple):
    """A layout's RMS error with the switched capacitors as they settle, and with the same estimator if they switch."""

    name: str
    rms_if_exact: float
    rms_if_uncertain: float

    @property
    def rise(self) -> float:
        return _rise(self.rms_if_exact, self.rms_if_uncertain)

    @property
    def is_misleading(self) -> bool:
        return self.rise > NETWORK_TOLERANCE


def _rise(rms: float, other: float) -> float:
    return other / rms - 1 if rms > 0 else 0.0
