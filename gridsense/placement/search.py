"""The state that the stages of one search share: the best layout, the bounds and the effort left."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.errors import NumericalError
from gridsense.placement.problem.choice import TIE, Layout, Problem
from gridsense.progress import announce

#: A layout is called optimal when a bound is this close to its efficacy, and the floor this close to its RMS error.
OPTIMALITY_GAP = 1e-6
OPTIMALITY_ERROR_GAP = 1e-3

_TIED_SHARE_OF_ERROR = 2e-4

#: The solvers that improve on a first layout, and those of them that go on to close the gap.
SEARCHING_SOLVERS = ("swap", "auto", "exact")
PROVING_SOLVERS = ("auto", "exact")

#: Runs a function on each task's arguments, perhaps elsewhere, and gives the results in order. It names the activity.
Mapper = Callable[[str, Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]


def in_turn(activity: str, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [function(*task) for task in tasks]


@dataclass(frozen=True)
class Goal:
    """When to stop: at this `gap`, after `time_limit` seconds, or once `needed` is reached or shown out of reach."""

    solver: str = "auto"
    gap: float = 0.0
    time_limit: float = np.inf
    needed: float = 0.0
    effort: float = 1.0  # scales the work that is optional
    mapper: Mapper = in_turn


class OutOfEffort(Exception):
    """Leaves a search from deep within."""


@dataclass
class Effort:
    """Work is counted from the sizes of the steps, in units of roughly a second, so that results repeat."""

    limit: float = np.inf
    deadline: float = np.inf
    spent: float = 0.0

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self.deadline

    def allows(self, work: float = 0.0) -> bool:
        return work < np.inf and self.spent + work <= self.limit and not self.out_of_time

    def spend(self, work: float) -> bool:
        """Count the work if it is allowed."""
        allowed = self.allows(work)
        self.spent += work if allowed else 0.0
        return allowed

    def grant(self, work: float) -> None:
        """Allow this much more, and no more."""
        self.limit = self.spent + work


@dataclass
class Search:
    """It is valid at every moment, so that it can be interrupted at any.

    Layouts that cannot reach the efficacy `needed` are of no interest.
    """

    problem: Problem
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

    def offer(self, layout: Layout, efficacy: float | None = None) -> None:
        """Keep a layout that is better than the best so far. A claimed efficacy is checked afresh."""
        if efficacy is None or self._is_better(efficacy):
            efficacy = self.problem.efficacy(layout)
            if self._is_better(efficacy):
                self.layout = layout
                self.efficacy = efficacy

    def _is_better(self, efficacy: float) -> bool:
        """Where little error is left, a tie in the efficacy could hide a real difference in that error."""
        if efficacy > self.efficacy * (1 + TIE):
            return True
        return not self._is_error_rounding and efficacy > self.efficacy + _TIED_SHARE_OF_ERROR * self.error

    def prove(self, name: str, bound: float) -> None:
        """Record a bound on the layouts that are not ruled out and beat the best so far."""
        if np.isfinite(bound):
            bound = max(float(bound), self.ruled_out, self.efficacy) * (1 + self.problem.margin)
            self.bounds[name] = min(self.bounds.get(name, np.inf), bound)

    def prove_by_enumeration(self) -> None:
        """Record that every layout that is not ruled out has been offered."""
        margin = self.problem.margin
        tried = min(self.efficacy * (1 + margin), (self.efficacy + self.proof_level) / 2)
        self.bounds["enumeration"] = max(tried, self.ruled_out * (1 + margin))

    def prove_for_all(self, name: str, bound: float) -> None:
        """Record a bound that covers every layout, and so must cover the best so far."""
        if bound * (1 + max(OPTIMALITY_GAP, self.problem.margin)) < self.efficacy:
            raise NumericalError(
                f"The {name} bound, {bound:.9e}, is below the efficacy of a layout, {self.efficacy:.9e}: rounding "
                "has spoilt the computation. Use a larger sigma."
            )
        self.prove(name, bound)

    def rules_out(self, bounds: Floats) -> Mask:
        """Which of some choices, with these bounds, need no further look."""
        closing = bounds <= self.cutoff
        self.ruled_out = max(self.ruled_out, float(bounds[closing].max(initial=0.0)))
        return closing

    @property
    def upper_bound(self) -> float:
        return min(self.bounds.values(), default=np.inf)

    @property
    def error(self) -> float:
        """What the best layout so far leaves."""
        return max(self.problem.prior_error - self.efficacy, 0.0)

    @property
    def floor(self) -> float:
        """No layout leaves less error."""
        return max(self.problem.prior_error - self.upper_bound, 0.0)

    @property
    def _is_error_rounding(self) -> bool:
        """Whether the error that is left cannot be told from 0."""
        return self.error <= self.problem.margin * self.efficacy

    @property
    def proof_level(self) -> float:
        """A bound that is not above this proves the layout optimal. An error within rounding of 0 cannot fall."""
        room = OPTIMALITY_GAP * self.efficacy
        if not self._is_error_rounding:
            room = min(room, self.error * (1 - (1 + OPTIMALITY_ERROR_GAP) ** -2))
        return self.efficacy + room

    @property
    def is_proved(self) -> bool:
        return self.upper_bound <= self.proof_level

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound is not above this can be closed."""
        finest = self.efficacy * (1 + min(3 * self.problem.margin, OPTIMALITY_GAP))
        enough = max(self.efficacy * (1 + self.gap), self.proof_level, finest, self.needed)
        return enough / (1 + 2 * self.problem.margin)

    @property
    def is_settled(self) -> bool:
        if self.needed and self.efficacy >= self.needed:
            return True
        return self.upper_bound <= self.cutoff * (1 + 1.5 * self.problem.margin)

    def report(self, stage: str) -> None:
        gap = f", gap {self.upper_bound / self.efficacy - 1:.3%}" if self.bounds and self.efficacy > 0 else ""
        announce(f"{stage}: best efficacy {self.efficacy:.6e}{gap}", self.layout)
