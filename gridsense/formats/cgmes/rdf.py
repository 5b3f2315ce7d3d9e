"""Stream an RDF/XML file into a model's table of objects. A later profile adds to what an earlier one defined."""

from collections.abc import Iterator
from xml.parsers import expat

from gridsense.errors import InputError
from gridsense.files.text import xml_chunks
from gridsense.formats.cgmes.objects import Item, Model

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns# "
# These say too little of what an object is, so the kind that another profile gives it replaces them.
_GENERAL_KINDS = ("", "Description", "Equipment", "ConductingEquipment", "IdentifiedObject", "Switch", "ACDCTerminal")
# References from the side that CGMES leaves out, and their names from the side that it gives.
_INVERSES = {
    "TopologicalNode.Terminal": "TopologicalNode",
    "TopologicalNode.ConnectivityNodes": "TopologicalNode",
    "ConnectivityNode.Terminals": "ConnectivityNode",
    "ConductingEquipment.Terminals": "ConductingEquipment",
    "PowerTransformer.PowerTransformerEnd": "PowerTransformer",
}
_LONGEST_TEXT = 1000
_DEEPEST_XML = 20


def _identifier(text: str) -> str:
    """An identifier without the prefixes that exporters put before it."""
    return text.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")


def _value_of_resource(tag: str, resource: str) -> str:
    """The identifier that a property refers to, or the value of an enumeration, which is what follows its last dot.

    The CIM begins the name of a reference with a capital, and that of any other property with a small letter.
    """
    if tag != _RDF + "type" and tag.rpartition(".")[2][:1].islower():
        return resource.rpartition(".")[2]
    return _identifier(resource)


class RdfParser:
    """Adds the objects of one file to a model.

    Below the root, objects and their properties alternate, as an RDF library may nest an object in a reference to it.
    """

    def __init__(self, model: Model, place: str) -> None:
        self._model = model
        self._place = place
        self._depth = 0
        self._open_items: list[Item | None] = []
        self._text = ""

    def parse(self, chunks: Iterator[bytes]) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse
        try:
            for chunk in xml_chunks(chunks):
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
        if self._depth > _DEEPEST_XML:
            self._refuse()
        if self._depth % 2 == 0:
            self._open_items.append(self._item_of(tag, attributes))
        else:
            self._text = _value_of_resource(tag, attributes.get(_RDF + "resource", ""))

    def _item_of(self, tag: str, attributes: dict[str, str]) -> Item | None:
        """The item that this element defines or adds to, or None if it has no identifier."""
        kind = tag.rpartition(" ")[2]
        if kind == "DifferenceModel":
            raise InputError(f"{self._place} is a difference model, which is not read. Export the full model.")
        identifier = _identifier(attributes.get(_RDF + "ID") or attributes.get(_RDF + "about", ""))
        if not identifier:
            return None
        item = self._item_called(identifier)
        is_definition = _RDF + "ID" in attributes
        if is_definition or item.kind in _GENERAL_KINDS:
            item.kind = kind
            item.place = self._place
        return item

    def _item_called(self, identifier: str) -> Item:
        items = self._model.items
        if identifier not in items:
            items[identifier] = Item(identifier, self._place)
        return items[identifier]

    def _characters(self, text: str) -> None:
        if self._depth % 2 and len(self._text) < _LONGEST_TEXT:
            self._text += text[:_LONGEST_TEXT]

    def _end(self, tag: str) -> None:
        if self._depth % 2 == 0:
            closed = self._open_items.pop()
            self._text = closed.id if closed else ""
        elif self._open_items and (item := self._open_items[-1]):
            text = self._text.strip()
            _set_property(item, tag, text)
            if text and (inverse := _INVERSES.get(tag.rpartition(" ")[2])):
                self._item_called(text).values.setdefault(inverse, item.id)
        self._depth -= 1


def _set_property(item: Item, tag: str, text: str) -> None:
    if tag == _RDF + "type":
        if item.kind in _GENERAL_KINDS:
            item.kind = text
        return
    name = tag.rpartition(".")[2]
    if name in ("p", "v", "step") and item.values.get(name, text) != text:
        raise item.error(f"it has two values of {name}, so the files hold several cases; give just one")
    item.values[name] = text
