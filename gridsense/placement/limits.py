"""What each solver cannot take. No covariance is needed to tell, so a refusal is quick."""

import math

import numpy as np

from gridsense.arrays import Floats
from gridsense.placement import work
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.search import Goal
from gridsense.placement.solver import Depth
from gridsense.placement.solvers.exhaustive import count_layouts, enumeration_work

MAX_WRITTEN_READINGS = 2500
MAX_LAYOUT_READINGS = 5000

_MAX_PATH_ENTRIES = 6e7  # sites × readings × readings chosen, which is what dp holds
_USE_AUTO = "Use `solver=auto`, which also says how far from the best its layout can be."


def too_many_readings(meters: int) -> str:
    """The message for a layout with more readings than can be scored."""
    return (
        f"{meters:,} meters give more than the limit of {MAX_LAYOUT_READINGS:,} readings. Use fewer. "
        "A filter has a reading for each report in its `window`."
    )


def refusal(goal: Goal, allowance: Allowance, costs: Floats, readings: list[int]) -> str:
    """Why the solver cannot take a problem of this size or kind, or ''."""
    solver = goal.solver
    if not solver.proves and (goal.gap or np.isfinite(goal.time_limit)):
        return f"`gap` and `time_limit` are for the solvers exact and auto, not {solver.name}. Drop them, or use exact."
    if solver.only_counts and np.isfinite(allowance.budget):
        return f"The solver {solver.name} counts meters and cannot honour a budget over unequal costs. {_USE_AUTO}"

    sites = len(costs)
    most_readings = max(readings)
    if allowance.count * most_readings > MAX_LAYOUT_READINGS * sites:
        return too_many_readings(allowance.count)
    has_choice = 0 < allowance.count < sites
    if not has_choice:
        return ""
    if solver.depth is Depth.ENUMERATION:
        return _exhaustive_refusal(allowance, costs, readings)

    can_be_written_out = most_readings <= MAX_WRITTEN_READINGS
    path_entries = sum(size**2 * allowance.count for size in readings)
    if solver.follows_every_path and (not can_be_written_out or path_entries > _MAX_PATH_ENTRIES):
        return (
            f"The solver {solver.name} follows a path from each of {sites:,} sites, which is too much here. {_USE_AUTO}"
        )
    if solver.depth is Depth.PROOF and not can_be_written_out and np.isinf(goal.time_limit):
        return (
            f"The solver exact takes up to {MAX_WRITTEN_READINGS:,} candidate readings, "
            f"and there are {most_readings:,}. "
            f"{_USE_AUTO} Or narrow the sites with `candidates`, or give exact a `time_limit`."
        )
    return ""


def _exhaustive_refusal(allowance: Allowance, costs: Floats, readings: list[int]) -> str:
    """Why there are too many layouts to try, or ''."""
    sites = len(costs)
    if max(readings) > MAX_WRITTEN_READINGS:
        advice = _USE_AUTO
    elif enumeration_work(allowance, costs, readings, by_pairs=max(readings) == sites) > work.MOST_FOR_EXHAUSTIVE:
        advice = "Use `solver=exact`, which proves the optimum without trying them all, or auto."
    else:
        return ""
    count = count_layouts(allowance, costs)
    shown = f"{count:,}" if count < 10**21 else f"about 10^{math.log10(count):.0f}"
    return f"An exhaustive search of {shown} layouts among {sites:,} sites is too large. {advice}"
