"""From a question to the ranked list of grids, with its proof, its curve, and an even spread beside it."""

from collections.abc import Iterable, Sequence
from contextlib import closing, nullcontext

import numpy as np

from gridsense.errors import InputError
from gridsense.outcomes import MoneyPoint, PlannedGrid, RolloutOutcome, past_rounding
from gridsense.question.questions import RolloutQuestion
from gridsense.rollouts.amounts import SLACK
from gridsense.rollouts.curves import Curve
from gridsense.rollouts.earlier_plans import with_planned_meters
from gridsense.rollouts.fleet import Fleet, search_of
from gridsense.rollouts.listing import ListedGrid, read_entries
from gridsense.rollouts.network.plan import rollout_of_a_network
from gridsense.rollouts.points import Point, Request
from gridsense.rollouts.refining import PROVED_GAP, Refiner, divide, even_shares, least_allowance
from gridsense.rollouts.results import TIME_IS_UP, context_of, is_over, limits_the_sites, planned_grid
from gridsense.rollouts.sharing import least_sum
from gridsense.threads import core_count
from gridsense.workers import Workers
from gridsense.workers.pools import dask_client

_POINTS_OF_THE_CURVE = 12
_CURVE_BEYOND_THE_PLAN = 1.5


def rollout(question: RolloutQuestion) -> RolloutOutcome:
    search_of(question)  # refused before any file is read
    entries, notes = read_entries(question)
    address = question.scheduler
    with nullcontext(question.executor) if address is None else closing(dask_client(address)) as executor:
        workers = Workers(question.jobs or core_count(), executor)
        if entries[0].areas is not None:
            return rollout_of_a_network(question, entries[0], workers, notes)
        return _of_separate_grids(question, entries, workers, notes)


def _of_separate_grids(
    question: RolloutQuestion, entries: Sequence[ListedGrid], workers: Workers, notes: Sequence[str]
) -> RolloutOutcome:
    target = question.target_error
    fleet = Fleet(question, with_planned_meters(entries, workers), workers)
    refiner = Refiner(fleet, question)
    fleet.survey([] if target is None else [Request(None, target=target)])
    if target is None:
        allowance = question.budget if question.m is None else question.m
        assert allowance is not None
        _check_that_it_buys_a_meter(fleet.curves, allowance)
        division = refiner.for_an_allowance(allowance)
        plan = division.plan
    else:
        plan = refiner.for_a_target()
        allowance = _amount_of(fleet.curves, plan)
        division = refiner.for_an_allowance(allowance, is_thorough=False)
        plan = refiner.for_a_target()  # a grid may have failed meanwhile
    notes = [*notes, *workers.notes, *[TIME_IS_UP] * fleet.is_out_of_time]

    curves = fleet.curves
    scores = _Scores(curves)
    grids = _ranked(curves, plan, question)
    least = _amount_of(curves, [point._replace(amount=point.least_amount) for point in plan])
    is_cheapest = least >= _amount_of(curves, plan) * (1 - PROVED_GAP)
    even_total, even_value = _spread_evenly(curves, allowance)
    total_floors = [curve.floor_options(curve.stretches(), of_the_total=True) for curve in curves]
    rms_after = scores.rms(point.total for point in plan)
    objective_after = scores.objective(point.value for point in plan)
    return RolloutOutcome(
        context=context_of(question, [curve.survey for curve in curves], notes),
        grids=grids,
        failed=fleet.failed,
        count=question.m,
        budget=question.budget,
        target_error=target,
        cost=sum(grid.cost for grid in grids),
        least_cost=None if target is None else least,
        limits_the_sites=limits_the_sites(curve.entry for curve in curves),
        optimal=division.gap <= PROVED_GAP if target is None else is_cheapest,
        rms_before=scores.rms(curve.survey.before.total for curve in curves),
        rms_after=rms_after,
        rms_floor=min(scores.rms_of(least_sum(total_floors, allowance).bound), rms_after),
        rms_even=scores.rms(even_total),
        objective_before=scores.objective(curve.survey.before.value for curve in curves),
        objective_after=objective_after,
        objective_floor=min(scores.figure(division.floor), objective_after),
        objective_even=scores.objective(even_value),
        curve=_error_against_money(curves, scores, allowance),
        missed_by_even=0 if target is None else _missed_by_even(curves, allowance, target),
    )


