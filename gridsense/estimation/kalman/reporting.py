"""Which reports of each meter the estimator has. An *age* is a time before now, in seconds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError
from gridsense.estimation.model.measurements import own_share
from gridsense.files.timing import Timing

MAX_TIMES = 600


class Reporting(NamedTuple):
    """The estimator has the last `window` reports of each meter. The share `meter_bias` of their variance is common."""

    interval: int
    #: Of the new meters. The existing ones are live.
    delay: int
    window: int
    meter_bias: float

    def of_existing(self, own: Timing) -> Timing:
        return own.or_else(Timing(self.interval, 0))

    def of_new(self, own: Timing) -> Timing:
        return own.or_else(Timing(self.interval, self.delay))

    def ages(self, timing: Timing) -> Indices:
        """The ages of a meter's reports, the latest first."""
        assert timing.interval is not None and timing.delay is not None
        return timing.delay + timing.interval * np.arange(self.window)

    def all_ages(self, timings: Iterable[Timing]) -> Indices:
        """Now, and every age at which one of these meters reports."""
        ages = np.unique(np.concatenate([[0], *map(self.ages, set(timings))]))
        if len(ages) > MAX_TIMES:
            raise InputError(
                f"The meters report at {len(ages):,} different times in the window, which is past the limit of "
                f"{MAX_TIMES}. Lower `window`, or give fewer different intervals and delays."
            )
        return ages

    @property
    def noise_correlation(self) -> Floats:
        """The correlation between the errors of one meter's reports."""
        fresh = own_share(np.array(self.meter_bias))
        return fresh * np.eye(self.window) + (1 - fresh)
