"""What is known of a regulator: its tap lies within its range, and its compensated voltage within its band.

Each is taken as equally likely to be anywhere between its limits, so its deviation is their distance over √12.
"""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import counted
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid

_UNIFORM = 12**-0.5
_LEAST_DOUBT = 1e-3


class TapKnowledge(NamedTuple):
    """What an estimator knows of each regulator's tap, besides its control."""

    #: The change of a tap that rests at an end of its range, where it holds no voltage; otherwise NaN.
    ends: Floats
    #: Whether it is known exactly, and whether a table has a meter of it that is finer than its step.
    is_exact: Mask
    is_metered: Mask
    #: Whether the ends were judged from readings, which leaves some doubt.
    ends_are_estimated: bool = False

    @classmethod
    def of_nothing(cls, grid: Grid) -> "TapKnowledge":
        count = len(grid.regulators)
        return cls(np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool))

    @property
    def is_at_an_end(self) -> Mask:
        return np.isfinite(self.ends) & ~self.is_exact & ~self.is_metered

    @property
    def is_free(self) -> Mask:
        """Whether only the band tells where the tap is."""
        return np.isnan(self.ends) & ~self.is_exact & ~self.is_metered

    @property
    def text(self) -> str:
        counts = {
            "an unknown tap, and a voltage within the band": self.is_free,
            "the tap read": self.is_exact | self.is_metered,
            "the tap at an end of its range": self.is_at_an_end,
        }
        return "; ".join(
            f"{counted(int(own.sum()), 'regulator')} with {what}" for what, own in counts.items() if own.any()
        )


def band_rows(grid: Grid) -> Measurements:
    """A reading of each regulator's compensated voltage, whose value is the set point."""
    regulators = grid.regulators
    kind = Quantity.V if grid.ports.is_balanced else Quantity.V_COMPENSATED
    rows = Measurements.of(kind, regulators.port, _UNIFORM * regulators.band, regulators.set_point)
    return rows.due_to(ErrorCause.REGULATOR_BANDS)


def compensated_voltages(grid: Grid, phasors: Complexes) -> Floats:
    """What each regulator reads, in one state or in a column for each."""
    ports = grid.ports
    at = grid.regulators.port
    return np.abs(ports.voltage[at] @ phasors if ports.is_balanced else ports.currents_at(at, phasors))


def tap_priors(grid: Grid, ports: Indices, known: TapKnowledge) -> Measurements:
    """A row for each regulator's tap, which these ports read."""
    regulators = grid.regulators
    at_an_end = _doubt_at_an_end(grid) if known.ends_are_estimated else 0.0
    anywhere = _UNIFORM * (regulators.highest - regulators.lowest)
    sigma = np.select([known.is_exact, known.is_at_an_end], [0.0, at_an_end], anywhere)
    rows = Measurements.of(Quantity.TAP, ports, sigma, np.where(known.is_at_an_end, known.ends, 0.0))
    rows.cause[~known.is_exact] = ErrorCause.REGULATOR_RANGES
    return rows


def _doubt_at_an_end(grid: Grid) -> Floats:
    """A tap that the readings put at an end may yet be a step from it."""
    return np.maximum(grid.regulators.step, _LEAST_DOUBT)


def end_rows(grid: Grid) -> Measurements:
    """A reading of each regulator's tap that is as good as knowing that it rests at an end. It replaces the band."""
    rows = Measurements.of(Quantity.TAP, grid.ports.parameters[: len(grid.regulators)], _doubt_at_an_end(grid))
    return rows.due_to(ErrorCause.REGULATOR_BANDS)


def ends_reached(grid: Grid, states: Complexes) -> Floats:
    """For each column of estimates, the end at which each regulator's tap most likely rests, or else NaN."""
    changes = (grid.ports.voltage[grid.ports.parameters[: len(grid.regulators)]] @ states).real
    return grid.regulators.ends_reached(changes, compensated_voltages(grid, states))
