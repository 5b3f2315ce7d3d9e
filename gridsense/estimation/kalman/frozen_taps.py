"""What an estimator loses by taking the regulators' taps as they are in the case, though they move.

It differs from ours in what it assumes of some quantities q: the parameters that it ignores are exact, and it knows
no band. With D the covariance that this adds to their readings, 0 or minus the band's, its estimate of the targets y is

    ŷ - Σyq (Σqq + D)⁻¹ q̂

Our error is independent of every estimate, and q̂ has the covariance C - Σqq, where C is that of q before any report.
So the variance of the second term is what it loses.
"""

import numpy as np

from gridsense.arrays import Floats, Mask, Sparse
from gridsense.estimation.kalman.error_space import ErrorSpace, Insight
from gridsense.estimation.kalman.window import is_spare
from gridsense.estimation.model.measurements import ErrorCause


def loss_if_frozen(space: ErrorSpace, targets: Sparse, new_reports: Floats, ignored: Mask) -> float:
    """The variance that is added to the sum of the `targets`, which are rows over the model's state.

    `ignored` marks the priors and the bands among the measurements. `new_reports` are whitened roots.
    """
    stack = space.stack
    rows = stack.measurements
    is_band = rows.cause == ErrorCause.REGULATOR_BANDS
    constants = space.present_roots(space.jacobian[ignored & rows.is_of_the_network])
    moving = np.r_[np.flatnonzero(ignored & rows.is_of_a_control & ~is_band), np.flatnonzero(ignored & is_band)]
    roots = np.vstack([constants, *space.roots_at_each_age(space.jacobian[moving])])

    bands = space.whitened_reports[stack.rows.cause[is_spare(stack.rows)] == ErrorCause.REGULATOR_BANDS]
    before = Insight.of(bands).shrink(roots.copy())
    insight = Insight.of(np.vstack([space.whitened_reports, new_reports]))
    after = insight.shrink(roots)
    among = after @ after.T
    of_estimates = before @ before.T - among
    with_targets = targets @ space.present_moves(insight.shrink(after.copy()))

    in_time = stack.window.band_root()
    of_bands = np.kron(np.diag(rows.sigma[ignored & is_band] ** 2), in_time @ in_time.T)
    first_band = len(among) - len(of_bands)
    among[first_band:, first_band:] -= of_bands
    gains = np.linalg.solve(among, with_targets.T)
    return float(np.sum(gains * (of_estimates @ gains)))
