"""Score given layouts, and set each beside the best that its count or its cost could buy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from gridsense.errors import listing
from gridsense.placement.problem.choice import Layout, Problem, first_best
from gridsense.placement.solve import Goal, Solution, solve
from gridsense.planning.inputs.catalogue import Catalogue, Device
from gridsense.planning.layouts import layout_meters, refuse_unused_device
from gridsense.planning.meters import Meter
from gridsense.planning.offer import open_subject
from gridsense.planning.options import SiteList, StudyOptions, refuse_unused
from gridsense.planning.outcomes import ComparedLayout, ComparisonOutcome
from gridsense.planning.selection import SiteFilter, identity, offered_meters
from gridsense.planning.study import Study
from gridsense.planning.subject import Subject
from gridsense.progress import naming_sites, prefixed


class _Contest:
    """One study that holds the meters on offer, and after them any others that the layouts have."""

    def __init__(self, subject: Subject, given: Mapping[str, Sequence[Meter]], options: StudyOptions) -> None:
        self.given, self.priced = given, bool(subject.catalogue.source)
        self.used = list(dict.fromkeys(map(Device.of, chain(*given.values()))))
        devices = subject.catalogue.devices if self.priced else self.used
        self.offered = offered_meters(subject, devices, options)[0]
        _note_barred_sites(subject, given, devices, options)

        def key(meter: Meter) -> tuple[Any, ...]:
            return *identity(subject, meter), meter.cost * self.priced

        everything: dict[tuple[Any, ...], Meter] = {}
        for meter in chain(self.offered, *given.values()):
            everything.setdefault(key(meter), meter)
        position = {name: number for number, name in enumerate(everything)}
        self.layouts = {name: tuple(position[key(meter)] for meter in meters) for name, meters in given.items()}
        self.study = Study(subject, list(everything.values()))

    def problem(self, name: str) -> Problem:
        """Any layout of this one's cost; or without a catalogue, of its count and its devices."""
        meters, allowed = self.given[name], np.zeros(len(self.study.meters), bool)
        own_devices = set(map(Device.of, meters))
        allowed[: len(self.offered)] = self.priced or [Device.of(meter) in own_devices for meter in self.offered]
        allowed[list(self.layouts[name])] = True
        if self.priced:
            return self.study.problem(None, sum(meter.cost for meter in meters), allowed)
        return self.study.problem(len(meters), None, allowed)

    def scored(self, name: str, problem: Problem, best: Solution) -> ComparedLayout:
        study, meters, layout = self.study, self.given[name], self.layouts[name]
        losses, after = problem.losses(layout), study.errors(layout)
        vital = first_best(losses)
        after_loss = after.target.total + float(losses[vital])
        has_costs = self.priced or any(meter.cost != 1 for meter in meters)
        return ComparedLayout(
            meters=meters,
            cost=sum(meter.cost for meter in meters) if has_costs else None,
            efficacy=problem.efficacy(layout),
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


def _note_barred_sites(
    subject: Subject, given: Mapping[str, Sequence[Meter]], devices: Sequence[Device], options: StudyOptions
) -> None:
    for option, source in (("candidates", options.get("candidates")), ("exclude", options.get("exclude"))):
        if source is None:
            continue
        listed = SiteFilter(subject, source, f"--{option}", devices)
        for name, meters in given.items():
            if barred := [meter.site for meter in meters if listed.matches(meter) == (option == "exclude")]:
                subject.notes.append(
                    f"The layout {name} uses {listing(barred)} against --{option}, so the best layout like it may too."
                )


def _best(problem: Problem, goal: Goal, layouts: Sequence[Layout]) -> Solution:
    """The solver's layout, unless one of those given is allowed and better."""
    rivals = [layout for layout in layouts if problem.allows(layout)]
    best = solve(problem, goal, rivals=rivals)
    for rival in rivals:
        if (efficacy := problem.efficacy(rival)) > best.efficacy:
            best = replace(best, layout=rival, efficacy=efficacy)
    return best


def compare(
    case: Any, layouts: Mapping[str, SiteList], goal: Goal, options: StudyOptions, inputs: Mapping[str, Any]
) -> ComparisonOutcome:
    refuse_unused(options, ["require"], "the layouts are given. Add those meters to each layout.")
    subject = open_subject(case, options)
    given = {name: layout_meters(subject, source, name, options) for name, source in layouts.items()}
    refuse_unused_device(subject, chain(*given.values()), options)
    contest = _Contest(subject, given, options)
    solved: dict[tuple[Any, ...], Solution] = {}
    compared, notes, study = [], [], contest.study
    for name in given:
        problem = contest.problem(name)
        question = problem.allowance, problem.allowed.tobytes()
        if question not in solved:
            with prefixed(f"The best like {name}"), naming_sites(study.site_name):
                solved[question] = _best(problem, goal, list(contest.layouts.values()))
        best = solved[question]
        if best.stopped:
            notes.append(f"The search for the best layout like {name} ended early ({best.stopped}); its bound holds.")
        if best.stopped == "interrupted":
            goal = Goal(time_limit=0.0)
        compared.append(contest.scored(name, problem, best))
    devices = "" if contest.priced else Catalogue(contest.used).description
    return ComparisonOutcome(study.context(inputs, notes, devices), study.before, compared)
