"""Stream an RDF/XML file into a model's table of objects. A later profile adds to what an earlier one defined."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from xml.parsers import expat

from gridsense.errors import InputError
from gridsense.grid.formats.cgmes.objects import Item, Model

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns# "
# These say too little of what an object is, so the kind that another profile gives it replaces them.
_GENERAL_KINDS = ("", "Description", "Equipment", "ConductingEquipment", "IdentifiedObject", "Switch")
_LONGEST_TEXT = 1000
_OBJECT_DEPTH = 2
_PROPERTY_DEPTH = 3
_DEEPEST_XML = 20


def _identifier(text: str) -> str:
    """An identifier without the prefixes that exporters put before it."""
    return text.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")


def _decoded(chunks: Iterator[bytes]) -> Iterable[bytes | str]:
    """The chunks, as text if the file declares an encoding other than Unicode's: expat knows no other wide one."""
    first = next(chunks, b"").lstrip()
    declared = re.match(rb"""<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w-]+)""", first, re.IGNORECASE)
    if declared is None:
        return chain([first], chunks)
    encoding = declared[1].decode()
    b"a".decode(encoding)  # raises for a codec that is not for text
    return codecs.iterdecode(chain([first], chunks), encoding)


class RdfParser:
    """Adds the objects of one file to a model."""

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
        if self._depth == _PROPERTY_DEPTH:
            resource = attributes.get(_RDF + "resource", "")
            # An enumeration's value is what follows its last dot.
            self._text = resource.rpartition(".")[2] if resource.startswith("http") else _identifier(resource)
        elif self._depth == _OBJECT_DEPTH:
            self._item = self._item_of(tag, attributes)
        elif self._depth > _DEEPEST_XML:
            self._refuse()

    def _item_of(self, tag: str, attributes: dict[str, str]) -> Item | None:
        """The item that this element defines or adds to, or None if it has no identifier."""
        kind = tag.rpartition(" ")[2]
        if kind == "DifferenceModel":
            raise InputError(f"{self._place} is a difference model, which is not read. Export the full model.")
        identifier = _identifier(attributes.get(_RDF + "ID") or attributes.get(_RDF + "about", ""))
        if not identifier:
            return None
        items = self._model.items
        if identifier not in items:
            items[identifier] = Item(identifier, self._place)
        item = items[identifier]
        is_definition = _RDF + "ID" in attributes
        if is_definition or item.kind in _GENERAL_KINDS:
            item.kind = kind
            item.place = self._place
        return item

    def _characters(self, text: str) -> None:
        if self._depth == _PROPERTY_DEPTH and len(self._text) < _LONGEST_TEXT:
            self._text += text[:_LONGEST_TEXT]

    def _end(self, tag: str) -> None:
        if self._depth == _PROPERTY_DEPTH and self._item is not None:
            values = self._item.values
            name = tag.rpartition(".")[2]
            text = self._text.strip()
            if name in ("p", "v", "step") and values.get(name, text) != text:
                raise self._item.error(f"it has two values of {name}, so the files hold several cases; give just one")
            values[name] = text
        self._depth -= 1
