"""The meters that may be chosen, and what can be refused about them before any covariance is computed."""

from typing import Any

import numpy as np

from gridsense.errors import InputError, counted
from gridsense.placement.limits import MAX_LAYOUT_READINGS, refusal, too_many_readings
from gridsense.placement.search import Goal
from gridsense.planning.grid_subject import GridSubject
from gridsense.planning.matrix_subject import MatrixSubject
from gridsense.planning.options import StudyOptions, given
from gridsense.planning.selection import offered_meters
from gridsense.planning.study import Study, allowance_of, meter_costs
from gridsense.planning.subject import Subject


def open_subject(case: Any, options: StudyOptions) -> Subject:
    sources = {"a case": case, "--covariance": options.get("covariance"), "--history": options.get("history")}
    named = [name for name, source in sources.items() if source is not None]
    if len(named) != 1:
        raise InputError(
            f"Give {' or '.join(named)}, not more than one."
            if named
            else "Give a case, such as ieee14, or a file after --covariance or --history."
        )
    if hasattr(case, "itertuples"):
        raise InputError("A data frame could be a covariance or a history. Pass it as covariance= or history=.")
    if isinstance(case, np.ndarray):
        return MatrixSubject({**options, "covariance": case})
    return MatrixSubject(options) if case is None else GridSubject(case, options)


class Offer:
    """The first `required` meters must be taken."""

    def __init__(self, subject: Subject, options: StudyOptions) -> None:
        self.subject, self._options = subject, options
        self.meters, self.required = offered_meters(subject, subject.catalogue.devices, options)
        self.costs = meter_costs(subject, self.meters)

    def study(self) -> Study:
        return Study(self.subject, self.meters, self.required)

    @property
    def least_cost(self) -> float:
        return float(self.costs[: self.required].sum() if self.required else self.costs.min())

    def check(self, count: int | None, budget: float | None) -> None:
        """Explain a combination that no layout meets."""
        if len(self.meters) < (count or 1):
            raise self._too_few_sites(count or 1)
        if max(self.subject.reading_counts(self.meters[: self.required])) > MAX_LAYOUT_READINGS:
            raise InputError(f"--require: {too_many_readings(self.required)}")
        if count is not None and self.required > count:
            raise InputError(
                f"--require names {self.required} meters, which count towards the {count} asked for. "
                "Ask for more, or require fewer."
            )
        if budget is not None and self.least_cost > allowance_of(count, budget, len(self.meters)).budget:
            what = "the required meters cost" if self.required else "the cheapest meter costs"
            raise InputError(f"The budget is {budget:,.10g}, and {what} {self.least_cost:,.10g}. Raise --budget.")

    def _too_few_sites(self, count: int) -> InputError:
        subject, sites = self.subject, len(self.meters)
        narrowed = " and ".join(f"--{name}" for name in ("candidates", "exclude") if name in given(self._options))
        why = f" after {narrowed}" if narrowed else ""
        if not self._options.get("free_swing") and subject.catalogue.devices[0].kind == "voltage":
            why += " (the swing bus needs no voltage meter)"
        mends = [f"ask for at most {sites:,}"] * bool(sites) + ["allow more sites"] * bool(narrowed or not sites)
        return InputError(
            f"{counted(count, 'meter')} cannot be placed: {subject.name} has {counted(sites, 'candidate site')}{why}. "
            f"{' or '.join(mends).capitalize()}."
        )

    def why_refused(self, goal: Goal, count: int | None, budget: float | None) -> str:
        spare = allowance_of(count, budget, len(self.meters)).after(self.costs[: self.required])
        free = self.required + np.flatnonzero(spare.affords(self.costs[self.required :]))
        readings = self.subject.reading_counts([self.meters[site] for site in free.tolist()])
        return refusal(goal, spare.tightened(self.costs[free]), self.costs[free], readings)

    def check_solver(self, goal: Goal, count: int | None, budget: float | None) -> None:
        if reason := self.why_refused(goal, count, budget):
            raise InputError(reason)
