"""What a format must say about its network, in per unit."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gridsense.grid.buses import Bus, CircuitId

_LEAST_IMPEDANCE = 1e-6


class Node(NamedTuple):
    """A bus, or with `bus` None a transformer's star point."""

    bus: Bus | None
    name: str = ""
    kv: float = 0.0
    voltage: complex | None = None
    is_swing: bool = False
    is_isolated: bool = False
    limits: tuple[float, float] | None = None


class Branch(NamedTuple):
    """From each of its `ends`, which are positions among the nodes: an outer shunt, a ratio, an inner shunt.

    The impedance lies between the two. With none, and no ratio, the branch joins its ends into one node.
    """

    ends: tuple[int, int]
    circuit: CircuitId
    impedance: complex
    is_closed: tuple[bool, bool]
    ratios: tuple[complex, complex] = (1, 1)
    outer: tuple[complex, complex] = (0, 0)
    inner: tuple[complex, complex] = (0, 0)
    is_transformer: bool = False
    rating: float = 0.0
    #: What identifies its element in the file, as "line" and an mRID, and the element's other name.
    name: str = ""
    title: str = ""

    @property
    def joins(self) -> bool:
        return abs(self.impedance) < _LEAST_IMPEDANCE and abs(self.ratios[0] / self.ratios[1] - 1) < 1e-9

    @property
    def shift_degree(self) -> float:
        return math.degrees(cmath.phase(self.ratios[0] / self.ratios[1]))

    def admittances(self) -> list[complex]:
        """From-from, from-to, to-from and to-to."""
        impedance = self.impedance if abs(self.impedance) >= _LEAST_IMPEDANCE else 1j * _LEAST_IMPEDANCE
        series = 0 if self.joins else 1 / impedance
        (near, far) = self.ratios
        own = [(series + self.inner[end]) / abs(self.ratios[end]) ** 2 + self.outer[end] for end in (0, 1)]
        return [own[0], -series / (near.conjugate() * far), -series / (far.conjugate() * near), own[1]]


class Control(NamedTuple):
    """Holds the voltage of `node` at `set_point`, while the Q that it supplies is within its range."""

    node: int
    set_point: float
    least_q: float = -math.inf
    most_q: float = math.inf


class Injector(NamedTuple):
    """It draws `power`, and more in proportion to the voltage and to its square.

    A converter's power is only its schedule; in a solved case it draws what the voltages imply.
    """

    name: str
    node: int
    power: complex
    is_generator: bool = False
    by_voltage: complex = 0j
    by_square: complex = 0j
    control: Control | None = None
    is_converter: bool = False
    title: str = ""


@dataclass(eq=False)
class Network:
    base_mva: float
    nodes: list[Node] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    shunts: list[tuple[int, complex]] = field(default_factory=list)
    injectors: list[Injector] = field(default_factory=list)
    coordinates: dict[Bus, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: Whether the format calls an island with no swing bus dead, whatever voltages are stored for it.
    needs_swings: bool = True

    def add_star(self, windings: Sequence[Branch]) -> None:
        """Each winding runs from its bus to a new star point."""
        self.branches += [winding._replace(ends=(winding.ends[0], len(self.nodes))) for winding in windings]
        self.nodes.append(Node(None))
