"""Lists of sites as users give them: typed, as a Python list, in a table, or saved by gridsense."""

import numbers
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridsense.arguments import MAX_SIGMA, Sites, is_path
from gridsense.errors import InputError, check_number, raise_problems
from gridsense.files.cells import Sheet, read_sheets
from gridsense.files.digests import content_digest, file_digest
from gridsense.files.reading import is_file, parse_json, read_text
from gridsense.files.spreadsheets import unescaped
from gridsense.files.tables import HEADER_SEARCH_ROWS, Row, Table, cell_text, column_name
from gridsense.files.timing import TIMING_ALIASES, TIMING_COLUMNS, row_timing, timing_columns, timing_doubts, timing_of
from gridsense.grid.buses import circuit_id, quoted
from gridsense.inputs.places import Places, SiteEntry
from gridsense.inputs.plans import GridOfAPlan, Plan, PlanRow, split_name
from gridsense.inputs.settings import GridSource, Settings
from gridsense.inputs.typed_sites import NUMBERED_SITE, read_site, split_sites, unquoted
from gridsense.meters.meter import Meter

LAYOUT_FORMAT_VERSION = 1

_BETWEEN_COMMAS = re.compile(r'(?:"[^"]*"|[^,])+')
_FILE_SUFFIXES = (".json", ".csv", ".tsv", ".txt", ".xlsx")
_ALIASES = {"site": "bus", "buses": "bus", "sites": "bus", "from_bus": "bus", "meter": "device"}
_READ_COLUMNS = ("to_bus", "circuit", "kind", "device", "sigma", "cost", "format_version")
_OF_A_PLAN = ("case", "layout")
_OF_PLANNED_METERS = ("name", "order", "bus")
_DESCRIPTIVE_COLUMNS = (
    *("order", "bus_name", "required", "gain", "rms_error", "objective_after", "unit", "alternatives"),
    *("phases", "x", "y", "station", "sigma_unit", "gain_unit"),
)


@dataclass
class Entries:
    """A list of sites. The problems found in reading it are raised together with those found in using it."""

    name: str
    entries: list[SiteEntry] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: Whether this is a score's table of the error at each bus, whose rows are not meters.
    lists_errors: bool = False

    def add_typed(self, text: str, places: Places, where: str = "") -> None:
        """Add the site that a text names, or else its problem. `where` is its place in a file."""
        try:
            entry = _column_entry(text, places) if places.grid is None else read_site(text, places.grid.finder)
            self.entries.append(entry._replace(place=where or f"'{text[:60]}'"))
        except InputError as error:
            self.problems.append(f"{where}: {error}" if where else str(error))

    def finish(self) -> None:
        """Raise every problem that was recorded."""
        raise_problems(self.name, self.problems)


def _column_entry(text: str, places: Places) -> SiteEntry:
    """A site with no grid, or device:site. A colon is the site's own if it can be."""
    device, colon, site = text.partition(":")
    if colon and not places.has_site(unquoted(text)) and places.has_site(unquoted(site.strip())):
        return SiteEntry("", unquoted(site.strip()), device=device.strip())
    return SiteEntry("", unquoted(text))


def read_sites(source: Sites, name: str, places: Places, settings: Settings | None) -> Entries:
    """The entries of a list of sites in any of its forms. `name` stands for a list that is not a file."""
    grid_name = ""
    if isinstance(source, GridOfAPlan):
        source, grid_name = source.plan, source.name
    elif is_path(source) and split_name(str(source))[1]:
        source, grid_name = split_name(str(source))
    is_typed_number = isinstance(source, str) and NUMBERED_SITE.fullmatch(source)
    if is_path(source) and is_file(source) and not is_typed_number:
        if Path(source).suffix.lower() == ".json":
            return _saved(source, grid_name, places, settings)
        return _table(source, places, settings, grid_name)
    if is_path(source) and (not isinstance(source, str) or source.lower().endswith(_FILE_SUFFIXES)):
        raise InputError(f"There is no file {source}. Check the path.")
    if hasattr(source, "itertuples"):
        return _table(source, places, settings, grid_name)
    found = Entries(name)
    has_costs = getattr(source, "cost", 0.0) is not None  # a result with no catalogue has the cost None
    for item in _items(source, name, places):
        if isinstance(item, Meter):
            found.entries.append(_entry_of(item, has_costs))
        elif text := _typed(item):
            found.add_typed(text, places)
    return found


