"""Read an OpenDSS script as data. What the engine gets is rebuilt from allowed words, and names no file.

Every edit is sent with its element's full name. So a property always reaches the class that it was vetted for,
whichever element the engine takes to be active.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridsense.errors import InputError, listing
from gridsense.grid.formats.opendss import vocabulary as known
from gridsense.grid.formats.opendss.names import escaped, escaped_value
from gridsense.grid.formats.opendss.paths import Files, find
from gridsense.grid.formats.opendss.tokens import Parameter, parameters, statements
from gridsense.grid.formats.opendss.vocabulary import spelt_out, words

MAX_DEPTH = 20
MAX_COMMANDS = 1_000_000

_NAME = re.compile(r"""[^\s,=!"'()\[\]{}@]+""")
_SHAPE_VALUES = ("mult", "pmult", "qmult", "hour", *words(known.FILE_PROPERTIES))


class EngineCommand(NamedTuple):
    place: str
    text: str


class _Element(NamedTuple):
    kind: str
    name: str
    #: The element that was being edited, where the engine's like= has moved on to this one.
    left_behind: str = ""


class _PlacedError(InputError):
    """It names its file and line already."""


class Script:
    """`commands` are for the engine."""

    def __init__(self, path: Path, place: str) -> None:
        self.commands: list[EngineCommand] = []
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.notes: list[str] = []
        self.has_bases = False
        self.circuit_name = ""
        self._root = path.parent
        self._shown_root = Path(place).parent
        self._folder = path.parent
        self._files = Files()
        self._open_files = list[Path]()
        self._place = place
        #: The class of a name that is given without one, and the element that a line beginning with ~ edits.
        self._class = ""
        self._active: _Element | None = None
        self._newest: dict[str, _Element] = {}
        self._defined: set[str] = set()
        self._repeated: list[str] = []
        self._copies: Counter[str] = Counter()
        self._variables: dict[str, Parameter] = {}
        self._allows_duplicates = self._uses_actual_shapes = False
        #: The values of load shapes matter only if they set the loads' powers, so they are read last, if at all.
        self._shapes: list[tuple[int, Path, list[Parameter]]] = []
        self._run(path)
        if "circuit" not in self._defined:
            raise InputError(f"{place} defines no circuit. Give the master file, which leads to 'New Circuit'.")
        for at, folder, values in self._shapes if self._uses_actual_shapes else ():
            self._folder = folder
            (self._place, text) = self.commands[at]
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
        self.commands.append(EngineCommand(self._place, " ".join(map(str, parts))))

    def _obey(self, found: list[Parameter]) -> None:
        first, *rest = found
        command = "" if first.name else spelt_out(first.value, known.COMMANDS)
        if command == "var":
            self._variables |= {item.name.lower(): self._substituted(item) for item in rest}
            return
        first, *rest = map(self._substituted, found) if self._variables else found
        if first.name:
            target, _, name = first.name.rpartition(".")
            given = [first._replace(name=name), *rest]
            if target:
                self._edit("edit", target, given)
            else:
                self._continue(given)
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
            self._continue(rest)
        elif command in known.PLAIN_COMMANDS:
            self._plain(command, rest)
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                self._send("solve")
        elif command == "calcvoltagebases":
            self._send(command if self.has_bases else "makebuslist")
        elif command in ("clear", "clearall"):
            self._defined = set()
            self.coordinates = {}
            self.has_bases = False
            self._active = None
            self._newest = {}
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
        names = words(listed)
        position = -1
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
        return item._replace(value=escaped_value(item.value))

    def _plain(self, command: str, given: list[Parameter]) -> None:
        listed = known.PLAIN_COMMANDS[command]
        if command != "setkvbase":
            given = [item._replace(name="") for item in given]
        named = list(self._named(given, listed, command)) if listed else []
        if command not in ("select", "enable", "disable", "open", "close"):
            self._send(command, *map(self._checked, named))
            return
        if not named or named[0].name != words(listed)[0]:
            raise InputError(f"{command} names no element; complete the line.")
        element = self._element(named[0].value)
        self._active = self._newest.get(element.kind) if element.name == "*" else element
        if element.kind not in words(known.IDLE_CLASSES):
            terminals = (self._checked(item)._replace(name="") for item in named[1:])
            self._send(command, Parameter("", f"{element.kind}.{escaped(element.name)}", '"'), *terminals)

    def _set(self, given: list[Parameter]) -> None:
        for name, value, quote in self._named(given, known.OPTIONS, "Set"):
            start = value.strip().lower()
            if name == "mode" and not "snapshot".startswith(start):
                self.notes.append(f"The script's mode is {start[:20]}, but one snapshot is solved, with no load shape.")
            elif name == "cktmodel" and start.startswith("p"):
                raise InputError("a positive-sequence circuit is not supported; give the feeder with all its phases.")
            elif name == "datapath":
                self._follow("cd", value)
            elif name in ("type", "class"):
                self._class = self._kind_of(f"{value}.")
            elif name in ("element", "object"):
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

    def _element(self, target: str) -> _Element:
        """The element that `class.name`, or a bare name, means. A circuit stands for its source."""
        kind = self._kind_of(target)
        name = target.partition(".")[2] if "." in target else target
        element = _Element("vsource", "source") if kind == "circuit" else _Element(kind, name)
        self._class = element.kind
        return element

    def _edit(self, command: str, target: str, given: list[Parameter]) -> None:
        is_circuit = self._kind_of(target) == "circuit"
        element = self._active = self._element(target)
        kind = element.kind
        name = element.name
        if kind in words(known.IDLE_CLASSES):
            return
        if not name or '"' in name or not (_NAME.fullmatch(name) or command == "batchedit"):
            raise InputError(f"'{target[:40]}' is not a name that can be used; keep to letters, digits, _ and -.")
        if command == "batchedit":
            pattern = re.sub(r"\\?([%/:])", lambda mark: escaped(mark[1]), name)
            self._send_properties(command, f"{kind}.{pattern}", kind, given)
            self._active = self._newest.get(kind)
        elif command == "new" and is_circuit:
            self._defined.add("circuit")
            self.circuit_name = target.partition(".")[2]
            self._send_properties(command, "circuit.feeder", kind, given)  # its own name would name a folder
        elif command == "new":
            self._define(element, given)
        else:
            self._send_edit("edit", element, given)

    def _define(self, element: _Element, given: list[Parameter]) -> None:
        key = f"{element.kind}.{element.name.lower()}"
        if key in self._defined and not self._allows_duplicates:
            self._repeated.append(key)
            self._send_edit("edit", element, given)
            return
        if key in self._defined:
            # An edit by name would find the first of them.
            self._copies[key] += 1
            element = element._replace(name=f"{element.name}#{self._copies[key] + 1}")
        self._defined.add(key)
        self._newest[element.kind] = element
        self._send_edit("new", element, given)

    def _continue(self, given: list[Parameter]) -> None:
        element = self._active
        if element is None:
            raise InputError("no element is named; begin with New or Edit, and the element's name.")
        if element.left_behind:
            self.notes.append(
                f"{self._place}: after like=, OpenDSS applies this line to {element.kind}.{element.name} and not to "
                f"{element.left_behind}, and so it is here. Begin the line with Edit and the name that is meant."
            )
        if element.kind not in words(known.IDLE_CLASSES):
            self._send_edit("edit", element, given)

    def _send_edit(self, command: str, element: _Element, given: list[Parameter]) -> None:
        self._active = element._replace(left_behind="")
        self._send_properties(command, f"{element.kind}.{escaped(element.name)}", element.kind, given)
        for item in given:
            if (
                spelt_out(item.name, known.PROPERTIES[element.kind]) == "like"
                and item.value.lower() != element.name.lower()
            ):
                self._active = _Element(element.kind, item.value, left_behind=element.name)

    def _send_properties(self, command: str, full_name: str, kind: str, given: list[Parameter]) -> None:
        kept = []
        shape = []
        for item in self._named(given, known.PROPERTIES[kind], kind):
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
        self._send(command, Parameter("", full_name, '"'), *kept)

    def _fill_shape(self, at: int, text: str, values: list[Parameter]) -> None:
        filled: list[Parameter] = []
        for item in values:
            if item.name in words(known.FILE_PROPERTIES):
                filled += self._columns(item, ("mult", "qmult") if item.name == "pqcsvfile" else ("mult",))
            else:
                filled.append(self._checked(item))
        self.commands[at] = EngineCommand(self._place, " ".join([text, *map(str, filled)]))

    def _table(self, way: str, written: str) -> list[list[str]]:
        if (path := find(self._folder, written)) is None:
            raise InputError(
                f"there is no file '{written[:200]}' in {self._folder}; correct the path, or add the file."
            )
        if way.startswith(("s", "d")):
            data = self._files.data(path)
            size = 4 if way.startswith("s") else 8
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
