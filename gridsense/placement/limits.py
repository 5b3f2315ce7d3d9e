"""What each solver cannot take. No covariance is needed to tell, so a refusal is quick."""

import math

import numpy as np

from gridsense.arrays import Floats
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.search import Goal
from gridsense.placement.solvers.exhaustive import count_layouts, enumeration_work
from gridsense.solver_table import SOLVERS

MAX_WRITTEN_READINGS = 2500
MAX_LAYOUT_READINGS = 5000

_MAX_ENUMERATION_WORK = 120.0
_MAX_PATH_ENTRIES = 6e7  # sites × readings × readings chosen, which is what dp holds


def too_many_readings(meters: int) -> str:
    return f"{meters:,} meters give more than the limit of {MAX_LAYOUT_READINGS:,} readings. Use fewer."


def refusal(goal: Goal, allowance: Allowance, costs: Floats, readings: list[int]) -> str:
    """Why the solver cannot take a problem of this size or kind, or ''."""
    solver = goal.solver
    sites = len(costs)
    most = max(readings)
    instead = "Use --solver auto, which also says how far from the best its layout can be."
    if not SOLVERS[solver].proves and (goal.gap or np.isfinite(goal.time_limit)):
        return f"--gap and --time-limit are for the solvers exact and auto, not {solver}. Drop them, or use exact."
    if SOLVERS[solver].only_counts and np.isfinite(allowance.budget):
        return f"The solver {solver} counts meters and cannot honour a budget over unequal costs. {instead}"
    if allowance.count * most > MAX_LAYOUT_READINGS * sites:
        return too_many_readings(allowance.count)
    if not 0 < allowance.count < sites:
        return ""
    if solver == "exhaustive" and (
        most > MAX_WRITTEN_READINGS
        or enumeration_work(allowance, costs, readings, most == sites) > _MAX_ENUMERATION_WORK
    ):
        count = count_layouts(allowance, costs)
        shown = f"{count:,}" if count < 10**21 else f"about 10^{math.log10(count):.0f}"
        better = (
            "Use --solver exact, which proves the optimum without trying them all, or auto."
            if most <= MAX_WRITTEN_READINGS
            else instead
        )
        return f"An exhaustive search of {shown} layouts among {sites:,} sites is too large. {better}"
    entries = sum(size**2 * allowance.count for size in readings)
    if SOLVERS[solver].follows_every_path and (most > MAX_WRITTEN_READINGS or entries > _MAX_PATH_ENTRIES):
        return f"The solver {solver} follows a path from each of {sites:,} sites, which is too much here. {instead}"
    if solver == "exact" and most > MAX_WRITTEN_READINGS and np.isinf(goal.time_limit):
        return (
            f"The solver exact takes up to {MAX_WRITTEN_READINGS:,} candidate readings, and there are {most:,}. "
            f"{instead} Or narrow the sites with --candidates, or give exact a --time-limit."
        )
    return ""
