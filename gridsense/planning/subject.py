"""What a study is about: a grid at its operating points, or a bare covariance."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from gridsense.grid.model import Grid
from gridsense.planning.inputs.catalogue import Catalogue
from gridsense.planning.inputs.site_lists import SiteEntry
from gridsense.planning.meters import Meter, Place, Site
from gridsense.planning.points import Point


class Subject(ABC):
    name: str
    grid: Grid | None
    measurements: str
    target: str
    unit: str
    scale: float  # units to one per unit
    catalogue: Catalogue
    assumptions: dict[str, str]
    notes: list[str]
    cautions: Sequence[str] = ()

    @abstractmethod
    def locate(self, entry: SiteEntry) -> Place:
        """The one name of the place that an entry means."""

    @abstractmethod
    def places(self, kind: str) -> list[Place]:
        """Where a meter of this kind could tell something."""

    @abstractmethod
    def points(self, meters: Sequence[Meter]) -> list[Point]: ...

    def whole_bus(self, place: Place) -> Place:
        return place

    def reading_counts(self, meters: Sequence[Meter]) -> list[int]:
        """How many readings these meters give at each operating point, or a little more."""
        return [len(meters)]

    def at_every_bus(self, by_label: dict[Site, float]) -> Mapping[Site, float]:
        return by_label
