"""The parts that a rollout divides one network into."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gridsense.arguments import is_path
from gridsense.arrays import Indices
from gridsense.errors import InputError, counted, suggestion
from gridsense.files.reading import is_file
from gridsense.files.tables import Table
from gridsense.grid.model import Grid
from gridsense.grid.stations import NO_AREA, Areas, parts_of

WORDS = ("stations", "feeders")
THE_REST = "The rest"

_ALIASES = {"zone": "area", "name": "area", "district": "area", "part": "area"}


def read_areas(source: Any, grid: Grid) -> tuple[Areas, list[str]]:
    """The areas that a word or a table gives, and notes."""
    word = "stations" if source is None else source.strip().lower() if isinstance(source, str) else ""
    if word in WORDS and not (source and is_file(source)):
        areas = parts_of(grid, by_feeder=word == "feeders")
        is_one = len(areas.names) == 1
        return areas, [f"{grid.name} is all one part. To divide it, give `areas` a table of bus and area."] * is_one
    if not (is_file(source) if is_path(source) else hasattr(source, "itertuples")):
        hint = suggestion(word, WORDS)
        raise InputError(f"`areas` takes stations, feeders or a table of bus and area, not {source!r:.60}.{hint}")
    table = Table(source, ["bus", "area"], [], _ALIASES)
    number_of: dict[str, int] = {}
    of_node = np.full(grid.node_count, NO_AREA)
    for row in table:
        name = row.label("area", required=True)
        written = row.label("bus", required=True)
        node = None if row.faulty else row.attempt(lambda text: grid.node(grid.bus(text)), written)
        if node is None:
            continue
        area = number_of.setdefault(name, len(number_of))
        if of_node[node] not in (NO_AREA, area):
            row.complain(f"bus {written}, or one that is joined to it, is in another area already; keep one row.")
        of_node[node] = area
    table.finish()
    if not number_of:
        raise InputError(f"{table.place} lists no area. Give it a row for the first bus of each.")
    _spread_downstream(grid, of_node)
    notes = list(table.notes)
    if rest := int(np.sum(of_node[grid.bus_nodes] == NO_AREA)):
        notes.append(f"'{THE_REST}' is an area too, of the {counted(rest, 'bus')} that no listed bus feeds.")
    return Areas(list(number_of), of_node), notes


def _spread_downstream(grid: Grid, of_node: Indices) -> None:
    """Give each node that has no area that of the node which feeds it, by the fewest branches from a source."""
    root = grid.node_count
    sources = np.flatnonzero(grid.is_swing)
    links = np.c_[grid.terminals.node.reshape(2, -1), [sources, np.full(len(sources), root)]]
    graph = sparse.csr_array((np.ones(links.shape[1]), links), (root + 1, root + 1))
    order, feeding = breadth_first_order(graph, root, directed=False)
    for node in order[1:].tolist():
        if of_node[node] == NO_AREA and feeding[node] != root:
            of_node[node] = of_node[feeding[node]]
