"""Rewrite an element's admittance so that its large currents are unknowns of their own."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats

_STIFF = 1.0  # per unit of admittance


class SeriesElement(NamedTuple):
    """An element with its own currents J into some `pins`.

    With V and I the voltages and the currents at all its pins:  I = rest V + carried J,  impedance J = driving V.
    """

    rest: Complexes
    pins: list[int]
    carried: Complexes
    driving: Complexes
    impedance: Complexes


def series_of_line(admittance: Complexes, near: list[int]) -> SeriesElement:
    """A line with a current of its own in each wire that starts at one of the `near` pins."""
    half = len(admittance) // 2
    carried = _incidence(half, tuple(near))
    series = -admittance[near][:, half:][:, near]
    rest = admittance - carried @ series @ carried.T
    return SeriesElement(rest, near, carried, carried.T, np.linalg.inv(series))


@cache
def _incidence(half: int, near: tuple[int, ...]) -> Complexes:
    """A column for each wire, with 1 at its near pin and -1 at its far pin, which is `half` further on."""
    return np.eye(2 * half)[:, near] - np.eye(2 * half, k=-half)[:, near]


def series_of_transformer(admittance: Complexes, per_unit: Floats) -> SeriesElement:
    """A transformer or a shunt with a current of its own at each stiff pin.

    The stiffest pin is eliminated until none is left. `per_unit` converts each pin's siemens, and is 0 for a pin
    that is not live.
    """
    rest = admittance
    pins = []
    while True:
        stiffness = np.abs(rest.diagonal()) * per_unit
        if not stiffness.max() > _STIFF:
            break
        pin = int(stiffness.argmax())
        pins.append(pin)
        rest = rest - np.outer(rest[:, pin], rest[pin]) / rest[pin, pin]
        rest[pin] = 0
        rest[:, pin] = 0
    impedance = np.linalg.inv(admittance[pins][:, pins])
    return SeriesElement(rest, pins, admittance[:, pins] @ impedance, impedance @ admittance[pins], impedance)
