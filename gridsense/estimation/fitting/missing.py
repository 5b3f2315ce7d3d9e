"""Leave different measurements out of different sets of values, with the one factor that has them all.

A reading that is missing is one with an unknown offset. The offsets u are those that leave its multiplier y at 0. With
P the response of the multipliers to the residuals, u = -P⁻¹y among the missing ones, and all else is linear in u.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask
from gridsense.estimation.kalman.window import WindowReadings

#: A missing reading keeps this share of its weight, so that a state which needs it is only very uncertain.
_WEIGHT_LEFT = 1e-8


class OptionalReadings:
    """Some measurements that may be missing. An *entry* is one of them at one age, in the order of row and then age."""

    def __init__(
        self, stack: WindowReadings, rows: Indices, solve: Callable[[Floats], tuple[Floats, Floats]], units: Floats
    ) -> None:
        """`solve` gives the steps and the multipliers, in these `units`, for columns of the stack's residuals."""
        ages = stack.window.count
        self.rows = rows
        offsets = sparse.csc_array(stack.mixing)[:, (ages * rows[:, None] + np.arange(ages)).ravel()]
        #: How the window's state, and the multipliers of all the rows, move with the offset of each entry.
        self.steps, self._multipliers = solve(offsets.toarray())
        self._pulling = sparse.csr_array(-offsets.T @ sparse.diags_array(units))
        among = self.pulls(self._multipliers)
        #: The inverse of the covariance of the entries' surprises.
        self.precision = (among + among.T) / 2
        self._floor = _WEIGHT_LEFT / np.repeat(stack.measurements.sigma[rows], ages) ** 2

    def pulls(self, multipliers: Floats) -> Floats:
        """Each entry's surprise, times the `precision`."""
        return self._pulling @ multipliers

    def covariance_of_offsets(self, entries: Indices) -> Floats:
        """That of the unknown offsets, when just these entries are missing."""
        return np.linalg.inv(self.precision[np.ix_(entries, entries)] + np.diag(self._floor[entries]))

    def correction(self, is_missing: Mask) -> "Correction":
        """For sets in which these entries are missing, shaped (entries, sets)."""
        used = np.flatnonzero(is_missing.any(axis=1))
        patterns, pattern_of = np.unique(is_missing[used].T, axis=0, return_inverse=True)
        inverses = np.zeros((len(patterns), len(used), len(used)))
        for inverse, pattern in zip(inverses, patterns, strict=True):
            inverse[np.ix_(pattern, pattern)] = self.covariance_of_offsets(used[pattern])

        def corrected(steps: Floats, multipliers: Floats, sets: Indices) -> tuple[Floats, Floats]:
            pulls = self.pulls(multipliers)[used]
            if len(patterns) == 1:
                offsets = -inverses[0] @ pulls
            else:
                offsets = -np.einsum("sij,js->is", inverses[pattern_of.ravel()[sets]], pulls)
            return steps + self.steps[:, used] @ offsets, multipliers + self._multipliers[:, used] @ offsets

        return corrected


#: Turns the steps and the multipliers of some of the sets into those without their missing readings.
Correction = Callable[[Floats, Floats, Indices], tuple[Floats, Floats]]
