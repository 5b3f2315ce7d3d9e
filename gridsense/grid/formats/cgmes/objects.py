"""Stream a model's XML files into one table of objects. A later profile adds to what an earlier one defined."""

import codecs
import io
import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO
from xml.parsers import expat

from gridsense.errors import InputError
from gridsense.files.reading import MAX_FILE_BYTES, MAX_UNPACKED_BYTES, foreign_reader

MAX_FILES = 2000
MAX_DEPTH = 3
MAX_OBJECTS = 5_000_000

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns# "
_GENERAL = ("", "Description", "Equipment", "ConductingEquipment", "IdentifiedObject", "Switch")
_LONGEST_TEXT = 1000
_DEEPEST_XML = 20
_CHUNK = 2**20


class Item:
    """Its properties go by their names without the class. A reference is the other's identifier."""

    __slots__ = ("id", "kind", "place", "values")

    def __init__(self, identifier: str, place: str) -> None:
        self.id = identifier
        self.kind = ""
        self.place = place
        self.values = dict[str, str]()

    def __getitem__(self, name: str) -> str:
        return self.values.get(name, "")

    def flag(self, name: str, default: bool = False) -> bool:
        return self[name].lower() in ("true", "1") if self[name] else default

    def number(self, name: str, default: float | None = 0.0) -> float:
        """With no default it is required."""
        try:
            number = default if not self[name] and default is not None else float(self[name])
        except ValueError:
            number = math.nan
        if math.isnan(number) or (self[name] and abs(number) > 1e15):
            raise self.error(f"its {name} is {repr(self[name][:20]) if self[name] else 'missing'}; give a number")
        return number

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {self.kind} '{self['name'] or self.id}': {problem}.")


def _identifier(text: str) -> str:
    return text.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")


class Model:
    def __init__(self, place: str) -> None:
        self.place = place
        self.items = dict[str, Item]()
        self._files = self._bytes = 0
        self._by_kind: dict[str, list[Item]] = defaultdict(list)

    def of(self, *kinds: str) -> list[Item]:
        if not self._by_kind:
            for item in sorted(self.items.values(), key=lambda item: item.id):
                self._by_kind[item.kind].append(item)
        return [item for kind in kinds for item in self._by_kind[kind]]

    def by(self, reference: str, *kinds: str) -> dict[str, list[Item]]:
        """The items of these kinds, under the item that each refers to."""
        found = defaultdict(list)
        for item in self.of(*kinds):
            found[item[reference]].append(item)
        return found

    def _chunks(self, file: IO[bytes]) -> Iterator[bytes]:
        while chunk := file.read(_CHUNK):
            self._count(0, len(chunk))
            yield chunk

    def _count(self, files: int, size: int, ahead: int = 0) -> None:
        self._files = self._files + files
        self._bytes = self._bytes + size
        if self._files > MAX_FILES or self._bytes + ahead > MAX_UNPACKED_BYTES or len(self.items) > MAX_OBJECTS:
            raise InputError(
                f"{self.place} is past the limit of {MAX_FILES:,} files, {MAX_UNPACKED_BYTES // 2**30} GiB unpacked "
                f"or {MAX_OBJECTS:,} objects. Give one model, without its dynamics."
            )

    def read(self, file: IO[bytes], name: str, depth: int = 0) -> None:
        self._count(1, 0)
        if name.lower().endswith(".xml"):
            _Parser(self, name).parse(self._chunks(file))
            return
        if depth >= MAX_DEPTH:
            raise InputError(f"{name} is nested more than the limit of {MAX_DEPTH} zips deep. Unpack it.")
        with foreign_reader(name, "a zip", "Pack it again, with no password."), zipfile.ZipFile(file) as archive:
            members = [member for member in archive.infolist() if _is_wanted(Path(member.filename))]
            self._count(0, 0, sum(member.file_size for member in members))
            for member in sorted(members, key=lambda member: member.filename):
                if (is_zip := member.filename.lower().endswith(".zip")) and member.file_size > MAX_FILE_BYTES:
                    raise InputError(f"{name} holds a zip over the limit of {MAX_FILE_BYTES // 2**20} MiB. Unpack it.")
                with archive.open(member) as inner:
                    # A zip is read from its end, which a stream does not allow.
                    whole = io.BytesIO(b"".join(self._chunks(inner))) if is_zip else inner
                    self.read(whole, f"{name}, {member.filename}", depth + 1)


