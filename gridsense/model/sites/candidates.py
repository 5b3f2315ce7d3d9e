"""The meters that may be chosen, and what can be refused about them before any covariance is computed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, counted, listing, mention
from gridsense.files.timing import Timing
from gridsense.inputs.catalogue import MeterType
from gridsense.meters.kinds import reads_only_the_voltage
from gridsense.meters.meter import Meter, Place
from gridsense.model.sites.selection import SiteFilter, place_of, read_layout, site_of, why_useless
from gridsense.model.subject import Subject
from gridsense.placement.limits import MAX_LAYOUT_READINGS, refusal, too_many_readings
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.search import Goal


@dataclass(frozen=True, eq=False)
class Candidates:
    """The meters that a solver may choose from. The first `required` of them must be taken."""

    subject: Subject
    meters: Sequence[Meter]
    required: int = 0
    notes: Sequence[str] = ()

    @cached_property
    def costs(self) -> Floats:
        """What each meter costs: 1, unless there is a catalogue."""
        if not self.subject.catalogue.source:
            return np.ones(len(self.meters))
        return np.array([meter.cost for meter in self.meters])

    @cached_property
    def betters(self) -> Indices | None:
        """For each meter, the dearest other of its kind, timing and place that is no dearer and no coarser, or -1."""
        if not self.subject.catalogue.source:
            return None
        betters = np.full(len(self.meters), -1)
        cheaper_ones: dict[tuple[str, Timing, Place], list[int]] = {}
        sigmas = np.array([meter.sigma for meter in self.meters])
        for site in np.lexsort((sigmas, self.costs)).tolist():
            meter = self.meters[site]
            rivals = cheaper_ones.setdefault((meter.kind, meter.timing, (meter.bus, meter.to_bus, meter.circuit)), [])
            betters[site] = next((rival for rival in reversed(rivals) if sigmas[rival] <= meter.sigma), -1)
            rivals.append(site)
        return betters

    @property
    def least_cost(self) -> float:
        """The cost of the cheapest layout: the required meters, or else the cheapest one."""
        if self.required:
            return float(self.costs[: self.required].sum())
        return float(self.costs.min())

    def allowance(self, count: int | None, budget: float | None) -> Allowance:
        """The most meters and money that a layout may use.

        The budget has a little slack, so that rounding in a sum cannot put a layout over one that it just meets.
        """
        most_meters = len(self.meters) if count is None else count
        most_cost = np.inf if budget is None else budget * (1 + 1e-12)
        return Allowance(most_meters, most_cost)

    def check(self, count: int | None, budget: float | None) -> None:
        """Refuse a count and a budget that no layout meets, with the reason."""
        if len(self.meters) < (count or 1):
            raise self._too_few_sites(count or 1)
        if max(self.subject.places.reading_counts(self.meters[: self.required])) > MAX_LAYOUT_READINGS:
            raise InputError(f"`require`: {too_many_readings(self.required)}")
        if count is not None and self.required > count:
            raise InputError(
                f"`require` names {self.required} meters, which count towards the {count} asked for. "
                "Ask for more, or require fewer."
            )
        if budget is not None and self.least_cost > self.allowance(count, budget).budget:
            what = "the required meters cost" if self.required else "the cheapest meter costs"
            raise InputError(f"The budget is {budget:,.10g}, and {what} {self.least_cost:,.10g}. Raise `budget`.")

    def _too_few_sites(self, count: int) -> InputError:
        subject = self.subject
        sites = len(self.meters)
        narrowed = " and ".join(
            mention(name) for name in ("candidates", "exclude") if name in subject.settings.arguments
        )
        why = f" after {narrowed}" if narrowed else ""
        grid = subject.places.grid
        has_a_swing_bus = grid is not None and grid.is_swing[grid.bus_nodes].any()
        if (
            has_a_swing_bus
            and not subject.settings.measurements.free_swing
            and reads_only_the_voltage(subject.catalogue.devices[0].kind)
        ):
            why += " (the swing bus needs no voltage meter)"
        mends = []
        if sites:
            mends.append(f"ask for at most {sites:,}")
        if narrowed or not sites:
            mends.append("allow more sites")
        return InputError(
            f"{counted(count, 'meter')} cannot be placed: {subject.places.name} has "
            f"{counted(sites, 'candidate site')}{why}. {' or '.join(mends).capitalize()}."
        )

    def check_solver(self, goal: Goal, count: int | None, budget: float | None) -> None:
        """Refuse a problem that is past the limits of the solver."""
        spare = self.allowance(count, budget).after(self.costs[: self.required])
        free = self.required + np.flatnonzero(spare.affords(self.costs[self.required :]))
        readings = self.subject.places.reading_counts([self.meters[site] for site in free.tolist()])
        if reason := refusal(goal, spare.tightened(self.costs[free]), self.costs[free], readings):
            raise InputError(reason)


def list_candidates(subject: Subject, devices: Sequence[MeterType] | None = None) -> Candidates:
    """The catalogue's devices, or these, at every site that `candidates` and `exclude` leave."""
    limits = subject.settings.sites
    if devices is None:
        devices = subject.catalogue.devices
    meters = _on_offer(subject, devices)
    required: list[Meter] = []
    notes: list[str] = []
    if limits.require is not None:
        required, notes = read_layout(subject, limits.require, "`require`")
    for meter in required:
        if reason := why_useless(subject, meter):
            raise InputError(f"`require`: {reason}")
    if limits.candidates is not None:
        wanted = SiteFilter(subject, limits.candidates, "`candidates`", devices)
        meters = [wanted.as_named(meter) for meter in meters if wanted.matches(meter)]
        notes += wanted.notes
    if limits.exclude is not None:
        barred = SiteFilter(subject, limits.exclude, "`exclude`", devices)
        both = [meter.site for meter in required if barred.matches(meter)]
        if both:
            raise InputError(
                f"Site {listing(both)} is both required and excluded. Take it out of `require` or `exclude`."
            )
        meters = [meter for meter in meters if not barred.matches_its_site(meter)]
        notes += barred.notes
    offers = _one_at_each_site(subject, meters)
    for meter in required:
        offers.pop((meter.device, site_of(subject, meter)), None)
    return Candidates(subject, [*required, *offers.values()], len(required), notes)


def _one_at_each_site(subject: Subject, meters: Sequence[Meter]) -> dict[tuple[str, Place], Meter]:
    """Each device's offer at each site. Of a switch's two ends, one with a price of its own goes first."""

    def rank(meter: Meter) -> tuple[bool, float]:
        return (meter.device, place_of(subject, meter)) not in subject.catalogue.by_site, meter.cost

    offers: dict[tuple[str, Place], Meter] = {}
    for meter in meters:
        key = meter.device, site_of(subject, meter)
        if key not in offers or rank(meter) < rank(offers[key]):
            offers[key] = meter
    return offers


def _on_offer(subject: Subject, devices: Sequence[MeterType]) -> list[Meter]:
    """Each device at each place where it could tell something and has a cost."""
    catalogue = subject.catalogue
    places = subject.places
    meters: list[Meter] = []
    for device in devices:
        useful = places.for_kind(device.kind)
        if catalogue.by_site:
            offers = (catalogue.offer(device, place, places.whole_bus(place)) for place in useful)
            meters += [meter for meter in offers if meter is not None]
        else:
            meters += map(device.at, useful)
    return meters
