"""Score given layouts, and set each beside the best that its count or its cost could buy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from gridsense.errors import GridsenseError, listing
from gridsense.placement.problem.choice import Layout, Problem, first_best
from gridsense.placement.search import Goal
from gridsense.placement.solve import Solution, solve
from gridsense.planning.inputs.catalogue import Catalogue, MeterType
from gridsense.planning.meters import Meter
from gridsense.planning.model.errors import build_model
from gridsense.planning.outcomes import BackTest, ComparedLayout, ComparisonOutcome, FieldCheck
from gridsense.planning.sites.candidates import Candidates, list_candidates
from gridsense.planning.sites.layouts import layout_meters, named_layouts, refuse_unused_device
from gridsense.planning.sites.selection import SiteFilter, identity
from gridsense.planning.studies.back_test import back_test, from_alternate_blocks
from gridsense.planning.studies.field_check import scored, sites_of, with_field_check
from gridsense.planning.studies.place import search_goal
from gridsense.planning.subject import DataSubject, GridSubject, Subject, from_half_of_the_profiles, read_subject
from gridsense.progress import naming_sites, prefixed
from gridsense.question.questions import CompareQuestion
from gridsense.question.values import Sites


class _Contest:
    """One model that holds the meters on offer, and after them any others that the layouts have."""

    def __init__(self, subject: Subject, given: Mapping[str, Sequence[Meter]], notes: Sequence[str]) -> None:
        self.given = given
        self.priced = bool(subject.catalogue.source)
        self.devices = subject.catalogue if self.priced else Catalogue.of(chain(*given.values()))
        on_offer = list_candidates(subject, self.devices.devices)
        self.offered = on_offer.meters
        notes = [*notes, *on_offer.notes, *_barred_site_notes(subject, given, self.devices.devices)]

        def key(meter: Meter) -> tuple[Any, ...]:
            return *identity(subject, meter), meter.cost * self.priced

        everything: dict[tuple[Any, ...], Meter] = {}
        for meter in chain(self.offered, *given.values()):
            everything.setdefault(key(meter), meter)
        position = {name: number for number, name in enumerate(everything)}
        self.layouts = {name: tuple(position[key(meter)] for meter in meters) for name, meters in given.items()}
        self.model = build_model(Candidates(subject, list(everything.values()), notes=notes))

    def problem(self, name: str) -> Problem:
        """Any layout of this one's cost; or without a catalogue, of its count and its devices."""
        meters = self.given[name]
        allowed = np.zeros(len(self.model.candidates.meters), bool)
        own_devices = set(map(MeterType.of, meters))
        allowed[: len(self.offered)] = self.priced or [MeterType.of(meter) in own_devices for meter in self.offered]
        allowed[list(self.layouts[name])] = True
        if self.priced:
            return self.model.problem(None, sum(meter.cost for meter in meters), allowed)
        return self.model.problem(len(meters), None, allowed)

    def scored(self, name: str, problem: Problem, best: Solution) -> ComparedLayout:
        model = self.model
        meters = self.given[name]
        layout = self.layouts[name]
        losses = problem.losses(layout)
        after = model.errors(layout)
        vital = first_best(losses)
        after_loss = after.target.total + float(losses[vital])
        value = problem.value(layout)
        efficacy = problem.efficacy(layout)
        is_as_good = value <= best.value * (1 + 1e-6)
        has_costs = self.priced or any(meter.cost != 1 for meter in meters)
        return ComparedLayout(
            meters=meters,
            cost=sum(meter.cost for meter in meters) if has_costs else None,
            efficacy=efficacy,
            standing=model.standing(value, best),
            optimal=best.optimal and is_as_good,
            has_a_better_rival=not is_as_good,
            after=after,
            name=name,
            vital_meter=meters[vital],
            error_after_loss=after_loss,
            rms_after_loss=model.rms_of(after_loss),
            best=model.meters_of(best.layout),
            best_efficacy=best.efficacy,
            best_rms=model.rms(best.efficacy),
            best_is_optimal=best.optimal,
            upper_bound=best.upper_bound,
            rms_floor=model.rms(best.upper_bound),
        )


