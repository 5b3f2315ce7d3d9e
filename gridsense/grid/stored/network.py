"""What a format must say about its network, in per unit."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.taps import TapChanger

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
    """A line, a switch or a winding, between two `ends` that are positions among the nodes.

    From each end inwards it has an `outer` shunt, a ratio and an `inner` shunt, and the impedance lies in the middle.
    """

    ends: tuple[int, int]
    circuit: CircuitId
    impedance: complex
    is_closed: tuple[bool, bool]
    ratios: tuple[complex, complex] = (1, 1)
    outer: tuple[complex, complex] = (0, 0)
    inner: tuple[complex, complex] = (0, 0)
    is_transformer: bool = False
    #: Whether taps set the size of each ratio.
    has_taps: tuple[bool, bool] = (False, False)
    tap_changers: tuple[TapChanger | None, TapChanger | None] = (None, None)
    rating: float = 0.0
    #: What identifies its element in the file, as "line" and an mRID, and the element's other name.
    name: str = ""
    title: str = ""

    @property
    def joins(self) -> bool:
        """Whether it makes its two ends one node, as it does with no impedance and no ratio."""
        return abs(self.impedance) < _LEAST_IMPEDANCE and abs(self.ratios[0] / self.ratios[1] - 1) < 1e-9

    @property
    def shift_degree(self) -> float:
        return math.degrees(cmath.phase(self.ratios[0] / self.ratios[1]))

    def admittances(self) -> list[complex]:
        """The entries of its admittance matrix: from-from, from-to, to-from and to-to."""
        impedance = self.impedance if abs(self.impedance) >= _LEAST_IMPEDANCE else 1j * _LEAST_IMPEDANCE
        series = 0 if self.joins else 1 / impedance
        near, far = self.ratios
        from_from = (series + self.inner[0]) / abs(near) ** 2 + self.outer[0]
        from_to = -series / (near.conjugate() * far)
        to_from = -series / (far.conjugate() * near)
        to_to = (series + self.inner[1]) / abs(far) ** 2 + self.outer[1]
        return [from_from, from_to, to_from, to_to]


class Control(NamedTuple):
    """Holds the voltage of `node` at `set_point`, while the Q that it supplies is within its range."""

    node: int
    set_point: float
    least_q: float = -math.inf
    most_q: float = math.inf


class Injector(NamedTuple):
    """A load, generator or converter. It draws `power`, and more in proportion to the voltage and to its square.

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
    #: Whether the Q of an injector with a control is that of the stored solution, which it then checks.
    is_q_solved: bool = False
    #: The most active and reactive power that a converter can draw or supply. The stored voltages may imply no more.
    most_p: float = math.inf
    most_q: float = math.inf

    @property
    def is_source(self) -> bool:
        """Whether it could feed an island, and so make its node a swing bus."""
        return self.control is not None or self.is_converter or self.is_generator


@dataclass(eq=False)
class StoredNetwork:
    """A balanced network as its file gives it. A shunt is a position among the nodes and an admittance."""

    base_mva: float
    nodes: list[Node] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    shunts: list[tuple[int, complex]] = field(default_factory=list)
    injectors: list[Injector] = field(default_factory=list)
    coordinates: dict[Bus, tuple[float, float]] = field(default_factory=dict)
    #: Whether they are longitudes and latitudes, where their file says so.
    coordinates_are_degrees: bool | None = None
    notes: list[str] = field(default_factory=list)
    #: Whether the format calls an island with no swing bus dead, whatever voltages are stored for it.
    needs_swings: bool = True

    def is_star_point(self, node: int) -> bool:
        return self.nodes[node].bus is None

    def add_star(self, windings: Sequence[Branch]) -> None:
        """Add a transformer whose windings each run from their bus to a new star point."""
        star_point = len(self.nodes)
        self.nodes.append(Node(None))
        for winding in windings:
            self.branches.append(winding._replace(ends=(winding.ends[0], star_point)))
