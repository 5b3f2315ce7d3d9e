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
from gridsense.model.sites.programmes import OPTIMAL, cheapest_choice
from gridsense.progress import announce

#: A reading of unit length that moves by less than this along a direction does not read it.
_UNREAD = 1e-7


class Restoration(NamedTuple):
    """The best choice of sites that was found, and a cost that no full choice can be below."""

    is_chosen: Mask
    least_cost: float


class FreeDirections:
    """How each candidate reading moves along the directions that are free at one operating point."""

    def __init__(self, readings: Floats, owner: Indices, site_count: int) -> None:
        self.readings = readings
        self.owner = owner
        self.by_site = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (site_count, len(owner)))

    def left_free(self, is_chosen: Mask) -> Floats:
        """A basis, in columns, of the directions that the chosen sites do not read."""
        rows = self.readings[is_chosen[self.owner]]
        _, sizes, vectors = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
        rank = np.sum(sizes > _UNREAD)
        return vectors[rank:].T

    def most_read(self, free: Floats) -> Floats:
        """How many of these directions each site could fix, or more."""
        is_telling = np.linalg.norm(self.readings @ free, axis=1) > _UNREAD
        return np.minimum(self.by_site @ is_telling, free.shape[1])

    def conditions(self, free: Floats) -> tuple[Sparse, Floats]:
        """Rows over the sites, and the least that each must sum to, for a choice to fix the `free` directions.

        A basis in which each direction has a reading to itself tends to be local, and gives short conditions.
        """
        count = free.shape[1]
        moves = self.readings @ free
        _, pivots = qr(moves.T, mode="r", pivoting=True)
        local = free @ np.linalg.pinv(moves[pivots[:count]])
        local = local / np.linalg.norm(local, axis=0)
        reading_sees = np.abs(self.readings @ local) > _UNREAD
        site_sees = self.by_site @ reading_sees > 0
        rows = sparse.csr_array(np.vstack([site_sees.T, self.most_read(free)]))
        return rows, np.r_[np.ones(count), count]

    def is_spanned(self, is_chosen: Mask) -> bool:
        return not self.left_free(is_chosen).shape[1]


def _completed(points: Sequence[FreeDirections], costs: Floats, is_chosen: Mask, required: int) -> Mask:
    """The choice, filled up greedily, and then without what has become needless."""
    is_chosen = is_chosen.copy()
    for point in points:
        free = point.left_free(is_chosen)
        while free.shape[1]:
            worth = point.most_read(free) / (costs + 1e-9)
            best_site = np.where(is_chosen, -1, worth).argmax()
            is_chosen[best_site] = True
            free = point.left_free(is_chosen)
    optional = np.flatnonzero(is_chosen[required:]) + required
    for site in sorted(optional, key=lambda site: -costs[site]):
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
    is_required = np.arange(len(costs)) < required
    trial = is_required
    best = _completed(points, costs, trial, required)
    least = float(costs @ trial)
    conditions = []
    while least < costs @ best * (1 - 1e-9):
        seconds = deadline - time.monotonic()
        if seconds <= 0:
            break
        announce(f"Restoring observability: {costs @ best:g} will do, and {least:g} is needed")
        unmet = []
        for point in points:
            free = point.left_free(trial)
            if free.shape[1]:
                rows, needed = point.conditions(free)
                unmet.append(LinearConstraint(rows, needed))
        if not unmet:
            break
        conditions += unmet
        found = cheapest_choice(costs, conditions, is_required, seconds)
        if found.x is None:
            break
        trial = found.x > 0.5
        proved = float(costs @ trial) if found.status == OPTIMAL else found.mip_dual_bound
        least = max(least, proved)
        completed = _completed(points, costs, trial, required)
        if costs @ completed < costs @ best:
            best = completed
    return Restoration(best, least)
