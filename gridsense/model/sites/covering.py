"""The fewest PMUs that see every bus, where a PMU sees its bus and the neighbours.

The rule is applied to each phase of each bus, since a lateral shows only its own phases of the bus at its far end.
An integer programme chooses by the rule, and its choice must then pass the estimator's own test of rank.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridsense.arguments import COVER_TIME_LIMIT
from gridsense.arrays import Indices, Mask, Sparse
from gridsense.errors import InputError, NumericalError, listing
from gridsense.estimation.existing.sets import least_power_mva, network_constraints, zero_injections_of
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.observability.filling import nodes_with_unseen_voltage
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.meters.kinds import PMU
from gridsense.meters.meter import Meter
from gridsense.meters.readings import meter_readings
from gridsense.model.sites.programmes import INFEASIBLE, OPTIMAL, cheapest_choice
from gridsense.progress import announce

_ATTEMPTS_AT_A_PROOF = 12
_LEAST_SECONDS_TO_MEND = 5.0


class Rule(NamedTuple):
    """What counts as seen, besides a PMU's own bus and its neighbours."""

    zero_injections: bool = False
    twice: bool = False


def _marks(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Sparse:
    """A matrix with 1 at these places, however often they are named."""
    counts = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
    return (counts > 0).astype(float)


class _Phases:
    """Each phase of each node of a grid, numbered. On a balanced grid they are just the nodes."""

    def __init__(self, grid: Grid) -> None:
        ends = grid.terminals
        terminal_count = len(ends.node)
        terminals, ports = grid.ports.among(grid.ports.wattmeters, grid.node_count + np.arange(terminal_count))
        names, codes = np.unique(grid.ports.phases_of(ports), return_inverse=True)
        # One number stands for a node and a phase. A node with no branch has a single phase.
        keys = ends.node[terminals] * len(names) + codes
        without_a_branch = np.setdiff1d(np.arange(grid.node_count), ends.node[terminals])
        all_keys = np.union1d(keys, without_a_branch * len(names))
        self.node, self._code = np.divmod(all_keys, len(names))
        self.count = len(all_keys)

        self._grid = grid
        # For each terminal, the phases of the node at its own end, and at the other end of its branch.
        self._at_near_end = _marks(terminals, np.searchsorted(all_keys, keys), (terminal_count, self.count))
        other_end = np.roll(np.arange(terminal_count), ends.branch_count)
        self._at_far_end = self._at_near_end[other_end]

    def seen_from(self) -> Sparse:
        """1 where a PMU at the column's node sees the row's phase."""
        grid = self._grid
        terminal_nodes = grid.terminals.node
        terminal_count = len(terminal_nodes)
        own = _marks(np.arange(self.count), self.node, (self.count, grid.node_count))
        node_of_terminal = _marks(np.arange(terminal_count), terminal_nodes, (terminal_count, grid.node_count))
        across_a_branch = self._at_far_end.T @ node_of_terminal
        return (own + across_a_branch > 0).astype(float).tocsr()

    def around(self) -> Sparse:
        """1 where the balance of currents on the row's phase holds the column's voltage."""
        links = sparse.coo_array(self._at_near_end.T @ self._at_far_end)
        is_same_phase = self._code[links.row] == self._code[links.col]
        same = _marks(links.row[is_same_phase], links.col[is_same_phase], links.shape)
        transformers = np.flatnonzero(self._grid.terminals.is_transformer)
        across_windings = self._at_near_end[transformers].T @ self._at_far_end[transformers]
        counts = sparse.csr_array(same + across_windings + sparse.eye_array(self.count))
        return (counts > 0).astype(float)


class _Point:
    """What the rule asks at one operating point, and whether a choice of the `buses` really does it."""

    def __init__(self, grid: Grid, rule: Rule, buses: Sequence[Bus]) -> None:
        self.grid = grid
        self._rule = rule
        self._buses = buses
        phases = _Phases(grid)
        live = [at for at, bus in enumerate(buses) if bus in grid.node_of]
        nodes = [grid.node_of[buses[at]] for at in live]
        node_of_site = _marks(np.array(nodes, int), np.array(live, int), (grid.node_count, len(buses)))
        phases_of_node = _marks(phases.node, np.arange(phases.count), (grid.node_count, phases.count))
        seen_from = phases.seen_from()
        self.by_pmu = seen_from @ node_of_site  # the sites that see each phase
        self._neighbourhoods = phases_of_node @ seen_from  # the nodes that see each node
        self._near_node = self._neighbourhoods @ node_of_site  # the sites that see each node

        # Star points and open line ends draw nothing, whatever is assumed of the buses.
        is_inner = grid.label[phases.node] == NO_BUS
        is_passive = grid.is_passive[phases.node]
        if rule.twice:
            self.needed = np.where(is_inner, 0, 2)
            balances = np.arange(0)
        else:
            self.needed = np.where(is_inner & ~is_passive, 0, 1)
            balances = np.flatnonzero(is_passive & (is_inner | rule.zero_injections))

        # Each balance is one equation, and so may stand in for a PMU at one phase around it.
        pairs = phases.around()[balances].tocoo()
        inferences = np.arange(pairs.nnz)
        self.by_inference = _marks(pairs.col, inferences, (phases.count, pairs.nnz))
        self.uses_balance = _marks(pairs.row, inferences, (len(balances), pairs.nnz))

        ways = self.by_pmu.sum(axis=1) + self.by_inference.sum(axis=1)
        hopeless = phases.node[ways < self.needed]
        if len(hopeless):
            raise self._cannot_be_seen(hopeless)

    def _cannot_be_seen(self, nodes: Indices) -> InputError:
        grid = self.grid
        named = listing(grid.short_name(bus) for bus in grid.label[np.unique(nodes)].tolist() if bus != NO_BUS)
        if self._rule.twice:
            return InputError(
                f"In {grid.name}, bus {named} cannot be seen twice from the allowed sites. "
                "Allow more sites near it, or drop `twice`."
            )
        return InputError(
            f"In {grid.name}, bus {named} cannot be seen from the allowed sites. Allow more sites near it."
        )

    def _unseen_nodes(self, is_chosen: Mask) -> Indices:
        """The nodes whose voltage the chosen PMUs leave free, by the estimator's test of rank."""
        grid = self.grid
        pmus = [Meter(PMU.name, PMU.name, PMU.sigma, 1.0, bus) for bus in itertools.compress(self._buses, is_chosen)]
        readings, _ = meter_readings(grid, grid.voltage, pmus, least_power_mva(grid))
        parts = [readings, network_constraints(grid)]
        if self._rule.zero_injections:
            parts.append(zero_injections_of(grid))
        return nodes_with_unseen_voltage(StateModel(grid), Measurements.join(parts))

    def _choices_to_test(self, is_chosen: Mask) -> Iterator[Mask]:
        """The choice itself, and what is left of it after any loss. PMUs that are far apart are lost together.

        On a balanced grid any neighbour will do, so the rule alone covers a loss.
        """
        yield is_chosen
        if self._rule.twice and not self.grid.ports.is_balanced:
            chosen = np.flatnonzero(is_chosen)
            near = self._near_node[:, chosen]
            neighbours = nx.from_scipy_sparse_array(near.T @ near)
            neighbours.remove_edges_from(list(nx.selfloop_edges(neighbours)))
            colour = nx.greedy_color(neighbours)
            for lost_colour in sorted(set(colour.values())):
                lost = [chosen[at] for at, own in colour.items() if own == lost_colour]
                yield is_chosen & ~np.isin(np.arange(len(is_chosen)), lost)

    def mends(self, is_chosen: Mask, by_patch: bool) -> Sparse:
        """A row for each node that fails the test of rank, with 1 at the further sites that could see it.

        `by_patch` gives a row for each patch of such nodes. That asks for less, and every true cover meets it.
        """
        unseen = np.unique(np.concatenate([self._unseen_nodes(left) for left in self._choices_to_test(is_chosen)]))
        further = self._near_node[unseen] @ sparse.diags_array(1.0 * ~is_chosen)
        if by_patch and len(unseen):
            near = self._neighbourhoods[unseen]
            count, patch = connected_components(near @ near.T, directed=False)
            further = _marks(patch, np.arange(len(unseen)), (count, len(unseen))) @ further
        has_a_mend = further.sum(axis=1) > 0
        if len(unseen) and not has_a_mend.any():
            raise self._cannot_be_seen(unseen)
        return (further[np.flatnonzero(has_a_mend)] > 0).astype(float)


def _conditions(points: Sequence[_Point]) -> list[Any]:
    """The rule as linear constraints. The variables are the PMUs, and then each point's inferences."""
    from scipy.optimize import LinearConstraint

    by_pmu = sparse.vstack([point.by_pmu for point in points])
    by_inference = sparse.block_diag([point.by_inference for point in points])
    needed = np.concatenate([point.needed for point in points])
    conditions = [LinearConstraint(sparse.hstack([by_pmu, by_inference], format="csr"), lb=needed)]
    uses = sparse.block_diag([point.uses_balance for point in points])
    if uses.shape[0]:
        no_pmus = sparse.csr_array((uses.shape[0], by_pmu.shape[1]))
        conditions.append(LinearConstraint(sparse.hstack([no_pmus, uses]), ub=1))
    return conditions


def _least_count(result: Any) -> int:
    """The number of PMUs that the integer programme has proved to be needed."""
    bound = result.fun if result.status == OPTIMAL else result.mip_dual_bound
    return math.ceil(bound - 1e-6) if np.isfinite(bound) else 0


def fewest_pmus(
    grids: Sequence[Grid],
    rule: Rule,
    buses: Sequence[Bus],
    required: int = 0,
    time_limit: float = COVER_TIME_LIMIT,
) -> tuple[list[Bus], int]:
    """The `buses` chosen to serve all the grids, and the least number possible. The first `required` must be chosen."""
    from scipy.optimize import LinearConstraint

    announce("Solving the covering problem")
    points = [_Point(grid, rule, buses) for grid in grids]
    conditions = _conditions(points)
    variables = np.arange(conditions[0].A.shape[1])
    is_pmu = variables < len(buses)
    deadline = time.monotonic() + time_limit
    seconds = time_limit
    fewest = 0
    is_proving = True
    for attempt in itertools.count(1):
        # Given the PMUs, the inferences are a matching, whose linear programme has whole solutions.
        result = cheapest_choice(is_pmu.astype(float), conditions, variables < required, seconds, is_whole=is_pmu)
        if result.status == INFEASIBLE:
            raise InputError(f"No PMUs at the allowed sites can see every bus of {grids[0].name}. Allow more sites.")
        if result.x is None:
            raise NumericalError(f"No cover was found in {time_limit:g} s. Raise `time_limit`.")
        if is_proving:
            fewest = max(fewest, _least_count(result))
        is_chosen = result.x[is_pmu] > 0.5

        announce("Testing the cover by its rank")
        is_proving = is_proving and attempt < _ATTEMPTS_AT_A_PROOF and time.monotonic() < deadline
        mends = sparse.vstack([point.mends(is_chosen, by_patch=is_proving) for point in points], format="csr")
        if not mends.shape[0]:
            break
        mends.resize((mends.shape[0], len(variables)))
        conditions.append(LinearConstraint(mends, lb=1))
        seconds = max(deadline - time.monotonic(), _LEAST_SECONDS_TO_MEND)
    return sorted(bus for bus, taken in zip(buses, is_chosen, strict=True) if taken), fewest
