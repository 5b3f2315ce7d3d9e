"""Score a feeder's layouts with uncertain impedances too, where the study takes them as exact.

Flow meters gain most from exact impedances, so that assumption can decide between the kinds of meter.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain

from gridsense.errors import GridsenseError
from gridsense.model.errors import ErrorModel
from gridsense.model.subject import GridSubject
from gridsense.model.workbench import Workbench
from gridsense.outcomes import Context, ImpedanceCheck
from gridsense.placement.problem.site_model import Layout
from gridsense.progress import prefixed

#: Gives a workbench's model, with each layout's sites in it.
LaidOut = Callable[[Workbench], tuple[ErrorModel, Mapping[str, Layout]]]


def with_impedance_checks(context: Context, bench: Workbench, laid_out: LaidOut) -> Context:
    """The context with a check of each layout. If the source is taken as exact, each has one in the field too."""
    try:
        with prefixed("Checking with uncertain impedances"):
            checks = _checks(bench, laid_out)
            if in_the_field := bench.in_the_field():
                checks += [check._replace(is_in_the_field=True) for check in _checks(in_the_field, laid_out)]
    except GridsenseError as error:
        note = f"The answer could not be checked with uncertain impedances. {error}"
        return replace(context, notes=[*context.notes, note])
    return replace(context, impedance_checks=checks)


def _checks(bench: Workbench, laid_out: LaidOut) -> list[ImpedanceCheck]:
    bases = bench.with_usual_impedances()
    if not bases:
        return []
    subject = bench.subject
    assert isinstance(subject, GridSubject)
    model, layouts = laid_out(bench)
    sites = list(dict.fromkeys(chain(*layouts.values())))
    if not sites:
        return []
    position = {site: number for number, site in enumerate(sites)}
    meters = model.meters_of(tuple(sites))
    exact_points = {point.name: point for point in model.points}
    exact = dict.fromkeys(layouts, 0.0)
    uncertain = dict.fromkeys(layouts, 0.0)
    for basis in bases:
        doubted = basis.with_meters(meters)
        as_studied = exact_points[doubted.name]
        for name, layout in layouts.items():
            exact[name] += as_studied.error_with(layout) * doubted.share / as_studied.share
            uncertain[name] += doubted.error_with([position[site] for site in layout])
    has_an_exact_source = subject.is_a_feeder_with_an_exact_source
    return [
        ImpedanceCheck(name, model.rms_of(exact[name]), model.rms_of(uncertain[name]), has_an_exact_source)
        for name in layouts
    ]
