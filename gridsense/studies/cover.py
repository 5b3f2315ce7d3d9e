"""The fewest PMUs that see every bus, or the fewest meters that make given measurements observable."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridsense.arrays import Mask
from gridsense.errors import InputError, listing
from gridsense.estimation.existing.sets import least_power_mva, with_shares_settled, zero_injections_of
from gridsense.estimation.linear.system import row_norms
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.observability.filling import nodes_with_unseen_voltage
from gridsense.estimation.observability.rank import null_space
from gridsense.meters.kinds import (
    PMU,
)
from gridsense.meters.readings import meter_readings
from gridsense.model.assumptions import case_line, scenario_lines, site_lines
from gridsense.model.margins import overloads_of
from gridsense.model.sites.candidates import Candidates, list_candidates
from gridsense.model.sites.covering import Rule, cheapest_pmus
from gridsense.model.sites.restoring import FreeDirections, cheapest_span
from gridsense.model.sites.selection import place_of
from gridsense.model.subject import GridSubject, OperatingPoint, read_grid_subject, with_other_assumptions
from gridsense.notes import Topic, without
from gridsense.outcomes import Context, CoverOutcome
from gridsense.question.questions import CoverQuestion, StudyQuestion
from gridsense.studies.settings import settings_of

MAX_FREE_DIRECTIONS = 600

_RULE_OF_RANK = "the measurements determine every voltage, judged by rank"


def cover(question: CoverQuestion, solved: GridSubject | None = None) -> CoverOutcome:
    """The cover of the question's case. A subject that has `solved` the case and its scenarios spares reading them."""
    with_pmus = StudyQuestion(
        question.case,
        three_phase=question.three_phase,
        scenarios=question.scenarios,
        outages=question.outages,
        meter=PMU.name if question.meter is None else question.meter,
        years=question.years,
        measurements="full" if question.measurements is None else question.measurements,
        candidates=question.candidates,
        exclude=question.exclude,
        require=question.require,
        coordinates=question.coordinates,
    )
    if solved is None or question.outages is not None:  # a cover serves outages that an estimate passes over
        subject = read_grid_subject(settings_of(with_pmus), estimates=False)
    else:
        subject = with_other_assumptions(solved, settings_of(with_pmus), solved.points)
    candidates = list_candidates(subject)
    if question.measurements is None:
        return _by_the_rule(question, subject, candidates)
    return _restore(question, subject, candidates)


def _context(
    question: CoverQuestion, subject: GridSubject, measurements: str, lines: dict[str, str], notes: Sequence[str]
) -> Context:
    grid = subject.grid
    assumptions = {
        "Case": case_line(grid),
        **lines,
        **site_lines(question.recorded),
        **scenario_lines([point.name for point in subject.points if point.name]),
    }
    all_notes = list(dict.fromkeys([*subject.notes, *notes]))
    all_notes = without(all_notes, Topic.PLACEHOLDER_LOADS)  # a cover does not depend on the loads
    if question.measurements is None:
        all_notes = without(all_notes, Topic.UNUSED_METERS)
    priced = bool(subject.catalogue.source)
    context = Context(grid.name, grid, measurements, assumptions, all_notes, priced=priced, inputs=question.recorded)
    return replace(context, overloads=overloads_of((name, own, own.voltage) for name, _, own in subject.points))


def _by_the_rule(question: CoverQuestion, subject: GridSubject, candidates: Candidates) -> CoverOutcome:
    if others := [meter.site for meter in candidates.meters[: candidates.required] if meter.kind != PMU.name]:
        raise InputError(
            f"`require`: a cover has PMUs only, and the meter at {listing(others)} is none. Give bare buses."
        )
    pmus, notes = _pmus_on_offer(subject, candidates)
    chosen, least = cheapest_pmus(
        [point.grid for point in subject.points],
        Rule(question.zero_injections, question.twice),
        [meter.bus for meter in pmus.meters],
        pmus.costs,
        pmus.required,
        question.time_limit,
    )
    what = "every bus" if subject.grid.ports.is_balanced else "every phase of every bus"
    rule = f"{what} is seen by two PMUs" if question.twice else f"{what} has a PMU or is next to one"
    if question.zero_injections and question.twice:
        rule = f"whichever PMU fails, {what} is next to another or follows from a zero injection"
    elif question.zero_injections:
        rule += ", or follows from a zero injection"
    added = [pmus.meters[site] for site in chosen]
    added.sort(key=lambda meter: meter.bus)
    buses = [meter.bus for meter in added]
    is_priced = bool(subject.catalogue.source)
    if least < pmus.costs[chosen].sum() * (1 - 1e-9):
        notes.append(f"The search ended before it had a proof, so {'cheaper' if is_priced else 'fewer'} PMUs may do.")
    lines = {"Rule": rule} | ({"New meters": subject.catalogue.description} if is_priced else {})
    context = _context(question, subject, "none", lines, notes)
    if is_priced:
        return CoverOutcome(context, rule, buses, min(len(added), 1), added, least)
    return CoverOutcome(context, rule, buses, round(least))


