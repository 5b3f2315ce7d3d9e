"""Which errors the colours of a diagram stand for."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import Normalize, PowerNorm

from gridsense.arrays import Floats

_MOST_VALUES_UNCLIPPED = 100
_OUTLIER = 1.25
_LEAST_RANGE = 0.2  # of a scale's top, so that errors that hardly differ look alike
#: Of a common scale, for the errors that are left to be told apart on it.
_LEAST_VISIBLE_SPREAD = 0.45
_CLEARLY_FINER = 0.7


class ColourScale(NamedTuple):
    """The errors at the ends of the colours, and whether a few outliers lie beyond either."""

    low: float
    high: float
    has_lower: bool = False
    has_higher: bool = False
    #: Under 1, the small errors get more of the colours.
    power: float = 1.0

    @property
    def norm(self) -> Normalize:
        return PowerNorm(self.power, self.low, self.high)


def plain_scale(values: Floats) -> ColourScale:
    return ColourScale(0.0, float(values.max(initial=0.0)) or 1.0)


def scale_of_errors(errors: Floats) -> ColourScale:
    """A scale on which most of the errors can be told apart."""
    if not errors.any():
        return plain_scale(errors)
    high = float(errors.max())
    usual_high = float(np.quantile(errors, 0.98))
    if len(errors) > _MOST_VALUES_UNCLIPPED and high > _OUTLIER * usual_high > 0:
        high = usual_high
    # Errors that are all much alike would get one colour on a scale from 0.
    usual_low = float(np.quantile(errors, 0.05, method="lower"))
    low = min(usual_low, (1 - _LEAST_RANGE) * high) if usual_low > high / 3 else 0.0
    power = 0.5 if np.median(errors) < high / 4 else 1.0
    return ColourScale(low, high, bool(errors.min() < low), bool(errors.max() > high), power)


def is_lost_on_one_scale(before: Floats, left: Floats) -> bool:
    """Whether the errors that are left would have much the same colour beside those before, and less so alone."""
    if not left.any():
        return False
    common = scale_of_errors(np.r_[before, left])
    own = scale_of_errors(left)
    common_range = common.high - common.low
    spread = np.quantile(left, 0.9) - np.quantile(left, 0.1)
    return bool(spread < _LEAST_VISIBLE_SPREAD * common_range and own.high - own.low < _CLEARLY_FINER * common_range)
