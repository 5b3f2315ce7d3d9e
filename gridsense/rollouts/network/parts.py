"""Which part of a network each site and each scored item is in, and the error of each part."""

from functools import cached_property

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.grid.branches import BranchLabel
from gridsense.grid.stations import NO_AREA, Areas
from gridsense.inputs.areas import THE_REST
from gridsense.meters.meter import Site
from gridsense.model.errors import ErrorModel
from gridsense.placement.problem.site_model import Layout


class Parts:
    """A meter is in its bus's part, and a transformer in that of its lower voltage. Buses in no area are the rest."""

    def __init__(self, model: ErrorModel, areas: Areas) -> None:
        grid = model.candidates.subject.places.grid
        assert grid is not None
        self._model = model
        self._kv = {bus: float(grid.base_kv[node]) for bus, node in grid.node_of.items()}
        self.names = list(areas.names)
        buses = dict.fromkeys(bus for point in model.points if point.estimator for bus in point.estimator.grid.node_of)
        self.of_bus = {bus: int(areas.of_node[grid.node_of[bus]]) if bus in grid.node_of else NO_AREA for bus in buses}
        if NO_AREA in self.of_bus.values() and THE_REST not in self.names:
            self.names.append(THE_REST)
        self.of_bus = {bus: self.names.index(THE_REST) if own == NO_AREA else own for bus, own in self.of_bus.items()}
        self.of_site: Indices = np.array([self.of(meter.bus) for meter in model.candidates.meters], int)

    def of(self, site: Site) -> int:
        """The part of a bus or of a branch."""
        if not isinstance(site, BranchLabel):
            return self.of_bus[site]
        bus, to_bus, _ = site.end
        is_lower = to_bus in self.of_bus and self._kv.get(to_bus, np.inf) < self._kv.get(bus, 0.0)
        return self.of_bus[to_bus if is_lower else bus]

    @cached_property
    def of_scored(self) -> list[Indices]:
        """For each operating point."""
        return [np.array(list(map(self.of, point.scored.labels)), int) for point in self._model.points]

    def _sums(self, by_point: list[Floats]) -> Floats:
        pairs = zip(self._model.points, self.of_scored, by_point, strict=True)
        sums = [
            np.bincount(parts, point.share * point.scored.weights * own, len(self.names)) for point, parts, own in pairs
        ]
        return np.sum(sums, axis=0)

    @cached_property
    def weights(self) -> Floats:
        return self._sums([np.ones(len(own)) for own in self.of_scored])

    def variances(self, layout: Layout) -> list[Floats]:
        """Of the scored items, at each operating point."""
        return [point.scored_variances(point.form.variances_left(layout)) for point in self._model.points]

    def totals(self, layout: Layout) -> Floats:
        """Each part's weighted variance."""
        return self._sums(self.variances(layout))
