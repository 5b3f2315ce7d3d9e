"""The relaxation on problems of any size, and the sites that it rules out.

At the relaxed optimum few sites have a share. So the relaxation is solved on a *pool* that is written
out, and its inequality, which holds for every site, is then evaluated for the others from the pool's
columns. Sites that would raise the bound join the pool.
"""

from dataclasses import dataclass

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.bounds.branch_and_bound import rounded
from gridsense.placement.bounds.relaxation import Iterate, Tangent, follow_path, newton_work
from gridsense.placement.problem.allowance import LinearBound
from gridsense.placement.problem.choice import Remainder, ranking
from gridsense.placement.problem.forms import Form
from gridsense.placement.search import Search
from gridsense.placement.solvers.swap import descend

_WHOLE_POOL_READINGS = 200
_MOST_POOL_READINGS = 900
_ROUNDS = 8
_REWEIGHTINGS = 25


@dataclass(frozen=True, eq=False)
class _Global:
    """The inequality over all the free sites."""

    bound: float
    gradient: Floats
    linear: LinearBound


class Screening:
    """Proves bounds for `search`, and keeps in `problem` the sites that are not ruled out."""

    def __init__(self, search: Search, may_improve: bool) -> None:
        self.search = search
        self.problem = search.problem
        self.may_improve = may_improve
        self.pool = np.setdiff1d(search.layout, self.problem.required).astype(np.intp)
        if self.problem.reading_count(self.pool) > max(_MOST_POOL_READINGS, 4 * len(self.pool)):
            self.pool = self.pool[:0]  # the tangent at so many phasor readings is dear, and far too steep
        self.whole = self.problem.written_out(self.pool)
        self.shares = np.ones(len(self.pool))
        self.latest = self._everywhere(self.shares, None)
        self._proofs = [self.latest]
        self.converged = False
        search.prove_for_all("relaxation", self.latest.bound)

    def survivors(self) -> Indices:
        """The free sites that a better layout could hold."""
        if_in = np.min([proof.bound - proof.linear.loss_if_in for proof in self._proofs], axis=0)
        return self.problem.free[~self.search.rules_out(if_in)]

    def _global(self, constant: float, gradient: Floats) -> _Global:
        problem = self.problem
        linear = problem.spare.linear_bound(gradient[problem.free], problem.costs[problem.free])
        return _Global(constant + float(gradient[list(problem.required)].sum()) + linear.total, gradient, linear)

    def _everywhere(self, shares: Floats, shifts: list[Floats] | None, noise_shares: Floats | float = 1.0) -> _Global:
        """Outside the pool, R is `noise_shares` of each site's noise."""
        constant = 0.0
        gradient = np.zeros(len(self.problem.costs))
        shares = np.r_[np.ones(len(self.problem.required)), shares]
        for number, (form, part) in enumerate(zip(self.problem.forms, self.whole.parts, strict=True)):
            shift = part.noise.copy()
            if shifts is not None:
                shift[len(shift) - len(shifts[number]) :] = shifts[number]
            tangent = Tangent(part, shares[part.groups.owner], shift)
            by_site = (
                form.groups.total(_residual_influence(form, self.whole.sites, tangent) / form.noise) / noise_shares
            )
            by_site[self.whole.sites] = part.groups.total(tangent.gradient)
            constant = constant + tangent.constant
            gradient = gradient + by_site
        return self._global(constant, gradient)

    def _record(self, name: str, proof: _Global) -> None:
        self._proofs.append(proof)
        self.search.prove_for_all(name, proof.bound)
        self.search.report("Bounding")

    def _solve_pool(self, rest: Remainder, ceilings: list[Floats] | None = None) -> Iterate | None:
        search = self.search
        best = None
        exactly = len(self.pool) == len(self.problem.free)
        for iterate in follow_path(rest, shifted=ceilings is not None, ceilings=ceilings):
            best = iterate if best is None or iterate.bound < best.bound else best
            wanted = 0.0 if exactly else 0.02 * (best.bound - search.efficacy)
            if iterate.slack < max(wanted, 1e-8 * best.bound) or not search.effort.spend(
                newton_work(rest.reading_counts, ceilings is not None)
            ):
                break
        if best is not None and self.may_improve:
            layout = rounded(rest, best.shares)
            if self.problem.efficacy(layout) > search.efficacy:
                descend(search, layout)
        return best

    def _grow_pool(self, newcomers: int) -> bool:
        """Keep the sites that have a share, and add those with the steepest gradient for their cost."""
        problem = self.problem
        free = self.problem.free
        pool = free
        if problem.reading_count(free) > _WHOLE_POOL_READINGS:
            kept = np.union1d(self.pool[self.shares > 0.003], np.intersect1d(self.search.layout, free))
            others = np.setdiff1d(free, kept)
            worth = self.latest.gradient[others] / (problem.costs[others] + 1e-9 if problem.has_budget else 1.0)
            pool = np.union1d(kept, others[ranking(worth, newcomers)]).astype(np.intp)
        readings = problem.reading_count(pool)
        new_readings = problem.reading_count(np.setdiff1d(pool, self.pool))
        work = sum(
            form.column_work * new_readings + 4e-10 * readings**2 * (len(form.weights) + len(form.noise))
            for form in problem.forms
        )
        if readings > _MOST_POOL_READINGS or not self.search.effort.allows(work + 10 * newton_work([readings], False)):
            return False
        self.search.effort.spend(work)
        self.pool = pool
        self.whole = problem.written_out(pool)
        self.shares = np.ones(len(pool))
        return True

    def relax(self) -> None:
        """The plain relaxation."""
        search = self.search
        problem = self.problem
        for _ in range(_ROUNDS):
            if search.is_settled or not self._grow_pool(max(problem.spare.count, 30)):
                break
            rest = self.whole.after_first(len(problem.required))
            iterate = self._solve_pool(rest)
            if iterate is None:
                continue
            self.shares, self.latest = iterate.shares, self._everywhere(iterate.shares, None)
            self._record("relaxation", self.latest)
            if self.latest.bound - iterate.bound <= 0.03 * (iterate.bound - search.efficacy) + 1e-8 * iterate.bound:
                self.converged = True
                break
        if not self.converged and not search.is_settled:
            self._reweight()

    def _reweight(self) -> None:
        """Precise sensors spread their shares over too many sites for a pool: scale them all by their gradients."""
        problem = self.problem
        search = self.search
        free = self.problem.free
        usage = (
            problem.costs[free] / problem.spare.budget
            if problem.has_budget
            else np.full(len(free), 1 / problem.spare.count)
        )
        usage = np.maximum(usage, 1e-9 / len(free))
        shares = np.zeros(len(problem.costs))
        shares[list(problem.required)] = 1.0
        wanted = np.ones(len(free))
        for _ in range(_REWEIGHTINGS):
            if not search.effort.spend(sum(form.factor_work for form in problem.forms)):
                break
            shares[free] = _filled_to_capacity(wanted, usage)
            try:
                values, gradients = zip(
                    *(form.tangent(shares[form.groups.owner]) for form in problem.forms), strict=True
                )
            except (np.linalg.LinAlgError, ArithmeticError):
                break
            gradient = np.sum([form.groups.total(g) for form, g in zip(problem.forms, gradients, strict=True)], axis=0)
            self._record("relaxation", proof := self._global(sum(values) - float(gradient @ shares), gradient))
            hopeless = sum(values) > search.upper_bound
            if hopeless or proof.bound - sum(values) < 0.05 * (proof.bound - search.efficacy):
                break
            wanted = shares[free] * np.maximum(gradient[free] / usage, 1e-300) ** 0.8

    def shift_pool(self) -> None:
        """The diagonal shift, for the pool alone.

        A site outside the pool can give up all but the share θ of its noise that keeps its gradient under
        the threshold. C - R is then positive semidefinite if the pool's R stays under the pool's C given
        readings at all those sites with the noise that they gave up.
        """
        problem = self.problem
        search = self.search
        if not self.converged or not self._grow_pool(max(2 * problem.spare.count, 60)):
            return
        pool_readings = problem.reading_count(self.pool)
        if not search.effort.spend(sum(form.factor_work + form.column_work * pool_readings for form in problem.forms)):
            return
        gradient = self.latest.gradient[problem.free]
        linear = self.latest.linear
        noise_shares = np.ones(len(problem.costs))
        noise_shares[problem.free] = np.clip(gradient / (gradient + linear.loss_if_in + 1e-300) / 0.85, 1e-6, 0.98)
        taken = np.zeros(len(problem.costs))
        taken[problem.free] = 1 / (1 - noise_shares[problem.free])
        taken[list(problem.required)] = 1.0
        taken[self.pool] = 0.0
        ceilings = []
        for form in problem.forms:
            readings = form.groups.readings(self.pool)
            try:
                given = form.covariance_given(readings, taken[form.groups.owner] / form.noise)
            except (np.linalg.LinAlgError, ArithmeticError):
                return
            ceilings.append(form.with_noise(given, readings) * (1 - 1e-6))
        iterate = self._solve_pool(self.whole.after_first(len(problem.required)), ceilings)
        if iterate is not None:
            self._record("shifted_relaxation", self._everywhere(iterate.shares, iterate.shifts, noise_shares))


