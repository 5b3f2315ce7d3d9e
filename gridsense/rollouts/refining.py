"""Share out the allowance, and search further where the plan or its proof rests on a rough point."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.question.questions import RolloutQuestion
from gridsense.rollouts.amounts import SLACK
from gridsense.rollouts.curves import Curve, Stretch
from gridsense.rollouts.fleet import Fleet, search_of
from gridsense.rollouts.points import EFFORTS, Point, Request
from gridsense.rollouts.sharing import Options, Shared, least_sum, worst_first

_MOST_ROUNDS = 60
#: A plan whose error is within this share of its floor is optimal.
PROVED_GAP = 1e-6
# Work is in units of roughly a second, and is counted, so that results repeat.
_WORK_FOR_ANY_ROLLOUT = 40.0
_WORK_FOR_EACH_GRID = 0.3
_GAP_WORTH_WORK_ON_EACH_GRID = 0.01
_WORK_TO_READ = 0.25
_WORK_OF_A_FULL_SEARCH = 6.0


def share(curves: Sequence[Curve], options: Sequence[Options], allowance: float) -> Shared:
    return (least_sum if curves[0].objective_is_a_sum else worst_first)(options, allowance)


class Division(NamedTuple):
    """The best layouts for an allowance, and the stretches that its floor rests on. None is a grid with no meter."""

    plan: list[Point]
    value: float
    proof: list[Stretch | None]
    floor: float

    @property
    def gap(self) -> float:
        return (self.value / self.floor) ** 0.5 - 1 if self.floor > 0 else float(self.value > 0)


def divide(curves: Sequence[Curve], allowance: float) -> Division:
    layouts = [curve.layouts() for curve in curves]
    plan = share(curves, [curve.options(own) for curve, own in zip(curves, layouts, strict=True)], allowance)
    stretches = [curve.stretches() for curve in curves]
    proof = share(curves, [curve.floor_options(own) for curve, own in zip(curves, stretches, strict=True)], allowance)
    return Division(
        plan=[own[option] for own, option in zip(layouts, plan.chosen, strict=True)],
        value=plan.value,
        proof=[[*own, None][option] for own, option in zip(stretches, proof.chosen, strict=True)],
        floor=min(proof.bound, plan.value),
    )


def least_allowance(curves: Sequence[Curve]) -> float:
    """What the required meters take."""
    return sum(curve.required_amount for curve in curves)


def even_shares(curves: Sequence[Curve], allowance: float) -> list[float]:
    """Each grid has its required meters, and the same part of the rest."""
    rest = allowance - least_allowance(curves)
    return [curve.required_amount + rest / len(curves) for curve in curves]


class _Wish(NamedTuple):
    """Some requests of a grid, and how much of the gap they might close."""

    promise: float
    curve: Curve
    requests: list[Request]

    @property
    def work(self) -> float:
        return _WORK_OF_A_FULL_SEARCH * sum(EFFORTS[request.depth] for request in self.requests)


class Refiner:
    def __init__(self, fleet: Fleet, question: RolloutQuestion) -> None:
        self._fleet = fleet
        self._gap = max(question.gap or 0.0, PROVED_GAP)
        self._has_no_limit = search_of(question)[0].must_prove
        self._spent = 0.0
        self._rounds = 0

    def for_an_allowance(self, allowance: float, is_thorough: bool = True) -> Division:
        """The division of the allowance. Unless it `is_thorough`, only the points that are owed are found."""
        while True:
            curves = self._fleet.curves
            if least_allowance(curves) > allowance * SLACK:
                raise InputError(
                    f"The meters of `require` take {least_allowance(curves):,.10g} in all, and there is "
                    f"{allowance:,.10g} to share. Raise `m` or `budget`, or require fewer."
                )
            division = divide(curves, allowance)
            wishes = list(_wishes(curves, division)) if is_thorough and division.gap > self._gap else []
            if not self._ask(_owed(curves, division, allowance), wishes, division.gap):
                return division

    def for_a_target(self) -> list[Point]:
        """For each grid, the cheapest layout that was found to reach the target."""
        while True:
            curves = self._fleet.curves
            plan = list(map(_cheapest, curves))
            doubts = [point.amount - point.least_amount for point in plan]
            wishes = [_Wish(doubt, curve, curve.deeper(None)) for doubt, curve in zip(doubts, curves, strict=True)]
            gap = sum(doubts) / max(sum(point.amount for point in plan), 1e-300)
            if gap <= self._gap or not self._ask({}, wishes, gap):
                return plan

    def _ask(self, owed: dict[str, list[Request]], wishes: Sequence[_Wish], gap: float) -> bool:
        """Get what is owed, and the most promising wishes that the work allows. False if there was nothing to ask."""
        wanted = defaultdict(list, owed)
        limit = _WORK_FOR_ANY_ROLLOUT
        if gap > _GAP_WORTH_WORK_ON_EACH_GRID:
            limit += _WORK_FOR_EACH_GRID * len(self._fleet.curves)
        self._rounds += 1
        if self._fleet.is_out_of_time or (self._rounds > _MOST_ROUNDS and not self._has_no_limit):
            wishes = []
        wishes = [wish for wish in wishes if wish.requests and wish.promise > 0]
        for wish in sorted(wishes, key=lambda wish: -wish.promise / (wish.work + _WORK_TO_READ)):
            name = wish.curve.entry.name
            if set(wish.requests) <= set(wanted.get(name, ())):
                continue
            work = wish.work + _WORK_TO_READ * (name not in wanted)
            if self._has_no_limit or self._spent + work <= limit:
                self._spent += work
                wanted[name] += wish.requests
        if wanted:
            self._fleet.ask(f"Narrowing the gap of {100 * gap:.2g} %", wanted)
        return bool(wanted)


def _cheapest(curve: Curve) -> Point:
    reaching = [curve.points[request] for request in sorted(own for own in curve.points if own.limit is None)]
    best = min(reaching, key=lambda point: (point.amount, point.value))
    return best._replace(least_amount=min(max(point.least_amount for point in reaching), best.amount))


def _owed(curves: Sequence[Curve], division: Division, allowance: float) -> dict[str, list[Request]]:
    """The points that go on where the proof runs past a curve's end, and those of an even spread."""
    owed = {}
    for curve, stretch, even in zip(curves, division.proof, even_shares(curves, allowance), strict=True):
        requests = curve.further(allowance) if stretch is not None and stretch.high is None else []
        requests += [Request(limit) for limit in curve.even_limits(even) if limit >= 0]
        if requests := [request for request in requests if request not in curve.points]:
            owed[curve.entry.name] = requests
    return owed


def _wishes(curves: Sequence[Curve], division: Division) -> Iterator[_Wish]:
    for curve, point, stretch in zip(curves, division.plan, division.proof, strict=True):
        weight = curve.entry.weight
        if stretch is not None and stretch.high is not None:
            promise = weight * (curve.best_within(stretch.low).value - stretch.floor)
            requests = [request for request in curve.finer(stretch) if request not in curve.points]
            yield _Wish(promise, curve, requests)
        if point.meters:
            own = next(own for own in curve.stretches() if own.high is None or point.amount <= own.high * SLACK)
            if own.high is not None:
                yield _Wish(weight * (point.value - own.floor), curve, curve.deeper(own.high))
