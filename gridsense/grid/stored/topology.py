"""Which of a network's nodes are live and which are one, with their admittances and their names."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridsense.arrays import Indices, Mask
from gridsense.grid.buses import CircuitId
from gridsense.grid.graphs import components
from gridsense.grid.parts import NO_BUS, BranchEnd, Terminals
from gridsense.grid.source import Change
from gridsense.grid.stored.network import Network


def branch_names(network: Network) -> tuple[list[list[BranchEnd]], list[BranchEnd]]:
    """Each branch's names at its first end, and those that got another circuit because theirs was taken.

    A winding is named after each of its transformer's other buses.
    """
    nodes = network.nodes
    at_star = defaultdict(list)
    for branch in network.branches:
        if nodes[branch.ends[1]].bus is None:
            at_star[branch.ends[1]].append(branch.ends[0])
    spelt = {(frozenset(branch.ends), branch.circuit) for branch in network.branches}
    taken: dict[tuple[frozenset[int], CircuitId], int] = {}
    names = []
    renamed = []
    for number, branch in enumerate(network.branches):
        (near, far) = branch.ends
        own = []
        owner = -1 - far if far in at_star else number
        for other in [node for node in at_star.get(far, ()) if node != near] or [far]:
            pair = frozenset((near, other))
            circuit = branch.circuit
            spare = 0
            while taken.get((pair, circuit), owner) != owner or (spare and (pair, circuit) in spelt):
                circuit = spare = spare + 1
            taken[pair, circuit] = owner
            buses = (NO_BUS if (bus := nodes[node].bus) is None else bus for node in (near, other))
            own.append(BranchEnd(next(buses), next(buses), circuit))
            renamed += own[-1:] * bool(spare)
        names.append(own)
    return names, renamed


class Topology:
    """`node` maps the network's nodes to those of the grid, or to -1. With no `swings`, every island is live."""

    def __init__(
        self, network: Network, names: Sequence[Sequence[BranchEnd]], change: Change, swings: Indices | None
    ) -> None:
        self._network = network
        self._names = names
        branches = network.branches
        count = len(network.nodes)
        ends = np.array([branch.ends for branch in branches], int).reshape(-1, 2).T
        is_closed = np.array([branch.is_closed for branch in branches], bool).reshape(-1, 2).T
        is_closed = (is_closed | self._are_named(change.closings)) & ~self._are_named(change.outages)
        is_usable = np.array([not node.is_isolated for node in network.nodes])
        is_closed &= is_usable[ends].all(axis=0)
        conducts = is_closed.all(axis=0)
        joins = np.array([branch.joins for branch in branches], bool)
        self.island = components(ends[:, conducts], count)
        is_live = is_usable if swings is None else np.isin(self.island, self.island[swings])
        self.node = np.full(count, -1)
        self.node[is_live] = np.unique(components(ends[:, conducts & joins], count)[is_live], return_inverse=True)[1]
        self.count = int(self.node.max()) + 1
        self._is_open = ~conducts
        nodes = self.node[ends]
        self.lines = np.flatnonzero(conducts & (nodes[0] != nodes[1]))
        self.end_nodes = nodes[:, self.lines]

        y = np.array([branch.admittances() for branch in branches], complex).reshape(-1, 2, 2)
        rows = np.arange(2 * len(self.lines)).reshape(2, -1, 1)
        places = np.broadcast_arrays(rows, self.end_nodes.T[None])
        entries = y[self.lines].transpose(1, 0, 2).ravel(), (places[0].ravel(), places[1].ravel())
        self.by_terminal = sparse.csr_array(entries, (rows.size, self.count))
        # A branch within one node, or open at its far end, is a shunt.
        shunts = np.zeros(self.count + 1, complex)
        np.add.at(shunts, self.node[[at for at, _ in network.shunts]], [shunt for _, shunt in network.shunts])
        is_within = conducts & (nodes[0] == nodes[1])
        np.add.at(shunts, nodes[0, is_within], y[is_within].sum(axis=(1, 2)))
        for near, far in ((0, 1), (1, 0)):
            at = is_closed[near] & ~is_closed[far] & ~joins
            np.add.at(
                shunts, nodes[near, at], y[at, near, near] - y[at, near, far] * y[at, far, near] / y[at, far, far]
            )
        gather = sparse.csr_array((np.ones(rows.size), (self.end_nodes.ravel(), rows.ravel())), (self.count, rows.size))
        self.admittance = sparse.csr_array(gather @ self.by_terminal + sparse.diags_array(shunts[:-1]))

    def _are_named(self, ends: Sequence[BranchEnd]) -> Mask:
        """A three-winding transformer is switched as a whole."""
        wanted = {*ends, *(BranchEnd(end.to_bus, end.bus, end.circuit) for end in ends)}
        is_named = np.array([not wanted.isdisjoint(own) for own in self._names], bool)
        network = self._network
        fars = [branch.ends[1] for branch in network.branches]
        return is_named | np.isin(
            fars, [fars[at] for at in np.flatnonzero(is_named) if network.nodes[fars[at]].bus is None]
        )

    @property
    def open_ties(self) -> tuple[BranchEnd, ...]:
        return tuple(end for at in np.flatnonzero(self._is_open).tolist() for end in self._names[at])

    def terminals(self, kind: type) -> Terminals:
        lines = self.lines.tolist()
        network = self._network
        branches = [network.branches[at] for at in lines]
        names = [self._names[at] for at in lines]
        starts, stops, circuits = ([own[0][part] for own in names] for part in range(3))
        fars = [NO_BUS if network.nodes[b.ends[1]].bus is None else bus for b, bus in zip(branches, stops, strict=True)]
        return Terminals(
            node=self.end_nodes.ravel(),
            bus=np.array(starts + fars, kind),
            to_bus=np.array(stops + starts, kind),
            circuit=np.array(2 * circuits, object),
            is_transformer=np.array(2 * [branch.is_transformer for branch in branches], bool),
            ratings=np.array(2 * [branch.rating for branch in branches]),
            other_names={end: terminal for terminal, own in enumerate(names) for end in own[1:]},
        )
