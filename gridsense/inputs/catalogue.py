"""The devices on offer, with their accuracy and their cost at each site."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from gridsense.arguments import MAX_SIGMA, BySite, is_path
from gridsense.errors import InputError, counted, listing, suggestion
from gridsense.files.reading import is_file
from gridsense.files.tables import Row, Table
from gridsense.files.timing import TIMING_ALIASES, Timing, row_timing, timing_columns, timing_doubts
from gridsense.grid.buses import CircuitId, circuit_id
from gridsense.inputs.places import EmptyGroupError, Places, SiteEntry
from gridsense.inputs.settings import (
    MeterOffer,
)
from gridsense.inputs.site_lists import read_sites
from gridsense.meters.kinds import (
    SENSOR,
    VOLTAGE,
    MeterKind,
    accuracy_text,
    definition_of,
    kind_of,
    name_of,
    reads_a_tap,
    sits_on_a_branch,
)
from gridsense.meters.meter import Meter, Place
from gridsense.notes import doubt

MAX_DEVICES = 50

_Prices = dict[tuple[str, Place], tuple[float, float, Timing]]  # a device's sigma, cost and timing at a place
_ALIASES = {"name": "device", "meter": "device", "accuracy": "sigma", "price": "cost", "type": "kind"}
_ALIASES |= dict.fromkeys(["annual_cost", "cost_per_year"], "yearly_cost")
_ALIASES |= TIMING_ALIASES
_NO_YEARLY_COST = "`years` would have no effect: it counts a catalogue's column yearly_cost, and {}."


class MeterType(NamedTuple):
    """A device on offer. One with no `cost` of its own is offered only at the sites that give it one."""

    name: str
    kind: str
    sigma: float
    cost: float | None = 1.0
    timing: Timing = Timing()

    @classmethod
    def of(cls, meter: Meter) -> "MeterType":
        return cls(meter.device, meter.kind, meter.sigma, timing=meter.timing)

    def at(self, place: Place) -> Meter:
        return Meter(self.name, self.kind, self.sigma, self.cost or 0.0, *place).timed(self.timing)


@dataclass(frozen=True)
class Catalogue:
    """The devices on offer, and any prices and accuracies that hold at one site only."""

    devices: Sequence[MeterType]
    source: str = ""  # the file, where there is one; without it every meter costs 1
    by_site: _Prices = field(default_factory=dict)
    years: float | None = None  # of running costs, which every cost includes
    #: By device, its costs at groups of sites, in words.
    rules: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, meters: Iterable[Meter]) -> "Catalogue":
        """The devices that these meters are."""
        return cls(list(dict.fromkeys(map(MeterType.of, meters))))

    @property
    def is_a_list(self) -> bool:
        """Whether it has prices or figures by site, and so is more than a kind of meter."""
        return bool(self.source or self.by_site)

    def offer(self, device: MeterType, place: Place, whole_bus: Place) -> Meter | None:
        """The device at a place, or None if it has no cost there. A branch end's price goes before its bus's."""
        own = self.by_site.get((device.name, place)) or self.by_site.get((device.name, whole_bus))
        if own:
            device = MeterType(device.name, device.kind, *own)
        return None if device.cost is None else device.at(place)

    def matching(self, entry: SiteEntry) -> list[MeterType]:
        """The devices that an entry could mean: by name, else by kind, else all that can sit there."""
        word = entry.device.casefold()
        fitting = [device for device in self.devices if entry.kind in ("", device.kind)]
        named = [device for device in fitting if device.name.casefold() == word]
        if named:
            return named
        if word and not entry.kind:
            return [device for device in fitting if device.kind in (word, kind_of(word))]
        return fitting

    def unknown_device(self, word: str) -> InputError:
        names = [device.name for device in self.devices]
        return InputError(
            f"no device '{word}' is on offer.{suggestion(word, names)} Use {listing(names)}, or change `meter`."
        )

    @property
    def description(self) -> str:
        text = "; ".join(map(self._describe, self.devices))
        if self.source:
            text += f", from {self.source}"
        if self.years is not None:
            text += f", with the yearly costs of {self.years:g} year{'' if self.years == 1 else 's'}"
        return text

    def _describe(self, device: MeterType) -> str:
        terms = []
        if device.name != device.kind:
            terms.append(device.kind)
        sigmas = {sigma for sigma, _, _ in self.by_site.values()} if device.kind == SENSOR.name else set()
        if len(self.devices) == 1 and len(sigmas) > 1:
            terms.append(f"σ by site, from {min(sigmas):g} to {max(sigmas):g}")
        else:
            terms.append(accuracy_text(device.kind, device.sigma))
        terms += device.timing.words
        rules = self.rules.get(device.name, ())
        if self.source and device.cost is not None:
            terms.append(f"cost {device.cost:,.10g}")
        elif self.source and not rules:
            terms.append("cost by site")
        if rules:
            terms.append(f"cost {listing(rules, 3)}")
        return f"{device.name} ({', '.join(terms)})"


def default_sigma(kind: str, offer: MeterOffer) -> float:
    """The accuracy of a kind of meter, where none is given. One that reads several things takes the coarsest."""
    parts = kind.split("+") if "+" in kind else [kind]
    return max(offer.voltage_sigma if part == VOLTAGE.name else definition_of(part).sigma for part in parts)


def read_catalogue(offer: MeterOffer, places: Places, has_time: bool) -> tuple[Catalogue, list[str]]:
    """The devices on offer, and notes on them: one kind, or the devices of a table."""
    meter = offer.meter
    kind = _one_kind(meter, places)
    if kind:
        if offer.years is not None:
            raise InputError(_NO_YEARLY_COST.format("`meter` names no catalogue"))
        return _of_one_kind(kind, offer, places), []
    if isinstance(meter, str) and not is_file(meter):
        raise InputError(
            f"`meter` '{meter}' is neither a kind nor a file.{places.unknown_kind(meter)}; or give the path of a "
            "catalogue."
        )
    if not is_path(meter) and not hasattr(meter, "itertuples"):
        raise InputError(
            f"`meter` takes one kind or a catalogue, not a {type(meter).__name__}. To choose among several kinds, give "
            "a table with the columns kind and cost."
        )
    if offer.sigma is not None:
        raise InputError("`sigma` would have no effect: a catalogue gives each device's accuracy. Set it there.")
    if offer.costs is not None:
        raise InputError("`costs` would have no effect: a catalogue gives each device's cost. Set it there.")
    return _read_table(meter, offer, places, has_time)


def _one_kind(meter: object, places: Places) -> str | None:
    """The kind that `meter` is or names, or None for a catalogue."""
    if meter is None:
        return VOLTAGE.name if places.grid else SENSOR.name
    if not isinstance(meter, MeterKind):
        return places.kind_spelt(meter) if isinstance(meter, str) else None
    if places.grid is None:
        raise InputError(f"The kind {meter.name} needs a grid, and a covariance or a history has none. Drop `meter`.")
    return name_of(meter)


def _of_one_kind(kind: str, offer: MeterOffer, places: Places) -> Catalogue:
    sigma = default_sigma(kind, offer) if offer.sigma is None else offer.sigma
    cost = 1.0 if offer.costs is None else offer.costs
    source = "" if offer.costs is None else "the costs given"
    if not isinstance(sigma, BySite) and not isinstance(cost, BySite):
        return Catalogue([MeterType(kind, kind, sigma, cost)], source)
    sites = places.for_kind(kind)
    sigmas = _at_each_site(sigma, "`sigma`", sites, places)
    costs = _at_each_site(cost, "`costs`", sites, places)
    by_site = {(kind, site): (sigmas[site], costs[site], Timing()) for site in sites}
    device = MeterType(kind, kind, max(sigmas.values()), None if isinstance(cost, BySite) else cost)
    return Catalogue([device], source, by_site)


def _at_each_site(figures: float | BySite, name: str, sites: Sequence[Place], places: Places) -> dict[Place, float]:
    if not isinstance(figures, BySite):
        return dict.fromkeys(sites, figures)
    if figures.sites is None:
        if len(figures.values) != len(sites):
            raise InputError(
                f"{name} has {counted(len(figures.values), 'figure')}, and {places.name} has "
                f"{counted(len(sites), 'site')} that can be used. Give one for each, or a dict by site."
            )
        return dict(zip(sites, figures.values, strict=True))
    try:
        named = [places.locate(SiteEntry("", site)) for site in figures.sites]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    found = dict(zip(named, figures.values, strict=True))
    if len(found) < len(named):
        raise InputError(f"{name} names a site twice. Give one figure for each.")
    if missing := [site[0] for site in sites if site not in found]:
        raise InputError(
            f"{name} has no figure for {listing(missing)}. Give one for each site, and bar any by `exclude`."
        )
    return found


def _read_table(source: Any, offer: MeterOffer, places: Places, has_time: bool) -> tuple[Catalogue, list[str]]:
    optional = ["device", "sigma", "yearly_cost", "bus", "to_bus", "circuit", *timing_columns(has_time)]
    if places.grid:
        table = Table(source, ["kind", "cost"], optional, _ALIASES)
    else:
        table = Table(source, ["cost"], ["kind", *optional], _ALIASES | {"site": "bus", "sensor": "device"})
    offers = _Offers(Path(source).parent if is_path(source) else Path())
    for row in _devices_first(table):
        _add_row(offers, row, places, offer, has_time)
        if len(offers.devices) > MAX_DEVICES:
            raise InputError(f"{table.place} names more than the limit of {MAX_DEVICES} devices. Keep fewer.")
    table.finish()
    notes = [*table.notes, *timing_doubts(table, has_time)]
    if offer.years is not None and not offers.has_yearly_costs:
        raise InputError(_NO_YEARLY_COST.format(f"{table.place} gives none"))
    if offer.years is None and offers.has_yearly_costs:
        notes.append(doubt(f"The yearly_cost in {table.place} is not counted. To count it, give `years`, such as 10."))
    return Catalogue(offers.devices, table.place, offers.by_site, offer.years, offers.rules), notes


@dataclass
class _Offers:
    """What the rows so far have given. Each cost includes the yearly ones."""

    folder: Path
    devices: list[MeterType] = field(default_factory=list)
    by_site: _Prices = field(default_factory=dict)
    #: How many sites the row named that each of those prices is from.
    breadth: dict[tuple[str, Place], int] = field(default_factory=dict)
    rules: dict[str, list[str]] = field(default_factory=dict)
    #: By device. It holds at every site that gives none.
    yearly_cost: dict[str, float] = field(default_factory=dict)
    has_yearly_costs: bool = False


def _devices_first(table: Table) -> Iterator[Row]:
    """The rows that define devices, and then those that give a price at a bus."""
    prices = []
    for row in table:
        if row.text("bus"):
            prices.append(row)
        else:
            yield row
    yield from prices


class _Listing(NamedTuple):
    """One row of a catalogue: a device, or with a `bus` the price of one at a site."""

    name: str
    kind: str
    sigma: float | None
    cost: float | None
    bus: str | None
    to_bus: str | None
    circuit: CircuitId | None
    timing: Timing


def _add_row(offers: _Offers, row: Row, places: Places, offer: MeterOffer, has_time: bool) -> None:
    """Add a row's device to the offers if it is new, and its price if it has a site."""
    devices = offers.devices
    yearly_cost = row.number("yearly_cost", is_money=True)
    kind = row.text("kind") or ("" if places.grid else SENSOR.name)
    listed = _Listing(
        name=row.text("device"),
        kind=places.kind_spelt(kind) or kind,
        sigma=row.number("sigma", whole=1),
        cost=row.number("cost", required=True, is_money=True),
        bus=(row.label("bus") if places.grid else row.text("bus")) or None,
        to_bus=row.label("to_bus") or None,
        circuit=circuit_id(row.label("circuit")) or None,
        timing=row_timing(row, has_time),
    )
    known = _devices_meant(listed, devices)
    if known and not listed.kind:
        listed = listed._replace(kind=known[0].kind)
    if problem := _problem_with(listed, known, places):
        row.complain(problem)
    elif listed.bus is not None and not known:
        _check_device_of_one_site(listed, devices, row)
    if listed.sigma is None and not known and places.grid is None and not row.faulty:
        row.complain("sigma is empty, and with no grid there is no usual one; give it in the data's unit.")
    if listed.sigma is not None and listed.sigma > MAX_SIGMA:
        row.complain(f"sigma {listed.sigma:g} is too large; check its unit.")
    if row.faulty or listed.cost is None:
        return

    offers.has_yearly_costs |= yearly_cost is not None
    if yearly_cost is None:
        yearly_cost = offers.yearly_cost[known[0].name] if known else 0.0
    cost = listed.cost + (offer.years or 0) * yearly_cost
    if known:
        device = known[0]
    else:
        device = _new_device(listed._replace(cost=cost), offer)
        devices.append(device)
        offers.yearly_cost[device.name] = yearly_cost
    if listed.bus is None:
        return
    sigma = device.sigma if listed.sigma is None else listed.sigma
    price = sigma, cost, listed.timing.or_else(device.timing)
    is_one_site = places.grid is None or listed.to_bus is not None or places.has_site(listed.bus)
    if is_one_site:
        entries = [SiteEntry("", listed.bus, listed.to_bus, listed.circuit)]
    else:
        entries = row.attempt(_group_of_sites, listed.bus, device, offers.folder, places, row) or []
        offers.rules.setdefault(device.name, []).append(f"{cost:,.10g} at {listed.bus[:40]}")
    sites = [row.attempt(places.locate, entry) for entry in entries]
    for place in dict.fromkeys(filter(None, sites)):
        key = device.name, (places.at_its_taps(place) if reads_a_tap(device.kind) else None) or place
        breadth = 0 if is_one_site else len(sites)
        if offers.breadth.get(key) == breadth:
            where = "this site" if is_one_site else f"bus {place[0]}"
            row.complain(f"{device.name} has a cost at {where} already; keep one row.")
            return
        if breadth < offers.breadth.get(key, math.inf):  # the narrower rule goes first
            offers.breadth[key] = breadth
            offers.by_site[key] = price


