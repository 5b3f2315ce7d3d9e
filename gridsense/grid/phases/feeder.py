"""What a format must say about an unbalanced feeder, in volts, siemens and volt-amperes.

A *conductor* is a bus and a number, and number 0 is the earth. A *pin* is where an element touches one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gridsense.arrays import Complexes
from gridsense.grid.buses import Bus
from gridsense.grid.capacitors import SwitchedCapacitor
from gridsense.grid.parts import BranchEnd
from gridsense.grid.taps import TapChanger

Conductor = tuple[Bus, int]

#: Stands for the earth among the pins of a group.
EARTH = -1


class Sensor(NamedTuple):
    """A regulator's compensated voltage: some conductors' volts and the amperes into one of its pins, each weighted."""

    conductors: Sequence[Conductor]
    per_volt: Sequence[complex]
    pin: int = 0
    per_ampere: complex = 0j


class Switching(NamedTuple):
    """A switched capacitor, its admittance with every step on, and the element and the pins that its control reads."""

    capacitor: SwitchedCapacitor
    admittance: Complexes
    monitored: str
    pins: Sequence[int]


class Element(NamedTuple):
    """A line, a transformer or a shunt. The currents into its pins are `admittance` times their voltages."""

    pins: Sequence[Conductor]
    admittance: Complexes
    #: Groups of pins that metal joins: the two ends of a wire, or a winding's.
    metal: Sequence[Sequence[int]] = ()
    #: Empty for a shunt. Elements with the same branch, such as a bank of regulators, make one.
    branches: Sequence[BranchEnd] = ()
    is_transformer: bool = False
    amperes: float = 0.0  # its rating at its first bus, if it has one
    is_switch: bool = False
    #: The pins of the winding that has taps, if any has.
    tapped_pins: Sequence[int] = ()
    tap_changer: TapChanger | None = None
    #: What the tap changer's control reads, if it has one.
    sensor: Sensor | None = None
    switching: Switching | None = None
    #: As "line t5", where a control may name it.
    name: str = ""


class Device(NamedTuple):
    """A load or generator. Each of its *legs* draws a power between two conductors of its bus."""

    name: str
    bus: Bus
    legs: Sequence[tuple[int, int]]
    powers: Complexes
    is_generator: bool


class Feed(NamedTuple):
    """A source: the voltages `emf` behind an impedance, each between one of `pins` and one of `returns`."""

    pins: Sequence[Conductor]
    returns: Sequence[Conductor]
    impedance: Complexes
    emf: Complexes


@dataclass(frozen=True, eq=False)
class Feeder:
    """An unbalanced network at one operating point, as a format hands it to the solver."""

    base_volts: Mapping[Bus, float]  # to neutral, for every bus in the file's order
    elements: Sequence[Element]
    devices: Sequence[Device]
    feeds: Sequence[Feed]
    base_mva: float
    #: Another program's solution, which ours starts from and must agree with.
    solution: Mapping[Conductor, complex] = field(default_factory=dict)
    #: For a bus that closed switches join to others, the one that stands for them all.
    joined: Mapping[Bus, Bus] = field(default_factory=dict)
    open_ties: Sequence[BranchEnd] = ()
    bus_names: Mapping[Bus, str] = field(default_factory=dict)
    titles: Mapping[str, str] = field(default_factory=dict)
    coordinates: Mapping[Bus, tuple[float, float]] = field(default_factory=dict)
    #: Whether they are longitudes and latitudes, where their file says so.
    coordinates_are_degrees: bool | None = None
    limits: Mapping[Bus, tuple[float, float]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    frozen_controls: str = ""
    title: str = ""
