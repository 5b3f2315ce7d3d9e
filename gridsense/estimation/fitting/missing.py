"""Leave different measurements out of different sets of values, with the one factor that has them all.

A reading that is missing is one with an unknown offset. The offsets u are those that leave its multiplier y at 0. With
P the response of the multipliers to the residuals, u = -P⁻¹y among the missing ones, and all else is linear in u.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask
from gridsense.estimation.kalman.window import WindowReadings

#: A missing reading keeps this share of its weight, so that a state which needs it is only very uncertain.
_WEIGHT_LEFT = 1e-8


def patterns_of(is_missing: Mask) -> Iterator[tuple[Indices, Indices]]:
    """Each distinct column of the mask: the rows that are missing in it, and all the columns that are like it."""
    packed = np.ascontiguousarray(np.packbits(is_missing, axis=0).T)
    columns_of = defaultdict(list)
    for column, pattern in enumerate(packed):
        columns_of[pattern.tobytes()].append(column)
    for columns in columns_of.values():
        yield np.flatnonzero(is_missing[:, columns[0]]), np.array(columns)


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
        patterns = list(patterns_of(is_missing[used]))
        inverses = np.zeros((len(patterns), len(used), len(used)))
        pattern_of = np.empty(is_missing.shape[1], int)
        for number, (missing, sets) in enumerate(patterns):
            inverses[number][np.ix_(missing, missing)] = self.covariance_of_offsets(used[missing])
            pattern_of[sets] = number

        def corrected(steps: Floats, multipliers: Floats, sets: Indices) -> tuple[Floats, Floats]:
            pulls = self.pulls(multipliers)[used]
            if len(patterns) == 1:
                offsets = -inverses[0] @ pulls
            else:
                offsets = -np.einsum("sij,js->is", inverses[pattern_of[sets]], pulls)
            return steps + self.steps[:, used] @ offsets, multipliers + self._multipliers[:, used] @ offsets

        return corrected


#: Turns the steps and the multipliers of some of the sets into those without their missing readings.
Correction = Callable[[Floats, Floats, Indices], tuple[Floats, Floats]]
