"""The devices on offer, with their accuracy and their cost at each site."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gridsense.errors import InputError, listing, suggestion
from gridsense.files.reading import is_file
from gridsense.files.tables import Row, Table
from gridsense.grid.buses import circuit_id
from gridsense.planning.inputs.places import Places, SiteEntry
from gridsense.planning.meters import (
    DEFAULT_SIGMA,
    Meter,
    Place,
    accuracy_text,
    kind_of,
    sits_on_a_branch,
    unknown_kind,
)
from gridsense.question.questions import MAX_SIGMA, StudyOptions

MAX_DEVICES = 50

_Prices = dict[tuple[str, Place], tuple[float, float]]  # the sigma and the cost of a device at a place
_ALIASES = {"name": "device", "meter": "device", "accuracy": "sigma", "price": "cost", "type": "kind"}


class MeterType(NamedTuple):
    """A device with no `cost` of its own is on offer only at the sites that give it one."""

    name: str
    kind: str
    sigma: float
    cost: float | None = 1.0

    @classmethod
    def of(cls, meter: Meter) -> "MeterType":
        return cls(meter.device, meter.kind, meter.sigma)


@dataclass(frozen=True)
class Catalogue:
    devices: Sequence[MeterType]
    source: str = ""  # the file, where there is one; without it every meter costs 1
    by_site: _Prices = field(default_factory=dict)

    @classmethod
    def of(cls, meters: Iterable[Meter]) -> "Catalogue":
        """The devices that these meters are."""
        return cls(list(dict.fromkeys(map(MeterType.of, meters))))

    def offer(self, device: MeterType, place: Place, whole_bus: Place) -> Meter | None:
        """The device at a place. A price for that branch end goes before one for its bus."""
        own = self.by_site.get((device.name, place)) or self.by_site.get((device.name, whole_bus))
        sigma, cost = own or (device.sigma, device.cost)
        return None if cost is None else Meter(device.name, device.kind, sigma, cost, *place)

    def matching(self, entry: SiteEntry) -> list[MeterType]:
        """The devices that an entry could mean: by name, else by kind, else all that can sit there."""
        word = entry.device.casefold()
        fitting = [device for device in self.devices if entry.kind in ("", device.kind)]
        if named := [device for device in fitting if device.name.casefold() == word]:
            return named
        if word and not entry.kind:
            return [device for device in fitting if device.kind == kind_of(word)]
        return fitting

    def unknown_device(self, word: str) -> InputError:
        names = [device.name for device in self.devices]
        return InputError(
            f"no device '{word}' is on offer.{suggestion(word, names)} Use {listing(names)}, or change --meter."
        )

    @property
    def description(self) -> str:
        texts = []
        for device in self.devices:
            terms = [device.kind] * (device.name != device.kind) + [accuracy_text(device.kind, device.sigma)]
            if self.source:
                terms.append("cost by site" if device.cost is None else f"cost {device.cost:,.10g}")
            texts.append(f"{device.name} ({', '.join(terms)})")
        return "; ".join(texts) + (f", from {self.source}" if self.source else "")


def default_sigma(kind: str, options: StudyOptions) -> float:
    """A device that reads several things has one sigma, by default the coarsest."""
    by_kind = DEFAULT_SIGMA | {"voltage": options.setting("new_voltage_sigma") or DEFAULT_SIGMA["voltage"]}
    return max(by_kind[part] for part in kind.split("+"))


def read_catalogue(options: StudyOptions, places: Places) -> tuple[Catalogue, list[str]]:
    """One kind at cost 1, or the devices of a table."""
    meter = options.meter
    sigma = options.sigma
    if kind := "voltage" if meter is None else isinstance(meter, str) and kind_of(meter):
        return Catalogue([MeterType(kind, kind, default_sigma(kind, options) if sigma is None else sigma)]), []
    if isinstance(meter, str) and not is_file(meter):
        raise InputError(
            f"--meter '{meter}' is neither a kind nor a file.{unknown_kind(meter)}; or give the path of a catalogue."
        )
    if sigma is not None:
        raise InputError("--sigma would have no effect: a catalogue gives each device's accuracy. Set it there.")
    table = Table(meter, ["kind", "cost"], ["device", "sigma", "bus", "to_bus", "circuit"], _ALIASES)
    devices: list[MeterType] = []
    by_site: _Prices = {}
    for row in _devices_first(table):
        _add_row(devices, by_site, row, places, options)
        if len(devices) > MAX_DEVICES:
            raise InputError(f"{table.place} names more than the limit of {MAX_DEVICES} devices. Keep fewer.")
    table.finish()
    return Catalogue(devices, table.place, by_site), table.notes


def _devices_first(table: Table) -> Iterator[Row]:
    prices = []
    for row in table:
        if row.text("bus"):
            prices.append(row)
        else:
            yield row
    yield from prices


def _add_row(devices: list[MeterType], by_site: _Prices, row: Row, places: Places, options: StudyOptions) -> None:
    kind = kind_of(row.text("kind")) or row.text("kind")
    name = row.text("device")
    sigma = row.number("sigma", whole=1)
    cost = row.number("cost", required=True, is_money=True)
    bus = row.label("bus") or None
    to_bus = row.label("to_bus") or None
    circuit = circuit_id(row.label("circuit")) or None
    known = [device for device in devices if device.name.casefold() == (name or kind).casefold()]
    if bus is not None and not name and not known:
        known = [device for device in devices if device.kind == kind]
    kind = kind or (known[0].kind if known else "")
    if not kind_of(kind):
        row.complain(f"the kind '{kind}' is not known.{unknown_kind(kind)}.")
    elif len(known) > 1:
        row.complain(f"several devices are of the kind {kind}; name the one that this cost is for.")
    elif known and known[0].kind != kind:
        row.complain(f"{known[0].name} is a {known[0].kind} meter in another row; give this one its own name.")
    elif known and bus is None:
        row.complain(f"the device {known[0].name} is listed twice; give each its own name in a column 'device'.")
    elif (to_bus is not None and (not sits_on_a_branch(kind) or bus is None)) or (
        circuit is not None and to_bus is None
    ):
        row.complain(
            "to_bus goes with the bus of a meter on a branch, and circuit with to_bus; empty them or fill in the rest."
        )
    elif bus is not None and not known:
        everywhere = [device.name for device in devices if device.kind == kind and device.cost is not None]
        if sigma is None and (hint := suggestion(name, everywhere)):
            row.complain(f"no other row has the device '{name}'.{hint} If it is another device, give its sigma.")
        elif everywhere:
            row.table.notes.append(
                f"{row.table.place}: '{name}' is a device of its own, offered only where it has a cost."
            )
    if sigma is not None and sigma > MAX_SIGMA:
        row.complain(f"sigma {sigma:g} is too large; check its unit.")
    if row.faulty or cost is None:
        return
    if not known:
        known = [
            MeterType(
                name or kind,
                kind,
                default_sigma(kind, options) if sigma is None else sigma,
                cost if bus is None else None,
            )
        ]
        devices += known
    if bus is not None:
        try:
            key = known[0].name, places.locate(SiteEntry("", bus, to_bus, circuit))
        except InputError as error:
            row.complain(str(error))
            return
        if key in by_site:
            row.complain(f"{key[0]} has a cost at this site already; keep one row.")
        by_site[key] = known[0].sigma if sigma is None else sigma, cost
