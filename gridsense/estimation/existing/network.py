"""What is known of the network itself. Each uncertain impedance or tap is one more state, with a reading of 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices
from gridsense.errors import counted
from gridsense.estimation.model.measurements import ErrorCause, Measurements, own_share
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.branch_terms import BranchTerms, VaryingTerms
from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd

#: An impedance or a tap that is known better than this is exact.
_LEAST_DEVIATION = 1e-8


@dataclass(frozen=True, eq=False)
class NetworkUncertainty:
    """Standard deviations, as shares of the case's values. Single branches may have their own."""

    impedance: float = 0.0
    correlation: float = 0.0
    tap: float = 0.0
    impedances: Mapping[BranchEnd, float] = field(default_factory=dict)
    taps: Mapping[BranchEnd, float] = field(default_factory=dict)

    @property
    def is_none(self) -> bool:
        return not (self.impedance or self.tap or self.impedances or self.taps)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The impedances and taps that are uncertain: what is known of each, and its terminal and phases."""

    priors: Measurements
    terminal: Indices
    phases: list[str]

    def places(self, grid: Grid) -> list[tuple[str, Bus, Bus, CircuitId]]:
        """For each: "impedance" or "tap", and the bus, the far bus and the circuit of its branch."""
        ends = grid.terminals
        kinds = np.where(self.priors.cause == ErrorCause.TAPS, "tap", "impedance")
        columns = kinds, ends.bus[self.terminal], ends.to_bus[self.terminal], ends.circuit[self.terminal]
        return list(zip(*(column.tolist() for column in columns), strict=True))

    @property
    def text(self) -> str:
        """Such as "the impedance of 32 branches to 10 % (correlation 0.2)"."""
        parts = []
        for cause, what, noun in (
            (ErrorCause.IMPEDANCES, "impedance", "branch"),
            (ErrorCause.TAPS, "tap", "transformer"),
        ):
            is_own = self.priors.cause == cause
            if not is_own.any():
                continue
            deviations = self.priors.deviations[is_own]
            low, high = (f"{100 * own:.3g}" for own in (deviations.min(), deviations.max()))
            amount = low if low == high else f"between {low} and {high}"
            text = f"the {what} of {counted(len(deviations), noun)} to {amount} %"
            if correlation := np.max(1 - (self.priors.sigma[is_own] / deviations) ** 2).round(6):
                text += f" (correlation {correlation:g})"
            parts.append(text)
        return "; ".join(parts)


def with_parameters(grid: Grid, uncertainty: NetworkUncertainty) -> tuple[Grid, Parameters | None]:
    """The grid with its uncertain impedances and taps after its phasors, and with a port that reads each."""
    if uncertainty.is_none:
        return grid, None
    terms = grid.branch_terms
    impedances = _by_element(grid, uncertainty.impedance * terms.is_line, uncertainty.impedances)
    taps = _by_element(grid, uncertainty.tap * terms.has_taps, uncertainty.taps)
    with_impedance = np.flatnonzero(impedances >= _LEAST_DEVIATION)
    with_tap = np.flatnonzero(taps >= _LEAST_DEVIATION)
    elements = np.r_[with_impedance, with_tap]
    if not len(elements):
        return grid, None

    terminal = terms.terminal[elements]
    ports = grid.ports.with_parameters(_varying(terms, with_impedance, with_tap), grid.terminals.node[terminal])
    extended = replace(grid, ports=ports, voltage=np.r_[grid.voltage, np.zeros(len(elements))])
    of_impedances, of_taps = np.split(ports.parameters, [len(with_impedance)])
    correlations = uncertainty.correlation * terms.is_line[with_impedance]
    priors = [
        _impedance_priors(of_impedances, impedances[with_impedance], correlations),
        Measurements.of(Quantity.V_REAL, of_taps, taps[with_tap], 0.0).due_to(ErrorCause.TAPS),
    ]
    return extended, Parameters(Measurements.join(priors), terminal, [terms.phases[own] for own in elements.tolist()])


def _by_element(grid: Grid, usual: Floats, own: Mapping[BranchEnd, float]) -> Floats:
    """Each element's deviation. A branch that is out at this operating point has none."""
    deviations = usual.copy()
    of_branch = grid.branch_terms.of_branch
    for end, deviation in own.items():
        terminal = grid.branches.find_terminal(end)
        if terminal is not None:
            branch = terminal % grid.terminals.branch_count
            deviations[of_branch.indices[of_branch.indptr[branch] : of_branch.indptr[branch + 1]]] = deviation
    return deviations


def _varying(terms: BranchTerms, with_impedance: Indices, with_tap: Indices) -> VaryingTerms:
    """The terms that depend on the impedances of some elements and the taps of some."""
    shape = len(terms.element), len(terms.terminal)
    places = np.arange(len(terms.element)), terms.element
    by_impedance = sparse.csr_array((terms.impedance_power.astype(float), places), shape)[:, with_impedance]
    by_tap = sparse.csr_array((terms.tap_power.astype(float), places), shape)[:, with_tap]
    powers = sparse.csr_array(sparse.hstack([by_impedance, by_tap], format="csr"))
    powers.eliminate_zeros()
    used = np.flatnonzero(np.diff(powers.indptr))
    rows = sparse.hstack([terms.rows[used], sparse.csr_array((len(used), powers.shape[1]))], format="csr")
    into = sparse.vstack([terms.into[:, used], sparse.csr_array((powers.shape[1], len(used)))], format="csr")
    return VaryingTerms(sparse.csr_array(rows), sparse.csr_array(into), powers[used])


def _impedance_priors(ports: Indices, deviations: Floats, correlations: Floats) -> Measurements:
    """With correlation c, one error of deviation u√c is shared by the lines, and each has its own of u√(1 - c)."""
    own = deviations * np.sqrt(own_share(correlations))
    priors = Measurements.of(Quantity.V_REAL, ports, own, 0.0).due_to(ErrorCause.IMPEDANCES)
    if not correlations.any():
        return priors
    return replace(priors, shared=(deviations * np.sqrt(correlations))[:, None], shared_names=("all lines",))
