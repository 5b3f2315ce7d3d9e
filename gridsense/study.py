"""A study that stays open: its model is built once, and then answers any number of questions."""

import copy
import inspect
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial, wraps
from typing import Any, TypeVar

from gridsense.arguments import SITE_OPTIONS, Sites
from gridsense.computing import computing, recorded, with_flags_in
from gridsense.errors import GridsenseError, InputError, counted
from gridsense.files.tracking import existing, recording_inputs
from gridsense.model.subject import GridSubject, read_subject
from gridsense.model.workbench import Workbench
from gridsense.outcomes import ErrorOutcome
from gridsense.question import questions
from gridsense.question.questions import Question, StudyQuestion
from gridsense.question.spelling import in_python_terms
from gridsense.results import Comparison, Cover, Estimate, Placement, Score, Sweep, Validation
from gridsense.signatures import describe, named_arguments, parameters_of
from gridsense.studies import compare as comparing
from gridsense.studies import cover as covering
from gridsense.studies import estimate as estimating
from gridsense.studies import place as placing
from gridsense.studies import sweep as sweeping
from gridsense.studies import validate as validating
from gridsense.studies.score import Scorer
from gridsense.studies.settings import settings_of

_Question = TypeVar("_Question", bound=Question)
_Returned = TypeVar("_Returned", bound=Any)

#: The options of a study that one call may replace, since the estimator does not depend on them.
_FOR_ONE_CALL = ("objective", *SITE_OPTIONS)
_FIXED_OPTIONS = frozenset(item.name for item in fields(StudyQuestion)) - set(_FOR_ONE_CALL)
#: A cover has meters and measurements of its own, under these names.
_COVERS_OWN = frozenset({"measurements", "meter", "years"})


def _taking(
    kind: type[Question], without: Collection[str] = ()
) -> Callable[[Callable[[Any, dict[str, Any]], _Returned]], Callable[..., _Returned]]:
    """Give a method the arguments of a question. The method gets those that were given, by name."""

    def public(method: Callable[[Any, dict[str, Any]], _Returned]) -> Callable[..., _Returned]:
        @wraps(method)
        def ask(*arguments: Any, **keywords: Any) -> _Returned:
            for name in keywords:
                if name in without:
                    raise TypeError(f"{name} is fixed when the study is opened. Give it to Study().")
            given = named_arguments(ask, arguments, keywords)
            study = given.pop("self")
            given = {name: value for name, value in given.items() if value is not None}
            with in_python_terms():
                if kind is StudyQuestion:
                    return method(study, given)
                with recorded(study._input_files) as finished:
                    return finished(method(study, given))

        parameters = [inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)]
        for parameter in parameters_of(kind, {*without, *kind.unused}):
            if kind is not StudyQuestion and parameter.name == "objective":  # by default it is the study's
                parameter = parameter.replace(
                    default=None, annotation=type(parameter.annotation)("str | Objective | None")
                )
            parameters.append(parameter)
        describe(ask, kind, parameters)
        return ask

    return public


