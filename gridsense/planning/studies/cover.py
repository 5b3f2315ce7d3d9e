"""The classic baseline: the fewest PMUs that see every bus."""

from gridsense.errors import InputError, listing
from gridsense.planning.model.assumptions import case_line
from gridsense.planning.outcomes import Context, CoverOutcome
from gridsense.planning.sites.candidates import list_candidates
from gridsense.planning.sites.covering import fewest_pmus
from gridsense.planning.subject import read_grid_subject
from gridsense.question.questions import CoverQuestion, StudyQuestion


def cover(question: CoverQuestion) -> CoverOutcome:
    with_pmus = StudyQuestion(
        question.case,
        meter="pmu",
        measurements="full",
        candidates=question.candidates,
        exclude=question.exclude,
        require=question.require,
        coordinates=question.coordinates,
    )
    subject = read_grid_subject(with_pmus)
    candidates, grid = list_candidates(subject), subject.grid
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
