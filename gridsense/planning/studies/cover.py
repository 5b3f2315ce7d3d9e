"""The fewest PMUs that see every bus, or the fewest meters that make given measurements observable."""

import math

import numpy as np

from gridsense.errors import InputError, listing
from gridsense.estimation.equations import StateModel
from gridsense.estimation.gaps import unseen_nodes
from gridsense.estimation.measurements import Measurements
from gridsense.estimation.observability import null_space
from gridsense.estimation.sets import least_power_mva
from gridsense.estimation.system import row_norms
from gridsense.planning.meters import meter_readings
from gridsense.planning.model.assumptions import case_line
from gridsense.planning.outcomes import Context, CoverOutcome
from gridsense.planning.sites.candidates import Candidates, list_candidates
from gridsense.planning.sites.covering import fewest_pmus
from gridsense.planning.sites.restoring import cheapest_span
from gridsense.planning.subject import GridSubject, read_grid_subject
from gridsense.question.questions import CoverQuestion, StudyQuestion

MAX_FREE_DIRECTIONS = 600


def cover(question: CoverQuestion) -> CoverOutcome:
    with_pmus = StudyQuestion(
        question.case,
        meter="pmu" if question.meter is None else question.meter,
        measurements="full" if question.measurements is None else question.measurements,
        candidates=question.candidates,
        exclude=question.exclude,
        require=question.require,
        coordinates=question.coordinates,
    )
    subject = read_grid_subject(with_pmus)
    candidates, grid = list_candidates(subject), subject.grid
    if question.measurements is not None:
        return _restore(question, subject, candidates)
    if others := [meter.site for meter in candidates.meters[: candidates.required] if meter.kind != "pmu"]:
        raise InputError(
            f"--require: a cover has PMUs only, and the meter at {listing(others)} is none. Give bare buses."
        )
    buses = [meter.bus for meter in candidates.meters]
    chosen, fewest = fewest_pmus(
        grid, question.zero_injections, question.twice, buses, candidates.required, question.time_limit
    )
    rule = "every bus is seen by two PMUs" if question.twice else "every bus has a PMU or is next to one"
    rule += ", or follows from a zero injection" * question.zero_injections
    notes = [*subject.notes, *candidates.notes]
    notes += ["The time limit ended the search, so fewer PMUs may do."] * (fewest < len(chosen))
    context = Context(grid.name, grid, "none", {"Case": case_line(grid), "Rule": rule}, notes, inputs=question.recorded)
    return CoverOutcome(context, chosen, fewest)


def _restore(question: CoverQuestion, subject: GridSubject, candidates: Candidates) -> CoverOutcome:
    grid, existing = subject.grid, subject.existing.laid_on(subject.grid)
    model, rows = StateModel(grid), existing.measurements
    if question.zero_injections:
        rows = Measurements.join([rows, Measurements.powers(grid.injections(np.flatnonzero(grid.is_passive)))])
    free = null_space(model.jacobian(rows, grid.voltage), MAX_FREE_DIRECTIONS)
    if free is None:
        raise InputError(
            f"{existing.name} leaves more than the limit of {MAX_FREE_DIRECTIONS} angles and magnitudes open. "
            "Add --zero-injections or more measurements, or run cover without --measurements."
        )
    readings, owner = meter_readings(grid, grid.voltage, candidates.meters, least_power_mva(grid))
    jacobian = model.jacobian(readings, grid.voltage)
    moves = jacobian @ free / row_norms(jacobian)[:, None]
    found = cheapest_span(moves, owner, candidates.costs, candidates.required, question.time_limit)
    is_chosen = np.ones(len(candidates.meters), bool) if found is None else found.is_chosen
    unseen = unseen_nodes(model, Measurements.join([rows, readings[is_chosen[owner]]]))
    if found is None or len(unseen):
        raise InputError(
            f"No {subject.catalogue.description} meters at the allowed sites make bus "
            f"{listing(sorted(set(map(grid.bus_at, unseen.tolist()))))} observable. "
            "Allow more sites, or another --meter."
        )
    added, is_priced = (
        [candidates.meters[site] for site in np.flatnonzero(is_chosen).tolist()],
        bool(subject.catalogue.source),
    )
    assumptions = {
        "Case": case_line(grid),
        "Existing": f"{existing.name}: {existing.description}" + ", and zero injections" * question.zero_injections,
        "Rule": "the measurements determine every voltage, judged by rank",
    }
    notes = [*subject.notes, *existing.notes, *candidates.notes]
    context = Context(grid.name, grid, existing.name, assumptions, notes, priced=is_priced, inputs=question.recorded)
    fewest = min(len(added), 1) if is_priced else math.ceil(found.least_cost - 1e-6)
    return CoverOutcome(context, [meter.bus for meter in added], fewest, added, found.least_cost if is_priced else None)
