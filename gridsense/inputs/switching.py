"""The branches that a scenario opens or closes: by their ends, as 4-5, or by their elements, as Line.t5."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

from gridsense.errors import InputError, listing, suggestion
from gridsense.grid.buses import folded
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Change, NamedBranch
from gridsense.inputs.typed_sites import read_site, split_sites, unquoted

_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ITEM = re.compile(r'(?:"[^"]*"|[^,;+])+')
_LETTER = re.compile(r"[^\W\d]")
_WORD = re.compile(r'(?:"[^"]*"|\S)+')


class Switching:
    """Reads the `outage` and `close` cells of one grid's scenarios."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @cached_property
    def _elements(self) -> list[NamedBranch]:
        return self._grid.source.named_branches()

    @cached_property
    def _by_spelling(self) -> dict[str, list[NamedBranch]]:
        """The elements by each way to write them: `line t5`, `Line.t5` or `t5`, and by title in the same ways."""
        found = defaultdict(list)
        for element in self._elements:
            kind, _, identity = element.name.partition(" ")
            spellings = set()
            for name in filter(None, (identity, element.title)):
                spellings.add(folded(f"{kind} {name}"))
                spellings.add(folded(f"{kind}.{name}"))
                if not name.isdecimal():
                    spellings.add(folded(name))
            for spelling in spellings:
                found[spelling].append(element)
        return dict(found)

    def change(self, outage: str, close: str) -> Change:
        """The change that a scenario's two cells ask for."""
        outages, spared_by_outages = self._read(outage, self._grid.branches.in_service)
        closings, spared_by_closings = self._read(close, self._grid.branches.tie)
        return Change(outages=outages, closings=closings, spared=spared_by_outages | spared_by_closings)

    def branches(self, text: str, checked: Callable[[BranchEnd], BranchEnd]) -> tuple[BranchEnd, ...]:
        """The whole branches that the text names, each as `checked` gives it."""
        return self._read(text, checked)[0]

    def each_outage(self, text: str) -> dict[str, Change]:
        """The loss of each branch or element that the text names, on its own and by its name."""
        elements, rest = self._split(text)
        names = [*split_sites(rest, self._grid.finder, "[,;]"), *map(_dotted, elements)]
        return {name: self.change(name, "") for name in names}

    def _read(
        self, text: str, checked: Callable[[BranchEnd], BranchEnd]
    ) -> tuple[tuple[BranchEnd, ...], frozenset[str]]:
        """The branches that the text names, and the names of the other elements on them, which are to be spared."""
        elements, rest = self._split(text)
        whole = [checked(self._by_its_ends(written)) for written in split_sites(rest, self._grid.finder, "[,;+]")]
        of_elements = [end for element in elements for end in element.ends]
        only_in_part = {end for end in of_elements if end not in whole and _turned(end) not in whole}
        spared = []
        if only_in_part:
            for other in self._elements:
                if other not in elements and not only_in_part.isdisjoint(other.ends):
                    spared.append(other.name)
        branches = dict.fromkeys([*whole, *map(checked, of_elements)])
        return tuple(branches), frozenset(spared)

    def _split(self, text: str) -> tuple[list[NamedBranch], str]:
        """The elements that the text names, and the rest of it. Spaces separate names that do not hold them."""
        if not _LETTER.search(text):
            return [], text
        if element := self._element(text):
            return [element], ""
        elements: list[NamedBranch] = []

        def without_elements(item: re.Match[str]) -> str:
            words = [item[0]] if self._element(item[0]) else _WORD.findall(item[0])
            found = [self._element(word) for word in words]
            if not any(found):
                return item[0]
            elements.extend(filter(None, found))
            return " ".join(word for word, own in zip(words, found, strict=True) if not own)

        rest = _ITEM.sub(without_elements, text)
        return elements, rest

    def _element(self, written: str) -> NamedBranch | None:
        """The element that is written, if any. A pair of buses goes first, as a line may be named after its ends."""
        found = self._by_spelling.get(folded(unquoted(written)), [])
        if not found or self._names_two_buses(written):
            return None
        if len(found) > 1:
            options = listing(map(_dotted, found))
            raise InputError(f"'{written.strip()[:60]}' could be {options}; write one of those.")
        return found[0]

    def _names_two_buses(self, written: str) -> bool:
        finder = self._grid.finder
        entry = read_site(written.strip(), finder)
        if entry.to_bus is None or entry.device:
            return False
        return bool(finder.matches(entry.bus) and finder.matches(entry.to_bus))

    def _by_its_ends(self, written: str) -> BranchEnd:
        """The branch that is written as 4-5 or 4-5/2."""
        grid = self._grid
        entry = read_site(written, grid.finder)
        if entry.to_bus is None or entry.device or _DATE.match(written):
            hint = suggestion(written, [spelling for spelling in self._by_spelling if "." in spelling])
            example = f", or an element such as {_dotted(self._elements[0])}" if self._elements else ""
            raise InputError(
                f"'{written[:40]}' is not a list of branches.{hint} Write 4-5, or 4-5/2 for a second circuit{example}, "
                "with commas between several. In a spreadsheet, format the cell as text so that it does not "
                "become a date."
            )
        return BranchEnd(grid.bus(entry.bus), grid.bus(entry.to_bus), entry.circuit)


def _dotted(element: NamedBranch) -> str:
    """The element's name as one word, such as line.t5."""
    return element.name.replace(" ", ".", 1)


def _turned(end: BranchEnd) -> BranchEnd:
    """The other end of the same branch."""
    return BranchEnd(end.to_bus, end.bus, end.circuit)
