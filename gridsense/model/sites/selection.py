"""From the user's lists of sites to meters: layouts, and the filters of `candidates` and `exclude`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gridsense.arguments import MAX_SIGMA, Sites
from gridsense.errors import InputError, listing
from gridsense.files.timing import unused_delay_doubt
from gridsense.inputs.catalogue import MeterType, default_sigma
from gridsense.inputs.places import SiteEntry
from gridsense.inputs.site_lists import Entries, read_sites
from gridsense.meters.kinds import (
    KINDS,
    TAP,
    accuracy_text,
    definition_of,
    reads_a_tap,
    reads_only_the_voltage,
    sits_on_a_branch,
)
from gridsense.meters.meter import Meter, Place, Site
from gridsense.model.subject import Subject
from gridsense.placement.limits import MAX_LAYOUT_READINGS, too_many_readings


def place_of(subject: Subject, meter: Meter) -> Place:
    """The one name of a meter's place, whichever of the joined buses the meter names."""
    place = meter.bus, meter.to_bus, meter.circuit
    return subject.places.whole_bus(place) if meter.to_bus is None else place


def site_of(subject: Subject, meter: Meter) -> Place:
    """As `place_of`, but the two ends of any closed switch are one site for a meter that reads only the voltage."""
    place = place_of(subject, meter)
    return subject.places.whole_site(place) if reads_only_the_voltage(meter.kind) else place


def identity(subject: Subject, meter: Meter) -> tuple[object, ...]:
    """A key that is the same for two meters that read the same thing equally well, whichever bus names them."""
    return meter.device, meter.kind, meter.sigma, meter.timing, place_of(subject, meter)


def _entries(subject: Subject, source: Sites, name: str) -> Entries:
    """The entries of a list of sites, in which a group of buses, such as 20kV, has become an entry for each."""
    places = subject.places
    found = read_sites(source, name, places, subject.settings)
    entries = []
    for entry in found.entries:
        try:
            entries += places.members(entry)
        except InputError as error:
            found.problems.append(f"{entry.place}: {error}")
    return replace(found, entries=entries)


def _named_bus(subject: Subject, entry: SiteEntry, place: Place) -> Site:
    """The user's own bus, where switches join it to others."""
    return subject.places.site(entry.bus) if entry.to_bus is None else place[0]


def read_layout(subject: Subject, source: Sites, name: str) -> tuple[list[Meter], list[str]]:
    """The meters that a list of sites names, and notes on them."""
    found = _entries(subject, source, name)
    if found.lists_errors:
        raise InputError(f"{found.name} lists the error at each bus, not meters. Give the score itself, or its .json.")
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
    return list(meters.values()), [*found.notes, *_shared_site_notes(subject, found.name, meters.values())]


def _shared_site_notes(subject: Subject, name: str, meters: Iterable[Meter]) -> list[str]:
    first_at: dict[tuple[str, Place], Meter] = {}
    pairs = []
    for meter in meters:
        first = first_at.setdefault((meter.device, site_of(subject, meter)), meter)
        if first is not meter:
            pairs.append(f"{first.site} and {meter.site}")
    return [f"{name} has two meters at one site, as a closed switch joins bus {listing(pairs)}."] if pairs else []


def _known_kind(subject: Subject, text: str) -> str:
    """The kind that is spelt so, or ''. One of the user's own is known only if it is on offer."""
    on_offer = (device.kind for device in subject.catalogue.devices if device.kind == text.lower())
    return next(on_offer, subject.places.kind_spelt(text) or "")


def _devices_meant(subject: Subject, entry: SiteEntry) -> list[MeterType]:
    """The devices that an entry's words could mean. A kind that is not on offer gets its default accuracy."""
    catalogue = subject.catalogue
    kind = _known_kind(subject, entry.kind)
    if entry.kind and not kind:
        hint = subject.places.unknown_kind(entry.kind)
        raise InputError(f"the kind '{entry.kind}' is not known here.{hint}. A MeterKind goes in `meter`.")
    if devices := catalogue.matching(entry._replace(kind=kind)):
        return devices
    kind = kind or _known_kind(subject, entry.device)
    if not kind:
        raise catalogue.unknown_device(entry.device)
    if catalogue.source and entry.cost is None:
        raise InputError(f"{catalogue.source} has no {kind} meter, so its cost is unknown. Add one to it.")
    return [MeterType(kind, kind, default_sigma(kind, subject.settings.offer))]


def _device(subject: Subject, entry: SiteEntry) -> MeterType:
    """The one device that an entry means, of those that can sit at its site."""
    devices = _devices_meant(subject, entry)
    on_branch = entry.to_bus is not None
    fitting = [device for device in devices if sits_on_a_branch(device.kind) == on_branch]
    if not fitting and on_branch:
        site = f"{entry.bus}-{entry.to_bus}"
        raise InputError(
            f"this is a branch end, where only a flow or current meter goes. Write flow:{site}, or use `meter=flow`; "
            "a range of buses must be written out."
        )
    if not fitting:
        raise InputError(f"a {devices[0].kind} meter sits at a branch end. Write its bus and the far bus, as in 4-7.")
    equally_accurate = [device for device in fitting if device.sigma == entry.sigma]
    fitting = equally_accurate or fitting
    describes_itself = entry.kind and entry.sigma is not None and entry.cost is not None
    if len(fitting) > 1 and not describes_itself:
        names = listing(device.name for device in fitting)
        raise InputError(f"it could be {names}. Name the device, as in {fitting[0].name}:{entry.bus}.")
    return fitting[0]


