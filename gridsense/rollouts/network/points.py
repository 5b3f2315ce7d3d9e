"""What a worker finds for one network: the points of its curve, each with the figures of every part."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError
from gridsense.inputs.areas import read_areas
from gridsense.meters.meter import Site
from gridsense.model.errors import ErrorModel
from gridsense.model.extremes import extremes_by_area
from gridsense.outcomes import Errors
from gridsense.placement.problem.choice import first_best
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal
from gridsense.placement.solve import solve
from gridsense.placement.solver import GREEDY, SWAP
from gridsense.placement.visits import Visits, solve_with_visits
from gridsense.rollouts.amounts import SLACK
from gridsense.rollouts.network.parts import Parts
from gridsense.rollouts.network.searches import order_to_equip, reach_in_every_part, spread_evenly
from gridsense.rollouts.points import (
    EFFORTS,
    GridCurve,
    GridResults,
    Point,
    Request,
    Survey,
    Task,
    digesting_inputs,
    model_of,
)
from gridsense.studies.target_error import reach

#: Of each round of the search for a target.
_EFFORT_OF_A_ROUND = 0.1


class NetworkTask(NamedTuple):
    """`visit` is what a part's first meter takes of the allowance. The `goal` is that of the plan's own search."""

    task: Task
    areas: Any
    visit: float
    goal: Goal


def work_on_network(own: NetworkTask) -> GridResults:
    with digesting_inputs() as inputs:
        curve = _NetworkCurve(model_of(own.task), own)
        survey = curve.survey()
    return GridResults(survey, {request: curve.point(request) for request in own.task.requests}, inputs)


class _NetworkCurve(GridCurve):
    def __init__(self, model: ErrorModel, own: NetworkTask) -> None:
        super().__init__(model, own.task)
        assert self._context.grid is not None
        areas, self._notes = read_areas(own.areas, self._context.grid)
        self._parts = Parts(model, areas)
        self._visits = Visits(self._parts.of_site, own.visit)
        self._own_goal = own.goal
        self._required = tuple(range(model.candidates.required))

    def survey(self) -> Survey:
        whole = super().survey()
        parts = self._parts
        bus_counts = Counter(parts.of_bus.values())
        extremes = extremes_by_area(self._model, parts.of)
        surveys = [
            whole._replace(
                name=name,
                before=whole.before.parts[part],
                bus_count=bus_counts[part],
                total_weight=float(parts.weights[part]),
                extremes=extremes.get(part, whole.extremes),
                assumptions={},
                notes=(),
                cautions=(),
            )
            for part, name in enumerate(parts.names)
        ]
        return whole._replace(name=self._context.title, parts=surveys, notes=[*whole.notes, *self._notes])

    def _amount_of(self, layout: Layout) -> float:
        return float(self._takes[list(layout)].sum()) + self._visits.cost * len(self._visits.areas_of(layout))

    def point(self, request: Request) -> Point:
        if request.limit is None:
            assert request.target is not None
            return self._for_a_target(request.target)
        is_the_plan = self._is_deepest(request.depth)
        least = self._amount_of(self._required) if self._required else self._takes.min() + self._visits.cost
        if request.limit * SLACK < least:
            if is_the_plan:
                raise self._too_little(request.limit, least)
            return self._point_of(self._required)
        model = self._model
        if request.is_even:
            return self._point_of(spread_evenly(model.problem(), request.limit, self._takes, self._visits))
        goal = self._own_goal
        if not is_the_plan:
            goal = Goal(GREEDY if model.objective.is_total_error else SWAP, effort=EFFORTS[1])
        if self._visits.cost:
            solution = solve_with_visits(model.problem(budget=request.limit), goal, self._visits)
        elif self._task.counts_money:
            solution = solve(model.problem(budget=request.limit), goal)
        else:
            solution = solve(model.problem(count=int(request.limit * SLACK)), goal)
        return self._point_with_a_floor(solution)._replace(is_final=solution.optimal)

    def _too_little(self, allowance: float, least: float) -> InputError:
        what = "the meters of `require` take" if self._required else "the first meter takes"
        visit = ", with the visit" if self._visits.cost else ""
        return InputError(
            f"There is {allowance:,.10g} to share, and {what} {least:,.10g}{visit}. Raise `m` or `budget`."
        )

    def _for_a_target(self, target: float) -> Point:
        model = self._model
        goal = self._own_goal.started()
        if model.objective.is_total_error and len(self._parts.names) > 1:
            goal = replace(goal, effort=_EFFORT_OF_A_ROUND)
            layout, least = reach_in_every_part(model, self._parts, goal, target, self._visits)
        else:
            reached = reach(model, goal, target, cheapest=True)
            layout = reached.solution.layout
            least = reached.goal.fewest_possible if reached.least_cost is None else reached.least_cost
        visits = max(len(self._visits.areas_of(self._required)), bool(layout))
        point = self._point_of(layout)
        least_amount = min(least + visits * self._visits.cost, point.amount)
        return point._replace(least_amount=least_amount, was_cut_short=goal.time_limit < np.inf)

    def _point_with(self, layout: Layout, errors: Errors) -> Point:
        whole = super()._point_with(layout, errors)
        parts = self._parts
        totals = self._squared_unit * parts.totals(layout)
        variances = parts.variances(layout)
        wrong_calls = np.zeros(len(parts.names))
        for site, chance in (errors.wrong_calls_by_site or {}).items():
            wrong_calls[parts.of(site)] += chance
        points = []
        for part, total in enumerate(totals.tolist()):
            worst, worst_at, weighted = self._worst_in(part, variances)
            value = total if self._model.objective.is_a_sum else self._squared_unit * weighted
            calls = None if whole.wrong_calls is None else float(wrong_calls[part])
            share = self._share_of(part, whole, layout)
            points.append(share._replace(value=value, total=total, worst=worst, worst_at=worst_at, wrong_calls=calls))
        order = order_to_equip(self._model.problem(), layout, self._takes, self._visits)
        return whole._replace(amount=self._amount_of(layout), parts=points, order=order)

    def _share_of(self, part: int, whole: Point, layout: Layout) -> Point:
        """The whole network's point, with only this part's meters and buses. A part has no floor."""
        parts = self._parts
        own = [at for at, site in enumerate(layout) if parts.of_site[site] == part]
        sites = [layout[at] for at in own]
        meters = [whole.meters[at] for at in own]
        uncertain = [at for at, bus in enumerate(whole.uncertain) if parts.of(bus) == part]
        return whole._replace(
            meters=meters,
            locations=[whole.locations[at] for at in own],
            site_names=[whole.site_names[at] for at in own],
            layout=",".join(map(self._context.typed, meters)),
            amount=float(self._takes[sites].sum()),
            cost=float(self._model.candidates.costs[sites].sum()),
            floor=0.0,
            total_floor=0.0,
            uncertain=[whole.uncertain[at] for at in uncertain],
            uncertain_names=[whole.uncertain_names[at] for at in uncertain],
            outside=[bus for bus in whole.outside if parts.of(bus) == part],
        )

    def _worst_in(self, part: int, variances: list[Floats]) -> tuple[float, Site, float]:
        """The part's largest error at any operating point, where that is, and its largest weighted variance."""
        worst = weighted = 0.0
        worst_at: Site = ""
        for point, of_scored, own in zip(self._model.points, self._parts.of_scored, variances, strict=True):
            is_here = of_scored == part
            weighted = max(weighted, float((point.share > 0) * (point.scored.weights * own)[is_here].max(initial=0.0)))
            ranked = np.where(is_here & (point.scored.ranked_weights > 0), own, -1.0)
            at = first_best(ranked)
            if ranked[at] > worst * SLACK:
                worst = float(ranked[at])
                worst_at = point.scored.labels[at]
        return self._model.target.scale * worst**0.5, worst_at, weighted
