"""Meter marks and bus labels. No label overlaps another, covers a bus, or is nearer to another bus than to its own.

Where the label of a metered bus does not fit, the marks are lettered, and a list under the diagram has the names.
"""

import string
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats
from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.report.diagram.drawing import Schematic, sampled
from gridsense.report.diagram.room import Room
from gridsense.report.names import full_picture_name, picture_name, shortened

_DIGIT_WIDTH = 0.7  # of the font size, in DejaVu Sans Bold
_LETTER_WIDTH = 0.76
_WIDE_LETTER_WIDTH = 1.1
_WIDE_LETTERS = "MWmw@%…"
_LINE_HEIGHT = 1.05
_SMALLEST_FONT = 6.0
_MOST_THINNED_LABELS = 15
_USUAL_LETTERS = 6
_MOST_LETTERS_OF_LONG_NAMES = 200
_FEW_BUSES = 12
_MOST_BUSES_ALL_LABELLED = 45
_LONGEST_LABEL = 30
_MOST_LABELS_TRIED = 1500
#: They are letters, so that nobody takes one for a bus's number.
_TAGS = string.ascii_uppercase + string.ascii_lowercase
_MOST_LARGE_MARKS = len(_TAGS)

# The eight sides of a box, and the places of four of them in that list.
_AROUND = np.exp(1j * np.deg2rad([90, 45, 135, 0, 180, -45, -135, -90]))
_ABOVE = 0
_RIGHT = 3
_LEFT = 4
_BELOW = 7


class MeterSite(NamedTuple):
    kind: str
    bus: Bus
    to_bus: Bus | None
    circuit: CircuitId | None


class Mark(NamedTuple):
    """`order` is the meter's place in its layout, from 1."""

    site: MeterSite
    order: int
    at: complex
    radius: float


class Label(NamedTuple):
    text: str
    at: complex  # its centre
    anchor: complex
    size: float
    is_chosen: bool


class Annotations(NamedTuple):
    marks: list[Mark]
    labels: list[Label]
    #: The letters on the marks, and "B at 18" for each meter whose bus has no label.
    tags: list[Label]
    unlabelled: list[str]
    #: The name of the bus with the highest priority, if it has no label.
    unlabelled_worst: str

    def footnote(self, most_meters: int = _MOST_LARGE_MARKS) -> str:
        """What the labels leave unsaid. No line breaks within a meter's entry."""
        sentences = []
        if self.unlabelled:
            entries = [entry.replace(" ", "\N{NO-BREAK SPACE}") for entry in self.unlabelled[:most_meters]]
            if len(entries) < len(self.unlabelled):
                entries.append(f"and {len(self.unlabelled) - len(entries)} more")
            sentences.append(f"Meter {'; '.join(entries)}.")
        if self.unlabelled_worst:
            sentences.append(f"The largest error is at {self.unlabelled_worst}.")
        return " ".join(sentences)


def _text(grid: Grid, bus: Bus) -> str:
    """A bus's full label, on one line, and with its middle left out if it is too long."""
    return shortened(" ".join(full_picture_name(grid, bus).split()), _LONGEST_LABEL)


def _is_crowded(drawing: Schematic) -> bool:
    """Whether the bars are so close that a large label would seem to belong to a neighbour."""
    return drawing.has_bars and drawing.font_size < 7


def _character_width(character: str) -> float:
    if character in _WIDE_LETTERS or not character.isascii():
        return _WIDE_LETTER_WIDTH
    return _LETTER_WIDTH if character.isupper() else _DIGIT_WIDTH


def _half_size(text: str, size: float) -> complex:
    width = sum(map(_character_width, text))
    return (width * size + 1.5 + 1j * (_LINE_HEIGHT * size + 1)) / 2


def _beside(centre: complex, body: complex, half: complex) -> Complexes:
    """Label centres that touch a box of half-size `body` from eight sides."""
    reach = body + half + 1 + 1j
    return centre + np.sign(_AROUND.real.round(6)) * reach.real + 1j * np.sign(_AROUND.imag.round(6)) * reach.imag


def mark_radius(drawing: Schematic, meter_count: int) -> float:
    radius = float(np.clip(1.05 * drawing.symbol_radius, 6.0, 7.0))
    return radius if meter_count <= _MOST_LARGE_MARKS else 0.65 * radius


