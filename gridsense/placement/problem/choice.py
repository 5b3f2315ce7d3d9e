"""The placement problem as the solvers see it, and what is left of it once some sites are taken."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.forms import DenseForm, Explicit, Form
from gridsense.placement.problem.groups import Groups, SiteNumbers
from gridsense.placement.problem.objective import TOTAL_ERROR, MatrixObjective
from gridsense.placement.problem.site_model import TIE, Layout, SiteModel


def first_best(values: Floats, beside: float = 0.0) -> int:
    """The place of the first value that ties with the largest. Those negligible `beside` another figure tie too."""
    largest = float(values.max())
    is_tied = values >= largest - TIE * abs(largest) - 1e-3 * TIE * beside
    return int(is_tied.argmax())


def _contenders(values: Floats, count: int) -> Indices:
    """The places of the values that are among the `count` largest, or near enough to tie with them."""
    if not 0 < 10 * count < len(values):
        return np.arange(len(values))
    last = -np.partition(-values, count)[count]
    if not np.isfinite(last):
        return np.arange(len(values))
    return np.flatnonzero(values >= last - 1e3 * TIE * abs(last))


def ranking(values: Floats, count: int) -> list[int]:
    """The places of the `count` largest values, with ties in order."""
    contenders = _contenders(values, count)
    order = contenders[np.argsort(-values[contenders], kind="stable")]
    ordered = values[order]
    with np.errstate(invalid="ignore"):
        is_step_down = ordered[:-1] - ordered[1:] > TIE * np.abs(ordered[:-1])
    tier = np.r_[0, np.cumsum(is_step_down)][: len(order)]  # tied values share a tier
    by_tier_then_place = order[np.lexsort((order, tier))]
    return by_tier_then_place[:count].tolist()


@dataclass(frozen=True, eq=False)
class MatrixProblem(SiteModel):
    """Choose the layout with the least value of the objective. A site is a position, and there are only matrices.

    `betters` names, for each site, one that reads the same with no more noise and at no more cost, or has -1.
    """

    objective: MatrixObjective = TOTAL_ERROR
    betters: Indices | None = None

    @classmethod
    def of(cls, forms: Sequence[Form], count: int) -> "MatrixProblem":
        """The problem of choosing any `count` sites."""
        sites = forms[0].groups.site_count
        return cls(forms, Allowance(count), np.ones(sites), np.ones(sites, bool))

    @cached_property
    def valued_exchanges(self) -> dict[frozenset[int], dict[int, Floats]]:
        """The gains of the exchanges last valued on a shortlist: by the layout, then by the site that goes out."""
        return {}

    def value(self, layout: SiteNumbers) -> float:
        """The objective, as a variance."""
        return self.objective.value_at(self, layout)

    @cached_property
    def value_without_sites(self) -> float:
        return self.value(())

    def fall(self, layout: SiteNumbers) -> float:
        """How far the layout lowers the objective."""
        if self.objective.is_total_error:
            return self.efficacy(layout)
        return self.value_without_sites - self.value(layout)

    def written_out(self, sites: Indices) -> "Remainder":
        """The choice among the required sites, which come first and are not yet taken, and some free ones."""
        both = np.r_[np.array(self.required, dtype=np.intp), sites]
        parts = [form.explicit(both).narrowed() for form in self.forms]
        return Remainder(parts, both, self.costs[both], self.allowance, chosen=(), efficacy=0.0)

    def remainder(self, sites: Indices | None = None) -> "Remainder":
        """The choice among some free sites, or all, written out."""
        if sites is None:
            sites = self.free
        return self.written_out(sites).after_first(len(self.required))


@dataclass(frozen=True, eq=False)
class Remainder:
    """The problem that is left among `sites` once `chosen` are taken. Its methods take positions in `sites`."""

    parts: Sequence[Explicit]
    sites: Indices
    costs: Floats
    allowance: Allowance
    chosen: Layout
    efficacy: float

    def gains(self) -> Floats:
        """What each site would add, over all the operating points."""
        return sum((part.gains() for part in self.parts[1:]), self.parts[0].gains())

    def after_first(self, count: int) -> "Remainder":
        """What is left once the first `count` sites are taken."""
        return self.after(np.arange(count), np.arange(count, len(self.sites)))

    @property
    def reading_counts(self) -> list[int]:
        return [len(part.noise) for part in self.parts]

    @property
    def has_choice(self) -> bool:
        return 0 < self.allowance.count < len(self.sites)

    def after(self, taken: SiteNumbers, kept: Indices) -> "Remainder":
        """What is left once some sites are taken, among those of `kept` that can still be afforded."""
        taken = np.asarray(taken, dtype=np.intp)
        allowance = self.allowance.after(self.costs[taken])
        kept = kept[allowance.affords(self.costs[kept])]
        parts, gains = zip(*(part.conditioned(taken, kept) for part in self.parts), strict=True)
        costs = self.costs[kept]
        chosen = (*self.chosen, *self.sites[taken].tolist())
        return Remainder(parts, self.sites[kept], costs, allowance.tightened(costs), chosen, self.efficacy + sum(gains))


def covariance_form(
    covariance: Floats, noise: Floats | float, weights: Floats | None = None, sites: Indices | None = None
) -> DenseForm:
    """The paper's problem: the states, or those in `sites`, can be read directly, so K and P are parts of Λ."""
    weights = np.ones(len(covariance)) if weights is None else weights
    cross = covariance if sites is None else covariance[sites]
    among = cross if sites is None else cross[:, sites]
    groups = Groups(np.ones(len(cross), int))
    return DenseForm(among, cross, covariance.diagonal(), weights, np.zeros(len(cross)) + noise, groups)
