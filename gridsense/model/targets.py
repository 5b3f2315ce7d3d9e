"""The quantities whose error counts, and their weights."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Sparse
from gridsense.errors import InputError
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.loadings import RatedCurrents, ratings_at
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.meters.meter import Site

LIMITS = "limits"


@dataclass(frozen=True, eq=False)
class Scored:
    """Buses or branches, or each of their phases, with weights. A power has two rows: all the P, then all the Q."""

    labels: list[Site]
    weights: Floats
    rows_each: int = 1
    phases: Sequence[str] = ()
    #: So many of the first count only in the sum. They are loadings among voltages, and so are never the worst.
    only_summed: int = 0

    @property
    def ranked_weights(self) -> Floats:
        """The weights, with 0 for those that cannot be the worst."""
        return np.where(np.arange(len(self.labels)) < self.only_summed, 0.0, self.weights)

    @property
    def keys(self) -> list[tuple[Site, str]]:
        return list(zip(self.labels, self.phases or [""] * len(self.labels), strict=True))

    @property
    def row_weights(self) -> Floats:
        return np.tile(self.weights, self.rows_each)

    @property
    def items(self) -> Sparse:
        """Sums and weighs the rows of each."""
        return sparse.csr_array(sparse.hstack([sparse.diags_array(self.weights * 1.0)] * self.rows_each))

    def totals(self, by_row: Floats) -> Floats:
        return by_row.reshape(self.rows_each, -1).sum(axis=0)


def _at_nodes(
    grid: Grid, weight: Floats, among: Indices, nodes: Indices, *kinds: Quantity
) -> tuple[Scored, Measurements]:
    ports = grid.ports.among(among, np.intersect1d(nodes, grid.bus_nodes))[1]
    nodes = grid.ports.node[ports]
    scored = Scored(grid.label[nodes].tolist(), weight[nodes], len(kinds), grid.ports.phases_of(ports))
    return scored, Measurements.of([[kind] for kind in kinds], ports)


def _magnitudes(model: StateModel, weight: Floats) -> tuple[Scored, Measurements]:
    return _at_nodes(model.grid, weight, model.ports.voltmeters, model.magnitude_nodes, Quantity.V)


def _angles(model: StateModel, weight: Floats) -> tuple[Scored, Measurements]:
    return _at_nodes(model.grid, weight, model.ports.voltmeters, model.angle_nodes, Quantity.VA)


def _loads(model: StateModel, weight: Floats) -> tuple[Scored, Measurements]:
    devices = model.grid.devices
    return _at_nodes(
        model.grid, weight, model.ports.wattmeters, devices.node[~devices.is_generator], Quantity.P, Quantity.Q
    )


def _unbalance(model: StateModel, weight: Floats) -> tuple[Scored, Measurements]:
    """Both parts of the phasor count: its magnitude alone is not linear where it is near 0."""
    grid = model.grid
    ports = model.ports.negative_sequence
    if not len(ports):
        raise InputError(f"{grid.name} has no bus with three phases. Give an OpenDSS case, or use `three_phase`.")
    return _at_nodes(grid, weight, ports, grid.bus_nodes, Quantity.V_REAL, Quantity.V_IMAGINARY)


def _on_branches(
    grid: Grid, weight: Floats, terminals: Indices, ports: Indices, *kinds: Quantity
) -> tuple[Scored, Measurements]:
    """Ports of the branches that are named by their `terminals`. Each weighs the mean of its two buses."""
    ends = grid.terminals
    near, far = (ends.node[(terminals + turn) % len(ends.node)] for turn in (0, ends.branch_count))
    weights = (weight[near] + weight[np.where(grid.label[far] == NO_BUS, near, far)]) / 2
    labels: list[Site] = [grid.branches.end_name(ends.end(terminal)) for terminal in terminals.tolist()]
    scored = Scored(labels, weights, len(kinds), grid.ports.phases_of(ports))
    return scored, Measurements.of([[kind] for kind in kinds], ports)


def _flows(model: StateModel, weight: Floats) -> tuple[Scored, Measurements]:
    grid = model.grid
    branches, ports = grid.ports.among(grid.ports.wattmeters, grid.node_count + grid.branch_terminals)
    return _on_branches(grid, weight, grid.branch_terminals[branches], ports, Quantity.P, Quantity.Q)


def _loadings(model: StateModel, weight: Floats, among: Indices | slice = slice(None)) -> tuple[Scored, Measurements]:
    grid = model.grid
    rated = RatedCurrents.of(grid)
    if isinstance(among, slice) and not len(rated.ports):
        raise InputError(f"No branch of {grid.name} has a rating. Add ratings to the case, or use `target=flow`.")
    return _on_branches(grid, weight, rated.terminals[among], rated.ports[among], Quantity.I)


class AtRisk(NamedTuple):
    """What the target limits scores at one operating point: some of the `RatedCurrents`, and then every voltage."""

    loadings: Indices
    weights: Floats


class _Definition(NamedTuple):
    quantities: Callable[[StateModel, Floats], tuple[Scored, Measurements]]  # given each node's weight
    text: str
    unit: str
    scale: float | None  # units to one per unit; None for the base MVA
    is_of_the_rating: bool = False


_TARGETS = {
    "voltage": _Definition(_magnitudes, "voltage magnitudes", "%", 100.0),
    "angle": _Definition(_angles, "voltage angles", "degree", float(np.rad2deg(1.0))),
    "flow": _Definition(_flows, "branch flows (P and Q)", "MVA", None),
    "loading": _Definition(_loadings, "branch currents, in % of their ratings", "%", 100.0, is_of_the_rating=True),
    "load": _Definition(_loads, "the power drawn at load buses (P and Q)", "MVA", None),
    "unbalance": _Definition(_unbalance, "the negative-sequence voltage at three-phase buses", "%", 100.0),
    LIMITS: _Definition(_magnitudes, "voltages and loadings, each weighed by its risk of passing a limit", "%", 100.0),
}


@dataclass(frozen=True, eq=False)
class Target:
    """What is scored, which is nothing that is pinned. Only what is `at_risk` differs between operating points."""

    name: str
    base_mva: float = 1.0
    bus_weights: Mapping[Site, float] = field(default_factory=dict)
    limits: Sequence[float] | None = None  # of every voltage, in place of the case's
    at_risk: AtRisk | None = None

    @property
    def text(self) -> str:
        return _TARGETS[self.name].text if self.name in _TARGETS else "every site's value"

    @property
    def unit(self) -> str:
        return _TARGETS[self.name].unit if self.name in _TARGETS else ""

    @property
    def scale(self) -> float:
        """How many of `unit` make one per unit."""
        return (_TARGETS[self.name].scale or self.base_mva) if self.name in _TARGETS else 1.0

    def quantities(self, model: StateModel) -> tuple[Scored, Measurements, Floats]:
        """What is scored, its quantities, and the factors that put those on the study's base MVA."""
        grid = model.grid
        definition = _TARGETS[self.name]
        weight = np.full(grid.node_count, np.nan)
        for bus, value in self.bus_weights.items():
            if bus in grid.node_of:
                weight[grid.node_of[bus]] = np.fmax(weight[grid.node_of[bus]], value)
        weight = np.nan_to_num(weight, nan=1.0)
        scored, quantities = definition.quantities(model, weight)
        if not scored.weights.any():
            raise InputError(f"In {grid.name} no {self.name} has a weight above 0. Change `weights` or `target`.")
        if definition.is_of_the_rating:
            return scored, quantities, 1 / ratings_at(grid, quantities.port)
        if self.at_risk is not None:
            branches, currents = _loadings(model, weight, self.at_risk.loadings)
            both = Scored(
                labels=[*branches.labels, *scored.labels],
                weights=np.r_[branches.weights, scored.weights] * self.at_risk.weights,
                phases=[*branches.phases, *scored.phases],
                only_summed=len(currents),
            )
            factors = np.r_[1 / ratings_at(grid, currents.port), np.ones(len(quantities))]
            return both, Measurements.join([currents, quantities]), factors
        return scored, quantities, np.full(len(quantities), 1.0 if definition.scale else grid.base_mva / self.base_mva)
