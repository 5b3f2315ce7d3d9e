"""Which devices each meter measures: by the user's map, by a column beside its readings, or by its own name."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gridsense.errors import InputError, counted, listing
from gridsense.files.tables import Row, Table
from gridsense.grid.buses import folded
from gridsense.grid.model import Grid
from gridsense.grid.parts import SwitchedOffError
from gridsense.inputs.meter_data.devices import DeviceFinder
from gridsense.inputs.meter_data.exports import Export, Owner
from gridsense.inputs.meter_data.findings import ReadingLog, Remark, SetAsideCause

_ALIASES = {
    **dict.fromkeys(("meter_id", "meter_name", "meter_number", "meterid", "nmi", "mpan", "customer"), "meter"),
    **{"node": "bus", "bus_id": "bus", "load": "device", "phases": "phase", "multiplier": "scale", "factor": "scale"},
}


class Link(NamedTuple):
    """The devices that some readings belong to, or none if these are switched off."""

    devices: tuple[int, ...]
    scale: float = 1.0
    #: The meter, if it is one of perhaps many that add up. Otherwise the readings are the devices' whole power.
    meter: str = ""


def phases_in(text: str) -> str:
    """The phases in the likes of a, L2, AB or 1-2, as digits. It is '' for all three."""
    letters = re.sub(r"phase|total|all|[l\s,;.+/n-]", "", text.lower())
    if not re.fullmatch("[abc123rst]*", letters):
        raise InputError(f"the phase '{text[:20]}' is not known; write 1, 2 or 3, or a, b or c.")
    phases = "".join(sorted(set(letters.translate(str.maketrans("abcrst", "123123")))))
    return "" if phases == "123" else phases


def _key(meter: str) -> str:
    """A meter's name in the form that survives a spreadsheet, which drops the zeros before a number."""
    return meter.lstrip("0") or "0" if meter.isdecimal() else folded(meter)


class Locator:
    """Links the owners of readings to devices."""

    can_be_wrong = True

    def __init__(self, grid: Grid, meter_map: Any, findings: ReadingLog) -> None:
        self._finder = DeviceFinder(grid)
        self._findings = findings
        self._map_place = ""
        self._mapped: dict[str, list[Link]] = {}
        self._names_in_map: dict[str, str] = {}
        self._met: set[str] = set()
        self._direct: dict[Owner, Link | InputError] = {}
        if meter_map is not None:
            self._read_map(meter_map)

    @property
    def has_a_map(self) -> bool:
        return bool(self._mapped)

    def is_mapped(self, name: str) -> bool:
        return _key(name) in self._mapped

    def knows(self, name: str) -> bool:
        return self.is_mapped(name) or self._finder.knows(name)

    def check(self, export: Export) -> None:
        """Record the names that mean nothing as faults. With a map, that is known only at the end of the file."""
        if not self._mapped:
            for owner in export.not_zero:
                self._unmapped_links(export, owner)

    def links(self, export: Export) -> Mapping[Owner, Sequence[Link]]:
        """The links of each owner in a whole file. One that is set aside has none."""
        counts: dict[Owner, int] = defaultdict(int)
        for channel, count in export.counts.items():
            counts[channel.owner] += count
        keys = {owner: _key(owner.name or owner.place) for owner in counts}
        has_mapped_meters = not self._mapped.keys().isdisjoint(keys.values())
        self._met.update(keys.values())
        found = {}
        for owner, count in counts.items():
            if keys[owner] in self._mapped:
                links = self._mapped[keys[owner]]
            elif has_mapped_meters and not owner.place:  # its name could be that of a bus only by chance
                self._findings.set_aside(SetAsideCause.NOT_IN_THE_MAP, owner.shown, count)
                continue
            else:
                links = self._unmapped_links(export, owner)
            if not links and not export.not_zero[owner]:
                self._findings.set_aside(SetAsideCause.NO_LOAD, owner.shown, count)
            found[owner] = [link for link in links if link.devices]
            if links and not found[owner]:
                self._findings.set_aside(SetAsideCause.SWITCHED_OFF, owner.shown, count)
        return found

    def check_the_map_is_used(self) -> None:
        idle = [name for key, name in self._names_in_map.items() if key not in self._met]
        if idle and len(idle) == len(self._names_in_map):
            raise InputError(
                f"The profiles have none of the meters in {self._map_place}, such as '{idle[0]}'. Spell them alike."
            )
        if idle:
            self._findings.note(
                f"{self._map_place} lists {counted(len(idle), 'meter')} with no readings: {listing(idle, 6)}. "
                "The load at a bus is only that of the meters that have some."
            )

    def _unmapped_links(self, export: Export, owner: Owner) -> list[Link]:
        if owner not in self._direct:
            try:
                devices = self._devices(owner.place or owner.name, owner.prefers_device, owner.phase)
                self._direct[owner] = Link(devices, meter=_key(owner.name) if owner.place else "")
            except InputError as error:
                self._direct[owner] = error
        link = self._direct[owner]
        if isinstance(link, Link):
            return [link]
        if export.not_zero[owner]:
            where = f", which {self._map_place} does not list" if self._mapped else ""
            export.faults.add(owner, f"{owner.shown}{where}: {link}", export.not_zero[owner], is_of_headings=True)
        return []

    def _devices(self, who: str, prefers_device: bool, phases: str) -> tuple[int, ...]:
        try:
            devices = self._finder.devices(who, prefers_device)
        except SwitchedOffError:
            return ()
        if self._finder.is_behind_a_transformer(who, devices):
            self._findings.remark(Remark.BEHIND_A_TRANSFORMER, f"'{who}'")
        if not phases:
            return devices
        on_phases = self._finder.on_phases(devices, phases)
        if not on_phases:
            self._findings.remark(Remark.PHASES_ADDED, f"'{who}'")
        return on_phases or devices

    def _read_map(self, source: Any) -> None:
        table = Table(source, ["meter"], ["bus", "device", "phase", "scale"], _ALIASES)
        if "bus" not in table.columns and "device" not in table.columns:
            raise InputError(f"{table.place} has no column bus or device. Add one, to say where each meter is.")
        self._map_place = table.place
        for row in table:
            meter = row.text("meter", required=True)
            if not meter.isdecimal():  # as a number, a long one would lose digits
                meter = row.label("meter")
            link = row.attempt(self._link_of, row, meter)
            if link is None:
                continue
            links = self._mapped.setdefault(link.meter, [])
            if link.devices and any(own.devices == link.devices for own in links):
                row.complain(f"the meter '{meter}' is listed twice for the same place; keep one.")
            if links and not row.text("scale"):
                row.complain(f"the meter '{meter}' is listed again; keep one row, or give each a scale for its share.")
            links.append(link)
            self._names_in_map[link.meter] = meter
        table.finish()
        for note in table.notes:
            self._findings.note(note)

    def _link_of(self, row: Row, meter: str) -> Link:
        device = row.label("device")
        if not device and not row.label("bus"):
            raise InputError("it has no bus and no device; fill one in.")
        scale = row.number("scale", signed=True, whole=1.0)
        devices = self._devices(device or row.label("bus"), bool(device), phases_in(row.label("phase")))
        return Link(devices, 1.0 if scale is None else scale, _key(meter))
