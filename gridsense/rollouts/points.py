"""What a worker finds for one grid: a survey of it, and points on its curve.

A point depends on the grid, its options and its request alone, so one that was kept would be found again.
Values and floors are variances in the square of the result's unit, so that those of different grids can be added.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridsense.files.digests import content_digest, file_digest
from gridsense.files.tracking import watching_inputs
from gridsense.grid.geography import why_not_geographic
from gridsense.meters.location import MeterLocation, location_of
from gridsense.meters.meter import Meter, Site
from gridsense.model.errors import ErrorModel, build_model
from gridsense.model.extremes import extremes_by_area
from gridsense.model.sites.candidates import list_candidates
from gridsense.model.subject import read_grid_subject
from gridsense.outcomes import Errors, Extremes
from gridsense.placement.fewest import reachable_efficacy
from gridsense.placement.limits import MAX_LAYOUT_READINGS
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal, StopReason
from gridsense.placement.solve import Solution, solve
from gridsense.placement.solver import AUTO, Solver
from gridsense.question.questions import StudyQuestion
from gridsense.rollouts.amounts import SLACK, Amounts
from gridsense.studies.settings import settings_of
from gridsense.studies.target_error import reach

#: The effort of a search at each depth, as a share of what `place` spends.
EFFORTS = (0.004, 0.06, 1.0)

_FIRST_LIMITS = 7
_GROWTH_OF_LIMITS = 1.3


class Request(NamedTuple):
    """The best layout within a `limit`; or where that is None, the cheapest that reaches the `target` error."""

    limit: float | None
    depth: int = 0
    target: float | None = None
    #: Whether the limit is to be spread evenly over the parts of one network.
    is_even: bool = False


class Point(NamedTuple):
    """A layout. `amount` is what it takes of the allowance, and `value` and `floor` are of the objective."""

    meters: Sequence[Meter]
    locations: Sequence[MeterLocation]
    #: The meters as they would be typed.
    layout: str
    amount: float
    cost: float
    value: float
    floor: float
    total: float
    total_floor: float
    worst: float
    worst_at: Site
    #: The buses that are too close to a voltage limit to tell, and those surely outside one.
    uncertain: Sequence[Site]
    outside: Sequence[Site]
    #: The meters' sites and the uncertain buses, as a table shows them.
    site_names: Sequence[str]
    uncertain_names: Sequence[str]
    #: Whether a deeper search could neither find nor prove more.
    is_final: bool = True
    #: For a target: no smaller amount reaches it.
    least_amount: float = 0.0
    was_cut_short: bool = False
    wrong_calls: float | None = None
    #: Of one network: each part's own share of this point, and the parts in the order to equip them.
    parts: Sequence[Any] = ()
    order: Sequence[int] = ()


class Survey(NamedTuple):
    """What holds for a grid at any cost."""

    before: Point
    bus_count: int
    #: Of all that is scored, and the total error that is left with a meter at every site.
    total_weight: float
    least_total: float
    #: What single meters take of the allowance; what the required ones, all of them, and the largest layout do.
    prices: tuple[float, ...]
    required: float | None
    whole: float
    most: float
    unit: str
    is_priced: bool
    has_limits: bool
    is_on_a_map: bool
    measurements: str
    assumes_measurements: bool
    has_an_exact_source: bool
    assumptions: Mapping[str, str]
    notes: Sequence[str]
    cautions: Sequence[str]
    case_digest: str
    extremes: Extremes
    #: Of one network: its name, and a survey of each part under the part's name.
    name: str = ""
    parts: Sequence[Any] = ()

    @property
    def amounts(self) -> Amounts:
        return Amounts(self.prices, self.required or 0.0)

    @property
    def least(self) -> float:
        """The least that a layout with any meter takes."""
        return min(self.prices) if self.required is None else self.required

    def first_requests(self) -> list[Request]:
        """Quick points at the smallest amounts, and then at ones ever further apart."""
        amounts = self.amounts
        limits = [self.least]
        while len(limits) < _FIRST_LIMITS and limits[-1] * SLACK < self.most:
            grown = amounts.at_most(limits[0] + _GROWTH_OF_LIMITS * (limits[-1] - limits[0]) + min(self.prices) / 2)
            limits.append(min(max(grown, amounts.above(limits[-1])), self.most))
        return [Request(limit) for limit in limits]


class Task(NamedTuple):
    """Some requests of one grid. With `is_first`, the survey's first requests are added."""

    options: Mapping[str, Any]
    solver: Solver
    counts_money: bool
    requests: Sequence[Request]
    is_first: bool
    #: When to stop searching, in seconds since 1970. A task may wait for its worker, which may be on another machine.
    deadline: float = math.inf


class GridResults(NamedTuple):
    """`inputs` has the digest of each file that was read, and '' for each that was sought and missed."""

    survey: Survey
    points: Mapping[Request, Point]
    inputs: Mapping[str, str]


def work_on(task: Task) -> GridResults | None:
    """The findings, or None if the time is up and the task has only searches that the plan can do without."""
    if time.time() > task.deadline:
        task = task._replace(requests=[request for request in task.requests if not request.depth])
        if not task.requests and not task.is_first:
            return None
    with digesting_inputs() as inputs:
        curve = GridCurve(model_of(task), task)
        survey = curve.survey()
    requests = [*task.requests, *(survey.first_requests() if task.is_first else ())]
    return GridResults(survey, {request: curve.point(request) for request in dict.fromkeys(requests)}, inputs)


