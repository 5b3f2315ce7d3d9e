"""The quantities that can be measured, and the one table of their equations.

Each is one *part* of a complex number z at a port: of its voltage V, its current I or its power S = V conj(I).
A part has a value f(z), and a slope c(z) for which df = Re(c dz).
"""

from collections.abc import Callable
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats


class Quantity(IntEnum):
    """What a measurement reads. A member's lower-case name is its kind in files."""

    V = 0
    VA = 1
    P = 2
    Q = 3
    I = 4  # noqa: E741
    IA = 5
    I_REAL = 6
    I_IMAGINARY = 7
    V_REAL = 8
    V_IMAGINARY = 9
    TAP = 10
    V_COMPENSATED = 11


class Phasor(Enum):
    VOLTAGE = auto()
    CURRENT = auto()
    POWER = auto()


class Part(NamedTuple):
    """A real function of a complex z. `slope` takes z and 1 / z, where the latter is 0 for a z with no direction."""

    value: Callable[[Complexes], Floats]
    slope: Callable[[Complexes, Complexes], Complexes | complex]
    is_linear: bool


# d|z| = Re(|z| dz / z), and d(arg z) = Im(dz / z) = Re(-j dz / z).
MAGNITUDE = Part(np.abs, lambda z, inverse: np.abs(z) * inverse, is_linear=False)
ANGLE = Part(np.angle, lambda z, inverse: -1j * inverse, is_linear=False)
REAL = Part(np.real, lambda z, inverse: 1 + 0j, is_linear=True)
IMAGINARY = Part(np.imag, lambda z, inverse: -1j, is_linear=True)

EQUATIONS: dict[Quantity, tuple[Part, Phasor]] = {
    Quantity.V: (MAGNITUDE, Phasor.VOLTAGE),
    Quantity.VA: (ANGLE, Phasor.VOLTAGE),
    Quantity.P: (REAL, Phasor.POWER),
    Quantity.Q: (IMAGINARY, Phasor.POWER),
    Quantity.I: (MAGNITUDE, Phasor.CURRENT),
    Quantity.IA: (ANGLE, Phasor.CURRENT),
    Quantity.I_REAL: (REAL, Phasor.CURRENT),
    Quantity.I_IMAGINARY: (IMAGINARY, Phasor.CURRENT),
    Quantity.V_REAL: (REAL, Phasor.VOLTAGE),
    Quantity.V_IMAGINARY: (IMAGINARY, Phasor.VOLTAGE),
    Quantity.TAP: (REAL, Phasor.VOLTAGE),
    Quantity.V_COMPENSATED: (MAGNITUDE, Phasor.CURRENT),
}
