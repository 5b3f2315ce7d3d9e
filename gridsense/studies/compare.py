"""Score given layouts, and set each beside the best that its count or its cost could buy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from gridsense.arguments import Sites
from gridsense.errors import GridsenseError, InputError, layout_called, listing, plural
from gridsense.inputs.catalogue import Catalogue, MeterType
from gridsense.meters.meter import Meter
from gridsense.model.causes import LayoutCauses
from gridsense.model.errors import ErrorModel
from gridsense.model.sites.candidates import Candidates
from gridsense.model.sites.layouts import layout_meters, named_layouts, refuse_unused_device
from gridsense.model.sites.selection import SiteFilter, identity
from gridsense.model.subject import Subject
from gridsense.model.workbench import Workbench
from gridsense.outcomes import ComparedLayout, ComparisonOutcome, FieldCheck, GivenLayout, Scope
from gridsense.placement.problem.choice import MatrixProblem, first_best
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal, StopReason
from gridsense.placement.solve import Solution, solve
from gridsense.placement.solver import Depth
from gridsense.progress import naming_sites, prefixed
from gridsense.question.questions import CompareQuestion
from gridsense.studies.field_check import beside_a_quick_layout, sites_of, with_field_check
from gridsense.studies.network_check import with_network_checks
from gridsense.studies.settings import goal_of
from gridsense.studies.what_if import what_if
from gridsense.threads import one_thread
from gridsense.validation.back_test import Tested, back_test


def given_layout(model: ErrorModel, name: str, meters: Sequence[Meter], layout: Layout) -> GivenLayout:
    """The errors of the `meters`, which are at these sites of the model."""
    problem = model.problem()
    after = model.errors(layout)
    losses = problem.losses(layout)
    vital = first_best(losses)
    error_after_loss = after.target.total + float(losses[vital])
    has_costs = model.is_priced or any(meter.cost != 1 for meter in meters)
    return GivenLayout(
        meters=meters,
        cost=sum(meter.cost for meter in meters) if has_costs else None,
        efficacy=problem.efficacy(layout),
        after=after,
        rms_after_loss=model.rms_of(error_after_loss),
        objective_after=model.figure(problem.value(layout)),
        causes=LayoutCauses(model, layout),
        name=name,
        vital_meter=meters[vital],
        error_after_loss=error_after_loss,
    )


class _Contest:
    """One model that holds the meters on offer, and after them any others that the layouts have."""

    def __init__(self, bench: Workbench, sources: Mapping[str, Sites]) -> None:
        subject = bench.subject
        self._subject = subject
        self._is_priced = bool(subject.catalogue.source)
        self.given: dict[str, Sequence[Meter]] = {}
        notes = []
        for name, source in sources.items():
            self.given[name], own_notes = layout_meters(subject, source, name)
            notes += own_notes
        given_meters = list(chain(*self.given.values()))
        if not bench.stays_open:
            refuse_unused_device(subject, given_meters)

        self.devices = subject.catalogue if subject.catalogue.is_a_list else Catalogue.of(given_meters)
        on_offer = bench.candidates(self.devices.devices)
        self._offered = on_offer.meters
        notes += on_offer.notes
        notes += _barred_site_notes(subject, self.given, self.devices.devices)

        distinct: dict[tuple[object, ...], Meter] = {}
        for meter in chain(self._offered, given_meters):
            distinct.setdefault(self._key(meter), meter)
        site_of = {key: site for site, key in enumerate(distinct)}
        self.layouts = {name: tuple(site_of[self._key(meter)] for meter in own) for name, own in self.given.items()}
        self.model = bench.model(Candidates(subject, list(distinct.values()), notes=notes))

    def _key(self, meter: Meter) -> tuple[object, ...]:
        """The same for two meters that are as good and as dear."""
        cost = meter.cost if self._is_priced else None
        return *identity(self._subject, meter), cost

    def _scope(self, name: str) -> Scope:
        """Any layout of this one's cost; or without a catalogue, of its count and its devices."""
        meters = self.given[name]
        if self._is_priced:
            return self.model.scope(None, sum(meter.cost for meter in meters))
        return self.model.scope(len(meters), None, None if self.devices.is_a_list else Catalogue.of(meters))

    def problem(self, name: str) -> MatrixProblem:
        """The choice of the best layout like this one."""
        own_devices = set(map(MeterType.of, self.given[name]))
        allowed = np.zeros(len(self.model.candidates.meters), bool)
        is_any = self.devices.is_a_list
        allowed[: len(self._offered)] = [is_any or MeterType.of(own) in own_devices for own in self._offered]
        allowed[list(self.layouts[name])] = True
        scope = self._scope(name)
        return self.model.problem(scope.count, scope.budget, allowed)

    def beside(self, name: str, best: Solution) -> ComparedLayout:
        """The layout of this name, beside the `best` like it."""
        model = self.model
        layout = self.layouts[name]
        return ComparedLayout(
            **vars(given_layout(model, name, self.given[name], layout)),
            certificate=model.certificate(model.problem().value(layout), best, self._scope(name)),
            best=model.meters_of(best.layout),
            best_efficacy=best.efficacy,
            best_rms=model.rms(best.efficacy),
            upper_bound=best.upper_bound,
            rms_floor=model.rms(best.upper_bound),
        )


