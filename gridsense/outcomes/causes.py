"""Where the error that a layout leaves comes from."""

from typing import NamedTuple, Protocol


class ErrorBudget(NamedTuple):
    """The share of the squared error that is due to each cause. They sum to 1."""

    forecasts: float
    source: float
    impedances: float
    taps: float
    existing_meters: float
    new_meters: float


class Causes(Protocol):
    """The figures of a layout that are worked out only when they are asked for."""

    @property
    def budget(self) -> ErrorBudget | None: ...

    @property
    def share_of_regulators(self) -> float:
        """The part of the budget's `taps` that is due to regulators."""

    @property
    def rms_if_ignored(self) -> float | None: ...

    @property
    def rms_static(self) -> float | None: ...

    @property
    def rms_if_biased(self) -> float | None: ...
