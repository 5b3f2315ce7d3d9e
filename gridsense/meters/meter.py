"""A meter: one device at one place."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from gridsense.files.timing import Timing
from gridsense.grid.buses import Bus, CircuitId, quoted

Site = Bus  # or the name of a column, where there is no grid


class _MeterItems(NamedTuple):
    device: str
    kind: str
    sigma: float
    cost: float
    bus: Site
    to_bus: Bus | None = None
    circuit: CircuitId | None = None


class Meter(_MeterItems):
    """One device at one place. A flow or current meter sits at `bus`, on the branch to `to_bus`.

    Its own `timing` is not one of the tuple's items, so that a meter unpacks in the same way in every study.
    """

    timing = Timing()

    def timed(self, timing: Timing) -> "Meter":
        """The same meter with this timing."""
        if timing == self.timing:
            return self
        meter = Meter(*self)
        meter.timing = timing
        return meter

    def _replace(self, /, **changes: Any) -> "Meter":
        return super()._replace(**changes).timed(self.timing)

    @property
    def site(self) -> str:
        """The place as a layout spells it: 8, 4-7, or 4-7/2 for a second circuit."""
        return site_text(self.bus, self.to_bus, self.circuit)


Place = tuple[Site, Bus | None, CircuitId | None]


def site_text(bus: Site, to_bus: Bus | None = None, circuit: CircuitId | None = None) -> str:
    if to_bus is None:
        return str(bus)
    ends = f"{quoted(bus)}-{quoted(to_bus)}"
    if not circuit or circuit == 1:
        return ends
    return f"{ends}/{circuit}"


def distinct_names(meters: Sequence[Meter]) -> Sequence[Site]:
    """The shortest names that tell the meters apart. Only a comparison has two of one device at one place."""
    places = [meter.bus if meter.to_bus is None else meter.site for meter in meters]
    if len(set(places)) == len(places):
        return places
    typed = [f"{meter.device}:{meter.site}" for meter in meters]
    if len(set(typed)) == len(typed):
        return typed
    return [f"{name} #{number}" for number, name in enumerate(typed)]
