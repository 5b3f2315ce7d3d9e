"""New meters beside the existing measurements, over the window in which they report."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Sparse
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.kalman.error_space import ErrorSpace, ReportRoots
from gridsense.estimation.kalman.window import WindowReadings
from gridsense.estimation.linear.system import row_norms
from gridsense.meters.meter import Meter
from gridsense.meters.readings import meter_readings
from gridsense.model.sparse_form import noise_above_rounding
from gridsense.placement.problem.groups import Groups

#: The readings times the targets.
_MOST_CROSS_ENTRIES = 2e8


class NewReadings:
    """A site's readings are all the reports of its meter. One that an outage has cut off keeps a reading of nothing."""

    def __init__(self, estimator: Estimator, meters: Sequence[Meter], least_mva: float, target_count: int) -> None:
        readings, owner = meter_readings(estimator.grid, estimator.voltage, meters, least_mva)
        timings = [estimator.kalman.of_new(meter.timing) for meter in meters]
        self.window = estimator.window(timings)
        self.existing = WindowReadings(self.window, estimator.linear_rows, estimator.existing_timings())
        self.existing_jacobian = estimator.jacobian(estimator.linear_rows)
        self._reports = WindowReadings(self.window, readings, [timings[meter] for meter in owner.tolist()])
        self._jacobian = estimator.jacobian(readings)
        self.readings = readings
        self._target_count = target_count

        sizes = np.bincount(owner[self._reports.origin], minlength=len(meters))
        self.groups = Groups(np.maximum(sizes, 1))
        live = np.flatnonzero(sizes[self.groups.owner])
        shape = self.groups.reading_count, len(live)
        self._placing = sparse.csr_array((np.ones(len(live)), (live, np.arange(len(live)))), shape)
        self.noise: Floats = self._placing @ self._reports.rows.sigma**2

    @cached_property
    def space(self) -> ErrorSpace | None:
        """The existing measurements in terms of their errors, where that is the quicker way."""
        rows = self.groups.reading_count + self._target_count
        if self.groups.reading_count * self._target_count <= _MOST_CROSS_ENTRIES and not self.window.can_be_factored:
            rows = self._target_count  # a `WindowForm` does not write out the readings' roots
        return ErrorSpace.if_it_pays(self.existing, self.existing_jacobian, rows)

    def rows(self) -> Sparse:
        """The readings as rows over the window's state."""
        return self._placing @ self._reports.jacobian([self._jacobian] * self.window.count)

    def report_roots(self, space: ErrorSpace) -> ReportRoots:
        """The readings as roots in the error space."""
        roots = space.report_roots(self._reports, self._jacobian)
        measurement = (self._placing @ roots.measurement).astype(np.intp)
        # A reading of nothing is the first measurement with no weight, so there must be one.
        moves = roots.moves if len(roots.moves) else np.zeros((1, roots.moves.shape[1]))
        return roots._replace(moves=moves, measurement=measurement, weights=self._placing @ roots.weights)

    def noise_above_rounding(self, variances: Floats, target_variances: Floats, targets: Sparse) -> Floats:
        lengths = self._placing @ row_norms(self._jacobian)[self._reports.origin]
        of_targets = target_variances / row_norms(targets) ** 2
        return noise_above_rounding(self.noise, variances, np.where(lengths > 0, lengths, 1.0), of_targets)
