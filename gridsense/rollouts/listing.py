"""The grids of a rollout, each with the options of its own study."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from gridsense.arguments import SITE_OPTIONS, is_path
from gridsense.errors import InputError, counted, listing
from gridsense.files.cells import read_sheets
from gridsense.files.reading import is_file, is_folder
from gridsense.files.spreadsheets import unescaped
from gridsense.files.tables import Row, Table
from gridsense.files.tracking import record_inputs
from gridsense.formats.folders import find_cases
from gridsense.grid.model import Grid
from gridsense.inputs.plans import GridOfAPlan, split_name
from gridsense.notes import doubt
from gridsense.question.options import several
from gridsense.question.questions import PROFILE_OPTIONS, RolloutQuestion, StudyOptions

MAX_GRIDS = 50_000

_OWN_FILES = ("measurements", "profiles", "scenarios", "corrections")
_ALIASES = {"file": "case", "path": "case", "measurement": "measurements", "profile": "profiles"}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
#: The options that may name a file.
FILE_OPTIONS = (
    *_OWN_FILES,
    *("case", "meter", "weights", "branch_uncertainty", "meter_map", "profile_forecast", "outages"),
    *("areas", "coordinates"),
    *SITE_OPTIONS,
)


class ListedGrid(NamedTuple):
    """A grid with the keywords of its study, in which files have absolute paths. `shown` is its case as written."""

    name: str
    shown: str
    weight: float
    options: Mapping[str, Any]
    #: Whether the user gave the name, which otherwise comes from the case.
    is_named: bool = False
    notes: Sequence[str] = ()
    #: How to divide it, if it is the one network of the rollout.
    areas: Any = None


def read_entries(question: RolloutQuestion) -> tuple[list[ListedGrid], list[str]]:
    """The grids in the order given, and notes on the list."""
    of_a_study = {item.name for item in fields(StudyOptions)} - {"jobs", "executor"}
    shared = {name: _located(name, value, Path()) for name, value in question.given.items() if name in of_a_study}
    source: Any = question.grids
    notes: list[str] = []
    is_one_network = _is_a_case(source)
    if is_one_network:
        entries = _in_a_collection((source,))
    elif is_path(source) and is_folder(source):
        entries, notes = _in_a_folder(Path(source), [*input_paths(shared), *_located_resume(question)])
    elif is_path(source) or hasattr(source, "itertuples"):
        entries, notes = _in_a_table(source)
    else:
        entries = _in_a_collection(source)
    if len(entries) > MAX_GRIDS:
        raise InputError(f"There are {len(entries):,} grids, which is past the limit of {MAX_GRIDS:,}. Give fewer.")
    if not any(entry.weight for entry in entries):
        raise InputError("There is no grid with a weight above 0. Give at least one.")
    any_has_profiles = any("profiles" in entry.options for entry in entries)
    entries = [_with_options(entry, shared, any_has_profiles) for entry in entries]
    if is_one_network or (question.areas is not None and len(entries) == 1):
        areas = "stations" if question.areas is None else _located("areas", question.areas, Path())
        record_inputs(*input_paths({"areas": areas}))
        entries = [entries[0]._replace(areas=areas)]
    else:
        question.refuse(["areas"], "it divides one network, and these are several. Give one case.")
        question.refuse(["coordinates"], "each of several grids has the coordinates of its own case.")
    record_inputs(*dict.fromkeys(path for entry in entries for path in input_paths(entry.options)))
    return entries, notes


def _is_a_case(source: Any) -> bool:
    """Whether this is one network, and not a folder, a table or a collection of them."""
    if not is_path(source):
        return isinstance(source, Grid) or (isinstance(source, Mapping) and "bus" in source)
    suffix = Path(source).suffix.lower()
    if suffix == ".xlsx" and is_file(source):
        titles = {sheet.title for sheet in read_sheets(source, first_rows=1)}
        return {"bus", "parameters"} <= titles  # as pandapower saves a net
    return suffix not in _TABLE_SUFFIXES and not is_folder(source)


def _located_resume(question: RolloutQuestion) -> list[Path]:
    return [] if question.resume is None else [Path(question.resume)]


def _with_options(entry: ListedGrid, shared: Mapping[str, Any], any_has_profiles: bool) -> ListedGrid:
    """A row's own files go before the options. Those that say how to read profiles are for the grids that have some."""
    options = {**shared, **entry.options}
    if any_has_profiles and "profiles" not in options:
        options = {name: value for name, value in options.items() if name not in PROFILE_OPTIONS}
    return entry._replace(options=options)


def _located(option: str, value: Any, folder: Path) -> Any:
    """The value, with the absolute path of any file that it names, so that a worker anywhere finds that."""
    if option not in FILE_OPTIONS:
        return value
    if isinstance(value, tuple) and option in ("measurements", "profiles", "profile_forecast"):
        return tuple(_located(option, item, folder) for item in value)
    if not is_path(value):
        return value
    for written in (str(value), str(value).replace("\\", "/")):
        path = folder / written
        if is_file(path) or (option == "case" and is_folder(path)):
            return str(path.absolute())
    plan, name = split_name(str(folder / value))
    if name and option in SITE_OPTIONS:
        return GridOfAPlan(str(Path(plan).absolute()), name)
    names_a_file = re.search(r"\.[A-Za-z]+$", str(value)) and option in ("case", *_OWN_FILES)
    return str((folder / value).absolute()) if names_a_file else value


