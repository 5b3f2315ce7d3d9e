"""The candidates' statistics at every operating point: it poses the placement problem, and scores any layout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.errors import counted
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.grid.loadings import rated_terminals
from gridsense.inputs.catalogue import Catalogue
from gridsense.meters.meter import Meter, Site
from gridsense.model.assumptions import (
    between_steps_doubts,
    filter_of,
    grid_assumptions,
    head_meter_doubts,
    offer_assumptions,
    risk_notes,
    scenario_lines,
    short_window_notes,
)
from gridsense.model.data_form import data_form
from gridsense.model.labels import ModelLabels
from gridsense.model.margins import SIGMAS, check_limits, levels_of, overloads_of
from gridsense.model.point import PointBasis, PointModel, model_point
from gridsense.model.risk.point import Risk
from gridsense.model.sites.candidates import Candidates
from gridsense.model.size import foresee
from gridsense.model.subject import DataSubject, GridSubject
from gridsense.model.targets import LIMITS, Scored, Target
from gridsense.model.wrong_calls import wrong_calls_by_site
from gridsense.outcomes import Accuracy, Certificate, Context, Errors, Overload, Scope, implausible_error
from gridsense.placement.problem.choice import MatrixProblem, first_best
from gridsense.placement.problem.objective import MatrixObjective
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.solve import Solution
from gridsense.progress import announce

_UNPRICED_BUDGET = "With no catalogue each meter costs 1, so the budget is a number of meters. For prices, see `meter`."
_TIED_VALUE = 1e-6


class _Pooled:
    """What is scored at several operating points, matched by label."""

    def __init__(self, items: Sequence[Scored], shares: Sequence[float]) -> None:
        index: dict[tuple[Site, str], int] = {}
        self._positions = [np.array([index.setdefault(key, len(index)) for key in part.keys]) for part in items]
        self.labels = [label for label, _ in index]
        self._shares = shares
        self._presence = self._sum([np.ones(len(part.labels)) for part in items])
        self._weights = [part.weights for part in items]
        self._may_be_worst = self._sum([part.ranked_weights for part in items]) > 0
        self.total_weight = float(self._sum(self._weights).sum())

    def _sum(self, values: Sequence[Floats]) -> Floats:
        """For each item, its values at the operating points times their shares."""
        total = np.zeros(len(self.labels))
        for positions, share, own in zip(self._positions, self._shares, values, strict=True):
            total += np.bincount(positions, share * own, len(self.labels))
        return total

    def deviations(self, variances: Sequence[Floats]) -> Floats:
        """Each item's standard deviation, over the operating points that have it."""
        return np.sqrt(self._sum(variances) / np.where(self._presence > 0, self._presence, 1.0))

    def of_the_worst_phases(self, variances: Sequence[Floats], scale: float = 1.0) -> dict[Site, float]:
        """The deviation of each bus or branch, on the phase where that is largest."""
        worst: dict[Site, float] = {}
        for label, deviation in zip(self.labels, (scale * self.deviations(variances)).tolist(), strict=True):
            worst[label] = max(deviation, worst.get(label, 0.0))
        return worst

    def accuracy(self, variances: Sequence[Floats], scale: float) -> Accuracy:
        weighted = [weights * own for weights, own in zip(self._weights, variances, strict=True)]
        total = float(self._sum(weighted).sum())
        rms = (total / self.total_weight) ** 0.5
        deviations = np.where(self._may_be_worst, self.deviations(variances), -1.0)
        worst = first_best(deviations)
        return Accuracy(total, scale * rms, scale * float(deviations[worst]), self.labels[worst])


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The error that any choice among the candidates would leave. A *site* is a position among them."""

    candidates: Candidates
    target: Target
    points: Sequence[PointModel]
    measurements: str
    assumptions: Mapping[str, str]
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()

    @cached_property
    def _scored(self) -> _Pooled:
        return _Pooled([point.scored for point in self.points], [point.share for point in self.points])

    @cached_property
    def _buses(self) -> _Pooled:
        if all(point.buses is point.scored for point in self.points):
            return self._scored
        return _Pooled([point.buses for point in self.points], [point.share for point in self.points])

    @cached_property
    def _labels(self) -> ModelLabels:
        return ModelLabels(self.candidates, [point for point in self.points if point.share > 0])

    def problem(
        self, count: int | None = None, budget: float | None = None, allowed: Mask | None = None
    ) -> MatrixProblem:
        candidates = self.candidates
        points = [point for point in self.points if point.share > 0]
        forms = [point.form for point in points]
        items = [point.items for point in points]
        allowed = np.ones(len(candidates.meters), bool) if allowed is None else allowed
        required = tuple(range(candidates.required))
        allowance = candidates.allowance(count, budget)
        return MatrixProblem(
            forms,
            allowance,
            candidates.costs,
            allowed,
            required,
            self.objective,
            candidates.betters,
            items=items,
            labels=self._labels,
        )

    @property
    def objective(self) -> MatrixObjective:
        return self.candidates.subject.settings.scoring.objective

    def figure(self, value: float) -> float:
        """A value of the objective, in the target's unit. One of the user's stays as it is."""
        if not self.objective.is_a_variance:
            return value
        return self.rms_of(value) if self.objective.is_a_sum else self.target.scale * value**0.5

    def value_for(self, figure: float) -> float:
        """The inverse of `figure`."""
        return (figure / self.figure(1.0)) ** 2

    @property
    def is_priced(self) -> bool:
        return bool(self.candidates.subject.catalogue.source)

    def scope(self, count: int | None, budget: float | None, devices: Catalogue | None = None) -> Scope:
        """The layouts within this count and budget. `devices` are their meters, where those are not the catalogue's."""
        subject = self.candidates.subject
        devices = devices or subject.catalogue
        kinds = [(device.kind, device.sigma) for device in devices.devices]
        return Scope(count, budget, [] if devices.by_site and not devices.source else kinds)

    def certificate(self, value: float, best: Solution, scope: Scope) -> Certificate:
        """What the search that found `best` proves of a layout with this value."""
        return Certificate(
            scope=scope,
            value=self.figure(value),
            best=self.figure(best.value),
            floor=self.figure(best.floor),
            best_is_optimal=best.optimal,
            has_a_better_rival=value > best.value + _TIED_VALUE * abs(best.value),
        )

    def meters_of(self, layout: Layout) -> list[Meter]:
        return [self.candidates.meters[site] for site in layout]

    def site_name(self, site: int) -> str:
        return self.candidates.meters[site].site

    def rms(self, efficacy: float) -> float:
        """The RMS error that is left once so much has been removed."""
        return self.rms_of(max(self.before.target.total - efficacy, 0.0))

    def rms_of(self, total: float) -> float:
        return self.target.scale * (total / self._scored.total_weight) ** 0.5

    def efficacy_for(self, rms: float) -> float:
        return self.before.target.total - (rms / self.target.scale) ** 2 * self._scored.total_weight

    @cached_property
    def before(self) -> Errors:
        return self.errors(())

    @cached_property
    def objective_before(self) -> float:
        return self.figure(self.problem().value(()))

    def errors(self, layout: Layout, loading_limit: float = 100.0) -> Errors:
        scale = self.target.scale
        scored = []
        buses = []
        by_scenario = {}
        voltages = []
        loadings = []
        for point in self.points:
            left = point.form.variances_left(layout)
            scored.append(point.scored_variances(left))
            buses.append(point.bus_variances(left))
            if point.voltage_limits:
                voltages.append(levels_of(point.voltage_limits, point.buses.labels, np.sqrt(buses[-1])))
            if point.flow_limits:
                loadings.append(levels_of(point.flow_limits, point.scored.labels, scale * np.sqrt(scored[-1])))
            if point.name:
                by_scenario[point.name] = _Pooled([point.scored], [1.0]).accuracy(scored[-1:], scale)
        voltage_limits = [point.voltage_limits for point in self.points]
        flow_limits = [point.flow_limits for point in self.points]
        is_of_voltages = self._buses is self._scored or self.target.name == LIMITS
        subject = self.candidates.subject
        return Errors(
            target=self._scored.accuracy(scored, scale),
            voltage=None if self._buses is self._scored else self._buses.accuracy(buses, 100.0),
            by_scenario=by_scenario,
            bus_std=self._deviation_by_bus(buses),
            limits=check_limits(voltage_limits, [np.sqrt(own) for own in buses], 100.0),
            ratings=check_limits(flow_limits, [scale * own**0.5 for own in scored], 1.0),
            target_std={} if is_of_voltages else self._scored.of_the_worst_phases(scored, scale),
            voltages=voltages,
            loadings=loadings,
            find_wrong_calls=partial(
                wrong_calls_by_site, subject, self.points, layout, self.meters_of(layout), loading_limit
            ),
        )

    @cached_property
    def overloads(self) -> list[Overload]:
        estimators = [(point.name, point.estimator) for point in self.points if point.estimator]
        return overloads_of((name, estimator.grid, estimator.voltage) for name, estimator in estimators)

    def bands(self, layout: Layout) -> list[Floats]:
        """At each operating point, how far 99 % of the errors of each voltage, or of each site, should be within."""
        return [SIGMAS * np.sqrt(point.bus_variances(point.form.variances_left(layout))) for point in self.points]

    def _deviation_by_bus(self, variances: Sequence[Floats]) -> dict[Site, float]:
        """The deviation of each bus's worst phase. Joined buses share one, and an exact source has 0."""
        worst = self._buses.of_the_worst_phases(variances)
        grid = self.candidates.subject.places.grid
        if grid is None:
            return worst
        return {bus: worst[bus] if bus in worst else worst.get(grid.lowest_bus(bus), 0.0) for bus in grid.node_of}

    def context(self, notes: Sequence[str] = (), devices: Catalogue | None = None) -> Context:
        """What was asked, with every stage's notes. `devices` are the new meters, if not the catalogue's."""
        subject = self.candidates.subject
        devices = devices or subject.catalogue
        weights = {point.name: point.share for point in self.points if point.name}
        all_notes = [*subject.notes, *self.candidates.notes, *self.notes, *notes]
        if "budget" in subject.settings.arguments and not self.is_priced:
            all_notes.insert(len(subject.notes), _UNPRICED_BUDGET)
        context = Context(
            case=subject.places.name,
            grid=subject.places.grid,
            measurements=self.measurements,
            assumptions={
                **self.assumptions,
                **offer_assumptions(self.candidates, devices, self.target),
                **scenario_lines(list(weights)),
            },
            notes=list(dict.fromkeys(all_notes)),
            target=self.target.name,
            unit=self.target.unit,
            objective=self.objective.name,
            has_an_own_objective=not self.objective.is_a_variance,
            priced=self.is_priced,
            scenario_weights=weights,
            inputs=subject.settings.arguments,
            filter=filter_of(subject, devices),
            devices=[(device.kind, device.sigma) for device in devices.devices],
        )
        if isinstance(subject, DataSubject):
            return replace(context, readings=subject.data.readings, prior=subject.data.prior)
        assert isinstance(subject, GridSubject)
        existing = subject.existing
        voltage = self.before.voltage or self.before.target
        parameters = [point.estimator.parameters for point in self.points if point.estimator]
        return replace(
            context,
            measurement_sources=existing.source_names,
            assumes_measurements=existing.is_assumed,
            has_forecasts=existing.has_forecasts,
            network=existing.network,
            has_an_uncertain_network=any(own and own.are_uncertain for own in parameters),
            cautions=[
                *context.cautions,
                *head_meter_doubts(subject),
                *self.cautions,
                *implausible_error(voltage.worst, voltage.worst_at),
            ],
            overloads=self.overloads,
            learnt=subject.learning.summary if subject.learning else None,
            readings=subject.learning.history.profiles.readings if subject.learning else None,
        )


