"""Tap changers, and the regulators that move some of them.

A tap's *ratio* is the turns of its winding, as a share of the nominal ones. Its *change* t multiplies that by 1 + t.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices

#: The step of an off-load tap, where the case gives none.
USUAL_STEP = 0.025

_ROUNDING = 1e-6


class TapControl(NamedTuple):
    """What keeps a *compensated voltage* within a band about its set point, in per unit."""

    set_point: float
    band: float
    #: 1 if a higher ratio raises that voltage, and -1 if it lowers it.
    direction: int
    #: The most steps that it takes at once. Of several controls, that with the shortest delay acts first.
    most_steps: int = 1
    delay: float = 0.0
    #: Where the voltage is read: at a node of a balanced grid, and otherwise as the current of a port of its own.
    port: int = -1


class TapChanger(NamedTuple):
    """A winding's taps. `step` is what one position adds to the ratio; it is 0 where the case gives no positions."""

    ratio: float
    step: float = 0.0
    position: float = math.nan
    lowest: float = 0.0
    highest: float = math.inf
    control: TapControl | None = None
    is_stepless: bool = False

    def ratio_at(self, position: float) -> float:
        return self.ratio + (position - self.position) * self.step

    def position_at(self, ratio: float) -> float:
        return self.position + (ratio - self.ratio) / self.step


@dataclass(frozen=True, eq=False)
class Regulators:
    """A grid's regulators, as parallel arrays. Transformers that hold one voltage move together, and count as one."""

    elements: Sequence[Sequence[int]]
    port: Indices
    set_point: Floats
    band: Floats
    direction: Indices
    most_steps: Indices
    delay: Floats
    #: As changes of the case's ratio. A step of 0 is that of a stepless control.
    step: Floats
    lowest: Floats
    highest: Floats

    @classmethod
    def of(cls, changers: Mapping[int, TapChanger]) -> "Regulators":
        """The regulators among the tap changers of these elements."""
        gangs = defaultdict(list)
        for element, changer in changers.items():
            if changer.control is not None:
                gangs[changer.control.port, changer.control.direction].append(element)
        leaders = [changers[elements[0]] for elements in gangs.values()]
        controls = [leader.control for leader in leaders if leader.control is not None]
        ratio = np.array([leader.ratio for leader in leaders])
        step = np.array([0.0 if leader.is_stepless else abs(leader.step) for leader in leaders])
        return cls(
            elements=list(gangs.values()),
            port=np.array([control.port for control in controls], int),
            set_point=np.array([control.set_point for control in controls]),
            band=np.maximum([control.band for control in controls], step),  # no tap can hold less than its step
            direction=np.array([control.direction for control in controls], int),
            most_steps=np.array([control.most_steps for control in controls], int),
            delay=np.array([control.delay for control in controls]),
            step=step / ratio,
            lowest=np.array([leader.lowest for leader in leaders]) / ratio - 1,
            highest=np.array([leader.highest for leader in leaders]) / ratio - 1,
        )

    def __len__(self) -> int:
        return len(self.elements)

    @property
    def all_elements(self) -> list[int]:
        return [element for gang in self.elements for element in gang]

    def at_their_ends(self, voltages: Floats) -> Floats:
        """0 for each tap that the case has at an end of its range, short of its set point; and NaN for the others."""
        wanted = self.direction * (self.set_point - voltages)
        is_at_the_top = (wanted > 0) & (self.highest < _ROUNDING)
        is_at_the_bottom = (wanted < 0) & (self.lowest > -_ROUNDING)
        return np.where(is_at_the_top | is_at_the_bottom, 0.0, np.nan)

    def ends_reached(self, changes: Floats, voltages: Floats) -> Floats:
        """For estimates with a column for each time: the end at which each tap most likely rests, or else NaN.

        It does if it is there, or would have to go there to bring its voltage into the band.
        """
        lack = self.set_point[:, None] - voltages
        beyond_the_band = np.sign(lack) * np.maximum(np.abs(lack) - self.band[:, None] / 2, 0.0)
        wanted = changes + self.direction[:, None] * beyond_the_band
        lowest, highest, slack = self.lowest[:, None], self.highest[:, None], self.step[:, None] / 2
        return np.select([wanted > highest - slack, wanted < lowest + slack], [highest, lowest], np.nan)
