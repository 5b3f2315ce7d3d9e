"""Capacitors that a control switches.

A capacitor's *change* adds that share of twice its whole admittance, which keeps every change far from -1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats

#: The change that switches a whole bank on.
WHOLE_BANK = 0.5


class CapacitorControl(NamedTuple):
    """It reads the "voltage", the "current" or the "kvar" at a branch's terminal, in volts, amperes or kvar."""

    reads: str
    on: float
    off: float
    #: The phase that it reads, from 0; or "avg", "max" or "min" of them all.
    voltage_phase: int | str
    current_phase: int | str
    is_delta: bool
    #: Outside these volts it switches whatever else it reads.
    lowest_volts: float
    highest_volts: float
    delay: float

    def sensed(self, volts: Complexes, amperes: Complexes) -> Floats:
        """What it reads, and then its voltage. The arguments have a row for each phase, and a column for each state."""
        across = volts
        if self.is_delta and isinstance(self.voltage_phase, int) and len(volts) > 1:
            across = volts - np.roll(volts, -1, axis=0)
        voltage = _of_phase(np.abs(across), self.voltage_phase)
        kvar = (volts * amperes.conj()).imag.sum(axis=0) / 1e3
        readings = {"voltage": voltage, "current": _of_phase(np.abs(amperes), self.current_phase), "kvar": kvar}
        return np.array([readings[self.reads], voltage])

    def wishes(self, reading: Floats, voltage: Floats) -> Floats:
        """1 where it would switch a step on, -1 where it would switch one off, and otherwise 0."""
        sign = -1 if self.reads == "voltage" else 1
        cases = [voltage < self.lowest_volts, voltage > self.highest_volts]
        cases += [sign * reading > sign * self.on, sign * reading < sign * self.off]
        return np.select(cases, [1.0, -1.0, 1.0, -1.0], 0.0)


def _of_phase(sizes: Floats, phase: int | str) -> Floats:
    if isinstance(phase, int):
        return sizes[min(phase, len(sizes) - 1)]
    return {"avg": sizes.mean(axis=0), "max": sizes.max(axis=0), "min": sizes.min(axis=0)}[phase]


class SwitchedCapacitor(NamedTuple):
    """A bank of equal steps. The last five fields are filled in when its feeder is solved."""

    name: str
    control: CapacitorControl
    steps: int
    steps_on: int
    element: int = -1
    node: int = -1
    #: The ports of the phases that its control reads, and their base volts and amperes.
    ports: Sequence[int] = ()
    base_volts: float = 1.0
    base_amperes: float = 1.0

    def moves(self, changes: Floats, sensed: Floats) -> Floats:
        """The next move of its change in each state, by what its control has `sensed` there."""
        step = WHOLE_BANK / self.steps
        moved = changes + step * self.control.wishes(*sensed)
        return moved.clip(-step * self.steps_on, step * (self.steps - self.steps_on)) - changes
