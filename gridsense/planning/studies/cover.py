"""The classic baseline: the fewest PMUs that see every bus, where a PMU sees its bus and the neighbours."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from gridsense.arrays import Indices, Mask, Sparse
from gridsense.errors import InputError, NumericalError, check_number, listing
from gridsense.grid.model import NO_BUS, Grid
from gridsense.planning.grid_subject import GridSubject, case_line
from gridsense.planning.offer import Offer
from gridsense.planning.options import CoverOptions, StudyOptions
from gridsense.planning.outcomes import Context, CoverOutcome
from gridsense.progress import announce

DEFAULT_TIME_LIMIT = 60.0


def cover(
    case: Any,
    zero_injections: bool,
    twice: bool,
    time_limit: float | None,
    options: CoverOptions,
    inputs: Mapping[str, Any],
) -> CoverOutcome:
    if zero_injections and twice:
        raise InputError(
            "--zero-injections and --twice do not go together: a bus that is inferred through a zero injection "
            "is not safe against the loss of a PMU. Choose one."
        )
    limit = DEFAULT_TIME_LIMIT if time_limit is None else check_number("--time-limit", time_limit, positive=True)
    with_pmus: StudyOptions = {**options, "meter": "pmu", "measurements": "full"}
    subject = GridSubject(case, with_pmus)
    offer, grid = Offer(subject, with_pmus), subject.grid
    if others := [meter.site for meter in offer.meters[: offer.required] if meter.kind != "pmu"]:
        raise InputError(
            f"--require: a cover has PMUs only, and the meter at {listing(others)} is none. Give bare buses."
        )
    buses = [int(meter.bus) for meter in offer.meters]
    chosen, fewest = fewest_pmus(grid, zero_injections, twice, buses, offer.required, limit)
    rule = "every bus is seen by two PMUs" if twice else "every bus has a PMU or is next to one"
    if zero_injections:
        rule += ", or follows from a zero injection"
    notes = subject.notes + ["The time limit ended the search, so fewer PMUs may do."] * (fewest < len(chosen))
    return CoverOutcome(
        Context(grid.name, grid, "none", {"Case": case_line(grid), "Rule": rule}, notes, inputs=inputs), chosen, fewest
    )


def _neighbourhoods(grid: Grid) -> Sparse:
    """1 where two nodes are the same or share a branch."""
    near, far = grid.terminals.node, np.roll(grid.terminals.node, grid.terminals.branch_count)
    links = sparse.csr_array((np.ones(len(near)), (near, far)), (grid.node_count,) * 2)
    return ((links + sparse.eye_array(grid.node_count)) > 0).astype(float)


def _inferences(neighbourhoods: Sparse, zero_nodes: Indices) -> tuple[Sparse, Sparse]:
    """Each zero injection gives one equation, and so may stand in for a PMU at one node around it."""
    pairs = neighbourhoods[zero_nodes].tocoo()
    ones, choice = np.ones(pairs.nnz), np.arange(pairs.nnz)
    sees = sparse.csr_array((ones, (pairs.col, choice)), (neighbourhoods.shape[0], pairs.nnz))
    return sees, sparse.csr_array((ones, (pairs.row, choice)), (len(zero_nodes), pairs.nnz))


def fewest_pmus(
    grid: Grid,
    zero_injections: bool = False,
    twice: bool = False,
    buses: Sequence[int] | None = None,
    required: int = 0,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> tuple[list[int], int]:
    """The chosen `buses`, of which the first `required` must be, and the least number that is possible."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    announce("Solving the covering problem")
    buses = grid.label[grid.bus_nodes].tolist() if buses is None else buses
    near, is_inner = _neighbourhoods(grid), grid.label == NO_BUS
    by_pmu = near[:, [grid.node_of[bus] for bus in buses]]
    # Star points and open line ends draw nothing, whatever is assumed of the buses.
    by_zero, equations = _inferences(near, np.flatnonzero(grid.is_passive & (is_inner | zero_injections) & (not twice)))
    sees = sparse.hstack([by_pmu, by_zero], format="csr")
    needed = np.where(is_inner, 0, 2) if twice else np.where(is_inner & ~grid.is_passive, 0, 1)
    _check_possible(grid, sees.sum(axis=1) < needed, twice)
    is_pmu = np.arange(sees.shape[1]) < len(buses)
    constraints = [LinearConstraint(sees, lb=needed)]
    if equations.shape[0]:
        constraints.append(
            LinearConstraint(sparse.hstack([sparse.csr_array((equations.shape[0], len(buses))), equations]), ub=1)
        )
    # Given the PMUs, the inferences are a matching, whose linear programme has whole solutions.
    result = milp(
        is_pmu.astype(float),
        constraints=constraints,
        integrality=is_pmu,
        bounds=Bounds((np.arange(len(is_pmu)) < required).astype(float), 1),
        options={"time_limit": time_limit, "mip_rel_gap": 0},
    )
    if result.status == 2:
        raise InputError(f"No PMUs at the allowed sites can see every bus of {grid.name}. Allow more sites.")
    if result.x is None:
        raise NumericalError(f"No cover was found in {time_limit:g} s. Raise --time-limit.")
    chosen = sorted(bus for bus, taken in zip(buses, result.x, strict=False) if taken > 0.5)
    bound = result.mip_dual_bound
    return chosen, len(chosen) if result.status == 0 else math.ceil(bound - 1e-6) if np.isfinite(bound) else 0


def _check_possible(grid: Grid, unseen: Mask, twice: bool) -> None:
    if unseen.any():
        buses = listing(grid.label[unseen & (grid.label != NO_BUS)])
        mend = "Allow more sites near it" + (", or drop --twice." if twice else ".")
        raise InputError(f"Bus {buses} cannot be seen{' twice' * twice} from the allowed sites. {mend}")
