"""The cheapest meters whose readings span the directions that the existing measurements leave free.

Any choice that falls short leaves some directions free. Every full choice must read each of them, and all
of them together. An integer programme gathers these conditions until its own choice is full.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.planning.sites.programmes import cheapest_choice
from gridsense.progress import announce

#: A reading of unit length that moves by less than this along a direction does not read it.
_UNREAD = 1e-7


class Restoration(NamedTuple):
    is_chosen: Mask
    least_cost: float


class FreeDirections:
    """How each candidate reading moves along the directions that are free at one operating point."""

    def __init__(self, readings: Floats, owner: Indices, site_count: int) -> None:
        self.readings = readings
        self.owner = owner
        self.by_site = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (site_count, len(owner)))

    def left_free(self, is_chosen: Mask) -> Floats:
        rows = self.readings[is_chosen[self.owner]]
        _, sizes, vectors = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
        return vectors[np.sum(sizes > _UNREAD) :].T

    def most_read(self, free: Floats) -> Floats:
        """How many of these directions each site could fix, or more."""
        is_telling = np.linalg.norm(self.readings @ free, axis=1) > _UNREAD
        return np.minimum(self.by_site @ is_telling, free.shape[1])

    def conditions(self, free: Floats) -> tuple[Sparse, Floats]:
        """A basis in which each direction has a reading to itself tends to be local, and gives short conditions."""
        moves = self.readings @ free
        local = free @ np.linalg.pinv(moves[qr(moves.T, mode="r", pivoting=True)[1][: free.shape[1]]])
        reads = self.by_site @ (np.abs(self.readings @ (local / np.linalg.norm(local, axis=0))) > _UNREAD) > 0
        rows = sparse.csr_array(np.vstack([reads.T, self.most_read(free)]))
        return rows, np.r_[np.ones(free.shape[1]), free.shape[1]]

    def is_spanned(self, is_chosen: Mask) -> bool:
        return not self.left_free(is_chosen).shape[1]


def _completed(points: Sequence[FreeDirections], costs: Floats, is_chosen: Mask, required: int) -> Mask:
    """The choice, filled up greedily, and then without what has become needless."""
    is_chosen = is_chosen.copy()
    for point in points:
        while (free := point.left_free(is_chosen)).shape[1]:
            worth = point.most_read(free) / (costs + 1e-9)
            is_chosen[np.where(is_chosen, -1, worth).argmax()] = True
    for site in sorted(np.flatnonzero(is_chosen[required:]) + required, key=lambda site: -costs[site]):
        is_chosen[site] = False
        is_chosen[site] = not all(point.is_spanned(is_chosen) for point in points)
    return is_chosen


def cheapest_span(
    points: Sequence[FreeDirections], costs: Floats, required: int, time_limit: float
) -> Restoration | None:
    """The sites that serve all the points. None if all the sites together fall short."""
    from scipy.optimize import LinearConstraint

    deadline = time.monotonic() + time_limit
    if not all(point.is_spanned(np.ones(len(costs), bool)) for point in points):
        return None
    trial = is_required = np.arange(len(costs)) < required
    best = _completed(points, costs, trial, required)
    least = float(costs @ trial)
    conditions = []
    while least < costs @ best * (1 - 1e-9) and (seconds := deadline - time.monotonic()) > 0:
        announce(f"Restoring observability: {costs @ best:g} will do, and {least:g} is needed")
        unmet = [point.conditions(free) for point in points if (free := point.left_free(trial)).shape[1]]
        if not unmet:
            break
        conditions += [LinearConstraint(rows, needed) for rows, needed in unmet]
        found = cheapest_choice(costs, conditions, is_required, seconds)
        if found.x is None:
            break
        trial = found.x > 0.5
        least = max(least, float(costs @ trial) if found.status == 0 else found.mip_dual_bound)
        best = min(best, _completed(points, costs, trial, required), key=lambda is_chosen: costs @ is_chosen)
    return Restoration(best, least)