def _is_wanted(path: Path) -> bool:
    return path.suffix.lower() in (".xml", ".zip") and not path.name.startswith(".")


def _decoded(chunks: Iterator[bytes]) -> Iterable[bytes | str]:
    """Expat knows no encoding of several bytes but Unicode's, so one that the file declares is decoded here."""
    first = next(chunks, b"").lstrip()
    declared = re.match(rb"""<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w-]+)""", first, re.IGNORECASE)
    if declared is None:
        return chain([first], chunks)
    b"a".decode(name := declared[1].decode())  # raises for a codec that is not for text
    return codecs.iterdecode(chain([first], chunks), name)


class _Parser:
    def __init__(self, model: Model, place: str) -> None:
        self._model = model
        self._place = place
        self._depth = 0
        self._item: Item | None = None
        self._text = ""

    def parse(self, chunks: Iterator[bytes]) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse
        try:
            for chunk in _decoded(chunks):
                parser.Parse(chunk)
            parser.Parse(b"", True)
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise InputError(f"{self._place} is not sound XML ({error}). Export it again.") from None

    def _refuse(self, *_: object) -> None:
        raise InputError(f"{self._place} has a DOCTYPE or deep nesting, which CGMES never has. Export it again.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 3:
            resource = attributes.get(_RDF + "resource", "")
            # An enumeration's value is what follows its last dot.
            self._text = resource.rpartition(".")[2] if resource.startswith("http") else _identifier(resource)
        elif self._depth == 2:
            kind = tag.rpartition(" ")[2]
            self._item = None
            if kind == "DifferenceModel":
                raise InputError(f"{self._place} is a difference model, which is not read. Export the full model.")
            if identifier := _identifier(attributes.get(_RDF + "ID") or attributes.get(_RDF + "about", "")):
                items = self._model.items
                item = self._item = items.get(identifier) or items.setdefault(identifier, Item(identifier, self._place))
                if item.kind in _GENERAL or _RDF + "ID" in attributes:
                    item.kind = kind
                    item.place = self._place
        elif self._depth > _DEEPEST_XML:
            self._refuse()

    def _characters(self, text: str) -> None:
        if self._depth == 3 and len(self._text) < _LONGEST_TEXT:
            self._text += text[:_LONGEST_TEXT]

    def _end(self, tag: str) -> None:
        if self._depth == 3 and self._item is not None:
            values = self._item.values
            name = tag.rpartition(".")[2]
            text = self._text.strip()
            if name in ("p", "v", "step") and values.get(name, text) != text:
                raise self._item.error(f"it has two values of {name}, so the files hold several cases; give just one")
            values[name] = text
        self._depth -= 1


def read_model(path: Path, place: str) -> Model:
    model = Model(place)
    files = [path]
    if path.is_dir():
        entries = list(islice(path.rglob("*"), 10 * MAX_FILES))
        files = sorted(entry for entry in entries if _is_wanted(entry) and entry.is_file())
    for file in files:
        name = place if file == path else str(Path(place) / file.relative_to(path))
        with foreign_reader(name, "a CGMES file", "Check the path and its permissions."), file.open("rb") as opened:
            model.read(opened, name)
    if not model.items:
        raise InputError(
            f"{place} holds no CGMES files. Give a zip or a folder with the EQ, SSH, TP and SV profiles, or the path "
            "of a case file in it."
        )
    return model
