"""The weighted least squares state estimator."""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats
from gridsense.errors import NumericalError
from gridsense.estimation.linear.covariance import variances
from gridsense.estimation.linear.system import LeastSquares, quickly_or_stably, row_norms
from gridsense.estimation.model.equations import StateModel, chi_squared
from gridsense.estimation.model.measurements import Measurements

MAX_ITERATIONS = 200
STEP_TOLERANCE = 1e-9
LONGEST_STEP = 0.3  # pu or radians; further than this the linearisation says little
_PLAIN_STEPS = 10
_STRIDES = 2.0 ** np.arange(2, -12, -1)
_NEGLIGIBLE_MISFIT = 1e-6  # in chi-squared: a move of a thousandth of a standard deviation
_LEAST_CURVATURE = 1e-6  # keeps the system regular where an ammeter alone fixes a flow


class NoConvergenceError(NumericalError):
    def __init__(self) -> None:
        super().__init__(
            f"The state estimate does not converge in {MAX_ITERATIONS} steps. Check the readings' units (pu, MW, "
            "Mvar, kA, degree) and signs (an injection is positive for a load)."
        )


def gauss_newton_step(model: StateModel, measurements: Measurements, values: Floats, voltage: Complexes) -> Floats:
    """The change of state that best explains the residuals, to first order and with the ammeters' curvature."""
    bends = model.curvature(measurements, values, voltage, _LEAST_CURVATURE)
    rows = Measurements.join([measurements, bends])
    residual = model.residuals(rows, np.r_[values, bends.value], voltage)
    # step = (HᵀR⁻¹H)⁻¹ HᵀR⁻¹ (z - h(x)), cut to the longest step allowed.
    step = quickly_or_stably(model.linearised(rows, voltage), partial(LeastSquares.fit, residuals=residual))
    return step * LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP)


def estimate_voltages(model: StateModel, measurements: Measurements, values: Floats, start: Complexes) -> Complexes:
    """The minimum of Σ ((value - h(x)) / sigma)² that Gauss-Newton steps reach. Pinned parts keep their `start`."""
    voltage = start
    for iteration in range(MAX_ITERATIONS):
        step = gauss_newton_step(model, measurements, values, voltage)
        if model.length(step) <= STEP_TOLERANCE:
            return model.moved(voltage, step)
        if iteration < _PLAIN_STEPS:
            voltage = model.moved(voltage, step)
            continue
        voltage, is_minimum = _search_along(model, measurements, values, voltage, step)
        if is_minimum:
            return voltage
    raise NoConvergenceError


def _search_along(
    model: StateModel, measurements: Measurements, values: Floats, voltage: Complexes, step: Floats
) -> tuple[Complexes, bool]:
    """The voltages after the best multiple of the step, and whether they are the minimum.

    Large residuals make full steps swing about the minimum, or creep towards it.
    """
    is_noisy = measurements.sigma > 0
    misfit = partial(model.misfit, measurements, values)
    residual = model.residuals(measurements, values, voltage)
    jacobian = model.jacobian(measurements, voltage)
    meets_exact_rows = np.all(np.abs(residual[~is_noisy]) <= 1e-7 * row_norms(jacobian)[~is_noisy])
    strides = _STRIDES if meets_exact_rows else _STRIDES[_STRIDES <= 1]
    trials = [model.moved(voltage, step * stride) for stride in strides]
    before = misfit(voltage)
    best = min(trials, key=misfit)
    scale = max(1.0, 1e-3 * before)
    is_stuck = before - misfit(best) < _NEGLIGIBLE_MISFIT * scale
    if not is_stuck:
        return best, False
    # No progress is the minimum if little was promised, or if the readings are explained already.
    promised = chi_squared(measurements, jacobian @ step)
    if meets_exact_rows and (promised < 0.01 * scale or before < is_noisy.sum()):
        return best, True
    return model.moved(voltage, step), False


def linear_rows(model: StateModel, measurements: Measurements, values: Floats, voltage: Complexes) -> Measurements:
    """The rows whose Jacobian and sigmas give the estimate's covariance. The measurements come first.

    Where P and an ammeter alone fix a flow with little Q, to first order nothing fixes Q, though the
    ammeter does confine it. Its curvature then counts too, if that more than halves some deviation.
    """
    bends = model.curvature(measurements, values, voltage, 1.0)
    if not len(bends):
        return measurements
    curved = Measurements.join([measurements, bends])
    states = sparse.eye_array(model.size, format="csr")

    def state_variances(rows: Measurements) -> Floats:
        return variances(model.linearised(rows, voltage), states, noise=1e-14, leniency=1e4)

    with suppress(NumericalError):
        if np.all(state_variances(measurements) <= 4 * state_variances(curved) + 1e-14):
            return measurements
    return curved
