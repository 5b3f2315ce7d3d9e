"""Searches for a layout that reaches a given value of the objective, under one allowance after another."""

from dataclasses import replace

from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal, StopReason
from gridsense.placement.solve import Solution, solve


class Attempts:
    """The searches share one time limit. `too_small` gathers the allowances that their bounds rule out."""

    def __init__(self, problem: MatrixProblem, goal: Goal, wanted: float) -> None:
        self.problem = problem
        self.goal = goal.started()
        self.wanted = wanted
        self.too_small: list[Allowance] = []
        self.stopped: StopReason | None = None

    def solve(self, allowance: Allowance, goal: Goal, rival: Layout | None = None) -> Solution:
        goal = replace(goal, deadline=0.0 if self.stopped else self.goal.deadline)
        rivals = [rival] if rival else []
        solution = solve(replace(self.problem, allowance=allowance), goal, rivals=rivals)
        if self.stopped is None and solution.stopped is not StopReason.TOO_LARGE:
            self.stopped = solution.stopped
        if solution.floor > self.wanted:
            self.too_small.append(allowance)
        return solution

    def reaching(self, allowance: Allowance, goal: Goal | None = None) -> Layout | None:
        """A layout that reaches the wanted value, if one is found. The search ends once it is, or is ruled out."""
        needed = self.problem.value_without_sites - self.wanted
        solution = self.solve(allowance, replace(goal or self.goal, needed=needed))
        return solution.layout if solution.value <= self.wanted else None