class Study:
    """A case with its model built, for many questions in a row.

    It takes the options of `place` that describe the grid, its meters and the error. Each method gives what the
    function of its name would give with those options, and leaves aside any that it has no use for.

    Examples:
        >>> study = gs.Study("ieee14")
        >>> study.place(4).buses
        [8, 10, 14, 12]
        >>> round(study.score([2, 6, 7, 9]).rms_after, 2)
        0.6
    """

    @_taking(StudyQuestion)
    def __init__(self, given: dict[str, Any]) -> None:
        """Read the case and every table, and build the model."""
        for name in SITE_OPTIONS:
            # Each question reads these anew, so a later change to the caller's table must not reach them.
            if name in given and not isinstance(given[name], Iterator):
                given[name] = copy.copy(given[name])
        self._options = StudyQuestion(**given)
        with computing(), recording_inputs() as paths:
            self._open()
        self._input_files = existing(paths)

    def _open(self) -> None:
        self._bench = Workbench(read_subject(settings_of(self._options)), stays_open=True)
        self._bench.candidates().check(None, None)
        self._scorer = Scorer(self._bench)
        with suppress(GridsenseError):  # a result that needs these checks says why it has none
            in_the_field = self._bench.in_the_field()
            if in_the_field is not None:
                in_the_field.model(in_the_field.candidates())
                in_the_field.with_usual_impedances()
            self._bench.with_usual_impedances()
            self._bench.with_doubtful_taps()
            self._bench.with_uncertain_capacitors()

    def __repr__(self) -> str:
        places = self._bench.subject.places
        if places.grid is None:
            return f"<Study of {places.name}>"
        return f"<Study of {places.grid.shown_name}: {counted(len(places.grid.buses), 'bus')}>"

    def _repr_html_(self) -> str | None:
        """The grid as it is, on which to try layouts."""
        from gridsense.report.notebook import study_html

        with computing():
            return study_html(repr(self).strip("<>"), self._today(), partial(self._scorer.what_if, ()))

    def _today(self) -> ErrorOutcome:
        today = self._scorer.as_it_is()
        return replace(today, context=with_flags_in(today.context))

    def widget(self, layout: Sites | None = None) -> Any:
        """The grid as a Jupyter widget, on which to click layouts. It needs the extra `notebooks`.

        Args:
            layout: The meters to start from, as for `score`. By default there are none.

        Returns:
            A widget that serves as a layout: the one that is on view. It has `meters`, `buses` and `cost`, and `kept`
            is a dict of the kept layouts by name.
        """
        from gridsense.report.notebook import widget

        score = None if layout is None else self.score(layout)
        with in_python_terms(), computing():
            if score is None:
                return widget(self._today(), partial(self._scorer.what_if, ()))
            return widget(score, score.what_if)

    def score(self, layout: Sites) -> Score:
        """The error that a layout leaves, in all and at each bus. It does not search for a better one.

        Args:
            layout: A list of sites, the same as text ("8,10,12"), a file, a data frame or an earlier result.

        Returns:
            A `Score`.
        """
        with in_python_terms(), recorded(self._input_files) as finished:
            return finished(Score._of(self._scorer.score(layout)))

    @_taking(questions.PlaceQuestion, _FIXED_OPTIONS)
    def place(self, given: dict[str, Any]) -> Placement:
        """Choose `m` meters, those within a `budget`, or the fewest or `cheapest` that reach a `target_error`."""
        question = self._question(questions.PlaceQuestion, given)
        return Placement._of(placing.place(self._bench.under(settings_of(question)), question))

    @_taking(questions.SweepQuestion, _FIXED_OPTIONS)
    def sweep(self, given: dict[str, Any]) -> Sweep:
        """The error for 1 to `max_m` meters (20 by default), or for budgets up to `budget`."""
        question = self._question(questions.SweepQuestion, given)
        return Sweep._of(sweeping.sweep(self._bench.under(settings_of(question)), question))

    @_taking(questions.CompareQuestion, _FIXED_OPTIONS)
    def compare(self, given: dict[str, Any]) -> Comparison:
        """Score a list of `layouts`, or a dict of them by name, and find the best of each one's count or cost."""
        question = self._question(questions.CompareQuestion, given)
        return Comparison._of(comparing.compare(self._bench.under(settings_of(question)), question))

    @_taking(questions.ValidateQuestion, _FIXED_OPTIONS)
    def validate(self, given: dict[str, Any]) -> Validation:
        """Run the nonlinear estimator on simulated readings, with a `layout` or with the best for `m` or `budget`."""
        if self._options.history is None and not self._options.has_time:
            self._grid_subject("validate")
        left_aside: list[str] = []
        if "layout" in given:
            left_aside += _FOR_ONE_CALL
        if self._options.profiles is not None:
            left_aside += ["scenarios", "outages"]  # a back-test replays the times of the profiles
        question = self._question(questions.ValidateQuestion, given, left_aside)
        return Validation._of(validating.validate(self._bench.under(settings_of(question)), question))

    @_taking(questions.CoverQuestion, _FIXED_OPTIONS - _COVERS_OWN)
    def cover(self, given: dict[str, Any]) -> Cover:
        """The fewest PMUs that see every bus, or the fewest meters that make the given `measurements` observable."""
        subject = self._grid_subject("cover")
        question = self._question(questions.CoverQuestion, given, _COVERS_OWN)
        return Cover._of(covering.cover(question, subject))

    def estimate(self) -> Estimate:
        """The voltages and their standard deviations, with the existing measurements alone."""
        with in_python_terms(), recorded(self._input_files) as finished:
            self._grid_subject("estimate")
            question = self._question(questions.EstimateQuestion, {})
            return finished(Estimate._of(estimating.estimate_on(self._bench, question)))

    def _question(self, kind: type[_Question], given: dict[str, Any], left_aside: Collection[str] = ()) -> _Question:
        """A question with the study's options that it has a use for, and with those `given` for this call."""
        usable = {item.name for item in fields(kind)} - {*kind.unused, *left_aside}
        options = {name: value for name, value in self._options.given.items() if name in usable}
        return kind(**options | given)

    def _grid_subject(self, method: str) -> GridSubject:
        subject = self._bench.subject
        if not isinstance(subject, GridSubject):
            raise InputError(f"{method} needs a grid, and this study has none. Open a study of a case.")
        return subject