def _barred_site_notes(
    subject: Subject, given: Mapping[str, Sequence[Meter]], devices: Sequence[MeterType]
) -> Iterator[str]:
    for option, source in (("candidates", subject.question.candidates), ("exclude", subject.question.exclude)):
        if source is None:
            continue
        listed = SiteFilter(subject, source, f"--{option}", devices)
        for name, meters in given.items():
            if barred := [meter.site for meter in meters if listed.matches(meter) == (option == "exclude")]:
                sites = listing(barred)
                yield f"The layout {name} uses {sites} against --{option}, so the best layout like it may too."


def _best(problem: Problem, goal: Goal, layouts: Sequence[Layout]) -> Solution:
    """The solver's layout, unless one of those given is allowed and better."""
    rivals = [layout for layout in layouts if problem.allows(layout)]
    best = solve(problem, goal, rivals=rivals)
    for rival in rivals:
        value = problem.value(rival)
        if problem.objective.is_the_papers and (efficacy := problem.efficacy(rival)) > best.efficacy:
            is_proved = best.optimal or value <= best.floor * (1 + 1e-6)
            best = replace(best, layout=rival, efficacy=efficacy, value=value, optimal=is_proved)
    return best


def compare(question: CompareQuestion) -> ComparisonOutcome:
    layouts = named_layouts(question.layouts)
    goal = search_goal(question)
    subject = read_subject(question)
    contest = _contest(subject, layouts)
    solved: dict[tuple[Any, ...], Solution] = {}
    compared = []
    notes = []
    model = contest.model
    for name in layouts:
        problem = contest.problem(name)
        limits = problem.allowance, problem.allowed.tobytes()
        if limits not in solved:
            with prefixed(f"The best like {name}"), naming_sites(model.site_name):
                solved[limits] = _best(problem, goal, list(contest.layouts.values()))
        best = solved[limits]
        if best.stopped:
            notes.append(f"The search for the best layout like {name} ended early ({best.stopped}); its bound holds.")
        if best.stopped == "interrupted":
            goal = Goal(time_limit=0.0)
        compared.append(contest.scored(name, problem, best))
    tests, test_notes = _back_tests(subject, layouts)
    compared = [replace(layout, back_test=tests.get(layout.name)) for layout in compared]
    notes = notes + test_notes
    outcome = ComparisonOutcome(model.context(notes, contest.devices), model.before, compared)
    check = partial(_check_in_the_field, layouts, outcome.leader)
    return replace(outcome, context=with_field_check(outcome.context, subject, check))


def _contest(subject: Subject, layouts: Mapping[str, Sites]) -> _Contest:
    read = {name: layout_meters(subject, source, name) for name, source in layouts.items()}
    given = {name: meters for name, (meters, _) in read.items()}
    refuse_unused_device(subject, chain(*given.values()))
    return _Contest(subject, given, [note for _, notes in read.values() for note in notes])


def _back_tests(subject: Subject, layouts: Mapping[str, Sites]) -> tuple[dict[str, BackTest], list[str]]:
    """Where there is data to replay. It is replayed on the case as it is, whatever the scenarios."""
    try:
        if isinstance(subject, GridSubject) and subject.learning is not None:
            half: Subject = from_half_of_the_profiles(subject)
        elif isinstance(subject, DataSubject) and subject.data.history is not None:
            half = from_alternate_blocks(subject)
        else:
            return {}, []
        contest = _contest(half, layouts)
        tests, notes = back_test(contest.model, list(contest.layouts.values()))
    except GridsenseError as error:
        return {}, [f"There is no back-test. {error}"]
    return dict(zip(layouts, tests, strict=True)), notes


def _check_in_the_field(layouts: Mapping[str, Sites], leader: ComparedLayout, subject: Subject) -> FieldCheck:
    contest = _contest(subject, layouts)
    model = contest.model
    problem = contest.model.problem()
    by_layout = {name: model.figure(problem.value(layout)) for name, layout in contest.layouts.items()}
    proposal = model.figure(problem.value(sites_of(model, leader.best)))
    check = scored(contest.model, contest.problem(leader.name), contest.layouts[leader.name])
    return check._replace(rms_by_layout=by_layout, proposal_rms=proposal if leader.has_a_better_rival else None)