@contextmanager
def digesting_inputs() -> Iterator[dict[str, str]]:
    inputs: dict[str, str] = {}

    def note_digest(path: Path) -> None:
        if str(path) not in inputs:
            inputs[str(path)] = file_digest(path)

    with watching_inputs(note_digest):
        yield inputs


def model_of(task: Task) -> ErrorModel:
    candidates = list_candidates(read_grid_subject(settings_of(StudyQuestion(**task.options))))
    candidates.check(None, None)
    return build_model(candidates)


class GridCurve:
    """Finds the survey and the points of one grid."""

    def __init__(self, model: ErrorModel, task: Task) -> None:
        self._model = model
        self._task = task
        self._context = model.context()
        self._squared_unit = model.target.scale**2
        costs = model.candidates.costs
        self._takes = costs if task.counts_money else np.ones(len(costs))
        self._goal = Goal(task.solver, time_limit=max(task.deadline - time.time(), 0.0)).started()

    def survey(self) -> Survey:
        model = self._model
        context = self._context
        subject = model.candidates.subject
        required = model.candidates.required
        problem = model.problem()
        free = self._takes[required:]
        most_meters = MAX_LAYOUT_READINGS // max(int(form.groups.sizes.max()) for form in problem.forms)
        whole = float(self._takes.sum())
        least_total = max(problem.prior_error - reachable_efficacy(problem) * (1 + problem.margin), 0.0)
        assert context.grid is not None
        return Survey(
            before=self._point_of(()),
            bus_count=len(context.grid.buses),
            total_weight=self._squared_unit / model.rms_of(1.0) ** 2,
            least_total=self._squared_unit * least_total,
            prices=tuple(np.unique(free).tolist()) or (1.0,),
            required=float(self._takes[:required].sum()) if required else None,
            whole=whole,
            most=whole if len(self._takes) <= most_meters else float(np.sort(self._takes)[:most_meters].sum()),
            unit=context.unit,
            is_priced=model.is_priced,
            has_limits=model.before.limits is not None,
            is_on_a_map=not why_not_geographic(context.grid),
            measurements=context.measurements,
            assumes_measurements=context.assumes_measurements,
            has_an_exact_source=getattr(subject, "is_a_feeder_with_an_exact_source", False),
            assumptions={label: text for label, text in context.lines.items() if label != "Case"},
            notes=list(map(str, context.notes)),
            cautions=list(map(str, context.cautions)),
            case_digest=content_digest(context.grid.files),
            extremes=extremes_by_area(model, lambda site: 0)[0],
        )

    def point(self, request: Request) -> Point:
        model = self._model
        goal = self._goal_at(request.depth)
        if request.limit is None:
            assert request.target is not None
            reached = reach(model, goal, request.target, cheapest=True)
            point = self._point_with_a_floor(reached.solution)
            least = reached.goal.fewest_possible if reached.least_cost is None else reached.least_cost
            is_final = least * SLACK >= point.amount or self._is_deepest(request.depth)
            return point._replace(least_amount=min(least, point.amount), is_final=is_final)
        if self._task.counts_money:
            problem = model.problem(budget=request.limit)
        else:
            problem = model.problem(count=round(request.limit))
        solution = solve(problem, goal)
        is_final = solution.optimal or self._is_deepest(request.depth)
        return self._point_with_a_floor(solution)._replace(is_final=is_final)

    def _goal_at(self, depth: int) -> Goal:
        """A solver that must prove is used only at the last depth. Before that, `auto` finds which points matter."""
        goal = replace(self._goal, effort=EFFORTS[depth], time_limit=math.inf)
        if depth < len(EFFORTS) - 1 and goal.solver.must_prove:
            return replace(goal, solver=AUTO)
        return goal

    def _is_deepest(self, depth: int) -> bool:
        return depth == len(EFFORTS) - 1

    def _point_with_a_floor(self, solution: Solution) -> Point:
        point = self._point_of(solution.layout)
        total_floor = max(self._model.before.target.total - solution.upper_bound, 0.0)
        return point._replace(
            floor=min(self._squared_unit * solution.floor, point.value),
            total_floor=min(self._squared_unit * total_floor, point.total),
            was_cut_short=solution.stopped is StopReason.TIME_LIMIT,
        )

    def _point_of(self, layout: Layout) -> Point:
        return self._point_with(layout, self._model.errors(layout))

    def _point_with(self, layout: Layout, errors: Errors) -> Point:
        model = self._model
        meters = model.meters_of(layout)
        _, worst = errors.worst_case
        value = self._squared_unit * model.problem().value(layout)
        total = self._squared_unit * errors.target.total
        uncertain = list(errors.limits.uncertain) if errors.limits else []
        grid = self._context.grid
        assert grid is not None
        return Point(
            meters=meters,
            locations=[location_of(grid, meter) for meter in meters],
            layout=",".join(map(self._context.typed, meters)),
            amount=float(self._takes[list(layout)].sum()),
            cost=float(model.candidates.costs[list(layout)].sum()),
            value=value,
            floor=value,
            total=total,
            total_floor=total,
            worst=worst.worst,
            worst_at=worst.worst_at,
            uncertain=uncertain,
            outside=list(errors.limits.outside) if errors.limits else [],
            site_names=list(map(self._context.short_site, meters)),
            uncertain_names=list(map(grid.short_name, uncertain)),
            wrong_calls=errors.wrong_calls,
        )
