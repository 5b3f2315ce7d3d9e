"""From the user's lists of sites to meters: layouts, and the filters of --candidates and --exclude."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from gridsense.errors import InputError, listing
from gridsense.placement.limits import MAX_LAYOUT_READINGS, too_many_readings
from gridsense.planning.inputs.catalogue import MeterType, default_sigma
from gridsense.planning.inputs.places import SiteEntry
from gridsense.planning.inputs.site_lists import Entries, read_sites
from gridsense.planning.meters import Meter, Place, Site, accuracy_text, kind_of, sits_on_a_branch, unknown_kind
from gridsense.planning.subject import Subject
from gridsense.question.questions import MAX_SIGMA
from gridsense.question.values import Sites


def place_of(subject: Subject, meter: Meter) -> Place:
    place = meter.bus, meter.to_bus, meter.circuit
    return subject.places.whole_bus(place) if meter.to_bus is None else place


def identity(subject: Subject, meter: Meter) -> tuple[str, str, float, Place]:
    """The same for two meters that read the same thing equally well, whichever joined bus names them."""
    return meter.device, meter.kind, meter.sigma, place_of(subject, meter)


def _entries(subject: Subject, source: Sites, name: str) -> Entries:
    """A voltage level becomes an entry for each of its buses."""
    places = subject.places
    found = read_sites(source, name, places)
    if found.made_for and found.made_for != places.name:
        found.notes.append(f"{found.name} was made for {found.made_for}, and is used here on {places.name}.")
    entries = []
    for entry in found.entries:
        try:
            level = places.at_level(entry.bus) if entry.to_bus is None else None
            entries += [entry._replace(bus=str(bus)) for bus in level] if level else [entry]
        except InputError as error:
            found.problems.append(f"{entry.place}: {error}")
    return replace(found, entries=entries)


def _named_bus(subject: Subject, entry: SiteEntry, place: Place) -> Site:
    """The user's own bus, where switches join it to others."""
    return subject.places.site(entry.bus) if entry.to_bus is None else place[0]


def read_layout(subject: Subject, source: Sites, name: str) -> tuple[list[Meter], list[str]]:
    found = _entries(subject, source, name)
    if len(found.entries) > MAX_LAYOUT_READINGS:
        raise InputError(f"{found.name}: {too_many_readings(len(found.entries))}")
    meters: dict[tuple[str, Place], Meter] = {}
    for entry in found.entries:
        try:
            meter = _meter(subject, entry, found)
            twin = meters.setdefault((meter.device, place_of(subject, meter)), meter)
            if twin is not meter:
                joined = f", as closed switches join it to bus {twin.bus}" if twin.bus != meter.bus else ""
                raise InputError(f"site {meter.site} is listed twice{joined}; keep one.")
        except InputError as error:
            found.problems.append(f"{entry.place}: {error}")
    found.finish()
    return list(meters.values()), found.notes


def _device(subject: Subject, entry: SiteEntry) -> MeterType:
    catalogue = subject.catalogue
    on_branch = entry.to_bus is not None

    def known(text: str) -> str | None:
        return kind_of(text) if subject.places.grid else "sensor" * (text.lower() == "sensor")

    if entry.kind and not known(entry.kind):
        hint = unknown_kind(entry.kind) if subject.places.grid else " Use sensor"
        raise InputError(f"the kind '{entry.kind}' is not known here.{hint}.")
    devices = catalogue.matching(entry._replace(kind=known(entry.kind) or ""))
    if not devices and (kind := known(entry.kind or entry.device)):
        if catalogue.source and entry.cost is None:
            raise InputError(f"{catalogue.source} has no {kind} meter, so its cost is unknown. Add one to it.")
        devices = [MeterType(kind, kind, default_sigma(kind, subject.question))]
    if not devices:
        raise catalogue.unknown_device(entry.device)
    fitting = [device for device in devices if sits_on_a_branch(device.kind) == on_branch]
    if not fitting:
        site = f"{entry.bus}-{entry.to_bus}"
        raise InputError(
            f"this is a branch end, where only a flow or current meter goes. Write flow:{site}, or use --meter flow; "
            "a range of buses must be written out."
            if on_branch
            else f"a {devices[0].kind} meter sits at a branch end. Write its bus and the far bus, as in 4-7."
        )
    fitting = [device for device in fitting if device.sigma == entry.sigma] or fitting
    if len(fitting) > 1 and (entry.sigma is None or entry.cost is None or not entry.kind):
        raise InputError(
            f"it could be {listing(d.name for d in fitting)}. Name the device, as in {fitting[0].name}:{entry.bus}."
        )
    return fitting[0]


