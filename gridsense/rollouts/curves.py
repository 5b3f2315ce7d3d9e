"""What is known so far of one grid's error against the amount spent on it, and what would be worth asking next."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridsense.rollouts.amounts import SLACK
from gridsense.rollouts.listing import ListedGrid
from gridsense.rollouts.points import Point, Request, Survey
from gridsense.rollouts.sharing import Options


class Stretch(NamedTuple):
    """The layouts that take from `low` up to `high`. None leaves less than the floors. The last has no `high`."""

    low: float
    high: float | None
    floor: float
    total_floor: float


@dataclass(eq=False)
class Curve:
    """`visit` is what the grid's first meter takes of the allowance, besides its own amount."""

    entry: ListedGrid
    survey: Survey
    visit: float
    objective_is_a_sum: bool
    points: dict[Request, Point] = field(default_factory=dict)

    def amount_of(self, point: Point) -> float:
        return point.amount + self.visit if point.meters else 0.0

    def layouts(self) -> list[Point]:
        """All that were found, in an order that does not depend on when they were."""
        found = [self.points[request] for request in sorted(self.points, key=lambda own: (own.limit or 0, own.depth))]
        return found if self.survey.required is not None else [self.survey.before, *found]

    def options(self, layouts: list[Point]) -> Options:
        amounts = [self.amount_of(point) for point in layouts]
        return Options(np.array(amounts), self.entry.weight * np.array([point.value for point in layouts]))

    def best_within(self, limit: float) -> Point:
        """The best layout that was found whose meters take no more than this; or else the one that takes least."""
        layouts = self.layouts()
        within = [point for point in layouts if point.amount <= limit * SLACK]
        return min(within or layouts[:1], key=lambda point: point.value)

    def limits(self) -> list[float]:
        return sorted({request.limit for request in self.points if request.limit is not None})

    def stretches(self) -> list[Stretch]:
        """Every layout with a meter lies in one of these. What more money cannot do, less cannot."""
        survey = self.survey
        amounts = survey.amounts
        limits = self.limits()
        lows = [survey.least, *map(amounts.above, limits)]
        total_floor = survey.least_total
        floor = total_floor if self.objective_is_a_sum else 0.0
        stretches = [Stretch(lows[-1], None, floor, total_floor)] if limits[-1] * SLACK < survey.whole else []
        for low, high in reversed(list(zip(lows, limits, strict=False))):
            here = [point for request, point in self.points.items() if request.limit == high]
            floor = max(floor, *(point.floor for point in here))
            total_floor = max(total_floor, *(point.total_floor for point in here))
            stretches.append(Stretch(min(low, high), high, floor, total_floor))
        return stretches[::-1]

    def floor_options(self, stretches: list[Stretch], of_the_total: bool = False) -> Options:
        """Each stretch at its least amount, and after them the grid with no meter, where that is allowed."""
        amounts = [stretch.low + self.visit for stretch in stretches]
        floors = [stretch.total_floor if of_the_total else stretch.floor for stretch in stretches]
        before = self.survey.before
        if self.survey.required is None:
            amounts.append(0.0)
            floors.append(before.total if of_the_total else before.value)
        return Options(np.array(amounts), self.entry.weight * np.array(floors))

    def further(self, allowance: float) -> list[Request]:
        """Points beyond the last, up to about twice as far."""
        survey = self.survey
        amounts = survey.amounts
        last = self.limits()[-1]
        most = min(survey.most, max(allowance - self.visit, amounts.above(last)))
        limits = {max(amounts.at_most(factor * last), amounts.above(last)) for factor in (1.2, 1.5, 2)}
        return [Request(limit) for limit in sorted({min(limit, most) for limit in limits}) if limit > last]

    def finer(self, stretch: Stretch) -> list[Request]:
        """Points within a stretch, or if it has one amount, a deeper search of that."""
        assert stretch.high is not None
        if stretch.low * SLACK >= stretch.high:
            return self.deeper(stretch.high)
        middle = self.survey.amounts.at_most((stretch.low + stretch.high) / 2)
        return [Request(limit) for limit in sorted({stretch.low, max(middle, stretch.low)})]

    def deeper(self, limit: float | None) -> list[Request]:
        """The next search at a limit, or for the target, unless none could do more."""
        deepest = max((request for request in self.points if request.limit == limit), key=lambda own: own.depth)
        return [] if self.points[deepest].is_final else [deepest._replace(depth=deepest.depth + 1)]

    @property
    def required_amount(self) -> float:
        """What the grid's required meters take of the allowance, with the visit."""
        return 0.0 if self.survey.required is None else self.survey.required + self.visit

    def even_limits(self, share: float) -> list[float]:
        """The amounts of meters just within and just beyond an even share of the allowance. -1 stands for no meter."""
        survey = self.survey
        amounts = survey.amounts
        for_meters = share - self.visit
        if for_meters * SLACK < survey.least:
            return [survey.least] if survey.required is not None else [-1.0, survey.least]
        within = min(amounts.at_most(for_meters), survey.most)
        is_spent = within * SLACK >= for_meters or within >= survey.most
        return [within] if is_spent else [within, min(amounts.above(within), survey.most)]
