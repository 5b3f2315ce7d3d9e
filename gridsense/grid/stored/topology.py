"""Which of a network's nodes are live and which are one, and the admittances between them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Indices, Mask, Sparse
from gridsense.grid.graphs import components
from gridsense.grid.parts import NO_BUS, BranchEnd, Terminals
from gridsense.grid.source import Change
from gridsense.grid.stored.network import StoredNetwork


class Topology:
    """A network as it is switched after a `change`. With no `swings`, every island is live.

    `node` maps the network's nodes to the `count` nodes of the grid, or to -1 where they are dead.
    `lines` are the positions of the branches that run between two nodes of the grid, their `end_nodes`.
    """

    def __init__(
        self, network: StoredNetwork, names: Sequence[Sequence[BranchEnd]], change: Change, swings: Indices | None
    ) -> None:
        self._network = network
        self._names = names
        branches = network.branches
        node_count = len(network.nodes)
        ends = np.array([branch.ends for branch in branches], int).reshape(-1, 2).T
        is_usable = np.array([not node.is_isolated for node in network.nodes])
        is_closed = self._closed_ends(change) & is_usable[ends].all(axis=0)
        self._conducts = is_closed.all(axis=0)
        self._joins = np.array([branch.joins for branch in branches], bool)

        self.island = components(ends[:, self._conducts], node_count)
        is_live = is_usable if swings is None else np.isin(self.island, self.island[swings])
        joined = components(ends[:, self._conducts & self._joins], node_count)
        _, renumbered = np.unique(joined[is_live], return_inverse=True)
        self.node = np.full(node_count, -1)
        self.node[is_live] = renumbered
        self.count = int(self.node.max()) + 1

        grid_ends = self.node[ends]
        self.lines = np.flatnonzero(self._conducts & (grid_ends[0] != grid_ends[1]))
        self.end_nodes = grid_ends[:, self.lines]

        y = np.array([branch.admittances() for branch in branches], complex).reshape(-1, 2, 2)
        self.terminal_admittance = self._terminal_admittance(y)
        self.admittance = self._node_admittance(self._shunts(y, grid_ends, is_closed))

    def _closed_ends(self, change: Change) -> Mask:
        """Whether each branch is closed at its first end, in row 0, and at its second, in row 1."""
        as_stored = np.array([branch.is_closed for branch in self._network.branches], bool).reshape(-1, 2).T
        return (as_stored | self._are_named(change.closings)) & ~self._are_named(change.outages)

    def _are_named(self, ends: Sequence[BranchEnd]) -> Mask:
        """Which branches these ends name, from either side. A three-winding transformer is switched as a whole."""
        network = self._network
        reversed_ends = [BranchEnd(end.to_bus, end.bus, end.circuit) for end in ends]
        wanted = {*ends, *reversed_ends}
        is_named = np.array([not wanted.isdisjoint(names) for names in self._names], bool)
        far_nodes = [branch.ends[1] for branch in network.branches]
        named_stars = [far_nodes[at] for at in np.flatnonzero(is_named) if network.is_star_point(far_nodes[at])]
        return is_named | np.isin(far_nodes, named_stars)

    def _terminal_admittance(self, y: Complexes) -> Sparse:
        """The matrix from voltages to the currents into the lines: all first ends, then all second ends."""
        terminals = np.arange(2 * len(self.lines)).reshape(2, -1, 1)
        rows, columns = np.broadcast_arrays(terminals, self.end_nodes.T[None])
        entries = y[self.lines].transpose(1, 0, 2)
        return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), (terminals.size, self.count))

    def _shunts(self, y: Complexes, grid_ends: Indices, is_closed: Mask) -> Complexes:
        """Each node's admittance to earth. A branch within one node, or open at its far end, is a shunt too."""
        shunts = np.zeros(self.count + 1, complex)  # the spare place takes those of the dead nodes, at -1
        shunt_nodes = [node for node, _ in self._network.shunts]
        admittances = [admittance for _, admittance in self._network.shunts]
        np.add.at(shunts, self.node[shunt_nodes], admittances)

        is_within = self._conducts & (grid_ends[0] == grid_ends[1])
        np.add.at(shunts, grid_ends[0, is_within], y[is_within].sum(axis=(1, 2)))

        for near, far in ((0, 1), (1, 0)):
            hangs = is_closed[near] & ~is_closed[far] & ~self._joins
            seen_from_near = y[hangs, near, near] - y[hangs, near, far] * y[hangs, far, near] / y[hangs, far, far]
            np.add.at(shunts, grid_ends[near, hangs], seen_from_near)
        return shunts[:-1]

    def _node_admittance(self, shunts: Complexes) -> Sparse:
        """The matrix from voltages to the currents that the nodes send into their lines and shunts."""
        terminal_count = self.end_nodes.size
        places = (self.end_nodes.ravel(), np.arange(terminal_count))
        sum_by_node = sparse.csr_array((np.ones(terminal_count), places), (self.count, terminal_count))
        return sparse.csr_array(sum_by_node @ self.terminal_admittance + sparse.diags_array(shunts))

    @property
    def open_ties(self) -> tuple[BranchEnd, ...]:
        ties: list[BranchEnd] = []
        for at in np.flatnonzero(~self._conducts).tolist():
            ties += self._names[at]
        return tuple(ties)

    def terminals(self, bus_type: type) -> Terminals:
        """The first ends of the lines, and then their second ends."""
        lines = self.lines.tolist()
        network = self._network
        branches = [network.branches[at] for at in lines]
        main_names = [self._names[at][0] for at in lines]
        buses = [name.bus for name in main_names]
        to_buses = [name.to_bus for name in main_names]
        far_buses = [
            NO_BUS if network.is_star_point(branch.ends[1]) else to_bus
            for branch, to_bus in zip(branches, to_buses, strict=True)
        ]
        other_names = {}
        for terminal, at in enumerate(lines):
            for name in self._names[at][1:]:
                other_names[name] = terminal
        changers = (branch.tap_changers[end] for end in (0, 1) for branch in branches)
        return Terminals(
            node=self.end_nodes.ravel(),
            bus=np.array(buses + far_buses, bus_type),
            to_bus=np.array(to_buses + buses, bus_type),
            circuit=np.tile(np.array([name.circuit for name in main_names], object), 2),
            is_transformer=np.tile(np.array([branch.is_transformer for branch in branches], bool), 2),
            ratios=np.array([branch.ratios for branch in branches], complex).T.ravel(),
            has_taps=np.array([branch.has_taps for branch in branches], bool).T.ravel(),
            tap_changers={terminal: changer for terminal, changer in enumerate(changers) if changer},
            ratings=np.tile([branch.rating for branch in branches], 2),
            other_names=other_names,
        )
