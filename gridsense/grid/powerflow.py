"""The Newton power flow of pandapower's pypower layer, on bare admittances."""

import warnings
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from pandapower.pypower.newtonpf import newtonpf
from scipy.sparse.csgraph import breadth_first_order

from gridsense.arrays import Complexes, Floats, Indices, Mask, Sparse
from gridsense.errors import NumericalError
from gridsense.grid.parts import NO_BUS

MAX_ITERATIONS = 30

_WIDE_ENOUGH = 40  # columns, for each of pandapower's tables
_OPTIONS = {
    "numba": False,  # compiling would take longer than any case here takes to solve
    "algorithm": "nr",
    "voltage_depend_loads": False,
    "distributed_slack": False,
    "v_debug": False,
    "use_umfpack": False,
    "permc_spec": None,
}


@dataclass(frozen=True)
class PowerFlow:
    """The equations of a balanced power flow.

    Each node's `supplied` power is fixed, but for P and Q at a swing node, and for Q at one that `holds_voltage`.
    """

    admittance: Sparse
    supplied: Complexes
    is_swing: Mask
    holds_voltage: Mask

    def newton(self, start: Complexes, iterations: int = MAX_ITERATIONS) -> tuple[Complexes, bool]:
        """The voltages after at most so many steps, and whether they solve the equations."""
        # The tolerance is relative to the load, so that the base MVA does not matter, but above the rounding error.
        rounding = 20 * np.finfo(float).eps * abs(self.admittance).max()
        tolerance = max(1e-10 * min(1.0, np.abs(self.supplied).sum()), rounding)
        tables: dict[str, object] = defaultdict(lambda: np.zeros((0, _WIDE_ENOUGH)))
        tables.update(baseMVA=1.0, bus=np.zeros((len(start), _WIDE_ENOUGH)), internal={})
        swing_nodes = np.flatnonzero(self.is_swing)
        pv_nodes = np.flatnonzero(self.holds_voltage & ~self.is_swing)
        pq_nodes = np.flatnonzero(~(self.holds_voltage | self.is_swing))
        options = {**_OPTIONS, "tolerance_mva": tolerance, "max_iteration": iterations}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # a singular Jacobian shows as a failure to converge
            voltage, converged, *_ = newtonpf(
                self.admittance, self.supplied, start.copy(), swing_nodes, pv_nodes, pq_nodes, tables, options
            )
        return voltage, bool(converged)

    def flat_start(self, start: Complexes, end_nodes: Indices, shift_degree: Floats) -> Complexes:
        """A first guess: 1 pu where no voltage is held, at angles that follow the phase shifts from each swing bus."""
        shift = {}
        for (near, far), angle in zip(end_nodes.T.tolist(), np.deg2rad(shift_degree), strict=True):
            shift[near, far] = -angle
            shift[far, near] = angle
        angles = np.angle(start)
        for root in np.flatnonzero(self.is_swing):
            order, parent = breadth_first_order(abs(self.admittance), root, directed=False)
            for node in order[~self.is_swing[order]]:
                angles[node] = angles[parent[node]] + shift[parent[node], node]
        return np.where(self.holds_voltage, np.abs(start), 1.0) * np.exp(1j * angles)

    def mismatch(self, voltage: Complexes) -> Floats:
        """How far each node is from its fixed power, in per unit."""
        excess = voltage * np.conj(self.admittance @ voltage) - self.supplied
        fixed_part = np.where(self.holds_voltage, excess.real, excess)
        return np.where(self.is_swing, 0.0, np.abs(fixed_part))

    def _total_mismatch(self, voltage: Complexes) -> float:
        norm = np.linalg.norm(self.mismatch(voltage))
        return float(np.nan_to_num(norm, nan=np.inf))

    def closest_point(self, start: Complexes) -> Complexes:
        """The voltages after some Newton steps, each shortened as far as gives the least mismatch."""
        voltage = start
        for _ in range(10):
            step = self.newton(voltage, iterations=1)[0] - voltage
            with np.errstate(all="ignore"):
                trials = [voltage + step * 0.5**halvings for halvings in range(6)]
                voltage = min([voltage, *trials], key=self._total_mismatch)
        return voltage

    def failure(self, name: str, start: Complexes, label: Indices, base_mva: float) -> NumericalError:
        """The error for a power flow that does not converge.

        It says where the mismatch is at the closest point found, since a diverged last step would say nothing.
        """
        voltage = self.closest_point(start)
        mismatch = np.where(label == NO_BUS, 0.0, self.mismatch(voltage)) * base_mva
        worst = np.argsort(-mismatch, kind="stable")[:3]
        places = ", ".join(f"{mismatch[node]:.3g} MVA at bus {label[node]}" for node in worst)
        return NumericalError(
            f"The power flow of {name} does not converge. At the closest point found, the largest mismatch is "
            f"{places}. Check the loads and impedances there, and their units; the network may be unable to "
            "carry this load."
        )
