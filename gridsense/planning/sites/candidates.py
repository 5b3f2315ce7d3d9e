"""The meters that may be chosen, and what can be refused about them before any covariance is computed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, counted, listing
from gridsense.placement.limits import MAX_LAYOUT_READINGS, refusal, too_many_readings
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.search import Goal
from gridsense.planning.inputs.catalogue import MeterType
from gridsense.planning.meters import Meter
from gridsense.planning.sites.selection import SiteFilter, place_of, read_layout, why_useless
from gridsense.planning.subject import Subject


@dataclass(frozen=True, eq=False)
class Candidates:
    """The first `required` meters must be taken."""

    subject: Subject
    meters: Sequence[Meter]
    required: int = 0
    notes: Sequence[str] = ()

    @cached_property
    def costs(self) -> Floats:
        is_priced = self.subject.catalogue.source
        return np.array([meter.cost for meter in self.meters]) if is_priced else np.ones(len(self.meters))

    @property
    def least_cost(self) -> float:
        return float(self.costs[: self.required].sum() if self.required else self.costs.min())

    def allowance(self, count: int | None, budget: float | None) -> Allowance:
        """Rounding in a sum of costs must not put a layout over a budget that it just meets."""
        return Allowance(
            len(self.meters) if count is None else count, np.inf if budget is None else budget * (1 + 1e-12)
        )

    def check(self, count: int | None, budget: float | None) -> None:
        """Explain a combination that no layout meets."""
        if len(self.meters) < (count or 1):
            raise self._too_few_sites(count or 1)
        if max(self.subject.places.reading_counts(self.meters[: self.required])) > MAX_LAYOUT_READINGS:
            raise InputError(f"--require: {too_many_readings(self.required)}")
        if count is not None and self.required > count:
            raise InputError(
                f"--require names {self.required} meters, which count towards the {count} asked for. "
                "Ask for more, or require fewer."
            )
        if budget is not None and self.least_cost > self.allowance(count, budget).budget:
            what = "the required meters cost" if self.required else "the cheapest meter costs"
            raise InputError(f"The budget is {budget:,.10g}, and {what} {self.least_cost:,.10g}. Raise --budget.")

    def _too_few_sites(self, count: int) -> InputError:
        subject = self.subject
        sites = len(self.meters)
        narrowed = " and ".join(f"--{name}" for name in ("candidates", "exclude") if name in subject.question.given)
        why = f" after {narrowed}" if narrowed else ""
        if not subject.question.free_swing and subject.catalogue.devices[0].kind == "voltage":
            why += " (the swing bus needs no voltage meter)"
        mends = [f"ask for at most {sites:,}"] * bool(sites) + ["allow more sites"] * bool(narrowed or not sites)
        return InputError(
            f"{counted(count, 'meter')} cannot be placed: {subject.places.name} has "
            f"{counted(sites, 'candidate site')}{why}. {' or '.join(mends).capitalize()}."
        )

    def check_solver(self, goal: Goal, count: int | None, budget: float | None) -> None:
        spare = self.allowance(count, budget).after(self.costs[: self.required])
        free = self.required + np.flatnonzero(spare.affords(self.costs[self.required :]))
        readings = self.subject.places.reading_counts([self.meters[site] for site in free.tolist()])
        if reason := refusal(goal, spare.tightened(self.costs[free]), self.costs[free], readings):
            raise InputError(reason)


def list_candidates(subject: Subject, devices: Sequence[MeterType] | None = None) -> Candidates:
    """The catalogue's devices, or these, at every site that --candidates and --exclude leave."""
    question = subject.question
    catalogue = subject.catalogue
    places = subject.places
    devices = catalogue.devices if devices is None else devices
    meters: list[Meter] = []
    for device in devices:
        sites = places.for_kind(device.kind)
        if catalogue.by_site:
            meters += filter(None, (catalogue.offer(device, place, places.whole_bus(place)) for place in sites))
        else:
            meters += [Meter(device.name, device.kind, device.sigma, device.cost or 0.0, *place) for place in sites]
    required, notes = ([], []) if question.require is None else read_layout(subject, question.require, "--require")
    for meter in required:
        if reason := why_useless(subject, meter):
            raise InputError(f"--require: {reason}")
    if question.candidates is not None:
        wanted = SiteFilter(subject, question.candidates, "--candidates", devices)
        meters = [m._replace(bus=wanted.own_bus.get(place_of(subject, m), m.bus)) for m in meters if wanted.matches(m)]
        notes += wanted.notes
    if question.exclude is not None:
        barred = SiteFilter(subject, question.exclude, "--exclude", devices)
        if both := [meter.site for meter in required if barred.matches(meter)]:
            raise InputError(
                f"Site {listing(both)} is both required and excluded. Take it out of --require or --exclude."
            )
        meters = [meter for meter in meters if not barred.matches(meter)]
        notes = notes + barred.notes
    if required:
        taken = {(meter.device, place_of(subject, meter)) for meter in required}
        meters = required + [meter for meter in meters if (meter.device, place_of(subject, meter)) not in taken]
    return Candidates(subject, meters, len(required), notes)
