"""The fewest PMUs that see every bus, where a PMU sees its bus and the neighbours.

The rule is applied to each phase of each bus, since a lateral shows only its own phases of the bus at its far end.
An integer programme chooses by the rule, and its choice must then pass the estimator's own test of rank.

Where any PMU may fail and zero injections count, each loss may use them in its own way. A *fort* is a set of phases
with fewer zero injections around it than it has members, so one of them must be seen whichever PMU fails. That asks
for two PMUs near it. The programme is given the forts that its choices leave open, until they leave none.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_bipartite_matching

from gridsense.arguments import COVER_TIME_LIMIT
from gridsense.arrays import Floats, Indices, Mask, Sparse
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
        self._node_of_phase = phases.node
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
        if rule.twice and not rule.zero_injections:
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
        self._balances_around = sparse.csr_array(pairs.T)
        if rule.twice:
            self.needed = np.where(np.diff(self._balances_around.indptr) > 0, self.needed, 2 * (self.needed > 0))
        # A loss reaches as far as zero injections lead on from the PMU's neighbours.
        _, cluster = connected_components(self._balances_around @ pairs, directed=False)
        self._reach = _marks(cluster, np.arange(phases.count), (phases.count,) * 2) @ self.by_pmu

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

    def _losses(self, is_chosen: Mask) -> Iterator[Mask]:
        """What is left of the choice after any loss. PMUs whose losses cannot meet are lost together."""
        chosen = np.flatnonzero(is_chosen)
        near = sparse.vstack([self._near_node, self._reach], format="csc")[:, chosen]
        neighbours = nx.from_scipy_sparse_array(near.T @ near)
        neighbours.remove_edges_from(list(nx.selfloop_edges(neighbours)))
        colour = nx.greedy_color(neighbours)
        for lost_colour in sorted(set(colour.values())):
            lost = [chosen[at] for at, own in colour.items() if own == lost_colour]
            yield is_chosen & ~np.isin(np.arange(len(is_chosen)), lost)

    def _choices_to_test(self, is_chosen: Mask) -> Iterator[Mask]:
        """On a balanced grid any neighbour will do, so two of them cover a loss with no test."""
        yield is_chosen
        if self._rule.twice and (self._rule.zero_injections or not self.grid.ports.is_balanced):
            yield from self._losses(is_chosen)

    def open_forts(self, is_chosen: Mask) -> list[Indices]:
        """For each fort that some loss leaves unseen, the sites near it."""
        found = []
        for is_left in self._losses(is_chosen):
            unseen = np.flatnonzero((self.by_pmu @ is_left == 0) & (self.needed > 0))
            around = self._balances_around[unseen]
            phase_of_balance = maximum_bipartite_matching(around)
            used = np.flatnonzero(phase_of_balance >= 0)
            # From a phase, to those that use the balances which it could have used.
            rivals = around @ _marks(used, phase_of_balance[used], (around.shape[1], len(unseen)))
            for left_over in np.setdiff1d(np.arange(len(unseen)), phase_of_balance):
                fort = unseen[breadth_first_order(rivals, left_over, return_predecessors=False)]
                found.append(np.unique(self.by_pmu[fort].indices))
                if len(found[-1]) < 2:
                    raise self._cannot_be_seen(self._node_of_phase[fort])
        return found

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
    seen = sparse.hstack([by_pmu, by_inference], format="csr").sorted_indices()
    # An outage leaves most rows as they are.
    rows = np.split(seen.indices, seen.indptr[1:-1])
    first_of: dict[tuple[int, bytes], int] = {}
    for row, (least, sites) in enumerate(zip(needed.tolist(), rows, strict=True)):
        first_of.setdefault((least, sites.tobytes()), row)
    distinct = list(first_of.values())
    conditions = [LinearConstraint(seen[distinct], lb=needed[distinct])]
    uses = sparse.block_diag([point.uses_balance for point in points])
    if uses.shape[0]:
        no_pmus = sparse.csr_array((uses.shape[0], by_pmu.shape[1]))
        conditions.append(LinearConstraint(sparse.hstack([no_pmus, uses]), ub=1))
    return conditions


def _least_cost(result: Any, costs: Floats) -> float:
    """The cost that the integer programme has proved to be needed."""
    bound = result.fun if result.status == OPTIMAL else result.mip_dual_bound
    if not np.isfinite(bound):
        return 0.0
    return math.ceil(bound - 1e-6) if np.all(costs == np.round(costs)) else float(bound)


def _fort_rows(points: Sequence[_Point], is_chosen: Mask) -> Sparse:
    forts = list(dict.fromkeys(tuple(fort.tolist()) for point in points for fort in point.open_forts(is_chosen)))
    rows = np.repeat(np.arange(len(forts)), list(map(len, forts)))
    return _marks(rows, np.array(list(itertools.chain(*forts)), int), (len(forts), len(is_chosen)))


def cheapest_pmus(
    grids: Sequence[Grid],
    rule: Rule,
    buses: Sequence[Bus],
    costs: Floats,
    required: int = 0,
    time_limit: float = COVER_TIME_LIMIT,
) -> tuple[list[int], float]:
    """Which of the `buses` serve all the grids, and the least cost possible. The first `required` must be chosen."""
    from scipy.optimize import LinearConstraint

    announce("Solving the covering problem")
    points = [_Point(grid, rule, buses) for grid in grids]
    conditions = _conditions(points)
    variables = np.arange(conditions[0].A.shape[1])
    is_pmu = variables < len(buses)
    is_kept = variables < required
    deadline = time.monotonic() + time_limit
    seconds = time_limit
    least = 0.0
    is_proving = True
    rank_tests = 0
    while True:
        # Given the PMUs, the inferences are a matching, whose linear programme has whole solutions.
        result = cheapest_choice(
            np.pad(costs, (0, len(variables) - len(buses))), conditions, is_kept, seconds, is_whole=is_pmu
        )
        if result.status == INFEASIBLE:
            raise InputError(f"No PMUs at the allowed sites can see every bus of {grids[0].name}. Allow more sites.")
        if result.x is None:
            raise NumericalError(f"No cover was found in {time_limit:g} s. Raise `time_limit`.")
        if is_proving:
            least = max(least, _least_cost(result, costs))
        is_chosen = result.x[is_pmu] > 0.5
        is_late = time.monotonic() > deadline

        needed = 2
        mends = _fort_rows(points if rule.twice and rule.zero_injections else (), is_chosen)
        if mends.shape[0] and is_late:  # adding to this choice soon comes to an end
            is_proving = False
            is_kept[is_pmu] = is_chosen
        elif not mends.shape[0]:
            announce("Testing the cover by its rank")
            rank_tests += 1
            is_proving = is_proving and rank_tests < _ATTEMPTS_AT_A_PROOF and not is_late
            needed = 1
            mends = sparse.vstack([point.mends(is_chosen, by_patch=is_proving) for point in points], format="csr")
        if not mends.shape[0]:
            return np.flatnonzero(is_chosen).tolist(), min(least, float(costs[is_chosen].sum()))
        mends.resize((mends.shape[0], len(variables)))
        conditions.append(LinearConstraint(mends, lb=needed))
        seconds = max(deadline - time.monotonic(), _LEAST_SECONDS_TO_MEND)