def _group_of_sites(text: str, device: MeterType, folder: Path, places: Places, row: Row) -> list[SiteEntry]:
    """The sites of a cell that is written as `candidates` is. One price list may serve grids that lack some groups."""
    found = read_sites(folder / text if is_file(folder / text) else text, "bus", places, None)
    if found.problems:
        raise InputError(found.problems[0])
    row.table.notes += found.notes
    entries = []
    for entry in found.entries:
        if entry.device or (entry.to_bus is not None and not sits_on_a_branch(device.kind)):
            raise InputError(f"{entry.place} is no site of {device.name}; name buses, a level, loads or stations.")
        try:
            entries += places.members(entry)
        except EmptyGroupError as error:
            reason = str(error).removesuffix("; leave that word out.").removesuffix(".")
            row.table.notes.append(f"The cost of {device.name} at {entry.bus} is not used, as {reason}.")
    return entries


def _devices_meant(listed: _Listing, devices: Sequence[MeterType]) -> list[MeterType]:
    """The devices so far that have the row's name. A price with no name may also mean those of its kind."""
    name = (listed.name or listed.kind).casefold()
    named = [device for device in devices if device.name.casefold() == name]
    if not named and not listed.name and listed.bus is not None:
        return [device for device in devices if device.kind == listed.kind]
    return named


