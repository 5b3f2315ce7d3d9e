"""Solve a circuit's equations by Newton's method."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsense.arrays import Complexes, Floats, Indices, Sparse
from gridsense.errors import NumericalError, listing
from gridsense.grid.phases.circuit import Circuit

_MOST_STEPS = 40


def solve_circuit(circuit: Circuit) -> Complexes:
    """The phasors at which every balance holds and every leg draws its power."""
    free = np.delete(np.arange(circuit.phasor_count), circuit.sources)
    row_lengths: Floats = np.sqrt(abs(circuit.balances).power(2).sum(axis=1))
    linear = sparse.csr_array(sparse.diags_array(1 / row_lengths) @ circuit.balances)
    try:
        phasors = _start(circuit, linear, free)
        for _ in range(_MOST_STEPS):
            step = _step(circuit, linear, phasors, free)
            phasors[free] += step
            if np.abs(step).max() < 1e-9:
                return phasors
    except RuntimeError:
        pass  # a singular matrix, which is a failure to converge too
    heaviest = sorted(circuit.devices, key=lambda device: -abs(device.powers.sum()))
    devices = f", and the largest devices: {listing(device.name for device in heaviest[:3])}" if heaviest else ""
    raise NumericalError(
        f"The power flow of {circuit.name} does not converge. The network may be unable to carry this load; "
        f"check the impedances{devices}."
    )


def _start(circuit: Circuit, linear: Sparse, free: Indices) -> Complexes:
    """The first guess: the feeder's own solution or else that with no load, and the currents the legs draw there."""
    phasors = np.zeros(circuit.phasor_count, complex)
    phasors[circuit.sources] = [feed.emf[0] for feed in circuit.feeder.feeds]
    phasors[circuit.sources] /= circuit.volts[circuit.phasor_conductor[circuit.sources]]
    if circuit.feeder.solution:
        phasors[: len(circuit.conductors)] = circuit.given_voltages()
    else:
        unloaded = sparse.vstack([linear, circuit.leg_currents], format="csc")
        phasors[free] = splu(unloaded[:, free]).solve(-(unloaded @ phasors))
    with np.errstate(all="ignore"):
        drawn = np.conj(circuit.leg_powers / (circuit.leg_voltages @ phasors))
        phasors += circuit.leg_currents.T @ np.nan_to_num(drawn)
    return phasors


def _step(circuit: Circuit, linear: Sparse, phasors: Complexes, free: Indices) -> Complexes:
    """Newton's step dx in the free phasors.

    The residuals change by A dx + B conj(dx), so the real and the imaginary parts of dx are separate unknowns.
    """
    voltages = circuit.leg_voltages @ phasors
    currents = circuit.leg_currents @ phasors
    residual = np.r_[linear @ phasors, voltages * np.conj(currents) - circuit.leg_powers]
    by_voltage = sparse.diags_array(np.conj(currents)) @ circuit.leg_voltages
    by_current = sparse.diags_array(voltages) @ circuit.leg_currents
    a = sparse.vstack([linear, by_voltage], format="csc")[:, free]
    b = sparse.vstack([sparse.csr_array(linear.shape), by_current], format="csc")[:, free]
    jacobian = sparse.block_array([[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]], format="csc")
    real_then_imaginary = splu(jacobian).solve(-np.r_[residual.real, residual.imag])
    return (1, 1j) @ real_then_imaginary.reshape(2, -1)
