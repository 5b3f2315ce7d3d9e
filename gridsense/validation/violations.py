"""Set estimates beside the truth: how large their errors are, and which crossed limits they show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.fitting.batch_equations import BatchEquations
from gridsense.estimation.model.measurements import Measurements
from gridsense.grid.loadings import rated_terminals
from gridsense.meters.meter import Site
from gridsense.model.margins import voltage_limits
from gridsense.model.risk.point import ROUNDING
from gridsense.model.subject import GridSubject
from gridsense.model.targets import Target
from gridsense.outcomes import Detection, ObservedCalls, Reliability
from gridsense.validation.trials import summed_up

#: With 99 % confidence, so many rare events may be expected where none is seen.
_EVENTS_UNSEEN = 5.3


class Criteria(NamedTuple):
    """What counts as trouble: voltages past these limits in pu, or else the case's; and a loading over this %."""

    voltage_limits: Sequence[float] | None
    loading_limit: float


class Seen(NamedTuple):
    """For each time, or else NaN: the largest voltage error in pu, the share of errors in band, the wrong calls."""

    worst: Floats
    covered: Floats
    wrong_calls: Floats
    voltage: Detection | None = None
    loading: Detection | None = None

    @classmethod
    def joined(cls, parts: Sequence["Seen"]) -> "Seen":
        return cls(
            worst=np.concatenate([part.worst for part in parts]),
            covered=np.concatenate([part.covered for part in parts]),
            wrong_calls=np.concatenate([part.wrong_calls for part in parts]),
            voltage=_summed([part.voltage for part in parts]),
            loading=_summed([part.loading for part in parts]),
        )


def _summed(parts: Sequence[Detection | None]) -> Detection | None:
    counts = [part for part in parts if part is not None]
    return Detection(*np.sum(counts, axis=0).tolist()) if counts else None


def observed_calls(counts: Floats, periods: Indices | None = None) -> ObservedCalls | None:
    """The mean of the wrong calls at each time, or None if too few times have a count."""
    is_known = np.isfinite(counts)
    if (is_known.sum() if periods is None else len(np.unique(periods[is_known]))) < 2:
        return None
    check = summed_up(0.0, counts, 1.0, periods)
    low, high = check.interval
    return ObservedCalls(check.observed_error, (low, max(high, _EVENTS_UNSEEN / int(is_known.sum()))))


class _Gauges:
    """Some quantities with their limits, which are NaN for none. Those with one label are the phases of one item."""

    def __init__(
        self, estimator: Estimator, rows: Measurements, labels: Sequence[Site], low: Floats, high: Floats
    ) -> None:
        self._equations = BatchEquations(estimator.model, rows)
        self._low = low[:, None] - ROUNDING
        self._high = high[:, None] + ROUNDING
        judged: Indices = np.flatnonzero(np.isfinite(high))
        number_of: dict[Site, int] = {}
        items = [number_of.setdefault(labels[row], len(number_of)) for row in judged.tolist()]
        self._items = sparse.csr_array((np.ones(len(judged)), (items, judged)), (len(number_of), len(labels)))

    @property
    def has_limits(self) -> bool:
        return self._items.shape[0] > 0

    def readings(self, states: Complexes) -> Floats:
        return self._equations.readings(*self._equations.phasors(states))

    def detection(self, true: Floats, estimated: Floats) -> Detection | None:
        if not self.has_limits:
            return None
        is_event = self._is_outside(true)
        is_alarm = self._is_outside(estimated)
        counts = is_event, is_event & ~is_alarm, is_alarm & ~is_event, ~is_event
        return Detection(*(int(np.sum(own)) for own in counts))

    def wrong_calls(self, true: Floats, estimated: Floats) -> Indices:
        return np.sum(self._is_outside(true) != self._is_outside(estimated), axis=0)

    def _is_outside(self, values: Floats) -> Mask:
        return self._items @ ((values < self._low) | (values > self._high)) > 0


class ViolationCounter:
    """Counts the violations of voltage limits and of ratings at one operating point."""

    def __init__(self, estimator: Estimator, criteria: Criteria) -> None:
        buses, voltages, _ = Target("voltage").quantities(estimator.model)
        band = voltage_limits(estimator, "", voltages, criteria.voltage_limits).estimated
        self.voltages = _Gauges(estimator, voltages, buses.labels, band.low, band.high)
        self._loadings = None
        if len(rated_terminals(estimator.grid)):
            branches, currents, per_rating = Target("loading").quantities(estimator.model)
            highest = criteria.loading_limit / 100 / per_rating
            self._loadings = _Gauges(estimator, currents, branches.labels, np.full(len(highest), -np.inf), highest)

    @property
    def has_limits(self) -> bool:
        return self.voltages.has_limits or self._loadings is not None

    def seen(self, truth: Complexes, estimates: Complexes, bands: Floats) -> Seen:
        """What the `estimates` of some true states show. `bands` has the 99 % band of each voltage's error."""
        truth = np.broadcast_to(truth, estimates.shape)
        is_known = np.isfinite(truth[0]) & np.isfinite(estimates[0])
        states = truth[:, is_known], estimates[:, is_known]
        true, estimated = map(self.voltages.readings, states)
        errors = np.abs(estimated - true)
        worst, covered, wrong_calls = np.full((3, len(is_known)), np.nan)
        worst[is_known] = errors.max(axis=0)
        covered[is_known] = np.mean(errors <= bands[:, None] + ROUNDING, axis=0)
        if self.has_limits:
            wrong_calls[is_known] = self.voltages.wrong_calls(true, estimated)
        loading = None
        if self._loadings:
            loadings = list(map(self._loadings.readings, states))
            loading = self._loadings.detection(*loadings)
            wrong_calls[is_known] += self._loadings.wrong_calls(*loadings)
        return Seen(worst, covered, wrong_calls, self.voltages.detection(true, estimated), loading)


def detection_notes(subject: GridSubject, reliability: Reliability) -> list[str]:
    """A note on a limit of loading that nothing is held to."""
    if reliability.loading is None and "loading_limit" in subject.settings.arguments:
        return [f"No overloads are counted, as no branch of {subject.grid.name} has a rating."]
    return []
