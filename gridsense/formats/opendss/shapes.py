"""A script's load shapes. Their files are many and long, so each is read only when its values are needed."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.formats.opendss.paths import Files
from gridsense.formats.opendss.tokens import Parameter
from gridsense.formats.opendss.values import (
    first_columns,
    is_yes,
    number_in,
    number_list,
    numbers_in,
    numbers_in_file,
    vetted,
)
from gridsense.formats.opendss.vocabulary import FILE_PROPERTIES, words

_LISTS = ("mult", "pmult", "qmult", "hour")
#: The properties that give a shape's values or work on them.
VALUE_PROPERTIES = (*_LISTS, "action", *words(FILE_PROPERTIES))
_SECONDS = {"interval": 3600, "minterval": 60, "sinterval": 1}


@dataclass
class Shape:
    """A load shape. Its `step` is in seconds, and is 0 where it lists its own hours."""

    count: int = 0
    step: float = 3600.0
    is_actual: bool = False
    #: Its "mult", and its "qmult" and "hour" if it has them.
    lists: dict[str, list[float]] = field(default_factory=dict)
    #: What normalising divides the "mult" and the "qmult" by, where that is not their peak.
    bases: dict[str, float] = field(default_factory=dict)

    def follow(self, item: Parameter, files: Files) -> list[Parameter]:
        """Take a property, and return it as the engine may get it."""
        if item.name in words(FILE_PROPERTIES):
            return self._read_table(item, files)
        if item.name in _LISTS:
            return [self._read_list(item, files)]
        if item.name == "action":
            return self._act(item.value)
        if item.name == "npts":
            self.count = max(round(number_in(item.value)), 0)
        elif item.name in _SECONDS:
            self.step = number_in(item.value) * _SECONDS[item.name]
        elif item.name == "useactual":
            self.is_actual = is_yes(item.value.strip())
        elif item.name in ("pbase", "qbase"):
            self.bases["mult" if item.name == "pbase" else "qmult"] = number_in(item.value)
        return [vetted(item, files)]

    def _read_table(self, item: Parameter, files: Files) -> list[Parameter]:
        names = ["mult", "qmult"] if item.name == "pqcsvfile" else ["mult"]
        if not self.step:
            names.insert(0, "hour")
        columns = dict(zip(names, first_columns(item, len(names), files, self.count), strict=True))
        self.lists |= columns
        self.count = len(columns["mult"])
        return [Parameter("npts", str(self.count)), *(number_list(name, columns[name]) for name in names)]

    def _read_list(self, item: Parameter, files: Files) -> Parameter:
        name = item.name.removeprefix("p")
        if "=" in item.value:
            self.lists[name] = numbers_in_file(item, files, self.count)
        else:
            self.lists[name] = numbers_in(item.value)[: self.count or None]
        if name == "hour":
            self.step = 0.0
        return number_list(name, self.lists[name])

    def _act(self, action: str) -> list[Parameter]:
        """Normalise, if that is the action. Any other would write a file."""
        if not action.strip().lower().startswith("n"):
            return []
        for name in self.lists.keys() & {"mult", "qmult"}:
            base = self.bases.get(name) or max(map(abs, self.lists[name]), default=0) or 1
            self.lists[name] = [value / base for value in self.lists[name]]
        self.is_actual = False
        return [Parameter("action", "normalize")]


class ShapeEdit(NamedTuple):
    """A command that defines or edits a shape, with the folder where its files are sought."""

    place: str
    folder: Path
    given: list[Parameter]
    command_number: int


class Shapes:
    """The edits of every shape, by its name in lower case."""

    def __init__(self) -> None:
        self.edits: dict[str, list[ShapeEdit]] = defaultdict(list)

    def shape(self, name: str) -> Shape:
        """The shape as the script leaves it."""
        return self.replayed(name)[0]

    def may_be_actual(self, name: str) -> bool:
        """Whether the shape ever holds actual powers."""
        given = [item for edit in self.edits[name] for item in edit.given]
        return any(item.name == "useactual" and is_yes(item.value.strip()) for item in given)

    def replayed(self, name: str) -> tuple[Shape, dict[int, list[Parameter]]]:
        """The shape, and by their numbers the properties of its commands with all values read."""
        edits = [(edit, own) for own in self._with_its_models(name) for edit in self.edits.get(own, ())]
        shapes: dict[str, Shape] = defaultdict(Shape)
        commands: dict[int, list[Parameter]] = {}
        for edit, own in sorted(edits, key=lambda pair: pair[0].command_number):
            files = Files(edit.folder)
            properties = []
            for item in edit.given:
                if item.name == "like":
                    model = shapes[item.value.lower()]
                    shapes[own] = replace(model, lists=dict(model.lists), bases=dict(model.bases))
                try:
                    properties += shapes[own].follow(item, files)
                except InputError as error:
                    raise InputError(f"{edit.place}: {error}") from None
            if own == name:
                commands[edit.command_number] = properties
        return shapes[name], commands

    def _with_its_models(self, name: str) -> set[str]:
        """The name, with those of all the shapes that it is copied from, at any remove."""
        found = {name}
        waiting = [name]
        while waiting:
            given = [item for edit in self.edits.get(waiting.pop(), ()) for item in edit.given]
            models = {item.value.lower() for item in given if item.name == "like"} - found
            found |= models
            waiting += models
        return found
