"""The relaxation on problems of any size, and the sites that it rules out.

At the relaxed optimum few sites have a share. So the relaxation is solved on a *pool* that is written
out, and its inequality, which holds for every site, is then evaluated for the others from the pool's
columns. Sites that would raise the bound join the pool.
"""

from dataclasses import dataclass

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement import work
from gridsense.placement.bounds.branch_and_bound import rounded
from gridsense.placement.bounds.relaxation import Iterate, Tangent, follow_path, relaxed_efficacy
from gridsense.placement.bounds.reweighting import Reweighting
from gridsense.placement.problem.allowance import LinearBound
from gridsense.placement.problem.choice import Remainder, ranking
from gridsense.placement.problem.forms import Form, slabs
from gridsense.placement.search import Search
from gridsense.placement.solvers.swap import descend
from gridsense.threads import is_worth_threads, map_on_threads

_ROUNDS = 8
_REWEIGHTINGS = 25
_STEPS_FOR_A_FIRST_FLOOR = 5
_SHARE_THAT_COUNTS = 0.003


@dataclass(frozen=True, eq=False)
class _Global:
    """The inequality over all the free sites."""

    bound: float
    gradient: Floats
    linear: LinearBound


class Screening:
    """The relaxation on a growing pool. It proves bounds for `search`, and tells which sites are not ruled out.

    Unless it `is_thorough`, it takes no dear steps to narrow a gap that is narrow already.
    """

    def __init__(self, search: Search, may_improve: bool, is_thorough: bool = True) -> None:
        self.search = search
        self.problem = search.problem
        self.may_improve = may_improve
        self.is_thorough = is_thorough
        self.pool = np.setdiff1d(search.layout, self.problem.required).astype(np.intp)
        if self.problem.reading_count(self.pool) > max(work.MOST_POOL_READINGS, 4 * len(self.pool)):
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
        """The inequality with this constant and this gradient at every site."""
        problem = self.problem
        linear = problem.spare.linear_bound(gradient[problem.free], problem.costs[problem.free])
        by_required = float(gradient[list(problem.required)].sum())
        return _Global(constant + by_required + linear.total, gradient, linear)

    def _everywhere(self, shares: Floats, shifts: list[Floats] | None, noise_shares: Floats | float = 1.0) -> _Global:
        """The pool's inequality, extended to every site. Outside the pool, R is `noise_shares` of the noise."""
        constant = 0.0
        gradient = np.zeros(len(self.problem.costs))
        shares = np.r_[np.ones(len(self.problem.required)), shares]
        for number, (form, part) in enumerate(zip(self.problem.forms, self.whole.parts, strict=True)):
            shift = part.noise.copy()
            if shifts is not None:
                shift[len(shift) - len(shifts[number]) :] = shifts[number]
            tangent = Tangent(part, shares[part.groups.owner], shift)
            residuals = _residual_influence(form, self.whole.sites, tangent)
            by_site = form.groups.total(residuals / form.noise) / noise_shares
            by_site[self.whole.sites] = part.groups.total(tangent.gradient)
            constant = constant + tangent.constant
            gradient = gradient + by_site
        return self._global(constant, gradient)

    def _record(self, name: str, proof: _Global) -> None:
        self._proofs.append(proof)
        self.search.prove_for_all(name, proof.bound)
        self.search.report("Bounding")

    def _solve_pool(self, rest: Remainder, ceilings: list[Floats] | None = None) -> Iterate | None:
        """The iterate with the least bound on the pool, which is shifted if there are `ceilings`."""
        search = self.search
        shifted = ceilings is not None
        step_work = work.newton_step(rest.reading_counts, shifted)
        holds_every_site = len(self.pool) == len(self.problem.free)
        best = None
        for iterate in follow_path(rest, shifted=shifted, ceilings=ceilings):
            if best is None or iterate.bound < best.bound:
                best = iterate
            wanted = 0.0 if holds_every_site else 0.02 * (best.bound - search.efficacy)
            is_precise = iterate.slack < max(wanted, 1e-8 * best.bound)
            if is_precise or not search.effort.spend(step_work):
                break
        if best is not None and self.may_improve:
            layout = rounded(rest, best.shares)
            if self.problem.efficacy(layout) > search.efficacy:
                descend(search, layout)
        return best

    def _next_pool(self, newcomers: int) -> Indices:
        """The sites that have a share or are in the layout, and those with the steepest gradient for their cost."""
        problem = self.problem
        free = problem.free
        if problem.reading_count(free) <= work.WHOLE_POOL_READINGS:
            return free
        kept = np.union1d(self.pool[self.shares > _SHARE_THAT_COUNTS], np.intersect1d(self.search.layout, free))
        others = np.setdiff1d(free, kept)
        worth = self.latest.gradient[others]
        if problem.has_budget:
            worth = worth / (problem.costs[others] + 1e-9)
        return np.union1d(kept, others[ranking(worth, newcomers)]).astype(np.intp)

    def _grow_pool(self, newcomers: int) -> bool:
        """Write out the next pool. False if it is too large, or if too little effort would be left to solve it."""
        problem = self.problem
        pool = self._next_pool(newcomers)
        readings = problem.reading_count(pool)
        new_readings = problem.reading_count(np.setdiff1d(pool, self.pool))
        growing = work.growing_a_pool(problem.forms, readings, new_readings)
        solving = work.STEPS_WORTH_A_POOL * work.newton_step([readings] * len(problem.forms), shifted=False)
        if readings > work.MOST_POOL_READINGS or not self.search.effort.allows(growing + solving):
            return False
        self.search.effort.spend(growing)
        self.pool = pool
        self.whole = problem.written_out(pool)
        self.shares = np.ones(len(pool))
        return True

    def relax(self) -> None:
        """Prove the plain relaxation, growing the pool until the sites outside it add little to the bound."""
        search = self.search
        problem = self.problem
        spent_before = search.effort.spent
        for _ in range(_ROUNDS):
            if search.is_settled or not self._grow_pool(max(problem.spare.count, 30)):
                break
            rest = self.whole.after_first(len(problem.required))
            iterate = self._solve_pool(rest)
            if iterate is None:
                continue
            self.shares = iterate.shares
            self.latest = self._everywhere(iterate.shares, None)
            self._record("relaxation", self.latest)
            from_outside = self.latest.bound - iterate.bound
            if from_outside <= 0.03 * (iterate.bound - search.efficacy) + 1e-8 * iterate.bound:
                self.converged = True
                break
            is_dear = search.effort.spent - spent_before > work.patience_with_a_pool(problem.forms)
            if is_dear and self._is_spreading(iterate):
                break
        if not self.converged and not search.is_settled:
            self._reweight()

    def _is_spreading(self, iterate: Iterate) -> bool:
        """Whether many sites share the allowance, and those outside the pool still make most of the gap."""
        sharing = int(np.count_nonzero(self.shares > _SHARE_THAT_COUNTS))
        within = iterate.bound - self.search.efficacy
        return sharing >= 5 * self.problem.spare.count and self.latest.bound - iterate.bound > within

    def _first_reweighting(self) -> Reweighting:
        problem = self.problem
        if self.latest.bound >= problem.prior_error:  # only precise sensors make a tangent so steep
            return Reweighting.from_even_shares(problem)
        shares = np.zeros(len(problem.costs))
        shares[self.pool] = self.shares
        return Reweighting.after_a_pool(problem, shares, self.latest.gradient)

    def _may_take_a_tangent(self) -> bool:
        """Whether another one pays, and the effort allows it."""
        search = self.search
        tangent = work.tangent(self.problem.forms)
        if tangent > work.DEAR_TANGENT and not self.is_thorough and not search.has_a_wide_gap:
            return False
        return search.effort.spend(tangent)

    def _reweight(self) -> None:
        """Prove the relaxation with no pool. A search that has no floor yet takes a few steps, even out of time."""
        search = self.search
        if not self.problem.has_choice:
            return
        reweighting = self._first_reweighting()
        for step in range(_REWEIGHTINGS):
            is_owed = step < _STEPS_FOR_A_FIRST_FLOOR and search.floor == 0 and search.effort.out_of_time
            if not is_owed and not self._may_take_a_tangent():
                break
            try:
                value, gradient = relaxed_efficacy(self.problem, reweighting.shares)
            except (np.linalg.LinAlgError, ArithmeticError):
                break
            proof = self._global(value - float(gradient @ reweighting.shares), gradient)
            self._record("relaxation", proof)
            is_hopeless = value > search.upper_bound
            if is_hopeless or proof.bound - value < 0.05 * (proof.bound - search.efficacy):
                break
            reweighting.step(gradient)

    def shift_pool(self) -> None:
        """Prove the relaxation with a diagonal shift, for the pool alone.

        A site outside the pool can give up all but the share θ of its noise that keeps its gradient under
        the threshold. C - R is then positive semidefinite if the pool's R stays under the pool's C given
        readings at all those sites with the noise that they gave up.
        """
        problem = self.problem
        search = self.search
        if not self.converged or not self._grow_pool(max(2 * problem.spare.count, 60)):
            return
        pool_readings = problem.reading_count(self.pool)
        if not search.effort.spend(work.pool_ceilings(problem.forms, pool_readings)):
            return
        gradient = self.latest.gradient[problem.free]
        threshold = gradient + self.latest.linear.loss_if_in
        noise_shares = np.ones(len(problem.costs))
        noise_shares[problem.free] = np.clip(gradient / (threshold + 1e-300) / 0.85, 1e-6, 0.98)
        try:
            ceilings = self._ceilings(noise_shares)
        except (np.linalg.LinAlgError, ArithmeticError):
            return
        iterate = self._solve_pool(self.whole.after_first(len(problem.required)), ceilings)
        if iterate is not None:
            self._record("shifted_relaxation", self._everywhere(iterate.shares, iterate.shifts, noise_shares))

    def _ceilings(self, noise_shares: Floats) -> list[Floats]:
        """The pool's C, given the required sites and the others read with the noise that they gave up."""
        problem = self.problem
        taken = np.zeros(len(problem.costs))
        taken[problem.free] = 1 / (1 - noise_shares[problem.free])
        taken[list(problem.required)] = 1.0
        taken[self.pool] = 0.0
        ceilings = []
        for form in problem.forms:
            readings = form.groups.readings(self.pool)
            given = form.covariance_given(readings, taken[form.groups.owner] / form.noise)
            ceilings.append(form.with_noise(given, readings) * (1 - 1e-6))
        return ceilings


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

    def terms(rows: slice) -> tuple[Floats, Floats]:
        here = form.spread(k[rows])
        pulled = form.spread(2 * tangent.inverse[rows] @ q - gram[rows] @ k)
        return np.einsum("ij,ij->j", here, pulled), (1 / own[rows]) @ (here * here)

    pays = is_worth_threads(len(k) * k.size)
    runs = slabs(len(k), max(len(form.noise), k.shape[1]), at_least=2 if pays else 1)
    explained, squares = np.sum(map_on_threads(terms, runs, pays), axis=0)
    rounding += form.influence_accuracy * (tangent.sizes @ own) * squares
    return np.maximum(influence - explained, 0.0) + rounding
