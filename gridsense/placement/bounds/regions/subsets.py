"""The most that the sites of one region can gain, for each share of the allowance.

A subset S leaves the error e(S) = min (B - β)ᵀC(B - β) over the B that use only S, where β = C⁻¹P. The sites
stand in a row, and the search decides a few at a time. Where the sites W are decided and those *ahead* are not,

    e(S) ≥ f(S in W) + (1 - θ) e_ahead(S ahead)

Here e_ahead is the error of the sites ahead once all of W is read, and f is what then remains of the quadratic,
with the B ahead free. The least e_ahead comes from the same search, run first on the shorter rows (a Russian doll
search). This rules out large subsets early, and its bound holds however many of the open choices are dropped.

The shorter rows may aim at any β. Theirs is Y + C_ahead⁻¹(P - CY), where Y is the fit with some more noise on
every reading: with Y = β, a cut would be worth a free, noiseless sensor.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
from gridsense.placement import work
from gridsense.placement.bounds.relaxation import ROUNDING
from gridsense.placement.problem.forms import Explicit
from gridsense.placement.problem.groups import whitening
from gridsense.placement.search import OutOfEffort

_THETA = 0.07
_ADDED_NOISE = 3.0  # times each reading's variance given all the others
_SITES_AT_ONCE = 4
_ENTRIES_AT_ONCE = 1_000_000
_RIVALRY = 0.4  # in sites' prices: subsets further than this behind the best one need no exact value


@dataclass(frozen=True, eq=False)
class Region:
    """What a region is to solve. Each site takes its `units` of the `capacity`, and a unit is worth about `price`.

    Where the region is the whole problem, only subsets that gain more than `to_beat` matter.
    """

    parts: Sequence[Explicit]
    units: Indices
    capacity: int
    price: float
    to_beat: float | None = None


class BestSubsets(NamedTuple):
    """A region's answer. No subset of up to k units gains more than `bounds[k]`. The rows of `best` gain `gains`."""

    bounds: Floats
    best: Mask
    gains: Floats
    work: float


class _Quadratic:
    """The error (B - β)ᵀC(B - β) of one operating point."""

    def __init__(self, part: Explicit) -> None:
        part = part.narrowed()
        self.groups = part.groups
        self.white = whitening(part.variance)
        self.precision = self.white.T @ self.white
        self.fit = np.linalg.solve(part.variance + np.diag(_ADDED_NOISE / self.precision.diagonal()), part.root)
        self.residual = part.root - part.variance @ self.fit
        self.total = float(np.sum((self.white @ part.root) ** 2))
        self.largest_term = self.total
        self.condition = float(np.max(part.variance.diagonal() * self.precision.diagonal()))

    def errors(self, first: int, last: int, subsets: Mask) -> tuple[Floats, float]:
        """f for subsets of the sites from `first` up to `last`, in the row that starts at `first`; and the work."""
        start, stop = self.groups.starts[[first, last]]
        own = slice(start, stop)
        coupling = self.white[stop:, start:stop]
        stiffening = (1 / _THETA - 1) * (coupling.T @ coupling)
        white = whitening(self.precision[own, own] + stiffening)
        pull = stiffening @ self.residual[own]
        aim = white @ (self.fit[own] + self.precision[own, start:] @ self.residual[start:] + pull)
        root = white.T @ aim
        whole = float(np.vdot(aim, aim))
        self.largest_term = max(self.largest_term, whole)
        readings = subsets[:, self.groups.owner[own] - first]
        gains, spent = _gains(white.T @ white, root @ root.T, readings)
        spent += work.region_quadratic(len(white), len(self.white) - start, root.shape[1])
        return whole - np.vdot(pull, self.residual[own]) - gains, spent


def _gains(variance: Floats, influence: Floats, readings: Mask) -> tuple[Floats, float]:
    """tr(C⁻¹Q) among each row's readings, and the work."""
    counts = readings.sum(axis=1)
    gains = np.zeros(len(readings))
    spent = 0.0
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        step = _ENTRIES_AT_ONCE // count**2 + 1
        for at in range(0, len(alike), step):
            rows = alike[at : at + step]
            taken = np.nonzero(readings[rows])[1].reshape(-1, count)
            entries = taken[:, :, None] * len(variance) + taken[:, None, :]
            gains[rows] = np.einsum("nii->n", np.linalg.solve(variance.take(entries), influence.take(entries)))
        spent += work.subset_gains(len(alike), count, len(variance))
    return gains, spent


def best_subsets(region: Region, width: int, most_work: float, deadline: float) -> BestSubsets | None:
    """The region's best subsets and its bounds, or None if the work or the time runs out.

    The search keeps up to `width` choices open. With 0 it only looks for good subsets.
    """
    try:
        return _Search(region, width, most_work, deadline).run()
    except OutOfEffort:
        return None


