"""The curves of all the grids, and how they get their points: from the folder of `resume`, or from the workers."""

import math
import time
from collections.abc import Mapping, Sequence

from gridsense.errors import GridsenseError, InputError
from gridsense.meters.kinds import MeterKind, kind_of
from gridsense.outcomes import FailedGrid
from gridsense.placement.problem.objective import MatrixObjective
from gridsense.placement.solver import Solver
from gridsense.progress import count_off
from gridsense.question.questions import RolloutQuestion, StudyQuestion
from gridsense.question.spelling import with_flags
from gridsense.rollouts.curves import Curve
from gridsense.rollouts.listing import ListedGrid
from gridsense.rollouts.points import GridResults, Request, Task, work_on
from gridsense.rollouts.store import Store, key_of
from gridsense.studies.settings import objective_of, solver_of
from gridsense.workers import Workers

CHANGED = "Its files changed while the rollout ran. Run it again."
_REASONS_SHOWN = 3


def search_of(question: RolloutQuestion) -> tuple[Solver, MatrixObjective]:
    """Sharing a budget among grids rests on the floors of our own solvers and objectives."""
    objective = objective_of(question.objective)
    solver = solver_of(question.solver, objective)
    if not isinstance(question.solver, str) or not objective.is_a_variance:
        raise InputError("A rollout needs a built-in `solver` and `objective`. Use your own with `place()`.")
    if not solver.proves:
        question.refuse(["gap", "time_limit"], f"they are for the solvers exact and auto, not {solver.name}.")
    return solver, objective


def counts_money(question: RolloutQuestion) -> bool:
    meter = question.meter
    has_prices = not (isinstance(meter, MeterKind | None) or (isinstance(meter, str) and kind_of(meter)))
    return has_prices and question.m is None


def visit_of(question: RolloutQuestion) -> float:
    """What a visit takes of the allowance."""
    return 0.0 if question.m is not None else question.visit_cost or 0.0


class Fleet:
    """A run uses only the points that it asks for, however many are kept. So a resumed one gives the same answer."""

    def __init__(self, question: RolloutQuestion, entries: Sequence[ListedGrid], workers: Workers) -> None:
        self._time_limit = question.time_limit
        self._solver, self._objective = search_of(question)
        self._entries = {entry.name: entry for entry in entries}
        self._workers = workers
        self._store = None if question.resume is None else Store(question.resume)
        self._counts_money = counts_money(question)
        self._visit = visit_of(question)
        self._curves: dict[str, Curve] = {}
        self._inputs: dict[str, Mapping[str, str]] = {}
        self._reasons: dict[str, str] = {}
        self._deadline = math.inf

    @property
    def curves(self) -> list[Curve]:
        """Of the grids that have not failed, in the order given."""
        return [self._curves[name] for name in self._entries if name not in self._reasons]

    @property
    def failed(self) -> list[FailedGrid]:
        entries = [entry for entry in self._entries.values() if entry.name in self._reasons]
        return [FailedGrid(entry.name, entry.shown, with_flags(self._reasons[entry.name])) for entry in entries]

    @property
    def is_out_of_time(self) -> bool:
        return time.time() > self._deadline

    def survey(self, requests: Sequence[Request]) -> None:
        """Give every grid its first points, and these. The clock of a time limit starts after that."""
        for entry in self._entries.values():
            try:
                StudyQuestion(**entry.options)
            except GridsenseError as error:
                self._reasons[entry.name] = str(error)
        self.ask("Studying the grids", {name: requests for name in self._entries if name not in self._reasons})
        if self._time_limit is not None:
            self._deadline = time.time() + self._time_limit

    def ask(self, activity: str, wanted: Mapping[str, Sequence[Request]]) -> None:
        """Add the points that are wanted of each grid, by its name."""
        tasks = {}
        for name, requests in wanted.items():
            if task := self._task_for(name, requests):
                tasks[name] = (task,)
        names = list(tasks)
        count_off(activity, 0, len(tasks))
        for done, (number, result) in enumerate(self._workers.run(work_on, list(tasks.values())), 1):
            name = names[number]
            if isinstance(result, Exception):
                self._reasons[name] = reason_of(result)
            elif result is not None:
                if self._store is not None:
                    self._store.add(self._key(name), result)
                self._take(name, result, list(result.points))
            count_off(activity, done, len(tasks))
        self._check_that_some_grid_is_left()

    def _key(self, name: str) -> str:
        options = self._entries[name].options
        return key_of({**options, "solver": self._solver.name, "counts_money": self._counts_money})

    def _task_for(self, name: str, requests: Sequence[Request]) -> Task | None:
        """The task for those of the requests that are not kept. The others are taken at once."""
        is_first = name not in self._curves
        kept = None if self._store is None else self._store.load(self._key(name))
        if kept is not None:
            requests = [*requests, *(kept.survey.first_requests() if is_first else ())]
            self._take(name, kept, [request for request in requests if request in kept.points])
            requests = [request for request in requests if request not in kept.points]
            is_first = False
        if name in self._reasons or not (requests or is_first):
            return None
        # Quick points are owed to the plan, however late it is.
        is_optional = any(request.depth for request in requests)
        deadline = self._deadline if is_optional else math.inf
        return Task(self._entries[name].options, self._solver, self._counts_money, requests, is_first, deadline)

    def _take(self, name: str, findings: GridResults, requests: Sequence[Request]) -> None:
        before = self._inputs.setdefault(name, findings.inputs)
        if any(before.get(path, digest) != digest for path, digest in findings.inputs.items()):
            self._reasons[name] = CHANGED
        if name not in self._curves:
            self._curves[name] = Curve(self._entries[name], findings.survey, self._visit, self._objective.is_a_sum)
        self._curves[name].points |= {request: findings.points[request] for request in requests}

    def _check_that_some_grid_is_left(self) -> None:
        if any(curve.entry.weight for curve in self.curves):
            return
        first_with: dict[str, str] = {}
        for name in self._entries:
            if name in self._reasons:
                first_with.setdefault(self._reasons[name], name)
        lines = [f"{name}: {reason}" for reason, name in list(first_with.items())[:_REASONS_SHOWN]]
        raise InputError("\n".join(["No grid could be studied.", *lines]))


def reason_of(error: Exception) -> str:
    """Why a grid failed. No fault of one grid may stop the others."""
    if isinstance(error, GridsenseError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Its study needs more memory than there is. Use fewer `jobs`, or narrow the sites with `candidates`."
    return f"Its study failed unexpectedly ({type(error).__name__}: {error}). Try it alone, with place."
