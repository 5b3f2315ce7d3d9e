"""Find the cases in a folder and the folders under it."""

import os
import re
import stat
import zipfile
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from gridsense.errors import InputError
from gridsense.files.reading import first_text
from gridsense.formats.load import READERS

_SUFFIXES = frozenset(suffix for reader in READERS for suffix in reader.suffixes)
_MOST_DEPTH = 8
_START_BYTES = 2**20
_NEW_CIRCUIT = re.compile(r"""(?im)^\W*?new\s+["']?(object\s*=\s*)?circuit\.""")
_COMMENT = re.compile(r"(?s:/\*.*?\*/)|(?:!|//).*")
_REDIRECT = re.compile(r"""(?im)^\s*redirect\s+(?:file\s*=\s*)?["'(\[]?(?:.*[/\\])?([^"')\]\r\n]*[^"')\]\s])""")
_CGMES_PROFILE = re.compile(r"(?i)(^|[_ .-])(EQ|SSH|TP|SV)([_ .-]|$)")
_OUR_JSON = re.compile(r'\{\s*"(schema"|format": "gridsense)')


@dataclass
class Found:
    """The cases by name, and the files that are not taken for one. What is `unreadable` has its reason."""

    cases: dict[str, Path] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)


def find_cases(root: Path, leaving_out: Collection[Path] = ()) -> Found:
    """Each case goes by its path under the root, without a suffix. One that fills a folder goes by the folder's."""
    found = Found()
    _search(root, root, found, {path.resolve() for path in leaving_out}, depth=0)
    return found


def _search(root: Path, folder: Path, found: Found, seen: set[Path], depth: int) -> None:
    """Add a folder's cases. What lies under a feeder or a model of its own is part of that."""
    seen.add(folder.resolve())
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$", "__MACOSX")))
    except OSError as error:
        if not depth:
            raise InputError(f"The folder {folder} cannot be read: {error.strerror}. Check its permissions.") from None
        found.unreadable[folder.relative_to(root).as_posix()] = str(error.strerror)
        return
    faults = {entry: fault for entry in entries if (fault := _fault_of(entry))}
    found.unreadable |= {entry.relative_to(root).as_posix(): fault for entry, fault in faults.items()}
    entries = [entry for entry in entries if entry not in faults and entry.resolve() not in seen]
    files = [entry for entry in entries if not entry.is_dir()]
    masters = _masters([file for file in files if file.suffix.lower() == ".dss"])
    model_parts = _parts_of_a_model(files)
    single = [file for file in files if _is_a_case_alone(file) and file not in model_parts]

    is_one_feeder = depth > 0 and len(masters) == 1 and not single
    for file in sorted([*masters, *single]):
        _add(found, root, folder if is_one_feeder else file.with_suffix(""), file)
    if model_parts:
        _add(found, root, folder, folder)
    if model_parts or (masters and depth > 0):
        has_more_feeders = any(_masters(list(entry.glob("*.[dD][sS][sS]"))) for entry in entries if entry.is_dir())
        if has_more_feeders:
            found.others.append(f"the feeders under {folder.relative_to(root).as_posix()}")
        return
    scripts = {file for file in files if masters and file.suffix.lower() == ".dss"}
    unused = set(files) - {*single, *scripts}
    found.others += [file.relative_to(root).as_posix() for file in sorted(unused)]
    for entry in entries:
        if entry.is_dir() and depth < _MOST_DEPTH:
            _search(root, entry, found, seen, depth + 1)
        elif entry.is_dir():
            found.others.append(entry.relative_to(root).as_posix())


def _add(found: Found, root: Path, called: Path, case: Path) -> None:
    name = root.resolve().name if called == root else called.relative_to(root).as_posix()
    if name in found.cases:
        name = case.relative_to(root).as_posix() + ("/" if case.is_dir() else "")
    found.cases[name] = case


def _fault_of(entry: Path) -> str:
    """Why this is neither a file nor a folder, or ''. To open a pipe would be to wait for ever."""
    try:
        mode = entry.stat().st_mode
    except OSError as error:
        return "a link that leads nowhere" if os.path.islink(entry) else str(error.strerror)  # noqa: PTH114 (it never raises)
    return "" if stat.S_ISREG(mode) or stat.S_ISDIR(mode) else "not an ordinary file"


def _start_of(file: Path) -> str:
    return first_text(file, _START_BYTES) if os.path.isfile(file) else ""  # noqa: PTH113 (it never raises)


def _is_a_case_alone(file: Path) -> bool:
    """Whether it has the suffix of a case, and is neither a script nor a result of ours."""
    suffix = file.suffix.lower()
    if suffix == ".json":
        return not _OUR_JSON.match(_start_of(file))
    if suffix == ".xlsx":
        with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(file) as workbook:
            return b'name="bus"' in workbook.open("xl/workbook.xml").read(_START_BYTES)
    return suffix in _SUFFIXES and suffix != ".dss"


def _parts_of_a_model(files: list[Path]) -> list[Path]:
    """The files of a CGMES model that has one for each profile."""
    packed = [file for file in files if file.suffix.lower() in (".xml", ".zip")]
    profiles = {match[2].upper() for file in packed if (match := _CGMES_PROFILE.search(file.stem))}
    return packed if len(profiles) > 1 else []


def _masters(scripts: list[Path]) -> list[Path]:
    """For each script that makes a circuit, the outermost one that redirects to it."""
    texts = {script: _COMMENT.sub("", _start_of(script)) for script in sorted(scripts)}
    redirects = {script: {name.casefold() for name in _REDIRECT.findall(text)} for script, text in texts.items()}
    masters = []
    for script in (script for script, text in texts.items() if _NEW_CIRCUIT.search(text)):
        chain = [script]
        while "master" not in chain[-1].name.lower():
            outer = [other for other in texts if chain[-1].name.casefold() in redirects[other] and other not in chain]
            if not outer:
                break
            chain.append(max(outer, key=lambda other: "master" in other.name.lower()))
        masters.append(chain[-1])
    # A master that makes no circuit here may do so in another folder, or else must fail where that is seen.
    return list(dict.fromkeys(masters)) or [script for script in texts if "master" in script.name.lower()][:1]
