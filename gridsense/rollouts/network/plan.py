"""From a question about one network to the ranked list of its parts."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from gridsense.errors import GridsenseError, InputError
from gridsense.outcomes import MoneyPoint, RolloutOutcome
from gridsense.placement.search import Goal
from gridsense.progress import count_off
from gridsense.question.questions import RolloutQuestion, StudyQuestion
from gridsense.rollouts.fleet import CHANGED, counts_money, reason_of, search_of, visit_of
from gridsense.rollouts.listing import ListedGrid
from gridsense.rollouts.network.points import NetworkTask, work_on_network
from gridsense.rollouts.points import EFFORTS, GridResults, Point, Request, Survey, Task
from gridsense.rollouts.refining import PROVED_GAP
from gridsense.rollouts.results import TIME_IS_UP, context_of, is_over, limits_the_sites, planned_grid
from gridsense.rollouts.store import Store, key_of
from gridsense.workers import Workers

#: The other allowances of the curve, as shares of the plan's.
_SHARES_OF_THE_CURVE = (0.125, 0.25, 0.5, 1.5)


class _Searches:
    """Gives the network's points: from the folder of `resume`, or else from the workers."""

    def __init__(self, question: RolloutQuestion, entry: ListedGrid, workers: Workers) -> None:
        StudyQuestion(**entry.options)  # refused before any worker starts
        solver, _ = search_of(question)
        goal = Goal(solver, question.gap or 0.0, float("inf") if question.time_limit is None else question.time_limit)
        task = Task(entry.options, solver, counts_money(question), (), is_first=False)
        self._task = NetworkTask(task, entry.areas, visit_of(question), goal)
        self._workers = workers
        self._store = None if question.resume is None else Store(question.resume)
        settings = {
            "solver": solver.name,
            "counts_money": task.counts_money,
            "visit": self._task.visit,
            "gap": goal.gap,
        }
        self._key = key_of({**entry.options, **settings, "areas": entry.areas})
        self.found = None if self._store is None else self._store.load(self._key)

    def ask(self, *batches: Sequence[Request]) -> GridResults:
        """Each batch goes to a worker of its own, which reads the network for itself."""
        known = self.found.points if self.found else {}
        missing = [[request for request in batch if request not in known] for batch in batches]
        tasks = [(self._task._replace(task=self._task.task._replace(requests=own)),) for own in missing if own]
        count_off("Studying the network", 0, len(tasks))
        for done, (_, result) in enumerate(self._workers.run(work_on_network, tasks), 1):
            if isinstance(result, Exception):
                raise result if isinstance(result, GridsenseError) else InputError(reason_of(result))
            if self.found is not None and result.inputs != self.found.inputs:
                raise InputError(CHANGED)
            if self._store is not None:
                self._store.add(self._key, result)
            self.found = result._replace(points={**(self.found.points if self.found else {}), **result.points})
            count_off("Studying the network", done, len(tasks))
        assert self.found is not None
        return self.found


class _Found(NamedTuple):
    """The plan, and what it is set beside."""

    survey: Survey
    plan: Point
    even: Point
    #: The search for the least error at the plan's allowance. For a target, that is not the plan.
    at_the_allowance: Point
    curve: list[tuple[float, Point]]


def _find(question: RolloutQuestion, searches: _Searches) -> _Found:
    target = question.target_error
    allowance = question.budget if question.m is None else question.m
    if allowance is None:
        own = Request(None, target=target)
        allowance = searches.ask([own]).points[own].amount
    else:
        own = Request(allowance, len(EFFORTS) - 1)
    limits = {share * allowance for share in _SHARES_OF_THE_CURVE} | ({allowance} if target else set())
    if not counts_money(question):
        limits = set(map(float, map(int, limits)))
    others = [Request(limit) for limit in sorted(limits - {0.0, own.limit})]
    spread = Request(allowance, is_even=True)
    survey, points, _ = searches.ask([own], [spread, *others])
    plan = points[own]
    even = points[spread]
    at_the_allowance = points.get(Request(allowance), plan) if target else plan
    if target is None and even.value < plan.value:
        plan = even._replace(floor=plan.floor, total_floor=plan.total_floor, is_final=plan.is_final)
    curve = _curve({request.limit or 0.0: points[request] for request in others} | {allowance: at_the_allowance})
    return _Found(survey, plan, even, at_the_allowance, curve)


def _ranking(survey: Survey, plan: Point, objective_is_a_sum: bool) -> list[int]:
    """The parts in the order to equip them, and then those with no meter, the largest error first."""

    def largest_first(parts: Iterable[int]) -> list[int]:
        return sorted(parts, key=lambda part: -survey.parts[part].before.value)

    order = plan.order if objective_is_a_sum else largest_first(plan.order)
    rest = sorted(set(range(len(survey.parts))) - set(order))
    return [*order, *largest_first(rest)]


def rollout_of_a_network(
    question: RolloutQuestion, entry: ListedGrid, workers: Workers, notes: Sequence[str]
) -> RolloutOutcome:
    survey, plan, even, at_the_allowance, curve = _find(question, _Searches(question, entry, workers))
    target = question.target_error
    objective = search_of(question)[1]

    def rms(total: float) -> float:
        return (total / survey.total_weight) ** 0.5

    def figure(value: float) -> float:
        return rms(value) if objective.is_a_sum else value**0.5

    grids = []
    for rank, part in enumerate(_ranking(survey, plan, objective.is_a_sum), 1):
        listed = entry._replace(name=survey.parts[part].name)
        grids.append(planned_grid(rank, listed, survey.parts[part], plan.parts[part], question, objective.is_a_sum))
    notes = [*notes, *survey.notes, *workers.notes]
    if plan.was_cut_short and target is None:
        notes.append(TIME_IS_UP)
    context = context_of(question, [survey], notes)
    is_proved = plan.is_final or plan.value <= plan.floor * (1 + PROVED_GAP) ** 2
    pairs = zip(survey.parts, even.parts, strict=True)
    missed = 0 if target is None else sum(is_over(target, *pair, objective.is_a_sum) for pair in pairs)
    return RolloutOutcome(
        context=context,
        grids=grids,
        failed=[],
        count=question.m,
        budget=question.budget,
        target_error=target,
        cost=sum(grid.cost for grid in grids),
        least_cost=None if target is None else plan.least_amount,
        limits_the_sites=limits_the_sites([entry]),
        optimal=is_proved if target is None else plan.least_amount >= plan.amount * (1 - PROVED_GAP),
        rms_before=rms(survey.before.total),
        rms_after=rms(plan.total),
        rms_floor=rms(min(at_the_allowance.total_floor, plan.total)),
        rms_even=rms(even.total),
        objective_before=figure(survey.before.value),
        objective_after=figure(plan.value),
        objective_floor=figure(min(at_the_allowance.floor, plan.value)),
        objective_even=figure(even.value),
        curve=[MoneyPoint(limit, rms(point.total), figure(point.value), figure(point.floor)) for limit, point in curve],
        network=entry.shown,
        missed_by_even=missed,
    )


def _curve(points: dict[float, Point]) -> list[tuple[float, Point]]:
    """What less can do, more can; and what more cannot do, less cannot."""
    limits = sorted(limit for limit, point in points.items() if point.amount <= limit * (1 + PROVED_GAP))
    best = [min((points[own] for own in limits if own <= limit), key=lambda point: point.value) for limit in limits]
    floors = list(accumulate((points[limit].floor for limit in reversed(limits)), max))[::-1]
    return [
        (limit, point._replace(floor=min(floor, point.value)))
        for limit, point, floor in zip(limits, best, floors, strict=True)
    ]
