"""The public functions: one for each command. Each opens a workbench, as a `Study` does, and asks it one question."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypedDict, TypeVar

from gridsense.arguments import Case
from gridsense.formats import load
from gridsense.formats.matpower.named import ALIASES, count_buses, named_cases
from gridsense.grid.model import Grid
from gridsense.model.subject import read_subject
from gridsense.model.workbench import Workbench
from gridsense.question import questions
from gridsense.question.python_terms import in_python_terms
from gridsense.results import Comparison, Cover, Estimate, Placement, Result, Rollout, Sweep, Validation
from gridsense.rollouts import plan as sharing
from gridsense.signatures import computed, describe, named_arguments, parameters_of
from gridsense.studies import compare as comparing
from gridsense.studies import cover as covering
from gridsense.studies import estimate as estimating
from gridsense.studies import place as placing
from gridsense.studies import sweep as sweeping
from gridsense.studies import validate as validating

_Question = TypeVar("_Question", bound=questions.Question)
_Result = TypeVar("_Result", bound=Result)

_STUDIES: dict[type[questions.Question], Callable[..., Result]] = {}


def answer(question: questions.Question) -> Result:
    """Run the study that a question asks for. Its errors name flags."""
    return computed(lambda: _STUDIES[type(question)](question))


def _asking(kind: type[_Question]) -> Callable[[Callable[[_Question], _Result]], Callable[..., _Result]]:
    """Give a study the arguments of its question, and errors that name keywords."""

    def public(study: Callable[[_Question], _Result]) -> Callable[..., _Result]:
        _STUDIES[kind] = study

        @wraps(study)
        def ask(*arguments: Any, **keywords: Any) -> _Result:
            given = named_arguments(ask, arguments, keywords)
            with in_python_terms():
                return computed(lambda: study(kind(**given)))

        describe(ask, kind, parameters_of(kind))
        return ask

    return public


@_asking(questions.PlaceQuestion)
def place(question: questions.PlaceQuestion) -> Placement:
    """Choose the meters that cut the mean squared error most, and bound how far from the best they are.

    `case` is anything that `load_case` takes, a list of such cases (scenarios), or an (n, n) covariance
    array. Limit the layout by `m` meters, by a `budget` or by both; or ask for the fewest that bring the
    RMS error to `target_error`, in % of nominal. With `cheapest`, it is reached at the least cost.

    >>> place("ieee14", m=4).buses
    [8, 10, 14, 12]
    """
    return Placement._of(placing.place(Workbench(read_subject(question)), question))


@_asking(questions.SweepQuestion)
def sweep(question: questions.SweepQuestion) -> Sweep:
    """The error for 1 to `max_m` meters (20 by default), or for budgets up to `budget`.

    `solver` names one or several; by default `auto` and those of the paper's that are quick on this case.
    """
    return Sweep._of(sweeping.sweep(Workbench(read_subject(question)), question))


@_asking(questions.EstimateQuestion)
def estimate(question: questions.EstimateQuestion) -> Estimate:
    """The voltages and their standard deviations: from the measurements' values, or else the power flow."""
    return Estimate._of(estimating.estimate(question))


@_asking(questions.CompareQuestion)
def compare(question: questions.CompareQuestion) -> Comparison:
    """Score a list of `layouts`, or a dict of them by name, and find the best of each one's count or cost.

    A layout is a list of sites, the same as text ("8,10,12"), a file, a data frame, a `Placement` or a
    `Cover`. `solver`, `gap` and `time_limit` govern each search for the best.
    """
    return Comparison._of(comparing.compare(Workbench(read_subject(question)), question))


@_asking(questions.ValidateQuestion)
def validate(question: questions.ValidateQuestion) -> Validation:
    """Run the nonlinear estimator on simulated readings, with a `layout` or with the best for `m` or `budget`."""
    bench = Workbench(read_subject(question, hold_out=True))
    return Validation._of(validating.validate(bench, question))


@_asking(questions.CoverQuestion)
def cover(question: questions.CoverQuestion) -> Cover:
    """The fewest PMUs that see every bus: once, once with the help of zero injections, or twice."""
    return Cover._of(covering.cover(question))


@_asking(questions.RolloutQuestion)
def rollout(question: questions.RolloutQuestion) -> Rollout:
    """Share `m` meters or a `budget` among many grids, or find the cheapest way to bring each to a `target_error`.

    `grids` is a folder of cases, a table with the column case, or a list or a dict of cases. A grid that cannot be
    studied is listed in the result's `failed`, and the others go on.
    """
    return Rollout._of(sharing.rollout(question))


def load_case(case: Case, *, three_phase: bool = False) -> Grid:
    """Read a case and solve its power flow.

    `case` is a name that `cases()` lists, a SimBench code, the path of a case file, a pandapower net, a dict
    of MATPOWER tables, or a `Grid`, which is returned as it is. `three_phase` models each phase of a pandapower net.
    """
    with in_python_terms():
        return load.load_case(case, three_phase)


class NamedCase(TypedDict):
    name: str
    alias: str | None
    bus_count: int


def cases() -> list[NamedCase]:
    """The cases that can be given by name, smallest first."""
    alias_of = {name: alias for alias, name in ALIASES.items()}
    found = sorted((count_buses(path), name) for name, path in named_cases().items())
    return [{"name": name, "alias": alias_of.get(name), "bus_count": count} for count, name in found]
