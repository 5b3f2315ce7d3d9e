"""The bound of one partition: regions solve on their own, and prices on the cuts tie them together.

Split C = L + R, where L is positive semidefinite and R has one block for each region. For any Y, with E = P - LY,

    J(S) ≤ tr(YᵀLY) + Σ_regions tr(E_oᵀ R_oo⁻¹ E_o),        o = the part of S in the region

whatever the regions are. A knapsack finds the largest sum over the ways to share out the allowance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.bounds.regions.knapsack import Units, share_out
from gridsense.placement.bounds.regions.mixture import Mixture, Proposal
from gridsense.placement.bounds.regions.shift import Shift
from gridsense.placement.bounds.regions.subsets import BestSubsets, Region
from gridsense.placement.bounds.relaxation import ROUNDING
from gridsense.placement.problem.forms import Explicit
from gridsense.placement.search import Effort

_NEARLY_AS_GOOD = 0.5  # in sites' prices
_STEP = 0.6  # of the way to the mixture's prices, which know nothing of the subsets not yet proposed


class Prices(NamedTuple):
    """Y and CY for each operating point, and the worth of a unit of the allowance."""

    coefficients: Sequence[Floats]
    fitted: Sequence[Floats]
    per_unit: float


class Partition:
    """One split of the sites into regions, with its shift and the subsets that its regions have proposed."""

    def __init__(
        self, parts: Sequence[Explicit], precisions: Sequence[Floats], regions: Sequence[Indices], units: Units
    ) -> None:
        self._parts = parts
        self._regions = regions
        self._units = units
        self._shifts = [
            Shift(part.variance, precision, [part.groups.readings(own) for own in regions])
            for part, precision in zip(parts, precisions, strict=True)
        ]
        #: Each with its chance in the last mixture, or 0.
        self._proposals: dict[Proposal, float] = {}

    @property
    def has_proposals(self) -> bool:
        return bool(self._proposals)

    def propose(self, sites: Indices) -> None:
        """Make each region's part of these sites a proposal."""
        for number, region in enumerate(self._regions):
            own = np.intersect1d(region, sites).tolist()
            if own:
                self._proposals[Proposal(number, tuple(own))] = 0.0

    def questions(self, prices: Prices) -> tuple[float, list[Region]]:
        """tr(YᵀLY), and what each region is to solve."""
        constant = 0.0
        parts_by_region: list[list[Explicit]] = [[] for _ in self._regions]
        points = zip(self._parts, self._shifts, prices.coefficients, prices.fitted, strict=True)
        for part, shift, coefficients, fitted in points:
            pushed = fitted - shift.times(coefficients)  # LY
            sizes = np.einsum("ij,ij->i", coefficients, coefficients)
            constant += float(np.vdot(coefficients, pushed) + ROUNDING * (part.variance.diagonal() @ sizes))
            for number, sites in enumerate(self._regions):
                rows = shift.readings[number]
                residual = part.root[rows] - pushed[rows]
                own = Explicit(shift.blocks[number], residual, part.noise[rows], part.groups.restricted(sites))
                parts_by_region[number].append(own)
        regions = [
            Region(parts, self._units.of_site[sites], self._units.capacity, prices.per_unit)
            for sites, parts in zip(self._regions, parts_by_region, strict=True)
        ]
        return constant, regions

    def collect(self, answers: Sequence[BestSubsets], per_unit: float) -> tuple[float, float]:
        """The bound on the regions' sum, and the sum of the subsets that they found, which become proposals."""
        found = []
        for number, (sites, answer) in enumerate(zip(self._regions, answers, strict=True)):
            own = self._units.of_site[sites]
            units = answer.best @ own
            fits = units[:, None] <= np.arange(len(answer.bounds))
            found.append(np.where(fits, answer.gains[:, None], 0).max(axis=0))
            nets = answer.gains - per_unit * units
            is_nearly_best = nets >= nets.max() - _NEARLY_AS_GOOD * per_unit * own.mean()
            has_sites = answer.best.any(axis=1)
            for subset in answer.best[is_nearly_best & has_sites]:
                proposal = Proposal(number, tuple(sorted(sites[subset].tolist())))
                self._proposals.setdefault(proposal, 0.0)
        capacity = self._units.capacity
        return share_out([answer.bounds for answer in answers], capacity), share_out(found, capacity)

    def repriced(self, best: Prices, effort: Effort) -> tuple[Prices, float]:
        """The prices to try next, between the `best` so far and those of the best mixture; and its promise."""
        units = [self._units.of_site[list(proposal.sites)].sum() for proposal in self._proposals]
        usage = np.array(units) / self._units.capacity
        mixture = Mixture(self._parts, self._shifts, self._proposals, usage, effort)
        coefficients = []
        fitted = []
        self._proposals = dict(zip(self._proposals, mixture.chances.tolist(), strict=True))
        for point, part in enumerate(self._parts):
            step = _STEP if best.coefficients[point].any() else 1.0
            rows, new = mixture.coefficients(point)
            coefficients.append((1 - step) * best.coefficients[point])
            coefficients[-1][rows] += step * new
            fitted.append((1 - step) * best.fitted[point] + part.variance[rows].T @ (step * new))
        return Prices(coefficients, fitted, mixture.price / self._units.capacity), mixture.promise
