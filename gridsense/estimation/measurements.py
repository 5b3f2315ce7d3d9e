"""What is measured, where, and how well, in per unit and radians."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from gridsense.arrays import Floats, Indices, Mask
from gridsense.grid.model import Grid


class Kind(IntEnum):
    """The quantities that can be measured. A member's lower-case name is its name in files."""

    V = 0
    VA = 1
    P = 2
    Q = 3
    I = 4  # noqa: E741
    IA = 5
    I_REAL = 6
    I_IMAGINARY = 7


@dataclass(frozen=True, eq=False)
class Measurements:
    """Parallel arrays, one entry for each measurement.

    A `port` below the grid's node count is that node, where power and current are those drawn by the
    load. Any other is the node count plus a terminal, where they are those that enter the branch.
    A `sigma` of 0 is exact. A `value` that was not read is NaN.
    """

    kind: Indices
    port: Indices
    sigma: Floats
    value: Floats

    @classmethod
    def of(cls, kind: ArrayLike, port: ArrayLike, sigma: ArrayLike = 0.0, value: ArrayLike = np.nan) -> "Measurements":
        """Broadcast the arguments together."""
        columns = np.broadcast_arrays(*map(np.atleast_1d, (kind, port, sigma, value)))
        return cls(
            *(column.astype(dtype).ravel() for column, dtype in zip(columns, (int, int, float, float), strict=True))
        )

    @classmethod
    def powers(cls, port: ArrayLike, sigma: ArrayLike = 0.0) -> "Measurements":
        """P at every port, then Q at every port."""
        return cls.of([[Kind.P], [Kind.Q]], port, sigma)

    @classmethod
    def join(cls, parts: Sequence["Measurements"]) -> "Measurements":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__))

    @property
    def is_angle(self) -> Mask:
        return (self.kind == Kind.VA) | (self.kind == Kind.IA)

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, rows: Indices | Mask) -> "Measurements":
        return Measurements(self.kind[rows], self.port[rows], self.sigma[rows], self.value[rows])


def port_nodes(grid: Grid) -> Indices:
    """The node of every port."""
    return np.r_[np.arange(grid.node_count), grid.terminals.node]


def user_units(grid: Grid, kind: Indices, port: Indices) -> Floats:
    """How many MW, Mvar, kA or degrees make one unit of each measurement. NaN if the base kV is unknown."""
    base_kv = grid.base_kv[port_nodes(grid)[port]]
    base_ka = grid.base_mva / (np.sqrt(3) * np.where(base_kv > 0, base_kv, np.nan))
    cases = [kind == Kind.V, np.isin(kind, (Kind.VA, Kind.IA)), np.isin(kind, (Kind.P, Kind.Q))]
    return np.select(cases, [1.0, np.rad2deg(1.0), grid.base_mva], base_ka)
