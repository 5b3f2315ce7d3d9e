"""The names of a model's sites and targets, and the targets' covariance, for a solver or an objective of the user's."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError
from gridsense.inputs.covariance_files import MAX_SITES
from gridsense.meters.meter import distinct_names
from gridsense.model.point import PointModel
from gridsense.model.sites.candidates import Candidates
from gridsense.model.subject import DataSubject


class ModelLabels:
    """Each part is worked out when it is first asked for, which the built-in solvers never do."""

    def __init__(self, candidates: Candidates, points: Sequence[PointModel]) -> None:
        self._subject = candidates.subject
        self._meters = candidates.meters
        self._points = points
        self._covariances: dict[int, Floats] = {}
        self.scenarios = {point.name: point.share for point in points}

    @cached_property
    def sites(self) -> Sequence[Hashable]:
        return distinct_names(self._meters)

    @cached_property
    def position_of(self) -> dict[str, int]:
        return {str(site): position for position, site in enumerate(self.sites)}

    def targets(self, point: int) -> Sequence[Hashable]:
        scored = self._points[point].scored
        labels = scored.labels * scored.rows_each
        return [labels[row] for row in np.flatnonzero(scored.row_weights).tolist()]

    def prior_covariance(self, point: int) -> Floats:
        if point not in self._covariances:
            self._covariances[point] = self._prior_covariance(self._points[point])
        return self._covariances[point]

    def _prior_covariance(self, point: PointModel) -> Floats:
        counting = np.flatnonzero(point.form.weights)
        if isinstance(self._subject, DataSubject):
            return self._subject.data.matrix[np.ix_(counting, counting)]
        if len(counting) > MAX_SITES:
            raise InputError(
                f"A covariance is of at most {MAX_SITES:,} targets, not {len(counting):,}. Give some the `weights` 0."
            )
        assert point.basis is not None
        return point.basis.target_covariance(self._meters, counting)