def spot_on_branch(drawing: Schematic, grid: Grid, terminal: int, radius: float) -> complex:
    """The place for a mark on a branch: just clear of the bar at this terminal."""
    count = grid.terminals.branch_count
    route = drawing.branches[terminal % count]
    if terminal >= count:
        route = route[::-1]
    path = sampled([route], 0.5)
    return path[min(int(2 * (radius + drawing.bar_width)), len(path) // 3)]


def _spot_by_bar(room: Room, drawing: Schematic, node: int, radius: float) -> complex:
    """The place for a mark at an end of a bar. Where that could belong to a neighbour, it goes on the bar itself."""
    centre = drawing.centres[node]
    half = drawing.halves[node]
    body = radius * (1 + 1j)
    outwards = half / abs(half) * radius
    options = [centre + sign * (half + reach * outwards) for reach in (0.9, 3.2) for sign in (1, -1)]
    costs = [room.cost(spot, body) + 0.12 * abs(spot - centre) for spot in options]
    for cost, spot in sorted(zip(costs, options, strict=True), key=lambda option: option[0]):
        if cost < np.inf and room.belongs_to(node, spot, 0.7 * body):
            return spot
    return centre


def _marks(drawing: Schematic, grid: Grid, meters: Sequence[MeterSite], room: Room) -> list[Mark]:
    """A bus's meter sits at an end of its bar, and a flow meter on its branch."""
    radius = mark_radius(drawing, len(meters))
    marks: list[Mark] = []
    for order, site in enumerate(meters, 1):
        if site.bus not in grid.node_of:
            continue
        node = grid.node_of[site.bus]
        terminal = None
        if site.to_bus is not None:
            terminal = grid.branches.find_terminal(BranchEnd(site.bus, site.to_bus, site.circuit))
        if terminal is not None:
            at = spot_on_branch(drawing, grid, terminal, radius)
        elif drawing.halves[node]:
            at = _spot_by_bar(room, drawing, node, radius)
        else:
            at = drawing.centres[node]
        while any(mark.at == at for mark in marks):
            at += 2 * radius
        room.reserve(at, radius * (1 + 1j))
        marks.append(Mark(site, order, complex(at), radius))
    return marks


def annotate(
    drawing: Schematic, grid: Grid, meters: Sequence[MeterSite], priority: Floats, colours_branches: bool
) -> Annotations:
    """The meters' marks and the buses' labels. `priority` ranks the nodes for the labels that there is room for."""
    room = Room(drawing, grid.bus_nodes, drawing.branches if colours_branches else ())
    marks = _marks(drawing, grid, meters, room)
    # A bus with several meters is labelled once, at its first mark.
    first_marks: dict[Bus, Mark] = {}
    for mark in marks:
        first_marks.setdefault(mark.site.bus, mark)
    chosen = {bus: _chosen_label(drawing, grid, room, mark) for bus, mark in first_marks.items()}
    labels = [label for label in chosen.values() if label is not None]
    letters_left = _letters_allowed(drawing, grid)

    metered_nodes = {grid.node_of[bus] for bus in chosen}
    labelled = {grid.node_of[bus] for bus, label in chosen.items() if label is not None}
    order = np.argsort(-np.where(grid.is_swing, np.inf, priority), kind="stable")
    bus_nodes = order[np.isin(order, grid.bus_nodes)]
    for node in bus_nodes[:_MOST_LABELS_TRIED].tolist():
        if letters_left <= 0:
            break
        label = None if node in metered_nodes else _other_label(drawing, grid, room, node)
        if label is not None:
            labels.append(label)
            labelled.add(node)
            letters_left -= max(len(label.text), _USUAL_LETTERS)

    unlabelled = [mark for mark in marks if chosen[mark.site.bus] is None and len(meters) <= _MOST_LARGE_MARKS]
    listed = [_list_entry(grid, mark, marks) for mark in unlabelled]
    worst = int(priority.argmax())
    is_worst_nameless = priority[worst] > 0 and worst not in labelled
    return Annotations(
        marks,
        labels,
        _tags(marks) if listed else [],
        listed,
        _text(grid, grid.label.item(worst)) if is_worst_nameless else "",
    )


def _letters_allowed(drawing: Schematic, grid: Grid) -> float:
    """For the labels of buses with no meter. Many long names would bury the diagram, where numbers do not."""
    if grid.node_count <= _MOST_BUSES_ALL_LABELLED:
        return np.inf
    if not drawing.has_bars:
        return _MOST_THINNED_LABELS * _USUAL_LETTERS
    lengths = [len(picture_name(grid, bus)) for bus in grid.label[grid.bus_nodes].tolist()]
    return np.inf if np.median(lengths) <= _USUAL_LETTERS else _MOST_LETTERS_OF_LONG_NAMES


def _tags(marks: Sequence[Mark]) -> list[Label]:
    """The letter of each mark that no earlier one hides."""
    shown = [mark for mark in marks if _on_top_of(mark, marks) is mark]
    return [Label(_letter(mark), mark.at, mark.at, 1.2 * mark.radius, is_chosen=True) for mark in shown]


def _letter(mark: Mark) -> str:
    return _TAGS[mark.order - 1]


def _on_top_of(mark: Mark, marks: Sequence[Mark]) -> Mark:
    """The mark whose letter shows at this one's place. Earlier marks lie over later ones."""
    first = next(other for other in marks if abs(mark.at - other.at) <= 1.7 * mark.radius)
    return mark if first is mark else _on_top_of(first, marks)


def _list_entry(grid: Grid, mark: Mark, marks: Sequence[Mark]) -> str:
    top = _on_top_of(mark, marks)
    entry = f"{_letter(mark)} at {_text(grid, mark.site.bus)}"
    return entry if top is mark else f"{entry} (by {_letter(top)})"


def _clearest(
    room: Room, node: int, spots: Sequence[complex], doubts: Floats, half: complex, limit: float
) -> complex | None:
    """The spot with the least ink and doubt, below the limit, at which a label belongs to the node."""
    costs = np.array([room.cost(spot, half) for spot in spots]) + doubts
    for option in np.argsort(costs, kind="stable").tolist():
        spot = complex(spots[option])
        if costs[option] < limit and not room.covers_a_symbol(spot, half) and room.belongs_to(node, spot, half):
            return spot
    return None


def _chosen_label(drawing: Schematic, grid: Grid, room: Room, mark: Mark) -> Label | None:
    """The label of a metered bus, beside its mark or its bar. It is larger than the others, if that fits."""
    node = grid.node_of[mark.site.bus]
    text = _text(grid, mark.site.bus)
    larger = drawing.font_size + 1 if _is_crowded(drawing) else max(drawing.font_size + 1, 8.0)
    for size in (larger, drawing.font_size, max(0.78 * drawing.font_size, _SMALLEST_FONT)):
        half = _half_size(text, size)
        by_the_mark = _beside(mark.at, mark.radius * (1 + 1j), half)
        spots = [*by_the_mark, *_label_spots(drawing, node, half, grid.is_swing[node])]
        doubts = np.where(np.arange(len(spots)) < len(by_the_mark), 0.0, 0.1)
        spot = _clearest(room, node, spots, doubts, half, 1.0)
        if spot is not None:
            room.reserve(spot, half)
            return Label(text, spot, mark.at, float(size), is_chosen=True)
    return None


def _other_label(drawing: Schematic, grid: Grid, room: Room, node: int) -> Label | None:
    """The label of a bus with no meter, with its room reserved, or None if no spot is clear enough."""
    bus = grid.label.item(node)
    if drawing.has_bars and grid.node_count > _FEW_BUSES:
        text = " ".join(picture_name(grid, bus).split())[:_LONGEST_LABEL]
    else:
        text = _text(grid, bus)
    for size in dict.fromkeys((drawing.font_size, max(0.78 * drawing.font_size, _SMALLEST_FONT))):
        half = _half_size(text, size)
        spots = _label_spots(drawing, node, half, grid.is_swing[node])
        doubts: Floats = 0.002 * np.arange(len(spots))
        if drawing.halves[node].imag:
            doubts[1:] = 0.2  # on a feeder, the eye looks for a label above its bar
        spot = _clearest(room, node, spots, doubts, half, _cost_limit(drawing, grid, node))
        if spot is not None:
            room.reserve(spot, half if drawing.has_bars else half + 9 + 9j)
            return Label(text, spot, complex(drawing.centres[node]), size, is_chosen=False)
    return None


def _label_spots(drawing: Schematic, node: int, half: complex, is_source: bool) -> list[complex]:
    """Where a node's label may go, the best first: all around a dot, or at a bar's four sides and then by its ends."""
    centre = drawing.centres[node]
    bar = drawing.halves[node]
    edge = drawing.bar_width * (0.8 + 0.6j if drawing.has_bars else 0.5 + 0.5j)  # a bar may have a halo
    if is_source and not drawing.has_bars:
        edge = (drawing.source_radius + 1) * (1 + 1j)
    around = _beside(centre, bar + edge, half)
    if not bar:
        return list(around)
    spots = list(around[[_ABOVE, _RIGHT, _LEFT, _BELOW]])
    if bar.real:
        near_end = bar - half.real / 2
        sides = [_ABOVE, _BELOW]
    else:
        near_end = bar - 1j * half.imag / 2
        sides = [_RIGHT, _LEFT]
    for end in (1, -1):
        spots.extend(_beside(centre + end * near_end, edge, half)[sides])
    return spots


def _cost_limit(drawing: Schematic, grid: Grid, node: int) -> float:
    """The cost at which a label is left out. A source's, or one in a small grid, may cover a few lines."""
    if grid.is_swing[node] or grid.node_count <= _MOST_BUSES_ALL_LABELLED:
        return 0.8
    return 0.24 if drawing.has_bars else 0.08
