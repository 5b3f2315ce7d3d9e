"""The solvers that a user can ask for, and what each one does. Every layer reads this one table."""

from typing import NamedTuple


class Solver(NamedTuple):
    name: str
    #: One of the paper's heuristics. It stops at its first layout, and knows only the RMS error.
    is_the_papers: bool = False
    #: It counts meters, and cannot honour a budget over unequal costs.
    only_counts: bool = False
    #: It follows a path from every site, which a large grid does not allow.
    follows_every_path: bool = False
    #: It improves on a first layout by exchanging sites.
    exchanges: bool = False
    #: It goes on to close the gap, and so can stop at a --gap or a --time-limit.
    proves: bool = False
    #: It says that it was stopped if it ends without a proof.
    must_prove: bool = False


SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("auto", exchanges=True, proves=True),
        Solver("foas", is_the_papers=True, only_counts=True),
        Solver("greedy", is_the_papers=True),
        Solver("npath", is_the_papers=True, only_counts=True, follows_every_path=True),
        Solver("dp", is_the_papers=True, only_counts=True, follows_every_path=True),
        Solver("exhaustive", must_prove=True),
        Solver("swap", exchanges=True),
        Solver("exact", exchanges=True, proves=True, must_prove=True),
    )
}

PAPER_SOLVERS = tuple(name for name, solver in SOLVERS.items() if solver.is_the_papers)
EXCHANGING_SOLVERS = tuple(name for name, solver in SOLVERS.items() if solver.exchanges)
PROVING_SOLVERS = tuple(name for name, solver in SOLVERS.items() if solver.proves)
