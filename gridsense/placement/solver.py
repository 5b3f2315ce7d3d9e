"""A solver is a function that finds a first layout, and a depth to which the search goes on from there."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from gridsense.errors import InputError, counted, listing
from gridsense.placement import heuristics
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.public import Problem
from gridsense.placement.problem.site_model import Layout


class Depth(Enum):
    """What follows the first layout. `schedule.py` lists the stages of each."""

    #: It is kept, and only bounded.
    BOUNDS = auto()
    #: Every layout is tried.
    ENUMERATION = auto()
    EXCHANGES = auto()
    #: Exchanges, and then a proof if one is found with little work.
    SHORT_PROOF = auto()
    PROOF = auto()
    #: It is kept, and set beside our own best layout, with that one's bounds.
    COMPARISON = auto()


EXCHANGING = (Depth.EXCHANGES, Depth.SHORT_PROOF, Depth.PROOF)
PROVING = (Depth.SHORT_PROOF, Depth.PROOF)


@dataclass(frozen=True)
class Solver:
    name: str
    #: Gives the first layout, after any of each smaller size that it finds on the way.
    layouts: Callable[[MatrixProblem], list[Layout]]
    depth: Depth
    #: It counts meters, and cannot honour a budget over unequal costs.
    only_counts: bool = False
    #: It follows a path from every site, which a large grid does not allow.
    follows_every_path: bool = False

    @classmethod
    def of(cls, function: Callable[[Problem], Iterable[Hashable]]) -> "Solver":
        """The solver for a function of the user's."""
        name = getattr(function, "__name__", type(function).__name__)
        return cls(name if name.isidentifier() else "own", partial(_checked_layout, function), Depth.COMPARISON)

    @property
    def is_the_papers(self) -> bool:
        """Whether it stops at its first layout, and knows only the RMS error."""
        return self.depth is Depth.BOUNDS

    @property
    def exchanges(self) -> bool:
        return self.depth in EXCHANGING

    @property
    def proves(self) -> bool:
        """Whether it goes on to close the gap, and so can stop at a `gap` or a `time_limit`."""
        return self.depth in (*PROVING, Depth.COMPARISON)

    @property
    def must_prove(self) -> bool:
        """Whether it says that it was stopped if it ends without a proof."""
        return self.depth in (Depth.ENUMERATION, Depth.PROOF)


def _checked_layout(function: Callable[[Problem], Iterable[Hashable]], matrices: MatrixProblem) -> list[Layout]:
    problem = Problem(matrices, matrices.objective)
    sites = function(problem)
    if isinstance(sites, str) or not isinstance(sites, Iterable):
        raise InputError(f"The `solver` must return a list of the problem's sites, not {sites!r:.60}.")
    try:
        layout = problem._with_required(sites)
    except InputError as error:
        raise InputError(f"The `solver` returned a wrong layout. {error}") from None
    if not layout:
        raise InputError("The `solver` chose no site. It must return at least one.")
    chosen = listing(problem._named(layout))
    if not matrices.allows(layout):
        limit = "" if problem.budget is None else f" or a cost of {problem.budget:,.10g}"
        raise InputError(
            f"The `solver` chose {chosen}, with any required sites. That is more than {counted(problem.m, 'site')}"
            f"{limit}. Check a layout with problem.allows."
        )
    if len(layout) < problem.m and problem.budget is None and not matrices.objective.is_a_variance:
        raise InputError(f"The `solver` chose only {chosen}. For an objective of your own it must choose {problem.m}.")
    return [layout]


AUTO = Solver("auto", heuristics.greedy, Depth.SHORT_PROOF)
GREEDY = Solver("greedy", heuristics.greedy, Depth.BOUNDS)
SWAP = Solver("swap", heuristics.greedy, Depth.EXCHANGES)
SOLVERS = {
    solver.name: solver
    for solver in (
        AUTO,
        Solver("foas", heuristics.first_order, Depth.BOUNDS, only_counts=True),
        GREEDY,
        Solver("npath", heuristics.n_path, Depth.BOUNDS, only_counts=True, follows_every_path=True),
        Solver("dp", heuristics.dynamic_programming, Depth.BOUNDS, only_counts=True, follows_every_path=True),
        Solver("exhaustive", heuristics.greedy, Depth.ENUMERATION),
        SWAP,
        Solver("exact", heuristics.greedy, Depth.PROOF),
    )
}
PAPER_SOLVERS = tuple(solver for solver in SOLVERS.values() if solver.is_the_papers)