def _pmus_on_offer(subject: GridSubject, candidates: Candidates) -> tuple[Candidates, list[str]]:
    """The required PMUs and the cheapest one at each other bus, and notes."""
    devices = subject.catalogue.devices
    others = [device.name for device in devices if device.kind != PMU.name]
    if len(others) == len(devices):
        raise InputError(
            "With no `measurements` a cover is of PMUs, and `meter` offers none. Add a device of kind pmu."
        )
    required = candidates.meters[: candidates.required]
    cheapest = {place_of(subject, meter): meter for meter in required}
    offered = [meter for meter in candidates.meters[candidates.required :] if meter.kind == PMU.name]
    for meter in sorted(offered, key=lambda meter: meter.cost):
        cheapest.setdefault(place_of(subject, meter), meter)
    kept = set(map(id, cheapest.values()))
    notes = list(candidates.notes)
    if others:
        notes.append(f"With no `measurements` a cover is of PMUs, so it does not use {listing(others)}.")
    return replace(candidates, meters=[*required, *(meter for meter in offered if id(meter) in kept)]), notes


class _Shortfall:
    """What the existing measurements leave open at one operating point, and what the candidates would read."""

    def __init__(self, point: OperatingPoint, subject: GridSubject, candidates: Candidates, with_zeros: bool) -> None:
        self.grid = grid = point.grid
        self.existing = subject.existing.laid_on(grid, is_scenario=bool(point.name))
        self._model = StateModel(grid)
        self._rows = self.existing.measurements
        if with_zeros:
            self._rows = Measurements.join([self._rows, zero_injections_of(grid)])
        jacobian = self._model.jacobian(with_shares_settled(grid, self._rows), grid.voltage)
        free = null_space(jacobian, MAX_FREE_DIRECTIONS)
        if free is None:
            raise InputError(
                f"{self.existing.name} leaves more than the limit of {MAX_FREE_DIRECTIONS} angles and magnitudes "
                "open. Add `zero_injections` or more measurements, or run cover without `measurements`."
            )
        self._readings, self._owner = meter_readings(grid, grid.voltage, candidates.meters, least_power_mva(grid))
        by_state = self._model.jacobian(self._readings, grid.voltage)
        moves = by_state @ free / row_norms(by_state)[:, None]
        self.directions = FreeDirections(moves, self._owner, len(candidates.meters))

    def unseen_buses(self, is_chosen: Mask) -> list[str]:
        """The buses that are still unobservable with these candidates, by the estimator's own test."""
        rows = Measurements.join([self._rows, self._readings[is_chosen[self._owner]]])
        nodes = nodes_with_unseen_voltage(self._model, rows)
        buses = {self.grid.bus_at(node) for node in nodes.tolist()}
        return [self.grid.short_name(bus) for bus in sorted(buses, key=str)]


def _restore(question: CoverQuestion, subject: GridSubject, candidates: Candidates) -> CoverOutcome:
    points = [_Shortfall(point, subject, candidates, question.zero_injections) for point in subject.points]
    directions = [point.directions for point in points]
    found = cheapest_span(directions, candidates.costs, candidates.required, question.time_limit)
    is_chosen = np.ones(len(candidates.meters), bool) if found is None else found.is_chosen
    mend = "Allow more sites, or another `meter`."
    for point in points:
        if unseen := point.unseen_buses(is_chosen):
            cause = f"no such meters at the allowed sites make bus {listing(unseen)} observable"
            raise InputError(f"In {point.grid.name}, {cause}. {mend}")
    if found is None:
        raise InputError(f"Such meters at the allowed sites barely make {subject.grid.name} observable. {mend}")

    existing = points[0].existing
    lines = {
        "Existing": f"{existing.name}: {existing.description}",
        "Rule": _RULE_OF_RANK,
    }
    if question.zero_injections:
        lines["Existing"] += ", and zero injections"
    notes = [*(note for point in points for note in point.existing.notes), *candidates.notes]
    context = _context(question, subject, existing.name, lines, notes)
    added = [candidates.meters[site] for site in np.flatnonzero(is_chosen).tolist()]
    buses = [meter.bus for meter in added]
    if context.priced:
        return CoverOutcome(context, _RULE_OF_RANK, buses, min(len(added), 1), added, found.least_cost)
    return CoverOutcome(context, _RULE_OF_RANK, buses, math.ceil(found.least_cost - 1e-6), added)