def _meter(subject: Subject, entry: SiteEntry, found: Entries) -> Meter:
    """An entry's own accuracy and cost go before the catalogue's."""
    place = subject.places.locate(entry)
    device = _device(subject, entry)
    offered = subject.catalogue.offer(device, place, subject.places.whole_bus(place))
    if offered is None and entry.cost is None:
        raise InputError(f"{subject.catalogue.source} gives no cost for {device.name} at this site. Add one to it.")
    meter = offered or Meter(device.name, device.kind, device.sigma, 0.0, *place)
    if entry.sigma is not None and entry.sigma > MAX_SIGMA:
        raise InputError(f"sigma {entry.sigma:g} is too large; check its unit.")
    if entry.sigma is not None and abs(entry.sigma - meter.sigma) > 1e-12 * meter.sigma:
        found.notes.append(
            f"{found.name}: its {meter.kind} meters keep their own accuracy, {accuracy_text(meter.kind, entry.sigma)}, "
            f"where others have {accuracy_text(meter.kind, meter.sigma)}."
        )
        meter = meter._replace(sigma=entry.sigma)
    if entry.cost is not None and abs(entry.cost - meter.cost) > 1e-12 * meter.cost:
        if offered and subject.catalogue.source:
            found.notes.append(f"{found.name}: its own costs are used, which differ from {subject.catalogue.source}.")
        meter = meter._replace(cost=entry.cost)
    if entry.kind and entry.device and entry.device.casefold() not in (device.name.casefold(), device.kind):
        meter = meter._replace(device=entry.device)
    return meter._replace(bus=_named_bus(subject, entry, place))


class SiteFilter:
    """Matches meters. A bare bus stands for every device at it, flow meters included."""

    def __init__(self, subject: Subject, source: Sites, name: str, devices: Sequence[MeterType]) -> None:
        self._subject = subject
        self._kinds_or_names: dict[Place, set[str]] = defaultdict(set)
        self.own_bus: dict[Place, Site] = {}
        found = _entries(subject, source, name)
        words = {"", *(device.kind for device in devices), *(device.name.casefold() for device in devices)}
        for entry in found.entries:
            try:
                place = subject.places.locate(entry)
                word = (
                    entry.device.casefold()
                    if entry.device.casefold() in words and entry.device
                    else entry.kind or entry.device
                )
                if word not in words:
                    raise subject.catalogue.unknown_device(word)
                if entry.to_bus is not None and not any(sits_on_a_branch(device.kind) for device in devices):
                    raise InputError(
                        "this is a branch end, and no flow meter is on offer; a range of buses must be written out."
                    )
                self._kinds_or_names[place].add(word)
                self.own_bus.setdefault(place, _named_bus(subject, entry, place))
            except InputError as error:
                found.problems.append(f"{entry.place}: {error}")
        found.finish()
        self.notes = found.notes

    def matches(self, meter: Meter) -> bool:
        place = place_of(self._subject, meter)
        words = {"", meter.kind, meter.device.casefold()}
        return any(
            words & self._kinds_or_names.get(where, set()) for where in (place, self._subject.places.whole_bus(place))
        )


def why_useless(subject: Subject, meter: Meter) -> str:
    """Why a meter can tell nothing, or ''."""
    grid = subject.places.grid
    if (
        grid is None
        or meter.kind != "voltage"
        or meter.bus not in grid.node_of
        or not grid.is_swing[grid.node(meter.bus)]
    ):
        return ""
    if place_of(subject, meter) in subject.places.for_kind("voltage"):
        return ""
    return (
        f"bus {meter.bus} is the swing bus, whose voltage is taken as known, so a voltage meter there adds nothing. "
        "Drop it, or use --free-swing."
    )