def _residual_influence(form: Form, sites: Indices, tangent: Tangent) -> Floats:
    """|P_i - C_i Y|² for every reading outside `sites`, with room for the rounding of its three terms."""
    diagonal = form.groups.diagonal
    influence = form.influence_blocks[diagonal]
    variance = form.variance_blocks[diagonal]
    rounding = 10 * form.influence_accuracy * np.max(influence / variance) * variance
    if not len(sites):
        return influence + rounding
    k, q = form.columns(form.groups.readings(sites))
    gram = tangent.coefficients @ tangent.coefficients.T
    own = tangent.part.variance.diagonal()
    for rows in form.slabs(len(k)):
        here = form.spread(k[rows])
        pulled = form.spread(2 * tangent.inverse[rows] @ q - gram[rows] @ k)
        influence = influence - np.einsum("ij,ij->j", here, pulled)
        rounding += form.influence_accuracy * (tangent.sizes @ own) * ((1 / own[rows]) @ (here * here))
    return np.maximum(influence, 0.0) + rounding


def _filled_to_capacity(wanted: Floats, usage: Floats) -> Floats:
    """Shares in proportion to `wanted`, none above 1, that use the whole capacity."""
    shares = wanted / (wanted @ usage)
    for _ in range(20):
        full = shares >= 1
        rest = float(shares[~full] @ usage[~full])
        if rest <= 0 or not (shares > 1).any():
            break
        shares = np.where(full, 1.0, shares * max(1 - usage[full].sum(), 0.0) / rest)
    return shares.clip(0, 1)
