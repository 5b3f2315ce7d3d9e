"""Score a feeder's answer under the field preset too.

With an exact source and independent forecasts, the best meters crowd together at the far end of the
feeder. That is right for those assumptions and poor in the field, so the user is shown both.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from gridsense.errors import GridsenseError
from gridsense.placement.fewest import rough_fewest
from gridsense.placement.problem.choice import Layout, Problem
from gridsense.placement.solve import quick_layout
from gridsense.planning.meters import Meter
from gridsense.planning.model.errors import ErrorModel, build_model
from gridsense.planning.outcomes import Context, FieldCheck
from gridsense.planning.sites.candidates import list_candidates
from gridsense.planning.sites.selection import place_of
from gridsense.planning.subject import GridSubject, OperatingPoint, Subject, with_other_assumptions
from gridsense.progress import prefixed

# Past this many buses in all, only a share of the scenarios is checked, so that the check stays a small part.
_MOST_BUSES_CHECKED = 1500
_BUSES_WORTH_A_SCENARIO = 150
_SHARE_OF_SCENARIOS = 0.2


def with_field_check(context: Context, subject: Subject, check: Callable[[GridSubject], FieldCheck]) -> Context:
    """Add the `check`, made under the field preset, if the subject is a feeder with an exact source."""
    if not isinstance(subject, GridSubject) or subject.existing.free_swing or not subject.grid.is_distribution:
        return context
    points = _weightiest(subject.points)
    try:
        with prefixed("Checking under the field preset"):
            question = replace(subject.question, preset="field", source_sigma=None)
            found = check(with_other_assumptions(subject, question, points))
    except GridsenseError as error:
        return replace(
            context, notes=[*context.notes, f"The answer could not be checked under --preset field. {error}"]
        )
    scenarios = [point.name for point in points] * (len(points) < len(subject.points))
    return replace(context, field_check=found._replace(scenarios=scenarios))


def _weightiest(points: Sequence[OperatingPoint]) -> Sequence[OperatingPoint]:
    affordable = _MOST_BUSES_CHECKED // max(points[0].grid.node_count, _BUSES_WORTH_A_SCENARIO)
    count = max(affordable, int(_SHARE_OF_SCENARIOS * len(points)), 1)
    if count >= len(points):
        return points
    kept = sorted(points, key=lambda point: -point.share)[:count]
    return [point._replace(share=point.share / sum(other.share for other in kept)) for point in kept]


def sites_of(model: ErrorModel, meters: Sequence[Meter]) -> Layout:
    """The same devices at the same places, whose accuracy the preset may have changed."""
    subject = model.candidates.subject
    offered = reversed(list(enumerate(model.candidates.meters)))
    site = {(meter.device, place_of(subject, meter)): at for at, meter in offered}
    return tuple(site[meter.device, place_of(subject, meter)] for meter in meters)


def scored(model: ErrorModel, problem: Problem, layout: Layout) -> FieldCheck:
    """Its figures are those of the study's objective."""
    best = quick_layout(problem, layout)
    before, rms, best_rms = (model.figure(problem.value(sites)) for sites in ((), layout, best))
    return FieldCheck(before, rms, best_rms, model.meters_of(best))


def check_chosen(
    meters: Sequence[Meter], count: int | None, budget: float | None, target_error: float | None, subject: GridSubject
) -> FieldCheck:
    """For meters that were chosen among the candidates."""
    model = build_model(list_candidates(subject))
    layout = sites_of(model, meters)
    check = scored(model, model.problem(count, budget), layout)._replace(target_error=target_error)
    if target_error is None or not check.needs_more_meters:
        return check
    return check._replace(meters_needed=rough_fewest(model.problem(), model.value_for(target_error), len(meters)))
