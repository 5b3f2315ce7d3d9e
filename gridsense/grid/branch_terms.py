"""How the ports' currents would change if an impedance or a tap were not as the case has it.

An *element* is a line or a transformer. Its series impedance may be multiplied by 1 + e, and the turns of its tapped
winding by 1 + t. Each *term* is a row over the phasors, which is then multiplied by (1 + e)ᵖ (1 + t)ᵠ. That is exact
for any e and t, and touches only the ports at the element's ends.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Mask, Sparse
from gridsense.grid.parts import NO_BUS, Terminals
from gridsense.grid.taps import TapChanger

#: No impedance or winding shrinks to less than this share. An estimate may stray there on its way.
_LEAST_FACTOR = 0.01
# A branch that is so many times stiffer than most, and drops less than this, is a switch and no line.
_STIFFNESS_OF_A_SWITCH = 1e5
_DROP_OF_A_SWITCH = 1e-7


@dataclass(frozen=True, eq=False)
class BranchTerms:
    #: For each element, the terminal of its tapped winding, or else its first.
    terminal: Indices
    is_line: Mask
    is_transformer: Mask
    has_taps: Mask
    #: Of every transformer, by its element.
    tap_changers: Mapping[int, TapChanger]
    #: The phases of an element that shares its branch with others, as "13"; otherwise "".
    phases: Sequence[str]
    #: Which elements (columns) are part of each branch (rows).
    of_branch: Sparse

    rows: Sparse  # (terms, phasors)
    into: Sparse  # (ports, terms)
    #: For each term: its element, p and q.
    element: Indices
    impedance_power: Indices
    tap_power: Indices
    #: Two more elements for each three-phase source, with its node. Their "impedance errors" are the real and the
    #: imaginary part of its negative-sequence voltage, as a share of the positive.
    unbalances: Mapping[int, int] = field(default_factory=dict)


def balanced_terms(terminals: Terminals, currents: Sparse, voltage: Complexes) -> BranchTerms:
    """The terms of a balanced grid, from the rows of its ports' `currents`. Each branch is one element.

    They are the four entries of each branch's series admittance, and its shunt at each end.
    """
    count = terminals.branch_count
    port_count, node_count = currents.shape
    own = np.arange(2 * count)
    far = (own + count) % (2 * count)
    near_node = terminals.node
    far_node = terminals.node[far]
    to_near, to_far = (np.ravel(currents[node_count + own, nodes]) for nodes in (near_node, far_node))
    # No current flows in the series impedance while the voltages are in the ratio of the windings.
    series_to_near = -to_far * terminals.ratios[far] / terminals.ratios

    is_tapped = _tapped_terminals(terminals)
    turns_here = is_tapped.astype(int)
    values = np.r_[series_to_near, to_far, to_near - series_to_near]
    terms = np.arange(len(values))
    of_terminal = np.tile(own, 3)
    places = np.r_[node_count + of_terminal, near_node[of_terminal]], np.tile(terms, 2)
    signs = np.repeat([1.0, -1.0], len(terms))  # what enters a branch is not drawn by the node's devices

    is_stiff = np.abs(to_far) > _STIFFNESS_OF_A_SWITCH * np.median(np.abs(to_far))
    is_switch = is_stiff & (np.abs(voltage[near_node] - voltage[far_node]) < _DROP_OF_A_SWITCH)
    is_real = (near_node != far_node)[:count] & (terminals.to_bus != NO_BUS)[:count]
    terminal = np.where(is_tapped[count:], own[count:], own[:count])
    is_transformer = is_real & terminals.is_transformer[:count]
    has_taps = is_real & terminals.has_taps.reshape(2, -1).any(axis=0)
    with_ratios = terminal[is_transformer | has_taps].tolist()
    return BranchTerms(
        terminal=terminal,
        is_line=is_real & ~(terminals.is_transformer | is_switch)[:count],
        is_transformer=is_transformer,
        has_taps=has_taps,
        tap_changers={
            at % count: terminals.tap_changers.get(at) or TapChanger(abs(terminals.ratios.item(at)))
            for at in with_ratios
        },
        phases=[""] * count,
        of_branch=sparse.diags_array(is_real.astype(float), format="csr"),
        rows=sparse.csr_array((values, (terms, np.r_[near_node, far_node, near_node])), (len(terms), node_count)),
        into=sparse.csr_array((signs, places), (port_count, len(terms))),
        element=of_terminal % count,
        impedance_power=np.repeat([-1, -1, 0], len(own)),
        tap_power=-np.r_[2 * turns_here, turns_here + turns_here[far], 2 * turns_here],
    )


def _tapped_terminals(terminals: Terminals) -> Mask:
    """One end of each branch: the first that has taps, or else the first that is on a bus."""
    from_taps, to_taps = terminals.has_taps.reshape(2, -1)
    starts_inside = terminals.bus[: terminals.branch_count] == NO_BUS
    is_at_to_end = ~from_taps & (to_taps | starts_inside)
    return np.r_[~is_at_to_end, is_at_to_end]


@dataclass(frozen=True, eq=False)
class VaryingTerms:
    """The terms of the elements that are uncertain. Their e and t follow the phasors, as real numbers.

    Phasors may have a column for each of several states.
    """

    rows: Sparse  # (terms, phasors)
    into: Sparse  # (ports, terms)
    powers: Sparse  # (terms, parameters): the power of 1 + e or of 1 + t

    def at(self, ports: Indices) -> "VaryingTerms":
        """The same for these ports alone, numbered afresh."""
        into = self.into[ports]
        used = np.unique(into.indices)
        return VaryingTerms(self.rows[used], into[:, used], self.powers[used])

    def _parameters(self, phasors: Complexes) -> Floats:
        return np.maximum(phasors[len(phasors) - self.powers.shape[1] :].real, _LEAST_FACTOR - 1)

    def _growth(self, phasors: Complexes) -> Floats:
        """The share by which each term is larger than the case has it."""
        return np.expm1(self.powers @ np.log1p(self._parameters(phasors)))

    def currents(self, phasors: Complexes) -> Complexes:
        """What they add to the ports' currents."""
        return self.into @ (self._growth(phasors) * (self.rows @ phasors))

    def slopes(self, phasors: Complexes) -> Sparse:
        """The derivatives of that by the phasors and the parameters, in one state."""
        growth = self._growth(phasors)
        grown = sparse.diags_array((1 + growth) * (self.rows @ phasors))
        by_parameter = grown @ self.powers @ sparse.diags_array(1 / (1 + self._parameters(phasors)))
        by_phasor = (sparse.diags_array(growth) @ self.rows)[:, : len(phasors) - self.powers.shape[1]]
        return sparse.csr_array(self.into @ sparse.hstack([by_phasor, by_parameter], format="csr"))

    def times_slopes(self, by_port: Complexes, phasors: Complexes) -> Complexes:
        """slopesᵀ by_port, each column with the slopes of its own state."""
        growth = self._growth(phasors)
        by_term = self.into.T @ by_port
        total = self.rows.T @ (growth * by_term)
        by_logarithm = self.powers.T @ ((1 + growth) * (self.rows @ phasors) * by_term)
        total[len(total) - self.powers.shape[1] :] += by_logarithm / (1 + self._parameters(phasors))
        return total
