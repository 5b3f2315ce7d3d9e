"""The public functions: one for each command. Each opens a workbench, as a `Study` does, and asks it one question."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from gridsense.arguments import Case
from gridsense.computing import recorded
from gridsense.formats import load
from gridsense.formats.matpower.named import ALIASES, count_buses, named_cases
from gridsense.grid.model import Grid
from gridsense.model.subject import read_subject
from gridsense.model.workbench import Workbench
from gridsense.question import questions
from gridsense.question.spelling import in_python_terms, with_flags
from gridsense.results import Comparison, Cover, Estimate, Placement, Rollout, Sweep, Track, Validation
from gridsense.rollouts import plan as sharing
from gridsense.signatures import describe, named_arguments, parameters_of
from gridsense.studies import compare as comparing
from gridsense.studies import cover as covering
from gridsense.studies import estimate as estimating
from gridsense.studies import place as placing
from gridsense.studies import sweep as sweeping
from gridsense.studies import track as tracking
from gridsense.studies import validate as validating
from gridsense.studies.settings import settings_of

if TYPE_CHECKING:
    import pandas as pd

_Question = TypeVar("_Question", bound=questions.Question)
_Result = TypeVar("_Result")

_STUDIES: dict[type[questions.Question], Callable[..., Any]] = {}


def answer(question: questions.Question) -> Any:
    """Run the study that a question asks for. The options in its errors are still to be spelt out."""
    with recorded() as finished:
        return finished(_STUDIES[type(question)](question))


def _asking(kind: type[_Question]) -> Callable[[Callable[[_Question], _Result]], Callable[..., _Result]]:
    """Give a study the arguments of its question, and errors that name keywords."""

    def public(study: Callable[[_Question], _Result]) -> Callable[..., _Result]:
        _STUDIES[kind] = study

        @wraps(study)
        def ask(*arguments: Any, **keywords: Any) -> _Result:
            given = named_arguments(ask, arguments, keywords)
            with in_python_terms():
                return answer(kind(**given))

        describe(ask, kind, parameters_of(kind))
        return ask

    return public


@_asking(questions.PlaceQuestion)
def place(question: questions.PlaceQuestion) -> Placement:
    """Choose the meters that cut the mean squared error most, and bound how far from the best they are.

    Limit the layout by `m`, by a `budget` or by both, or ask for the fewest meters that reach a `target_error`.

    Args:
        case: Anything that `load_case` takes; a list of such cases, which are scenarios; or a square covariance array.

    Returns:
        A `Placement`.

    Examples:
        >>> gs.place("ieee14", m=4).buses
        [8, 10, 14, 12]
    """
    return Placement._of(placing.place(Workbench(read_subject(settings_of(question))), question))


@_asking(questions.SweepQuestion)
def sweep(question: questions.SweepQuestion) -> Sweep:
    """Find the best layout of each size up to `max_m`, or for each cost up to a `budget`.

    Args:
        case: Anything that `load_case` takes; a list of such cases, which are scenarios; or a square covariance array.

    Returns:
        A `Sweep`.

    Examples:
        >>> gs.sweep("ieee14", 3, solver="greedy").to_frame()["m"].tolist()
        [1, 2, 3]
    """
    return Sweep._of(sweeping.sweep(Workbench(read_subject(settings_of(question))), question))


@_asking(questions.EstimateQuestion)
def estimate(question: questions.EstimateQuestion) -> Estimate:
    """Estimate the voltages and their standard deviations: from the measurements' values, or else from the power flow.

    Args:
        case: Anything that `load_case` takes.

    Returns:
        An `Estimate`.

    Examples:
        >>> round(gs.estimate("ieee14").buses[1].vm_pu, 3)
        1.045
    """
    return Estimate._of(estimating.estimate(question))


@_asking(questions.TrackQuestion)
def track(question: questions.TrackQuestion) -> Track:
    """Estimate the grid at every time of its meters' readings, find faulty meters, and check the stated accuracy.

    Args:
        case: Anything that `load_case` takes.

    Returns:
        A `Track`. Without `readings` it has no times, and its table is the empty one to fill in.

    Examples:
        >>> gs.track("case9", measurements=gs.place("case9", m=1)).to_frame().columns[0]
        'time'
    """
    return Track._of(tracking.track(question))


@_asking(questions.CompareQuestion)
def compare(question: questions.CompareQuestion) -> Comparison:
    """Score some layouts, and set each beside the best of its count or its cost.

    Args:
        case: Anything that `load_case` takes; a list of such cases, which are scenarios; or a square covariance array.
        layouts: A list of them, or a dict by name. Each is a list of sites, the same as text ("8,10,12"), a file, a
            data frame or an earlier result.

    Returns:
        A `Comparison`.

    Examples:
        >>> mine = gs.compare("ieee14", [[2, 6, 7, 9]]).layouts[0]
        >>> round(mine.rms_after, 2)
        0.6
    """
    return Comparison._of(comparing.compare(Workbench(read_subject(settings_of(question))), question))


@_asking(questions.ValidateQuestion)
def validate(question: questions.ValidateQuestion) -> Validation:
    """Test the predicted error against the nonlinear estimator, on simulated readings or on data that is held out.

    Args:
        case: Anything that `load_case` takes; a list of such cases, which are scenarios; or a square covariance array.
        layout: As for `compare`. Without one, give `m` or a `budget`, and the best layout is tested.

    Returns:
        A `Validation`.

    Examples:
        >>> gs.validate("ieee14", [8, 10, 12, 14], trials=50).agrees
        True
    """
    bench = Workbench(read_subject(settings_of(question), hold_out=True))
    return Validation._of(validating.validate(bench, question))


@_asking(questions.CoverQuestion)
def cover(question: questions.CoverQuestion) -> Cover:
    """Find the fewest PMUs that see every bus, or the fewest meters that make given `measurements` observable.

    Args:
        case: Anything that `load_case` takes, or a list of such cases.

    Returns:
        A `Cover`.

    Examples:
        >>> len(gs.cover("ieee14").buses)
        4
    """
    return Cover._of(covering.cover(question))


@_asking(questions.RolloutQuestion)
def rollout(question: questions.RolloutQuestion) -> Rollout:
    """Share `m` meters or a `budget` among many grids, or find the cheapest way to bring each to a `target_error`.

    Args:
        grids: One case, which is divided into its stations and feeders; a folder of cases; a table with the column
            case; or a list or a dict of cases.

    Returns:
        A `Rollout`. A grid that cannot be studied is listed in its `failed`, and the others go on.

    Examples:
        >>> plan = gs.rollout(["case9", "ieee14"], m=2, jobs=1)
        >>> sum(len(grid.meters) for grid in plan.grids)
        2
    """
    return Rollout._of(sharing.rollout(question))


@_asking(questions.CovarianceQuestion)
def covariance(question: questions.CovarianceQuestion) -> "pd.DataFrame":
    """Compute the covariance of the estimated voltage magnitudes, with the existing measurements: the paper's Λ.

    Args:
        case: Anything that `load_case` takes.

    Returns:
        A data frame in pu², with a row and a column for each bus, or on three phases for each bus and phase. Those of
        an exact source are 0. `attrs["notes"]` has the notes, and any doubt about the case is logged as a warning.

    Examples:
        >>> covariance = gs.covariance("ieee14")
        >>> round(100 * float(covariance.loc[8, 8]) ** 0.5, 2)  # in % of nominal
        1.0
    """
    options = {name: value for name, value in question.given.items() if name != "buses"}
    found = estimate(**options)
    for caution in found.context.cautions:
        logging.getLogger("gridsense").warning(caution)
    frame = found.covariance(question.buses)
    frame.attrs["notes"] = found.notes
    return frame


def load_case(case: Case, *, three_phase: bool = False) -> Grid:
    """Read a case and solve its power flow, to use it in many studies.

    Args:
        case: A name that `cases` lists, a SimBench code, the path of a case file, a pandapower net, a dict of MATPOWER
            tables, or a `Grid`, which is returned as it is.
        three_phase: Model each phase of a pandapower net.

    Returns:
        A `Grid`.

    Examples:
        >>> gs.load_case("case9").buses
        [1, 2, 3, 4, 5, 6, 7, 8, 9]
    """
    with in_python_terms():
        grid = load.load_case(case, three_phase)
    notes = tuple(map(with_flags, grid.notes))
    return grid if notes == grid.notes else replace(grid, notes=notes)


class NamedCase(TypedDict):
    name: str
    alias: str | None
    bus_count: int


def cases() -> list[NamedCase]:
    """List the cases that can be given by name.

    Returns:
        A dict for each, smallest first, with `name`, `alias` and `bus_count`.

    Examples:
        >>> [case["name"] for case in gs.cases() if case["alias"] == "ieee14"]
        ['case14']
    """
    alias_of = {name: alias for alias, name in ALIASES.items()}
    found = sorted((count_buses(path), name) for name, path in named_cases().items())
    return [{"name": name, "alias": alias_of.get(name), "bus_count": count} for count, name in found]