def _amount_of(curves: Sequence[Curve], plan: Sequence[Point]) -> float:
    return sum(curve.amount_of(point) for curve, point in zip(curves, plan, strict=True))


def _check_that_it_buys_a_meter(curves: Sequence[Curve], allowance: float) -> None:
    least = min(curve.survey.least + curve.visit for curve in curves)
    if allowance < least * (1 - 1e-9):
        visit = ", with the visit," if curves[0].visit else ""
        raise InputError(
            f"There is {allowance:,.10g} to share, and the first meter of a grid{visit} takes {least:,.10g}. "
            "Raise `budget`."
        )


class _Scores:
    """Turns one variance for each grid into an error of them all."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        self._weights = np.array([curve.entry.weight for curve in curves])
        self._total_weight = float(self._weights @ [curve.survey.total_weight for curve in curves])
        self._is_a_sum = curves[0].objective_is_a_sum

    def rms_of(self, weighted_total: float) -> float:
        return (weighted_total / self._total_weight) ** 0.5

    def rms(self, totals: Iterable[float]) -> float:
        return self.rms_of(float(self._weights @ list(totals)))

    def figure(self, weighted_value: float) -> float:
        return self.rms_of(weighted_value) if self._is_a_sum else weighted_value**0.5

    def objective(self, values: Iterable[float]) -> float:
        return self.rms(values) if self._is_a_sum else self.figure(float(np.max(self._weights * list(values))))


def _ranked(curves: Sequence[Curve], plan: Sequence[Point], question: RolloutQuestion) -> list[PlannedGrid]:
    """First the grids whose meters gain most for what they take, or the worst ones; last those that get none."""

    def urgency(number: int) -> tuple[bool, float]:
        curve = curves[number]
        point = plan[number]
        need = curve.survey.before.value
        if curve.objective_is_a_sum and point.meters:
            need = (need - point.value) / max(curve.amount_of(point), 1e-300)
        return not point.meters, -past_rounding(curve.entry.weight * need)

    order = sorted(range(len(curves)), key=urgency)
    is_a_sum = curves[0].objective_is_a_sum
    return [
        planned_grid(rank, curves[number].entry, curves[number].survey, plan[number], question, is_a_sum)
        for rank, number in enumerate(order, 1)
    ]


def _spread_evenly(curves: Sequence[Curve], allowance: float) -> tuple[list[float], list[float]]:
    """Each grid's total and value with an even share of the allowance.

    Where that buys no whole number of meters, the grids that get one more are chosen at random. A sum is then the
    mean over all the draws, and the worst grid is taken to lose.
    """
    totals = []
    values = []
    for curve, share in zip(curves, even_shares(curves, allowance), strict=True):
        limits = curve.even_limits(share)
        low, high = (curve.best_within(limit) for limit in (limits[0], limits[-1]))
        low_amount, high_amount = (0.0 if limit < 0 else limit + curve.visit for limit in (limits[0], limits[-1]))
        chance = (share - low_amount) / (high_amount - low_amount) if high_amount > low_amount else 0.0
        totals.append(low.total + chance * (high.total - low.total))
        values.append(low.value + chance * (high.value - low.value) if curve.objective_is_a_sum else low.value)
    return totals, values


def _missed_by_even(curves: Sequence[Curve], allowance: float, target: float) -> int:
    shares = zip(curves, even_shares(curves, allowance), strict=True)
    return sum(
        is_over(target, curve.survey, curve.best_within(curve.even_limits(share)[0]), curve.objective_is_a_sum)
        for curve, share in shares
    )


def _error_against_money(curves: Sequence[Curve], scores: _Scores, allowance: float) -> list[MoneyPoint]:
    """What other allowances would give, from the layouts that were found for this one."""
    least = least_allowance(curves)
    evenly = np.linspace(least, max(_CURVE_BEYOND_THE_PLAN * allowance, least), _POINTS_OF_THE_CURVE + 1)
    is_a_count = all(curve.survey.prices == (1.0,) and float(curve.visit).is_integer() for curve in curves)
    if is_a_count:
        evenly = np.ceil(evenly / SLACK)
    limits = {limit for limit in evenly.tolist() if abs(limit - allowance) > 1e-9 * allowance} | {allowance}
    points = []
    for limit in sorted(limits):
        division = divide(curves, limit)
        rms = scores.rms(point.total for point in division.plan)
        points.append(MoneyPoint(limit, rms, scores.figure(division.value), scores.figure(division.floor)))
    return points
