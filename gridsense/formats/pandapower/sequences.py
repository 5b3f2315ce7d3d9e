"""The elements and the sources of a feeder, from the three sequence networks that `runpp_3ph` leaves in a net.

Arrays here have the sequence as their first axis: zero, positive, negative.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pandapower.pypower.makeYbus import makeYbus

from gridsense.arrays import Complexes
from gridsense.formats.pandapower.devices import rows_in_service
from gridsense.formats.pandapower.solving import end_nodes_of
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.grid.phases.feeder import EARTH, Conductor, Element, Feed, Sensor

#: Its columns are the zero, the positive and the negative sequence.
_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))


def elements_and_feeds(net: Any, balanced: Grid, volts: Mapping[Bus, float]) -> tuple[list[Element], list[Feed]]:
    """The net's branches, in the order of the `balanced` grid's, then its shunts; and its sources.

    `volts` are the buses' base voltages to neutral.
    """
    blocks, shunts = _sequence_admittances(net)
    node_of = net._pd2ppc_lookups["bus"]
    feeds = []
    sources = rows_in_service(net, "ext_grid").drop_duplicates("bus")
    for bus, source in sources.set_index("bus").iterrows():
        # A source's positive sequence is ideal, and it is the only shunt of its bus in the other two.
        inner = shunts[:, node_of[bus]] - shunts[1, node_of[bus]]
        feeds.append(_feed(bus, source, inner, volts[bus]))
        shunts[:, node_of[bus]] -= inner
    elements = []
    for branch in range(blocks.shape[1]):
        element = _branch_element(balanced, branch, blocks[:, branch], volts, net.sn_mva)
        if element is not None:
            elements.append(element)
    for bus in balanced.label[balanced.bus_nodes].tolist():
        shunt = shunts[:, node_of[bus]]
        if np.abs(shunt).max() > 1e-9 * net.sn_mva * 1e6:
            elements.append(Element(_pins(bus), _in_phases(shunt[:, None, None]) / volts[bus] ** 2))
    return elements, feeds


def _in_phases(by_sequence: Complexes) -> Complexes:
    """One matrix over the buses' phases, from a matrix for each sequence, shaped (3, buses, buses)."""
    size = 3 * by_sequence.shape[1]
    return np.einsum("ps,sab,qs->apbq", _TO_PHASES, by_sequence, _TO_PHASES.conj() / 3).reshape(size, size)


def _pins(*buses: Bus) -> list[Conductor]:
    return [(bus, number) for bus in buses for number in (1, 2, 3)]


def _sequence_admittances(net: Any) -> tuple[Complexes, Complexes]:
    """Each branch's 2 × 2 admittance, and each node's shunt, in volt-amperes at 1 pu.

    The shunts are what a sequence's matrix holds besides the branches.
    """
    in_service = net._ppc1["internal"]["branch_is"]
    end_nodes = end_nodes_of(net._ppc1["branch"][in_service])
    branches = np.arange(end_nodes.shape[1])
    blocks = np.empty((3, len(branches), 2, 2), complex)
    shunts = []
    for sequence in range(3):
        case = net[f"_ppc{sequence}"]
        watts = 1e6 * case["baseMVA"]
        by_node, *by_end = makeYbus(case["baseMVA"], case["bus"], case["branch"][in_service])
        for near, far in np.ndindex(2, 2):
            blocks[sequence, :, near, far] = watts * np.ravel(by_end[near][branches, end_nodes[far]])
        shunt = watts * by_node.diagonal()
        np.subtract.at(shunt, end_nodes, blocks[sequence].diagonal(axis1=1, axis2=2).T)
        shunts.append(shunt)
    return blocks, np.array(shunts)


def _feed(bus: Bus, source: Any, inner: Complexes, base_volts: float) -> Feed:
    """An external grid, behind its `inner` admittance in the zero and the negative sequence."""
    impedances = np.array([1 / inner[0], 0, 1 / inner[2]])[:, None, None] * base_volts**2
    first_phase = source["vm_pu"] * base_volts * np.exp(1j * np.deg2rad(source["va_degree"]))
    return Feed(_pins(bus), [(bus, 0)] * 3, _in_phases(impedances), first_phase * _TO_PHASES[:, 1])


def _branch_element(
    balanced: Grid, branch: int, block: Complexes, volts: Mapping[Bus, float], base_mva: float
) -> Element | None:
    """The element of one branch: a shunt if it is open at one end, and None if at both."""
    terminals = balanced.terminals
    far_terminal = branch + terminals.branch_count
    end = terminals.end(branch)._replace(bus=terminals.to_bus.item(far_terminal))
    is_transformer = bool(terminals.is_transformer[branch])
    is_live = balanced.can_be_metered[[branch, far_terminal]]
    buses = [bus for bus, live in zip((end.bus, end.to_bus), is_live, strict=True) if live]
    if not buses:
        return None
    metal: Sequence[Sequence[int]] = []
    branches = []
    if len(buses) == 1:
        block = _seen_from_live_end(block, near=0 if is_live[0] else 1)
    else:
        metal = _windings(block) if is_transformer else [(pin, pin + 3) for pin in range(3)]
        branches.append(end)
    bases = np.array([volts[bus] for bus in buses])
    admittance = _in_phases(block / np.outer(bases, bases))
    amperes = 1e6 * terminals.ratings[branch] * base_mva / (3 * bases[0])
    tapped_ends = np.flatnonzero(terminals.has_taps[[branch, far_terminal]]).tolist() if branches else []
    tapped_pins = [3 * side + phase for side in tapped_ends[:1] for phase in range(3)]
    element = Element(_pins(*buses), admittance, metal, branches, is_transformer, amperes, tapped_pins=tapped_pins)
    changer = balanced.branch_terms.tap_changers.get(branch)
    if changer is None or changer.control is None:
        return element._replace(tap_changer=changer)
    # pandapower's controllers read a balanced power flow, whose voltage is that of the positive sequence.
    held = balanced.label.item(changer.control.port)
    sensor = Sensor(_pins(held), (_TO_PHASES[:, 1].conj() / (3 * volts[held])).tolist())
    return element._replace(tap_changer=changer, sensor=sensor)


def _seen_from_live_end(block: Complexes, near: int) -> Complexes:
    """The 1 × 1 admittance at the `near` end of a branch, 0 or 1, whose other end is open."""
    far = 1 - near
    at_far_end = np.where(block[:, far, far], block[:, far, far], 1)
    through = block[:, near, far] * block[:, far, near] / at_far_end
    return (block[:, near, near] - through)[:, None, None]


def _windings(block: Complexes) -> list[tuple[int, ...]]:
    """The pins of each side of a transformer, with the earth where that side takes zero-sequence current."""
    is_earthed = np.abs(block[0].diagonal()) > 1e-6 * np.abs(block[1].diagonal())
    windings = []
    for side in (0, 1):
        pins = tuple(range(3 * side, 3 * side + 3))
        if is_earthed[side]:
            pins += (EARTH,)
        windings.append(pins)
    return windings
