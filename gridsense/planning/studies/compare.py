"""Score given layouts, and set each beside the best that its count or its cost could buy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridsense.errors import InputError, counted
from gridsense.files.reading import is_file
from gridsense.placement.problem import first_best
from gridsense.placement.solve import MAX_LAYOUT_READINGS, Goal, Solution, solve
from gridsense.planning.inputs.catalogue import Catalogue, Device
from gridsense.planning.meters import Meter
from gridsense.planning.offer import open_subject
from gridsense.planning.options import SiteList, StudyOptions, is_path, refuse_unused
from gridsense.planning.outcomes import ComparedLayout, ComparisonOutcome, CoverOutcome
from gridsense.planning.selection import identity, offered_meters, read_layout, why_useless
from gridsense.planning.studies.cover import fewest_pmus
from gridsense.planning.study import Study
from gridsense.planning.subject import Subject
from gridsense.progress import naming_sites, prefixed

MAX_LAYOUTS = 50


def named_layouts(layouts: Sequence[SiteList] | Mapping[str, SiteList]) -> dict[str, SiteList]:
    if isinstance(layouts, Mapping):
        named = {str(name): layout for name, layout in layouts.items()}
    elif isinstance(layouts, list | tuple) and not any(isinstance(layout, int) for layout in layouts):
        named = {}
        for number, layout in enumerate(layouts, 1):
            name = "cover" if isinstance(layout, CoverOutcome) else f"layout {number}"
            if is_path(layout) and (is_file(layout) or len(str(layout)) <= 24):
                name = Path(layout).name if is_file(layout) else str(layout)
            named[f"{name} ({number})" if name in named else name] = layout
    else:
        raise InputError("layouts must be a list of layouts, such as [[8, 10], [2, 6]], or a dict of them by name.")
    if not 0 < len(named) <= MAX_LAYOUTS:
        raise InputError(f"Give from 1 to {MAX_LAYOUTS} layouts, not {len(named)}.")
    return named


def layout_meters(subject: Subject, source: SiteList, name: str) -> list[Meter]:
    """The meters of a layout that a user gave. The word cover stands for the fewest PMUs that see every bus."""
    if isinstance(source, str) and source.lower() == "cover" and subject.grid is not None:
        source = [f"pmu:{bus}" for bus in fewest_pmus(subject.grid)[0]]
    meters = read_layout(subject, source, name if name.startswith("layout ") else f"layout {name}")
    if not meters:
        raise InputError(f"The layout {name} has no meters. Name at least one site.")
    if max(subject.reading_counts(meters)) > MAX_LAYOUT_READINGS:
        raise InputError(
            f"The layout {name} has {counted(len(meters), 'meter')}, which give more than the limit of "
            f"{MAX_LAYOUT_READINGS:,} readings. Use a smaller one."
        )
    subject.notes += [f"In {name}, {reason}" for meter in meters if (reason := why_useless(subject, meter))]
    return meters


def compare(
    case: Any, layouts: Mapping[str, SiteList], goal: Goal, options: StudyOptions, inputs: Mapping[str, Any]
) -> ComparisonOutcome:
    refuse_unused(options, ["require"], "the layouts are given. Add those meters to each layout.")
    subject = open_subject(case, options)
    given = {name: layout_meters(subject, source, name) for name, source in layouts.items()}
    priced = bool(subject.catalogue.source)
    used = list(dict.fromkeys(Device.of(meter) for meters in given.values() for meter in meters))
    offered = offered_meters(subject, subject.catalogue.devices if priced else used, options)[0]

    def key(meter: Meter) -> tuple[Any, ...]:
        return *identity(subject, meter), meter.cost * priced

    everything = {key(meter): meter for meter in offered}
    for meters in given.values():
        everything.update({key(meter): meter for meter in meters if key(meter) not in everything})
    position = {name: number for number, name in enumerate(everything)}
    study = Study(subject, list(everything.values()))

    solved: dict[tuple[Any, ...], Solution] = {}
    compared, notes = [], []
    for name, meters in given.items():
        layout = tuple(position[key(meter)] for meter in meters)
        own_devices = set(map(Device.of, meters))
        allowed = np.zeros(len(position), bool)
        allowed[: len(offered)] = priced or [Device.of(meter) in own_devices for meter in offered]
        allowed[list(layout)] = True
        cost = sum(meter.cost for meter in meters)
        problem = study.problem(None, cost, allowed) if priced else study.problem(len(layout), None, allowed)
        efficacy, losses = problem.efficacy(layout), problem.losses(layout)
        question = problem.allowance, allowed.tobytes()
        if question not in solved:
            with prefixed(f"The best like {name}"), naming_sites(study.site_name):
                solved[question] = solve(problem, goal, rivals=[layout])
        best = solved[question]
        if best.stopped:
            notes.append(f"The search for the best layout like {name} ended early ({best.stopped}); its bound holds.")
        if best.stopped == "interrupted":
            goal = Goal(time_limit=0.0)
        if best.efficacy < efficacy:
            best = replace(best, layout=layout, efficacy=efficacy)
        vital = first_best(losses)
        after = study.errors(layout)
        after_loss = after.target.total + float(losses[vital])
        compared.append(
            ComparedLayout(
                meters=meters,
                cost=cost if priced or any(meter.cost != 1 for meter in meters) else None,
                efficacy=efficacy,
                after=after,
                name=name,
                vital_meter=meters[vital],
                error_after_loss=after_loss,
                rms_after_loss=study.rms_of(after_loss),
                best=study.meters_of(best.layout),
                best_efficacy=best.efficacy,
                best_rms=study.rms(best.efficacy),
                best_is_optimal=best.optimal,
                upper_bound=best.upper_bound,
                rms_floor=study.rms(best.upper_bound),
            )
        )
    return ComparisonOutcome(
        study.context(inputs, notes, "" if priced else Catalogue(used).description), study.before, compared
    )
