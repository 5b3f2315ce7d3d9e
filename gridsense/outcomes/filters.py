"""What a study with a filter assumes of time."""

from typing import NamedTuple

from gridsense.files.times import step_text

#: The share of a meter's variance that is taken as its bias, to show what leaving that at 0 is worth.
USUAL_METER_BIAS = 0.5


class Filter(NamedTuple):
    """Times are in seconds. The `persistence` is None where it is learnt, or a `transition` of this name gives it."""

    interval: int
    delay: int
    window: int
    meter_bias: float
    persistence: float | None
    is_learnt: bool
    transition: str | None
    has_late_meters: bool
    #: Whether a table gives some meters an interval or a delay of their own.
    has_own_timings: bool

    @property
    def text(self) -> str:
        if self.persistence is not None:
            lasting = f"errors last {step_text(self.persistence)}"
        elif self.is_learnt:
            lasting = "how long errors last is learnt"
        else:
            lasting = f"the values go on as {self.transition} says"
        reports = f"the last {self.window} reports of each meter, {step_text(self.interval)} apart"
        if self.window == 1:
            reports = "the latest report of each meter"
        delay = f"new meters report {step_text(self.delay)} late" if self.delay else "new meters are live"
        if self.has_own_timings:
            delay += ", where a table gives no other timing"
        bias = f"{100 * self.meter_bias:g} % of a meter's variance is a bias" if self.meter_bias else "no bias"
        return f"{lasting}; it uses {reports}; {delay}; {bias}"