def _items(source: Any, name: str, places: Places) -> Iterable[object]:
    """The sites, one by one, of a text, a collection or a result. Off a grid, a site's name may be any text."""
    items = getattr(source, "meters", source)
    if isinstance(items, str):
        if places.grid is None:
            return _BETWEEN_COMMAS.findall(items)
        return split_sites(items, places.grid.finder)
    if isinstance(items, numbers.Integral | Meter):
        return [items]
    if isinstance(items, Mapping) or not hasattr(items, "__iter__"):
        raise InputError(f"{name} must be a list of sites, a table or a result, not a {type(items).__name__}.")
    if isinstance(items, set | frozenset):
        return sorted(items, key=str)
    return items


def _entry_of(meter: Meter, has_cost: bool) -> SiteEntry:
    return SiteEntry(
        place=f"'{meter.site}'",
        bus=str(meter.bus),
        to_bus=_text(meter.to_bus),
        circuit=meter.circuit,
        device=meter.device,
        kind=meter.kind,
        sigma=meter.sigma,
        cost=meter.cost if has_cost else None,
        timing=meter.timing,
    )


def _text(bus: object) -> str | None:
    return None if bus is None else str(bus)


def _typed(item: object) -> str:
    """An item of a Python list as it would be typed: (4, 7, 2) is 4-7/2."""
    if isinstance(item, tuple):
        buses = "-".join(map(quoted, item[:2]))
        return buses + "".join(f"/{circuit}" for circuit in item[2:])
    if isinstance(item, float):
        return cell_text(float(item))
    return str(item).strip()


def _check_version(version: object, place: str) -> None:
    if version != LAYOUT_FORMAT_VERSION:
        raise InputError(
            f"{place} has the layout format {version!r}, and this gridsense reads format "
            f"{LAYOUT_FORMAT_VERSION}. Upgrade gridsense."
        )


def read_plan(source: Any) -> Plan | None:
    """The grids of a saved plan, or None if this list of sites is something else."""
    if is_path(source) and is_file(source) and Path(source).suffix.lower() == ".json":
        saved = parse_json(read_text(source), str(source))
        is_a_plan = isinstance(saved, dict) and saved.get("grids")
        return Plan(source, list(_plan_records(saved, str(source)))) if is_a_plan else None
    is_a_table = is_file(source) if is_path(source) else hasattr(source, "itertuples")
    if is_a_table and has_columns(read_sheets(source), _OF_A_PLAN):
        return Plan(source, list(_plan_layouts(source)))
    return None


def _plan_layouts(source: Any) -> dict[PlanRow, str]:
    """Each grid's meters as typed, from the table of a rollout."""
    table = Table(source, _OF_A_PLAN, ["name", "case_sha256", "failure", "format_version", "part_of"])
    layouts = {}
    of_the_whole = defaultdict(list)
    for row in table:
        _check_version(row.integer("format_version") or LAYOUT_FORMAT_VERSION, table.place)
        grid = PlanRow(row.label("name"), row.label("case"), row.text("case_sha256"), row.text("failure"))
        if row.label("part_of"):
            of_the_whole[grid._replace(name=row.label("part_of"), is_whole=True)].append(row.label("layout"))
            grid = PlanRow(grid.name, "")
        layouts[grid] = row.label("layout")
    table.finish()
    return layouts | {whole: ",".join(filter(None, parts)) for whole, parts in of_the_whole.items()}


def _plan_records(plan: dict[str, Any], place: str) -> dict[PlanRow, dict[str, Any]]:
    """Each grid's record, from the JSON of a rollout."""
    try:
        if network := plan.get("network"):
            whole = PlanRow(network, network, plan["grids"][0].get("case_sha256") or "", is_whole=True)
            meters = [meter for own in plan["grids"] for meter in own["meters"]]
            return {PlanRow(own["name"], ""): own for own in plan["grids"]} | {whole: {"meters": meters}}
        return {
            PlanRow(own["name"], str(own["case"]), own.get("case_sha256") or "", own.get("reason", "")): own
            for own in plan["grids"] + plan["failed"]
        }
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{place} is not a whole plan. Save one from `rollout()`.") from None


