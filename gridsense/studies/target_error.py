"""Choose the fewest meters, or the cheapest, that bring the error down to a given figure."""

from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.model.errors import ErrorModel
from gridsense.outcomes import CheaperLayout, ErrorGoal
from gridsense.placement.cheapest import cheaper_layout, cheapest_sites
from gridsense.placement.fewest import MAX_SITES_FOR_OTHER_OBJECTIVES, fewest_sites, reachable_efficacy
from gridsense.placement.search import Goal, StopReason
from gridsense.placement.solve import Solution
from gridsense.placement.solvers.order import installation_order
from gridsense.progress import prefixed

_MEND = "Ask for a larger error, or use more precise meters (`sigma`, `meter`)."


class Reached(NamedTuple):
    """A layout that reaches the goal. A search for the cheapest gives a `least_cost`, and any other a `cheaper`."""

    solution: Solution
    goal: ErrorGoal
    least_cost: float | None = None
    cheaper: CheaperLayout | None = None


def reach(model: ErrorModel, goal: Goal, wanted: float, cheapest: bool) -> Reached:
    """The layout for the `wanted` figure. With no prices, the cheapest are the fewest."""
    _check_that_it_can_be_reached(model, wanted)
    problem = model.problem()
    value = model.value_for(wanted)
    if cheapest and model.is_priced:
        if by_cost := cheapest_sites(problem, goal, value):
            solution, least_cost = by_cost
            fewest_possible = min(max(model.candidates.required, 1), len(solution.layout))
            return Reached(solution, ErrorGoal(wanted, fewest_possible), least_cost)
    elif by_count := fewest_sites(problem, goal, value):
        solution, fewest_possible = by_count
        return Reached(solution, ErrorGoal(wanted, fewest_possible), cheaper=_cheaper(model, goal, value, solution))
    most_tried = min(len(model.candidates.meters), MAX_SITES_FOR_OTHER_OBJECTIVES)
    raise InputError(
        f"No layout of up to {most_tried} of these meters was found that reaches {_with_unit(model, wanted, 6)} under "
        f"`objective` {model.objective.name}. {_MEND}"
    )


def _with_unit(model: ErrorModel, figure: float, digits: int) -> str:
    return f"{figure:.{digits}g} {model.target.unit}".rstrip()


def _check_that_it_can_be_reached(model: ErrorModel, wanted: float) -> None:
    if not model.objective.is_total_error:
        return
    most = reachable_efficacy(model.problem())
    if most < model.efficacy_for(wanted):
        raise InputError(
            f"No number of these meters can bring the RMS error to {_with_unit(model, wanted, 6)}: with all "
            f"{len(model.candidates.meters):,} it is still {_with_unit(model, model.rms(most), 4)}. {_MEND}"
        )


def _cheaper(model: ErrorModel, goal: Goal, value: float, fewest: Solution) -> CheaperLayout | None:
    """A layout that reaches the value for less than the fewest meters cost, if a short search finds one."""
    if not model.is_priced or fewest.stopped is StopReason.INTERRUPTED:
        return None
    problem = model.problem()
    with prefixed("Looking for a cheaper layout"):
        layout = cheaper_layout(problem, goal, value, fewest.layout)
    if layout == fewest.layout:
        return None
    meters = model.meters_of(installation_order(problem, layout))
    return CheaperLayout(meters, sum(meter.cost for meter in meters), model.figure(problem.value(layout)))