def _meter(subject: Subject, entry: SiteEntry, found: Entries) -> Meter:
    """The meter that an entry means. Its own figures go before the catalogue's, with a note in `found`."""
    place = subject.places.locate(entry)
    device = _device(subject, entry)
    if reads_a_tap(device.kind):
        winding = subject.places.at_its_taps(place)
        if winding is None:
            raise InputError(f"{entry.bus}-{entry.to_bus} is no transformer, so it has no tap to read.")
        place = winding
    offered = subject.catalogue.offer(device, place, subject.places.whole_bus(place))
    if offered is None and entry.cost is None:
        raise InputError(f"{subject.catalogue.source} gives no cost for {device.name} at this site. Add one to it.")
    meter = offered or device.at(place)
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
    if subject.settings.has_time:
        timing = entry.timing.or_else(meter.timing)
        if timing != meter.timing:
            words = ", ".join(timing.words)
            found.notes.append(f"{found.name}: its {meter.kind} meters keep their own timing: {words}.")
        meter = meter.timed(timing)
    elif entry.timing.delay:
        found.notes.append(unused_delay_doubt(found.name))
    if entry.kind and entry.device and entry.device.casefold() not in (device.name.casefold(), device.kind):
        meter = meter._replace(device=entry.device)
    return meter._replace(bus=_named_bus(subject, entry, place))


class SiteFilter:
    """Matches meters. A bare bus stands for every device at it, flow meters included."""

    def __init__(self, subject: Subject, source: Sites, name: str, devices: Sequence[MeterType]) -> None:
        self._subject = subject
        self._kinds_or_names: dict[Place, set[str]] = defaultdict(set)
        self._words_at_sites: dict[Place, set[str]] = defaultdict(set)
        #: A transformer's tap may be named from any of its ends.
        self._words_at_taps: dict[Place, set[str]] = defaultdict(set)
        offers_taps = any(reads_a_tap(device.kind) for device in devices)
        self._own_bus: dict[Place, Site] = {}
        found = _entries(subject, source, name)
        words = {"", *(device.kind for device in devices), *(device.name.casefold() for device in devices)}
        for entry in found.entries:
            try:
                place = subject.places.locate(entry)
                if entry.device and entry.device.casefold() in words:
                    word = entry.device.casefold()
                else:
                    word = entry.kind or entry.device
                if word not in words:
                    raise subject.catalogue.unknown_device(word)
                if entry.to_bus is not None and not any(sits_on_a_branch(device.kind) for device in devices):
                    raise InputError(
                        "this is a branch end, and no flow meter is on offer; a range of buses must be written out."
                    )
                self._kinds_or_names[place].add(word)
                if offers_taps and (winding := subject.places.at_its_taps(place)):
                    self._words_at_taps[winding].add(word)
                if entry.to_bus is None:
                    self._words_at_sites[subject.places.whole_site(place)].add(word)
                self._own_bus.setdefault(place, _named_bus(subject, entry, place))
            except InputError as error:
                found.problems.append(f"{entry.place}: {error}")
        found.finish()
        self.notes = found.notes

    def matches(self, meter: Meter) -> bool:
        place = place_of(self._subject, meter)
        words = {"", meter.kind, meter.device.casefold()}
        for where in (place, self._subject.places.whole_bus(place)):
            if words & self._kinds_or_names.get(where, set()):
                return True
        return reads_a_tap(meter.kind) and bool(words & self._words_at_taps.get(place, set()))

    def matches_its_site(self, meter: Meter) -> bool:
        """Whether the meter matches, or would at the other end of a closed switch."""
        site = self._subject.places.whole_site(place_of(self._subject, meter))
        return self.matches(meter) or bool({"", meter.kind, meter.device.casefold()} & self._words_at_sites[site])

    def as_named(self, meter: Meter) -> Meter:
        """The meter at the bus that the user wrote, where switches join several."""
        place = place_of(self._subject, meter)
        return meter._replace(bus=self._own_bus.get(place, meter.bus))


def why_useless(subject: Subject, meter: Meter) -> str:
    """Why a meter can tell nothing, or ''."""
    grid = subject.places.grid
    if definition_of(meter.kind) == KINDS[TAP] and place_of(subject, meter) not in subject.places.for_kind(TAP):
        return f"the tap of {meter.site} is taken as known, so reading it adds nothing. Drop it, or give `tap_sigma`."
    if grid is None or not reads_only_the_voltage(meter.kind):
        return ""
    is_at_swing = meter.bus in grid.node_of and grid.is_swing[grid.node(meter.bus)]
    if not is_at_swing or place_of(subject, meter) in subject.places.for_kind(meter.kind):
        return ""
    return (
        f"bus {meter.bus} is the swing bus, whose voltage is taken as known, so a voltage meter there adds nothing. "
        "Drop it, or use `free_swing`."
    )
