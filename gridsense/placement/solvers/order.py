"""The order in which to install a layout, and what each site then adds."""

import numpy as np

from gridsense.placement.heuristics import complete_greedily
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.groups import whitened, whitening
from gridsense.placement.problem.posterior import Posterior
from gridsense.placement.problem.site_model import Layout


def installation_order(problem: MatrixProblem, layout: Layout) -> Layout:
    """The required sites, then always the one that adds most."""
    if len(layout) <= len(problem.required) + 1:
        return layout
    own = problem.written_out(np.setdiff1d(layout, problem.required).astype(np.intp))
    size = len(layout)
    required = tuple(range(len(problem.required)))
    within = MatrixProblem(
        [part.as_form() for part in own.parts], Allowance(size), own.costs, np.ones(size, bool), required
    )
    # Counting each step as a path keeps long layouts to the quick update.
    start = Posterior.start(within, paths=size)
    order = complete_greedily(start).layout
    return tuple(own.sites[list(order)].tolist())


def gains_in_order(problem: MatrixProblem, layout: Layout) -> tuple[float, ...]:
    """What each site of the layout adds to those before it."""
    if not layout:
        return ()
    gains = np.zeros(len(layout))
    for form in problem.forms:
        part = form.explicit(layout)
        # Whitening is triangular, so each of its rows holds what one reading adds to those before it.
        rows = whitened(whitening(part.variance), part.root)
        gains += part.groups.total(np.einsum("ij,ij->i", rows, rows))
    return tuple(gains.tolist())
