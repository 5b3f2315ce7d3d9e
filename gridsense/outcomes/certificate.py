"""What is proved of a layout: how low any layout like it could bring the error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

#: A layout whose error is within this share of the floor is as good as any that a planner could tell from it.
_NEGLIGIBLE_GAP = 0.01


def error_gap(error: float, floor: float) -> float | None:
    """The share by which an error exceeds its floor; None with no floor."""
    return max(error / floor - 1, 0.0) if floor > 0 else None


@dataclass(frozen=True)
class Scope:
    """The layouts that a certificate speaks of, among those at the sites that the question allows."""

    #: The most meters, and the most that they may cost. None is no limit.
    count: int | None
    budget: float | None
    #: The kind and the sigma of each device. There are none where each site has its own sigma.
    devices: Sequence[tuple[str, float]]


class Certificate(NamedTuple):
    """A layout beside all the others in its scope. The figures are of the objective, in the result's unit."""

    scope: Scope
    value: float
    #: With the best layout that was found, which is this one unless it `has_a_better_rival`.
    best: float
    #: No layout in the scope leaves less. It is -inf where an objective of the user's has none.
    floor: float
    best_is_optimal: bool
    has_a_better_rival: bool

    @property
    def optimal(self) -> bool:
        return self.best_is_optimal and not self.has_a_better_rival

    @property
    def gap(self) -> float | None:
        return error_gap(self.value, self.floor)

    @property
    def best_is_nearly_optimal(self) -> bool:
        """Whether no layout is better than the best found by enough to matter. An optimal one is nearly optimal too."""
        return self.best_is_optimal or 0 <= self.best <= (1 + _NEGLIGIBLE_GAP) * self.floor
