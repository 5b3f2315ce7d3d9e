"""Estimates from many sets of readings, where the regulators' rows depend on what each set shows.

Every tap that no meter reads starts free, with its band. One that is then found at an end of its range loses the
band, and is held at that end instead. So `estimate` does it too, for one set.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.regulators import band_rows, end_rows, ends_reached, tap_priors
from gridsense.estimation.fitting.batch import FULL_CARE, BatchEstimator, Care
from gridsense.estimation.kalman.window import Window, WindowReadings
from gridsense.estimation.model.measurements import Measurements
from gridsense.files.timing import Timing


class Fits(NamedTuple):
    """For each set: the state now, the optional readings' pulls, and which measurements were missing at each age."""

    voltages: Complexes
    pulls: Floats
    is_missing: Mask


class RegulatedEstimator:
    """The estimator's own rows, then the `new` ones with their timings, and last those of the regulators."""

    def __init__(
        self,
        estimator: Estimator,
        window: Window,
        new: Measurements,
        new_timings: Sequence[Timing] = (),
        optional: Indices | None = None,
        start: Complexes | None = None,
        care: Care = FULL_CARE,
    ) -> None:
        grid = self._grid = estimator.grid
        existing = estimator.measurements[~estimator.measurements.is_of_a_regulator]
        timings = estimator.existing_timings()
        timings += [estimator.kalman.of_existing(Timing())] * (len(existing) - len(timings))
        parts = [existing, new]
        self._free = np.empty(0, int)
        if estimator.parameters is not None:
            known = estimator.parameters.regulators
            known = known._replace(ends=np.full(len(known.ends), np.nan))
            self._free = np.flatnonzero(known.is_free)
            priors = tap_priors(grid, grid.ports.parameters[: len(grid.regulators)], known)
            parts += [priors[~known.is_exact], band_rows(grid)[self._free], end_rows(grid)[self._free]]
        self.rows = Measurements.join(parts)
        self._bands, self._ends = np.arange(len(self.rows) - 2 * len(self._free), len(self.rows)).reshape(2, -1)
        self.stack = WindowReadings(window, self.rows, [*timings, *new_timings])
        optional = np.r_[np.arange(0) if optional is None else optional, self._bands, self._ends]
        self.batch = BatchEstimator(self.stack, estimator.voltage if start is None else start, optional, care)

    def fit(self, values: Floats, starts: Complexes | None = None) -> Fits:
        """The estimates from values shaped (rows, ages, sets). Those of the controls' rows are filled in here."""
        is_of_a_control = self.rows.is_of_a_control
        values[is_of_a_control] = self.rows.value[is_of_a_control, None, None]
        voltages, pulls = self.batch.fit(values, starts)
        sets = np.flatnonzero(np.isfinite(voltages[0])) if len(self._free) else np.arange(0)
        while len(sets):
            ends = ends_reached(self._grid, voltages[:, sets])[self._free]
            is_new = np.isfinite(ends) & np.isnan(values[self._ends, 0][:, sets])
            regulators, own = np.nonzero(is_new)
            values[self._ends[regulators], :, sets[own]] = ends[is_new][:, None]
            values[self._bands[regulators], :, sets[own]] = np.nan
            sets = sets[is_new.any(axis=0)]
            voltages[:, sets], pulls[:, sets] = self.batch.fit(values[..., sets], voltages[:, sets])
            sets = sets[np.isfinite(voltages[0, sets])]
        return Fits(voltages, pulls, np.isnan(values))
