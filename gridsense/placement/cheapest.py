"""The cheapest sites that reach a given value of the objective, and how little is proved too little."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gridsense.placement import work
from gridsense.placement.attempts import Attempts
from gridsense.placement.fewest import first_that_reaches
from gridsense.placement.limits import refusal
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.prices import price_step
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal
from gridsense.placement.solve import Solution, quick_layout
from gridsense.placement.solver import AUTO, SWAP
from gridsense.progress import prefixed

#: A budget is set off from a cost by this share, which is far above the rounding of a sum and far below a price.
_HAIR = 1e-11
#: A range of budgets is halved until it is this share of the cost.
_CLOSE_ENOUGH = 0.03


class _Budgets:
    """The cheapest `layout` so far that reaches the wanted value, and the budgets that are tried below it."""

    def __init__(self, attempts: Attempts, layout: Layout) -> None:
        self._attempts = attempts
        self._problem = problem = attempts.problem
        self._of_the_required = self._cost_of(problem.required)
        self._price_step = price_step(problem.costs[problem.free])
        self.layout = layout
        solver = AUTO if attempts.goal.solver.proves else SWAP
        self.short_goal = Goal(solver, effort=work.SHORT_ATTEMPT, mapper=attempts.goal.mapper)

    def _cost_of(self, layout: Layout) -> float:
        return float(self._problem.costs[list(layout)].sum())

    @property
    def cost(self) -> float:
        return self._cost_of(self.layout)

    @property
    def least_cost(self) -> float:
        """No layout that costs less reaches the wanted value."""
        budgets = [allowance.budget for allowance in self._attempts.too_small if allowance.budget < math.inf]
        if not budgets:
            return self._of_the_required
        too_little = max(budgets)
        if too_little >= self.cost * (1 - 2 * _HAIR):
            return self.cost
        if not self._price_step:
            return too_little
        steps = math.floor((too_little - self._of_the_required) / self._price_step - _HAIR) + 1
        next_sum = self._of_the_required + steps * self._price_step
        return self.cost if next_sum >= self.cost * (1 - _HAIR) else next_sum

    @property
    def is_open(self) -> bool:
        """Whether there is still something to find or to prove, and time to do so."""
        return self.least_cost < self.cost and not self._attempts.stopped

    def allowance(self, budget: float) -> Allowance:
        return Allowance(len(self._problem.costs), budget)

    def _is_enough(self, budget: float, search: Callable[[Allowance], Layout | None]) -> bool:
        """Whether the search reaches the wanted value within this budget. Its layout is then kept."""
        problem = replace(self._problem, allowance=self.allowance(budget))
        if refusal(Goal(), problem.spare, problem.costs[problem.free], problem.free_readings):
            return False
        with prefixed(f"Budget {budget:,.6g}"):
            layout = search(problem.allowance)
        if layout is not None:
            self.layout = layout
        return layout is not None

    def _quickly(self, allowance: Allowance) -> Layout | None:
        problem = replace(self._problem, allowance=allowance)
        layout = quick_layout(problem, problem.required, deadline=self._attempts.goal.deadline)
        return layout if problem.value(layout) <= self._attempts.wanted else None

    def lower_quickly(self) -> None:
        """Halve the range between a budget that fails and the cost, with layouts that have no proof."""
        failing = self._of_the_required
        while self.cost - failing > _CLOSE_ENOUGH * self.cost and time.monotonic() < self._attempts.goal.deadline:
            budget = (failing + self.cost) / 2
            if not self._is_enough(budget, self._quickly):
                failing = budget

    def lower(self, goal: Goal) -> None:
        """Search just under the cost, until that fails. While it succeeds, the steps down grow."""
        search = partial(self._attempts.reaching, goal=goal)
        step = 0.0
        while self.is_open:
            cost = self.cost
            budget = max(cost * (1 - _HAIR) - step, self.least_cost * (1 + _HAIR / 10))
            if self._is_enough(budget, search):
                step = 2 * step or cost - self.cost
            elif step:
                step = 0.0
            else:
                return

    def raise_the_least_cost(self) -> None:
        """Halve the range between the costs that are proved too little and a budget that only failed."""
        search = partial(self._attempts.reaching, goal=self.short_goal)
        unproved = self.cost
        while self.is_open and min(unproved, self.cost) - self.least_cost > _CLOSE_ENOUGH * self.cost:
            budget = (self.least_cost + min(unproved, self.cost)) / 2
            self._is_enough(budget, search)
            if self.least_cost < budget:
                unproved = budget


def cheaper_layout(problem: MatrixProblem, goal: Goal, wanted: float, layout: Layout) -> Layout:
    """The cheapest layout that a short search finds to reach the value `wanted`, as this `layout` does."""
    budgets = _Budgets(Attempts(problem, goal, wanted), layout)
    budgets.lower_quickly()
    budgets.lower(budgets.short_goal)
    return budgets.layout


def cheapest_sites(problem: MatrixProblem, goal: Goal, wanted: float) -> tuple[Solution, float] | None:
    """The solver's layout for the least cost that reaches the value `wanted`, and the least cost not ruled out.

    None if no layout is found to reach it.
    """
    attempts = Attempts(problem, goal, wanted)
    layout = first_that_reaches(attempts)
    if layout is None:
        return None
    budgets = _Budgets(attempts, layout)
    budgets.lower_quickly()
    budgets.lower(budgets.short_goal)
    # The last step may use all the time, so what short searches can prove comes before it.
    budgets.raise_the_least_cost()
    budgets.lower(goal)

    solution = attempts.solve(budgets.allowance(budgets.cost * (1 + _HAIR / 10)), goal, budgets.layout)
    budgets.layout = solution.layout
    if attempts.stopped and budgets.least_cost < budgets.cost:
        solution = replace(solution, stopped=attempts.stopped)
    return solution, budgets.least_cost
