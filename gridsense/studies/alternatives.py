"""What can be changed in a layout at little loss: a meter's site, or several meters for a better one."""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Indices
from gridsense.meters.kinds import definition_of
from gridsense.model.errors import ErrorModel
from gridsense.outcomes import Alternative, SideBySide
from gridsense.placement.alternatives import alternatives
from gridsense.placement.objectives import ERROR_AFTER_A_LOSS
from gridsense.placement.problem.choice import MatrixProblem, first_best
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.twins import efficacies_with_one, twins
from gridsense.threads import one_thread

#: A change that adds less than this share to the error is as good as none.
_NEGLIGIBLE_RISE = 0.01


def _numbered(names: Sequence[str]) -> Indices:
    return np.unique(names, return_inverse=True)[1]


def alternatives_of(model: ErrorModel, problem: MatrixProblem, layout: Layout) -> list[list[Alternative]]:
    if not problem.objective.is_a_variance:  # a share of it says nothing
        return [[] for _ in layout]
    meters = model.candidates.meters
    devices = _numbered([meter.device for meter in meters])
    with one_thread():
        most_value = (1 + _NEGLIGIBLE_RISE) ** 2 * problem.value(layout)
        found = alternatives(problem, layout, devices, most_value)
    return [[Alternative(meters[site], model.figure(max(value, 0.0))) for site, value in own.items()] for own in found]


def side_by_side(model: ErrorModel, layout: Layout, efficacy: float) -> list[SideBySide]:
    """The groups of meters that one finer meter could replace, the largest first."""
    # Against a loss, twins are there on purpose. Each PMU reads branches of its own.
    meters = model.meters_of(layout)
    possible_twins = [meter for meter in meters if not definition_of(meter.kind).on_each_branch]
    if model.objective is ERROR_AFTER_A_LOSS or not model.objective.is_a_variance or len(possible_twins) < 2:
        return []
    parts = [form.explicit(layout) for form in model.problem().forms]
    found = []
    for group in twins(parts, _numbered([f"{meter.kind} {meter.timing}" for meter in meters])):
        own = [meters[position] for position in group]
        sigmas = np.array([meter.sigma for meter in own])
        if group.max() < model.candidates.required or not sigmas.all():
            continue
        sigma = float(np.sum(sigmas**-2)) ** -0.5
        efficacies = efficacies_with_one(parts, group, (sigma / sigmas) ** 2)
        best = first_best(efficacies)
        rms = model.rms(float(efficacies[best]))
        if rms < (1 + _NEGLIGIBLE_RISE) * model.rms(efficacy):
            found.append(SideBySide(own, own[best]._replace(sigma=sigma), rms))
    return sorted(found, key=lambda group: -len(group.meters))
