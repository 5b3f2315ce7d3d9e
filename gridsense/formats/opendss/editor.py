"""Follow the commands of a script that define, edit and select elements.

Every edit is sent with its element's full name. So a property always reaches the class that it was vetted for,
whichever element the engine takes to be active.
"""

import re
from collections import Counter
from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.formats.opendss import vocabulary as known
from gridsense.formats.opendss.ledger import DefinedElement, Ledger, matching
from gridsense.formats.opendss.names import escaped
from gridsense.formats.opendss.paths import Files
from gridsense.formats.opendss.shapes import VALUE_PROPERTIES, ShapeEdit, Shapes
from gridsense.formats.opendss.tokens import Parameter
from gridsense.formats.opendss.transcript import EngineCommand, Transcript
from gridsense.formats.opendss.values import first_columns, number_in, number_list, vetted, with_full_names
from gridsense.formats.opendss.vocabulary import spelt_out, words

#: The columns of the file that a curve may be read from.
_CURVE_COLUMNS = {"xycurve": ("xarray", "yarray"), "growthshape": ("year", "mult")}


class _Element(NamedTuple):
    kind: str
    name: str
    #: The element that was being edited, where the engine's like= has moved on to this one.
    left_behind: str = ""

    @property
    def engine_name(self) -> str:
        return f"{self.kind}.{escaped(self.name)}"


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
        #: The variables of the script's own dynamic models, which devices then take as properties.
        self._state_variables: set[str] = set()
        self.shapes = Shapes()
        self.ledger = Ledger()

    def clear(self) -> None:
        """Forget the circuit and its elements."""
        self.has_circuit = False
        self._defined = set()
        self._active = None
        self._newest_of_kind = {}
        self.shapes = Shapes()
        self.ledger = Ledger()

    def set_default_kind(self, kind: str) -> None:
        self._default_kind = self._kind_of(f"{kind}.")

    def select(self, command: str, target: str, terminals: list[Parameter]) -> None:
        """Follow a command, such as Open, that takes an element and makes it the active one."""
        element = self._element(target)
        if element.name == "*":
            self._active = self._newest_of_kind.get(element.kind)
        else:
            self._active = element
        if command in ("enable", "disable"):
            pattern = "" if element.name == "*" else f"^{re.escape(element.name)}$"
            self.ledger.edit_matching(element.kind, pattern, [Parameter("enabled", str(command == "enable"))])
        if _reaches_engine(element.kind):
            unnamed = [vetted(item, self._files)._replace(name="") for item in terminals]
            self._transcript.send(command, Parameter("", element.engine_name, '"'), *unnamed)

    def edit(self, command: str, target: str, given: list[Parameter]) -> None:
        """Follow New, Edit or BatchEdit."""
        is_circuit = self._kind_of(target) == "circuit"
        element = self._element(target)
        self._active = element
        if _is_idle(element.kind):
            self._note_state_variables(given)
            return
        if not element.name or '"' in element.name:
            raise InputError(f"'{target[:40]}' is not a name that can be used; give one with no double quote.")
        if command == "batchedit":
            self._edit_matching(element, given)
            self._active = self._newest_of_kind.get(element.kind)
        elif command == "new" and is_circuit:
            self.has_circuit = True
            self.circuit_name = target.partition(".")[2]
            # Its own name would name a folder.
            self._send_properties(command, "circuit.feeder", element.kind, self._named(element.kind, given))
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
        if _is_idle(element.kind):
            self._note_state_variables(given)
        else:
            self._send_edit("edit", element, given)

    def fill_shapes(self) -> None:
        """Add the values of the load shapes to their commands.

        They matter only if a shape sets the loads' powers, so they are read last, if at all.
        """
        if not any(map(self.shapes.may_be_actual, self.shapes.edits)):
            return
        commands = self._transcript.commands
        for name in self.shapes.edits:
            for number, properties in self.shapes.replayed(name)[1].items():
                place, text = commands[number]
                command_and_name = text[: text.index('"', text.index('"') + 1) + 1]
                commands[number] = EngineCommand(place, " ".join([command_and_name, *map(str, properties)]))

    def _kind_of(self, target: str) -> str:
        """The class that `class.name`, or a bare name, means."""
        kind = target.partition(".")[0].lower() if "." in target else self._default_kind
        if not kind:
            raise InputError("no element is named; give its class and its name, as in Load.house.")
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

    def _named(self, kind: str, given: list[Parameter]) -> list[Parameter]:
        """The properties with their full names, if the class is one that we know."""
        if kind not in known.PROPERTIES:
            return given
        listed = known.PROPERTIES[kind]
        static = [
            item for item in given if item.name.lower() not in self._state_variables or spelt_out(item.name, listed)
        ]
        return list(with_full_names(static, listed, kind, self._transcript.unused))

    def _note_state_variables(self, given: list[Parameter]) -> None:
        for item in given:
            if item.name.lower() == "varnames":
                self._state_variables.update(item.value.lower().replace(",", " ").split())

    def _edit_matching(self, pattern: _Element, given: list[Parameter]) -> None:
        """Follow BatchEdit."""
        kind = pattern.kind
        if kind in ("loadshape", "fuse"):
            fuses = [entry.name for entry in self.ledger.of_kinds("fuse")]
            for name in matching(pattern.name, fuses if kind == "fuse" else self.shapes.edits):
                self._send_edit("edit", _Element(kind, name), given)
            return
        named = self._named(kind, given)
        self.ledger.edit_matching(kind, pattern.name, named)
        if _reaches_engine(kind):
            engine_pattern = re.sub(r"\\?([%/:])", lambda mark: escaped(mark[1]), pattern.name)
            self._send_properties("batchedit", f"{kind}.{engine_pattern}", kind, named)

    def _send_edit(self, command: str, element: _Element, given: list[Parameter]) -> None:
        """Send the properties, and activate the element that the engine would: this one, or the one it is like."""
        kind = element.kind
        place = self._transcript.place
        named = self._named(kind, given)
        self._active = element._replace(left_behind="")
        if kind == "loadshape":
            kept = [item for item in named if item.name not in words(known.IDLE_PROPERTIES)]
            edit = ShapeEdit(place, self._files.folder, kept, len(self._transcript.commands))
            self.shapes.edits[element.name.lower()].append(edit)
            named = [item for item in named if item.name not in VALUE_PROPERTIES]
        if _reaches_engine(kind):
            self._send_properties(command, element.engine_name, kind, named)
        if kind in ("fuse", *words(known.METER_CLASSES)) or kind not in known.PROPERTIES:
            entry = self.ledger.edit(kind, element.name, named, place)
            if kind == "fuse" and "action" in entry.values:
                self._operate_fuse(entry)
        for item in named:
            if item.name == "like" and item.value.lower() != element.name.lower() and _reaches_engine(kind):
                self._active = _Element(kind, item.value, left_behind=element.name)

    def _operate_fuse(self, fuse: DefinedElement) -> None:
        """Open or close the fuse's element, in place of the fuse's own action."""
        values = fuse.values
        command = {"o": "open", "c": "close"}.get(values["action"].strip()[:1].lower())
        target = values.get("switchedobj") or values.get("monitoredobj")
        terminal = values.get("switchedterm") or values.get("monitoredterm", "1")
        if command and target:
            self._transcript.send(command, Parameter("", escaped(target), '"'), round(number_in(terminal)))
        if command != "open":
            del values["action"]  # any later edit closes a fuse in the engine, so only an open one is kept in mind

    def _send_properties(self, command: str, engine_name: str, kind: str, named: list[Parameter]) -> None:
        kept = []
        for item in named:
            if item.name in words(known.LIBRARY_PROPERTIES):
                if item.value.strip().lower() != "none":
                    raise InputError(f"{item.name} would load a program, which is never done; use a built-in model.")
            elif item.name in words(known.FILE_PROPERTIES):
                kept += self._curve_in_file(kind, item, named)
            elif kind in ("pvsystem", "storage") and item.name == "model" and number_in(item.value) > 3:
                # Other versions of OpenDSS take a model that they do not have as constant power.
                self._transcript.unused.add("property", f"{kind}.model={item.value}")
                kept.append(Parameter("model", "1"))
            elif _may_reach_engine(kind, item.name):
                kept.append(vetted(item, self._files))
            elif kind == "energymeter" and item.name == "action" and item.value.lower().startswith(("a", "r")):
                self._transcript.unused.add("property", f"energymeter.action={item.value}")  # allocate or reduce
        self._transcript.send(command, Parameter("", engine_name, '"'), *kept)

    def _curve_in_file(self, kind: str, file: Parameter, named: list[Parameter]) -> list[Parameter]:
        """The properties that hold a curve's points, in place of the one that names their file."""
        counts = [round(number_in(item.value)) for item in named if item.name == "npts"]
        columns = first_columns(file, 2, self._files, max([0, *counts]))
        return [Parameter("npts", str(len(columns[0]))), *map(number_list, _CURVE_COLUMNS[kind], columns)]


def _is_idle(kind: str) -> bool:
    """Whether this class has no bearing on a study."""
    return kind in words(known.IDLE_CLASSES)


def _reaches_engine(kind: str) -> bool:
    return kind in known.PROPERTIES and kind != "monitor"


def _may_reach_engine(kind: str, property_name: str) -> bool:
    if property_name == "action":
        return kind in words(known.CLASSES_WITH_SAFE_ACTIONS)
    return property_name not in words(known.IDLE_PROPERTIES)
