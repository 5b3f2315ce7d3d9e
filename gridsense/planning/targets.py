"""The quantities whose error counts, and their weights."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridsense.arrays import Floats
from gridsense.estimation.equations import StateModel
from gridsense.estimation.measurements import Kind, Measurements
from gridsense.grid.model import NO_BUS
from gridsense.planning.meters import Site

TARGETS = ("voltage", "angle", "flow", "load")


@dataclass(frozen=True, eq=False)
class Items:
    """Buses or branches, each with a weight. A power has two rows: all the P come first, then all the Q."""

    labels: list[Site]
    weights: Floats
    rows_each: int = 1

    @property
    def row_weights(self) -> Floats:
        return np.tile(self.weights, self.rows_each)

    def totals(self, by_row: Floats) -> Floats:
        return by_row.reshape(self.rows_each, -1).sum(axis=0)


def display_unit(target: str, base_mva: float) -> tuple[str, float]:
    """The unit that errors are shown in, and how many of it make one per unit."""
    return {"voltage": ("%", 100.0), "angle": ("degree", float(np.rad2deg(1.0)))}.get(target, ("MVA", base_mva))


def target_quantities(model: StateModel, target: str, bus_weights: Mapping[Site, float]) -> tuple[Items, Measurements]:
    """What is pinned has no error and is no target. A branch weighs the mean of its two buses."""
    grid = model.grid
    weight = np.full(grid.node_count, np.nan)
    for bus, value in bus_weights.items():
        if bus in grid.node_of:
            weight[grid.node_of[int(bus)]] = np.fmax(weight[grid.node_of[int(bus)]], value)
    weight[np.isnan(weight)] = 1.0
    if target == "flow":
        terminals = grid.branch_terminals
        near, far = (
            grid.terminals.node[(terminals + turn) % len(grid.terminals.node)]
            for turn in (0, grid.terminals.branch_count)
        )
        weights = (weight[near] + weight[np.where(grid.label[far] == NO_BUS, near, far)]) / 2
        labels: list[Site] = [grid.end_name(grid.terminals.end(terminal)) for terminal in terminals]
        return Items(labels, weights, 2), Measurements.powers(grid.node_count + terminals)
    nodes = grid.bus_nodes
    if target == "load":
        nodes = np.intersect1d(nodes, grid.devices.node[~grid.devices.is_generator])
        return Items(grid.label[nodes].tolist(), weight[nodes], 2), Measurements.powers(nodes)
    nodes = np.intersect1d(nodes, model.magnitude_nodes if target == "voltage" else model.angle_nodes)
    return Items(grid.label[nodes].tolist(), weight[nodes]), Measurements.of(
        Kind.V if target == "voltage" else Kind.VA, nodes
    )
