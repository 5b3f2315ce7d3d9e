"""Read an OpenDSS script as data. What the engine gets is rebuilt from allowed words, and names no file."""

import copy
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridsense.errors import InputError, listing
from gridsense.formats.opendss import vocabulary as known
from gridsense.formats.opendss.editor import Editor
from gridsense.formats.opendss.paths import Files, find
from gridsense.formats.opendss.tokens import Parameter, statements
from gridsense.formats.opendss.transcript import EngineCommand, Transcript
from gridsense.formats.opendss.values import is_yes, vetted, with_full_names
from gridsense.formats.opendss.vocabulary import spelt_out, words

MAX_DEPTH = 20

_EDITING_COMMANDS = ("new", "edit", "batchedit")
_SELECTING_COMMANDS = ("select", "enable", "disable", "open", "close")


class _Cleared(NamedTuple):
    """A circuit as it was before Clear."""

    command_count: int
    editor: Editor
    coordinates: dict[str, tuple[float, float]]
    has_bases: bool


class Script:
    """A master file and all that it leads to, read line by line.

    It gives `commands` for the engine, `notes` for the user, the buses' `coordinates`, `shapes` and `meters`.
    """

    def __init__(self, path: Path, place: str) -> None:
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.coordinate_commands: set[str] = set()
        self.has_bases = False
        self._root = path.parent
        self._shown_root = Path(place).parent
        self._files = Files(path.parent)
        self._open_files: list[Path] = []
        self._variables: dict[str, Parameter] = {}
        #: The last setting of the default base frequency, if a circuit was already there.
        self._late_frequency: EngineCommand | None = None
        self._transcript = Transcript(place)
        self._editor = Editor(self._transcript, self._files)
        self._cleared: _Cleared | None = None

        self._run(path)
        self._undo_last_clear()
        if not self._editor.has_circuit:
            raise InputError(f"{place} defines no circuit. Give the master file, which leads to 'New Circuit'.")
        self._editor.ledger.count_unmodelled(self._transcript.unused)
        self._editor.fill_shapes()

        self.circuit_name = self._editor.circuit_name
        self.commands = self._transcript.commands
        self.shapes = self._editor.shapes
        self.meters = [meter for meter in self._editor.ledger.of_kinds(known.METER_CLASSES) if meter.is_enabled]
        self.notes = [*self._transcript.notes, *self._transcript.unused.notes()]
        if self._late_frequency:
            # The engine keeps this setting, so a script that is run twice has it from the start.
            self.commands.insert(0, self._late_frequency)
        if self._editor.repeated:
            self.notes.append(f"Defined twice, so the later one edits the first: {listing(self._editor.repeated, 6)}.")

    def _run(self, path: Path) -> None:
        if path.resolve() in self._open_files or len(self._open_files) >= MAX_DEPTH:
            raise InputError(f"{path.name} redirects to itself, or more than {MAX_DEPTH} files deep; remove the loop.")
        self._open_files.append(path.resolve())
        self._files.folder = path.parent
        shown = self._shown_root / os.path.relpath(path, self._root)
        for number, statement in statements(self._files.text(path)):
            with self._transcript.reading(f"{shown}, line {number}"):
                self._obey(statement)
        self._open_files.pop()

    def _obey(self, statement: list[Parameter]) -> None:
        """Follow one line, which begins with a command or with a property's name."""
        first = statement[0]
        command = None if first.name else spelt_out(first.value, known.COMMANDS)
        if command == "var":
            for item in statement[1:]:
                self._variables[item.name.lower()] = self._substituted(item)
            return
        if self._variables:
            statement = [self._substituted(item) for item in statement]
        first, *rest = statement
        if first.name:
            self._assign(first, rest)
        elif command is None:
            raise InputError(f"'{first.value[:30]}' is not a command of OpenDSS; correct the line, or begin it with !.")
        else:
            self._obey_command(command, rest)

    def _substituted(self, item: Parameter) -> Parameter:
        """The parameter with its variable, as in `@bus`, `@bus.1.2` or `(2 @kv *)`, replaced if that is set."""
        if item.quote and "@" in item.value and len(item.value.split()) > 1:
            values = {name: variable.value for name, variable in self._variables.items()}
            return item._replace(
                value=re.sub(r"(?<![\w.])@\w+", lambda name: values.get(name[0].lower(), name[0]), item.value)
            )
        if not item.value.startswith("@"):
            return item
        name, dot, more = item.value.partition(".")
        variable = self._variables.get(name.lower(), item._replace(value=name))
        return Parameter(item.name, variable.value + dot + more, variable.quote or item.quote)

    def _assign(self, first: Parameter, rest: list[Parameter]) -> None:
        """Follow a line such as `line.l1.length=2`, or `length=2` for the active element."""
        target, _, name = first.name.rpartition(".")
        given = [first._replace(name=name), *rest]
        if target:
            self._editor.edit("edit", target, given)
        else:
            self._editor.edit_active(given)

    def _obey_command(self, command: str, given: list[Parameter]) -> None:
        """Follow a command. One that is not listed here only gives output, and is passed over."""
        if command in words(known.REFUSED_COMMANDS):
            raise InputError(f"{command} is not supported. Run it in OpenDSS, and give what 'Save Circuit' writes.")
        if command in _EDITING_COMMANDS:
            self._editor.edit(command, _target(command, given), given[1:])
        elif command in ("more", "m", "~"):
            self._editor.edit_active(given)
        elif command in ("redirect", "compile"):
            self._redirect(command, _target(command, given))
        elif command in ("buscoords", "latlongcoords"):
            self._read_coordinates(command, _target(command, given))
        elif command == "cd":
            self._change_folder(_target(command, given))
        elif command in known.PLAIN_COMMANDS:
            self._pass_on(command, given)
        elif command == "set":
            self._set_options(given)
        elif command == "solve":
            self._set_options(given)
            self._transcript.send("solve")
        elif command == "calcvoltagebases":
            self._transcript.send(command if self.has_bases else "makebuslist")
        elif command in ("clear", "clearall"):
            self._clear()
        elif command == "setbusxy":
            self._locate([item.value for item in given])
        elif command in words(known.UNUSED_COMMANDS):
            self._transcript.unused.add("command", command)

    def _undo_last_clear(self) -> None:
        """Go back to the last circuit, if the script ends by clearing it."""
        if self._cleared and not self._editor.has_circuit:
            command_count, self._editor, self.coordinates, self.has_bases = self._cleared
            del self._transcript.commands[command_count:]

    def _clear(self) -> None:
        if self._editor.has_circuit:
            command_count = len(self._transcript.commands)
            self._cleared = _Cleared(command_count, copy.copy(self._editor), self.coordinates, self.has_bases)
        self._editor.clear()
        self.coordinates = {}
        self.has_bases = False
        self._transcript.send("clear")

    def _find(self, written: str, wants_a_folder: bool = False) -> Path | None:
        """The path that a command names, whose .dss may be left out."""
        folder = self._files.folder
        return find(folder, written, wants_a_folder) or find(folder, f"{written}.dss", wants_a_folder)

    def _change_folder(self, written: str) -> None:
        if path := self._find(written, wants_a_folder=True):
            self._files.folder = path

    def _redirect(self, command: str, written: str) -> None:
        """Run another file. Redirect then returns to the folder it came from, and Compile stays in that file's."""
        folder = self._files.folder
        path = self._find(written)
        if path is None:
            raise InputError(f"there is no file '{written[:200]}' in {folder}; correct the path, or add the file.")
        self._run(path)
        self._files.folder = folder if command == "redirect" else path.parent

    def _read_coordinates(self, command: str, written: str) -> None:
        path = self._find(written)
        if path is None:
            place = self._transcript.place
            self._transcript.notes.append(f"{place}: there is no file {written}, so its coordinates are not used.")
            return
        self.coordinate_commands.add(command)
        for _, row in statements(self._files.text(path)):
            bus, *position = [item.value for item in row[:3]]
            if command == "latlongcoords":
                position.reverse()
            self._locate([bus, *position])

    def _locate(self, values: list[str]) -> None:
        """Keep a bus's position, given as its name, x and y."""
        try:
            x, y = map(float, values[1:])
        except ValueError:
            return  # a heading; only the picture uses coordinates
        if np.isfinite([x, y]).all() and (x or y):
            self.coordinates[values[0].lower()] = x, y

    def _pass_on(self, command: str, given: list[Parameter]) -> None:
        """Send one of the `PLAIN_COMMANDS`. All but SetkVBase take their parameters by position."""
        listed = known.PLAIN_COMMANDS[command]
        if command != "setkvbase":
            given = [item._replace(name="") for item in given]
        named = list(with_full_names(given, listed, command)) if listed else []
        if command not in _SELECTING_COMMANDS:
            self._transcript.send(command, *(vetted(item, self._files) for item in named))
            return
        if not named or named[0].name != words(listed)[0]:
            raise InputError(f"{command} names no element; complete the line.")
        self._editor.select(command, named[0].value, named[1:])

    def _set_options(self, given: list[Parameter]) -> None:
        unknown = [item for item in given if item.name and spelt_out(item.name, known.OPTIONS) is None]
        for item in unknown:
            self._transcript.unused.add("option", item.name.lower())
        for option in with_full_names([item for item in given if item not in unknown], known.OPTIONS, "Set"):
            choice = option.value.strip().lower()
            if option.name == "mode":
                self._set_mode(choice)
            elif option.name == "cktmodel" and choice.startswith("p"):
                raise InputError("a positive-sequence circuit is not supported; give the feeder with all its phases.")
            elif option.name == "datapath":
                self._change_folder(option.value)
            elif option.name in ("type", "class"):
                self._editor.set_default_kind(option.value)
            elif option.name in ("element", "object"):
                self._editor.edit("edit", option.value, [])
            elif option.name in words(known.ALLOWED_OPTIONS):
                self._send_option(option, choice)
            elif option.name not in words(known.HARMLESS_OPTIONS) and "mark" not in option.name:
                self._transcript.unused.add("option", option.name)

    def _set_mode(self, mode: str) -> None:
        """Follow a change of mode as far as a snapshot can: it turns the clock back."""
        if self._editor.has_circuit:
            self._transcript.send("set hour=0 sec=0")
        if not "snapshot".startswith(mode):
            note = f"The script's mode is {mode[:20]}, but one snapshot is solved, with no load shape."
            self._transcript.notes.append(note)

    def _send_option(self, option: Parameter, choice: str) -> None:
        if option.name == "voltagebases":
            self.has_bases = True
        elif option.name == "allowduplicates":
            self._editor.allows_duplicates = is_yes(choice)
        elif option.name == "controlmode" and not choice.startswith("o"):
            # Any mode but "off" is made static: controls that wait for a clock would never act in a snapshot.
            option = option._replace(value="static")
        self._transcript.send("set", vetted(option, self._files))
        if option.name == "defaultbasefrequency":
            self._late_frequency = self._transcript.commands[-1] if self._editor.has_circuit else None


def _target(command: str, given: list[Parameter]) -> str:
    """The element or the file that a command is about: its first value."""
    if not given:
        raise InputError(f"{command} names nothing; complete the line.")
    return given[0].value
