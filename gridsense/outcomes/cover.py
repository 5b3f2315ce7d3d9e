"""The fewest meters that leave no voltage unknown."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridsense.grid.buses import Bus, quoted
from gridsense.meters.meter import Meter
from gridsense.outcomes.context import Outcome


@dataclass(frozen=True, eq=False, repr=False)
class CoverOutcome(Outcome):
    #: What the meters achieve, as a sentence.
    rule: str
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
        typed = []
        for meter in self.added:
            site = quoted(meter.bus) if meter.to_bus is None else self.context.site(meter)
            typed.append(f"{meter.device}:{site}")
        return typed