def input_paths(options: Mapping[str, Any]) -> list[Path]:
    """The files and folders that these located options name."""
    paths = []
    for name in FILE_OPTIONS:
        value = options.get(name)
        items = [item.plan if isinstance(item, GridOfAPlan) else item for item in several(value)]
        paths += [Path(item) for item in items if isinstance(item, str) and Path(item).is_absolute()]
    return paths


def _in_a_folder(folder: Path, leaving_out: Sequence[Path]) -> tuple[list[ListedGrid], list[str]]:
    found = find_cases(folder, leaving_out)
    passed_over = listing((f"{name} ({reason})" for name, reason in found.unreadable.items()), 8)
    if not found.cases:
        others = f" It holds {listing(found.others, 4)}." if found.others else ""
        others += f" These cannot be read: {passed_over}." if passed_over else ""
        raise InputError(
            f"There is no case in the folder {folder}.{others} Give a folder of cases, or a table of them."
        )
    entries = [
        ListedGrid(name, path.as_posix(), 1.0, {"case": str(path.absolute())}) for name, path in found.cases.items()
    ]
    notes: list[str] = []
    if passed_over:
        notes.append(doubt(f"Passed over in {folder}: {passed_over}. Any grid there is not in the plan."))
    if found.others:
        notes.append(
            f"Not taken for cases, in {folder}: {listing(found.others, 8)}. To use others, list them in a table."
        )
    return entries, notes


def _in_a_table(source: Any) -> tuple[list[ListedGrid], list[str]]:
    if is_path(source) and not is_file(source):
        raise InputError(f"There is no folder or file {source}. Give one case, a folder of cases, or a table of them.")
    folder = Path(source).parent if is_path(source) else Path()
    table = Table(source, ["case"], ["name", "weight", *_OWN_FILES, *SITE_OPTIONS], _ALIASES, most_rows=MAX_GRIDS)
    entries = []
    row_of_name: dict[str, int] = {}
    for row in table:
        entry = _entry_of(row, folder)
        first_row = row_of_name.setdefault(entry.name, row.position)
        if entry.name and first_row != row.position:
            row.complain(f"the name '{entry.name}' is that of row {first_row} too; give each grid its own.")
        entries.append(entry)
    table.finish()
    return _named(entries), [*table.notes, *_repeated_case_doubts(entries, table.place)]


def _entry_of(row: Row, folder: Path) -> ListedGrid:
    shown = unescaped(row.text("case", required=True))
    options = {"case": _located("case", shown, folder)}
    for name in _OWN_FILES:
        text = row.text(name)
        is_one = name in ("scenarios", "corrections") or is_file(folder / text)
        parts = [text] if is_one else re.split(r"\s*[;,|]\s*|\s+\+\s+", text)
        files = tuple(_located(name, part, folder) for part in parts if part)
        if files:
            options[name] = files[0] if len(files) == 1 else files
    for name in SITE_OPTIONS:
        if sites := row.label(name):
            options[name] = _located(name, sites, folder)
    weight = row.number("weight")
    return ListedGrid(row.label("name"), shown, 1.0 if weight is None else weight, options)


def _repeated_case_doubts(entries: Sequence[ListedGrid], place: str) -> list[str]:
    """A doubt about rows that have no name and say the same, as they may be one grid."""
    rows = Counter((entry.shown, repr(entry.options)) for entry in entries if not entry.name)
    repeated = [shown for (shown, _), count in rows.items() if count > 1]
    if not repeated:
        return []
    which = f"{counted(len(repeated), 'case')} ({listing(repeated, 3)})"
    return [doubt(f"{place} lists {which} more than once, and each row counts as a grid. If so, give them names.")]


def _in_a_collection(source: Any) -> list[ListedGrid]:
    """Cases in a list, or in a dict by name."""
    if not isinstance(source, Mapping | tuple):
        raise InputError("grids must be one case, a folder, a table, or a list or a dict of cases.")
    named = source.items() if isinstance(source, Mapping) else [("", case) for case in source]
    entries = []
    for name, case in named:
        shown = str(case) if is_path(case) else str(getattr(case, "name", "") or "grid")
        entries.append(ListedGrid(str(name), shown, 1.0, {"case": _located("case", case, Path())}))
    return _named(entries)


def _named(entries: Sequence[ListedGrid]) -> list[ListedGrid]:
    """The entries, where those with no name have one after their case that no other has."""

    def short(entry: ListedGrid) -> str:
        path = Path(entry.shown.replace("\\", "/"))
        if path.stem.lower() == "master" and path.parent.name:
            return path.parent.name
        return path.stem if re.fullmatch(r"\.[A-Za-z]+", path.suffix) else path.name

    counts = Counter(entry.name or short(entry) for entry in entries)
    taken = {entry.name for entry in entries}
    named = []
    for number, entry in enumerate(entries, 1):
        name = entry.name
        if not name:
            name = short(entry) if counts[short(entry)] == 1 else entry.shown
            if name in taken:
                name = f"{name} ({number})"
        taken.add(name)
        named.append(entry._replace(name=name, is_named=bool(entry.name)))
    return named
