"""The public functions: one for each command. A command's option --some-name is the keyword some_name."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from gridsense.grid.formats.matpower.named import ALIASES, count_buses, named_cases
from gridsense.grid.load import Case
from gridsense.planning.layouts import named_layouts
from gridsense.planning.options import (
    CoverOptions,
    MeasurementOptions,
    SiteList,
    StudyOptions,
    check_names,
    recorded,
    typed,
)
from gridsense.planning.studies import compare as comparing
from gridsense.planning.studies import cover as covering
from gridsense.planning.studies import estimate as estimating
from gridsense.planning.studies import place as placing
from gridsense.planning.studies import sweep as sweeping
from gridsense.planning.studies import validate as validating
from gridsense.planning.workers import one_thread
from gridsense.results import Comparison, Cover, Estimate, Placement, Sweep, Validation


def place(
    case: Any = None,
    m: int | None = None,
    *,
    budget: float | None = None,
    target_error: float | None = None,
    solver: str = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    **options: Unpack[StudyOptions],
) -> Placement:
    """Choose the meters that cut the mean squared error most, and bound how far from the best they are.

    `case` is anything that `load_case` takes, a list of such cases (scenarios), or an (n, n) covariance
    array. Limit the layout by `m` meters, by a `budget` or by both; or ask for the fewest that bring the
    RMS error to `target_error`, in % of nominal.

    >>> place("ieee14", m=4).buses
    [8, 10, 14, 12]
    """
    check_names("place", options, StudyOptions)
    goal = placing.search_goal(solver, gap, time_limit)
    limits = {"m": m, "budget": budget, "target_error": target_error, "gap": gap, "time_limit": time_limit}
    inputs = recorded({"case": case, **limits, "solver": goal.solver != "auto" and goal.solver, **options})
    with one_thread():
        return Placement._of(placing.place(case, m, budget, target_error, goal, options, inputs))


def sweep(
    case: Any = None,
    max_m: int | None = None,
    *,
    budget: float | None = None,
    solver: str | Sequence[str] | None = None,
    **options: Unpack[StudyOptions],
) -> Sweep:
    """The error for 1 to `max_m` meters (20 by default), or for budgets up to `budget`.

    `solver` names one or several; by default `auto` and those of the paper's that are quick on this case.
    """
    check_names("sweep", options, StudyOptions)
    inputs = recorded({"case": case, "max_m": max_m, "budget": budget, "solver": solver, **options})
    with one_thread():
        return Sweep._of(sweeping.sweep(case, max_m, budget, solver, options, inputs))


def estimate(case: Case, **options: Unpack[MeasurementOptions]) -> Estimate:
    """The voltages and their standard deviations: from the measurements' values, or else the power flow."""
    check_names("estimate", options, MeasurementOptions)
    with one_thread():
        return Estimate._of(estimating.estimate(case, options, recorded({"case": case, **options})))


def compare(
    case: Any = None,
    layouts: Sequence[SiteList] | Mapping[str, SiteList] = (),
    *,
    solver: str = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    **options: Unpack[StudyOptions],
) -> Comparison:
    """Score a list of layouts, or a dict of them by name, and find the best of each one's count or cost.

    A layout is a list of sites, the same as text ("8,10,12"), a file, a data frame, a `Placement` or a
    `Cover`. `solver`, `gap` and `time_limit` govern each search for the best.
    """
    check_names("compare", options, StudyOptions)
    goal, named = placing.search_goal(solver, gap, time_limit), named_layouts(layouts)
    search = {"solver": goal.solver != "auto" and goal.solver, "gap": gap, "time_limit": time_limit}
    inputs = recorded({"case": case}) | {"layouts": list(map(typed, named.values()))} | recorded({**search, **options})
    with one_thread():
        return Comparison._of(comparing.compare(case, named, goal, options, inputs))


def validate(
    case: Any,
    layout: SiteList | None = None,
    *,
    m: int | None = None,
    budget: float | None = None,
    trials: int = validating.DEFAULT_TRIALS,
    seed: int = 0,
    **options: Unpack[StudyOptions],
) -> Validation:
    """Run the nonlinear estimator on simulated readings, with a `layout` or with the best for `m` or `budget`."""
    check_names("validate", options, StudyOptions)
    inputs = recorded(
        {"case": case, "layout": layout, "m": m, "budget": budget, "trials": trials, "seed": seed, **options}
    )
    with one_thread():
        return Validation._of(validating.validate(case, layout, m, budget, trials, seed, options, inputs))


def cover(
    case: Case,
    *,
    zero_injections: bool = False,
    twice: bool = False,
    time_limit: float | None = None,
    **options: Unpack[CoverOptions],
) -> Cover:
    """The fewest PMUs that see every bus: once, once with the help of zero injections, or twice."""
    check_names("cover", options, CoverOptions)
    inputs = recorded(
        {"case": case, "zero_injections": zero_injections, "twice": twice, "time_limit": time_limit, **options}
    )
    return Cover._of(covering.cover(case, zero_injections, twice, time_limit, options, inputs))


def cases() -> list[dict[str, Any]]:
    """The cases that can be given by name, smallest first, each with its `name`, `alias` and `bus_count`."""
    alias_of = {name: alias for alias, name in ALIASES.items()}
    found = sorted((count_buses(path), name) for name, path in named_cases().items())
    return [{"name": name, "alias": alias_of.get(name), "bus_count": count} for count, name in found]
