"""The state that the stages of one search share: the best layout, the bounds and the effort left."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.errors import NumericalError
from gridsense.placement import work
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.objective import OPTIMALITY_GAP, Tolerances
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.solver import AUTO, Solver
from gridsense.progress import announce

#: Runs a function on each task's arguments, perhaps elsewhere, and gives the results in order. It names the activity.
Mapper = Callable[[str, Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]


def in_turn(activity: str, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
    """The `Mapper` that runs the tasks here, one after another."""
    return [function(*task) for task in tasks]


class StopReason(StrEnum):
    """Why a search ended before its goal. The values are those of the JSON key `stopped`."""

    INTERRUPTED = "interrupted"
    TIME_LIMIT = "time limit"
    TOO_LARGE = "too large to search"


@dataclass(frozen=True)
class Goal:
    """When to stop: at this `gap`, after `time_limit` seconds, or once `needed` is reached or shown out of reach."""

    solver: Solver = AUTO
    gap: float = 0.0
    time_limit: float = np.inf
    needed: float = 0.0
    effort: float = 1.0  # scales the work that is optional
    mapper: Mapper = in_turn
    #: By `time.monotonic`, for a search that is one of several under one time limit.
    deadline: float = np.inf

    def started(self) -> "Goal":
        """The goal with its time limit running from now, for all the searches that are given it."""
        return replace(self, deadline=min(self.deadline, time.monotonic() + self.time_limit))


class OutOfEffort(Exception):
    """Raised deep within a search to leave it, when its work or time has run out."""


@dataclass
class Effort:
    """The work and the time that a search may spend. `work.py` says what each step costs."""

    limit: float = np.inf
    deadline: float = np.inf
    spent: float = 0.0

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self.deadline

    def allows(self, work: float = 0.0) -> bool:
        return work < np.inf and self.spent + work <= self.limit and not self.out_of_time

    def spend(self, work: float) -> bool:
        """Count the work if it is allowed, and say whether it was."""
        allowed = self.allows(work)
        if allowed:
            self.spent += work
        return allowed

    def grant(self, work: float) -> None:
        """Allow this much more, and no more."""
        self.limit = self.spent + work


@dataclass
class Search:
    """The best layout so far for the problem's objective, and the bounds on all others.

    It is valid at every moment, so that it can be interrupted at any. Efficacies and bounds are of the objective.
    Layouts that cannot reach the efficacy `needed` are of no interest.
    """

    problem: MatrixProblem
    effort: Effort = field(default_factory=Effort)
    gap: float = 0.0
    needed: float = 0.0
    layout: Layout = ()
    efficacy: float = -np.inf
    bounds: dict[str, float] = field(default_factory=dict)
    #: A bound on the layouts that were ruled out, which later stages no longer look at.
    ruled_out: float = 0.0
    #: The layouts from which exchanges were tried.
    descended: set[frozenset[int]] = field(default_factory=set)

    @cached_property
    def margin(self) -> float:
        return self.problem.objective.margin(self.problem)

    @property
    def _tolerances(self) -> Tolerances:
        return self.problem.objective.tolerances(self.efficacy, self.value, self.margin, self.gap)

    def offer(self, layout: Layout, efficacy: float | None = None) -> float:
        """Keep a layout that beats the best so far, and give its value. A claimed efficacy is checked afresh."""
        if efficacy is None or self._is_better(efficacy):
            efficacy = self.problem.fall(layout)
            if self._is_better(efficacy):
                self.layout = layout
                self.efficacy = efficacy
        return self.problem.value_without_sites - efficacy

    def _is_better(self, efficacy: float) -> bool:
        return self.efficacy == -np.inf or efficacy > self.efficacy + self._tolerances.tie

    def prove_floor(self, name: str, floor: float) -> None:
        """Record that no layout's value is under this."""
        self.prove(name, self.problem.value_without_sites - floor)

    def prove(self, name: str, bound: float) -> None:
        """Record a bound on the layouts that are not ruled out and beat the best so far."""
        if np.isfinite(bound):
            bound = max(float(bound), self.ruled_out, self.efficacy) * (1 + self.margin)
            self.bounds[name] = min(self.bounds.get(name, np.inf), bound)

    def prove_by_enumeration(self) -> None:
        """Record that every layout that is not ruled out has been offered."""
        margin = self.margin
        tried = min(self.efficacy * (1 + margin), (self.efficacy + self.proof_level) / 2)
        self.bounds["enumeration"] = max(tried, self.ruled_out * (1 + margin))

    def prove_for_all(self, name: str, bound: float) -> None:
        """Record a bound that covers every layout, and so must cover the best so far."""
        if bound * (1 + max(OPTIMALITY_GAP, self.margin)) < self.efficacy:
            raise NumericalError(
                f"The {name} bound, {bound:.9e}, is below the efficacy of a layout, {self.efficacy:.9e}: rounding "
                "has spoilt the computation. Use a larger sigma."
            )
        self.prove(name, bound)

    def rules_out(self, bounds: Floats) -> Mask:
        """Which of some choices, with these bounds, need no further look. `ruled_out` rises to cover them."""
        closing = bounds <= self.cutoff
        self.ruled_out = max(self.ruled_out, float(bounds[closing].max(initial=0.0)))
        return closing

    @property
    def upper_bound(self) -> float:
        return min(self.bounds.values(), default=np.inf)

    @property
    def value(self) -> float:
        """The objective with the best layout so far."""
        return max(self.problem.value_without_sites - self.efficacy, 0.0)

    @property
    def floor(self) -> float:
        """The value that no layout is under."""
        return max(self.problem.value_without_sites - self.upper_bound, 0.0)

    @property
    def has_a_wide_gap(self) -> bool:
        return self.has_a_gap_over(work.WIDE_ERROR_GAP)

    def has_a_gap_over(self, share: float) -> bool:
        """Whether the error is more than this share above its floor."""
        return self.value > (1 + share) ** 2 * self.floor

    @property
    def proof_level(self) -> float:
        """The highest bound that proves the layout optimal."""
        return self.efficacy + self._tolerances.proof

    @property
    def is_proved(self) -> bool:
        return self.upper_bound <= self.proof_level

    @property
    def cutoff(self) -> float:
        """The highest bound at which a part of the search can be closed."""
        finest = self.efficacy * (1 + min(3 * self.margin, OPTIMALITY_GAP))
        enough = max(self.efficacy + self._tolerances.gap, self.proof_level, finest, self.needed)
        return enough / (1 + 2 * self.margin)

    @property
    def is_settled(self) -> bool:
        """Whether the goal is met: the gap is small enough, or `needed` is reached or out of reach."""
        if self.needed and self.efficacy >= self.needed:
            return True
        return self.upper_bound <= self.cutoff * (1 + 1.5 * self.margin)

    @property
    def should_stop(self) -> bool:
        return self.is_settled or self.effort.out_of_time

    def report(self, stage: str) -> None:
        message = f"{stage}: best efficacy {self.efficacy:.6e}"
        if self.bounds and self.efficacy > 0:
            message += f", gap {self.upper_bound / self.efficacy - 1:.3%}"
        announce(message, self.layout)