def _grid_meant(plan: Plan, name: str, places: Places, settings: Settings | None) -> tuple[PlanRow, list[str]]:
    """The grid of this `name`, or with none, the one whose case is the study's; and any doubt that it is."""
    files = places.grid.files if places.grid else ()
    case = settings.source.case if settings and isinstance(settings.source, GridSource) else None
    if not is_path(case) and files:
        case = files[0]
    digest = content_digest(files)
    row = plan.named(name) if name else plan.only_one_for(case, digest)
    if row.failure:
        raise InputError(f"{plan.place} has no layout for {row.name}, which failed: {row.failure}")
    return row, plan.doubts(row, case, digest)


def _of_a_plan(
    source: Any, sheets: Sequence[Sheet], places: Places, settings: Settings | None, grid_name: str
) -> Entries:
    """The entries of one grid in the table of a rollout."""
    layouts = _plan_layouts(source)
    plan = Plan(source, list(layouts))
    grid, doubts = _grid_meant(plan, grid_name, places, settings)
    sites = split_sites(layouts[grid], places.grid.finder) if places.grid else []
    found = read_sites(sites, plan.place, places, settings)
    found.notes += doubts
    listed = _listed_meters(source, grid, places) if has_columns(sheets, _OF_PLANNED_METERS) else {}
    if any(_meter_key(entry) not in listed for entry in found.entries):
        found.notes.append(
            f"{Path(plan.place).name} gives only the names of some devices, so their accuracy and timing are those of "
            "this study's options. Give the options that the plan was made with."
        )
    found.entries = [listed.get(_meter_key(entry), entry) for entry in found.entries]
    return found


def _meter_key(entry: SiteEntry) -> tuple[object, ...]:
    return entry.device, entry.bus, entry.to_bus, entry.circuit or 1


def _listed_meters(source: Any, grid: PlanRow, places: Places) -> dict[object, SiteEntry]:
    """One grid's meters with their figures, from the sheet of a plan that has a row for each."""
    table = Table(source, _OF_PLANNED_METERS, [*_READ_COLUMNS, *_DESCRIPTIVE_COLUMNS, *TIMING_COLUMNS, "rank", "case"])
    rows = [row for row in table if grid.is_whole or row.label("name") == grid.name]
    entries = [_row_entry(row, places)._replace(timing=row_timing(row, has_time=True)) for row in rows]
    table.finish()
    return {_meter_key(entry): entry for entry in entries}


def has_columns(sheets: Sequence[Sheet], columns: Sequence[str]) -> bool:
    first_rows = [cells for sheet in sheets for _, cells in sheet.rows[:HEADER_SEARCH_ROWS]]
    return any(set(columns) <= set(map(column_name, cells)) for cells in first_rows)


def _table(source: Any, places: Places, settings: Settings | None, grid_name: str = "") -> Entries:
    """The entries of a table with a column of buses, or of a bare list in a file."""
    sheets = read_sheets(source)
    has_time = settings is None or settings.has_time
    if has_columns(sheets, _OF_A_PLAN):
        return _of_a_plan(source, sheets, places, settings, grid_name)
    _refuse_a_name(grid_name, source)
    if _is_bare_list(sheets):
        found = Entries(sheets[0].place)
        for position, cells in sheets[0].rows:
            for cell in filter(None, map(cell_text, cells)):
                found.add_typed(cell, places, f"row {position}")
        return found
    optional = [*_READ_COLUMNS, *timing_columns(has_time), *_DESCRIPTIVE_COLUMNS, "error_before", "error_after"]
    table = Table(source, ["bus"], optional, _ALIASES | TIMING_ALIASES)
    table.notes += timing_doubts(table, has_time)
    found = Entries(table.place, problems=table.problems, notes=table.notes)
    for row in table:
        version = row.integer("format_version")
        if version is not None:
            _check_version(version, table.place)
        if row.text("error_after"):
            found.lists_errors = True
        entry = _row_entry(row, places)._replace(timing=row_timing(row, has_time))
        if not row.faulty:
            found.entries.append(entry)
    return found