def _barred_site_notes(
    subject: Subject, given: Mapping[str, Sequence[Meter]], devices: Sequence[MeterType]
) -> Iterator[str]:
    """A note for each layout that has a site which `candidates` or `exclude` rules out."""
    limits = subject.settings.sites
    for option, source, bars_its_sites in (
        ("`candidates`", limits.candidates, False),
        ("`exclude`", limits.exclude, True),
    ):
        if source is None:
            continue
        listed = SiteFilter(subject, source, option, devices)
        for name, meters in given.items():
            barred = [meter.site for meter in meters if listed.matches(meter) == bars_its_sites]
            if barred:
                sites = f"{plural('site', len(barred))} {listing(barred)}"
                yield (
                    f"Although {option} rules it out, {layout_called(name)} uses {sites}. "
                    "So the best layout like it may too."
                )


def _best(problem: MatrixProblem, goal: Goal, layouts: Sequence[Layout]) -> Solution:
    """The solver's layout, unless one of those given is allowed and better."""
    rivals = [layout for layout in layouts if problem.allows(layout)]
    best = solve(problem, goal, rivals=rivals)
    if not problem.objective.is_total_error:
        return best  # every solver of another objective tries the rivals itself
    for rival in rivals:
        efficacy = problem.efficacy(rival)
        if efficacy > best.efficacy:
            value = problem.value(rival)
            is_proved = best.optimal or value <= best.floor * (1 + 1e-6)
            best = replace(best, layout=rival, efficacy=efficacy, value=value, optimal=is_proved)
    return best


def _beside_the_best(contest: _Contest, goal: Goal) -> tuple[list[ComparedLayout], list[str]]:
    """Every layout beside the best like it, and notes. Layouts that are alike share one search."""
    solved: dict[tuple[object, ...], Solution] = {}
    compared = []
    notes = []
    for name in contest.layouts:
        problem = contest.problem(name)
        choice = problem.allowance, problem.allowed.tobytes()
        if choice not in solved:
            with prefixed(f"The best like {name}"), naming_sites(contest.model.site_name):
                solved[choice] = _best(problem, goal, list(contest.layouts.values()))
        best = solved[choice]
        if best.stopped:
            notes.append(f"The search for the best layout like {name} ended early ({best.stopped}); its bound holds.")
        if best.stopped is StopReason.INTERRUPTED:
            goal = Goal(time_limit=0.0)
        compared.append(contest.beside(name, best))
    return compared, notes


def compare(bench: Workbench, question: CompareQuestion) -> ComparisonOutcome:
    goal = goal_of(question)
    if goal.solver.depth is Depth.COMPARISON:
        raise InputError("A comparison needs a built-in `solver`. Place with yours, and give that result as a layout.")
    sources = named_layouts(question.layouts)
    contest = _Contest(bench, sources)
    model = contest.model
    compared, notes = _beside_the_best(contest, goal)
    tested, test_notes = _back_tests(bench, sources, question.loading_limit)
    if tested:
        compared = [
            replace(layout, back_test=own.test, reliability=own.reliability)
            for layout, own in zip(compared, tested[1:], strict=True)
        ]
    outcome = ComparisonOutcome(
        context=model.context(notes + test_notes, contest.devices),
        before=model.before,
        objective_before=model.objective_before,
        layouts=compared,
        reliability_before=tested[0].reliability if tested else None,
        what_if=partial(what_if, model, list(contest.layouts.values())),
    )
    check = partial(_check_in_the_field, sources, outcome.leader)
    context = with_field_check(outcome.context, bench, check)
    return replace(outcome, context=with_network_checks(context, bench, partial(_laid_out, sources)))


def _laid_out(sources: Mapping[str, Sites], bench: Workbench) -> tuple[ErrorModel, Mapping[str, Layout]]:
    contest = _Contest(bench, sources)
    return contest.model, contest.layouts


def beside_the_best(bench: Workbench, layout: GivenLayout) -> ComparedLayout:
    """One layout beside the best like it, with none of the checks that a comparison adds."""
    settings = bench.subject.settings
    bench = bench.under(replace(settings, sites=settings.sites._replace(require=None)))
    with one_thread():
        compared, _ = _beside_the_best(_Contest(bench, {layout.name: layout}), Goal())
    return compared[0]


def _back_tests(bench: Workbench, sources: Mapping[str, Sites], loading_limit: float) -> tuple[list[Tested], list[str]]:
    """The back-test with no new meters and then of each layout, if there is data to replay, and notes.

    It is replayed on the case, whatever the scenarios.
    """
    try:
        half = bench.from_half()
        if half is None:
            return [], []
        contest = _Contest(half, sources)
        return back_test(contest.model, [(), *contest.layouts.values()], loading_limit)
    except GridsenseError as error:
        return [], [f"There is no back-test. {error}"]


def _check_in_the_field(sources: Mapping[str, Sites], leader: ComparedLayout, bench: Workbench) -> FieldCheck:
    contest = _Contest(bench, sources)
    model = contest.model
    problem = model.problem()
    check = beside_a_quick_layout(model, contest.problem(leader.name), contest.layouts[leader.name])
    by_layout = {name: model.figure(problem.value(layout)) for name, layout in contest.layouts.items()}
    proposal_rms = None
    if leader.certificate.has_a_better_rival:
        proposal_rms = model.figure(problem.value(sites_of(model, leader.best)))
    return check._replace(rms_by_layout=by_layout, proposal_rms=proposal_rms)
