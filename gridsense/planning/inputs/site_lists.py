"""Lists of sites as users give them: typed, as a Python list, in a table, or saved by gridsense."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridsense.errors import InputError, check_number, raise_problems
from gridsense.files.cells import read_sheets
from gridsense.files.reading import is_file, parse_json, read_text
from gridsense.files.spreadsheets import unescaped
from gridsense.files.tables import Table, cell_text, column_name
from gridsense.grid.buses import circuit_id, quoted
from gridsense.planning.inputs.places import Places, SiteEntry
from gridsense.planning.inputs.typed_sites import NUMBERED_SITE, read_site, split_sites, unquoted
from gridsense.planning.meters import Meter
from gridsense.question.questions import MAX_SIGMA
from gridsense.question.values import Sites, is_path

LAYOUT_FORMAT_VERSION = 1

_FILE_SUFFIXES = (".json", ".csv", ".tsv", ".txt", ".xlsx")
_ALIASES = {"site": "bus", "buses": "bus", "sites": "bus", "from_bus": "bus", "meter": "device"}
_READ_COLUMNS = ("to_bus", "circuit", "kind", "device", "sigma", "cost", "format_version")
_DESCRIPTIVE_COLUMNS = ("order", "bus_name", "required", "gain", "rms_error", "unit")


@dataclass
class Entries:
    """A list of sites. The problems found in reading it are raised together with those found in using it."""

    name: str
    entries: list[SiteEntry] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    made_for: str = ""

    def add_typed(self, text: str, places: Places, where: str = "") -> None:
        try:
            entry = SiteEntry("", unquoted(text)) if places.grid is None else read_site(text, places.grid.finder)
            self.entries.append(entry._replace(place=where or f"'{text[:60]}'"))
        except InputError as error:
            self.problems.append(f"{where}: {error}" if where else str(error))

    def finish(self) -> None:
        raise_problems(self.name, self.problems)


def read_sites(source: Sites, name: str, places: Places) -> Entries:
    """`name` stands for a list that is not a file. Off a grid, a site's name may be any text."""
    if is_path(source) and is_file(source) and not (isinstance(source, str) and NUMBERED_SITE.fullmatch(source)):
        return _saved(source) if Path(source).suffix.lower() == ".json" else _table(source, places)
    if is_path(source) and (not isinstance(source, str) or source.lower().endswith(_FILE_SUFFIXES)):
        raise InputError(f"There is no file {source}. Check the path.")
    if hasattr(source, "itertuples"):
        return _table(source, places)
    found = Entries(name)
    items: Any = getattr(source, "meters", source)
    if isinstance(items, str):
        items = (
            re.findall(r'(?:"[^"]*"|[^,])+', items) if places.grid is None else split_sites(items, places.grid.finder)
        )
    elif isinstance(items, numbers.Integral | Meter):
        items = [items]
    elif isinstance(items, Mapping) or not hasattr(items, "__iter__"):
        raise InputError(f"{name} must be a list of sites, a table or a result, not a {type(items).__name__}.")
    priced = getattr(source, "cost", 0.0) is not None
    for item in sorted(items, key=str) if isinstance(items, set | frozenset) else items:
        if isinstance(item, Meter):
            own = item.device, item.kind, item.sigma, item.cost if priced else None
            found.entries.append(SiteEntry(f"'{item.site}'", str(item.bus), _text(item.to_bus), item.circuit, *own))
        elif text := _typed(item):
            found.add_typed(text, places)
    return found


def _text(bus: object) -> str | None:
    return None if bus is None else str(bus)


def _typed(item: object) -> str:
    if isinstance(item, tuple):
        return "-".join(map(quoted, item[:2])) + "".join(f"/{circuit}" for circuit in item[2:])
    return cell_text(float(item)) if isinstance(item, float) else str(item).strip()


def _check_version(version: object, place: str) -> None:
    if version != LAYOUT_FORMAT_VERSION:
        raise InputError(
            f"{place} has the layout format {version!r}, and this gridsense reads format "
            f"{LAYOUT_FORMAT_VERSION}. Upgrade gridsense."
        )


def _table(source: Any, places: Places) -> Entries:
    sheets = read_sheets(source)
    names = {column_name(cell) for sheet in sheets for _, row in sheet.rows[:50] for cell in row}
    rows = sheets[0].rows if len(sheets) == 1 else []
    is_bare_list = len(rows) == 1 or {len(row) for _, row in rows} == {1}
    if is_bare_list and "bus" not in {_ALIASES.get(name, name) for name in names}:
        found = Entries(sheets[0].place)
        for position, cells in rows:
            for cell in filter(None, map(cell_text, cells)):
                found.add_typed(cell, places, f"row {position}")
        return found
    table = Table(source, ["bus"], [*_READ_COLUMNS, *_DESCRIPTIVE_COLUMNS], _ALIASES)
    found = Entries(table.place, problems=table.problems, notes=table.notes)
    for row in table:
        if (version := row.integer("format_version")) is not None:
            _check_version(version, table.place)
        bus = row.label("bus", required=True) if places.grid else unescaped(row.text("bus", required=True))
        where = f"row {row.position}", bus, row.label("to_bus") or None, circuit_id(row.label("circuit")) or None
        figures = row.number("sigma", whole=1), row.number("cost", is_money=True)
        own = unescaped(row.text("device")), row.text("kind").lower(), *figures
        if not row.faulty:
            found.entries.append(SiteEntry(*where, *own))
    return found


def _saved(path: Any) -> Entries:
    """What --out or --json wrote, or a plain list of buses."""
    saved = parse_json(read_text(path), str(path))
    saved = {"buses": saved} if isinstance(saved, list) else saved
    if isinstance(saved, dict):
        _check_version(saved.get("format_version", saved.get("schema", LAYOUT_FORMAT_VERSION)), str(path))
    meters = saved.get("meters", saved.get("buses")) if isinstance(saved, dict) else None
    if not isinstance(meters, list):
        raise InputError(f"{path} is not a saved layout: it has no list 'meters'. Make one with place --out.")
    found = Entries(str(path), made_for=str(saved.get("case", "")))
    for number, meter in enumerate(meters, 1):
        try:
            found.entries.append(_saved_meter(f"meter {number}", meter if isinstance(meter, dict) else {"bus": meter}))
        except InputError as error:
            found.problems.append(f"meter {number}: {error}")
    return found


def _saved_meter(place: str, meter: dict[str, Any]) -> SiteEntry:
    def value(key: str, *types: type) -> Any:
        if meter.get(key) is not None and type(meter[key]) not in types:
            raise InputError(f"{key} cannot be {str(meter[key])[:40]}; correct it.")
        return meter.get(key)

    if value("bus", int, str) is None:
        raise InputError("it has no bus; add one.")
    sigma, cost = (
        None if meter.get(key) is None else check_number(key, meter[key], most=most)
        for key, most in (("sigma", MAX_SIGMA), ("cost", 1e100))
    )
    device = value("device", str) or ""
    kind = (value("kind", str) or "").lower()
    to_bus = _text(value("to_bus", int, str))
    return SiteEntry(
        place,
        str(meter["bus"]),
        to_bus,
        value("circuit", str if isinstance(meter.get("circuit"), str) else int),
        device,
        kind,
        sigma,
        cost,
    )
