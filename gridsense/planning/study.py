"""A subject with its candidate meters: poses the placement problems, and scores any layout."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.errors import counted, listing
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import Layout, Problem, first_best
from gridsense.planning.inputs.catalogue import Catalogue, Device
from gridsense.planning.meters import Meter, Site
from gridsense.planning.options import flag
from gridsense.planning.outcomes import Accuracy, Context, Errors, InMemory, implausible_error
from gridsense.planning.subject import Subject
from gridsense.planning.targets import Items

_TARGET_TEXTS = {
    "voltage": "voltage magnitudes",
    "angle": "voltage angles",
    "flow": "branch flows (P and Q)",
    "load": "the power drawn at load buses (P and Q)",
    "value": "every site's value",
}


def allowance_of(count: int | None, budget: float | None, site_count: int) -> Allowance:
    """Rounding in a sum of costs must not put a layout over a budget that it just meets."""
    return Allowance(site_count if count is None else count, np.inf if budget is None else budget * (1 + 1e-12))


def meter_costs(subject: Subject, meters: Sequence[Meter]) -> Floats:
    return np.array([meter.cost for meter in meters]) if subject.catalogue.source else np.ones(len(meters))


class _Pooled:
    """The items of several operating points, matched by label."""

    def __init__(self, items: Sequence[Items], shares: Sequence[float]) -> None:
        index: dict[Site, int] = {}
        self._positions = [np.array([index.setdefault(label, len(index)) for label in part.labels]) for part in items]
        self.labels, self._shares = list(index), shares
        self._presence = self._sum([np.ones(len(part.labels)) for part in items])
        self._weights = [part.weights for part in items]
        self.total_weight = float(self._sum(self._weights).sum())

    def _sum(self, values: Sequence[Floats]) -> Floats:
        parts = zip(self._positions, self._shares, values, strict=True)
        return sum((np.bincount(at, share * part, len(self.labels)) for at, share, part in parts), np.zeros(()))

    def deviations(self, variances: Sequence[Floats]) -> Floats:
        """Each item's standard deviation, over the operating points that have it."""
        return np.sqrt(self._sum(variances) / np.where(self._presence > 0, self._presence, 1.0))

    def accuracy(self, variances: Sequence[Floats], scale: float) -> Accuracy:
        total = float(self._sum([weights * part for weights, part in zip(self._weights, variances, strict=True)]).sum())
        deviations = np.where(self._sum(self._weights) > 0, self.deviations(variances), -1.0)
        worst = first_best(deviations)
        return Accuracy(
            total, scale * (total / self.total_weight) ** 0.5, scale * float(deviations[worst]), self.labels[worst]
        )


class Study:
    def __init__(self, subject: Subject, meters: Sequence[Meter], required: int = 0) -> None:
        self.subject, self.meters, self.required = subject, meters, tuple(range(required))
        self.costs = meter_costs(subject, meters)
        self.points = subject.points(meters)
        shares = [point.share for point in self.points]
        self._items = _Pooled([point.items for point in self.points], shares)
        same = all(point.buses is point.items for point in self.points)
        self._buses = self._items if same else _Pooled([point.buses for point in self.points], shares)

    def problem(self, count: int | None = None, budget: float | None = None, allowed: Mask | None = None) -> Problem:
        forms = [point.form for point in self.points if point.share > 0]
        allowed = np.ones(len(self.meters), bool) if allowed is None else allowed
        return Problem(forms, allowance_of(count, budget, len(self.meters)), self.costs, allowed, self.required)

    def meters_of(self, layout: Layout) -> list[Meter]:
        return [self.meters[site] for site in layout]

    def site_name(self, site: int) -> str:
        return self.meters[site].site

    def rms(self, efficacy: float) -> float:
        """The RMS error that is left once so much has been removed."""
        return self.rms_of(max(self.before.target.total - efficacy, 0.0))

    def rms_of(self, total: float) -> float:
        return self.subject.scale * (total / self._items.total_weight) ** 0.5

    def efficacy_for(self, rms: float) -> float:
        return self.before.target.total - (rms / self.subject.scale) ** 2 * self._items.total_weight

    @cached_property
    def before(self) -> Errors:
        return self.errors(())

    def errors(self, layout: Layout) -> Errors:
        points, scale = self.points, self.subject.scale
        left = [np.maximum(point.form.target_variances - point.form.explained(layout), 0.0) for point in points]
        items = [point.item_variances(variances) for point, variances in zip(points, left, strict=True)]
        buses = [point.bus_variances(variances) for point, variances in zip(points, left, strict=True)]
        deviations = dict(zip(self._buses.labels, self._buses.deviations(buses).tolist(), strict=True))
        return Errors(
            target=self._items.accuracy(items, scale),
            voltage=None if self._buses is self._items else self._buses.accuracy(buses, 100.0),
            by_scenario={
                point.name: _Pooled([point.items], [1.0]).accuracy([variances], scale)
                for point, variances in zip(points, items, strict=True)
                if point.name
            },
            bus_std=self.subject.at_every_bus(deviations),
        )

    def context(self, inputs: Mapping[str, Any], notes: Sequence[str] = (), meters: str = "") -> Context:
        """`meters` describes the new meters, where the catalogue does not."""
        subject = self.subject
        weights = {point.name: point.share for point in self.points if point.name}
        assumptions = dict(subject.assumptions)
        assumptions["New meters"] = meters or subject.catalogue.description
        offered = {device[:3] for device in subject.catalogue.devices}
        if own := [Device.of(meter) for meter in self.meters_of(self.required) if meter[:3] not in offered]:
            assumptions["Required"] = Catalogue(list(dict.fromkeys(own))).description
        limits = [
            f"{flag(name)} {_short(inputs[name])}" for name in ("candidates", "exclude", "require") if name in inputs
        ]
        if limits:
            assumptions["Sites"] = "; ".join(limits)
        if subject.target not in ("voltage", "value") or "weights" in inputs:
            weighted = f", weighted by {_short(inputs['weights'])}" if "weights" in inputs else ""
            assumptions["Error of"] = _TARGET_TEXTS[subject.target] + weighted
        if weights:
            assumptions["Scenarios"] = f"{counted(len(weights), 'operating point')}: {listing(weights, 6)}"
        notes = [*subject.notes, *notes]
        if any(point.has_noise_floor for point in self.points):
            notes.append(
                "On a grid this large no reading is taken to be more than 10,000 times as precise as the present "
                "estimate of it; the figures and bounds are for such meters."
            )
        voltage = self.before.voltage or self.before.target
        return Context(
            subject.name,
            subject.grid,
            subject.measurements,
            assumptions,
            list(dict.fromkeys(notes)),
            subject.target,
            subject.unit,
            bool(subject.catalogue.source),
            weights,
            inputs,
            [*subject.cautions, *(implausible_error(voltage.worst, voltage.worst_at) if subject.grid else [])],
        )


def _short(value: object) -> str:
    return "the values given" if isinstance(value, InMemory) else listing(str(value).split(","))
