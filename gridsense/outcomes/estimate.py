"""A state estimate: its voltages, its powers and the checks on its readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from gridsense.arrays import Floats
from gridsense.grid.buses import Bus, CircuitId
from gridsense.outcomes.context import Outcome
from gridsense.outcomes.errors import Levels


class OfAPhase:
    """Gives a named tuple the field `phase`, which is None in a balanced grid.

    The field is not one of the tuple's items, so a row unpacks in the same way for every grid.
    """

    phase: str | None = None

    def __new__(cls, *items: Any, phase: str | None = None, **fields: Any) -> Self:
        row = super().__new__(cls, *items, **fields)
        row.phase = phase
        return row

    def _replace(self: Any, /, **changes: Any) -> Any:
        return type(self)(**self._asdict() | changes)

    def _asdict(self: Any) -> dict[str, Any]:
        """The fields by name. A phase follows the bus or the branch that it is of."""
        pairs = list(zip(self._fields, self, strict=True))
        if self.phase:
            last_of_place = [name for name in self._fields if name in ("bus", "to_bus", "circuit")][-1]
            pairs.insert(self._fields.index(last_of_place) + 1, ("phase", self.phase))
        return dict(pairs)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({fields})"


class _BusEstimateItems(NamedTuple):
    bus: Bus
    vm_pu: float
    va_degree: float
    vm_std_pu: float
    va_std_degree: float


class BusEstimate(OfAPhase, _BusEstimateItems):
    """The voltage of a bus, with the standard deviations of its magnitude and its angle."""


class _InjectionEstimateItems(NamedTuple):
    bus: Bus
    p_mw: float
    q_mvar: float
    p_std_mw: float
    q_std_mvar: float


class InjectionEstimate(OfAPhase, _InjectionEstimateItems):
    """What the loads and generators draw at a bus, with those at the buses joined to it."""


class _FlowEstimateItems(NamedTuple):
    bus: Bus
    to_bus: Bus
    circuit: CircuitId
    p_mw: float
    q_mvar: float
    p_std_mw: float
    q_std_mvar: float


class FlowEstimate(OfAPhase, _FlowEstimateItems):
    """What enters the branch at `bus`."""


class _CheckedReadingItems(NamedTuple):
    place: str
    kind: str
    bus: Bus
    to_bus: Bus | None
    circuit: CircuitId | None
    value: float | None
    sigma: float
    estimate: float
    residual: float | None
    normalised_residual: float | None
    redundancy: float | None


class CheckedReading(OfAPhase, _CheckedReadingItems):
    """A reading beside its estimate, in its own unit. What needs a value, or a sigma above 0, is None without one."""


class _FlaggedReadingItems(NamedTuple):
    place: str
    kind: str
    bus: Bus
    to_bus: Bus | None
    normalised_residual: float | None = None


class FlaggedReading(OfAPhase, _FlaggedReadingItems):
    """A reading that may be bad, or that no other can check."""


class _ParameterEstimateItems(NamedTuple):
    kind: str
    bus: Bus
    to_bus: Bus
    circuit: CircuitId
    estimate: float | None
    std: float
    prior_std: float


class TapEstimate(NamedTuple):
    """A tap's likely ratio and position. Each is None where no values were read, or the case gives no positions."""

    is_regulated: bool
    ratio: float | None
    position: float | None
    #: In steps.
    position_std: float | None
    position_in_case: float | None


class ParameterEstimate(OfAPhase, _ParameterEstimateItems):
    """The share by which a branch's "impedance", or the "tap" of its winding at `bus`, is above the case's.

    The estimate is None where no values were read. `prior_std` is the deviation before any reading. A tap has more
    in `tap`, which is not one of the tuple's items.
    """

    tap: TapEstimate | None = None

    def with_tap(self, tap: TapEstimate | None) -> Self:
        row = type(self)(*self, phase=self.phase)
        row.tap = tap
        return row

    def _replace(self, /, **changes: Any) -> Any:
        return type(self)(**super()._asdict() | changes).with_tap(self.tap)

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | (self.tap._asdict() if self.tap else {})


class FitTest(NamedTuple):
    """The chi-squared test of whether the readings fit the network."""

    chi_squared: float
    chi_squared_limit: float
    degrees_of_freedom: int
    failed: bool


class Uncertainty(Protocol):
    """The parts of an estimate that are worked out only when they are asked for."""

    @property
    def powers(self) -> tuple[list[InjectionEstimate], list[FlowEstimate]]: ...

    def covariance(self, buses: Sequence[Bus], angles: bool) -> Floats: ...

    def levels(self, target: str) -> Levels: ...


@dataclass(frozen=True, eq=False, repr=False)
class EstimateOutcome(Outcome):
    buses: Sequence[BusEstimate]
    fit: FitTest | None  # None where no values were read
    bad_data: Sequence[FlaggedReading]
    critical: Sequence[FlaggedReading]
    readings: Sequence[CheckedReading]
    uncertainty: Uncertainty
    #: The impedances and the taps that are uncertain.
    parameters: Sequence[ParameterEstimate] = ()

    @property
    def injections(self) -> list[InjectionEstimate]:
        return self.uncertainty.powers[0]

    @property
    def flows(self) -> list[FlowEstimate]:
        return self.uncertainty.powers[1]
