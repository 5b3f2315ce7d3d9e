"""How the true values of some quantities spread, and so how often an estimate is on the other side of a limit.

A *room* is how far inside a limit a value is. Rooms have a row for the low limits and one for the high, and are
infinite where there is none. `scale` is each quantity's standard deviation s before any meter is read.

An estimate whose error has the deviation σ keeps the share ρ² = 1 - σ²/s² of the true value's distance from the
forecast, and adds an independent error of deviation ρσ.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, owens_t

from gridsense.arrays import Floats, Indices

_TINY = 1e-30
#: In deviations. A time at which the truth and the forecast are both further from the limit gives no wrong call.
_FAR = 5.0


class Spread(Protocol):
    @property
    def scale(self) -> Floats: ...

    @property
    def chances(self) -> Floats:
        """Of being past a limit."""

    def wrong_calls(self, deviations: Floats) -> Floats:
        """The chance of a wrong call on each quantity, where its estimate errs by so much."""


class GaussianSpread(NamedTuple):
    """The true values are Gaussian about the power flow."""

    rooms: Floats
    scale: Floats

    @property
    def chances(self) -> Floats:
        return ndtr(-self.rooms / (self.scale + _TINY)).sum(axis=0)

    def wrong_calls(self, deviations: Floats) -> Floats:
        """The truth and the estimate are jointly Gaussian, which gives Owen's T function."""
        explained = np.sqrt(np.maximum(self.scale**2 - deviations**2, _TINY))
        return 2 * owens_t(self.rooms / (self.scale + _TINY), deviations / explained).sum(axis=0)


class NoSpread(NamedTuple):
    """With no forecasts, the truth is the operating point. The `scale` is the error with the existing meters."""

    rooms: Floats
    scale: Floats

    @property
    def chances(self) -> Floats:
        return GaussianSpread(*self).chances

    def wrong_calls(self, deviations: Floats) -> Floats:
        return ndtr(-np.abs(self.rooms) / (deviations + _TINY)).sum(axis=0)


class LearntSpread(NamedTuple):
    """The true values are those of some times of the profiles. Only the close calls among them are kept."""

    scale: Floats
    chances: Floats
    times: int
    #: For each close call: its quantity, and the rooms of the truth and of the forecast, at the nearer limit.
    quantity: Indices
    true_room: Floats
    forecast_room: Floats

    @classmethod
    def of(cls, true: Floats, forecast: Floats, low: Floats, high: Floats, scale: Floats) -> "LearntSpread":
        """From the values of the quantities (rows) at the times (columns)."""
        low = low[:, None]
        high = high[:, None]
        is_nearer_the_low = true - low < high - true
        true_room, forecast_room = (np.where(is_nearer_the_low, own - low, high - own) for own in (true, forecast))
        far = _FAR * scale[:, None]
        is_close = (np.minimum(true_room, forecast_room) < far) & (np.maximum(true_room, forecast_room) > -far)
        chances = np.mean(true_room < 0, axis=1)
        return cls(scale, chances, true.shape[1], np.nonzero(is_close)[0], true_room[is_close], forecast_room[is_close])

    def wrong_calls(self, deviations: Floats) -> Floats:
        left = np.minimum(deviations / (self.scale + _TINY), 1.0)
        kept = (1 - left**2)[self.quantity]
        mean_room = self.forecast_room + kept * (self.true_room - self.forecast_room)
        noise = np.sqrt(kept) * deviations[self.quantity]
        chances = ndtr(-np.sign(self.true_room) * mean_room / (noise + _TINY))
        return np.bincount(self.quantity, chances, len(self.scale)) / self.times
