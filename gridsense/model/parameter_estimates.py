"""The estimates of the impedances and the taps, by branch."""

from collections.abc import Sequence

from gridsense.arrays import Floats
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.model.measurements import ErrorCause
from gridsense.grid.model import Grid
from gridsense.grid.taps import TapChanger
from gridsense.outcomes import ParameterEstimate, TapEstimate


def parameter_estimates(estimator: Estimator, deviations: Floats) -> list[ParameterEstimate]:
    """A row for each line and each transformer that has a parameter. `deviations` are those of the parameters."""
    parameters = estimator.parameters
    if parameters is None:
        return []
    priors = parameters.priors
    values = estimator.model.readings(priors, estimator.voltage).tolist()
    before = priors.deviations.tolist()
    rows = []
    for number, (cause, elements) in enumerate(zip(priors.cause.tolist(), parameters.elements, strict=True)):
        if cause not in (ErrorCause.CAPACITORS, ErrorCause.SOURCE):
            change = values[number] if estimator.existing.has_values else None
            rows += parameter_rows(
                estimator.grid,
                elements,
                cause != ErrorCause.IMPEDANCES,
                change,
                deviations.item(number),
                before[number],
            )
    return rows


def parameter_rows(
    grid: Grid, elements: Sequence[int], is_a_tap: bool, change: float | None, deviation: float, before: float
) -> list[ParameterEstimate]:
    """A row for each element of one parameter."""
    terms = grid.branch_terms
    rows = []
    for element in elements:
        end = grid.terminals.end(terms.terminal.item(element))
        row = ParameterEstimate(
            "tap" if is_a_tap else "impedance", *end, change, deviation, before, phase=terms.phases[element] or None
        )
        rows.append(row.with_tap(_tap(terms.tap_changers[element], change, deviation) if is_a_tap else None))
    return rows


def _tap(changer: TapChanger, change: float | None, deviation: float) -> TapEstimate:
    is_regulated = changer.control is not None
    ratio = None if change is None else changer.ratio * (1 + change)
    if not changer.step:
        return TapEstimate(is_regulated, ratio, None, None, None)
    position = None if ratio is None else changer.position_at(ratio)
    if position is not None and not changer.is_stepless:
        position = float(round(position))
    return TapEstimate(is_regulated, ratio, position, deviation * changer.ratio / abs(changer.step), changer.position)
