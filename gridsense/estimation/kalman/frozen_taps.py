"""What an estimator loses by taking taps or impedances as they are in the case, though they move or err.

It takes some of the independent errors as 0, and knows no band of a regulator. Both it and ours estimate the errors as
a matrix X times the meters' reports y. Our error is independent of every report, so the other loses the variance of

    T (X - X') y

where the true y is spread as the bands allow. That takes one solve for each report.
"""

import numpy as np

from gridsense.arrays import Floats, Mask, Sparse
from gridsense.estimation.kalman.error_space import ErrorSpace, Insight
from gridsense.estimation.kalman.window import is_spare
from gridsense.estimation.model.measurements import ErrorCause


def _estimating(reports: Floats) -> Floats:
    """How far each of these whitened reports (rows) moves the estimate of each error."""
    left, strengths, right = Insight.of(reports)
    return left * (strengths / (1 + strengths**2)) @ right


def loss_if_frozen(space: ErrorSpace, targets: Sparse, new_reports: Floats, ignored: Mask) -> float:
    """The variance that is added to the sum of the `targets`, which are rows over the model's state.

    `ignored` marks the priors and the bands among the measurements. `new_reports` are whitened roots.
    """
    stack = space.stack
    own = is_spare(stack.rows)
    reports = np.vstack([space.whitened_reports, new_reports])
    is_band = np.pad(stack.rows.cause[own] == ErrorCause.REGULATOR_BANDS, (0, len(new_reports)))
    is_known = np.pad(~ignored[stack.origin[own]], (0, len(new_reports)), constant_values=True)
    if is_band.all():
        return 0.0
    assumed = reports * is_known[:, None] * ~ignored[space.measurement_of]
    difference = (_estimating(reports) - _estimating(assumed))[~is_band]

    true = Insight.of(reports[is_band]).shrink(reports[~is_band])
    spread = np.linalg.qr(np.vstack([true.T, np.eye(len(true))]), mode="r")
    return float(np.sum((targets @ space.present_moves(spread @ difference)) ** 2))
