"""The parts of a network: its branches' ends, and its loads and generators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import InputError
from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.taps import TapChanger

#: Stands for the bus of a node that has none, such as a star point.
NO_BUS = -1


class BranchEnd(NamedTuple):
    """The end at `bus` of a branch to `to_bus`. Parallel circuits count from 1 in file order."""

    bus: Bus
    to_bus: Bus
    circuit: CircuitId | None = None


class ReadOnlyArrays:
    """A base for a dataclass, which locks the arrays in its fields, dense or sparse, against writing."""

    def __post_init__(self: Any) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            for array in (value, getattr(value, "data", None)):
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Terminals(ReadOnlyArrays):
    """Both ends of every branch in service: all the from-ends, then all the to-ends."""

    node: Indices
    bus: Indices
    to_bus: Indices  # NO_BUS inside an extended ward
    circuit: Indices
    is_transformer: Mask
    #: In a balanced grid: the ratio between each terminal and its branch's impedance, and whether taps set that.
    ratios: Complexes = field(default_factory=lambda: np.empty(0, complex))
    has_taps: Mask = field(default_factory=lambda: np.empty(0, bool))
    #: In a balanced grid: what the case says of the taps at some terminals.
    tap_changers: Mapping[int, TapChanger] = field(default_factory=dict)
    #: For each terminal, the apparent power that it may carry on a phase, in per unit; 0 if it has no rating.
    ratings: Sequence[float] | Floats = ()
    #: For each branch of an unbalanced grid, its phases, as "13".
    phases: Sequence[str] = ()
    #: A winding of a three-winding transformer leads to two buses, and may be named after either.
    other_names: Mapping[BranchEnd, int] = field(default_factory=dict)

    @property
    def branch_count(self) -> int:
        return len(self.node) // 2

    def end(self, terminal: int) -> BranchEnd:
        """The name of a terminal."""
        return BranchEnd(self.bus.item(terminal), self.to_bus.item(terminal), self.circuit.item(terminal))


@dataclass(frozen=True, eq=False)
class Devices(ReadOnlyArrays):
    """Loads and generators in service, with the power that each draws in per unit."""

    node: Indices
    bus: Indices
    power: Complexes
    is_generator: Mask
    name: Sequence[str]  # as "load 3"
    titles: Mapping[str, str] = field(default_factory=dict)  # the case's own names, also for those out of service
    phases: Sequence[str] = ()  # in an unbalanced grid, as "13"

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(self.name)


class SwitchedOffError(InputError):
    """The case has this bus or branch, but it is dead or open."""
