"""Score a feeder's layouts with uncertain impedances, taps and capacitors too, where the study takes them as exact.

Flow meters gain most from exact impedances, so that assumption can decide between the kinds of meter. A wrong
off-load tap shifts every voltage behind it, by more than all the other errors together.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from gridsense.errors import GridsenseError
from gridsense.estimation.linear.system import InaccurateError
from gridsense.estimation.model.measurements import ErrorCause, port_place
from gridsense.grid.parts import BranchEnd
from gridsense.meters.kinds import KINDS, TAP
from gridsense.meters.meter import Meter
from gridsense.model.causes import point_error_if_ignored
from gridsense.model.errors import ErrorModel
from gridsense.model.point import PointBasis, PointModel
from gridsense.model.subject import GridSubject
from gridsense.model.workbench import Workbench
from gridsense.outcomes import CapacitorCheck, Context, ImpedanceCheck, TapCheck, past_rounding
from gridsense.placement.problem.site_model import Layout
from gridsense.progress import prefixed

#: Gives a workbench's model, with each layout's sites in it.
LaidOut = Callable[[Workbench], tuple[ErrorModel, Mapping[str, Layout]]]

#: A transformer is named if reading its tap would gain this share of what reading the best one would.
_LEAST_SHARE_NAMED = 0.02


class _Scored(NamedTuple):
    """A layout's RMS errors, and what each of some further meters would gain under the doubt."""

    name: str
    rms_if_exact: float
    rms_if_uncertain: float
    gains: Mapping[Meter, float]


def with_network_checks(context: Context, bench: Workbench, laid_out: LaidOut) -> Context:
    """The context with checks of each layout. If the source is taken as exact, impedances have one in the field too."""
    try:
        with prefixed("Checking with uncertain impedances"):
            checks = _impedance_checks(bench, laid_out)
            if in_the_field := bench.in_the_field():
                checks += [check._replace(is_in_the_field=True) for check in _impedance_checks(in_the_field, laid_out)]
        context = replace(context, impedance_checks=checks)
        with prefixed("Checking with uncertain taps"):
            context = replace(context, tap_checks=list(_tap_checks(bench, laid_out)))
        with prefixed("Checking with uncertain capacitors"):
            scored = _under_doubt(bench.with_uncertain_capacitors(), bench, laid_out, ignoring=ErrorCause.CAPACITORS)
        return replace(context, capacitor_checks=[CapacitorCheck(*own[:3]) for own in scored])
    except GridsenseError as error:
        note = f"The answer could not be checked with uncertain impedances and taps. {error}"
        return replace(context, notes=[*context.notes, note])


def _impedance_checks(bench: Workbench, laid_out: LaidOut) -> list[ImpedanceCheck]:
    subject = bench.subject
    has_an_exact_source = isinstance(subject, GridSubject) and subject.is_a_feeder_with_an_exact_source
    scored = _under_doubt(bench.with_usual_impedances(), bench, laid_out)
    return [ImpedanceCheck(*own[:3], has_an_exact_source) for own in scored]


def _tap_checks(bench: Workbench, laid_out: LaidOut) -> Iterator[TapCheck]:
    bases = bench.with_doubtful_taps()
    steps: dict[Meter, float] = {}
    names = {}
    for basis in bases:
        grid = basis.estimator.grid
        rows = basis.estimator.measurements
        priors = rows[rows.cause == ErrorCause.TAPS]
        for port, sigma in zip(priors.port.tolist(), priors.sigma.tolist(), strict=True):
            bus, to_bus, circuit = port_place(grid, port)
            assert to_bus is not None
            visit = Meter(TAP, TAP, KINDS[TAP].sigma, 0.0, bus, to_bus, circuit)
            steps[visit] = sigma
            names[visit] = grid.branches.end_name(BranchEnd(bus, to_bus, circuit))
    for name, exact, uncertain, gains in _under_doubt(bases if steps else (), bench, laid_out, list(steps)):
        ranked = sorted(gains, key=lambda visit: -past_rounding(gains[visit]))
        named = [visit for visit in ranked if gains[visit] >= _LEAST_SHARE_NAMED * gains[ranked[0]]]
        yield TapCheck(name, exact, uncertain, [names[visit] for visit in named], steps[ranked[0]])


def _error(point: PointModel, layout: Sequence[int], meters: Sequence[Meter], ignoring: ErrorCause | None) -> float:
    """The error of an estimator that allows for the doubt, unless it is to be ignored and that can be computed."""
    if ignoring is not None:
        with suppress(InaccurateError):
            return point_error_if_ignored(point, tuple(layout), meters, ignoring)
    return point.error_with(layout)


def _under_doubt(
    bases: Sequence[PointBasis],
    bench: Workbench,
    laid_out: LaidOut,
    further: Sequence[Meter] = (),
    ignoring: ErrorCause | None = None,
) -> list[_Scored]:
    if not bases:
        return []
    model, layouts = laid_out(bench)
    sites = list(dict.fromkeys(chain(*layouts.values())))
    if not sites:
        return []
    position = {site: number for number, site in enumerate(sites)}
    meters = [*model.meters_of(tuple(sites)), *further]
    exact_points = {point.name: point for point in model.points}
    exact = dict.fromkeys(layouts, 0.0)
    uncertain = dict.fromkeys(layouts, 0.0)
    gains = {name: np.zeros(len(further)) for name in layouts}
    for basis in bases:
        doubted = basis.for_a_check().with_meters(meters)
        as_studied = exact_points[doubted.name]
        explicit = doubted.form.explicit(range(len(meters))) if further else None
        for name, layout in layouts.items():
            own = [position[site] for site in layout]
            exact[name] += as_studied.error_with(layout) * doubted.share / as_studied.share
            uncertain[name] += _error(doubted, own, [meters[site] for site in own], ignoring)
            if explicit is not None:
                gains[name] += explicit.conditioned(own, range(len(sites), len(meters)))[0].gains()
    return [
        _Scored(
            name,
            model.rms_of(exact[name]),
            model.rms_of(uncertain[name]),
            dict(zip(further, gains[name].tolist(), strict=True)),
        )
        for name in layouts
    ]