def build_model(candidates: Candidates, bases: Sequence[PointBasis] = ()) -> ErrorModel:
    """The model of these meters. It is built on the `bases` of an earlier model of the subject, if there are any."""
    subject = candidates.subject
    if isinstance(subject, DataSubject):
        return _of_data(subject, candidates)
    assert isinstance(subject, GridSubject)
    return _of_grid(subject, candidates, bases)


def _of_data(subject: DataSubject, candidates: Candidates) -> ErrorModel:
    data = subject.data
    form = data_form(subject, candidates.meters, subject.kalman)
    scored = Scored(data.sites, form.weights)
    point = PointModel("", 1.0, form, scored, scored)
    assumptions = {"Data": f"{data.name}: {counted(len(data.sites), 'site')}", "Covariance": data.method}
    source = "covariance" if data.history is None else "history"
    return ErrorModel(candidates, Target("value"), [point], source, assumptions)


def target_of(subject: GridSubject) -> Target:
    scoring = subject.settings.scoring
    return Target(scoring.target, subject.grid.base_mva, subject.weights, scoring.limits)


def _new_points(subject: GridSubject, meters: Sequence[Meter]) -> list[PointModel]:
    """The model of each operating point. The target limits has the weights of the risks there."""
    targets = [target_of(subject)] * len(subject.points)
    risks = []
    if targets[0].name == LIMITS:
        announce("Finding what is at risk")
        risks = [Risk(subject, name, subject.existing.estimator(grid, bool(name))) for name, _, grid in subject.points]
        targets = [replace(target, at_risk=risk.at_risk) for target, risk in zip(targets, risks, strict=True)]
    least_mva = least_power_mva(subject.grid)
    tasks = [
        (point, subject.existing, meters, own, least_mva, len(targets))
        for point, own in zip(subject.points, targets, strict=True)
    ]
    points = subject.settings.workers.start().map("Computing the covariance", model_point, tasks)
    for point, risk in zip(points, risks, strict=False):
        assert point.basis is not None
        point.basis.keep_risk(risk)
    return points


