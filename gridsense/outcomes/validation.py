"""A predicted error beside the one that the full estimator makes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gridsense.meters.meter import Meter
from gridsense.outcomes.checks import BackTest, Check
from gridsense.outcomes.context import Outcome
from gridsense.outcomes.reliability import Reliability


@dataclass(frozen=True, eq=False, repr=False)
class ValidationOutcome(Outcome):
    meters: Sequence[Meter]
    trials: int
    seed: int
    confidence: float
    overall: Check
    by_scenario: Mapping[str, Check]
    reliability: Reliability
    back_test: BackTest | None = None
    #: With a filter, as a layout has them. They are predicted, not simulated.
    rms_static: float | None = None
    rms_if_biased: float | None = None
    #: As predicted. The `reliability` has those that occurred.
    wrong_calls_before: float | None = None
    wrong_calls_after: float | None = None

    @property
    def agrees(self) -> bool:
        return self.overall.agrees
