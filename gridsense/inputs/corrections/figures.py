"""The corrections themselves. Powers are in MW and Mvar drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridsense.estimation.existing.forecasts import LearntErrors
from gridsense.estimation.existing.network import NetworkUncertainty
from gridsense.estimation.learning.factors import Factors
from gridsense.files.digests import text_digest
from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Reading


class Identity(NamedTuple):
    """What tells a grid from others: a digest of its names, and the mean logarithm of its lines' coefficients.

    Taps and loads are no part of it, so the corrections still hold once their records have been put right.
    """

    names: str
    lines: float

    @classmethod
    def of(cls, grid: Grid) -> "Identity":
        ends = sorted(str(tuple(grid.terminals.end(terminal))) for terminal in range(len(grid.terminals.node)))
        names = repr((grid.ports.is_balanced, sorted(map(str, grid.buses)), ends, sorted(grid.devices.name)))
        terms = grid.branch_terms
        sizes = abs(terms.rows[terms.is_line[terms.element] & (terms.impedance_power != 0)]).sum(axis=1)
        # In ohms and siemens, as an unbalanced grid's base follows its loads.
        sizes = sizes[sizes > 0] * (1.0 if grid.ports.is_balanced else 1 / grid.base_mva)
        return cls(text_digest(names), float(np.log(sizes).mean()) if len(sizes) else 0.0)


class BranchCorrection(NamedTuple):
    """A "tap" with its true ratio, or an "impedance" with its factor; and the deviation that is left, as a share."""

    kind: str
    bus: Bus
    to_bus: Bus
    circuit: CircuitId
    phase: str
    value: float
    std: float

    @property
    def end(self) -> BranchEnd:
        return BranchEnd(self.bus, self.to_bus, self.circuit)


class DeviceCorrection(NamedTuple):
    """A device's mean power; the covariance of its own P and Q about that; and its part in each shared factor."""

    name: str
    p_mw: float
    q_mvar: float
    own: Sequence[Sequence[float]]
    shared: Sequence[Sequence[float]]


class SourceCorrection(NamedTuple):
    """A source's mean voltage in pu, and the two parts of its negative sequence as shares of that."""

    bus: Bus
    vm_pu: float
    unbalance: Sequence[float] = ()


class MeterCorrection(NamedTuple):
    """A meter's bias, in its kind's usual unit."""

    name: str
    kind: str
    bus: Bus
    bias: float


@dataclass(frozen=True, eq=False)
class Corrections:
    case: str
    identity: Identity
    #: The readings that they are from, in words.
    origin: str
    branches: Sequence[BranchCorrection] = ()
    devices: Sequence[DeviceCorrection] = ()
    sources: Sequence[SourceCorrection] = ()
    #: The deviations of the sources' voltage and unbalance about their means, in pu; 0 if the readings do not tell.
    source_sigma: float = 0.0
    unbalance_sigma: float = 0.0
    meters: Sequence[MeterCorrection] = field(default_factory=tuple)

    @property
    def powers(self) -> Mapping[str, complex]:
        return {device.name: complex(device.p_mw, device.q_mvar) for device in self.devices}

    def device_errors(self) -> LearntErrors | None:
        if not self.devices:
            return None
        shared = np.array([own.shared for own in self.devices], float).reshape(len(self.devices), 2, -1)
        factors = Factors(shared, np.array([own.own for own in self.devices], float))
        return LearntErrors(factors, {own.name: (number, 1.0) for number, own in enumerate(self.devices)}, frozenset())

    def uncertainty_left(self, network: NetworkUncertainty) -> NetworkUncertainty:
        """The options' uncertainty, with what is left in its place wherever there is a correction."""
        left: dict[str, dict[BranchEnd, float]] = {"tap": {}, "impedance": {}}
        for own in self.branches:
            left[own.kind][own.end] = max(own.std, left[own.kind].get(own.end, 0.0))
        taps, impedances = {**network.taps, **left["tap"]}, {**network.impedances, **left["impedance"]}
        return replace(network, taps=taps, impedances=impedances, unbalance=self.unbalance_sigma)

    def bias_of(self, reading: Reading) -> float:
        return next((own.bias for own in self.meters if own[:3] == (reading.name, reading.kind, reading.bus)), 0.0)

    def without_bias(self, reading: Reading) -> Reading:
        return reading if reading.value is None else reading._replace(value=reading.value - self.bias_of(reading))
