"""Name each branch of a network by its two buses and a circuit, so that no two share a name."""

from collections import defaultdict

from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.parts import NO_BUS, BranchEnd
from gridsense.grid.stored.network import StoredNetwork


def branch_names(network: StoredNetwork) -> tuple[list[list[BranchEnd]], list[BranchEnd]]:
    """Each branch's names at its first end, and the names that got another circuit because theirs was taken.

    A winding is named after each of its transformer's other buses.
    """
    around_star = defaultdict(list)
    for branch in network.branches:
        near, far = branch.ends
        if network.is_star_point(far):
            around_star[far].append(near)

    circuits = _Circuits(network)
    names = []
    renamed = []
    for position, branch in enumerate(network.branches):
        near, far = branch.ends
        # The windings of a transformer are one element, and so may share a circuit.
        element = ("star point", far) if far in around_star else ("branch", position)
        other_windings = [node for node in around_star.get(far, ()) if node != near]
        own_names = []
        for other in other_windings or [far]:
            circuit = circuits.claim(frozenset((near, other)), branch.circuit, element)
            name = BranchEnd(_bus_of(network, near), _bus_of(network, other), circuit)
            own_names.append(name)
            if circuit != branch.circuit:
                renamed.append(name)
        names.append(own_names)
    return names, renamed


def _bus_of(network: StoredNetwork, node: int) -> Bus:
    bus = network.nodes[node].bus
    return NO_BUS if bus is None else bus


class _Circuits:
    """Which element has each circuit between each pair of nodes."""

    def __init__(self, network: StoredNetwork) -> None:
        self._in_the_file = {(frozenset(branch.ends), branch.circuit) for branch in network.branches}
        self._owners: dict[tuple[frozenset[int], CircuitId], tuple[str, int]] = {}

    def claim(self, pair: frozenset[int], wanted: CircuitId, element: tuple[str, int]) -> CircuitId:
        """The `wanted` circuit or, if another element has it, the lowest free number that the file does not use."""

        def is_taken(circuit: CircuitId) -> bool:
            return self._owners.get((pair, circuit), element) != element

        circuit = wanted
        if is_taken(wanted):
            spare = 1
            while is_taken(spare) or (pair, spare) in self._in_the_file:
                spare += 1
            circuit = spare
        self._owners[pair, circuit] = element
        return circuit
