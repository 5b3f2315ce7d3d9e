"""Score a feeder's layouts with uncertain impedances too, where the study takes them as exact.

Flow meters gain most from exact impedances, so that assumption can decide between the kinds of meter.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain

from gridsense.errors import GridsenseError
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.placement.problem.choice import Layout
from gridsense.planning.model.errors import ErrorModel
from gridsense.planning.model.point import model_point
from gridsense.planning.outcomes import Context, ImpedanceCheck
from gridsense.planning.outcomes.checks import USUAL_IMPEDANCE_UNCERTAINTY
from gridsense.planning.subject import GridSubject
from gridsense.planning.workbench import Workbench, weightiest
from gridsense.progress import prefixed

#: Gives a workbench's model, with each layout's sites in it.
LaidOut = Callable[[Workbench], tuple[ErrorModel, Mapping[str, Layout]]]


def with_impedance_checks(context: Context, bench: Workbench, laid_out: LaidOut) -> Context:
    """The context with a check of each layout. It is made under the field preset, if the source is taken as exact."""
    subject = bench.subject
    says_how_exact = {"impedance_uncertainty", "branch_uncertainty"} & subject.question.given.keys()
    if not isinstance(subject, GridSubject) or not subject.grid.is_distribution or says_how_exact:
        return context
    try:
        with prefixed("Checking with uncertain impedances"):
            return replace(context, impedance_checks=_checks(*laid_out(bench.in_the_field() or bench)))
    except GridsenseError as error:
        note = f"The answer could not be checked with uncertain impedances. {error}"
        return replace(context, notes=[*context.notes, note])


def _checks(model: ErrorModel, layouts: Mapping[str, Layout]) -> list[ImpedanceCheck]:
    subject = model.candidates.subject
    assert isinstance(subject, GridSubject)
    sites = list(dict.fromkeys(chain(*layouts.values())))
    if not sites:
        return []
    position = {site: number for number, site in enumerate(sites)}
    meters = model.meters_of(tuple(sites))
    existing = subject.existing
    existing = replace(existing, network=replace(existing.network, impedance=USUAL_IMPEDANCE_UNCERTAINTY))
    exact_points = {point.name: point for point in model.points}
    exact = dict.fromkeys(layouts, 0.0)
    uncertain = dict.fromkeys(layouts, 0.0)
    for point in weightiest([point for point in subject.points if point.share > 0]):
        as_studied = exact_points[point.name]
        doubted = model_point(point, existing, meters, model.target, least_power_mva(subject.grid))
        for name, layout in layouts.items():
            exact[name] += as_studied.error_with(layout) * point.share / as_studied.share
            uncertain[name] += doubted.error_with([position[site] for site in layout])
    return [ImpedanceCheck(name, model.rms_of(exact[name]), model.rms_of(uncertain[name])) for name in layouts]
