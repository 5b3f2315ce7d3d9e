"""Follow the commands of a script that define, edit and select elements.

Every edit is sent with its element's full name. So a property always reaches the class that it was vetted for,
whichever element the engine takes to be active.
"""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.grid.formats.opendss import vocabulary as known
from gridsense.grid.formats.opendss.names import escaped
from gridsense.grid.formats.opendss.paths import Files
from gridsense.grid.formats.opendss.tokens import Parameter
from gridsense.grid.formats.opendss.transcript import EngineCommand, Transcript
from gridsense.grid.formats.opendss.values import is_yes, last_columns, vetted, with_full_names
from gridsense.grid.formats.opendss.vocabulary import spelt_out, words

_NAME = re.compile(r"""[^\s,=!"'()\[\]{}@]+""")
_SHAPE_VALUES = ("mult", "pmult", "qmult", "hour", *words(known.FILE_PROPERTIES))


class _Element(NamedTuple):
    kind: str
    name: str
    #: The element that was being edited, where the engine's like= has moved on to this one.
    left_behind: str = ""

    @property
    def engine_name(self) -> str:
        return f"{self.kind}.{escaped(self.name)}"


class _UnreadShape(NamedTuple):
    """The values that were left out of a load shape's command, and the folder where their files are sought."""

    command_number: int
    folder: Path
    values: list[Parameter]


