"""What passes between a grid and the case that it is solved from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gridsense.arrays import Floats
from gridsense.files.timing import Timing
from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.parts import BranchEnd


class Reading(NamedTuple):
    """A measurement in the user's terms and units, with the place where it was written."""

    place: str
    kind: str
    bus: Bus
    to_bus: Bus | None
    circuit: CircuitId | None
    sigma: float
    value: float | None
    #: The one load or generator of the bus that it reads, if any. A power is then the one drawn.
    device: str = ""
    phase: str = ""
    timing: Timing = Timing()
    #: Whether a tap's value and sigma are in steps, and not of its ratio.
    is_a_position: bool = False
    #: What a table of readings over time calls it, the unit that it has there, and what one of that is in the usual.
    name: str = ""
    unit: str = ""
    scale: float = 1.0


@dataclass(frozen=True)
class Change:
    """Another operating point of the same case."""

    load_scale: float = 1.0
    generation_scale: float = 1.0
    outages: tuple[BranchEnd, ...] = ()
    closings: tuple[BranchEnd, ...] = ()
    #: What some devices draw, by name and in MVA, before the scales are applied.
    powers: Mapping[str, complex] = field(default_factory=dict)
    #: Elements that stay as they are, though their branch is switched: the rest of a bank of regulators.
    spared: frozenset[str] = frozenset()

    def scale_of(self, is_generator: bool) -> float:
        return self.generation_scale if is_generator else self.load_scale


class NamedBranch(NamedTuple):
    """An element of the case, named as "line t5".

    `ends` are the branches that it is or is part of, and `title` is the name that the case itself gives it.
    """

    name: str
    ends: Sequence[BranchEnd]
    title: str = ""


#: The times as text, and for each device's name what it draws at them, in MW and Mvar.
OwnProfiles = tuple[Sequence[str], Mapping[str, Callable[[], tuple[Floats, Floats]]]]