def _problem_with(listed: _Listing, known: Sequence[MeterType], places: Places) -> str:
    """What is wrong with a row's kind, name or site, or ''. `known` are the devices that it could mean."""
    kind = listed.kind
    if not places.kind_spelt(kind):
        return f"the kind '{kind}' is not known.{places.unknown_kind(kind)}."
    if len(known) > 1:
        return f"several devices are of the kind {kind}; name the one that this cost is for."
    if known and known[0].kind != kind:
        return f"{known[0].name} is a {known[0].kind} meter in another row; give this one its own name."
    if known and listed.bus is None:
        return f"the device {known[0].name} is listed twice; give each its own name in a column 'device'."
    has_stray_to_bus = listed.to_bus is not None and (listed.bus is None or not sits_on_a_branch(kind))
    has_stray_circuit = listed.circuit is not None and listed.to_bus is None
    if has_stray_to_bus or has_stray_circuit:
        return (
            "to_bus goes with the bus of a meter on a branch, and circuit with to_bus; empty them or fill in the rest."
        )
    return ""


def _check_device_of_one_site(listed: _Listing, devices: Sequence[MeterType], row: Row) -> None:
    """Refuse or note a device that first appears in a price, since its name may be a misspelling."""
    everywhere = [device.name for device in devices if device.kind == listed.kind and device.cost is not None]
    hint = suggestion(listed.name, everywhere)
    if hint and listed.sigma is None:
        row.complain(f"no other row has the device '{listed.name}'.{hint} If it is another device, give its sigma.")
    elif everywhere:
        row.table.notes.append(
            f"{row.table.place}: '{listed.name}' is a device of its own, offered only where it has a cost."
        )


def _new_device(listed: _Listing, offer: MeterOffer) -> MeterType:
    sigma = default_sigma(listed.kind, offer) if listed.sigma is None else listed.sigma
    cost_everywhere = listed.cost if listed.bus is None else None
    return MeterType(listed.name or listed.kind, listed.kind, sigma, cost_everywhere, listed.timing)
