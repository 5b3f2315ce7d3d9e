"""Readings of taps, as positions or as ratios."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Mask
from gridsense.errors import InputError, listing
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.buses import PHASE_LETTERS
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Reading
from gridsense.grid.taps import TapChanger

_POSITIONS = ("position", "pos", "step", "steps", "tap")
_RATIOS = ("ratio", "pu", "p.u.", "p.u", "per unit")
_PLAUSIBLE_RATIOS = (0.5, 1.5)
#: With no value to go by, a sigma from here on is in steps.
_LEAST_SIGMA_IN_STEPS = 0.1
#: An exact reading gets this, as a constant cannot be read exactly at several times.
_LEAST_SIGMA = 1e-5


class TapReading(NamedTuple):
    """A reading with the transformer that it is of."""

    reading: Reading
    element: int
    changer: TapChanger

    @property
    def unit(self) -> float:
        """How many of the reading's own units make a change of 1."""
        return self.changer.ratio / (self.changer.step if self.reading.is_a_position else 1)

    @property
    def in_the_case(self) -> float:
        return self.changer.position if self.reading.is_a_position else self.changer.ratio

    @property
    def sigma(self) -> float:
        return max(self.reading.sigma / abs(self.unit), _LEAST_SIGMA)


def is_a_position(unit: str, value: float | None, sigma: float) -> bool | None:
    """Whether a row gives a position, and not a ratio. None if it could be either: it has the value 1 and no unit."""
    if unit:
        if unit.lower() not in (*_POSITIONS, *_RATIOS):
            raise InputError(f"the unit '{unit[:20]}' is not one of a 'tap' measurement; use position or ratio.")
        return unit.lower() in _POSITIONS
    if value is not None and value != 1:
        return not _PLAUSIBLE_RATIOS[0] < value < _PLAUSIBLE_RATIOS[1]
    if value is None or sigma >= _LEAST_SIGMA_IN_STEPS:
        return sigma >= _LEAST_SIGMA_IN_STEPS
    return None


def transformers_at(grid: Grid, terminal: int) -> list[int]:
    """The transformers of a terminal's branch. One of three windings is found from any of its branches."""
    terms = grid.branch_terms
    ends = grid.terminals
    branches = [terminal % ends.branch_count]
    far_node = ends.node[(terminal + ends.branch_count) % len(ends.node)]
    if grid.ports.is_balanced and far_node not in grid.bus_nodes and not terms.has_taps[branches[0]]:
        windings = np.flatnonzero(ends.node == far_node) % ends.branch_count
        branches = windings[terms.has_taps[windings]].tolist() or branches
    return [element for element in terms.of_branch[branches].indices.tolist() if element in terms.tap_changers]


def locate_tap(grid: Grid, reading: Reading) -> list[TapReading]:
    """The reading at its transformer, or with no phase at each transformer of its bank."""
    if reading.to_bus is None:
        raise InputError("a tap is of a transformer; give its other bus as to_bus.")
    terms = grid.branch_terms
    elements = transformers_at(grid, grid.branches.terminal(BranchEnd(reading.bus, reading.to_bus, reading.circuit)))
    if not elements:
        raise InputError(f"no transformer joins bus {reading.bus} to bus {reading.to_bus}, so there is no tap to read.")
    if reading.phase and len(elements) > 1:
        wanted = sorted(filter(str.isdigit, reading.phase.lower().removesuffix(".0").translate(PHASE_LETTERS)))
        phases = [terms.phases[element] for element in elements]
        elements = [element for element, own in zip(elements, phases, strict=True) if list(own) == wanted]
        if not elements:
            raise InputError(f"this bank has no transformer on phase '{reading.phase[:20]}'; write {listing(phases)}.")
    found = [TapReading(reading, element, terms.tap_changers[element]) for element in elements]
    for own in found:
        _check(own)
    return found


def _check(own: TapReading) -> None:
    value = own.reading.value
    changer = own.changer
    if not own.reading.is_a_position:
        if value is not None and not _PLAUSIBLE_RATIOS[0] < value < _PLAUSIBLE_RATIOS[1]:
            raise InputError(f"a ratio of {value:g} is not near 1; if it is a position, write that in a column unit.")
    elif not changer.step:
        raise InputError("the case gives this transformer no steps, so a position says nothing; give its ratio.")
    elif value is not None:
        slack = abs(changer.step) / 2
        lowest, highest = max(changer.lowest, _PLAUSIBLE_RATIOS[0]), min(changer.highest, _PLAUSIBLE_RATIOS[1])
        if not lowest - slack <= changer.ratio_at(value) <= highest + slack:
            first, last = sorted(round(changer.position_at(ratio)) for ratio in (lowest, highest))
            raise InputError(f"position {value:g} is outside the case's range of {first} to {last}; count as it does.")


def metered_regulators(grid: Grid, taps: Sequence[TapReading]) -> Mask:
    """The regulators that are read so finely that their bands add nothing, and could only mislead."""
    regulators = grid.regulators
    finest = {own.element: own.sigma for own in sorted(taps, key=lambda own: -own.sigma)}
    sigmas = [min(finest.get(element, np.inf) for element in gang) for gang in regulators.elements]
    return np.array(sigmas) < regulators.band / 4


def tap_rows(grid: Grid, taps: Sequence[TapReading], blank: float) -> Measurements:
    """The readings as rows of a grid with its parameters. `blank` stands for a missing value."""
    ports = grid.ports
    terms = grid.branch_terms
    port_at = {(ports.whole.item(port), ports.phase[port]): port for port in ports.taps.tolist()}
    at = [port_at[grid.node_count + terms.terminal.item(own.element), terms.phases[own.element]] for own in taps]
    values = [blank if own.reading.value is None else (own.reading.value - own.in_the_case) / own.unit for own in taps]
    return Measurements.of(Quantity.TAP, at, [own.sigma for own in taps], values)
