"""What is measured, where, and how well, in per unit and radians."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from gridsense.arrays import Floats, Indices, Mask
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.grid.ports import NO_WHOLE

_ONE_FOR_EACH_ROW = ("kind", "port", "sigma", "value", "turn", "cause")


class ErrorCause(IntEnum):
    """What a measurement's error is put down to. Up to the new meters, these are the keys of the error budget."""

    FORECASTS = 0
    SOURCE = 1
    IMPEDANCES = 2
    TAPS = 3
    EXISTING_METERS = 4
    NEW_METERS = 5
    #: That a regulator's tap lies within its range, and that its compensated voltage lies within its band.
    REGULATOR_RANGES = 6
    REGULATOR_BANDS = 7
    CAPACITORS = 8


@dataclass(frozen=True, eq=False)
class Measurements:
    """Parallel arrays, one entry for each measurement.

    Each is read at one of the grid's `ports`. A `sigma` of 0 is exact. A `value` that was not read is NaN.

    Errors that move together are `shared`, shaped (measurements, factors). Each factor is an error of
    deviation 1 that enters every measurement by its entry, on top of the measurement's own `sigma`. Factors have
    `shared_names`, and those of one name are the same error.

    A power with a `turn` is read on turned axes: P and Q are the parts of S exp(-j turn). That keeps the two
    rows of a forecast independent where its P and Q err together.
    """

    kind: Indices
    port: Indices
    sigma: Floats
    value: Floats
    shared: Floats
    turn: Floats
    cause: Indices
    shared_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, kind: ArrayLike, port: ArrayLike, sigma: ArrayLike = 0.0, value: ArrayLike = np.nan) -> "Measurements":
        """Measurements with independent errors, one for each entry of the arguments broadcast together."""
        kinds, ports, sigmas, values = np.broadcast_arrays(*map(np.atleast_1d, (kind, port, sigma, value)))
        count = kinds.size
        return cls(
            kind=kinds.astype(int).ravel(),
            port=ports.astype(int).ravel(),
            sigma=sigmas.astype(float).ravel(),
            value=values.astype(float).ravel(),
            shared=np.empty((count, 0)),
            turn=np.zeros(count),
            cause=np.full(count, ErrorCause.EXISTING_METERS),
        )

    @classmethod
    def powers(cls, port: ArrayLike, sigma: ArrayLike = 0.0, value: ArrayLike = np.nan) -> "Measurements":
        """P at every port, then Q at every port. Values are shaped (2, ports)."""
        return cls.of([[Quantity.P], [Quantity.Q]], port, sigma, value)

    @classmethod
    def join(cls, parts: Sequence["Measurements"]) -> "Measurements":
        """The rows of all the parts, in order."""
        names = tuple(dict.fromkeys(name for part in parts for name in part.shared_names))
        columns = {column: np.concatenate([getattr(part, column) for part in parts]) for column in _ONE_FOR_EACH_ROW}
        shared = np.concatenate([part._shared_among(names) for part in parts])
        return cls(**columns, shared=shared, shared_names=names)

    def _shared_among(self, names: Sequence[str]) -> Floats:
        """`shared`, with a column for each of these factors."""
        shared = np.zeros((len(self), len(names)))
        shared[:, [names.index(name) for name in self.shared_names]] = self.shared
        return shared

    def due_to(self, cause: ErrorCause) -> "Measurements":
        return replace(self, cause=np.full(len(self), cause))

    def is_among(self, others: "Measurements") -> Mask:
        """Which of these read the same quantity at the same port as one of the others."""
        return np.isin(self.port * len(Quantity) + self.kind, others.port * len(Quantity) + others.kind)

    def in_sigmas(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The residuals, split into each measurement's own error and the factors. An exact one has none."""
        inverse = np.divide(1, self.sigma, out=np.zeros(len(self)), where=self.sigma > 0)
        own = inverse * residuals
        shared = inverse[:, None] * self.shared
        if not shared.size:
            return own, np.empty(0)
        # The f that minimises |r - Bf|² + |f|², with r and B in sigmas: (BᵀB + I) f = Bᵀr.
        factors = np.linalg.solve(shared.T @ shared + np.eye(shared.shape[1]), shared.T @ own)
        return own - shared @ factors, factors

    def noise(self, random: np.random.Generator) -> Floats:
        """One draw of the errors."""
        own = self.sigma * random.standard_normal(len(self))
        factors = random.standard_normal(self.shared.shape[1])
        return own + self.shared @ factors

    @property
    def deviations(self) -> Floats:
        """The deviation of each row's whole error: its own and the shared ones."""
        return np.hypot(self.sigma, np.linalg.norm(self.shared, axis=1))

    @property
    def is_forecast(self) -> Mask:
        return self.cause == ErrorCause.FORECASTS

    @property
    def is_of_the_network(self) -> Mask:
        """Which rows say how well an impedance or an off-load tap is known."""
        return np.isin(self.cause, (ErrorCause.IMPEDANCES, ErrorCause.TAPS))

    @property
    def is_of_a_regulator(self) -> Mask:
        return np.isin(self.cause, (ErrorCause.REGULATOR_RANGES, ErrorCause.REGULATOR_BANDS))

    @property
    def is_of_a_control(self) -> Mask:
        """Which rows say what is assumed of a regulator or of a switched capacitor."""
        return self.is_of_a_regulator | (self.cause == ErrorCause.CAPACITORS)

    @property
    def is_angle(self) -> Mask:
        return (self.kind == Quantity.VA) | (self.kind == Quantity.IA)

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, rows: Indices | Mask) -> "Measurements":
        columns = {column: getattr(self, column)[rows] for column in _ONE_FOR_EACH_ROW}
        return Measurements(**columns, shared=self.shared[rows], shared_names=self.shared_names)


def port_place(grid: Grid, port: int) -> tuple[Bus, Bus | None, CircuitId | None]:
    """Where a port is: its bus, and on a branch also the far bus and the circuit."""
    whole = grid.ports.whole.item(port)
    if whole >= grid.node_count:
        return grid.terminals.end(whole - grid.node_count)
    if whole == NO_WHOLE:
        return NO_BUS, None, None
    return grid.bus_at(port), None, None


def user_units(grid: Grid, kind: Indices, port: Indices) -> Floats:
    """How many MW, Mvar, kA or degrees make one unit of each measurement. NaN if the base kV is unknown."""
    base_kv = grid.base_kv[grid.ports.node[port]]
    known_kv = np.where(base_kv > 0, base_kv, np.nan)
    base_ka = grid.ports.phase_count * grid.base_mva / (np.sqrt(3) * known_kv)
    is_voltage = np.isin(kind, (Quantity.V, Quantity.V_COMPENSATED, Quantity.V_REAL, Quantity.TAP))
    is_angle = np.isin(kind, (Quantity.VA, Quantity.IA))
    is_power = np.isin(kind, (Quantity.P, Quantity.Q))
    return np.select([is_voltage, is_angle, is_power], [1.0, np.rad2deg(1.0), grid.base_mva], default=base_ka)


def own_share(correlation: Floats) -> Floats:
    """The share of a row's variance that is its own. Some is kept even at a correlation of 1, or it would be exact."""
    return np.maximum(1 - correlation, 1e-8)
