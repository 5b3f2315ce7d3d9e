"""The searches that know of the parts: the order to equip them, an even spread, and an error for each to reach."""

from dataclasses import replace

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.errors import InputError, listing
from gridsense.model.errors import ErrorModel
from gridsense.placement.cheapest import cheapest_sites
from gridsense.placement.fewest import fewest_sites, reachable_efficacy
from gridsense.placement.problem.choice import MatrixProblem, first_best
from gridsense.placement.problem.forms import Explicit
from gridsense.placement.problem.groups import Groups
from gridsense.placement.problem.posterior import Posterior
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal
from gridsense.placement.visits import Visits
from gridsense.progress import prefixed
from gridsense.rollouts.amounts import SLACK
from gridsense.rollouts.network.parts import Parts

_DRAWS = 5


def order_to_equip(problem: MatrixProblem, layout: Layout, takes: Floats, visits: Visits) -> list[int]:
    """Each part in turn is the one whose meters gain most on the whole network for what they take."""
    if not layout:
        return []
    sites = np.array(sorted(layout, key=visits.area.__getitem__))
    areas, position = np.unique(visits.area[sites], return_inverse=True)
    amounts = np.bincount(position, takes[sites]) + visits.cost
    by_area = []
    for form in problem.forms:
        own = form.explicit(sites).narrowed()
        groups = Groups(np.bincount(position, own.groups.sizes).astype(int))
        by_area.append(Explicit(own.variance, own.root, own.noise, groups))
    order = []
    while len(areas):
        best = first_best(sum(own.gains() for own in by_area) / np.maximum(amounts, 1e-9 * (amounts.max() or 1.0)))
        order.append(int(areas[best]))
        rest = np.delete(np.arange(len(areas)), best)
        by_area = [own.conditioned([best], rest)[0] for own in by_area]
        areas = areas[rest]
        amounts = amounts[rest]
    return order


def spread_evenly(problem: MatrixProblem, allowance: float, takes: Floats, visits: Visits) -> Layout:
    """Greedy, with the same share for each part. The rest goes to parts by chance: of a few draws, the median."""
    areas = np.unique(visits.area[problem.free])
    posterior = Posterior.start(problem)

    def spent(layout: Layout) -> Floats:
        own = visits.area[list(layout)]
        count = visits.area.max() + 1
        return np.bincount(own, takes[list(layout)], count) + visits.cost * (np.bincount(own, minlength=count) > 0)

    def with_one_more(limits: Floats) -> Posterior:
        used = spent(posterior.layout)
        needs_a_visit = ~np.isin(visits.area, list(visits.areas_of(posterior.layout)))
        fits = used[visits.area] + takes + visits.cost * needs_a_visit <= limits[visits.area] * SLACK
        worth = np.where(fits, posterior.gains / (takes + 1e-9 * (takes.max() or 1.0)), -np.inf)
        return posterior.added(first_best(worth)) if np.isfinite(worth).any() else posterior

    required = spent(problem.required)
    shares = required + (allowance - required.sum()) / max(len(areas), 1)
    while (longer := with_one_more(shares)) is not posterior:
        posterior = longer
    with_equal_shares = posterior
    order = np.random.default_rng(0).permutation(areas)
    draws = []
    for first in np.unique(np.linspace(0, len(areas), _DRAWS, endpoint=False).astype(int)).tolist():
        posterior = with_equal_shares
        for area in np.roll(order, -first).tolist():
            used = spent(posterior.layout)
            limits = np.full(len(used), -1.0)
            limits[area] = used[area] + allowance - used.sum()
            posterior = with_one_more(limits)
        draws.append(posterior.layout)
    return sorted(draws, key=problem.value)[len(draws) // 2]


def reach_in_every_part(
    model: ErrorModel, parts: Parts, goal: Goal, wanted: float, visits: Visits
) -> tuple[Layout, float]:
    """A layout that brings each part's RMS error to the `wanted` figure, and the least that the meters of any cost.

    Each round brings the mean of the parts that are still over it down to it. Every such layout must do what the first
    round does, which gives the bound.
    """
    allowed_totals = (wanted / model.target.scale) ** 2 * parts.weights
    whole = model.problem()
    layout = whole.required
    least = None
    while (is_over := parts.totals(layout) > allowed_totals * SLACK).any():
        problem = replace(_scoring_only(model, parts, is_over), required=layout)
        allowed = float(allowed_totals[is_over].sum())
        with prefixed(f"Parts over the target: {is_over.sum():,}"):
            found = _cheapest(model, problem, goal, allowed)
        if found is None:
            names = listing((name for name, own in zip(parts.names, is_over, strict=True) if own), 6)
            raise InputError(
                f"No number of these meters brings all of {names} to {wanted:g} {model.target.unit}. Ask for a larger "
                "`target_error`, or use more precise meters (`sigma`, `meter`)."
            )
        layout = found[0]
        least = found[1] if least is None else least

    def saving(site: int) -> float:
        return visits.cost_of(whole, layout) - visits.cost_of(whole, tuple(own for own in layout if own != site))

    for site in sorted(layout, key=lambda site: (-saving(site), -layout.index(site))):
        fewer = tuple(own for own in layout if own != site)
        if site not in whole.required and np.all(parts.totals(fewer) <= allowed_totals * SLACK):
            layout = fewer
    return layout, float(whole.costs[list(whole.required)].sum()) if least is None else least


def _scoring_only(model: ErrorModel, parts: Parts, is_scored: Mask) -> MatrixProblem:
    problem = model.problem()
    if is_scored[parts.weights > 0].all():
        return problem
    forms = []
    for point, of_scored in zip(model.points, parts.of_scored, strict=True):
        if point.share > 0:
            counts = np.tile(is_scored[of_scored], point.scored.rows_each)
            forms.append(
                point.form.reweighted(point.form.weights * np.pad(counts, (0, len(point.form.weights) - len(counts))))
            )
    return replace(problem, forms=forms)


def _cheapest(model: ErrorModel, problem: MatrixProblem, goal: Goal, allowed: float) -> tuple[Layout, float] | None:
    """A layout that leaves no more than the `allowed` total, and the least cost that is not ruled out."""
    if problem.prior_error - reachable_efficacy(problem) > allowed:
        return None
    found = (cheapest_sites if model.is_priced else fewest_sites)(problem, goal, allowed)
    return None if found is None else (found[0].layout, float(found[1]))