def _of_grid(subject: GridSubject, candidates: Candidates, bases: Sequence[PointBasis]) -> ErrorModel:
    grid = subject.grid
    target = target_of(subject)
    meters = candidates.meters
    if bases:
        points = [basis.with_meters(meters, len(bases), keeps_roots=True) for basis in bases]
    else:
        foresee(candidates)
        points = _new_points(subject, meters)
    estimators = [point.estimator for point in points if point.estimator]
    notes = [note for estimator in estimators for note in estimator.existing.notes]
    if estimators[0].fits_badly():
        notes.append("The readings fail the chi-squared test; `estimate()` names the suspects.")
    if any(point.has_noise_floor for point in points):
        notes.append(
            "On a grid this large no reading is taken to be more than 10,000 times as precise as the present "
            "estimate of it; the figures and bounds are for such meters."
        )
    notes += between_steps_doubts(subject, estimators[0], meters)
    notes += short_window_notes(subject, meters)
    if target.name == "loading" and (unrated := len(grid.branch_terminals) - len(rated_terminals(grid))):
        notes.append(f"Not scored, as the case gives no rating: {counted(unrated, 'branch')}.")
    if target.name == LIMITS:
        notes += risk_notes(subject, [point.basis.target for point in points if point.basis and point.share])
    assumptions = grid_assumptions(grid, estimators[0])
    return ErrorModel(candidates, target, points, subject.existing.name, assumptions, notes, estimators[0].cautions)
