"""What is known of the network itself. Each control, and each uncertain impedance or tap, is one more state."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.errors import counted
from gridsense.estimation.existing.regulators import TapKnowledge, band_rows, tap_priors
from gridsense.estimation.model.measurements import ErrorCause, Measurements, own_share
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.branch_terms import BranchTerms, VaryingTerms
from gridsense.grid.capacitors import WHOLE_BANK
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.ports import NO_WHOLE, PortPlaces
from gridsense.grid.taps import USUAL_STEP

#: An impedance or a tap that is known better than this is exact.
_LEAST_DEVIATION = 1e-8
#: Of an off-load tap that is read, where nothing else is said of it.
_UNKNOWN_TAP = 0.05
#: Of a capacitor that is as likely to be on as off.
_EITHER_STATE = WHOLE_BANK / 2


@dataclass(frozen=True, eq=False)
class NetworkUncertainty:
    """Standard deviations, as shares of the case's values. Single branches may have their own."""

    impedance: float = 0.0
    correlation: float = 0.0
    tap: float = 0.0
    impedances: Mapping[BranchEnd, float] = field(default_factory=dict)
    taps: Mapping[BranchEnd, float] = field(default_factory=dict)
    #: Whether `tap` is for every transformer, and not only for those that show taps.
    all_taps: bool = False
    #: A further deviation of each off-load tap, in its own steps.
    tap_steps: float = 0.0
    #: Whether a switched capacitor may be in either state.
    capacitors: bool = False
    #: Of each part of the negative-sequence voltage of a three-phase source.
    unbalance: float = 0.0

    @property
    def has_taps(self) -> bool:
        return bool(self.tap or self.taps or self.tap_steps)

    @property
    def is_none(self) -> bool:
        return not (self.impedance or self.impedances or self.has_taps or self.unbalance)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The regulators' taps and the switched capacitors; then whichever are uncertain of the sources' unbalance, the
    impedances and the off-load taps.
    """

    #: A row for each, and its elements: one, or all the transformers that move together.
    priors: Measurements
    elements: Sequence[Sequence[int]]
    #: The readings that the regulators' bands amount to.
    bands: Measurements
    regulators: TapKnowledge

    @property
    def rows(self) -> Measurements:
        return Measurements.join([self.priors, self.bands])

    @property
    def are_uncertain(self) -> bool:
        return bool(
            len(self.bands)
            or self.priors.sigma[~self.priors.is_of_a_regulator & (self.priors.cause != ErrorCause.SOURCE)].any()
        )

    @property
    def text(self) -> str:
        """Such as "the impedance of 32 branches to 10 % (correlation 0.2)"."""
        parts = [self.regulators.text]
        if len(capacitors := self.priors.sigma[self.priors.cause == ErrorCause.CAPACITORS]):
            state = "in either state" if capacitors.any() else "in a known state"
            parts.append(f"{counted(len(capacitors), 'switched capacitor')} {state}")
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
        return "; ".join(filter(None, parts))


def off_load_deviations(grid: Grid, uncertainty: NetworkUncertainty) -> Floats:
    """The deviation of each element's tap. That of a regulator is 0 here, as its control decides it."""
    terms = grid.branch_terms
    is_reached = terms.has_taps | (terms.is_transformer & uncertainty.all_taps)
    usual = uncertainty.tap * is_reached
    for element in np.flatnonzero(is_reached & bool(uncertainty.tap_steps)).tolist():
        changer = terms.tap_changers[element]
        usual[element] += uncertainty.tap_steps * (abs(changer.step) or USUAL_STEP)
    deviations = _by_element(grid, usual, uncertainty.taps)
    deviations[grid.regulators.all_elements] = 0.0
    return np.where(deviations >= _LEAST_DEVIATION, deviations, 0.0)


