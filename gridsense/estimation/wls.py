"""The weighted least squares state estimator."""

import numpy as np

from gridsense.arrays import Complexes, Floats
from gridsense.errors import NumericalError
from gridsense.estimation.equations import StateModel
from gridsense.estimation.measurements import Measurements
from gridsense.estimation.system import quickly_or_stably

MAX_ITERATIONS = 100
STEP_TOLERANCE = 1e-9
_LONGEST_STEP = 0.3  # pu or radians; further than this the linearisation says little


def estimate_voltages(model: StateModel, measurements: Measurements, values: Floats, start: Complexes) -> Complexes:
    """Minimise Σ ((value - h(x)) / sigma)² by Gauss-Newton steps. Pinned parts keep their `start`."""
    voltage, previous, damping = start, np.zeros(model.size), 1.0
    for _ in range(MAX_ITERATIONS):
        residual = model.residuals(measurements, values, voltage)
        step = quickly_or_stably(
            model.jacobian(measurements, voltage),
            measurements.sigma**2,
            lambda system, residual=residual: system.fit(residual),  # type: ignore[misc]
        )
        length = np.abs(step).max()
        if length <= STEP_TOLERANCE:
            return model.moved(voltage, step)
        # Large residuals make plain Gauss-Newton swing about the minimum; shorter steps settle it.
        swinging = step @ previous < -0.5 * (previous @ previous)
        damping = damping / 2 if swinging else min(1.0, damping * 1.2)
        voltage, previous = model.moved(voltage, step * min(damping, _LONGEST_STEP / length)), step
    raise NumericalError(
        f"The state estimate does not converge in {MAX_ITERATIONS} steps. Check the readings' units (pu, MW, "
        "Mvar, kA, degree) and signs (an injection is positive for a load)."
    )
