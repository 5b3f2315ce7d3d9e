"""The weighted least squares state estimator."""

from functools import partial

import numpy as np

from gridsense.arrays import Complexes, Floats
from gridsense.errors import NumericalError
from gridsense.estimation.equations import StateModel
from gridsense.estimation.measurements import Measurements
from gridsense.estimation.system import LeastSquares, quickly_or_stably, row_norms

MAX_ITERATIONS = 200
STEP_TOLERANCE = 1e-9
_LONGEST_STEP = 0.3  # pu or radians; further than this the linearisation says little
_PLAIN_STEPS = 10
_HALVINGS = 12
_NEGLIGIBLE_MISFIT = 1e-6  # in chi-squared: a move of a thousandth of a standard deviation


def estimate_voltages(model: StateModel, measurements: Measurements, values: Floats, start: Complexes) -> Complexes:
    """Minimise Σ ((value - h(x)) / sigma)² by Gauss-Newton steps. Pinned parts keep their `start`."""
    voltage, noisy = start, measurements.sigma > 0

    def misfit(at: Complexes) -> float:
        return float(np.sum(model.weighted_residuals(measurements, values, at) ** 2))

    for iteration in range(MAX_ITERATIONS):
        residual, jacobian = model.residuals(measurements, values, voltage), model.jacobian(measurements, voltage)
        step = quickly_or_stably(jacobian, measurements.sigma**2, partial(LeastSquares.fit, residual=residual))
        length = np.abs(step).max()
        if length <= STEP_TOLERANCE:
            return model.moved(voltage, step)
        step *= min(1.0, _LONGEST_STEP / length)
        if iteration < _PLAIN_STEPS:
            voltage = model.moved(voltage, step)
            continue
        # Large residuals and current magnitudes make full steps swing about the minimum.
        trials = [model.moved(voltage, step * 0.5**halvings) for halvings in range(_HALVINGS)]
        before, voltage = misfit(voltage), min(trials, key=misfit)
        if before - misfit(voltage) < _NEGLIGIBLE_MISFIT:
            # No progress is the minimum if little was promised, or if the readings are explained already.
            promised = np.sum(((jacobian @ step)[noisy] / measurements.sigma[noisy]) ** 2)
            is_feasible = np.all(np.abs(residual[~noisy]) <= 1e-7 * row_norms(jacobian)[~noisy])
            if is_feasible and (promised < 0.01 or before < noisy.sum()):
                return voltage
            voltage = trials[0]
    raise NumericalError(
        f"The state estimate does not converge in {MAX_ITERATIONS} steps. Check the readings' units (pu, MW, "
        "Mvar, kA, degree) and signs (an injection is positive for a load). Current magnitudes leave the "
        "direction of a flow open, so add P and Q near them."
    )