def with_parameters(
    grid: Grid, uncertainty: NetworkUncertainty, regulators: TapKnowledge, read_taps: Collection[int] = ()
) -> tuple[Grid, Parameters | None]:
    """The grid with its parameters after its phasors, and with a port that reads each.

    The elements whose taps are read get a parameter too, so that the reading counts.
    """
    gangs = grid.regulators.elements
    if uncertainty.is_none and not grid.control_count and not read_taps:
        return grid, None
    terms = grid.branch_terms
    impedances = _by_element(grid, uncertainty.impedance * terms.is_line, uncertainty.impedances)
    taps = off_load_deviations(grid, uncertainty)
    only_read = [element for element in set(read_taps).difference(grid.regulators.all_elements) if not taps[element]]
    taps[only_read] = _UNKNOWN_TAP
    with_impedance = np.flatnonzero(impedances >= _LEAST_DEVIATION)
    with_tap = np.flatnonzero(taps)
    switched = [capacitor.element for capacitor in grid.ports.capacitors]
    unbalances = list(terms.unbalances) if uncertainty.unbalance else []
    elements = [
        *gangs,
        *([element] for element in (*switched, *unbalances, *with_impedance.tolist(), *with_tap.tolist())),
    ]
    if not elements:
        return grid, None

    bounds = np.cumsum([len(gangs), len(switched), len(unbalances), len(with_impedance)]).tolist()
    extended = _extended(grid, elements, range(bounds[0], bounds[3]), bounds[2])
    of_regulators, of_capacitors, of_sources, of_impedances, of_taps = np.split(extended.ports.parameters, bounds)
    correlations = uncertainty.correlation * terms.is_line[with_impedance]
    priors = [
        tap_priors(grid, of_regulators, regulators),
        Measurements.of(Quantity.V_REAL, of_capacitors, _EITHER_STATE * uncertainty.capacitors, 0.0).due_to(
            ErrorCause.CAPACITORS
        ),
        Measurements.of(Quantity.V_REAL, of_sources, uncertainty.unbalance, 0.0).due_to(ErrorCause.SOURCE),
        _impedance_priors(of_impedances, impedances[with_impedance], correlations),
        Measurements.of(Quantity.TAP, of_taps, taps[with_tap], 0.0).due_to(ErrorCause.TAPS),
    ]
    return extended, Parameters(Measurements.join(priors), elements, band_rows(grid)[regulators.is_free], regulators)


def _extended(grid: Grid, elements: Sequence[Sequence[int]], others: range, changing_count: int) -> Grid:
    """The grid with a parameter for each group of elements. Those that are not among the `others` are taps."""
    terms = grid.branch_terms
    element = np.concatenate(elements)
    parameter = np.repeat(np.arange(len(elements)), list(map(len, elements)))
    is_tap = ~np.isin(parameter, others)

    node_of = grid.terminals.node[terms.terminal]
    whole_of = np.where(terms.terminal < 0, NO_WHOLE, grid.node_count + terms.terminal)
    for capacitor in grid.ports.capacitors:
        node_of[capacitor.element] = capacitor.node
    node_of[list(terms.unbalances)] = list(terms.unbalances.values())

    def places(own: list[int]) -> PortPlaces:
        return PortPlaces(node_of[own], whole_of[own], [terms.phases[one] for one in own])

    varying = _varying(terms, element, parameter, is_tap)
    leaders = places([own[0] for own in elements])
    ports = grid.ports.with_parameters(varying, leaders, places(element[is_tap].tolist()), parameter[is_tap])
    ports = replace(ports, changing_count=changing_count)
    extended = replace(grid, ports=ports, voltage=np.r_[grid.voltage, np.zeros(len(elements))])
    vars(extended).update(branch_terms=terms, regulators=grid.regulators)  # they are of the grid without parameters
    return extended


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


def _varying(terms: BranchTerms, element: Indices, parameter: Indices, is_tap: Mask) -> VaryingTerms:
    """The terms that depend on the parameters. Each of these is the tap, or the impedance, of an element."""
    places = np.arange(len(terms.element)), terms.element

    def powers_of(by_term: Indices, is_own: Mask) -> Sparse:
        by_element = sparse.csr_array((by_term.astype(float), places), (len(terms.element), len(terms.terminal)))
        shape = len(terms.terminal), parameter.max() + 1
        return by_element @ sparse.csr_array((np.ones(is_own.sum()), (element[is_own], parameter[is_own])), shape)

    powers = sparse.csr_array(powers_of(terms.impedance_power, ~is_tap) + powers_of(terms.tap_power, is_tap))
    powers.eliminate_zeros()
    used = np.flatnonzero(np.diff(powers.indptr))
    rows = sparse.hstack([terms.rows[used], sparse.csr_array((len(used), powers.shape[1]))], format="csr")
    new_ports = powers.shape[1] + is_tap.sum()
    into = sparse.vstack([terms.into[:, used], sparse.csr_array((new_ports, len(used)))], format="csr")
    return VaryingTerms(sparse.csr_array(rows), sparse.csr_array(into), powers[used])


def _impedance_priors(ports: Indices, deviations: Floats, correlations: Floats) -> Measurements:
    """With correlation c, one error of deviation u√c is shared by the lines, and each has its own of u√(1 - c)."""
    own = deviations * np.sqrt(own_share(correlations))
    priors = Measurements.of(Quantity.V_REAL, ports, own, 0.0).due_to(ErrorCause.IMPEDANCES)
    if not correlations.any():
        return priors
    return replace(priors, shared=(deviations * np.sqrt(correlations))[:, None], shared_names=("all lines",))
