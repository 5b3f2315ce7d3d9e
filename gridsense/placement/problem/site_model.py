"""The sites that may be chosen, and the error that any layout of them leaves, summed over the operating points."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.forms import Form
from gridsense.placement.problem.groups import SiteNumbers, whitening
from gridsense.threads import product

#: Figures closer than this share are tied, and the earlier site or layout wins, whatever the rounding.
TIE = 1e-9

Layout = tuple[int, ...]


class Labels(Protocol):
    """What a solver or an objective of the user's needs, and ours do not. An operating point is a form's position."""

    @property
    def sites(self) -> Sequence[Hashable]:
        """What the user calls each site."""

    @property
    def position_of(self) -> Mapping[str, int]:
        """Each site's position, by its label as text."""

    @property
    def scenarios(self) -> Mapping[str, float]:
        """The share of each operating point."""

    def targets(self, point: int) -> Sequence[Hashable]:
        """What the user calls each target that has a weight."""

    def prior_covariance(self, point: int) -> Floats:
        """The covariance of those targets, with no site read."""


@dataclass(frozen=True, eq=False)
class SiteModel:
    """The `required` sites are taken, and `allowed` ones fill the rest of the allowance.

    Each form's `items` sums and weighs its targets into buses or branches, for an objective that looks at single ones.
    """

    forms: Sequence[Form]
    allowance: Allowance
    costs: Floats
    allowed: Mask
    required: Layout = ()
    items: Sequence[Sparse] = field(default=(), kw_only=True)
    labels: Labels | None = field(default=None, kw_only=True)

    @cached_property
    def free(self) -> Indices:
        """The sites that there is a choice about."""
        left = self.allowance.after(self.costs[list(self.required)])
        open_sites = self.allowed & left.affords(self.costs)
        open_sites[list(self.required)] = False
        return np.flatnonzero(open_sites)

    @cached_property
    def spare(self) -> Allowance:
        """The allowance that is left for the free sites."""
        left = self.allowance.after(self.costs[list(self.required)])
        return left.tightened(self.costs[self.free])

    @property
    def free_readings(self) -> list[int]:
        """How many readings the free sites have at each operating point."""
        return [int(form.groups.sizes[self.free].sum()) for form in self.forms]

    @property
    def has_choice(self) -> bool:
        return 0 < self.spare.count < len(self.free)

    @property
    def has_budget(self) -> bool:
        return bool(np.isfinite(self.spare.budget))

    @property
    def has_free_columns(self) -> bool:
        """Whether the covariances are at hand, so that asking for any of them is no work."""
        return all(form.has_free_columns for form in self.forms)

    @property
    def has_single_readings(self) -> bool:
        """Whether every site has one reading."""
        return all(form.groups.scalar for form in self.forms)

    @property
    def has_single_target_items(self) -> bool:
        """Whether each item is one target, as a bus's voltage is, and not a sum of two, as a power is."""
        return all(items.nnz == items.shape[0] for items in self.items)

    @property
    def prior_error(self) -> float:
        return sum(form.prior_error for form in self.forms)

    @property
    def margin(self) -> float:
        """The share by which every bound is raised to cover rounding."""
        return 2 * TIE + 10 * max(form.accuracy for form in self.forms)

    def allows(self, layout: Layout) -> bool:
        left = self.allowance.after(self.costs[list(layout)])
        return left.count >= 0 and left.budget >= 0 and bool(self.allowed[list(layout)].all())

    def reading_count(self, sites: SiteNumbers) -> int:
        """The most readings that these sites have at any operating point."""
        return max(int(form.groups.sizes[np.asarray(sites, dtype=np.intp)].sum()) for form in self.forms)

    def efficacy(self, layout: SiteNumbers) -> float:
        """The weighted variance that the layout removes: equation (6), computed afresh."""
        return float(sum(form.weights @ form.explained(layout) for form in self.forms))

    def losses(self, layout: SiteNumbers) -> Floats:
        """The efficacy that is lost with each one of the layout's sites."""
        losses = np.zeros(len(layout))
        for form in self.forms:
            part = form.explicit(layout)
            white = whitening(part.variance)
            starts = part.groups.starts
            if len(layout):
                own = np.hstack([np.linalg.qr(white[:, start:stop])[0] for start, stop in pairwise(starts)])
                lost = product(own.T @ white, part.root)
                losses += part.groups.total(np.einsum("ij,ij->i", lost, lost))
        return losses

    def item_variances(self, layout: SiteNumbers) -> list[Floats]:
        """The weighted variance that the layout leaves in each item, for each operating point."""
        left = (form.variances_left(layout) for form in self.forms)
        return [items @ variances for items, variances in zip(self.items, left, strict=True)]
