"""Other sites at which a chosen meter would do almost as well."""

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement import work
from gridsense.placement.problem.choice import MatrixProblem, ranking
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.solvers.swap import exchange_values

#: Each meter may list this many sites, or its share of `_MOST_IN_ALL` if that is more.
_LEAST_ROOM = 20
_MOST_IN_ALL = 4000


def alternatives(problem: MatrixProblem, layout: Layout, devices: Indices, most_value: float) -> list[dict[int, float]]:
    """For each site of the layout, those of its device that leave under `most_value` in its place, the best first.

    `devices` numbers the device of every site. A required site has none, and the allowance holds for all.
    """
    fixed = len(problem.required)
    found: list[dict[int, float]] = [{} for _ in range(fixed)]
    if len(layout) == fixed:
        return found
    room = max(_MOST_IN_ALL // (len(layout) - fixed), _LEAST_ROOM)
    gains = exchange_values(problem, layout)
    total_error = problem.prior_error - problem.efficacy(layout)
    are_exact = problem.objective.is_total_error and not any(form.is_nearly_noiseless for form in problem.forms)
    for position, own in enumerate(gains, fixed):
        like = np.flatnonzero(np.isfinite(own) & (devices == devices[layout[position]]))
        values = total_error - own[like]
        if not are_exact:
            like = like[ranking(-values, _affordable_checks(problem, layout))]
            values = _values_afresh(problem, layout, position, like)
        is_close = values < most_value
        like, values = like[is_close], values[is_close]
        best_first = ranking(-values, room)
        found.append(dict(zip(like[best_first].tolist(), values[best_first].tolist(), strict=True)))
    return found


def _affordable_checks(problem: MatrixProblem, layout: Layout) -> int:
    """How many sites can be valued afresh in place of each one of the layout."""
    each = work.valuing_a_layout_again(problem.forms, problem.reading_count(layout))
    return int(work.CHECKING_ALTERNATIVES / each / len(layout)) + 1


def _values_afresh(problem: MatrixProblem, layout: Layout, position: int, sites: Indices) -> Floats:
    return np.array([problem.value((*layout[:position], site, *layout[position + 1 :])) for site in sites.tolist()])