def _is_bare_list(sheets: Sequence[Sheet]) -> bool:
    """Whether there is just one row or one column of cells, with no heading for the buses."""
    if len(sheets) != 1:
        return False
    rows = [cells for _, cells in sheets[0].rows]
    if len(rows) != 1 and {len(cells) for cells in rows} != {1}:
        return False
    names = {column_name(cell) for cells in rows[:50] for cell in cells}
    return "bus" not in {_ALIASES.get(name, name) for name in names}


def _row_entry(row: Row, places: Places) -> SiteEntry:
    bus = row.label("bus", required=True) if places.grid else unescaped(row.text("bus", required=True))
    return SiteEntry(
        place=f"row {row.position}",
        bus=bus,
        to_bus=row.label("to_bus") or None,
        circuit=circuit_id(row.label("circuit")) or None,
        device=unescaped(row.text("device")),
        kind=row.text("kind").lower(),
        sigma=row.number("sigma", whole=1),
        cost=row.number("cost", is_money=True),
    )


def _refuse_a_name(grid_name: str, source: Any) -> None:
    if grid_name:
        raise InputError(f"{source} is not the plan of a rollout, so it has no grid '{grid_name}'. Drop that name.")


def _saved(path: Any, grid_name: str, places: Places, settings: Settings | None) -> Entries:
    """The entries of a JSON file: a saved layout, a result's JSON, or a plain list of buses."""
    saved = parse_json(read_text(path), str(path))
    if isinstance(saved, list):
        saved = {"buses": saved}
    meters = None
    notes: list[str] = []
    if isinstance(saved, dict):
        version = saved.get("format_version", saved.get("schema", LAYOUT_FORMAT_VERSION))
        _check_version(version, str(path))
        if saved.get("grids"):
            records = _plan_records(saved, str(path))
            grid, notes = _grid_meant(Plan(path, list(records)), grid_name, places, settings)
            saved = records[grid]
        else:
            _refuse_a_name(grid_name, path)
            notes = _other_case_notes(saved, str(path), places)
        meters = saved.get("meters", saved.get("buses"))
    if not isinstance(meters, list):
        raise InputError(f"{path} is not a saved layout: it has no list 'meters'. Save one from `place()`.")
    found = Entries(str(path), notes=notes)
    for number, meter in enumerate(meters, 1):
        fields = meter if isinstance(meter, dict) else {"bus": meter}
        try:
            found.entries.append(_saved_meter(f"meter {number}", fields))
        except InputError as error:
            found.problems.append(f"meter {number}: {error}")
    return found


def _other_case_notes(saved: dict[str, Any], place: str, places: Places) -> list[str]:
    """A note if a saved layout was made for a case of another name, or of the same name and other content."""
    made_for = Path(str(saved.get("case", ""))).name
    if made_for and made_for != places.name:
        return [f"{place} was made for {made_for}, and is used here on {places.name}."]
    digests = saved.get("input_sha256")
    digest = digests.get("case") if isinstance(digests, dict) else None
    if digest and places.grid and places.grid.files and digest != file_digest(places.grid.files[0]):
        return [f"{place} was made for another {made_for}, or for this one before it was changed."]
    return []


def _saved_meter(place: str, meter: dict[str, Any]) -> SiteEntry:
    def value(key: str, *types: type) -> Any:
        if meter.get(key) is not None and type(meter[key]) not in types:
            raise InputError(f"{key} cannot be {str(meter[key])[:40]}; correct it.")
        return meter.get(key)

    def number(key: str, most: float) -> float | None:
        return None if meter.get(key) is None else check_number(key, meter[key], most=most)

    bus = value("bus", int, str)
    if bus is None:
        raise InputError("it has no bus; add one.")
    return SiteEntry(
        place=place,
        bus=str(bus),
        sigma=number("sigma", most=MAX_SIGMA),
        cost=number("cost", most=1e100),
        device=value("device", str) or "",
        kind=(value("kind", str) or "").lower(),
        to_bus=_text(value("to_bus", int, str)),
        circuit=value("circuit", int, str),
        timing=timing_of(value("interval", str) or "", value("delay", str) or ""),
    )
