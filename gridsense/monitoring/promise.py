"""Whether the stated accuracy came true at the voltage meters, and if not, the likeliest cause."""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.estimation.model.measurements import ErrorCause
from gridsense.model.margins import SIGMAS
from gridsense.monitoring.diagnosis import Diagnosis
from gridsense.monitoring.estimates import Estimates
from gridsense.monitoring.log import MeterLog
from gridsense.monitoring.response import CrossCheck
from gridsense.outcomes.track import Cause, Promise

#: The stated accuracy holds while the observed error is within so many times the predicted, and enough is in its band.
TOLERANCE = 1.3
#: Errors persist, so by chance a tenth may be out of their band. That is no excuse where the model is plainly wrong.
_LEAST_COVERAGE, _LEAST_COVERAGE_OF_A_WRONG_MODEL = 0.9, 0.98
_LEAST_SHARE_EXPLAINED = 0.25


class MeterErrors(NamedTuple):
    """For each meter, in per unit: the RMS of its residuals and the prediction of that. NaN with no reading."""

    observed: Floats
    predicted: Floats


class PromiseCheck:
    """Sums the residuals of the sound readings. The witnesses are judged, or with none every voltage meter."""

    def __init__(self, log: MeterLog, is_out: Mask) -> None:
        self._is_out = is_out
        self.is_judged = log.is_voltage & (log.is_witness | ~log.is_witness.any())
        self._counts, self._squares, self._variances, self._covered = np.zeros((4, len(log.rows)))
        #: Each residual over its deviation, for the picture.
        self.scores = np.full(log.values.shape, np.nan, np.float16)

    def add(self, found: Estimates) -> None:
        is_sound = np.isfinite(found.residuals) & ~self._is_out[:, found.times]
        residuals = np.where(is_sound, found.residuals, 0.0)
        self._counts += is_sound.sum(axis=1)
        self._squares += np.sum(residuals**2, axis=1)
        self._variances += np.sum(is_sound * found.residual_deviations**2, axis=1)
        self._covered += np.sum(is_sound & (np.abs(residuals) <= SIGMAS * found.residual_deviations), axis=1)
        scores = residuals / np.maximum(found.residual_deviations, 1e-300)
        self.scores[:, found.times] = np.where(is_sound, scores.clip(-1e3, 1e3), np.nan)

    @property
    def by_meter(self) -> MeterErrors:
        counts = np.where(self._counts > 0, self._counts, np.nan)
        return MeterErrors(np.sqrt(self._squares / counts), np.sqrt(self._variances / counts))

    def promise(self, log: MeterLog, diagnosis: Diagnosis) -> Promise | None:
        is_judged = self.is_judged & (self._counts > 0)
        count = self._counts[is_judged].sum()
        if not count:
            return None
        observed, predicted = (float(np.sqrt(own[is_judged].sum() / count)) for own in (self._squares, self._variances))
        coverage = float(self._covered[is_judged].sum() / count)
        least = _LEAST_COVERAGE_OF_A_WRONG_MODEL if _is_contradicted(diagnosis) else _LEAST_COVERAGE
        agrees = observed <= TOLERANCE * predicted and coverage >= least
        cause = None
        if not agrees:
            parts = _parts(log, diagnosis, is_judged, self._counts > 0)
            cause = max(parts, key=lambda own: parts[own])
            cause = cause if parts[cause] > _LEAST_SHARE_EXPLAINED * (observed**2 - predicted**2) else Cause.UNKNOWN
        return Promise(
            100 * observed, 100 * predicted, coverage, agrees, int(is_judged.sum()), bool(log.is_witness.any()), cause
        )


def _is_contradicted(diagnosis: Diagnosis) -> bool:
    """Whether the readings put a tap, an impedance or a source much further from the case than the options allow."""
    response = diagnosis.response
    constants = diagnosis.constants
    changes, deviations, declared, is_of_the_network = (
        own[2 * len(response.ports) :]
        for own in (constants.changes, constants.deviations, diagnosis.declared, response.inputs.is_of_the_network)
    )
    allowed = np.sqrt(deviations**2 + declared**2 + diagnosis.spread_as_given.others**2)
    return bool(((np.abs(changes) > 4 * allowed) & (is_of_the_network | response.is_source)).any())


def _parts(log: MeterLog, diagnosis: Diagnosis, is_judged: Mask, is_read: Mask) -> dict[Cause, float]:
    """The mean squared residual that each thing which the diagnosis has found would cause in the stated model."""
    response = diagnosis.response
    slopes = response.slopes
    given = slopes @ diagnosis.spread_as_given.root
    check = CrossCheck(np.hstack([given, slopes * diagnosis.declared]))
    is_out = np.pad(log.is_witness | ~is_read, (0, len(slopes) - len(is_read)))[:, None]
    judged = np.flatnonzero(is_judged)

    def squared(moves: Floats) -> float:
        residuals = check.of(moves, np.broadcast_to(is_out, moves.shape)).residuals[judged]
        return float(np.sum((residuals * log.rows.sigma[judged, None]) ** 2) / len(judged))

    def of_constants(is_own: Mask) -> float:
        return squared(slopes @ (is_own * diagnosis.constants.changes)[:, None])

    def of_spreads(is_own: Mask) -> float:
        learnt, stated = (squared(slopes * is_own @ own.root) for own in (diagnosis.spread, diagnosis.spread_as_given))
        return learnt - stated

    causes = response.inputs.cause
    is_of_a_device = np.arange(len(causes)) < 2 * len(response.ports)
    return {
        Cause.TAPS: of_constants(causes == ErrorCause.TAPS),
        Cause.IMPEDANCES: of_constants(causes == ErrorCause.IMPEDANCES),
        Cause.SOURCE_LEVEL: of_constants(causes == ErrorCause.SOURCE),
        Cause.DEVICE_LEVELS: of_constants(is_of_a_device),
        Cause.SOURCE_SPREAD: of_spreads(causes == ErrorCause.SOURCE),
        Cause.DEVICE_SPREADS: of_spreads(is_of_a_device),
    }
