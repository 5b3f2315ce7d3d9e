"""Where only one site is to be chosen, try them all, on a grid of any size.

Every site's gain follows from its own blocks of K and Q. Only the sites that could then be the best, with
rounding allowed for, are valued afresh.
"""

import numpy as np

from gridsense.arrays import Floats
from gridsense.placement import work
from gridsense.placement.problem.forms import Form
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Search
from gridsense.placement.solvers.exchanges import STEADYING_SHARE, Exchanges


def _gain_limits(form: Form, required: Layout) -> Floats:
    """For each site, what it adds to the required ones, or a little more."""
    groups = form.groups
    variances = form.variance_blocks[groups.diagonal]
    largest_gain = np.max(form.influence_blocks[groups.diagonal] / variances)
    # Precise required readings magnify the rounding of what is left after them.
    magnification = 1 + np.sum((variances / form.noise)[groups.readings(required)])
    given = Exchanges(form, required, steadying=STEADYING_SHARE)
    gains = given.gains()
    doubt = (10 * form.influence_accuracy * magnification + 2 * STEADYING_SHARE) * given.dependence()
    return np.where(doubt < 0.5, gains + doubt * (np.abs(gains) + largest_gain), np.inf)


def try_every_last_site(search: Search) -> bool:
    """Offer the best layout. False if more than one site is to be chosen, or if the effort ends first."""
    problem = search.problem
    if problem.spare.count != 1:
        return False
    gains = np.sum([_gain_limits(form, problem.required) for form in problem.forms], axis=0)
    limits = problem.efficacy(problem.required) + gains
    best_first = problem.free[np.argsort(-limits[problem.free], kind="stable")]
    for site in best_first.tolist():
        if limits[site] <= search.efficacy:
            break
        layout = (*problem.required, site)
        if not search.effort.spend(work.valuing_a_layout(problem.forms, problem.reading_count(layout))):
            return False
        search.offer(layout)
    return True
