"""Read an OpenDSS script as data. What the engine gets is rebuilt from allowed words, and names no file."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridsense.errors import InputError, listing
from gridsense.grid.formats.opendss import vocabulary as known
from gridsense.grid.formats.opendss.paths import Files, find
from gridsense.grid.formats.opendss.tokens import Parameter, parameters, statements
from gridsense.grid.formats.opendss.vocabulary import spelt_out, words

MAX_DEPTH, MAX_COMMANDS = 20, 1_000_000

_NAME = re.compile(r"""[^\s,=!"'()\[\]{}@]+""")
_SHAPE_VALUES = ("mult", "pmult", "qmult", "hour", *words(known.FILE_PROPERTIES))


class Command(NamedTuple):
    place: str
    text: str


class _PlacedError(InputError):
    """It names its file and line already."""


class Script:
    """`commands` are for the engine."""

    def __init__(self, path: Path, place: str) -> None:
        self.commands: list[Command] = []
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.notes: list[str] = []
        self.has_bases = False
        self._root, self._shown_root, self._folder = path.parent, Path(place).parent, path.parent
        self._files, self._open_files = Files(), list[Path]()
        self._place, self._class = place, ""
        self._defined: set[str] = set()
        self._repeated: list[str] = []
        self._variables: dict[str, Parameter] = {}
        self._allows_duplicates = self._uses_actual_shapes = False
        #: The values of load shapes matter only if they set the loads' powers, so they are read last, if at all.
        self._shapes: list[tuple[int, Path, list[Parameter]]] = []
        self._run(path)
        if "circuit" not in self._defined:
            raise InputError(f"{place} defines no circuit. Give the master file, which leads to 'New Circuit'.")
        for at, folder, values in self._shapes if self._uses_actual_shapes else ():
            self._folder, (self._place, text) = folder, self.commands[at]
            self._placed(lambda at=at, text=text, values=values: self._fill_shape(at, text, values))
        if self._repeated:
            self.notes.append(f"Defined twice, so the later one edits the first: {listing(self._repeated, 6)}.")

    def _placed(self, action: Callable[..., None]) -> None:
        try:
            action()
        except _PlacedError:
            raise
        except InputError as error:
            raise _PlacedError(f"{self._place}: {error}") from None

    def _run(self, path: Path) -> None:
        if path.resolve() in self._open_files or len(self._open_files) >= MAX_DEPTH:
            raise InputError(f"{path.name} redirects to itself, or more than {MAX_DEPTH} files deep; remove the loop.")
        self._open_files.append(path.resolve())
        self._folder, shown = path.parent, self._shown_root / os.path.relpath(path, self._root)
        for number, found in statements(self._files.text(path)):
            self._place = f"{shown}, line {number}"
            self._placed(lambda found=found: self._obey(found))
        self._open_files.pop()

    def _send(self, *parts: object) -> None:
        if len(self.commands) >= MAX_COMMANDS:
            raise InputError(f"the script has more than the limit of {MAX_COMMANDS:,} commands; cut the feeder down.")
        self.commands.append(Command(self._place, " ".join(map(str, parts))))

    def _obey(self, found: list[Parameter]) -> None:
        first, *rest = found
        command = "" if first.name else spelt_out(first.value, known.COMMANDS)
        if command == "var":
            self._variables |= {item.name.lower(): self._substituted(item) for item in rest}
            return
        first, *rest = map(self._substituted, found) if self._variables else found
        if first.name:
            target, _, name = first.name.rpartition(".")
            self._edit("edit" if target else "~", target, [first._replace(name=name), *rest])
        elif command is None:
            raise InputError(f"'{first.value[:30]}' is not a command of OpenDSS; correct the line, or begin it with !.")
        elif command in words(known.REFUSED_COMMANDS):
            raise InputError(f"{command} is not supported. Run it in OpenDSS, and give what 'Save Circuit' writes.")
        elif command in ("new", "edit", "batchedit", "redirect", "compile", "buscoords", "latlongcoords", "cd"):
            if not rest:
                raise InputError(f"{command} names nothing; complete the line.")
            if command in ("new", "edit", "batchedit"):
                self._edit(command, rest[0].value, rest[1:])
            else:
                self._follow(command, rest[0].value)
        elif command in ("more", "m", "~"):
            self._edit("~", "", rest)
        elif command in known.PLAIN_COMMANDS:
            self._plain(command, rest)
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                self._send("solve")
        elif command == "calcvoltagebases":
            self._send(command if self.has_bases else "makebuslist")
        elif command in ("clear", "clearall"):
            self._defined, self.coordinates, self.has_bases = set(), {}, False
            self._send("clear")
        elif command == "setbusxy":
            self._locate([item.value for item in rest])

    def _substituted(self, item: Parameter) -> Parameter:
        if not item.value.startswith("@"):
            return item
        name, dot, more = item.value.partition(".")
        value = self._variables.get(name.lower(), item._replace(value=name))
        return Parameter(item.name, value.value + dot + more, value.quote or item.quote)

    def _follow(self, command: str, written: str) -> None:
        folder = self._folder
        path = find(folder, written, command == "cd") or find(folder, f"{written}.dss")
        if command == "cd":
            self._folder = path or folder
        elif command.endswith("coords") and path is None:
            self.notes.append(f"{self._place}: there is no file {written}, so its coordinates are not used.")
        elif path is None:
            raise InputError(f"there is no file '{written[:200]}' in {folder}; correct the path, or add the file.")
        elif command.endswith("coords"):
            for _, row in statements(self._files.text(path)):
                values = [item.value for item in row[:3]]
                self._locate(values if command == "buscoords" else [values[0], *values[:0:-1]])
        else:
            self._run(path)
            self._folder = folder if command == "redirect" else path.parent

    def _locate(self, values: list[str]) -> None:
        with suppress(ValueError):  # a heading; only the picture uses coordinates
            x, y = map(float, values[1:])
            if np.isfinite([x, y]).all() and (x or y):
                self.coordinates[values[0].lower()] = x, y

    def _named(self, given: list[Parameter], listed: str, owner: str) -> Iterator[Parameter]:
        """With every name spelt out. A value with no name is for the property after the last."""
        names, position = words(listed), -1
        for item in given:
            name = spelt_out(item.name, listed) if item.name else None
            if item.name and name is None:
                raise InputError(f"{owner} has no property '{item.name[:30]}'; correct it.")
            position = names.index(name) if name else position + 1
            if item.value.strip() and position >= len(names):
                raise InputError(f"{owner} has no property for the value '{item.value[:30]}'; name it, or drop it.")
            if item.value.strip():
                yield item._replace(name=names[position])

    def _checked(self, item: Parameter) -> Parameter:
        """The engine reads a value again, as a list, where `file=` would open a file."""
        if "=" in item.value:
            return Parameter(item.name, " ".join(map(repr, self._numbers(item))), "[")
        if "@" in item.value and re.search(r"(?<![\w.])@", item.value):
            raise InputError(f"the variable in '{item.value[:30]}' is not set; set it with Var.")
        return item

    def _plain(self, command: str, given: list[Parameter]) -> None:
        listed = known.PLAIN_COMMANDS[command]
        if command != "setkvbase":
            given = [item._replace(name="") for item in given]
        named = list(map(self._checked, self._named(given, listed, command))) if listed else []
        if command in ("select", "enable", "disable", "open", "close") and named:
            if (kind := self._kind_of(named[0].value)) in words(known.IDLE_CLASSES):
                self._class = kind
                return
            self._send(command, *(item._replace(name="") for item in named))
            self._class = kind
        else:
            self._send(command, *named)

    def _set(self, given: list[Parameter]) -> None:
        for name, value, quote in self._named(given, known.OPTIONS, "Set"):
            start = value.strip().lower()
            if name == "mode" and not "snapshot".startswith(start):
                self.notes.append(f"The script's mode is {start[:20]}, but one snapshot is solved, with no load shape.")
            elif name == "cktmodel" and start.startswith("p"):
                raise InputError("a positive-sequence circuit is not supported; give the feeder with all its phases.")
            elif name == "datapath":
                self._follow("cd", value)
            elif name in ("type", "class", "element", "object"):
                self._class = self._kind_of(value if name in ("element", "object") else f"{value}.")
                if name in ("element", "object"):
                    self._edit("edit", value, [])
            elif name in words(known.ALLOWED_OPTIONS):
                self.has_bases |= name == "voltagebases"
                self._allows_duplicates = start[0] in "yt" if name == "allowduplicates" else self._allows_duplicates
                # Controls that wait for a clock would never act in a snapshot.
                is_timed = name == "controlmode" and not start.startswith("o")
                self._send("set", self._checked(Parameter(name, "static" if is_timed else value, quote)))

    def _kind_of(self, target: str) -> str:
        kind = target.partition(".")[0].lower() if "." in target else self._class
        if kind not in known.PROPERTIES and kind != "circuit" and kind not in words(known.IDLE_CLASSES):
            what = f"the class '{kind[:30]}' is not modelled" if kind else "no element is named"
            raise InputError(f"{what}; remove it, or put a load or a generator in its place.")
        return kind

    def _edit(self, command: str, target: str, given: list[Parameter]) -> None:
        kind, name = self._kind_of(target), target.partition(".")[2] if "." in target else target
        self._class = "vsource" if kind == "circuit" else kind
        if kind in words(known.IDLE_CLASSES):
            return
        if command != "~" and (not name or '"' in name or not (_NAME.fullmatch(name) or command == "batchedit")):
            raise InputError(f"'{target[:40]}' is not a name that can be used; keep to letters, digits, _ and -.")
        if command == "new":
            key = "circuit" if kind == "circuit" else f"{kind}.{name.lower()}"
            if key in self._defined and kind != "circuit" and not self._allows_duplicates:
                command = "edit"
                self._repeated.append(key)
            self._defined.add(key)
        elif kind == "circuit":
            kind, name = "vsource", "source"
        kept, shape = [], []
        for item in self._named(given, known.PROPERTIES[self._class], self._class):
            if item.name in words(known.LIBRARY_PROPERTIES):
                raise InputError(f"{item.name} would load a program, which is never done; use a built-in model.")
            if kind == "loadshape" and item.name in _SHAPE_VALUES:
                shape.append(item)
            elif item.name in words(known.FILE_PROPERTIES):
                kept += self._columns(item, {"xycurve": ("xarray", "yarray")}.get(kind, ("year", "mult")))
            elif item.name not in words(known.IDLE_PROPERTIES) and (
                item.name != "action" or kind in words(known.CLASSES_WITH_SAFE_ACTIONS)
            ):
                self._uses_actual_shapes |= item.name == "useactual" and item.value.strip()[0] in "ytYT"
                kept.append(self._checked(item))
        if shape:
            self._shapes.append((len(self.commands), self._folder, shape))
        self._send(command, *[f'"{kind}.{name}"'] * (command != "~"), *kept)

    def _fill_shape(self, at: int, text: str, values: list[Parameter]) -> None:
        filled: list[Parameter] = []
        for item in values:
            if item.name in words(known.FILE_PROPERTIES):
                filled += self._columns(item, ("mult", "qmult") if item.name == "pqcsvfile" else ("mult",))
            else:
                filled.append(self._checked(item))
        self.commands[at] = Command(self._place, " ".join([text, *map(str, filled)]))

    def _table(self, way: str, written: str) -> list[list[str]]:
        if (path := find(self._folder, written)) is None:
            raise InputError(
                f"there is no file '{written[:200]}' in {self._folder}; correct the path, or add the file."
            )
        if way.startswith(("s", "d")):
            data, size = self._files.data(path), 4 if way.startswith("s") else 8
            return [[repr(value)] for value in np.frombuffer(data, f"<f{size}", len(data) // size).tolist()]
        return [re.split(r"\s*,\s*|\s+", line.strip()) for line in self._files.text(path).splitlines() if line.strip()]

    @staticmethod
    def _column(rows: list[list[str]], column: int, written: str) -> list[float]:
        try:
            return [float(row[column]) for row in rows]
        except (ValueError, IndexError):
            raise InputError(f"{written[:200]} does not have a number in every row; correct it.") from None

    def _numbers(self, item: Parameter) -> list[float]:
        first, *more = parameters(item.value) or [Parameter("", "")]
        if spelt_out(first.name, "file sngfile dblfile") is None:
            raise InputError(f"the value '{item.value[:30]}' of {item.name} cannot be read; look for an open quote.")
        options = {spelt_out(option.name, "column header"): option.value.lower() for option in more}
        rows = self._table(first.name.lower(), first.value)[options.get("header", "n")[:1] in ("y", "t") :]
        column = options.get("column", "1")
        return self._column(rows, int(column) - 1 if re.fullmatch(r"[0-9]{1,4}", column) else 0, first.value)

    def _columns(self, item: Parameter, names: tuple[str, ...]) -> list[Parameter]:
        """A file's last columns, as these properties."""
        rows = self._table(item.name, item.value)
        return [
            Parameter(name, " ".join(map(repr, self._column(rows, column, item.value))), "[")
            for column, name in enumerate(names, -len(names))
        ]
