"""Score a feeder's answer under the field preset too.

With an exact source and independent forecasts, the best meters crowd together at the far end of the
feeder. That is right for those assumptions and poor in the field, so the user is shown both.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from gridsense.errors import GridsenseError
from gridsense.meters.meter import Meter
from gridsense.model.errors import ErrorModel
from gridsense.model.sites.selection import place_of
from gridsense.model.subject import GridSubject
from gridsense.model.workbench import Workbench
from gridsense.outcomes import Context, FieldCheck
from gridsense.placement.fewest import rough_fewest
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.solve import quick_layout
from gridsense.progress import prefixed


def with_source_caution(context: Context, bench: Workbench, what: str = "answer") -> Context:
    """The context with a plain caution in place of the check."""
    if not isinstance(bench.subject, GridSubject) or not bench.subject.is_a_feeder_with_an_exact_source:
        return context
    caution = f"This {what} assumes an exact source voltage, which a feeder does not have. Plan with `preset=field`."
    return replace(context, cautions=[*context.cautions, caution])


def with_field_check(context: Context, bench: Workbench, check: Callable[[Workbench], FieldCheck]) -> Context:
    """The context with the `check`, made under the field preset, if the subject is a feeder with an exact source."""
    if context.has_an_own_objective:  # the check goes by ratios, which say nothing of that
        return with_source_caution(context, bench)
    try:
        with prefixed("Checking under the field preset"):
            in_the_field = bench.in_the_field()
            if in_the_field is None:
                return context
            found = check(in_the_field)
    except GridsenseError as error:
        note = f"The answer could not be checked under `preset=field`. {error}"
        return replace(context, notes=[*context.notes, note])
    assert isinstance(in_the_field.subject, GridSubject)
    checked = [point.name for point in in_the_field.subject.points]
    if len(checked) < len(context.scenario_weights):
        found = found._replace(scenarios=checked)
    return replace(context, field_check=found)


def sites_of(model: ErrorModel, meters: Sequence[Meter]) -> Layout:
    """The model's sites for the same devices at the same places. The preset may have changed their accuracy."""
    subject = model.candidates.subject
    site_of: dict[tuple[object, ...], int] = {}
    for site, meter in enumerate(model.candidates.meters):
        site_of.setdefault((meter.device, place_of(subject, meter)), site)
    return tuple(site_of[meter.device, place_of(subject, meter)] for meter in meters)


def beside_a_quick_layout(model: ErrorModel, problem: MatrixProblem, layout: Layout) -> FieldCheck:
    """The objective with this layout, and with one that is made for the model."""
    best = quick_layout(problem, layout)
    return FieldCheck(
        rms_before=model.figure(problem.value(())),
        rms_after=model.figure(problem.value(layout)),
        best_rms=model.figure(problem.value(best)),
        best=model.meters_of(best),
    )


def chosen_on(meters: Sequence[Meter], bench: Workbench) -> tuple[ErrorModel, dict[str, Layout]]:
    """The workbench's model of the candidates, with the sites of these among them."""
    model = bench.model(bench.candidates())
    return model, {"": sites_of(model, meters)}


def check_chosen(
    meters: Sequence[Meter], count: int | None, budget: float | None, target_error: float | None, bench: Workbench
) -> FieldCheck:
    """The check of meters that were chosen among the candidates."""
    model = bench.model(bench.candidates())
    check = beside_a_quick_layout(model, model.problem(count, budget), sites_of(model, meters))
    check = check._replace(target_error=target_error)
    if target_error is None or not check.needs_more_meters:
        return check
    return check._replace(meters_needed=rough_fewest(model.problem(), model.value_for(target_error), len(meters)))
