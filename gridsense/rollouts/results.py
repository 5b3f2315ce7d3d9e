"""The parts of a rollout's result that are the same for separate grids and for the parts of one network."""

from collections import Counter
from collections.abc import Iterable, Sequence

from gridsense.arguments import SITE_OPTIONS
from gridsense.errors import counted, listing
from gridsense.model.assumptions import HEAD_METER_QUESTION
from gridsense.notes import is_doubt
from gridsense.outcomes import Context, PlannedGrid
from gridsense.question.options import limits_of
from gridsense.question.questions import RolloutQuestion
from gridsense.question.spelling import with_flags
from gridsense.rollouts.amounts import SLACK
from gridsense.rollouts.listing import ListedGrid
from gridsense.rollouts.points import Point, Survey

TIME_IS_UP = "The time limit ended the search. The plan is the best so far, and its floor holds."
_VISITS_DO_NOT_COUNT = (
    "With `m`, the `visit_cost` is in the cost but does not sway the choice. For that, give `budget`."
)


def limits_the_sites(entries: Iterable[ListedGrid]) -> bool:
    return any(name in entry.options for entry in entries for name in SITE_OPTIONS)


def is_over(target: float, survey: Survey, point: Point, objective_is_a_sum: bool) -> bool:
    return point.value > target**2 * (survey.total_weight if objective_is_a_sum else 1.0) * SLACK


def planned_grid(
    rank: int, entry: ListedGrid, survey: Survey, point: Point, question: RolloutQuestion, objective_is_a_sum: bool
) -> PlannedGrid:
    before = survey.before
    listed_notes = list(map(with_flags, entry.notes))
    total_weight = survey.total_weight or 1.0  # a part of a network may have nothing that is scored
    scored = total_weight if objective_is_a_sum else 1.0
    own_cautions = [caution for caution in survey.cautions if caution != HEAD_METER_QUESTION]
    return PlannedGrid(
        rank=rank if point.meters else None,
        name=entry.name,
        case=entry.shown,
        weight=entry.weight,
        bus_count=survey.bus_count,
        meters=point.meters,
        layout=point.layout,
        cost=point.cost + (question.visit_cost or 0.0) if point.meters else 0.0,
        rms_before=(before.total / total_weight) ** 0.5,
        rms_after=(point.total / total_weight) ** 0.5,
        objective_before=(before.value / scored) ** 0.5,
        objective_after=(point.value / scored) ** 0.5,
        worst_before=before.worst,
        worst_after=point.worst,
        worst_after_at=point.worst_at,
        has_limits=survey.has_limits,
        uncertain_before=before.uncertain,
        uncertain=point.uncertain,
        outside=point.outside,
        site_names=point.site_names,
        uncertain_names=point.uncertain_names,
        measurements=survey.measurements,
        cautions=[*filter(is_doubt, listed_notes), *map(with_flags, own_cautions)],
        notes=[*(note for note in listed_notes if not is_doubt(note)), *map(with_flags, survey.notes)],
        case_sha256=survey.case_digest or None,
        locations=point.locations,
        is_on_a_map=survey.is_on_a_map,
        **survey.extremes._asdict(),
        wrong_calls_before=before.wrong_calls,
        wrong_calls_after=point.wrong_calls,
    )


def context_of(question: RolloutQuestion, surveys: Sequence[Survey], notes: Sequence[str]) -> Context:
    """Of separate grids, or of one network and its parts."""
    first = surveys[0]
    sets = Counter(survey.measurements for survey in surveys)
    existing = listing((f"{name} ({counted(count, 'grid')})" for name, count in sets.most_common()), 4)
    common = {
        label: text
        for label, text in first.assumptions.items()
        if all(survey.assumptions.get(label) == text for survey in surveys)
    }
    title = first.name or counted(len(surveys), "grid")
    grids = f"{counted(len(first.parts), 'part')} of {title}" if first.parts else title
    lines = {"Grids": f"{grids}, with {counted(sum(survey.bus_count for survey in surveys), 'bus')}"}
    lines |= {"Existing": existing, "New meters": first.assumptions["New meters"]} | common
    if not any("Network" in survey.assumptions for survey in surveys):
        lines["Network"] = "impedances are exact; unless they are surveyed, plan with `impedance_uncertainty` 10%"
    if limits := limits_of(question.limits):
        lines["Voltage limits"] = f"{limits[0]:g} to {limits[1]:g} pu"
    elif any(survey.has_limits for survey in surveys):
        lines["Voltage limits"] = "each case's own"
    else:
        lines["Voltage limits"] = "none, so only loadings count in the wrong calls; give them with `limits`"
    if question.visit_cost:
        lines["Visit"] = f"{question.visit_cost:,.10g} for each {'part' if first.parts else 'grid'} that gets any meter"
    if question.m is not None and question.visit_cost:
        notes = [*notes, _VISITS_DO_NOT_COUNT]
    cautions = list(first.cautions) if first.parts else []
    if any(HEAD_METER_QUESTION in survey.cautions for survey in surveys):
        cautions.append(HEAD_METER_QUESTION)
    if exact := sum(survey.has_an_exact_source for survey in surveys):
        where = "" if first.parts else f" in {counted(exact, 'distribution grid')}"
        cautions.append(
            f"This plan assumes an exact source voltage{where}, and so may put the meters in the wrong places. "
            "Plan with `preset=field`."
        )
    return Context(
        case=title,
        grid=None,
        measurements=listing(sets, 4),
        assumptions=lines,
        notes=notes,
        assumes_measurements=any(survey.assumes_measurements for survey in surveys),
        target=question.target,
        unit=first.unit,
        objective=str(question.objective),
        priced=first.is_priced,
        inputs=question.recorded,
        cautions=cautions,
    )