class _Search:
    """The Russian doll search of one region. An *amount* is a number of units of the allowance."""

    def __init__(self, region: Region, width: int, most_work: float, deadline: float) -> None:
        self.region = region
        self.width = width
        self.most_work = most_work
        self.deadline = deadline
        self.work = 0.0
        self.quadratics = [_Quadratic(part) for part in region.parts]
        self.count = len(region.units)
        self.total = sum(quadratic.total for quadratic in self.quadratics)
        self.amounts = np.arange(min(region.capacity, int(region.units.sum())) + 1)
        #: By the first site of a row: floors under its error, for each amount.
        self.floors = {self.count: np.zeros(len(self.amounts))}
        #: The best subsets of the latest row, and their errors.
        self.best = np.zeros((1, 0), bool)
        self.least = np.zeros(1)

    def run(self) -> BestSubsets:
        for first in reversed(range(0, self.count, _SITES_AT_ONCE)):
            rest, more = self.combined(self.best, self.count - self.best.shape[1], first)
            seeds = np.hstack([more, self.best[rest]])
            self.keep_best(first, seeds, self.errors(first, seeds))
            self.floors[first] = self.search_row(first) if self.width else self.floors[self.count]
        rounding = ROUNDING / _THETA * sum(own.condition * own.largest_term for own in self.quadratics)
        return BestSubsets(self.total - self.floors[0] + rounding, self.best, self.total - self.least, self.work)

    def units(self, subsets: Mask, first: int) -> Indices:
        """The units that each subset takes, where their sites begin at `first`."""
        return subsets @ self.region.units[first : first + subsets.shape[1]]

    def combined(self, subsets: Mask, start: int, first: int) -> tuple[Indices, Mask]:
        """The affordable pairs of one of the `subsets`, whose sites begin at `start`, and a choice at `first`."""
        size = min(_SITES_AT_ONCE, self.count - first)
        binary_digits = (np.arange(2**size)[:, None] >> np.arange(size)) & 1
        choices = binary_digits.astype(bool)
        units = self.units(subsets, start)[:, None] + self.units(choices, first)
        old, new = np.nonzero(units <= self.amounts[-1])
        return old, choices[new]

    def errors(self, first: int, subsets: Mask) -> Floats:
        """f for each subset, over all the operating points. Raises OutOfEffort if the work or the time runs out."""
        last = first + subsets.shape[1]
        by_point = [quadratic.errors(first, last, subsets) for quadratic in self.quadratics]
        errors, spent = zip(*by_point, strict=True)
        self.work += work.region_step(sum(spent), len(subsets), len(self.amounts))
        if self.work > self.most_work or time.time() > self.deadline:
            raise OutOfEffort
        return np.sum(errors, axis=0)

    def keep_best(self, first: int, subsets: Mask, errors: Floats) -> None:
        """Keep the best subset for each amount, but none that is far too large for the price."""
        units = self.units(subsets, first)
        order = np.lexsort((errors, units))
        is_best_of_its_amount = np.r_[True, np.diff(units[order]) > 0]
        order = order[is_best_of_its_amount]
        is_the_whole_problem = self.region.to_beat is not None and first == 0
        if not is_the_whole_problem:
            worthwhile = units[order][np.argmin(errors[order] + self.region.price * units[order])]
            order = order[units[order] <= worthwhile + 2 * self.region.units.max()]
        self.best = subsets[order]
        self.least = errors[order]

    def errors_to_beat(self, first: int) -> tuple[Floats, float]:
        """The least error known for each amount, and the level that an error plus its price must be under."""
        region = self.region
        fits = self.units(self.best, first)[:, None] <= self.amounts
        known = np.where(fits, self.least[:, None], np.inf).min(axis=0)
        if region.to_beat is not None and first == 0:
            # For the whole problem only the full amount matters, and it has no price.
            known[:-1] = -np.inf
            known[-1] = min(known[-1], self.total - region.to_beat)
            return known, np.inf
        rivalry = _RIVALRY if region.to_beat is None else 2 * _RIVALRY
        best_with_price = np.min(known + region.price * self.amounts)
        return known, best_with_price + rivalry * region.price * region.units.mean()

    def search_row(self, first: int) -> Floats:
        """The floor under the error of the row that starts at `first`, for each amount.

        An open choice has a bound for each amount. It stays while one of them is under `known` and the `level`.
        """
        amounts = self.amounts
        charges = self.region.price * amounts
        known, level = self.errors_to_beat(first)
        subsets = np.zeros((1, 0), bool)
        bounds = np.zeros((1, len(amounts)))
        floors = np.full(len(amounts), np.inf)
        for at in range(first, self.count, _SITES_AT_ONCE):
            old, more = self.combined(subsets, first, at)
            subsets = np.hstack([subsets[old], more])
            errors = self.errors(first, subsets)
            left = amounts - self.units(subsets, first)[:, None]
            ahead = (1 - _THETA) * self.floors[at + more.shape[1]]
            bounds = np.where(left < 0, np.inf, np.maximum(bounds[old], errors[:, None] + ahead[left.clip(0)]))
            if at + more.shape[1] == self.count:
                self.keep_best(first, np.vstack([self.best, subsets]), np.r_[self.least, errors])
            ranks = np.where(bounds < known, bounds + charges, np.inf).min(axis=1)
            if len(ranks) > self.width:
                level = min(level, np.partition(ranks, self.width)[self.width])
            stays = ranks < level
            floors = np.minimum(floors, bounds[~stays].min(axis=0, initial=np.inf))
            subsets = subsets[stays]
            bounds = bounds[stays]
            if not len(subsets):
                break
        return np.minimum(floors, bounds.min(axis=0, initial=np.inf))