class Editor:
    """Keeps track of the script's elements, and writes their edits to the transcript."""

    def __init__(self, transcript: Transcript, files: Files) -> None:
        self.circuit_name = ""
        self.has_circuit = False
        self.allows_duplicates = False
        #: The full names of the elements that were defined again, and so were edited.
        self.repeated: list[str] = []
        self._transcript = transcript
        self._files = files
        #: The class of a name that is given without one.
        self._default_kind = ""
        #: The element that a line beginning with ~ edits.
        self._active: _Element | None = None
        self._newest_of_kind: dict[str, _Element] = {}
        self._defined: set[str] = set()
        self._copies: Counter[str] = Counter()
        self._unread_shapes: list[_UnreadShape] = []
        self._shapes_set_powers = False

    def clear(self) -> None:
        """Forget the circuit and its elements."""
        self.has_circuit = False
        self._defined = set()
        self._active = None
        self._newest_of_kind = {}

    def set_default_kind(self, kind: str) -> None:
        self._default_kind = self._kind_of(f"{kind}.")

    def select(self, command: str, target: str, terminals: list[Parameter]) -> None:
        """Follow a command, such as Open, that takes an element and makes it the active one."""
        element = self._element(target)
        if element.name == "*":
            self._active = self._newest_of_kind.get(element.kind)
        else:
            self._active = element
        if not _is_idle(element.kind):
            unnamed = [vetted(item, self._files)._replace(name="") for item in terminals]
            self._transcript.send(command, Parameter("", element.engine_name, '"'), *unnamed)

    def edit(self, command: str, target: str, given: list[Parameter]) -> None:
        """Follow New, Edit or BatchEdit."""
        is_circuit = self._kind_of(target) == "circuit"
        element = self._element(target)
        self._active = element
        if _is_idle(element.kind):
            return
        if not _is_usable(element.name, is_pattern=command == "batchedit"):
            raise InputError(f"'{target[:40]}' is not a name that can be used; keep to letters, digits, _ and -.")
        if command == "batchedit":
            pattern = re.sub(r"\\?([%/:])", lambda mark: escaped(mark[1]), element.name)
            self._send_properties(command, f"{element.kind}.{pattern}", element.kind, given)
            self._active = self._newest_of_kind.get(element.kind)
        elif command == "new" and is_circuit:
            self.has_circuit = True
            self.circuit_name = target.partition(".")[2]
            self._send_properties(command, "circuit.feeder", element.kind, given)  # its own name would name a folder
        elif command == "new":
            self._define(element, given)
        else:
            self._send_edit("edit", element, given)

    def edit_active(self, given: list[Parameter]) -> None:
        """Follow a line that gives properties but names no element."""
        element = self._active
        if element is None:
            raise InputError("no element is named; begin with New or Edit, and the element's name.")
        if element.left_behind:
            self._transcript.notes.append(
                f"{self._transcript.place}: after like=, OpenDSS applies this line to {element.kind}.{element.name} "
                f"and not to {element.left_behind}, and so it is here. Begin the line with Edit and the name that is "
                "meant."
            )
        if not _is_idle(element.kind):
            self._send_edit("edit", element, given)

    def fill_shapes(self) -> None:
        """Add the values of the load shapes to their commands.

        They matter only if a shape sets the loads' powers, so they are read last, if at all.
        """
        if not self._shapes_set_powers:
            return
        commands = self._transcript.commands
        for shape in self._unread_shapes:
            place, text = commands[shape.command_number]
            self._files.folder = shape.folder
            with self._transcript.reading(place):
                values = map(str, self._shape_values(shape.values))
                commands[shape.command_number] = EngineCommand(place, " ".join([text, *values]))

    def _shape_values(self, given: list[Parameter]) -> list[Parameter]:
        values: list[Parameter] = []
        for item in given:
            if item.name in words(known.FILE_PROPERTIES):
                names = ("mult", "qmult") if item.name == "pqcsvfile" else ("mult",)
                values += last_columns(item, names, self._files)
            else:
                values.append(vetted(item, self._files))
        return values

    def _kind_of(self, target: str) -> str:
        """The class that `class.name`, or a bare name, means."""
        kind = target.partition(".")[0].lower() if "." in target else self._default_kind
        if kind not in known.PROPERTIES and kind != "circuit" and not _is_idle(kind):
            what = f"the class '{kind[:30]}' is not modelled" if kind else "no element is named"
            raise InputError(f"{what}; remove it, or put a load or a generator in its place.")
        return kind

    def _element(self, target: str) -> _Element:
        """The element that `class.name`, or a bare name, means. Its class becomes the default.

        A circuit stands for its source.
        """
        kind = self._kind_of(target)
        name = target.partition(".")[2] if "." in target else target
        element = _Element("vsource", "source") if kind == "circuit" else _Element(kind, name)
        self._default_kind = element.kind
        return element

    def _define(self, element: _Element, given: list[Parameter]) -> None:
        key = f"{element.kind}.{element.name.lower()}"
        if key in self._defined and not self.allows_duplicates:
            self.repeated.append(key)
            self._send_edit("edit", element, given)
            return
        if key in self._defined:
            # A duplicate gets a name of its own, since an edit by name would find the first of them.
            self._copies[key] += 1
            element = element._replace(name=f"{element.name}#{self._copies[key] + 1}")
        self._defined.add(key)
        self._newest_of_kind[element.kind] = element
        self._send_edit("new", element, given)

    def _send_edit(self, command: str, element: _Element, given: list[Parameter]) -> None:
        """Send the properties, and activate the element that the engine would: this one, or the one it is like."""
        self._active = element._replace(left_behind="")
        self._send_properties(command, element.engine_name, element.kind, given)
        for item in given:
            is_like = spelt_out(item.name, known.PROPERTIES[element.kind]) == "like"
            if is_like and item.value.lower() != element.name.lower():
                self._active = _Element(element.kind, item.value, left_behind=element.name)

    def _send_properties(self, command: str, engine_name: str, kind: str, given: list[Parameter]) -> None:
        kept = []
        shape_values = []
        for item in with_full_names(given, known.PROPERTIES[kind], kind):
            if item.name in words(known.LIBRARY_PROPERTIES):
                raise InputError(f"{item.name} would load a program, which is never done; use a built-in model.")
            if kind == "loadshape" and item.name in _SHAPE_VALUES:
                shape_values.append(item)
            elif item.name in words(known.FILE_PROPERTIES):
                names = ("xarray", "yarray") if kind == "xycurve" else ("year", "mult")
                kept += last_columns(item, names, self._files)
            elif _may_reach_engine(kind, item.name):
                if item.name == "useactual" and is_yes(item.value.strip()):
                    self._shapes_set_powers = True
                kept.append(vetted(item, self._files))
        if shape_values:
            command_number = len(self._transcript.commands)
            self._unread_shapes.append(_UnreadShape(command_number, self._files.folder, shape_values))
        self._transcript.send(command, Parameter("", engine_name, '"'), *kept)


def _is_idle(kind: str) -> bool:
    """Whether this class has no bearing on a snapshot."""
    return kind in words(known.IDLE_CLASSES)


def _is_usable(name: str, is_pattern: bool) -> bool:
    """Whether a name can be sent in double quotes. A pattern may hold marks that a name may not."""
    if not name or '"' in name:
        return False
    return is_pattern or _NAME.fullmatch(name) is not None


def _may_reach_engine(kind: str, property_name: str) -> bool:
    if property_name == "action":
        return kind in words(known.CLASSES_WITH_SAFE_ACTIONS)
    return property_name not in words(known.IDLE_PROPERTIES)
